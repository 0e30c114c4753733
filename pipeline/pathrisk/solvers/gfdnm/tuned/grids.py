"""Choose each slice's grid: wide enough for every probe, and fine enough for every kernel."""

import math

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.tuned.claims import EXERCISE, EventRecord, Events
from pathrisk.solvers.gfdnm.tuned.cuts import HALF

SPACING, FIRST, COUNT = 0, 1, 2
MOST_NODES = 2_000_000
_MOST_WORK = 5e9
"""Multiplications in a sweep: a second or two."""
LEAST_SPOT = 1e-3
"""Of a dividend: when less than this is left after it, a claim is taken as linear in the spot."""


@inner
def barrier_in_x(event: EventRecord) -> float:
    """The barrier, in x."""
    return float(math.log(event.barrier) - event.centre)


@inner
def after_dividend(event: EventRecord, x: float) -> float:
    """log(exp(centre + x) - dividend) - centre, with the spot kept above 0."""
    if event.dividend == 0:
        return x
    left = max(math.exp(event.centre + x) - event.dividend, LEAST_SPOT * event.dividend)
    return float(math.log(left) - event.centre)


@inner
def _feature_width(start: EventRecord, end: EventRecord, near_barrier: bool) -> float:
    """The step's deviation, or less where a barrier drifts by and leaves a thin layer beside it."""
    deviation = math.sqrt(end.variance - start.variance)
    if end.continuously_monitored and near_barrier:
        return float(deviation / (1 + abs(end.centre - start.centre) / deviation))
    return deviation


@inner
def _lasting_spacing(events: Events, index: int, spacing: float, density: float) -> float:
    """Up to a fifth finer, if that serves the next steps too. A change of grid costs far more."""
    least = width = spacing * density
    for later in range(index + 2, len(events)):
        deviation = math.sqrt(events[later].variance - events[later - 1].variance)
        if not 0.8 * width <= deviation <= 1.3 * least:
            break
        least = min(least, deviation)
    return spacing * (least / width)


@inner
def _paying_side(events: Events) -> tuple[float, float]:
    """A side, 1 or -1, and the x short of which nothing is ever paid. The side is 0 for none."""
    side, edge, strike = events[-1].side if len(events) else 0.0, np.inf, 0.0
    for index in range(len(events)):
        event = events[index]
        plain = event.side == side and event.first == event.stop and event.trigger > 0
        # Exercise is not confined to a side, but loses money on the other.
        if event.action == EXERCISE:
            plain &= event.asset * side > 0 and event.cash + event.asset * event.trigger <= 0
        if not plain or event.dividend != 0 or (event.checked and event.rebate != 0):
            return 0.0, 0.0
        if not index or event.trigger != events[index - 1].trigger:
            strike = math.log(event.trigger)
        edge = min(edge, side * (strike - event.centre))
    return side, side * edge


@inner
def choose_grids(
    events: Events, probes: Events, states: Floats, density: float, domain: float, grids: Floats
) -> int:
    """Fill `grids` by event with spacing, first node and count. Return the largest count.

    `density` is nodes to a deviation, and `domain` is deviations each way.
    """
    low = core_low = np.inf
    high = core_high = -np.inf
    probe, (side, edge) = 0, _paying_side(events)
    for index in range(len(events)):
        event, narrowest = events[index], 1 / max(events[index].growth, 1e-300)
        if index and low <= high:
            spread = domain * domain * (event.variance - events[index - 1].variance)
            low = core_low - math.sqrt((core_low - low) ** 2 + spread)
            high = core_high + math.sqrt((high - core_high) ** 2 + spread)
        first_probe = probe
        while probe < len(probes) and probes[probe].time < event.time - SAME_TIME:
            deviation = math.sqrt(event.variance - probes[probe].variance)
            least = after_dividend(probes[probe], states[probe, 0])
            most = after_dividend(probes[probe], states[probe, -1])
            core_low, core_high = min(core_low, least), max(core_high, most)
            # Derivatives weigh the tails more, so a probe looks further.
            low = min(low, least - (domain + 2) * deviation)
            high = max(high, most + (domain + 2) * deviation)
            probe += 1
        bottom, top = low, high + event.growth * event.variance
        near_barrier = event.checked and bottom < barrier_in_x(event) < top
        for own in range(first_probe, probe):
            narrowest = min(narrowest, _feature_width(probes[own], event, near_barrier))
        if index:
            narrowest = min(narrowest, _feature_width(events[index - 1], event, near_barrier))
        if index + 1 < len(events):
            squeeze = 1.0
            if event.dividend > 0:
                squeeze = max(0.25, 1 - event.dividend * math.exp(-event.centre - core_low))
            narrowest = min(
                narrowest, squeeze * _feature_width(event, events[index + 1], near_barrier)
            )
        spacing = narrowest / density
        if index and 0.75 * spacing <= grids[index - 1, SPACING] <= 1.04 * spacing:
            spacing = grids[index - 1, SPACING]  # Equal grids share one stencil.
        else:
            spacing = _lasting_spacing(events, index, spacing, density)
        margin = (HALF + 1) * spacing
        # A cut needs its nodes on both sides. On a coarse grid they reach past the window.
        short = margin - 1.5 * math.sqrt(event.variance)
        if short > 0 and index:
            low, high, bottom, top = low - short, high + short, bottom - short, top + short
        if event.continuously_monitored and event.up:
            top = min(top, barrier_in_x(event) + margin)
        elif event.continuously_monitored:
            bottom = max(bottom, barrier_in_x(event) - margin)
        # Far enough out of the money, the claim is worth nothing.
        left = events[-1].variance - event.variance
        if side > 0:
            bottom = max(bottom, edge - domain * math.sqrt(left) - event.growth * left - margin)
        elif side < 0:
            top = min(top, edge + domain * math.sqrt(left) + margin)
        grids[index, SPACING], grids[index, FIRST] = spacing, np.floor(bottom / spacing)
        grids[index, COUNT] = max(np.ceil(top / spacing) - grids[index, FIRST] + 1, 0.0)
        if low <= high:
            # A dividend near the window's lowest spot smears likely paths down to its very edge.
            if event.dividend > 0 and event.dividend > 0.5 * math.exp(event.centre + low):
                core_low = low
            low, core_low = after_dividend(event, low), after_dividend(event, core_low)
            high, core_high = after_dividend(event, high), after_dividend(event, core_high)
    largest = work = 0.0
    for index in range(len(events)):
        # exp(growth x) must stay far from overflow.
        tame = events[index].growth ** 2 * events[index].variance < 300
        if not (tame and grids[index, COUNT] <= MOST_NODES and grids[index, SPACING] > 0):
            return -1
        largest = max(largest, grids[index, COUNT])
        if index:
            deviation = math.sqrt(events[index].variance - events[index - 1].variance)
            band = min(2 * domain * deviation / grids[index, SPACING], grids[index, COUNT])
            work += band * grids[index - 1, COUNT]
    return int(largest) if work <= _MOST_WORK else -1
