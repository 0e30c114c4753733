"""What a claim on a process needs from Monte Carlo: its times, and its kinds of error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import Brownian, Cir, Diffusion, Heston, Lognormal, Process
from pathrisk.solvers.claim import Basket, Claim, Digital, ExponentialSum, Payoff, Vanilla
from pathrisk.solvers.monte_carlo.timeline import Layout, Timeline


@dataclass(frozen=True)
class Plan:
    process: Process
    claim: Claim

    def __post_init__(self) -> None:
        claim, times = self.claim, [event.time for event in self.claim.events]
        if not times or times[0] < -SAME_TIME or (np.diff(times) < -SAME_TIME).any():
            raise PricingError("a claim needs at least one event, in order of time from 0 on")
        if claim.american and claim.events[-1].exercise is None:
            raise PricingError("an American claim needs an exercise value at its last event")
        if (
            claim.knock_out
            and isinstance(self.process, Brownian)
            and len(self.process.direction) > 1
        ):
            raise PricingError("a barrier needs a model with one factor; choose another model")
        if average := claim.average:
            if (
                not len(average.times) + len(average.known)
                or min(average.times, default=0) < -SAME_TIME
            ):
                raise PricingError(
                    "an average needs fixings, with those in the past given as known"
                )
            if (
                self.early_exercise
                or claim.american
                or max(average.times, default=0) > times[0] + SAME_TIME
            ):
                raise PricingError(
                    "Monte Carlo pays an average only from its last fixing on, with no early"
                    " exercise; make the trade European, or move its expiry"
                )

    @property
    def horizon(self) -> float:
        return self.claim.events[-1].time

    @cached_property
    def early_exercise(self) -> bool:
        """Whether there is a choice after today and before the end."""
        end = self.horizon - SAME_TIME
        early = any(e.exercise is not None and SAME_TIME < e.time < end for e in self.claim.events)
        return early or (self.claim.american and end > 0)

    @property
    def continuous_barrier(self) -> bool:
        return self.claim.knock_out is not None and self.claim.knock_out.times is None

    @cached_property
    def stepped(self) -> bool:
        """Whether the value depends on the length of the steps."""
        rebate = self.continuous_barrier and self.claim.knock_out and self.claim.knock_out.rebate
        exact = isinstance(self.process, Lognormal | Brownian)
        return bool(self.claim.american or rebate or not exact)

    @cached_property
    def payoffs(self) -> list[Payoff]:
        return [p for e in self.claim.events for p in (e.cash, e.exercise) if p is not None]

    @cached_property
    def may_jump(self) -> bool:
        """Whether a path's value may be discontinuous in its shocks."""
        smooth = all(isinstance(p, Vanilla | Basket | ExponentialSum) for p in self.payoffs)
        return not smooth or (self.claim.knock_out is not None and not self.continuous_barrier)

    def stake(self, start: float) -> float:
        """The size of a payment that no path has shown."""

        def size(payoff: Payoff) -> float:
            match payoff:
                case Vanilla() | Basket():
                    return abs(payoff.sign) * max(abs(payoff.strike), abs(start))
                case Digital():
                    return abs(payoff.cash) + abs(payoff.asset * payoff.strike)
                case ExponentialSum():
                    return float(abs(payoff.amounts).max(initial=0)) / 10
            return max(abs(start), 1.0)

        rebate = abs(self.claim.knock_out.rebate) if self.claim.knock_out else 0.0
        return max([rebate, *map(size, self.payoffs)])

    def timeline(self, like: Layout | None) -> Timeline:
        process, claim = self.process, self.claim
        marks: list[Floats] = [np.array([event.time for event in claim.events], np.float64)]
        if claim.average:
            marks.append(np.asarray(claim.average.times, np.float64))
        if barrier := claim.knock_out:
            watched = [barrier.start] if barrier.times is None else barrier.times
            marks.append(np.asarray(watched, np.float64))
        jumps = [np.empty(0)]
        if isinstance(process, Lognormal):
            jumps += [paid.times for paid in process.dividends]
            # Correlated steps and the barrier's bridge are exact while the coefficients hold still.
            if len(process.spots) > 1 or self.continuous_barrier:
                marks.append(process.knots)
        elif isinstance(process, Heston):
            jumps.append(process.dividends.times)
        elif isinstance(process, Diffusion):
            marks.append(np.array(process.knots, np.float64))
        horizon = max(self.horizon, 2 * SAME_TIME)
        return Timeline.through(
            np.concatenate(marks), np.concatenate(jumps), horizon, self._steps(), like
        )

    def _steps(self) -> int:
        """Level 0 must be fine enough for halving its steps to reveal the bias."""
        process = self.process
        if isinstance(process, Heston | Cir):
            speed = process.kappa if isinstance(process, Heston) else process.a
            return min(max(8, math.ceil(max(speed, 1.0) * self.horizon)), 256)
        exact = isinstance(process, Lognormal | Brownian)
        return 1 if exact and not self.early_exercise else 8
