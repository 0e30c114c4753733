"""The neighbouring starts that give delta and gamma, on common random numbers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.models.processes import Heston, LocalVol, Lognormal
from pathrisk.solvers.monte_carlo.dynamics import Dynamics, Paths
from pathrisk.solvers.monte_carlo.plan import SimulationPlan

_SOON = 1 / 4
"""Of the deviation at the horizon. Paths that must meet sooner than this have noisy weights."""
_NEAR = 2.5
"""Deviations within which a level is crossed often enough for its jumps to be noisier still."""
_MOST_CORRELATION = 0.92
"""Beyond this the spot has too little noise of its own to be steered by."""


@dataclass(frozen=True)
class Stencil:
    points: Floats
    """The start, then points near it, none across a continuous barrier or a bound."""
    scale: float
    """A distance in the state over which delta may change altogether."""
    meeting: float | None = None
    """The time at which paths from all the points are made to meet, if they are."""

    @property
    def gap(self) -> float:
        return float(abs(self.points[1] - self.points[0]))

    @property
    def central(self) -> bool:
        return bool(abs(self.points.mean() - self.points[0]) < 1e-3 * self.gap)

    def weights(self, count: int | None = None) -> Floats:
        return derivative_weights(self.points[:count])


def derivative_weights(points: Floats) -> Floats:
    """Two rows, for the derivatives at the first point of the polynomial through all of them."""
    gap = points[1] - points[0]
    inverse = np.linalg.inv(np.vander((points - points[0]) / gap, increasing=True))
    return np.asarray(inverse[1:3] * [[1 / gap], [2 / gap**2]])


def stencil_of(plan: SimulationPlan, dynamics: Dynamics[Any], smooth: bool) -> Stencil:
    """Rougher path values need wider gaps to average out, and five points to offset the bias."""
    start, (low, high), claim = dynamics.start, dynamics.bounds, plan.claim
    soonest = min((e.time for e in claim.events if e.time > SAME_TIME), default=0.0)
    scale = dynamics.deviation(math.sqrt(soonest * plan.horizon))
    wide = not smooth and not plan.early_exercise
    share = 0.3 if plan.may_jump else 0.12 if claim.american else 0.2
    if smooth:
        # A note's paths are smooth only up to kinks, where the worst asset changes.
        share = 0.1 if claim.triggers else 0.03
    gap = share * scale
    unit = plan.base.watched(dynamics.initial(np.ones(1)))[0, 0] or 1.0
    for barrier in claim.knock_outs:
        level = barrier.level / unit
        if barrier.continuous_at(0.0):
            low, high = (low, min(high, level)) if level > start else (max(low, level), high)
            # The value breaks at the barrier, or a dividend above it, just ahead of an ex-date.
            for time, drop in _first_drops(plan):
                away = min(abs(level - start), abs(level + drop / unit - start))
                gap = min(gap, max(away / 4, dynamics.deviation(time) / 3))
        else:
            first = min((time for time in barrier.dates if time > SAME_TIME), default=plan.horizon)
            gap = min(gap, max(abs(level - start) / 3, dynamics.deviation(first) / 2))
    if claim.triggers:
        gap = min(gap, dynamics.deviation(soonest) / 2)
    scale = dynamics.deviation(soonest) if smooth else gap / share
    meeting = _meeting(plan, dynamics, unit) if wide else None
    if meeting:
        scale = dynamics.deviation(meeting)
        # Only a barrier's bridges are then left to be averaged over.
        bridged = plan.continuous_barrier and (plan.timeline.layout.steps > 1)
        gap = scale * (0.25 if bridged else 0.05)
    else:
        sharpness = dynamics.sharpness(soonest)
        scale, gap = scale / sharpness, gap / (sharpness if wide else 1)
    scale = max(scale, 1e-4 * abs(start), 1e-6)
    gap = min(max(gap, 1e-5 * abs(start), 1e-7), (high - low) / 8)
    offsets = gap * np.array([0.0, -1, 1, -2, 2] if wide else [0.0, -1, 1])
    if not low < start - offsets[-1] or not start + offsets[-1] < high:
        edge, inward = (low, gap) if start - low < high - start else (high, -gap)
        offsets = inward * 0.4 * np.arange(5)
        if wide and edge not in dynamics.bounds:
            # The value on a barrier is known, and saves reaching to the start from one side alone.
            offsets = np.array([0, inward, edge - start, 2 * inward, 3 * inward])
    return Stencil(start + offsets, scale, meeting)


def _first_drops(plan: SimulationPlan) -> list[tuple[float, float]]:
    """The time and amount of each asset's next cash dividend."""
    process = plan.process
    if not isinstance(process, Heston | Lognormal | LocalVol):
        return []
    paid = [process.dividends] if isinstance(process, Heston) else process.dividends
    return [(float(own.times[0]), float(own.amounts[0])) for own in paid if len(own.times)]


def _meeting(plan: SimulationPlan, dynamics: Dynamics[Any], unit: float) -> float | None:
    """The first time at which a path's value may have a kink or a jump, if meeting then pays."""
    process, claim = plan.process, plan.claim
    if isinstance(process, Lognormal) and len(process.spots) == 1:
        [paid] = process.dividends
    elif isinstance(process, Heston) and abs(process.rho) <= _MOST_CORRELATION:
        paid = process.dividends
    else:
        return None
    if claim.average or not (claim.ends_by_state or plan.may_jump) or not dynamics.start > 0:
        return None
    dates = [time for barrier in claim.knock_outs for time in barrier.dates]
    dates += [event.time for event in claim.events]
    first = min([time for time in dates if time > SAME_TIME] + paid.times.tolist())
    deviation = dynamics.deviation(first)
    levels = [b.level for b in claim.knock_outs if not b.continuous_at(0.0)]
    levels += [trigger.level for trigger in claim.triggers]
    near = any(abs(level / unit - dynamics.start) < _NEAR * deviation for level in levels)
    lasting = deviation >= _SOON * dynamics.deviation(plan.horizon)
    return first if deviation > 1e-4 * dynamics.start and (near or lasting) else None


def steered(
    dynamics: Dynamics[Any], shocks: Floats, starts: Floats, meeting: float
) -> tuple[Paths, Floats]:
    """Paths from each start that join those from the first by `meeting`, and their likelihoods.

    With b = log(start / first start), and the spot's own noise M of variance A by then, a path's
    logarithm lies b (1 - A(t) / A) above the first's, and has the weight exp(b M / A - b² / 2A).
    Kinks and jumps from then on are the same for every start, so they add no noise to a Greek.
    """
    node = int(dynamics.times.searchsorted(meeting - SAME_TIME))
    paths = dynamics.paths(shocks, starts[:1, None])
    variances, normals = dynamics.own_noise(paths, shocks)
    noise = (np.sqrt(variances[:node]) * normals[:node]).sum(axis=0)
    left = np.cumsum(variances[:node][::-1], axis=0)[::-1] + 1e-300
    shifts = np.log(starts / starts[0])[:, None]
    states = np.repeat(paths.states, len(starts), axis=2)
    states[:node, 0] *= np.exp(shifts * (left / left[0])[:, None])
    return replace(paths, states=states), np.exp(shifts * (noise - shifts / 2) / left[0])
