"""Caps and floors in Vasicek and Hull-White, in closed form.

Each period's option exchanges one zero bond for another, and their ratio is lognormal.
"""

from typing import Any

import numpy as np

from pathrisk.arrays import Bools
from pathrisk.market.market import Market
from pathrisk.models.gaussian_rates import decay_integral
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.discretisations import Discretisations
from pathrisk.pricing.engine import BatchValuation, FirstOrder
from pathrisk.pricing.engines.bonds import held_value
from pathrisk.pricing.engines.rate_claims import RateClaims
from pathrisk.pricing.engines.rate_options import RateSweepEngine
from pathrisk.pricing.engines.running_caplets import exchange
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.stopwatch import in_solver

_ROUNDING = 1e-13


class CapletEngine(RateSweepEngine):
    """Surfaces still come from the sweep."""

    name = "closed_form"

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        swept = super().accepts(batch, market)
        return bool(np.any(swept)) and swept & batch.terms.is_strip

    @classmethod
    def kept_apart(cls, batch: Batch[RateInstrument]) -> Bools | bool:
        return False

    def value(
        self, batch: Batch[RateInstrument], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        builder, terms = RateClaims(batch, market, least_vol=0.0), batch.terms
        trade, spans = builder.trade, terms.exercise_spans
        flow = terms.runs[0]
        first, second = builder.bonds.at_start[flow], builder.bonds.at_pay[flow]
        begins, pays, a = terms.flows.start_times[flow], terms.flows.pay[flow], builder.a[trade]
        spread = np.exp(-a * begins) * decay_integral(a, pays - begins)
        variance = spread**2 * builder.exercise_variance()
        with in_solver():
            parts = exchange(first, second, variance)
        by_first, by_second, by_variance = (part * terms.exercises.holder for part in parts)
        early, late = decay_integral(a, begins), decay_integral(a, pays)
        convexity = 2 * by_variance * (late - early) ** 2
        result = held_value(batch, market, builder.bonds)
        result.value += spans.sum(by_first + by_second)
        result.delta -= spans.sum(early * by_first + late * by_second)
        result.gamma += spans.sum(early**2 * by_first + late**2 * by_second + convexity)
        result.error += _ROUNDING * spans.counts
        builder.mark_misfits(result.statuses)
        return result

    def first_order(
        self,
        batch: Batch[RateInstrument],
        market: Market,
        moved: Bools,
        discretisation: Discretisations,
    ) -> FirstOrder | None:
        return None
