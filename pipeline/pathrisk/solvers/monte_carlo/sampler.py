"""Draws paths at one level of refinement, and sums their values by replicate."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.models.processes import Cev, Diffusion
from pathrisk.solvers import fan_out
from pathrisk.solvers.monte_carlo.conditioning import conditioned
from pathrisk.solvers.monte_carlo.dynamics import LognormalPaths
from pathrisk.solvers.monte_carlo.exercise import Policy
from pathrisk.solvers.monte_carlo.flows import Outcomes
from pathrisk.solvers.monte_carlo.knock_in import KnockInPolicy
from pathrisk.solvers.monte_carlo.metropolis import Metropolis
from pathrisk.solvers.monte_carlo.plan import SimulationPlan
from pathrisk.solvers.monte_carlo.shocks import BridgedSobol, Source, merged, widening
from pathrisk.solvers.monte_carlo.sobol import REPLICATES
from pathrisk.solvers.monte_carlo.stencil import Stencil, steered, stencil_of
from pathrisk.solvers.monte_carlo.thresholds import Thresholds

_BLOCK = 2**19
"""States held at once: few enough for the cache, and enough to hide Python's overhead."""
_CALL = 2**12
"""States that are worth one call of a Python function."""
_PART = 2**26
"""States in one part of a split job, which is about a second of work."""
_LEADING = 6
"""Dimensions that are widened once a main factor has been integrated out."""
_PILOT = 256
"""Paths that give a rough value."""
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
    """For each start, the furthest that one weighted path stands out."""
    hits: Ints
    """For each start, the paths that stand out at all."""
    paths: int

    def __add__(self, other: "Sums") -> "Sums":
        """Starts that `other` lacks, which come last, are dropped."""
        kept = slice(len(other.hits))
        return Sums(
            [a[kept] + b for a, b in zip(self.values, other.values, strict=True)],
            [a + b for a, b in zip(self.controls, other.controls, strict=True)],
            self.gaps[kept] + other.gaps,
            np.maximum(self.largest[kept], other.largest),
            self.hits[kept] + other.hits,
            self.paths + other.paths,
        )


def levels_of(plan: SimulationPlan, level: int) -> list[int]:
    """How often the steps are halved: on the fine paths, and then on any coarse ones."""
    # Exact steps are split only for the hedge's sake, which many dates already serve.
    spare = max(plan.timeline.layout.steps.bit_length() - 4, 0)
    return [level, level - 1] if plan.stepped else [max(level - spare, 0)]


def block_states(plan: SimulationPlan, width: int) -> int:
    states = _BLOCK * (4 if plan.early_exercise else 1)
    if isinstance(plan.process, Diffusion | Cev):
        # Each step calls Python, so even long paths need wide blocks.
        return max(states, min(_CALL * width, 8 * _BLOCK))
    return states


def training_paths(level: int, factors: int, width: int) -> int:
    return 1 << max(_wanted_for_training(level, factors, width), 256).bit_length() - 1


def _wanted_for_training(level: int, factors: int, width: int) -> int:
    return min((256 << 2 * level) * min(factors, 2), _TRAINING // width)


class Sampler:
    """Where steps matter, each path is also valued on every other node, to measure their bias."""

    def __init__(
        self, plan: SimulationPlan, level: int, starts: Floats, seed: int, metropolis: bool
    ) -> None:
        self.plan = plan
        self.flows = [plan.flows(k) for k in levels_of(plan, level)]
        self.dynamics = dynamics = self.flows[0].dynamics
        self.shortcuts = [None if metropolis else conditioned(flows) for flows in self.flows]
        self.smooth = self.shortcuts[0] is not None
        factors = self.shortcuts[0].factors if self.shortcuts[0] else dynamics.factors
        self.width = len(dynamics.times) * factors
        self._meeting: float | None = None
        self._typical = 0.0
        self.training_paths, self.can_learn_more = 0, False
        self.policies = self._learn(starts, level, seed) if plan.early_exercise else []

        lognormal = isinstance(dynamics, LognormalPaths)
        deviation = math.sqrt(dynamics.activity()[-1] / factors) if lognormal else 0.0
        widened = factors
        if plan.claim.triggers and (self.smooth or plan.claim.worst_of is not None):
            # A note's payments are bounded, so weights would only add noise.
            widened = 0
        elif self.smooth:
            # What a sum leaves is quadratic in the leading dimensions, and so has a long tail.
            widened = min(max(_LEADING, factors), self.width - factors) if lognormal else 0
        elif metropolis or (self.policies and deviation <= 2):
            # Weights would undo a hedge, so early exercise has them only where it must.
            widened = 0
        scale = widening(widened, 0.0 if self.smooth else deviation) if widened else 1.0
        self.reaches_tails = widened == 1 and plan.depends_on_end_alone
        self.source: Source = BridgedSobol(dynamics.clock, factors, seed, scale, widened)
        if metropolis:
            self.source = Metropolis(dynamics, seed)

    def around_start(self) -> Stencil:
        """Prepares for the sums that give delta and gamma, and says where to take them."""
        stencil = stencil_of(self.plan, self.dynamics, self.smooth)
        if stencil.meeting:
            dynamics = self.dynamics
            shocks, _ = BridgedSobol(dynamics.clock, dynamics.factors, 0, stream=1).draw(0, _PILOT)
            self._typical = float(self._outcomes(0, shocks, stencil.points[:1]).values.mean())
            self._meeting = stencil.meeting
        return stencil

    def sums(self, starts: Floats, first: int, last: int) -> Sums:
        """Over paths `first` up to `last`. How they are split depends on sizes alone."""
        part = self._fitting(_PART, len(starts))
        parts = [(starts, at, min(at + part, last)) for at in range(first, last, part)]
        mapper = fan_out.mapper.get() if len(parts) > 2 else map
        done: list[Sums] = list(mapper(self._part, parts))
        return reduce(Sums.__add__, done)

    def _fitting(self, states: int, starts: int) -> int:
        paths = max(states // (self.width * starts), self.source.least)
        return 1 << paths.bit_length() - 1

    def _part(self, part: tuple[Floats, int, int]) -> Sums:
        starts, first, last = part
        # Thresholds take the starts in turn, on one set of paths.
        held = 1 if isinstance(self.shortcuts[0], Thresholds) else len(starts)
        block = min(self._fitting(block_states(self.plan, self.width), held), 2**13)
        blocks = (
            self._block(starts, at, min(block, last - at)) for at in range(first, last, block)
        )
        return reduce(Sums.__add__, blocks)

    def _block(self, starts: Floats, first: int, paths: int) -> Sums:
        def summed(values: Floats) -> Floats:
            return np.asarray(np.einsum("spr,pr->sr", values.reshape(-1, *table.shape), table))

        shocks, weights = self.source.draw(first, paths)
        table = weights.reshape(-1, REPLICATES)
        levels = [self._outcomes(k, z, starts) for k, z in enumerate(self._by_level(shocks))]
        fine = levels[0]
        # Most paths of a rare event pay nothing, or else all the same.
        plain, centred = abs(fine.values), abs(fine.values - fine.values[:, :1])
        hits = np.count_nonzero(plain if fine.paying is None else fine.paying, axis=1)
        return Sums(
            [summed(level.values) for level in levels],
            [summed(np.array([1 - 1 / weights, *level.controls])) for level in levels],
            np.zeros((len(starts), REPLICATES)) if fine.gaps is None else summed(fine.gaps),
            np.minimum((plain * weights).max(axis=1), (centred * weights).max(axis=1)),
            np.minimum(hits, np.count_nonzero(centred, axis=1)),
            paths,
        )

    def _outcomes(self, level: int, shocks: Floats, starts: Floats) -> Outcomes:
        if shortcut := self.shortcuts[level]:
            return shortcut.outcomes(shocks, starts)
        flows = self.flows[level]
        if self._meeting and len(starts) > 1:
            paths, ratios = steered(flows.dynamics, shocks, starts, self._meeting)
            # The ratios have mean 1, so any constant may be kept clear of their noise.
            values = flows.held(paths)
            return Outcomes(values + (values - self._typical) * (ratios - 1), paths.controls)
        paths = flows.dynamics.paths(shocks, starts[:, None])
        if self.policies:
            return self.policies[level].outcomes(paths, shocks)
        return Outcomes(flows.held(paths), paths.controls)

    def _by_level(self, shocks: Floats) -> list[Floats]:
        return [shocks, merged(shocks, self.dynamics.clock)] if self.plan.stepped else [shocks]

    def _learn(self, starts: Floats, level: int, seed: int) -> list[Policy | KnockInPolicy]:
        """Training paths start all around the starts, so that the rule holds from any of them."""
        dynamics = self.dynamics
        wanted = _wanted_for_training(level, dynamics.factors, self.width)
        self.can_learn_more = 4 * wanted * (self.width - dynamics.factors) <= _TRAINING
        self.training_paths = paths = training_paths(level, dynamics.factors, self.width)
        shocks, _ = BridgedSobol(dynamics.clock, dynamics.factors, seed, stream=1).draw(0, paths)
        generator = np.random.default_rng([seed, 2])
        spread = 0.3 * dynamics.deviation(self.plan.horizon) * generator.standard_normal(paths)
        centres = generator.choice(starts, paths)
        low, high = dynamics.bounds
        around = np.clip(centres + spread, (centres + 3 * low) / 4, (centres + 3 * high) / 4)
        levels = zip(self.flows, self._by_level(shocks), strict=True)
        kind = KnockInPolicy if self.plan.claim.knocks_in else Policy
        return [kind(flows, moves, around) for flows, moves in levels]
