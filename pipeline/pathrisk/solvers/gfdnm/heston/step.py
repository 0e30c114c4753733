"""One step back in time, of values that are discounted to today.

    dV/dτ = A V = ½ v S² V_SS + μ S V_S + ρ ξ v S V_Sv + ½ ξ² v V_vv + κ (θ - v) V_v

The Green function of a step is split by axis, G = (1 - θ₂ Δ A_v)⁻¹ (1 - θ₁ Δ A_S)⁻¹, and is used
twice, which gives second order with the mixed term too (Hundsdorfer and Verwer):

    Y = V + G Δ A V,        V' = Y + G (V - Y + Δ A (V + Y) / 2).

The spot must go first: at v = 0 it has no diffusion to damp what the variance brings there.
An American's value is raised to what exercise pays within the solve along the spot, which starts
substituting on the side of exercise (Brennan and Schwartz). Raising it only after a step would
leave an error of first order in Δ.

An array holds all the variances of one spot together, so they are the lanes of every pass.
"""

import math
from typing import NamedTuple

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.heston.variance import (
    TINY,
    Variances,
    set_green,
    spread_over_variances,
)
from pathrisk.solvers.simd import WIDTH, Lanes, larger, load, load_one, splat, store

_DAMPING, _STEADY = 1 - math.sqrt(0.5), 0.5 + math.sqrt(3) / 6
"""θ₁. The first damps the jumps that rules leave, and the second is stable under a strong drift of
the variance. The order is the same for any mixture."""
_VARIANCE_SHARE = 0.4
"""θ₂. A smaller one loses less by the split, and a larger one is more stable."""


class Axis(NamedTuple):
    """One layer's spots."""

    spots: Floats
    weights: Floats
    """By spot: those of the nodes below and above it in ½ S² V_SS, and then in S V_S."""
    low_fixed: bool
    high_fixed: bool
    """The edge is a barrier. Beyond any other, the value is taken to be linear in the spot."""


class Right(NamedTuple):
    """An American's, to take cash + asset × S."""

    is_open: bool
    cash: float
    asset: float


class Room(NamedTuple):
    """Arrays of a value for each node, with a spare spot before them and some after."""

    source: Floats
    change: Floats
    mixed: Floats
    trial: Floats
    pivots: Floats
    aheads: Floats
    behinds: Floats
    """With `pivots`, the factors along the spot, in the direction of `_towards_exercise`."""


@inner
def set_weights(axis: Axis) -> None:
    """Differences in the spot itself, so that a forward is exact."""
    spots, weights, last = axis.spots, axis.weights, len(axis.weights) - 1
    for i in range(1, last):
        a, b = 1 - spots[i - 1] / spots[i], spots[i + 1] / spots[i] - 1
        below, above = 1 / (a * (a + b)), 1 / (b * (a + b))
        weights[i, 0], weights[i, 1] = below, above
        weights[i, 2], weights[i, 3] = -b * below, a * above
    weights[0, 3] = 0.0 if axis.low_fixed else spots[0] / (spots[1] - spots[0])
    weights[last, 2] = 0.0 if axis.high_fixed else spots[last] / (spots[last - 1] - spots[last])


@inner
def prepare(
    axis: Axis, variances: Variances, room: Room, length: float, growth: float, right: Right
) -> None:
    """Factorise the Green function of a step in which the log forward rises by `growth`."""
    set_green(variances, _VARIANCE_SHARE * length)
    count, weights = len(variances.nodes), axis.weights
    first, stop, way = _towards_exercise(axis, right)
    for i in range(first, stop, way):
        for at in range(0, count, WIDTH):
            share = _DAMPING + (_STEADY - _DAMPING) * load(variances.carried, at)
            v, drift = share * length * load(variances.nodes, at), share * growth
            here, back, on = (i + 1) * count + at, 4 * i + (way < 0), 4 * i + (way > 0)
            behind = v * load_one(weights, back) + drift * load_one(weights, back + 2)
            ahead = v * load_one(weights, on) + drift * load_one(weights, on + 2)
            pivot = 1.0 / (1.0 + behind + ahead - behind * load(room.aheads, here - way * count))
            store(room.pivots, here, pivot)
            store(room.aheads, here, ahead * pivot)
            store(room.behinds, here, behind * pivot)


@inner
def _towards_exercise(axis: Axis, right: Right) -> tuple[int, int, int]:
    """The range of the spots that ends where exercise pays most."""
    count = len(axis.weights)
    return (count - 1, -1, -1) if right.asset < 0 else (0, count, 1)


@inner
def _generate(
    axis: Axis,
    variances: Variances,
    values: Floats,
    length: float,
    growth: float,
    mixed: Floats,
    out: Floats,
) -> None:
    """Δ A V."""
    count, weights = len(variances.nodes), axis.weights
    own, cross, last = variances.generator, variances.mixing, len(weights) - 1
    for at in range(0, count, WIDTH):
        a0, a1, a2 = load(own, at), load(own, count + at), load(own, 2 * count + at)
        a3, a4 = load(own, 3 * count + at), load(own, 4 * count + at)
        b0, b1 = load(cross, at), load(cross, count + at)
        b3, b4 = load(cross, 3 * count + at), load(cross, 4 * count + at)
        for here in range(count + at, (last + 2) * count, count):
            far, near = load(values, here - 2), load(values, here - 1)
            next_, beyond = load(values, here + 1), load(values, here + 2)
            total = a0 * far + a1 * near + a2 * load(values, here) + a3 * next_ + a4 * beyond
            store(out, here, length * total)
            store(mixed, here, length * (b0 * far + b1 * near + b3 * next_ + b4 * beyond))
        v = length * load(variances.nodes, at)
        for i in range(last + 1):
            here = (i + 1) * count + at
            value, slope = load(values, here), load(mixed, here)
            below, above = load(values, here - count) - value, load(values, here + count) - value
            total = v * (below * load_one(weights, 4 * i) + above * load_one(weights, 4 * i + 1))
            below, above = growth * below, growth * above
            if 0 < i < last:
                below += load(mixed, here - count) - slope
                above += load(mixed, here + count) - slope
            total += below * load_one(weights, 4 * i + 2) + above * load_one(weights, 4 * i + 3)
            store(out, here, load(out, here) + total)


@inner
def _add_green(
    axis: Axis,
    variances: Variances,
    room: Room,
    right: Right,
    start: Floats,
    edges: Floats,
    out: Floats,
) -> None:
    """`out` = `start` + G `source` or what exercise pays; but on a barrier it is `edges`."""
    count, spots, source = len(variances.nodes), len(axis.weights), room.source
    first, stop, way = _towards_exercise(axis, right)
    change, stride = room.mixed, way * count
    for i in range(first, stop, way):
        fixed, row = _is_barrier(axis, i), (i + 1) * count
        for here in range(row, row + count, WIDTH):
            own = load(source, here) * load(room.pivots, here) + TINY
            if fixed:
                own = load(edges, (i > 0) * count + here - row) - load(start, here)
            store(change, here, own + load(room.behinds, here) * load(change, here - stride))
    for i in range(stop - way, first - way, -way):
        pays, row = _pays(axis, right, i), (i + 1) * count
        for here in range(row, row + count, WIDTH):
            own = load(change, here) + load(room.aheads, here) * load(change, here + stride)
            store(change, here, larger(pays - load(start, here), own))
    spread_over_variances(variances, spots + 1, change, room.change)
    for i in range(spots):
        moves = change if _is_barrier(axis, i) else room.change
        pays, row = _pays(axis, right, i), (i + 1) * count
        for here in range(row, row + count, WIDTH):
            store(out, here, larger(pays, load(start, here) + load(moves, here)))


@inner
def _is_barrier(axis: Axis, i: int) -> bool:
    return (axis.low_fixed and i == 0) or (axis.high_fixed and i == len(axis.weights) - 1)


@inner
def _pays(axis: Axis, right: Right, i: int) -> Lanes:
    is_open = right.is_open and not _is_barrier(axis, i)
    return splat(right.cash + right.asset * axis.spots[i] if is_open else -math.inf)


@inner
def step(
    axis: Axis,
    variances: Variances,
    room: Room,
    values: Floats,
    edges: Floats,
    length: float,
    growth: float,
    right: Right,
) -> None:
    """After `prepare`."""
    count = len(variances.nodes)
    end = (len(axis.weights) + 1) * count
    _generate(axis, variances, values, length, growth, room.mixed, room.source)
    _add_green(axis, variances, room, right, values, edges, room.trial)
    _generate(axis, variances, room.trial, length, growth, room.mixed, room.change)
    for here in range(count, end, WIDTH):
        mean = 0.5 * (load(room.change, here) + load(room.source, here))
        store(room.source, here, mean - (load(room.trial, here) - load(values, here)))
    _add_green(axis, variances, room, right, room.trial, edges, values)
