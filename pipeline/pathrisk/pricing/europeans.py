"""European options on one asset with no barrier and no cash dividend, in closed form."""

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.market.market import Market
from pathrisk.models.black_scholes import European, european
from pathrisk.pricing.engine import Batch, Engine, FirstOrder, Grid, GridValues, Valuation
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.products.terms import OptionTerms

_ROUNDING = 1e-14


def _to_expiry(batch: Batch[OptionTerms], market: Market) -> tuple[Floats, Floats]:
    """The log discount factor and the total variance."""
    terms, links = batch.terms, batch.links
    return (
        market.curves.log_discount(links.curve, terms.expiry),
        market.vols.variance(links.vols[:, 0].copy(), terms.strike, terms.expiry),
    )


def _today(batch: Batch[OptionTerms], market: Market) -> European:
    terms = batch.terms
    log_discount, variance = _to_expiry(batch, market)
    prepaid = batch.spot(market) * np.exp(-batch.yields(market)[:, 0] * terms.expiry)
    discount = np.exp(log_discount)
    with in_solver():
        return european(terms.sign, terms.strike, *terms.amounts, prepaid, discount, variance)


class Europeans(Engine[OptionTerms]):
    name = "closed_form"

    def value(self, batch: Batch[OptionTerms], market: Market, effort: Ints) -> Valuation:
        formula, spot = _today(batch, market), batch.spot(market)
        error = _ROUNDING * (abs(formula.by_asset) + abs(formula.by_discount) + batch.scale(market))
        gamma = 2 * formula.by_variance / spot**2
        return Valuation.exact(formula.value, error, formula.by_asset / spot, gamma)

    def first_order(
        self, batch: Batch[OptionTerms], market: Market, moved: Bools, effort: Ints
    ) -> FirstOrder | None:
        if (moved & market.factors.of_kind("spot")).any():
            return None
        formula, yields = _today(batch, market), batch.yields(market)

        def nearby(other: Market) -> Floats:
            log_discount, variance = _to_expiry(batch, other)
            carry = (batch.yields(other) - yields)[:, 0] * batch.terms.expiry
            change = formula.by_discount * log_discount + formula.by_variance * variance
            return change - formula.by_asset * carry

        return nearby

    def on_grid(
        self, batch: Batch[OptionTerms], market: Market, grid: Grid, effort: Ints
    ) -> GridValues:
        terms, links = batch.terms, batch.links
        owners, times = grid.times.pairs
        log_discount, variance = _to_expiry(batch, market)
        spent = market.vols.path_variance(
            links.vols[:, 0].copy(), terms.strike, terms.expiry, grid.times
        )
        left = np.where(times < terms.expiry[owners], variance[owners] - spent, 0.0)
        discount = np.exp(
            log_discount[owners] - market.curves.log_discount(links.curve[owners], times)
        )
        carry = np.exp(-batch.yields(market)[owners, 0] * (terms.expiry[owners] - times))
        prepaid, width = grid.states[owners] * carry[:, None], grid.states.shape[1]
        by_trade = [np.repeat(a[owners], width) for a in (terms.sign, terms.strike, *terms.amounts)]
        by_time = [np.repeat(discount, width), np.repeat(left, width)]
        with in_solver():
            values = european(*by_trade, prepaid.ravel(), *by_time).value.reshape(prepaid.shape)
        return GridValues(values, _ROUNDING * prepaid, effort)
