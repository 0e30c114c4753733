"""Delta, gamma and surfaces in a model that is fitted afresh when the spot moves.

A solver gives V(S, a): the value at a spot S, in the model as it was fitted at a spot a. Vols are
quoted by strike, so a scenario or tomorrow's market gives V(S, S). So do the functions here.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pathrisk.arrays import DAY, SAME_TIME, Bools, Floats, Ints
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations, field_of, of_rows, with_field
from pathrisk.pricing.engine import GridValues
from pathrisk.pricing.smiles.underlying import is_lognormal
from pathrisk.solvers.claim import Claim, Digital, Vanilla

Held: TypeAlias = Callable[[Batch[Any], Market, StateGrid, Discretisations], GridValues]
"""V(S, a) on a grid, where a is the market's spot."""

_NEAR, _GROWTH = 0.08, 0.6
"""A surface is fitted at the spots times exp(_NEAR sinh(_GROWTH k)) for whole k: 5%, 12%, 24%,
44% and 80% away in the logarithm. All trades on an underlying share these fits."""
_STENCIL = np.arange(4)
FITS = 9
"""About so many fits span a surface's states."""


def deviation(batch: Batch[Any], market: Market) -> Floats:
    """Roughly that of the log spot over each trade's life."""
    spread = batch.model.volatility(batch, market) * np.sqrt(np.maximum(batch.terms.expiry, DAY))
    return np.asarray(np.fmin(spread, 1.0))


def room(batch: Batch[Any], market: Market, step: Floats) -> tuple[Floats, Bools, Floats]:
    """For differences that must not cross a break in today's value: the side with more room, 1 or
    -1; whether the other has less than a `step`; and a step of which three fit on the first.

    Steps are shares of the spot.
    """
    spot, near = batch.spot(market), np.zeros(len(batch), bool)
    for each in batch.terms.critical_levels():
        near |= abs(each.level / spot - 1) < 4 * step
    rows, rooms = np.flatnonzero(near), np.full((len(batch), 2), np.inf)
    own = batch.take(rows)
    for row, claims in zip(rows.tolist(), own.terms.all_claims(own, market), strict=True):
        for level, belongs_above in (each for _, claim in claims for each in _breaks_today(claim)):
            above = int(level > spot[row] or (level == spot[row] and not belongs_above))
            rooms[row, above] = min(rooms[row, above], abs(level / spot[row] - 1))
    step = np.minimum(step, np.maximum(rooms.max(axis=1) / 4, 1e-9))
    return np.where(rooms[:, 1] >= rooms[:, 0], 1.0, -1.0), rooms.min(axis=1) <= step, step


def _breaks_today(claim: Claim) -> Iterator[tuple[float, bool]]:
    """Each level, and whether a spot on it has the value of the side above."""
    for barrier in claim.knock_outs:
        if min(barrier.dates, default=np.inf) <= SAME_TIME:
            yield barrier.level, barrier.up
    for event in (event for event in claim.events if event.time <= SAME_TIME):
        yield from ((trigger.level, trigger.up) for trigger in event.triggers)
        yield from (
            (p.strike, p.sign < 0) for p in event.payoffs if isinstance(p, Vanilla | Digital)
        )


def refit_slopes(
    held: Held, batch: Batch[Any], market: Market, discretisation: Discretisations, bump: float
) -> tuple[Floats, Floats]:
    """What the refit adds to delta and gamma: ∂V/∂a, and 2 ∂²V/∂S∂a + ∂²V/∂a².

    Only a moves by the `bump`, a share of the spot, so no barrier is crossed however near it is.
    """
    delta, gamma = np.zeros((2, len(batch)))
    if not len(rows := np.flatnonzero(~is_lognormal(batch, market))):
        return delta, gamma
    batch, discretisation = batch.take(rows), of_rows(discretisation, rows)
    spot, (lean, _, step) = batch.spot(market), room(batch, market, bump * deviation(batch, market))
    grid = StateGrid.today(np.sort(spot[:, None] * (1 + np.outer(lean * step, [0, 1]))))
    down, level, up = (
        held(batch, _with_spots_times(market, 1 + signed), grid, discretisation).values
        for signed in (-bump, 0.0, bump)
    )
    own = np.arange(len(batch)), (lean < 0).astype(np.int64)
    slope, bend = (up - down) / (2 * bump), (up - 2 * level + down)[own] / bump**2
    delta[rows], gamma[rows] = slope[own] / spot, (2 * np.diff(slope)[:, 0] / step + bend) / spot**2
    return delta, gamma


def across_refits(
    held: Held, batch: Batch[Any], market: Market, grid: StateGrid, discretisation: Discretisations
) -> GridValues:
    """V(S, S), by the cubic in log a through the four nearest fits."""
    owners, result = grid.times.spans.owners, GridValues.blank(grid)
    unshocked = batch.model.unshocked_states(batch, market, grid)
    moves = np.log(
        grid.states[owners] / np.maximum(unshocked, 1e-6 * grid.states[owners, 0])[:, None]
    )
    # A lognormal trade has the same local vol at any spot, so today's fit is all that it needs.
    refitted = ~is_lognormal(batch, market)[owners]
    moves, first = moves[refitted], np.zeros(moves.shape, np.int64)
    steps = np.floor(np.arcsinh(moves / _NEAR) / _GROWTH)
    first[refitted] = np.where(np.isfinite(steps), steps, 0) - 1
    stop = first + np.where(refitted, len(_STENCIL), 1)[:, None]
    fits = np.unique(np.unique(first[refitted])[:, None] + _STENCIL)
    values, errors = np.full((len(_STENCIL), *first.shape), np.nan), np.zeros(first.shape)
    levels, present = np.zeros(len(batch), np.int64), np.flatnonzero(grid.times.spans.counts)
    begins = grid.times.spans.offsets[present]
    for fit in (fits if refitted.all() else np.union1d(fits, [0])).tolist():
        needed = (first <= fit) & (fit < stop)
        rows, start, columns = _runs(np.logical_or.reduceat(needed, begins), present)
        part = replace(grid.take(rows), states=grid.states[rows[:, None], columns])
        moved = _with_spots_times(market, float(np.exp(_NEAR * np.sinh(_GROWTH * fit))))
        found = held(batch.take(rows), moved, part, of_rows(discretisation, rows))
        # Where each item's first state would stand among the values found, counted along the rows.
        origins = np.zeros(len(owners), np.int64)
        items, spans = grid.times.spans.take(rows)[1], part.times.spans
        origins[items] = np.arange(len(items)) * columns.shape[1] - start[spans.owners]
        cells = np.flatnonzero(needed)
        own = origins.take(cells // first.shape[1]) + cells % first.shape[1]
        values.put((fit - first.take(cells)) * first.size + cells, found.values.take(own))
        errors.put(cells, np.maximum(errors.take(cells), found.errors.take(own)))
        levels[rows] = np.maximum(levels[rows], field_of(found.discretisation, "level"))
        result.messages |= {int(rows[row]): text for row, text in found.messages.items() if not fit}
        result.ran_out |= {int(rows[row]) for row in found.ran_out}
    places = _NEAR * np.sinh(_GROWTH * fits)
    places = places[np.searchsorted(fits, first[refitted]) + _STENCIL[:, None, None]] - moves
    values[0, refitted], missed = _cubic(places, values[:, refitted])
    errors[refitted] += missed
    result.values, result.errors = values[0].copy(), errors
    result.discretisation = with_field("level", levels)
    return result


def _runs(needed: Bools, trades: Ints) -> tuple[Ints, Ints, Ints]:
    """The trades that need any state, each one's first state, and its run of them, padded."""
    rows = np.flatnonzero(needed.any(axis=1))
    first = needed[rows].argmax(axis=1)
    last = needed.shape[1] - 1 - needed[rows, ::-1].argmax(axis=1)
    columns = first[:, None] + np.arange((last - first).max() + 1)
    return trades[rows], first, np.minimum(columns, last[:, None])


def _cubic(places: Floats, values: Floats) -> tuple[Floats, Floats]:
    """At 0, by Neville's scheme; and as its error, half of what the last order added."""
    for order in (1, 2, 3):
        before, low, high = values, places[:-order], places[order:]
        values = (high * values[:-1] - low * values[1:]) / (high - low)
    return values[0], 0.5 * abs(values - before).min(axis=0)


def _with_spots_times(market: Market, ratio: float) -> Market:
    if ratio == 1:
        return market
    kept = market.derived(_moved_markets)
    if ratio not in kept:
        moves = market.factors.of_kind("spot", "fx") * (ratio - 1)
        kept[ratio] = market.plus(moves * market.values[:-1])
    return kept[ratio]


def _moved_markets(market: Market) -> dict[float, Market]:
    return {}
