"""Sweep claims back from their last event to today, on a grid of one level."""

import math
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints
from pathrisk.compiling import helper, inner, kernel
from pathrisk.solvers.gfdnm.heston.checks import check, only_checks
from pathrisk.solvers.gfdnm.heston.events import (
    Lines,
    apply_rules,
    interpolate,
    layers_of,
    on_barrier,
)
from pathrisk.solvers.gfdnm.heston.layout import MOST_FOCI, Extent, extent_of, find_foci, logs_at
from pathrisk.solvers.gfdnm.heston.step import Axis, Right, Room, prepare, set_weights, step
from pathrisk.solvers.gfdnm.heston.variance import Variances, variances_of
from pathrisk.solvers.gfdnm.local.claims import LocalClaims, Probes, Record, Records
from pathrisk.solvers.gfdnm.local.events import Layers, Moment, record
from pathrisk.solvers.gfdnm.local.mesh import place_nodes
from pathrisk.solvers.simd import WIDTH

_REVERSIONS = 4.0
"""Beyond this κT, a claim takes more steps in proportion, which keeps the split stable."""
_HALVINGS = 6
"""The last step is halved so often. Long steps leave ripples in gamma, which short ones damp."""


class Dynamics(NamedTuple):
    """Each trade's parameters, and its knots from its entry of `offsets` to the next."""

    parameters: Records
    offsets: Ints
    knots: Records


class Size(NamedTuple):
    spots: int
    variances: int
    """A multiple of the vector width."""
    steps: float
    """Over a claim's whole life, before they are rounded up between its dates."""
    splits: int
    """Each step is then split into this many."""


class Grid(NamedTuple):
    """The arrays with a row for each layer come first."""

    values: Floats
    nodes: Floats
    spots: Floats
    weights: Floats
    edges: Floats
    variances: Variances
    room: Room


@kernel
def sweep_all(
    claims: LocalClaims,
    dynamics: Dynamics,
    probes: Probes,
    trades: Ints,
    size: Size,
    values: Floats,
    counts: Floats,
) -> None:
    """Add to the rows of some `trades`, and to their `counts` of steps and of stops for rules."""
    for trade in trades:
        model = dynamics.parameters[trade]
        knots = dynamics.knots[dynamics.offsets[trade] : dynamics.offsets[trade + 1]]
        for number in range(claims.offsets[trade], claims.offsets[trade + 1]):
            claim = claims.claims[number]
            steps, moments = _sweep(claim, claims.rules, model, knots, probes, trade, size, values)
            counts[trade, 0] += steps * layers_of(claim)
            counts[trade, 1] += moments * layers_of(claim)


@helper
def _sweep(
    claim: Record,
    rules: Records,
    model: Record,
    knots: Records,
    probes: Probes,
    trade: int,
    size: Size,
    out: Floats,
) -> tuple[int, int]:
    first_probe, probe, spots = (
        probes.offsets[trade],
        probes.offsets[trade + 1],
        probes.spots[trade],
    )
    later, foci = probes.times[probe - 1] > 0, np.empty((MOST_FOCI, 2))
    extent = extent_of(claim, model, knots, spots, later)
    foci = foci[: find_foci(claim, rules, spots, extent.deviation, later, foci)]
    grid, lines = _allocate(variances_of(model, extent, size.variances), size.spots)
    pace = size.steps * max(1.0, model["kappa"] * claim["horizon"] / _REVERSIONS)
    size = Size(size.spots, size.variances, pace, size.splits)
    time = kink = claim["horizon"]
    stop, knot, fixed = claim["stop"], len(knots), (False, False)
    # At a barrier or an exercise boundary, a step's mean drift cannot stand for one that jumps.
    has_edge = bool(claim["american"]) or min(claim["low_start"], claim["high_start"]) < math.inf
    known = steps = moments = 0
    while True:
        first, dividend = stop, 0.0
        while first > claim["first"] and rules[first - 1]["time"] > time - SAME_TIME:
            first -= 1
        while knot and (
            knots[knot - 1]["time"] > time - SAME_TIME
            or not (knots[knot - 1]["dividend"] or has_edge)
        ):
            knot -= 1
            dividend += knots[knot]["dividend"] * (knots[knot]["time"] < time + SAME_TIME)
        low = claim["low"] if claim["low_start"] < time + SAME_TIME else -math.inf
        high = claim["high"] if claim["high_start"] < time + SAME_TIME else math.inf
        now = Moment(first, stop, 1.0, 0.0, math.exp(logs_at(knots, time)[1]), dividend, low, high)
        while probe > first_probe and probes.times[probe - 1] > time - SAME_TIME:
            probe -= 1
            if probes.times[probe] < time + SAME_TIME:
                interpolate(claim, grid.values, grid.variances.today, lines)
                when = probes.sides[probe], probes.owed[probe]
                record(claim, rules, now, lines.later, known, when, spots, out[probe])
        if probe == first_probe:
            return steps, moments
        early = max(probes.times[probe - 1], knots[knot - 1]["time"] if knot else 0.0)
        early = max(early, rules[first - 1]["time"]) if first > claim["first"] else early
        for start in (claim["low_start"], claim["high_start"]):
            early = max(early, start) if start < time - SAME_TIME else early
        watched = (
            claim["low_start"] < time - SAME_TIME and low > math.exp(extent.lowest),
            claim["high_start"] < time - SAME_TIME and high < math.exp(extent.highest),
        )
        moved = not known or watched[0] != fixed[0] or watched[1] != fixed[1]
        fixed = watched
        if moved:
            _place(claim, extent, foci, fixed, grid)
        if not moved and first < stop and only_checks(rules, now):
            for number in range(first, stop):
                check(
                    claim, rules[number], now.discount, grid.nodes[0], size.variances, grid.values
                )
            kink = time
        elif moved or first < stop or dividend != 0:
            moved |= dividend != 0
            count = size.variances
            apply_rules(
                claim, rules, now, grid.values, count, lines, grid.nodes, fixed, known, moved
            )
            kink, moments = time, moments + 1
        halvings = _HALVINGS * (early < SAME_TIME)
        steps += _cross(claim, knots, grid, fixed, size, early, time, kink, halvings)
        time, stop, known = early, first, size.spots


@helper
def _allocate(variances: Variances, spots: int) -> tuple[Grid, Lines]:
    count = len(variances.nodes)
    planes, rows = np.zeros((9, (spots + 1 + WIDTH) * count)), np.zeros((12, spots))
    room = Room(planes[2], planes[3], planes[4], planes[5], planes[6], planes[7], planes[8])
    weights, edges = np.zeros((2 * spots, 4)), np.zeros((2, count))
    grid = Grid(planes[:2], rows[:2], rows[2:4], weights, edges, variances, room)
    later, fresh = Layers(rows[4:6], rows[6:8]), Layers(rows[8:10], rows[10:])
    return grid, Lines(later, fresh, np.zeros(spots, np.int64), np.zeros(spots + 2))


@inner
def _axis(claim: Record, grid: Grid, layer: int, fixed: tuple[bool, bool]) -> Axis:
    """What a knock-in delivers has no barrier."""
    spots, barred = grid.spots[layer], not (layer and claim["knocks_in"])
    weights = grid.weights[layer * len(spots) : (layer + 1) * len(spots)]
    return Axis(spots, weights, barred and fixed[0], barred and fixed[1])


@inner
def _place(
    claim: Record, extent: Extent, foci: Floats, fixed: tuple[bool, bool], grid: Grid
) -> None:
    for layer in range(layers_of(claim)):
        axis, nodes = _axis(claim, grid, layer, fixed), grid.nodes[layer]
        low = math.log(claim["low"]) if axis.low_fixed else extent.lowest
        high = math.log(claim["high"]) if axis.high_fixed else extent.highest
        place_nodes(low, high, foci, len(nodes), nodes)
        for i in range(len(nodes)):
            axis.spots[i] = math.exp(nodes[i])
        set_weights(axis)


@inner
def _cross(
    claim: Record,
    knots: Records,
    grid: Grid,
    fixed: tuple[bool, bool],
    size: Size,
    early: float,
    late: float,
    kink: float,
    halvings: int,
) -> int:
    """Step from `late` to `early`, evenly in the root of the time to the last rule, the `kink`."""
    near, far = math.sqrt(kink - late), math.sqrt(kink - early)
    steps = size.splits * max(
        math.ceil(size.steps * (far - near) / math.sqrt(claim["horizon"]) - 1e-6), 1
    )
    count, top = size.variances, size.spots * size.variances
    log_growth, log_discount = logs_at(knots, late)
    for layer in range(layers_of(claim)):
        axis = _axis(claim, grid, layer, fixed)
        _set_edges(claim, grid, layer, axis, math.exp(log_discount))
        for j in range(count):
            if axis.low_fixed:
                grid.values[layer, count + j] = grid.edges[0, j]
            if axis.high_fixed:
                grid.values[layer, top + j] = grid.edges[1, j]
    for number in range(1, steps + halvings + 1):
        done = number if number < steps else steps - 0.5 ** (number - steps + 1)
        done = steps if number == steps + halvings else done
        time = kink - (near + (far - near) * done / steps) ** 2
        earlier, log_discount = logs_at(knots, time)
        length, growth, discount = late - time, log_growth - earlier, math.exp(log_discount)
        if length < 1e-3 * SAME_TIME:
            continue
        for layer in range(layers_of(claim) - 1, -1, -1):
            axis, values = _axis(claim, grid, layer, fixed), grid.values[layer]
            exercised = claim["american"] and layer == claim["knocks_in"]
            _set_edges(claim, grid, layer, axis, discount)
            right = Right(bool(exercised), discount * claim["cash"], discount * claim["asset"])
            prepare(axis, grid.variances, grid.room, length, growth, right)
            step(axis, grid.variances, grid.room, values, grid.edges, length, growth, right)
        late, log_growth = time, earlier
    return steps + halvings


@inner
def _set_edges(claim: Record, grid: Grid, layer: int, axis: Axis, discount: float) -> None:
    """What a hit of each barrier is worth, by variance. A knock-in reads its other layer."""
    count, others = len(grid.variances.nodes), grid.spots[1]
    for side in range(1 - axis.low_fixed, 1 + axis.high_fixed):
        for j in range(count):
            grid.edges[side, j] = (
                0.0 if claim["knocks_in"] else on_barrier(claim, layer, side > 0, discount)
            )
        if claim["knocks_in"]:
            level, first = axis.spots[-side], 0
            while first < len(others) - 4 and others[first + 2] < level:
                first += 1
            for i in range(first, first + 4):
                weight = 1.0
                for other in range(first, first + 4):
                    weight *= (
                        (level - others[other]) / (others[i] - others[other]) if other != i else 1.0
                    )
                for j in range(count):
                    grid.edges[side, j] += weight * grid.values[1, (i + 1) * count + j]
