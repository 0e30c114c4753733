"""Value any claim on any process by Monte Carlo, adding paths and steps until within tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import Process
from pathrisk.settings import MonteCarlo
from pathrisk.solvers.claim import Claim, Estimate
from pathrisk.solvers.monte_carlo.dynamics import dynamics_of
from pathrisk.solvers.monte_carlo.flows import Flows
from pathrisk.solvers.monte_carlo.plan import Plan
from pathrisk.solvers.monte_carlo.sampler import Sampler
from pathrisk.solvers.monte_carlo.stencil import neighbours, slopes
from pathrisk.solvers.monte_carlo.timeline import Layout
from pathrisk.solvers.monte_carlo.verdict import Verdict

_FEWEST_PATHS = 256
_MOST_STEPS = 2048
"""Steps are not halved beyond this many."""
_GREEK_PATHS = 2**17
"""Neighbouring starts follow this many paths at most."""


@dataclass(frozen=True)
class _Effort:
    paths: int
    level: int
    layout: Layout

    def packed(self) -> int:
        steps = self.layout.spans << 16 | self.layout.steps
        return ((steps << 10 | self.layout.pace) << 4 | self.level) << 6 | self.paths.bit_length()

    @classmethod
    def unpacked(cls, code: int) -> "_Effort":
        layout = Layout(code >> 36, code >> 20 & 0xFFFF, code >> 10 & 0x3FF)
        return cls(1 << (code & 63) - 1, code >> 6 & 15, layout)


def solve(
    process: Process,
    claim: Claim,
    tolerance: float,
    *,
    seed: int,
    options: MonteCarlo,
    states: Floats | None = None,
    effort: int = 0,
) -> Estimate:
    """The claim's value at the process's start, with delta and gamma, or at each of `states`.

    `tolerance` is absolute. `error` covers noise, the bias of time steps and that of the exercise
    rule; it exceeds the tolerance where `options.max_paths` or a bias does not allow better.
    Given an earlier `effort`, the same paths and steps are used whatever the error comes to.
    """
    plan = Plan(process, claim)
    repeat = _Effort.unpacked(int(effort)) if effort > 0 else None
    search = _Search(plan, tolerance, int(seed) % 2**64, options, repeat, states)
    flows, starts = search.today, search.starts
    holding = error = np.zeros(len(starts))
    delta = gamma = 0.0
    knocked = flows.knocked_today(starts)
    if plan.horizon > SAME_TIME and not knocked.all():
        holding, error, (delta, gamma), effort = search.run()
    cash, exercise = flows.today(starts)
    best = np.maximum(holding, exercise)
    error = np.maximum(error - (best - holding), 0)
    value = cash + best
    if claim.knock_out:
        value, error = np.where(knocked, claim.knock_out.rebate, value), error * ~knocked
    if not (np.isfinite(value).all() and np.isfinite(error).all()):
        raise PricingError("the simulated values overflow; check the model's parameters")
    if states is not None:
        return Estimate(value, error, effort=effort)
    if knocked[0]:
        return Estimate(value, error, 0.0, 0.0, effort)
    if flows.events_today:
        exercised = exercise[0] > holding[0]
        points = starts[0] + 1e-4 * (abs(starts[0]) or 1.0) * np.array([0.0, -1, 1])
        cash, exercise = flows.today(points)
        slope, bend = slopes(points, cash + exercise if exercised else cash)
        delta, gamma = (slope, bend) if exercised else (delta + slope, gamma + bend)
    return Estimate(value, error, delta, gamma, effort)


class _Search:
    """Halves the steps while their bias is plain to see, and otherwise adds paths."""

    def __init__(
        self,
        plan: Plan,
        tolerance: float,
        seed: int,
        options: MonteCarlo,
        repeat: _Effort | None,
        states: Floats | None,
    ) -> None:
        self.plan, self.tolerance, self.seed, self.repeat = plan, tolerance, seed, repeat
        self.chain = options.sampler == "metropolis"
        self.most_paths = 1 << options.max_paths.bit_length() - 1
        self.timeline = plan.timeline(repeat.layout if repeat else None)
        self.today = Flows(plan.claim, dynamics_of(plan.process, self.timeline.times(0)))
        dynamics = self.today.dynamics
        self.greeks = states is None
        self.starts = np.array([dynamics.start] if states is None else states, np.float64)
        low, high = dynamics.bounds
        if not ((self.starts >= low) & (self.starts <= high)).all():
            raise PricingError(f"the model's state must lie from {low:g} to {high:g}; correct it")

    def run(self) -> tuple[Floats, Floats, tuple[float, float], int]:
        """(value, error, (delta, gamma), effort) of holding the claim beyond today."""
        level = int(self.plan.stepped or self.plan.early_exercise)
        level = self.repeat.level if self.repeat else level
        while (result := self._at(level)) is None:
            level += 1
        return result

    def _at(self, level: int) -> tuple[Floats, Floats, tuple[float, float], int] | None:
        """The result at one level, or None if it needs the next."""
        plan, count = self.plan, len(self.starts)
        sampler = Sampler(
            self.today, plan, self.timeline, level, self.starts, self.seed, self.chain
        )
        smooth = sampler.shortcuts[0] is not None
        points = neighbours(plan, sampler.dynamics, smooth) if self.greeks else self.starts
        paths = self.repeat.paths if self.repeat else self._first_paths(sampler, smooth)
        sums = wide = sampler.sums(points, 0, min(paths, _GREEK_PATHS) if self.greeks else paths)
        while True:
            if sums.paths < paths:
                if self.greeks and wide.paths < _GREEK_PATHS:
                    sums = wide = wide + sampler.sums(points, wide.paths, min(paths, _GREEK_PATHS))
                if sums.paths < paths:
                    sums = sums.first(count) + sampler.sums(self.starts, sums.paths, paths)
            verdict = Verdict.of(sampler, sums)
            error = (verdict.noise + verdict.bias)[:count]
            if self.repeat or (error <= self.tolerance).all():
                break
            worst = error.argmax()
            noise, bias = float(verdict.noise[worst]), float(verdict.clear_bias[worst])
            if self._worth_refining(sampler, level, paths, noise, bias):
                return None
            # Noise well below a bias that will stay is not worth removing.
            shortfall = noise / max(self.tolerance - bias, bias / 4, 1e-300)
            if paths >= self.most_paths or (shortfall <= 1 and bias > 0.8 * self.tolerance):
                break
            paths *= 8 if shortfall > 8 else 4 if shortfall > 3 else 2
            paths = min(paths, self.most_paths)
        greeks = (np.nan, np.nan)
        if self.greeks:
            greeks = slopes(points, (verdict if sums is wide else Verdict.of(sampler, wide)).value)
        effort = self.repeat or _Effort(paths, level, self.timeline.layout)
        return verdict.value[:count], error, greeks, effort.packed()

    def _first_paths(self, sampler: Sampler, smooth: bool) -> int:
        """A value may need few paths, but its Greeks need enough on both sides of each kink."""
        paths = _FEWEST_PATHS
        if self.greeks and (not smooth or self.plan.stepped):
            paths = 2**14 if self.plan.may_jump and not self.plan.early_exercise else 2**12
        return min(max(paths, sampler.source.least), self.most_paths)

    def _worth_refining(
        self, sampler: Sampler, level: int, paths: int, noise: float, bias: float
    ) -> bool:
        """Whether the next level, at twice the cost a path, would finish sooner or better."""

        def needed(bias: float) -> float:
            room = self.tolerance - bias
            return paths * max((noise / room) ** 2, 1) if room > 0 else math.inf

        if self.plan.stepped and len(sampler.dynamics.lengths) > _MOST_STEPS / 2:
            return False
        if self.plan.early_exercise:
            # Each level's rule costs eight times the last, so the fourth must stand a chance.
            if level > 3 or (level == 3 and bias > 1.6 * self.tolerance):
                return False
        elif bias <= noise * math.sqrt(paths / self.most_paths) / 4:
            return False
        gain = 2 if self.plan.early_exercise else 1
        return (
            bias >= self.tolerance
            or needed(bias) > 2 * needed(bias / 2) / gain + 12 * sampler.training_paths
        )
