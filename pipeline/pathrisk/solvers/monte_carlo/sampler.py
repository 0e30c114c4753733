"""Draws paths at one level of refinement, and sums their values by replicate."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.solvers import fan_out
from pathrisk.solvers.claim import Digital, ExponentialSum, Vanilla
from pathrisk.solvers.monte_carlo.conditioning import conditioned
from pathrisk.solvers.monte_carlo.dynamics import LognormalPaths, dynamics_of
from pathrisk.solvers.monte_carlo.exercise import Policy
from pathrisk.solvers.monte_carlo.flows import Flows
from pathrisk.solvers.monte_carlo.metropolis import Metropolis
from pathrisk.solvers.monte_carlo.plan import Plan
from pathrisk.solvers.monte_carlo.shocks import BridgedSobol, Source, merged, widening
from pathrisk.solvers.monte_carlo.sobol import REPLICATES
from pathrisk.solvers.monte_carlo.timeline import Timeline

_BLOCK = 2**19
"""States held at once: few enough for the cache, and enough to hide Python's overhead."""
_PART = 2**28
"""States in one part of a split job, which is a few seconds of work."""
_TRAINING = 2**23
"""The most states that an exercise rule is learnt on. They are all held at once."""


@dataclass(frozen=True)
class Sums:
    """Weighted sums over paths. The last axis of the first three is the replicate."""

    values: list[Floats]
    """On the fine steps, and then on the coarse ones if there are any: (starts, REPLICATES)."""
    controls: list[Floats]
    gaps: Floats
    largest: Floats
    """For each start, the largest weighted value of any path."""
    hits: Floats
    """For each start, the paths whose value differs from its first path's or from zero."""
    paths: int

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            [a + b for a, b in zip(self.values, other.values, strict=True)],
            [a + b for a, b in zip(self.controls, other.controls, strict=True)],
            self.gaps + other.gaps,
            np.maximum(self.largest, other.largest),
            self.hits + other.hits,
            self.paths + other.paths,
        )

    def first(self, starts: int) -> "Sums":
        kept = slice(starts)
        values = [level[kept] for level in self.values]
        return Sums(
            values, self.controls, self.gaps[kept], self.largest[kept], self.hits[kept], self.paths
        )


class Sampler:
    """Where steps matter, each path is also valued on every other node, to measure their bias."""

    def __init__(
        self,
        base: Flows,
        plan: Plan,
        timeline: Timeline,
        level: int,
        starts: Floats,
        seed: int,
        chain: bool,
    ) -> None:
        """`base` is the claim on the steps of level 0."""
        self.plan = plan
        # Exact steps are split only for the hedge's sake, which many dates already serve.
        spare = max(timeline.layout.steps.bit_length() - 4, 0)
        levels = [level, level - 1] if plan.stepped else [max(level - spare, 0)]
        self.flows = [
            Flows(plan.claim, dynamics_of(plan.process, timeline.times(k))) if k else base
            for k in levels
        ]
        self.dynamics = dynamics = self.flows[0].dynamics
        self.shortcuts = [None if chain else conditioned(flows) for flows in self.flows]
        factors = self.shortcuts[0].factors if self.shortcuts[0] else dynamics.factors
        self.width = len(dynamics.times) * factors
        self.policies: list[Policy] = []
        self.training_paths = 0
        if plan.early_exercise:
            self._learn(starts, level, seed)
        scale = 1.0
        if isinstance(dynamics, LognormalPaths) and not self.shortcuts[0]:
            deviation = math.sqrt(dynamics.variances[-1].max())
            scale = widening(factors, deviation) if deviation > 2 or not self.policies else 1.0
        elif not self.shortcuts[0] and not self.policies:
            scale = widening(factors, 0.0)
        self.widened = factors == 1 and scale > 1 and not chain
        self.source: Source = (
            Metropolis(dynamics, seed)
            if chain
            else BridgedSobol(dynamics.clock, factors, seed, scale)
        )

    def sums(self, starts: Floats, first: int, last: int) -> Sums:
        """Over paths `first` up to `last`. How they are split depends on sizes alone."""
        part = self._fitting(_PART, len(starts))
        parts = [(starts, at, min(at + part, last)) for at in range(first, last, part)]
        if len(parts) <= 2:
            return reduce(Sums.__add__, map(self._part, parts))
        return reduce(Sums.__add__, fan_out.mapper.get()(self._part, parts))

    def tail_weight(self, paths: int) -> float:
        """About the weight of a path that is rarer than all of `paths` so far."""
        plain = not self.plan.claim.knock_out and not self.plan.claim.average
        known = all(isinstance(p, Vanilla | Digital | ExponentialSum) for p in self.plan.payoffs)
        return 1 / paths if self.widened and plain and known else 1.0

    def _fitting(self, states: int, starts: int) -> int:
        paths = max(states // (self.width * starts), self.source.least)
        return 1 << paths.bit_length() - 1

    def _part(self, part: tuple[Floats, int, int]) -> Sums:
        starts, first, last = part
        block = min(self._fitting(_BLOCK * (4 if self.policies else 1), len(starts)), 2**15)
        blocks = (
            self._block(starts, at, min(block, last - at)) for at in range(first, last, block)
        )
        return reduce(Sums.__add__, blocks)

    def _block(self, starts: Floats, first: int, paths: int) -> Sums:
        def summed(values: Floats) -> Floats:
            weighted = (values * weights).reshape(len(values), paths // REPLICATES, REPLICATES)
            return np.asarray(weighted.sum(axis=1))

        shocks, weights = self.source.draw(first, paths)
        results = [self._values(k, z, starts) for k, z in enumerate(self._by_level(shocks))]
        fine, _, gaps = results[0]
        return Sums(
            [summed(values) for values, _, _ in results],
            [summed(np.array([1 - 1 / weights, *controls])) for _, controls, _ in results],
            np.zeros((len(starts), REPLICATES)) if gaps is None else summed(gaps),
            abs(fine * weights).max(axis=1),
            np.minimum((fine != 0).sum(axis=1), (fine != fine[:, :1]).sum(axis=1)),
            paths,
        )

    def _values(
        self, level: int, shocks: Floats, starts: Floats
    ) -> tuple[Floats, list[Floats], Floats | None]:
        """(values, control variates, gaps up to the upper bound)."""
        if shortcut := self.shortcuts[level]:
            return *shortcut.values(shocks, starts), None
        flows = self.flows[level]
        paths = flows.dynamics.paths(shocks, starts[:, None])
        if not self.policies:
            return flows.held(paths), list(paths.controls), None
        lower, gaps = self.policies[level].bounds(paths, shocks)
        return lower, [], gaps

    def _by_level(self, shocks: Floats) -> list[Floats]:
        if len(self.flows) == 1:
            return [shocks]
        return [shocks, merged(shocks, self.dynamics.clock, np.arange(0, len(shocks) + 1, 2))]

    def _learn(self, starts: Floats, level: int, seed: int) -> None:
        """Training paths start all around the starts, so that the rule holds from any of them."""
        dynamics = self.dynamics
        wanted = 256 * 4**level * min(dynamics.factors, 2)
        self.training_paths = paths = (
            1 << max(min(wanted, _TRAINING // self.width), 256).bit_length() - 1
        )
        shocks, _ = BridgedSobol(dynamics.clock, dynamics.factors, seed, stream=1).draw(0, paths)
        generator = np.random.default_rng([seed, 2])
        spread = 0.4 * dynamics.deviation(self.plan.horizon) * generator.standard_normal(paths)
        centres = generator.choice(starts, paths)
        low, high = dynamics.bounds
        around = np.clip(centres + spread, (centres + 3 * low) / 4, (centres + 3 * high) / 4)
        for flows, moves in zip(self.flows, self._by_level(shocks), strict=True):
            self.policies.append(Policy(flows, moves, around))
