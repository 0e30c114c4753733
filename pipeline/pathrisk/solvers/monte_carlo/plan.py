"""What a claim on a process needs from Monte Carlo: its times, and its kinds of error."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import (
    Brownian,
    Cev,
    Cir,
    Diffusion,
    Heston,
    LocalVol,
    Lognormal,
    Process,
)
from pathrisk.solvers.claim import Basket, Claim, Digital, ExponentialSum, Payoff, Vanilla
from pathrisk.solvers.monte_carlo.bessel import CevPaths, CirPaths
from pathrisk.solvers.monte_carlo.diffusion import FEWEST_STEPS, DiffusionPaths, time_profile
from pathrisk.solvers.monte_carlo.dynamics import (
    BrownianPaths,
    Dynamics,
    HestonPaths,
    LognormalPaths,
)
from pathrisk.solvers.monte_carlo.flows import PathFlows
from pathrisk.solvers.monte_carlo.local_vol import LocalVolPaths
from pathrisk.solvers.monte_carlo.timeline import Layout, Timeline

_DYNAMICS: dict[type, type[Dynamics[Any]]] = {
    Lognormal: LognormalPaths,
    LocalVol: LocalVolPaths,
    Brownian: BrownianPaths,
    Heston: HestonPaths,
    Cir: CirPaths,
    Cev: CevPaths,
}


class SimulationPlan:
    def __init__(self, process: Process, claim: Claim, like: Layout | None) -> None:
        _check(process, claim)
        self.process, self.claim, self.horizon = process, claim, claim.events[-1].time
        self.payoffs = claim.payoffs
        self.early_exercise = _has_early_exercise(claim) or claim.knocks_in
        """Whether paths follow a learnt rule, as a knock-in's do even with one date left."""
        barriers, bessel = claim.knock_outs, isinstance(process, Cev | Cir)
        self.continuous_barrier = any(barrier.continuous for barrier in barriers)
        joint = self.continuous_barrier and claim.worst_of is not None
        self.exact = (isinstance(process, Lognormal | Brownian) and not joint) or (
            bessel and not self.continuous_barrier
        )
        """Whether steps of any length, and crossings within them, have the right distribution."""
        rebate = any(barrier.continuous and barrier.rebate for barrier in barriers)
        self.stepped = claim.american or rebate or not self.exact
        """Whether the value depends on the length of the steps."""
        self._dynamics: Callable[[Floats], Dynamics[Any]]
        self._knots = np.empty(0)
        if isinstance(process, Diffusion):
            profile = time_profile(process, max(self.horizon, 2 * SAME_TIME))
            self._dynamics = partial(DiffusionPaths, process, profile=profile)
            self._knots = profile.edges
        else:
            self._dynamics = partial(_DYNAMICS[type(process)], process)
        self.timeline = self._timeline(like)
        self._flows: dict[int, PathFlows] = {}
        self.base = self.flows(0)
        kinked = all(isinstance(p, Vanilla | Basket | ExponentialSum) for p in self.payoffs)
        discrete = bool(claim.triggers) or not all(barrier.continuous for barrier in barriers)
        self.may_jump = self.base.dynamics.jumpy or discrete or not kinked
        """Whether a path's value may be discontinuous in its shocks."""

    def flows(self, level: int) -> PathFlows:
        if level not in self._flows:
            dynamics = self._dynamics(self.timeline.times(level))
            self._flows[level] = PathFlows(self.claim, dynamics)
        return self._flows[level]

    @property
    def depends_on_end_alone(self) -> bool:
        """Whether any payment that paths have missed lies in a tail of their end point."""
        claim = self.claim
        plain = len(claim.events) == 1 and not claim.ends_by_state and not claim.average
        known = all(isinstance(p, Vanilla | Digital | ExponentialSum) for p in self.payoffs)
        return plain and known and not self.stepped

    @property
    def stake(self) -> float:
        """The size of a payment that no path has shown."""
        start = abs(self.base.dynamics.start)

        def size(payoff: Payoff) -> float:
            match payoff:
                case Vanilla() | Basket():
                    return abs(payoff.sign) * max(abs(payoff.strike), start)
                case Digital():
                    level = abs(payoff.strike) if math.isfinite(payoff.strike) else 0.0
                    return abs(payoff.cash) + abs(payoff.asset) * max(level, start)
                case ExponentialSum():
                    # Bonds that have only just come into the money have moved far less than this.
                    return float(abs(payoff.amounts).max(initial=0)) / 10
            return max(start, 1.0)

        rebates = [abs(barrier.rebate) for barrier in self.claim.knock_outs]
        return max([0.0, *rebates, *map(size, self.payoffs)])

    def _timeline(self, like: Layout | None) -> Timeline:
        process, claim = self.process, self.claim
        marks = [self._knots, np.array([event.time for event in claim.events], np.float64)]
        if claim.average:
            marks.append(np.asarray(claim.average.times, np.float64))
        marks += [np.asarray(barrier.dates, np.float64) for barrier in claim.knock_outs]
        jumps, knots = [np.empty(0)], np.empty(0)
        if isinstance(process, Lognormal):
            jumps += [paid.times for paid in process.dividends]
            # Correlated steps and the barrier's bridge are exact while the coefficients hold still.
            if len(process.spots) > 1 or self.continuous_barrier:
                knots = process.knots
        elif isinstance(process, LocalVol):
            jumps += [paid.times for paid in process.dividends]
            # A quoted expiry on the last date may have been a day before it yesterday.
            last = any(
                (abs(own.ends - self.horizon) <= SAME_TIME).any() for own in process.surfaces
            )
            knots = np.append(process.knots, [self.horizon] * last)
        elif isinstance(process, Heston):
            jumps.append(process.dividends.times)
            if self.continuous_barrier or claim.american:
                knots = process.knots
        # Level 0 must be fine enough for halving its steps to reveal the bias.
        steps = 1 if self.exact and not self.early_exercise else FEWEST_STEPS
        if isinstance(process, Heston):
            steps = min(max(steps, math.ceil(max(process.kappa, 1.0) * self.horizon)), 256)
        horizon = max(self.horizon, 2 * SAME_TIME)
        dates, drops = np.concatenate(marks), np.concatenate(jumps)
        return Timeline.through(dates, drops, horizon, steps, like, knots)


def _has_early_exercise(claim: Claim) -> bool:
    """Whether there is a choice after today and before the end."""
    end = claim.events[-1].time - SAME_TIME
    rights = (event.time for event in claim.events if event.exercise is not None)
    return any(SAME_TIME < time < end for time in rights) or (claim.american and end > 0)


def _check(process: Process, claim: Claim) -> None:
    times = [event.time for event in claim.events]
    if not times or not all(b >= a - SAME_TIME for a, b in zip([0, *times], times, strict=False)):
        raise PricingError("a claim needs at least one event, in order of time from 0 on")
    if claim.american and claim.events[-1].exercise is None:
        raise PricingError("an American claim needs an exercise value at its last event")
    by_level = claim.knock_outs or any(trigger.observed is None for trigger in claim.triggers)
    if by_level and isinstance(process, Brownian) and len(process.direction) > 1:
        raise PricingError("a barrier needs a model with one factor; choose another model")
    if (average := claim.average) is None:
        return
    if not len(average.times) + len(average.known) or min(average.times, default=0) < -SAME_TIME:
        raise PricingError("an average needs fixings, with those in the past given as known")
    if _has_early_exercise(claim) or max(average.times, default=0) > times[0] + SAME_TIME:
        raise PricingError(
            "Monte Carlo pays an average only from its last fixing on, with no early exercise;"
            " make the trade European, or move its expiry"
        )
