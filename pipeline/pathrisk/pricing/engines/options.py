"""Options on one Black-Scholes asset by GFDNM: any exercise, barrier and dividends."""

from typing import Any

import numpy as np

from pathrisk.arrays import DAY, SAME_TIME, Bools, Floats, Ints, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations, field_of, of_rows, with_field
from pathrisk.pricing.dynamics.black_scholes import BlackScholesModel
from pathrisk.pricing.engine import BatchValuation, Engine, GridValues, differences
from pathrisk.pricing.engines.americans import by_boundary, suits_boundary
from pathrisk.pricing.engines.europeans import EuropeanEngine
from pathrisk.pricing.engines.option_claims import OptionClaims
from pathrisk.pricing.instruments.option import SingleAssetOption
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.gfdnm.tuned.american import ORDERS
from pathrisk.solvers.gfdnm.tuned.claims import Claims, Solution
from pathrisk.solvers.gfdnm.tuned.solve import solve

_TOUCHING = 5e-14
"""Twice this is the share of a barrier within which the sweep takes a spot as on it."""
_ROUNDING = 1e-12
_BESIDE_EXERCISE = 0.2
"""Of the tolerance: what two levels can hide at a spot that is almost on the exercise boundary."""
_LEAST_VOL = 1e-7
_LEAST_SURFACE_VOL = 2e-3
"""A grid's spacing follows the vol, and a surface's is wide. The error allows for the floor."""


class OptionSweepEngine(Engine[SingleAssetOption]):
    name, shares_states = "gfdnm", True

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        if not (
            isinstance(batch.terms, SingleAssetOption)
            and isinstance(batch.model, BlackScholesModel)
        ):
            return False
        return batch.terms.has_built_in_payoff & _has_simple_barrier(batch, market)

    def value(
        self, batch: Batch[SingleAssetOption], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        terms, result = batch.terms, BatchValuation.blank(len(batch))
        expiring = (terms.expiry == 0) & np.isnan(terms.barriers.level)
        step, deviation = _relative_step(batch, market)
        # With next to no vol, one grid for all three spots would need millions of nodes.
        apart, open_ = step > 3 * deviation, ~expiring
        for wanted, singly in ((open_ & ~apart, False), (open_ & apart, True)):
            if len(rows := np.flatnonzero(wanted)):
                part = _with_greeks(
                    batch.part(rows), market, step[rows], of_rows(discretisation, rows), singly
                )
                result.absorb(part, rows)
        if len(rows := np.flatnonzero(expiring)):
            result.absorb(
                EuropeanEngine().value(batch.take(rows), market, discretisation[rows]), rows
            )
        return result

    def on_grid(
        self,
        batch: Batch[SingleAssetOption],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        return _solve(batch, market, grid, discretisation, _LEAST_SURFACE_VOL)

    def for_bumps(self, discretisation: Discretisations) -> Discretisations:
        coarser = discretisation.copy()
        coarser["level"] -= coarser["level"] > len(ORDERS)
        coarser["boundary_order"] -= coarser["boundary_order"] > 1
        return coarser


def _with_greeks(
    batch: Batch[SingleAssetOption],
    market: Market,
    step: Floats,
    discretisation: Discretisations,
    singly: bool,
) -> BatchValuation:
    spot = batch.spot(market)
    barriers, rows = batch.terms.barriers, np.arange(len(batch))
    # A spot on its barrier has touched it, so the differences must stay on the far side.
    lean = np.where(abs(barriers.level / spot - 1) <= 2 * _TOUCHING, 2 * barriers.up - 1, 0)
    states = spot[:, None] * (1 + step[:, None] * (lean[:, None] + np.array([-1, 0, 1])))
    grids = np.hsplit(states, 3) if singly else [states]
    solved = [
        _solve(batch, market, StateGrid.today(own), discretisation, _LEAST_VOL) for own in grids
    ]
    values, errors = np.hstack([s.values for s in solved]), np.hstack([s.errors for s in solved])
    delta, gamma = differences(values, spot * step)
    delta -= lean * spot * step * gamma
    result = BatchValuation.exact(values[rows, 1 - lean], errors[rows, 1 - lean], delta, gamma)
    result.discretisation = solved[len(solved) // 2].discretisation
    if batch.terms.american.any():
        _doubt_beside_exercise(batch, market, states, values, result)
    return result


def _doubt_beside_exercise(
    batch: Batch[SingleAssetOption],
    market: Market,
    states: Floats,
    values: Floats,
    result: BatchValuation,
) -> None:
    """Gamma jumps at the exercise boundary, whose place is only as sharp as the tolerance."""
    terms, allowed = batch.terms, batch.tolerance * batch.scale(market)
    intrinsic = terms.sign[:, None] * (states - terms.strike[:, None])
    below, _, above = (values - intrinsic).T
    beside = terms.american & terms.payoff.isin("vanilla") & (intrinsic[:, 1] > allowed)
    beside &= np.minimum(below, above) <= allowed
    beside &= np.maximum(below, above) > _ROUNDING * terms.strike
    rows = np.flatnonzero(beside)
    result.slope_errors = {row: (0.0, abs(result.gamma[row])) for row in rows.tolist()}
    result.error[rows] = np.maximum(result.error[rows], _BESIDE_EXERCISE * allowed[rows])


def _solve(
    batch: Batch[SingleAssetOption],
    market: Market,
    grid: StateGrid,
    discretisation: Discretisations,
    least_vol: float,
) -> GridValues:
    """Americans take the boundary equation where it serves, and all else the sweep."""
    levels = field_of(discretisation, "level")
    if not batch.terms.american.any():
        return _by_sweep(batch, market, grid, levels, least_vol)
    result = GridValues.blank(grid)
    orders = field_of(discretisation, "boundary_order")
    if len(rows := np.flatnonzero(suits_boundary(batch, market, grid, orders) & (levels == 0))):
        part = by_boundary(batch.part(rows), market, grid.take(rows), orders[rows])
        result.absorb(part, grid, rows)
    rows = np.flatnonzero(np.isnan(result.values[grid.times.spans.offsets[:-1], 0]))
    if len(rows):
        own = batch.part(rows), market, grid.take(rows), levels[rows]
        result.absorb(_by_sweep(*own, least_vol), grid, rows)
    return result


def _has_simple_barrier(batch: Batch[SingleAssetOption], market: Market) -> Bools:
    """None, or one. With early exercise it knocks out, and an American's is always watched."""
    terms, barriers = batch.terms, batch.terms.barriers
    live = ~np.isnan(barriers.level)
    if not live.any():
        return ~live
    interrupted = terms.american & (terms.has_dividends(batch, market) | (barriers.start != 0))
    hard = ~np.isnan(barriers.upper) | (terms.early & barriers.knock_in) | interrupted
    return np.asarray(~(live & hard))


def _relative_step(batch: Batch[SingleAssetOption], market: Market) -> tuple[Floats, Floats]:
    """The step for delta and gamma, and the deviation up to the first kink, which sets it."""
    terms = batch.terms
    first = batch.scheduled(_first_kink, market)
    deviation = np.sqrt(
        market.vols.variance(batch.dependencies.vols[:, 0].copy(), terms.strike, first)
    )
    step = np.clip(np.where(terms.american, 0.01, 0.003) * deviation, 1e-5, 0.01)
    room = abs(terms.barriers.level / batch.spot(market) - 1) / 2
    return np.where(room > _TOUCHING, np.minimum(step, room), step), deviation


def _first_kink(batch: Batch[SingleAssetOption], market: Market) -> Floats:
    terms = batch.terms
    ahead = [times.keep(times.values > 0) for times in (terms.exercise_times, terms.barriers.times)]
    return np.nan_to_num(np.fmin(ahead[0].first(), ahead[1].first()))


def _by_sweep(
    batch: Batch[SingleAssetOption], market: Market, grid: StateGrid, levels: Ints, least_vol: float
) -> GridValues:
    legs, size = batch.terms.replication, len(batch)
    scale = batch.scale(market)
    expiry = batch.terms.expiry
    floor = least_vol * np.sqrt(np.maximum(expiry, DAY) / np.maximum(expiry, SAME_TIME))
    builder = batch.scheduled(OptionClaims, market)
    claims = builder.build(market, grid.take(legs.trade), floor[legs.trade])
    shares = (scale / np.bincount(legs.trade))[legs.trade] / np.maximum(abs(legs.weight), 1e-300)
    with in_solver():
        solution = solve(
            claims, builder.terms.american, shares, batch.tolerance, levels[legs.trade]
        )
    weights = (legs.weight[claims.probe_spans.owners] / claims.probes["discount"])[:, None]
    values, errors = solution.values * weights, solution.errors * abs(weights)
    rows, levels = len(grid.times.values), solution.levels[:size].copy()
    if len(legs.trade) > size:
        items = grid.times.spans.take(legs.trade[size:])[1]
        np.add.at(values, items, values[rows:].copy())
        np.add.at(errors, items, errors[rows:].copy())
        np.maximum.at(levels, legs.trade, solution.levels)
    result = GridValues(values[:rows], errors[:rows], with_field("level", levels))
    _exercise_now(batch, grid, result)
    # No option is worth less than nothing; a knock-in's difference can come out just below.
    result.values = np.maximum(result.values, 0.0)
    last = claims.event_spans.offsets[1 : size + 1] - 1
    if len(claims.events):
        floored = claims.events["variance"][last] <= floor**2 * claims.events["time"][last]
        slack = floored * 0.4 * floor * np.sqrt(expiry) * scale
        result.errors += slack[grid.times.spans.owners, None]
    if rows > size:
        result.boundary = _boundary(batch, grid, claims, solution)
    return result


def _exercise_now(batch: Batch[SingleAssetOption], grid: StateGrid, result: GridValues) -> None:
    terms, owners = batch.terms, grid.times.spans.owners
    rows = np.flatnonzero(terms.american[owners])
    own = owners[rows, None]
    spots, barriers = grid.states[owners[rows]], terms.barriers
    knocked = np.where(barriers.up[own], spots >= barriers.level[own], spots <= barriers.level[own])
    intrinsic = np.where(knocked, 0.0, terms.sign[own] * (spots - terms.strike[own]))
    result.values[rows] = np.maximum(result.values[rows], intrinsic)


def _boundary(
    batch: Batch[SingleAssetOption], grid: StateGrid, claims: Claims, solution: Solution
) -> Floats:
    """The edge of the exercise region that faces the strike."""
    owners, times = grid.times.pairs
    place = Ragged(claims.event_spans, claims.events["time"].copy()).find(owners, times)
    regions = np.vstack([solution.regions, [np.nan, np.nan]])[place]
    edge = np.where(batch.terms.sign[owners] > 0, regions[:, 0], regions[:, 1])
    return np.asarray(np.exp(edge + claims.probes["centre"][: len(times)]))
