"""The Cox-Ingersoll-Ross model, dr = a (b - r) dt + σ √r dW, which implies its own curve."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.market import kinds
from pathrisk.market.kinds import FactorKind
from pathrisk.market.market import Market
from pathrisk.models.cir import log_bond
from pathrisk.models.processes import Cir
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.dynamics.rates import SHORT_RATE, ShortRateModel
from pathrisk.pricing.instruments.rate_problem import TermStructure
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.pricing.problem import PricingProblem
from pathrisk.solvers.claim import ExponentialSum
from pathrisk.trades.statuses import Reason


class _SquareRoot(TermStructure):
    def __init__(self, trade: Batch[RateInstrument], market: Market, time: float) -> None:
        super().__init__(trade, market, time)
        spread = market.curves.implied_spread(trade.model.name, trade.dependencies.curve)
        parameters = {name: float(each[0]) for name, each in trade.parameters(market).items()}
        self.process = Cir(**parameters, spread=float(spread[0]))

    def bonds(self, when: float, present: Floats, maturities: Floats) -> ExponentialSum:
        waits, process = np.maximum(maturities - when, 0.0), self.process
        level, loading = log_bond(process.a, process.b, process.sigma, waits)
        faces = present * np.exp(-self.log_discount(when + waits))
        return ExponentialSum(faces * np.exp(level - process.spread * waits), -loading[:, None])

    def problem(self) -> PricingProblem:
        return PricingProblem(self.process, [], start=self.process.r0)


class CirModel(ShortRateModel):
    name = "cir"
    parameters = MappingProxyType(
        {
            "r0": replace(SHORT_RATE, least=0),
            "a": FactorKind(least=0, explained_as="rates"),
            "b": FactorKind(kinds.RATE, least=0, explained_as="rates"),
            "sigma": kinds.volatility(kinds.VOL, kinds.BASIS_POINT),
        }
    )
    # Its σ multiplies √r, so it is far larger than a normal vol.
    # Days from an exercise the rate's deviation is a few basis points, and less near zero.
    rate_bump, vega_bump = 0.02, 20.0

    def term_structure(
        self, trade: Batch[RateInstrument], market: Market, time: float, shift: float | None
    ) -> TermStructure:
        return _SquareRoot(trade, market, time)

    def market_data(
        self, finder: DependencyFinder, terms: RateInstrument, found: Dependencies
    ) -> Dependencies:
        flows = terms.flows
        finder.statuses.fail(
            terms.flow_spans.sum(flows.is_optionlet & flows.compounds & ~flows.held) > 0,
            Reason.UNSUPPORTED,
            "the cir model takes no cap or floor on an overnight rate; use hull_white",
        )
        return super().market_data(finder, terms, found)

    def surface_states(self, batch: Batch[RateInstrument], market: Market, count: int) -> Floats:
        """Those below today's are drawn in, so that none is negative."""
        today = self.state(batch, market)[:, None]
        offsets = super().surface_states(batch, market, count) - today
        squeeze = np.minimum(today / -offsets[:, :1], 1)
        return np.maximum(today + np.where(offsets < 0, offsets * squeeze, offsets), 0.0)


CIR = CirModel()
