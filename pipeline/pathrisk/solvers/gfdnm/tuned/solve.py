"""Refine the sweep until its error estimate meets the tolerance, for a batch of claims."""

import math
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.compiling import borrowed, helper, inner, kernel
from pathrisk.solvers.gfdnm.tuned.american import (
    ORDERS,
    steps_with_exercise,
    unseen_premium,
    with_exercise_dates,
)
from pathrisk.solvers.gfdnm.tuned.claims import ClaimArrays, Claims, Events, Solution
from pathrisk.solvers.gfdnm.tuned.sweep import sweep

_REFINEMENT = 1.39
"""Each level has this many times the nodes, and about a hundredth of the error."""
_CUT_ERROR, _CUT_ORDER = 3e-3, 13.0
"""With R nodes to a deviation, cuts leave an error below this, over R to this power, of scale."""
_MARGIN, _FINEST_KNOWN, _FEWEST_KNOWN = 10.0, 1e-6, 4
"""That error, times the margin, stands in for a second sweep: down to this tolerance, and from
this many events."""
_FINEST_GRID, _FINEST_DATES = 8, 9
_CARRIED, _UNSETTLED = 0.1, 2.5e-6
"""A region of exercise may open or close at any time, which falls unevenly among the dates, so two
levels can agree by chance. An American keeps this share of the last level's error, and the first
such error is raised by this share of scale. Both were set on 3,000 random puts with dividends."""
_OVERSHOOT = 0.5826
"""-ζ(1/2)/√(2π): step deviations between a discrete boundary and the continuous one."""


class _Targets(NamedTuple):
    """Each claim is wanted to `tolerance` times its scale."""

    scales: Floats
    tolerance: float


class _Results(NamedTuple):
    """The arrays of a `Solution` that kernels fill: those of one claim, or of all."""

    values: Floats
    errors: Floats
    regions: Floats


def solve(
    claims: Claims, american: Bools, scales: Floats, tolerance: float, levels: Ints
) -> Solution:
    """Value claims to `tolerance` times their `scales`, or at their `levels` where those are not 0.

    An American claim's events all allow exercise, and its first probe is at time 0. A claim for
    which no grid is feasible is NaN.
    """
    solution = Solution(
        values=np.full(claims.states.shape, np.nan),
        errors=np.zeros(claims.states.shape),
        levels=levels.copy(),
        regions=np.full((len(claims.events), 2), np.nan),
    )
    _solve_all(
        claims.event_spans.offsets,
        claims.probe_spans.offsets,
        claims.arrays,
        american,
        _Targets(scales, tolerance),
        solution.levels,
        _Results(solution.values, solution.errors, solution.regions),
    )
    return solution


@kernel
def _solve_all(
    event_offsets: Ints,
    probe_offsets: Ints,
    claims: ClaimArrays,
    american: Bools,
    targets: _Targets,
    levels: Ints,
    results: _Results,
) -> None:
    """Refine each claim's `sweep` in turn, and leave in `levels` where it stopped."""
    events, probes, states, amounts, exponents = borrowed(claims)
    values, errors, regions = borrowed(results)
    for index in range(len(levels)):
        own = slice(event_offsets[index], event_offsets[index + 1])
        asked = slice(probe_offsets[index], probe_offsets[index + 1])
        levels[index] = _refine(
            ClaimArrays(events[own], probes[asked], states[asked], amounts, exponents),
            american[index],
            targets.scales[index],
            targets.tolerance,
            levels[index],
            _Results(values[asked], errors[asked], regions[own]),
        )


@helper
def _refine(
    claim: ClaimArrays,
    american: bool,
    scale: float,
    tolerance: float,
    fixed_level: int,
    results: _Results,
) -> int:
    """Sweep level after level, up to any `fixed_level`. Return the last, which is at least 1."""
    events, probes, states, amounts, exponents = claim
    values, errors, regions = results
    # A surface has probes at every time: it gains nothing from short first steps, and near the
    # boundary only the first order of extrapolation holds.
    graded = len(probes) == 1
    open_steps = steps_with_exercise(probes[0], events) if american else 0
    american = open_steps > 0
    # A step left whole, or a barrier, meets a kink at full strength.
    rough = american and (open_steps < len(events) or events[-1].barrier > 0)
    depth = (len(ORDERS) if graded else 1) if american else 0
    typical = _CUT_ERROR * _strength(events)
    nearest = math.sqrt(2 * math.log(3 / min(tolerance, 1e-6)))
    # With only kinks to cut, and later steps to smooth their errors, one sweep is enough.
    known = graded and not american and typical < _CUT_ERROR and tolerance >= _FINEST_KNOWN
    known = known and len(events) >= _FEWEST_KNOWN
    if known and fixed_level <= 1:
        density = max((2 * _MARGIN * typical / tolerance) ** (1 / _CUT_ORDER), 1.6)
        domain = nearest + 0.6
        if sweep(claim, density, domain, values, regions):
            cuts = scale * _cut_bound(typical, density)
            tails = len(events) * math.exp(-0.5 * domain * domain) / 2
            if fixed_level or _bound(values, cuts, tails, errors) <= tolerance * scale:
                return 1
    tableau = np.zeros((depth + 1, states.shape[0], states.shape[1]))
    fresh, level = np.empty(states.shape), max(fixed_level - depth, 1 if known else 0)
    first, coarsest = level, min(max((typical / tolerance) ** (1 / _CUT_ORDER), 1.5), 2.5)
    carried = 0.0
    while True:
        dates, ends = events, regions
        density, domain = coarsest * _REFINEMENT**level, min(nearest + 0.6 * level, 8.5)
        if american:
            dates = with_exercise_dates(probes[0], events, graded, level)
            ends = np.empty((len(dates), 2))
            density, domain = _american_grid(rough, tolerance)
        refined = ClaimArrays(dates, probes, states, amounts, exponents)
        if not sweep(refined, density, domain, fresh, ends):
            if level - first <= depth + 1 and not fixed_level:
                values[:] = np.nan
            return max(level - 1, 1)
        if american:
            _continuous_regions(events, dates, ends, regions)
        # Two levels can agree by chance, so the estimate has a floor: the bound on cuts.
        floor = scale * (1e-9 + 0.02 * tolerance if american else _cut_bound(typical, density))
        floor += carried + (unseen_premium(dates) if american else 0.0)
        worst = _extrapolate(tableau, fresh, level - first, floor, probes, values, errors)
        if depth > 1 and level >= first + depth:
            carried = _CARRIED * (worst + (level == first + depth) * _UNSETTLED * scale)
        if fixed_level:
            errors[:] = 0.0
        finest = level >= (_FINEST_DATES if american else _FINEST_GRID)
        if level == fixed_level > 0 or (
            not fixed_level and level > first + depth and (worst <= tolerance * scale or finest)
        ):
            return level
        level += 1


@inner
def _cut_bound(typical: float, density: float) -> float:
    """Rounding, plus margin × typical / density^order, as a share of scale."""
    return 2e-13 + _MARGIN * typical * math.pow(density, -_CUT_ORDER)


@inner
def _bound(values: Floats, fixed: float, share: float, errors: Floats) -> float:
    """Set today's errors to fixed + share × |value|, and return the worst."""
    worst = 0.0
    for k in range(values.shape[1]):
        errors[0, k] = fixed + share * abs(values[0, k])
        worst = max(worst, errors[0, k])
    return worst


@inner
def _strength(events: Events) -> float:
    """How large kinks are, as a share of scale: the value's deviation, or 1 if it has jumps."""
    strength = 0.0
    for index in range(len(events)):
        event = events[index]
        jumps = (
            event.checked
            or event.dividend > 0
            or (event.side != 0 and event.cash + event.asset * event.trigger != 0)
        )
        strength = max(strength, 1.0 if jumps else event.growth * math.sqrt(event.variance))
    return min(strength, 1.0)


@inner
def _american_grid(rough: bool, tolerance: float) -> tuple[float, float]:
    """Errors of the grid must stay well below those of the dates, which they would hide."""
    density = 1.6 if tolerance >= 1e-5 else 1.9 if tolerance >= 1e-6 else 3.0
    return density * (1.5 if rough else 1.0), 6.0 if tolerance >= 1e-5 else 7.0


@inner
def _extrapolate(
    tableau: Floats,
    fresh: Floats,
    done: int,
    floor: float,
    probes: Events,
    values: Floats,
    errors: Floats,
) -> float:
    """Add a level to Richardson's tableau, and return the worst error.

    The error is how far the best value moved. Extrapolation leaves a small logarithmic term that
    can hide in that move, so a share of the last correction and of the raw move is added. The
    shares were set to cover 1,500 random puts solved by `boundary`.
    """
    depth, worst = len(tableau) - 1, 0.0
    for probe in range(fresh.shape[0]):
        for k in range(fresh.shape[1]):
            best, correction = fresh[probe, k], 0.0
            raw_move = best - tableau[0, probe, k]
            for column in range(depth):
                move, tableau[column, probe, k] = best - tableau[column, probe, k], best
                correction = move / (2.0 ** ORDERS[column] - 1) if done > column else 0.0
                best += correction
            move, tableau[depth, probe, k] = best - tableau[depth, probe, k], best
            error = abs(move) + floor
            if depth:
                error += 0.5 * abs(move) + 0.003 * abs(raw_move)
            if depth > 1:
                error += 0.3 * abs(correction)
            values[probe, k], errors[probe, k] = best, error
            worst = max(worst, error / probes[probe].discount)
    return worst


@inner
def _continuous_regions(events: Events, dates: Events, ends: Floats, regions: Floats) -> None:
    """The events' exercise regions: those of the dates, narrowed by 0.5826 √(step's variance)."""
    index = 0
    for date in range(len(dates)):
        if dates[date].time == events[index].time:
            step = dates[min(date + 1, len(dates) - 1)].variance - dates[date].variance
            inward = 0.0 if events[index].cum_dividend else _OVERSHOOT * math.sqrt(step)
            regions[index, 0], regions[index, 1] = ends[date, 0] + inward, ends[date, 1] - inward
            index += 1
