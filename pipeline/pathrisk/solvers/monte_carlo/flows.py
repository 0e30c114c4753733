"""What a claim pays along paths, node by node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.errors import PricingError
from pathrisk.solvers.claim import (
    Basket,
    Claim,
    Digital,
    Event,
    ExponentialSum,
    KnockOut,
    Payoff,
    Vanilla,
)
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.monte_carlo.dynamics import Dynamics, Paths
from pathrisk.solvers.monte_carlo.timeline import nodes_at


@dataclass(frozen=True)
class Stage:
    """One node, for a claim still alive at the node before. Amounts are discounted to now."""

    survival: Floats | float
    paid: Floats | float
    """Cash if it survives and the rebate if not, each times its probability."""
    exercise: Floats | None


@dataclass(frozen=True)
class Outcomes:
    """What each path is worth. Arrays have shape (starts, paths)."""

    values: Floats
    controls: Sequence[Floats] = ()
    """Control variates: one number a path, of mean zero and the same for every start."""
    gaps: Floats | None = None
    """With early exercise, how far the upper bound lies above the value."""
    paying: Bools | None = None
    """Which paths pay anything, where a hedge hides that."""


class Flows:
    """A claim on the nodes of some dynamics. What happens at time 0 is kept apart, in `today`."""

    def __init__(self, claim: Claim, dynamics: Dynamics[Any]) -> None:
        self.claim, self.dynamics = claim, dynamics
        times = dynamics.times
        self.last = len(times) - 1
        self.events: dict[int, list[Event]] = {}
        self.events_today = [event for event in claim.events if event.time <= SAME_TIME]
        later = claim.events[len(self.events_today) :]
        for node, event in zip(nodes_at(times, [e.time for e in later]), later, strict=True):
            self.events.setdefault(int(node), []).append(event)
        if claim.american and (right := claim.events[-1].exercise):
            self.events_today.append(Event(0.0, exercise=right))
            for node in range(1, self.last):
                self.events.setdefault(node, []).append(Event(times[node], exercise=right))
        self.watched = np.zeros(len(times), bool)
        self.bridged_from = self.last
        if barrier := claim.knock_out:
            due = [barrier.start] if barrier.times is None else barrier.times
            nodes = nodes_at(times, [t for t in due if SAME_TIME < t <= times[-1] + SAME_TIME])
            self.watched[nodes] = True
            if barrier.times is None and barrier.start <= times[-1]:
                self.bridged_from = int(nodes.max(initial=0))
                self.watched[self.bridged_from :] = True

    def today(self, starts: Floats) -> tuple[Floats, Floats]:
        """(cash, exercise value) at time 0. The exercise value is -inf where there is no right."""
        cash, exercise = np.zeros(len(starts)), np.full(len(starts), -np.inf)
        if not self.events_today:
            return cash, exercise
        states = self.dynamics.initial(starts)
        paid, right = _amounts(self.events_today, self._seen(states[None], states))
        return cash + paid, exercise if right is None else right

    def knocked_today(self, starts: Floats) -> Bools:
        barrier = self.claim.knock_out
        if barrier is None:
            return np.zeros(len(starts), bool)
        due = [max(barrier.start, 0)] if barrier.times is None else barrier.times
        now = any(abs(time) <= SAME_TIME for time in due)
        return ~_inside(barrier, self.dynamics.initial(starts)[0]) & now

    def stages(self, paths: Paths) -> Iterator[Stage]:
        """Nodes 1 to the last."""
        survivals, rebates = self._barrier(paths)
        for node in range(1, self.last + 1):
            paid, exercise = self._due(paths, node)
            survival = 1.0 if survivals is None else survivals[node].astype(np.float64)
            rebate = 0.0 if rebates is None else rebates[node]
            yield Stage(survival, survival * paid + rebate, exercise)

    def held(self, paths: Paths) -> Floats:
        """Each path's value to a holder who does not exercise before the end."""
        survivals, rebates = self._barrier(paths)
        value, done = np.zeros(paths.states.shape[2:]), 0
        alive: Floats | float = 1.0
        for node in sorted(self.events) if rebates is None else range(1, self.last + 1):
            if rebates is not None:
                value += alive * rebates[node]
            if survivals is not None:
                passed = survivals[done + 1 : node + 1]
                through: Any = passed.all(0) if passed.dtype == bool else passed.prod(0)
                alive = alive * through
            if node in self.events:
                value += alive * self._due(paths, node)[0]
            done = node
        return value

    def _due(self, paths: Paths, node: int) -> tuple[Floats | float, Floats | None]:
        """(cash, exercise value), discounted. At the end a right to exercise becomes cash."""
        if node not in self.events:
            return 0.0, None
        paid, exercise = _amounts(self.events[node], self._seen(paths.states, paths.states[node]))
        discount = paths.discounts[node]
        if exercise is None:
            return paid * discount, None
        if node == self.last:
            return (paid + np.maximum(exercise, 0)) * discount, None
        return paid * discount, exercise * discount

    def _seen(self, history: Floats, states: Floats) -> Floats:
        """The argument of payoffs: the states, or the mean of the fixings."""
        average = self.claim.average
        if average is None:
            return states
        fixings = history[
            np.maximum(nodes_at(self.dynamics.times[: len(history)], average.times), 0)
        ]
        count = len(fixings) + len(average.known)
        if not average.geometric:
            return np.asarray((fixings.sum(axis=0) + sum(average.known)) / count)
        with np.errstate(divide="ignore"):
            logs = np.log(fixings).sum(axis=0) + np.log(average.known).sum()
        return np.asarray(np.exp(logs / count))

    def _barrier(self, paths: Paths) -> tuple[NDArray[Any] | None, Floats | None]:
        """At each node, the chance of surviving the step to it and the expected rebate.

        A Brownian bridge of variance v, between distances a √v and b √v from the level, hits it
        with probability exp(-2ab). On average it does so a share a Φ(-a - b) / φ(a + b) of the way.
        """
        barrier, first = self.claim.knock_out, self.bridged_from
        if barrier is None:
            return None, None
        survivals: NDArray[Any] = (
            _inside(barrier, paths.states[:, 0]) | ~self.watched[:, None, None]
        )
        discounts = paths.discounts
        if first < self.last:
            level = self.dynamics.straighten(np.array([barrier.level]))
            distances = abs(self.dynamics.straighten(paths.states[first:, 0]) - level)
            variances = np.maximum(paths.step_variances[first:], 1e-100)
            missed = 1 - np.exp(np.maximum(distances[:-1] * distances[1:] * (-2 / variances), -40))
            missed *= survivals[first:-1] & survivals[first + 1 :]
            survivals = np.concatenate([survivals[: first + 1], missed])
            if barrier.rebate:
                from scipy.special import erfcx

                scaled = distances[:-1] / np.sqrt(2 * variances)
                tail = erfcx(scaled + distances[1:] / np.sqrt(2 * variances))
                early = (1 - np.sqrt(np.pi) * scaled * tail) * -np.diff(discounts[first:], axis=0)
                discounts = np.broadcast_to(discounts, survivals.shape).copy()
                discounts[first + 1 :] += early
        return survivals, barrier.rebate * discounts * (1 - survivals) if barrier.rebate else None


def evaluate(payoff: Payoff, states: Floats) -> Floats:
    """A payoff on states of shape (d, ...), in the shape that follows d."""
    flat = states.reshape(len(states), -1)
    flat = flat[0] if len(flat) == 1 else flat
    known = isinstance(payoff, Vanilla | Digital | Basket | ExponentialSum)
    amounts = payoff(flat) if known else finite("payoff", payoff, flat)
    if amounts.size != states[0].size:
        raise PricingError(f"this payoff does not take a model with {len(states)} variables")
    return amounts.reshape(states.shape[1:])


def _amounts(events: Sequence[Event], states: Floats) -> tuple[Floats | float, Floats | None]:
    """Events at one time as (all their cash, the best exercise value net of cash given up)."""
    paid: Floats | float = 0.0
    best = None
    for event in events:
        if event.cash is not None:
            cash = evaluate(event.cash, states)
            paid, best = paid + cash, None if best is None else best - cash
        if event.exercise is not None:
            value = evaluate(event.exercise, states)
            best = value if best is None else np.maximum(best, value)
    return paid, best


def _inside(barrier: KnockOut, states: Floats) -> Bools:
    return states < barrier.level if barrier.up else states > barrier.level
