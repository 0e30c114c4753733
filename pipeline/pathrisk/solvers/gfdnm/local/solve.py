"""Value trades on one asset, refining each one's grid until its levels agree."""

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints
from pathrisk.compiling import inner, kernel
from pathrisk.solvers.gfdnm.local.claims import KNOCK, Asset, LocalClaims, Probes, Record, Records
from pathrisk.solvers.gfdnm.local.sweep import sweep

_SMOOTH, _ROUGH = (0.34, 0.04), (0.7, 0.18)
"""The error is at least these shares of the last change between levels, and of the one before.
Fourth order would leave 1/15 of the last. The second order of an exercise boundary would leave
1/3, but it comes unevenly, as the boundary falls between nodes."""
_UNSEEN, _LEAST = 4e-6, 1e-8
"""As shares of a trade's scale: what the first two levels may both miss, which falls at second
order; and what the contour and the far edges leave at any level."""
_FEW_RULES = 4
_MOST_CARRY = 0.5
"""In deviations."""


@kernel
def solve(
    claims: LocalClaims,
    asset: Asset,
    probes: Probes,
    trades: Ints,
    scales: Floats,
    tolerance: float,
    most: int,
    levels: Ints,
    values: Floats,
    errors: Floats,
    moves: Floats,
) -> None:
    """Fill in the rows of some `trades`. `levels` count from 1; where one is 0 it is found, up to
    `most`, and errors are estimated. `moves` are then what the last level added to each value.

    One error serves all of a time's spots: the change at one alone may vanish by chance.
    """
    for trade in trades:
        first, given = probes.offsets[trade], levels[trade]
        own = values[first : probes.offsets[trade + 1]]
        changes = np.zeros(len(own))
        for level in range(max(given - 1, 0), given or most):
            found, shares, least = np.zeros(own.shape), _SMOOTH, 1
            for number in range(claims.offsets[trade], claims.offsets[trade + 1]):
                claim = claims.claims[number]
                sweep(claim, claims.rules, asset, probes, trade, level, found)
                if claim["american"] or claim["knocks_in"]:
                    shares, least = _ROUGH, 2
                elif _is_sharp(claim, claims.rules) or _is_carried(claim, asset):
                    least = 2
            floor, worst = scales[trade] * max(_UNSEEN * 4.0 ** (1 - level), _LEAST), 0.0
            for row in range(len(own)):
                change = 0.0
                for state in range(own.shape[1] if level and not given else 0):
                    move = found[row, state] - own[row, state]
                    change, moves[first + row, state] = max(change, abs(move)), move
                for state in range(own.shape[1]):
                    own[row, state] = found[row, state]
                error = max(shares[0] * change, shares[1] * changes[row], floor)
                errors[first + row], changes[row], worst = error, change, max(worst, error)
            levels[trade] = level + 1
            if level >= least and worst <= tolerance * scales[trade]:
                break


@inner
def _is_sharp(claim: Record, rules: Records) -> bool:
    """The coarsest grid does not resolve the short steps between many dates. Nor does it resolve a
    touch, whose whole scale is lost between the spot and its barrier, or the jump that is left by
    a barrier's first date."""
    start = min(claim["low_start"], claim["high_start"])
    watched, many = start < np.inf, claim["stop"] - claim["first"] > _FEW_RULES
    many |= SAME_TIME < start < np.inf or rules[claim["first"]]["kind"] == KNOCK
    return bool(many or (watched and rules[claim["stop"] - 1]["asset"] == 0))


@inner
def _is_carried(claim: Record, asset: Asset) -> bool:
    """Where the forward moves far beside the vol, the value is steep at a continuous barrier, and
    the two coarsest grids can agree on a wrong gamma."""
    travel = variance = 0.0
    for k in range(1, len(asset.times)):
        early, late = asset.times[k - 1], asset.times[k]
        share = min(max((claim["horizon"] - early) / (late - early), 0.0), 1.0)
        travel += share * abs(asset.log_pure[k] - asset.log_pure[k - 1])
        variance += share * (asset.deviation[k] ** 2 - asset.deviation[k - 1] ** 2)
    watched = min(claim["low_start"], claim["high_start"]) < np.inf
    return bool(watched and travel**2 > _MOST_CARRY**2 * variance)
