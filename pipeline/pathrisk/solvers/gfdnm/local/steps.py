"""Step a claim's layers back from one stop to the one before.

X has no drift and dividends do not move it, so on fixed nodes one exact step spans any time in
which σ is constant. A continuous barrier stands still in S, and so moves in y = log X. The nodes
then stretch to keep an edge on it, which adds their speed v to the equation:

    dV/dτ = ½σ² (V'' - V') - v V'.
"""

import math
from typing import NamedTuple

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.local import green as greens
from pathrisk.solvers.gfdnm.local import one_step
from pathrisk.solvers.gfdnm.local.claims import Asset, Record
from pathrisk.solvers.gfdnm.local.events import Layers
from pathrisk.solvers.gfdnm.local.exercise import step_with_exercise
from pathrisk.solvers.gfdnm.local.green import Edge, Green
from pathrisk.solvers.gfdnm.local.mesh import read, state_of
from pathrisk.solvers.local_vol import PIECES, fill_vols
from pathrisk.solvers.simd import WIDTH, exp, load, store

_AMERICAN_STEPS = 16
"""At level 0, even in the root of the time to expiry, as the exercise boundary moves."""
_MOST_STEPS = 256


class Span(NamedTuple):
    """Between two stops, within the asset's interval of this number."""

    early: float
    late: float
    interval: int
    low: float
    high: float
    """The barriers that are watched throughout; infinite for none."""
    lowest: float
    highest: float
    """The edges in y where there is no barrier."""


class Work(NamedTuple):
    green: Green
    shares: Floats
    """By layer, where each node stands between the edges."""
    exercised: Floats
    rights: Floats
    scratch: Floats


@inner
def logs_at(asset: Asset, interval: int, time: float) -> tuple[float, float]:
    """Those of P and of the discount."""
    k, times = interval, asset.times
    share = (time - times[k]) / (times[k + 1] - times[k])
    pure, discount = asset.log_pure, asset.log_discount
    return (
        pure[k] + share * (pure[k + 1] - pure[k]),
        discount[k] + share * (discount[k + 1] - discount[k]),
    )


@inner
def edges_at(
    claim: Record, asset: Asset, span: Span, layer: int, time: float
) -> tuple[float, float]:
    low, high = span.lowest, span.highest
    if not (layer and claim["knocks_in"]):
        pure, cover = math.exp(logs_at(asset, span.interval, time)[0]), asset.cover[span.interval]
        if span.low > -math.inf:
            low = max(low, state_of(span.low, pure, cover))
        if span.high < math.inf:
            high = min(high, state_of(span.high, pure, cover))
    return low, max(high, low + 1e-9)


@inner
def edge_values(
    claim: Record, span: Span, layers: Layers, count: int, layer: int, discount: float
) -> tuple[float, float]:
    """On a barrier, what a hit is worth. A far edge keeps its value, as if that were linear."""
    nodes, low, high = layers.nodes[layer], layers.values[layer, 0], layers.values[layer, count - 1]
    if nodes[0] > span.lowest:
        low = _hit(claim, layers, count, layer, nodes[0], span.low, claim["low_rebate"], discount)
    if nodes[count - 1] < span.highest:
        y, rebate = nodes[count - 1], claim["high_rebate"]
        high = _hit(claim, layers, count, layer, y, span.high, rebate, discount)
    return low, high


@inner
def _hit(
    claim: Record,
    layers: Layers,
    count: int,
    layer: int,
    y: float,
    level: float,
    rebate: float,
    discount: float,
) -> float:
    if layer:
        return 0.0
    if claim["knocks_in"]:
        return read(layers.nodes[1], layers.values[1], count, y)
    # An American holder leaves an instant before the hit, if that pays more.
    right = claim["cash"] + claim["asset"] * level if claim["american"] else rebate
    return float(discount * max(rebate, right))


@inner
def cross(
    claim: Record, asset: Asset, span: Span, layers: Layers, work: Work, count: int, level: int
) -> None:
    """Moving nodes take pairs of steps, frozen at a sixth and five sixths of the way: a Magnus
    method of fourth order."""
    length, horizon = span.late - span.early, claim["horizon"]
    moving, steps = span.low > -math.inf or span.high < math.inf, 1
    if moving or claim["knocks_in"]:
        # The contour holds while nodes drift less than they diffuse, here at half the usual vol.
        k = span.interval
        drift = (asset.log_pure[k + 1] - asset.log_pure[k]) / (asset.times[k + 1] - asset.times[k])
        needed = 2 * length * drift**2 * math.exp(-2 * asset.pieces[k, PIECES // 2, 0])
        # A knock-in's edge follows its other layer, which is only of second order.
        share = length / horizon * (8 if claim["knocks_in"] else 1)
        steps = (
            max(math.ceil(2 * share - 1e-6), math.ceil(min(2 * needed, _MOST_STEPS)), 1) << level
        )
    near, far = math.sqrt(max(horizon - span.late, 0.0)), math.sqrt(horizon - span.early)
    graded = claim["american"] or claim["knocks_in"]
    if claim["american"]:
        steps = max(steps, math.ceil(_AMERICAN_STEPS * (far - near) / math.sqrt(horizon)) << level)
    late = span.late
    for step in range(steps):
        done = (step + 1) / steps
        early = horizon - (near + done * (far - near)) ** 2 if graded else span.late - done * length
        frozen = 0.5 if graded or steps % 2 else (1 + step % 2) / 3
        if late - early > 1e-3 * SAME_TIME:
            _step(claim, asset, span, layers, work, count, late, early, frozen)
            late = early


@inner
def _step(
    claim: Record,
    asset: Asset,
    span: Span,
    layers: Layers,
    work: Work,
    count: int,
    late: float,
    early: float,
    frozen: float,
) -> None:
    """The equation is that of the share `frozen` of the way from `late` to `early`."""
    k, (logs, spread, tilt) = span.interval, (work.scratch[0], work.scratch[1], work.scratch[2])
    log_late, log_early = logs_at(asset, k, late)[1], logs_at(asset, k, early)[1]
    growth, discount, length = log_early - log_late, math.exp(log_early), late - early
    waiting = edge_values(claim, span, layers, count, 0, math.exp(log_late))
    for layer in range(1 if claim["knocks_in"] or claim["memory"] else 0, -1, -1):
        nodes, values, shares = layers.nodes[layer], layers.values[layer], work.shares[layer]
        starts = edge_values(claim, span, layers, count, 1, 0.0) if layer else waiting
        low, high = edges_at(claim, asset, span, layer, early)
        exercised = claim["american"] and layer == claim["knocks_in"]
        if exercised:
            _rights(claim, asset, k, late, nodes, count, work.rights[0])
        for at in range(0, count, WIDTH):
            old, new = load(nodes, at), low + (high - low) * load(shares, at)
            store(logs, at, old + frozen * (new - old))
            store(tilt, at, (old - new) * (1 / length))
            store(nodes, at, new)
        nodes[0], nodes[count - 1] = low, high
        fill_vols(asset.pieces[k], asset.widths[k], logs, count, spread)
        for at in range(0, count, WIDTH):
            half = 0.5 * load(spread, at) * load(spread, at)
            store(spread, at, half)
            store(tilt, at, -1.0 - load(tilt, at) / half)
        greens.set_equation(work.green, logs, count, spread, tilt)
        ends = edge_values(claim, span, layers, count, layer, discount)
        below = Edge(starts[0], ends[0], growth * (low > span.lowest))
        above = Edge(starts[1], ends[1], growth * (high < span.highest))
        if exercised:
            _rights(claim, asset, k, early, nodes, count, work.rights[1])
            below = Edge(below.start, max(below.end, work.rights[1, 0]), 0.0)
            above = Edge(above.start, max(above.end, work.rights[1, count - 1]), 0.0)
            step_with_exercise(
                work.green, count, length, values, below, above, work.rights, work.exercised
            )
        else:
            one_step.step(work.green, count, length, values, below, above)


@inner
def _rights(
    claim: Record, asset: Asset, k: int, time: float, nodes: Floats, count: int, rights: Floats
) -> None:
    """What an American's exercise is worth at each node."""
    log_pure, log_discount = logs_at(asset, k, time)
    shares = claim["asset"] * math.exp(log_pure + log_discount)
    cash = claim["cash"] * math.exp(log_discount) + shares * asset.cover[k]
    for at in range(0, count, WIDTH):
        store(rights, at, cash + shares * exp(load(nodes, at)))
