"""What a claim pays along paths, node by node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, as_run
from pathrisk.errors import PricingError
from pathrisk.solvers.claim import (
    Basket,
    Claim,
    Digital,
    Event,
    ExponentialSum,
    Payoff,
    Trigger,
    Vanilla,
)
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.monte_carlo.barriers import PathBarriers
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


class Today(NamedTuple):
    """What happens at time 0, for each start."""

    cash: Floats
    exercise: Floats
    """It is -inf where there is no right."""
    ended: Bools
    """A barrier or a trigger ends the claim, so that `cash` is all of its value."""


class _Due(NamedTuple):
    """The events of one time, taken together."""

    paid: Floats | float
    exercise: Floats | None
    """The best exercise value, net of any cash that it gives up."""
    lasting: Bools | None
    """Where no trigger is reached."""


class PathFlows:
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
            if not claim.knocks_in:
                self.events_today.append(Event(0.0, exercise=right))
            for node in range(1, self.last):
                self.events.setdefault(node, []).append(Event(times[node], exercise=right))
            for due in self.events.values():
                if any(event.triggers for event in due):
                    # The right is open until just ahead of a trigger.
                    due.insert(0, Event(due[0].time, exercise=right))
        self.barriers = PathBarriers(claim, dynamics)

    def watched(self, states: Floats) -> Floats:
        """States of shape (d, ...), or the worst of them if that is what the claim sees."""
        weights = self.claim.worst_of
        if weights is None:
            return states
        if len(weights) != len(states):
            raise PricingError(f"the model takes one asset, not {len(weights)}; choose another")
        return np.asarray((weights * states.T).T.min(axis=0, keepdims=True))

    def today(self, starts: Floats) -> Today:
        cash, exercise = np.zeros(len(starts)), np.full(len(starts), -np.inf)
        ended = np.zeros(len(starts), bool)
        if not (self.events_today or self.barriers.today):
            return Today(cash, exercise, ended)
        states = self.watched(self.dynamics.initial(starts))
        if self.events_today:
            due = _amounts(self.events_today, states, self._seen(states[None], states))
            cash = cash + due.paid
            exercise = exercise if due.exercise is None else due.exercise
            ended = ended if due.lasting is None else ~due.lasting
        for barrier in self.barriers.today:
            knocked = barrier.reached_by(states[0])
            cash, ended = np.where(knocked, barrier.rebate, cash), ended | knocked
        return Today(cash, exercise, ended)

    def stages(self, paths: Paths) -> Iterator[Stage]:
        """Nodes 1 to the last."""
        survivals, rebates = self.barriers.along(paths)
        for node in range(1, self.last + 1):
            paid, exercise, lasting = self._due(paths, node)
            survival = 1.0 if survivals is None else survivals[node].astype(np.float64)
            paid = survival * paid + (0.0 if rebates is None else rebates[node])
            yield Stage(
                survival if lasting is None else np.where(lasting, survival, 0.0), paid, exercise
            )

    def held(self, paths: Paths) -> Floats:
        """Each path's value to a holder who does not exercise before the end."""
        survivals, rebates = self.barriers.along(paths)
        value, done = np.zeros(paths.states.shape[2:]), 0
        alive: Floats | float = 1.0
        owed: Floats | float = 0.0
        for node in sorted(self.events) if rebates is None else range(1, self.last + 1):
            if rebates is not None:
                value += alive * rebates[node]
            if survivals is not None:
                passed = survivals[done + 1 : node + 1]
                through: Any = passed.all(0) if passed.dtype == bool else passed.prod(0)
                alive = alive * through
            if node in self.events:
                paid, _, lasting = self._due(paths, node)
                for coupon in filter(None, (event.remembered for event in self.events[node])):
                    earned = coupon.pays_at(self.watched(paths.states[node])[0])
                    paid = paid + np.where(earned, owed, 0.0) * paths.discounts[node]
                    owed = np.where(earned, 0.0, owed + coupon.cash)
                value += alive * paid
                alive = alive if lasting is None else np.where(lasting, alive, 0.0)
            done = node
        return value

    def _due(self, paths: Paths, node: int) -> _Due:
        """Discounted to today. At the end a right to exercise becomes cash."""
        if node not in self.events:
            return _Due(0.0, None, None)
        states, discount = self.watched(paths.states[node]), paths.discounts[node]
        seen = self._seen(paths.states, states)
        paid, exercise, lasting = _amounts(self.events[node], states, seen)
        if exercise is None:
            return _Due(paid * discount, None, lasting)
        if node == self.last:
            return _Due((paid + np.maximum(exercise, 0)) * discount, None, lasting)
        return _Due(paid * discount, exercise * discount, lasting)

    def _seen(self, history: Floats, states: Floats) -> Floats:
        """The argument of payoffs: the states, or the mean of the fixings."""
        average = self.claim.average
        if average is None:
            return states
        nodes = np.maximum(nodes_at(self.dynamics.times[: len(history)], average.times), 0)
        fixings = history[as_run(nodes)]
        count = len(fixings) + len(average.known)
        if not average.geometric:
            return np.asarray((fixings.sum(axis=0) + sum(average.known)) / count)
        with np.errstate(divide="ignore"):
            logs = np.log(fixings).sum(axis=0) + np.log(average.known).sum()
        return np.asarray(np.exp(logs / count))


def evaluate(payoff: Payoff, states: Floats) -> Floats:
    """A payoff on states of shape (d, ...), in the shape that follows d."""
    flat = states.reshape(len(states), -1)
    flat = flat[0] if len(flat) == 1 else flat
    known = isinstance(payoff, Vanilla | Digital | Basket | ExponentialSum)
    amounts = payoff(flat) if known else finite("payoff", payoff, flat)
    if amounts.size != states[0].size:
        raise PricingError(f"this payoff does not take a model with {len(states)} variables")
    return amounts.reshape(states.shape[1:])


def observe(trigger: Trigger, states: Floats) -> Floats:
    """What the trigger compares with its level."""
    return states[0] if trigger.observed is None else evaluate(trigger.observed, states)


def _amounts(events: Sequence[Event], states: Floats, seen: Floats) -> _Due:
    """Events at one time, in their order. Triggers look at `states`, and payoffs at `seen`."""
    paid: Floats | float = 0.0
    best = None
    endings = []
    for event in events:
        if event.cash is not None:
            cash = evaluate(event.cash, seen)
            paid, best = paid + cash, None if best is None else best - cash
        for trigger in event.triggers:
            amount = evaluate(trigger.payoff, seen)
            # A holder who sees the trigger coming takes any earlier exercise that is better.
            amount = amount if best is None else np.maximum(amount, best)
            endings.append((trigger.reached_by(observe(trigger, states)), paid + amount))
        if event.exercise is not None:
            value = evaluate(event.exercise, seen)
            best = value if best is None else np.maximum(best, value)
    if not endings:
        return _Due(paid, best, None)
    lasting = np.ones(states.shape[1:], bool)
    for fired, total in reversed(endings):
        paid, lasting = np.where(fired, total, paid), lasting & ~fired
    return _Due(paid, None if best is None else best * lasting, lasting)
