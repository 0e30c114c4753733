"""Where a claim's grid reaches, and where its nodes gather."""

import math
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import helper, inner
from pathrisk.solvers.gfdnm.local.claims import KNOCK, TRIGGER, Asset, Probes, Record, Records
from pathrisk.solvers.gfdnm.local.mesh import place_nodes, state_of, stretch_ends
from pathrisk.solvers.gfdnm.local.steps import logs_at

_FOCUS, _SHARP_FOCUS = 0.6, 0.1
"""In deviations, the widths over which nodes gather: at the spot, and at a surface's levels."""
_MOST_FOCI = 5
_IN_REACH = 4.5
"""In deviations."""
_CORE = 3.5
"""In deviations. An American's error wavers as nodes pass its boundary, and the far edges move with
each quote in the wings. So its nodes are laid over this core, and only the outer ones follow."""


class LocalMesh(NamedTuple):
    """In y = log X."""

    lowest: float
    highest: float
    core_low: float
    core_high: float
    foci: Floats
    """Rows of a centre and a width."""


@helper
def layout_of(claim: Record, rules: Records, asset: Asset, probes: Probes, trade: int) -> LocalMesh:
    foci = np.empty((_MOST_FOCI, 2))
    count = _find_foci(claim, rules, asset, probes, trade, foci)
    return LocalMesh(*_range(claim, asset, probes, trade), foci[:count])


@inner
def place(layout: LocalMesh, low: float, high: float, count: int, nodes: Floats) -> None:
    """Nodes between two edges, each of which is a barrier or the layout's own."""
    first = low if low > layout.lowest else max(low, layout.core_low)
    last = high if high < layout.highest else min(high, layout.core_high)
    if last - first < (high - low) / 100:
        first, last = low, high
    place_nodes(first, last, layout.foci, count, nodes)
    stretch_ends(low, high, count, nodes)


@inner
def _along(asset: Asset, values: Floats, time: float) -> float:
    """Between the asset's times, the square of each of these figures is linear."""
    k = len(asset.times) - 2
    while k and asset.times[k] > time:
        k -= 1
    share = (max(time, SAME_TIME) - asset.times[k]) / (asset.times[k + 1] - asset.times[k])
    return math.sqrt(values[k] ** 2 + share * (values[k + 1] ** 2 - values[k] ** 2))


@inner
def _state(asset: Asset, spot: float, time: float) -> float:
    k = len(asset.times) - 2
    while k and asset.times[k] > time:
        k -= 1
    return state_of(spot, math.exp(logs_at(asset, k, time)[0]), asset.cover[k])


@inner
def _range(
    claim: Record, asset: Asset, probes: Probes, trade: int
) -> tuple[float, float, float, float]:
    """Far from every probe, with room on the live side of each barrier; and then the core."""
    horizon, spots = claim["horizon"], probes.spots[trade]
    low, high, deviation = math.inf, -math.inf, _along(asset, asset.deviation, horizon)
    for probe in range(probes.offsets[trade], probes.offsets[trade + 1]):
        time = min(probes.times[probe], horizon)
        low, high = (
            min(low, _state(asset, spots[0], time)),
            max(high, _state(asset, spots[-1], time)),
        )
    core = _CORE * deviation if claim["american"] else math.inf
    inner_low, inner_high = low - core, high + core
    low, high = (
        low - _along(asset, asset.lowest, horizon),
        high + _along(asset, asset.highest, horizon),
    )
    for k in range(len(asset.times)):
        time = min(asset.times[k], horizon)
        if claim["low"] > -math.inf:
            high = max(high, _state(asset, claim["low"], time) + deviation)
        if claim["high"] < math.inf:
            low = min(low, _state(asset, claim["high"], time) - deviation)
    return low, high, inner_low, inner_high


@inner
def _first_look(claim: Record, rules: Records, asset: Asset, state: float) -> float:
    """The first time after today at which a barrier within reach of a state is looked at, or begins
    to be watched. The value jumps there, and has had only that long to be smoothed."""
    first = math.inf
    for number in range(claim["first"] - 2, claim["stop"]):
        if number >= claim["first"]:
            rule = rules[number]
            time, level = rule["time"] if rule["kind"] == KNOCK else 0.0, rule["level"]
        elif number == claim["first"] - 1:
            time, level = claim["low_start"], claim["low"]
        else:
            time, level = claim["high_start"], claim["high"]
        if SAME_TIME < time < first and 0 < level < math.inf:
            reach = _IN_REACH * _along(asset, asset.deviation, time)
            first = time if abs(_state(asset, level, time) - state) < reach else first
    return first


@inner
def _find_foci(
    claim: Record, rules: Records, asset: Asset, probes: Probes, trade: int, foci: Floats
) -> int:
    """Nodes gather at the probes, the more so the nearer the first rule; where an American is
    exercised; and at barriers that are tested often. For a surface, whose times come close to each
    rule, they gather at every level."""
    horizon, spots, soon = claim["horizon"], probes.spots[trade], claim["horizon"]
    deviation, tests = _along(asset, asset.deviation, horizon), 0
    for number in range(claim["stop"] - 1, claim["first"] - 1, -1):
        rule = rules[number]
        tests += rule["kind"] == KNOCK
        soon = rule["time"] if rule["time"] > SAME_TIME and rule["kind"] != KNOCK else soon
    foci[0, 0] = _state(asset, math.sqrt(spots[0] * spots[-1]), 0.0)
    soon = min(soon, _first_look(claim, rules, asset, foci[0, 0]))
    foci[0, 1] = min(_FOCUS * deviation, 2 * _along(asset, asset.deviation, soon))
    found, surface = 1, probes.times[probes.offsets[trade + 1] - 1] > 0
    if claim["american"] and claim["cash"] * claim["asset"] < 0:
        strike = _state(asset, -claim["cash"] / claim["asset"], horizon)
        foci[1, 0], foci[1, 1] = (
            strike + math.copysign(_FOCUS * deviation, claim["asset"]),
            deviation,
        )
        found = 2
    seen = (math.nan, math.nan, math.nan, math.nan)
    for number in range(claim["stop"] - 1, claim["first"] - 3, -1):
        width, time = _SHARP_FOCUS * deviation, horizon
        if number < claim["first"]:
            level = claim["low"] if number == claim["first"] - 1 else claim["high"]
        else:
            rule = rules[number]
            level = rule["level"] if rule["kind"] in (KNOCK, TRIGGER) else rule["strike"]
            if level == -math.inf and rule["asset"] != 0:
                level = -rule["cash"] / rule["asset"]
            if rule["kind"] == KNOCK and not surface:
                width, time = deviation * (_SHARP_FOCUS + 1 / math.sqrt(tests)), horizon / 2
        wanted = surface or time < horizon
        if wanted and 0 < level < math.inf and level not in seen and found < _MOST_FOCI:
            foci[found, 0], foci[found, 1] = _state(asset, level, time), width
            found, seen = found + 1, (level, seen[0], seen[1], seen[2])
    return found
