"""American options on one Black-Scholes asset, from the integral equation of their boundary."""

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints, Ragged, Spans
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import with_field
from pathrisk.pricing.engine import GridValues
from pathrisk.pricing.engines.option_claims import jump_times
from pathrisk.pricing.instruments.option import SingleAssetOption
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.gfdnm.tuned.boundary import solve_puts

_LEFT_OUT = 0.05
"""The share of the tolerance left for the chance that a dividend takes the whole spot."""
_ONSET_ERROR = 1e-7
"""Of the strike: what the boundary's steep rise ahead of a dividend can leave at any level."""


def suits_boundary(
    batch: Batch[SingleAssetOption], market: Market, grid: StateGrid, orders: Ints
) -> Bools:
    """Americans with no barrier. Of those with cash dividends, today's values of most puts."""
    terms = batch.terms
    plain = terms.american & np.isnan(terms.barriers.level) & (terms.strike > 0)
    ex_dates, cash = market.dividends(batch.dependencies.dividends[:, 0], terms.expiry)
    if not len(cash):
        return np.asarray(plain)
    # Even after a fall by so many deviations, the spot must outlast its dividends.
    allowed = batch.tolerance * batch.scale(market)
    odds = np.maximum(ex_dates.holding(cash).largest() / (5 * _LEFT_OUT * allowed), 8.0)
    deviations = np.sqrt(2 * np.log(odds))[ex_dates.spans.owners]
    variance = _variance(batch, market, ex_dates)
    owed = ex_dates.spans.sum(cash * np.exp(deviations * np.sqrt(variance) + variance / 2))
    exact_enough = (owed < grid.states[:, 0]) & (3 * _ONSET_ERROR * terms.strike < allowed)
    today = grid.times.spans.sum(grid.times.values) == 0
    served = (terms.sign < 0) & today & (exact_enough | (orders > 0))
    return np.asarray(plain & ((ex_dates.spans.counts == 0) | served))


def by_boundary(
    batch: Batch[SingleAssetOption], market: Market, grid: StateGrid, orders: Ints
) -> GridValues:
    """NaN where the equation does not serve. A call is a put with rate and yield exchanged."""
    terms, dependencies = batch.terms, batch.dependencies
    ex_dates, cash = market.dividends(dependencies.dividends[:, 0], terms.expiry)
    ends, drops = batch.scheduled(_piece_ends, market)
    trade, time = ends.pairs
    interest = -market.curves.log_discount(dependencies.curve[trade], time)
    dividends = -batch.log_carry(market, trade, time)[:, 0]
    swapped, integrals = terms.sign[trade] > 0, np.zeros((len(time), 4))
    integrals[:, 0] = np.where(swapped, dividends, interest)
    integrals[:, 1] = np.where(swapped, interest, dividends)
    integrals[:, 2] = _variance(batch, market, ends)
    if len(cash):
        integrals[drops, 3] = cash / terms.strike[ex_dates.spans.owners]
    owners = grid.times.spans.owners
    call, strike = terms.sign[owners, None] > 0, terms.strike[owners, None]
    spots = grid.states[owners]
    unit = np.where(call, spots, strike)
    moneyness = np.where(call, strike, spots) / unit
    largest_unit = np.where(terms.sign > 0, grid.states[:, -1], terms.strike)
    allowed = batch.tolerance * batch.scale(market)
    left_out = _LEFT_OUT * allowed + _ONSET_ERROR * terms.strike
    left_out *= (ex_dates.spans.counts > 0) & (orders == 0)
    tolerances = (allowed - left_out) / largest_unit
    with in_solver():
        values, errors, boundary, orders = solve_puts(
            ends, integrals, grid.times, moneyness, tolerances, orders
        )
    boundary = np.where(call[:, 0], strike[:, 0] / boundary, strike[:, 0] * boundary)
    values *= unit
    errors *= unit
    errors += left_out[owners, None]
    return GridValues(values, errors, with_field("boundary_order", orders), boundary)


def _variance(batch: Batch[SingleAssetOption], market: Market, times: Ragged) -> Floats:
    surfaces, terms = batch.dependencies.vols[:, 0].copy(), batch.terms
    return market.vols.path_variance(surfaces, terms.strike, terms.expiry, times)


def _piece_ends(batch: Batch[SingleAssetOption], market: Market) -> tuple[Ragged, Ints]:
    """The times at which a trade's spot, forward rate, yield or vol jumps, and then its expiry.

    The places of its ex-dates among them come too.
    """
    jumps = jump_times(batch, market)
    ex_dates = market.dividends(batch.dependencies.dividends[:, 0], batch.terms.expiry)[0]
    if len(ex_dates.values):
        expiries = np.arange(len(batch)), batch.terms.expiry
        ends = Ragged.of_times(len(batch), jumps.pairs, ex_dates.pairs, expiries)
        return ends, ends.find(*ex_dates.pairs)
    spans = Spans(jumps.spans.offsets + np.arange(len(batch) + 1))
    times = batch.terms.expiry[spans.owners]
    times[np.arange(len(jumps.values)) + jumps.spans.owners] = jumps.values
    return Ragged(spans, times), np.empty(0, np.int64)
