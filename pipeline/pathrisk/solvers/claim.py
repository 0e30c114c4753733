"""The claim: a product reduced to event times and functions of the state.

This is the paper's product of g(i) with its max test, one claim at a time. Any general solver
values it on any process. Times are years from now.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.errors import PricingError
from pathrisk.solvers.discretisation import Discretisation

Payoff: TypeAlias = Callable[[Floats], Floats]
"""Amounts, shape (n,), of states: shape (n,) in one dimension and (d, n) in several.

The classes below are payoffs whose form a solver may exploit. Any other function will do.
"""


@dataclass(frozen=True)
class Vanilla:
    """sign (x - strike), not floored: as an exercise value, the holder's choice floors it."""

    sign: float
    strike: float

    def __call__(self, states: Floats) -> Floats:
        return self.sign * (states - self.strike)


@dataclass(frozen=True)
class Digital:
    """cash + asset x where sign (x - strike) > 0, and nothing elsewhere."""

    sign: float
    strike: float
    cash: float
    asset: float

    def __call__(self, states: Floats) -> Floats:
        return np.where(self.pays_at(states), self.cash + self.asset * states, 0)

    def pays_at(self, states: Floats) -> Bools:
        return self.sign * (states - self.strike) > 0


@dataclass(frozen=True)
class Basket:
    """sign (max, min or sum of the weighted spots - strike), not floored."""

    sign: float
    strike: float
    combine: Literal["max", "min", "sum"]
    weights: Floats

    def __call__(self, states: Floats) -> Floats:
        weighted = self.weights[:, None] * states
        combined: Floats = getattr(weighted, self.combine)(axis=0)
        return self.sign * (combined - self.strike)


@dataclass(frozen=True)
class ExponentialSum:
    """Σ amounts[k] exp(exponents[k] · x): a portfolio of zero bonds in an affine model."""

    amounts: Floats
    exponents: Floats
    """Shape (terms, d)."""

    def __call__(self, states: Floats) -> Floats:
        return self.amounts @ np.exp(self.exponents @ np.atleast_2d(states))


@dataclass(frozen=True)
class Trigger:
    """Ends the claim at an event, paying `payoff`, where the state is at or beyond `level`.

    With `observed`, that function of the states is compared instead: the worst of several, say.
    """

    level: float
    up: bool
    payoff: Payoff
    observed: Payoff | None = None

    def reached_by(self, values: Floats) -> Bools:
        return values >= self.level if self.up else values <= self.level


@dataclass(frozen=True)
class Event:
    """At `time` the holder is paid `cash`. Then the first of the `triggers` that is reached ends
    the claim. If none is, the holder may end it for `exercise`."""

    time: float
    cash: Payoff | None = None
    exercise: Payoff | None = None
    triggers: tuple[Trigger, ...] = ()
    memory: bool = False
    """`cash` is a `Digital` of a fixed amount. If it is missed, it is paid with the next such cash
    that is not."""

    @property
    def remembered(self) -> Digital | None:
        """The coupon, if it has memory."""
        return self.cash if self.memory and isinstance(self.cash, Digital) else None

    @property
    def payoffs(self) -> list[Payoff]:
        own = [payoff for payoff in (self.cash, self.exercise) if payoff is not None]
        return own + [trigger.payoff for trigger in self.triggers] if self.triggers else own


@dataclass(frozen=True)
class KnockOut:
    """Ends the claim, paying `rebate` at once, when the state is at or beyond `level`.

    It is monitored at `times`, ahead of any event then, or else continuously from `start`.
    """

    level: float
    up: bool
    rebate: float = 0.0
    times: Sequence[float] | None = None
    start: float = 0.0

    @property
    def continuous(self) -> bool:
        return self.times is None

    @property
    def dates(self) -> Sequence[float]:
        """When it is monitored, or when continuous monitoring begins."""
        return [max(self.start, 0.0)] if self.times is None else self.times

    def continuous_at(self, time: float) -> bool:
        return self.times is None and time > self.start - SAME_TIME

    def reached_by(self, states: Floats) -> Bools:
        return states >= self.level if self.up else states <= self.level


@dataclass(frozen=True)
class Average:
    """Makes payoffs functions of the mean of the fixings `known` and those at `times`."""

    times: Sequence[float]
    known: Sequence[float] = ()
    geometric: bool = False


@dataclass(frozen=True)
class Claim:
    """Events in order of time, from 0 on. After the last one the claim is worth nothing."""

    events: Sequence[Event]
    american: bool = False
    """The last event's exercise is open at any time until then."""
    knock_outs: tuple[KnockOut, ...] = ()
    """At most one on each side."""
    average: Average | None = None
    knocks_in: bool = False
    """Its barriers bring it to life instead of ending it: events count only from the first hit."""
    worst_of: Floats | None = None
    """Payoffs, triggers and barriers all see the least of the spots times these weights."""

    def __post_init__(self) -> None:
        if self.has_memory and (self.knocks_in or any(e.exercise for e in self.events)):
            raise PricingError("a claim with memory can neither knock in nor be exercised")
        if len(self.knock_outs) < 2:
            return
        lower, *others = sorted(self.knock_outs, key=lambda barrier: barrier.up)
        if len(others) > 1 or lower.up == others[0].up:
            raise PricingError("a claim takes at most one knock-out on each side")
        if not lower.level < others[0].level:
            raise PricingError(
                f"the lower barrier {lower.level:g} is not below the upper one, "
                f"{others[0].level:g}; correct them"
            )

    @property
    def payoffs(self) -> list[Payoff]:
        return [payoff for event in self.events for payoff in event.payoffs]

    @property
    def triggers(self) -> list[Trigger]:
        return [trigger for event in self.events for trigger in event.triggers]

    @property
    def delivered(self) -> "Claim":
        """What a knock-in becomes at the hit."""
        return replace(self, knock_outs=(), knocks_in=False)

    @property
    def has_memory(self) -> bool:
        return any(event.remembered for event in self.events)

    @property
    def has_states(self) -> bool:
        """Its value also depends on what has happened: a coupon missed, or a barrier hit. A solver
        that holds one value for each spot must refuse it."""
        return self.knocks_in or self.has_memory

    @property
    def ends_by_state(self) -> bool:
        return bool(self.knock_outs) or any(event.triggers for event in self.events)


def claim_from(claim: Claim, time: float, fixing: float = np.nan) -> Claim:
    """What is left of a claim at a later time. Fixings on the way are taken as `fixing`."""

    def ahead(times: "Floats | list[float]") -> list[float]:
        return [t - time if t - time > SAME_TIME else 0.0 for t in times if t >= time - SAME_TIME]

    if not time:
        return claim
    events: list[Event] = [replace(e, time=t) for e in claim.events for t in ahead([e.time])]
    barriers, average = [], claim.average
    for barrier in claim.knock_outs:
        monitored = None if barrier.times is None else ahead(list(barrier.times))
        if monitored != []:
            barriers.append(replace(barrier, times=monitored, start=max(barrier.start - time, 0.0)))
    if average:
        times = ahead(list(average.times))
        known = [*average.known, *[fixing] * (len(average.times) - len(times))]
        average = replace(average, times=times, known=known)
    return replace(claim, events=events, knock_outs=tuple(barriers), average=average)


@dataclass(frozen=True)
class Estimate:
    """What a general solver returns, with one entry for each starting state asked for.

    `error` bounds the error of `value` 99 times in 100. `delta` and `gamma` are by the process's
    state, at its own start. Monte Carlo bounds their errors in the same way; solvers whose Greeks
    are as good as their values leave those bounds at 0.
    """

    value: Floats
    error: Floats
    delta: float = np.nan
    gamma: float = np.nan
    discretisation: Discretisation | None = None
    delta_error: float = 0.0
    gamma_error: float = 0.0
