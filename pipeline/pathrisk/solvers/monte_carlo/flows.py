"""What a claim pays along paths, node by node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.solvers.claim import Claim, Event, KnockOut, Payoff
from pathrisk.solvers.monte_carlo.dynamics import Dynamics, Paths
from pathrisk.solvers.monte_carlo.timeline import nodes_at


@dataclass(frozen=True)
class Stage:
    """One node, for a claim still alive at the node before. Amounts are discounted to now."""

    survival: Floats | float = 1.0
    paid: Floats | float = 0.0
    """Cash if it survives and the rebate if not, each times its probability."""
    exercise: Floats | None = None


_QUIET = Stage()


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
        self.watched: set[int] = set()
        self.bridged_from = len(times)
        if (barrier := claim.knock_out) and barrier.times is None:
            self.bridged_from = int(np.searchsorted(times, barrier.start - SAME_TIME))
            if barrier.start > SAME_TIME and self.bridged_from <= self.last:
                self.bridged_from = int(nodes_at(times, [barrier.start])[0])
            self.watched = set(range(self.bridged_from, len(times)))
        elif barrier and barrier.times is not None:
            due = [t for t in barrier.times if SAME_TIME < t <= times[-1] + SAME_TIME]
            self.watched = set(nodes_at(times, due).tolist())

    def today(self, starts: Floats) -> tuple[Floats, Floats]:
        """(cash, exercise value) at time 0. The exercise value is -inf where there is no right."""
        cash, exercise = np.zeros(len(starts)), np.full(len(starts), -np.inf)
        if not self.events_today:
            return cash, exercise
        states = self.dynamics.initial(starts)
        paid, right = _amounts(self.events_today, self._seen(states[None], states))
        return cash + paid, exercise if right is None else right

    def knocked_today(self, starts: Floats) -> Floats:
        """1 where the barrier ends the claim at once, and 0 elsewhere."""
        barrier = self.claim.knock_out
        if barrier is None:
            return np.zeros(len(starts))
        watched = [barrier.start] if barrier.times is None else barrier.times
        now = any(t <= SAME_TIME and (barrier.times is None or t >= -SAME_TIME) for t in watched)
        return now * (1 - _inside(barrier, self.dynamics.initial(starts)[0]))

    def stages(self, paths: Paths) -> Iterator[Stage]:
        """Nodes 1 to the last, where any right to exercise has become cash."""
        for node in range(1, self.last + 1):
            if node not in self.events and node not in self.watched:
                yield _QUIET
                continue
            paid: Floats | float = 0.0
            survival: Floats | float = 1.0
            exercise = None
            if node in self.events:
                seen = self._seen(paths.states, paths.states[node])
                paid, exercise = _amounts(self.events[node], seen)
                if exercise is not None and node == self.last:
                    paid, exercise = paid + np.maximum(exercise, 0), None
                paid = paid * paths.discounts[node]
                exercise = None if exercise is None else exercise * paths.discounts[node]
            if node in self.watched and (barrier := self.claim.knock_out):
                survival, rebate = self._barrier(barrier, paths, node)
                paid = survival * paid + rebate if node in self.events else rebate
            yield Stage(survival, paid, exercise)

    def held(self, paths: Paths) -> Floats:
        """Each path's value to a holder who does not exercise before the end."""
        value = np.zeros(paths.states.shape[2:])
        alive: Floats | float = 1.0
        for stage in self.stages(paths):
            if isinstance(stage.paid, np.ndarray):
                value += alive * stage.paid
            if isinstance(stage.survival, np.ndarray):
                alive = alive * stage.survival
        return value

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

    def _barrier(self, barrier: KnockOut, paths: Paths, node: int) -> tuple[Floats, Floats | float]:
        """(chance of surviving the step, expected rebate).

        A Brownian bridge between distances a and b from the level hits it with probability
        exp(-2ab / variance), and then about a share a / (a + |b|) of the way through.
        """
        survival = _inside(barrier, paths.states[node, 0])
        discount = paths.discounts[node]
        if node > self.bridged_from:
            level = self.dynamics.straighten(np.array([barrier.level]))
            before, after = abs(
                self.dynamics.straighten(paths.states[node - 1 : node + 1, 0]) - level
            )
            variance = np.maximum(paths.step_variance(node - 1), 1e-200)
            survival *= _inside(barrier, paths.states[node - 1, 0])
            survival *= 1 - np.exp(np.maximum(-2 * before * after / variance, -40))
            if barrier.rebate:
                share = before / np.maximum(before + after + np.sqrt(variance) / 2, 1e-200)
                discount = share * discount + (1 - share) * paths.discounts[node - 1]
        return survival, barrier.rebate * discount * (1 - survival) if barrier.rebate else 0.0


def evaluate(payoff: Payoff, states: Floats) -> Floats:
    """A payoff on states of shape (d, ...), in the shape that follows d."""
    flat = states.reshape(len(states), -1)
    amounts = np.asarray(payoff(flat[0] if len(flat) == 1 else flat), np.float64)
    if amounts.shape not in ((), flat.shape[1:]) or not np.isfinite(amounts).all():
        raise PricingError("a payoff must return one finite amount for each state; correct it")
    return amounts.reshape(states.shape[1:]) if amounts.ndim else np.full(states.shape[1:], amounts)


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


def _inside(barrier: KnockOut, states: Floats) -> Floats:
    return (states < barrier.level if barrier.up else states > barrier.level).astype(np.float64)
