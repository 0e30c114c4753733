"""A trade's market as the compiled sweep reads it, and where its nodes of the spot go."""

import math
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.local.claims import KNOCK, TRIGGER, Record, Records

MOST_FOCI = 6
_REACH = 4.5
"""In deviations, at the vol that a path has when it gets so far."""
_FOCUS, _CHECK_FOCUS, _SHARP_FOCUS = 0.5, 0.25, 0.1
"""In deviations, the widths over which nodes gather. A continuous barrier takes the sharpest, since
the value rises from it ever more steeply as the variance nears 0."""
_LEAST_DEVIATION, _LEAST_SHARE = 1e-5, 1e-5

PARAMETERS = np.dtype([(name, "f8") for name in ("v0", "kappa", "theta", "xi", "rho")])
KNOT = np.dtype([(name, "f8") for name in ("time", "log_growth", "log_discount", "dividend")])
"""From time 0 to the last event. Both logarithms are linear between knots."""


class Extent(NamedTuple):
    """What one claim's grid must cover."""

    lowest: float
    highest: float
    """Of the log spot."""
    deviation: float
    usual: float
    most: float
    """Of the variance: its mean over the claim's life, and what next to no path exceeds."""


@inner
def logs_at(knots: Records, time: float) -> tuple[float, float]:
    """Those of the forward's growth and of the discount."""
    k = len(knots) - 1
    while k > 1 and knots[k - 1]["time"] > time:
        k -= 1
    a, b = knots[max(k - 1, 0)], knots[k]
    share = (time - a["time"]) / max(b["time"] - a["time"], SAME_TIME)
    return (
        a["log_growth"] + share * (b["log_growth"] - a["log_growth"]),
        a["log_discount"] + share * (b["log_discount"] - a["log_discount"]),
    )


@inner
def _remembered(kappa: float, time: float) -> float:
    """∫ exp(-κ t) dt."""
    return -math.expm1(-kappa * time) / kappa if abs(kappa * time) > 1e-8 else time


@inner
def extent_of(claim: Record, model: Record, knots: Records, spots: Floats, later: bool) -> Extent:
    """`later` says that values are wanted at later times too, at which the variance is v0 again."""
    horizon, v0, theta = max(claim["horizon"], SAME_TIME), model["v0"], model["theta"]
    kappa, xi, rho = model["kappa"], model["xi"], model["rho"]
    memory = _remembered(kappa, horizon)
    usual = max(theta + (v0 - theta) * memory / horizon, _LEAST_DEVIATION**2 / horizon)
    deviation, spread = math.sqrt(usual * horizon), 0.35 * xi * math.sqrt(memory * horizon)
    down = _REACH * (deviation + (1 - rho) * spread) + deviation**2 / 2
    up = _REACH * (deviation + (1 + rho) * spread) + deviation**2 / 2
    fall = rise = paid = 0.0
    for knot in knots:
        fall, rise = min(fall, knot["log_growth"]), max(rise, knot["log_growth"])
        paid += knot["dividend"]
    low = spots[0] * math.exp(fall - later * rise - min(down, 25.0))
    lowest = math.log(max(low - paid, _LEAST_SHARE * low))
    highest = math.log(spots[-1]) + rise - later * fall + min(up, 25.0)
    # A barrier needs room on its live side, even where the spots are all beyond it.
    if claim["low"] > 0:
        highest = max(highest, math.log(claim["low"]) + deviation)
    if claim["high"] < math.inf:
        lowest = min(lowest, math.log(claim["high"]) - deviation)
    # Weighted by the spot, a variance that rises with it reverts more slowly.
    tail = xi * math.sqrt(_remembered(max(kappa - max(rho, 0.0) * xi, 0.0), horizon) / 2)
    most = (1.2 * math.sqrt(max(v0, theta, usual)) + 3.2 * tail) ** 2
    return Extent(lowest, highest, deviation, usual, most)


@inner
def find_foci(
    claim: Record, rules: Records, spots: Floats, deviation: float, later: bool, foci: Floats
) -> int:
    """Fill rows of a centre and a width, and count them. Nodes gather at the spots, the more so
    the nearer the first rule; at barriers, the more so the oftener they are tested; and at strikes.
    """
    horizon, soon, tests = max(claim["horizon"], SAME_TIME), claim["horizon"], 0
    for number in range(claim["stop"] - 1, claim["first"] - 1, -1):
        rule = rules[number]
        tests += rule["kind"] == KNOCK
        soon = rule["time"] if rule["time"] > SAME_TIME and rule["kind"] != KNOCK else soon
    foci[0, 0] = math.log(spots[0] * spots[-1]) / 2
    foci[0, 1], found = deviation * min(_FOCUS, 2 * math.sqrt(max(soon, SAME_TIME) / horizon)), 1
    for number in range(claim["stop"] + 1, claim["first"] - 1, -1):
        level, width = claim["low"] if number > claim["stop"] else claim["high"], _SHARP_FOCUS
        if number < claim["stop"]:
            rule, width = rules[number], _FOCUS
            level = rule["level"] if rule["kind"] in (KNOCK, TRIGGER) else rule["strike"]
            if level == -math.inf and rule["asset"] != 0:
                level = -rule["cash"] / rule["asset"]
            if rule["kind"] == KNOCK:
                width = min(_CHECK_FOCUS, 1 / math.sqrt(tests))
        if 0 < level < math.inf and found < MOST_FOCI:
            centre, fresh = math.log(level), True
            for other in range(1, found):
                fresh &= abs(foci[other, 0] - centre) > 1e-9
            foci[found, 0] = centre
            foci[found, 1] = deviation * (min(width, _SHARP_FOCUS) if later else width)
            found += fresh
    return found
