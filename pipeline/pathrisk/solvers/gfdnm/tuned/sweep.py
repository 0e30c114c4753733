"""One backward sweep of one claim: the paper's product of matrices, with its max test."""

import math

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import helper, inner
from pathrisk.solvers.gfdnm.tuned.claims import (
    EXERCISE,
    NOTHING,
    PAY,
    ClaimArrays,
    EventRecord,
)
from pathrisk.solvers.gfdnm.tuned.cuts import add_between, find_root
from pathrisk.solvers.gfdnm.tuned.grids import COUNT, FIRST, SPACING, barrier_in_x, choose_grids
from pathrisk.solvers.gfdnm.tuned.quadrature import BLOCK, PAD, add_exponential, fill
from pathrisk.solvers.gfdnm.tuned.step import EventSlice, by_band, continuation
from pathrisk.solvers.simd import WIDTH, count_from, exp, leading, load, splat, store

_PROBE_DOMAIN = 9.0
"""Deviations: beyond this a Gaussian is below rounding, so three states can be differenced."""


@helper
def sweep(
    claim: ClaimArrays, density: float, domain: float, values: Floats, regions: Floats
) -> bool:
    """Fill `values` by probe and state, and `regions` by event. False if no grid is feasible."""
    grids = np.empty((len(claim.events), 3))
    largest = choose_grids(claim.events, claim.probes, claim.states, density, domain, grids)
    if largest < 0:
        return False
    # Rows of whole vectors keep each one aligned.
    vectors = (max(largest, claim.states.shape[1]) + 2 * PAD + BLOCK) // WIDTH + 1
    work = np.empty((5, vectors * WIDTH))
    _walk_back(claim, domain, grids, work, values, regions)
    return True


@inner
def _walk_back(
    claim: ClaimArrays, domain: float, grids: Floats, work: Floats, values: Floats, regions: Floats
) -> None:
    """From the last event to the first, with v the variance from one to the next:

        held(x) = ∫ u(y) exp(-(y - x)² / 2v) / √(2πv) dy,

    and the earlier u is then held + amount for a payment, or max(held, amount) for an exercise.
    """
    events, probes, states, amounts, exponents = claim
    u, held, gain, points, stencil = work[0], work[1], work[2], work[3], work[4]
    probe, asked, at_zero = len(probes) - 1, states.shape[1], 0.0
    fill(u, len(u), 0.0)
    for later in range(len(events), -1, -1):
        since = events[later - 1].time - SAME_TIME if later else -np.inf
        while probe >= 0 and probes[probe].time >= since:
            fill(held, asked, 0.0)
            if later < len(events):
                now, then, grid = probes[probe], events[later], grids[later]
                far = _PROBE_DOMAIN if asked <= 3 else domain + 1
                continuation(
                    now, then, EventSlice(u, grid, at_zero), far, states[probe], asked, held
                )
            _settle(probes[probe], states[probe], held, at_zero, claim, gain, points)
            for k in range(asked):
                values[probe, k] = held[k]
            probe -= 1
        if not later:
            break
        event, grid = events[later - 1], grids[later - 1]
        h, count = grid[SPACING], int(grid[COUNT])
        if later == len(events):
            fill(held, count, 0.0)
        else:
            then, next_grid = events[later], grids[later]
            deviation = math.sqrt(then.variance - event.variance)
            reach = domain + then.growth * deviation
            plain = event.dividend == 0 and not then.continuously_monitored
            if not (plain and by_band(u, next_grid, grid, deviation, reach, stencil, held)):
                for k in range(0, count, WIDTH):
                    store(points, k, (count_from(k) + grid[FIRST]) * h)
                ahead = EventSlice(u, next_grid, at_zero)
                continuation(event, then, ahead, domain, points, count, held)
            fill(u[PAD:], int(next_grid[COUNT]), 0.0)
        at_zero = _value_at_zero(event, at_zero)
        _amount_on_grid(event, amounts, exponents, grid, gain)
        _cut_slice(event, held, gain, points, EventSlice(u, grid, at_zero), regions[later - 1])


@inner
def _value_at_zero(event: EventRecord, held: float) -> float:
    """The claim's value once dividends have taken the whole spot."""
    if event.checked and not event.up:
        return float(event.rebate * event.discount)
    if event.action == EXERCISE:
        return float(max(held, event.cash * event.discount))
    if event.action == PAY and event.side <= 0:
        return float(held + event.cash * event.discount)
    return held


@inner
def _cash(event: EventRecord) -> float:
    """The cash part of the event's amount, as a function of the spot before any dividend."""
    return float(event.cash - (0.0 if event.cum_dividend else event.asset * event.dividend))


@inner
def _amount_on_grid(
    event: EventRecord, amounts: Floats, exponents: Floats, grid: Floats, out: Floats
) -> None:
    """cash M(exponent) + asset × spot + direction Σ amounts M(exponents) at each node, deflated."""
    h, count = grid[SPACING], int(grid[COUNT])
    x = grid[FIRST] * h
    cash = _cash(event) * event.discount
    constant, term, ratio = cash if event.exponent == 0 else 0.0, splat(0.0), splat(0.0)
    if event.asset != 0:
        term = event.asset * event.discount * exp(event.centre + x + h * count_from(0.0))
        ratio = exp(splat(WIDTH * h))
    for k in range(0, count, WIDTH):
        store(out, k, constant + term)
        term *= ratio
    # Neighbouring flows often share a date, and floating ones then cancel: merge them first.
    amount, b = (0.0 if event.exponent == 0 else cash), event.exponent
    for k in range(event.first, event.stop + 1):
        if k == event.stop or (amounts[k] != 0 and exponents[k] != b):
            if abs(amount) > 1e-15:
                add_exponential(out, count, amount, b * (x - 0.5 * b * event.variance), b * h)
            if k < event.stop:
                amount, b = event.direction * amounts[k], exponents[k]
        else:
            amount += event.direction * amounts[k]


@inner
def _node(event: EventRecord, grid: Floats, spot: float) -> float:
    """Where a spot lies, counted in nodes: (log spot - centre) / spacing - first."""
    return float((math.log(spot) - event.centre) / grid[SPACING] - grid[FIRST]) if spot else -np.inf


@inner
def _cut_slice(
    event: EventRecord,
    held: Floats,
    gain: Floats,
    scratch: Floats,
    result: EventSlice,
    region: Floats,
) -> None:
    """Add the slice's smooth branches to the cleared `u`, with cut weights at each seam."""
    u, grid, at_zero = result
    count = int(grid[COUNT])
    # The claim lives between low and high, and is worth a constant on either side.
    low, high, bottom, top = -np.inf, np.inf, -np.inf, np.inf
    if event.dividend > 0:
        low = _node(event, grid, event.dividend)
    if event.checked:
        level = _node(event, grid, event.barrier + event.dividend)
        edge = barrier_in_x(event) / grid[SPACING] - grid[FIRST]
        if event.up:
            high, top = (edge, edge) if event.continuously_monitored else (level, top)
        else:
            low, bottom = level, (edge if event.continuously_monitored else bottom)
    for begin, end, constant in (
        (bottom, low, at_zero),
        (high, top, event.rebate * event.discount),
    ):
        if constant != 0 and begin < end:
            fill(scratch, count, constant)
            add_between(u, scratch, count, begin, end)
    add_between(u, held, count, low, high)
    region[0] = region[1] = np.nan
    if event.cum_dividend:
        # A call is exercised rather than lost to a dividend that takes the whole spot.
        add_between(u, gain, count, _node(event, grid, event.trigger), low)
    if event.action == PAY:
        strike = _node(event, grid, event.trigger + event.dividend)
        begin = max(low, strike) if event.side > 0 else low
        add_between(u, gain, count, begin, min(high, strike) if event.side < 0 else high)
    elif event.action == EXERCISE and count:
        for k in range(0, count, WIDTH):
            store(gain, k, load(gain, k) - load(held, k))
        _add_exercise(event, grid, gain, low, high, u, region)


@inner
def _add_exercise(
    event: EventRecord,
    grid: Floats,
    gain: Floats,
    low: float,
    high: float,
    u: Floats,
    region: Floats,
) -> None:
    """Add the gain from exercise wherever it is positive, and note the likeliest such region."""
    count, k, begin = int(grid[COUNT]), 0, -np.inf
    while k < count:
        inside = gain[k] > 0
        while k < count and leading(load(gain, k), inside) == WIDTH:
            k += WIDTH
        if k < count:
            k += leading(load(gain, k), inside)
        end = find_root(gain, count, k - 1) if k < count else np.inf
        if inside and max(begin, low) < min(end, high):
            add_between(u, gain, count, max(begin, low), min(end, high))
            left, right = (
                (begin + grid[FIRST]) * grid[SPACING],
                (end + grid[FIRST]) * grid[SPACING],
            )
            if math.isnan(region[0]) or (
                _likelihood(event, left, right) > _likelihood(event, region[0], region[1])
            ):
                region[0], region[1] = left, right
        begin = end


@inner
def _likelihood(event: EventRecord, left: float, right: float) -> float:
    """With a cheap stand-in for the normal distribution function, good enough to rank regions."""
    scale = math.sqrt(event.variance)
    low, high = 1 - scale / (scale + abs(left)), 1 - scale / (scale + abs(right))
    return math.copysign(high, right) - math.copysign(low, left)


@inner
def _settle(
    probe: EventRecord,
    states: Floats,
    held: Floats,
    at_zero: float,
    claim: ClaimArrays,
    gain: Floats,
    points: Floats,
) -> None:
    """Apply to `held`, state by state, what the probe says happens at its time."""
    if probe.action == NOTHING and not probe.checked and probe.dividend == 0:
        return
    amounts, exponents = claim.amounts, claim.exponents
    for k in range(len(states)):
        points[k] = states[k]
    for k in range(0, 0 if probe.action == NOTHING else len(states), WIDTH):
        x, b = load(points, k), probe.exponent
        amount = _cash(probe) * probe.discount * exp(b * (x - 0.5 * b * probe.variance))
        amount += probe.asset * probe.discount * exp(probe.centre + x)
        for term in range(probe.first, probe.stop):
            b = exponents[term]
            amount += probe.direction * amounts[term] * exp(b * (x - 0.5 * b * probe.variance))
        store(gain, k, amount)
    for k in range(len(states)):
        spot = math.exp(probe.centre + states[k])
        left = spot - probe.dividend
        # A spot exactly on a level comes back from x with a rounding error.
        slack = 1e-13 * spot
        if left <= 0 < probe.dividend:
            held[k] = at_zero if probe.cum_dividend else _value_at_zero(probe, at_zero)
            if probe.cum_dividend and probe.action == EXERCISE:
                held[k] = max(held[k], gain[k])
        elif probe.action == EXERCISE:
            held[k] = max(held[k], gain[k])
        elif probe.action == PAY and (
            probe.side == 0 or probe.side * (left - probe.trigger) > slack
        ):
            held[k] += gain[k]
        highest = spot if probe.continuously_monitored else left
        beyond = highest - probe.barrier if probe.up else probe.barrier - left
        if probe.checked and beyond >= -slack:
            held[k] = probe.rebate * probe.discount
