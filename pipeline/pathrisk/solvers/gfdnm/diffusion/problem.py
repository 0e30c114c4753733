"""All that is learnt about a process and a claim before the first sweep."""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.models.processes import Dividends
from pathrisk.solvers.claim import (
    Claim,
    Digital,
    Event,
    ExponentialSum,
    KnockOut,
    Payoff,
    Trigger,
    Vanilla,
)
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.gfdnm.diffusion.domain import Domain, DomainPeriods, survey_with_dividends
from pathrisk.solvers.gfdnm.diffusion.equation import Equation, distinct
from pathrisk.solvers.gfdnm.diffusion.kinks import find_crossings, find_kinks
from pathrisk.solvers.gfdnm.diffusion.mesh import MeshNeeds
from pathrisk.solvers.time_profile import TimeProfile, profile_of

TODAY = np.zeros(1)
_MOST_ANCHORS, _MOST_DROPS = 100, 8


@dataclass
class Stop:
    """A time at which the sweep pauses, and what happens then."""

    time: float
    events: list[Event] = field(default_factory=list)
    barriers: list[KnockOut] = field(default_factory=list)
    """Those that are looked at."""
    dividend: float = 0.0
    """The state drops by this, ahead of all else."""
    steady: bool = True
    """The coefficients are constant since the stop before."""
    clock: float = 0.0
    """The share of the variance so far, where that does not simply follow the time."""
    reading: float = 0.0
    """When steady coefficients are read. It is the same for all stops between two knots."""
    asked: bool = False
    """The value is wanted here, as it is just after the events."""

    @property
    def may_lower(self) -> bool:
        """Whether what happens can take the value below that of exercise."""
        ends_or_pays = any(e.triggers or e.cash is not None for e in self.events)
        return bool(self.barriers or self.dividend) or ends_or_pays


@dataclass(frozen=True)
class GridProblem:
    equation: Equation
    claim: Claim
    stops: list[Stop]
    """From today to the last event."""
    domain: Domain
    needs: MeshNeeds
    kinks: dict[int, Floats]
    """Of each payoff, and where each trigger sets in, by its `id`."""
    rough: bool
    """The value is not smooth between events, so refinement gains slowly and unevenly."""


def stops_of(
    claim: Claim, knots: Floats, dividends: Dividends | None = None, asked: Floats = TODAY
) -> list[Stop]:
    end, dividends = claim.events[-1].time, dividends or Dividends()
    monitored = [
        (time, barrier)
        for barrier in claim.knock_outs
        for time in barrier.dates
        if -SAME_TIME < time < end + SAME_TIME
    ]
    dates = [event.time for event in claim.events] + [time for time, _ in monitored]
    inside = knots[(knots > 0) & (knots < end)]
    times = distinct(np.concatenate([TODAY, asked, dates, inside, dividends.times]).clip(0))
    edges = distinct(np.concatenate([[0.0, times[-1]], inside]))
    pieces = edges[1:-1].searchsorted(np.append(0, times[1:] + times[:-1]) / 2)
    readings = (edges[pieces] + edges[np.minimum(pieces + 1, len(edges) - 1)]) / 2
    stops = [Stop(t, reading=r) for t, r in zip(times.tolist(), readings.tolist(), strict=True)]
    for event in claim.events:
        stops[times.searchsorted(event.time - SAME_TIME)].events.append(event)
    for time, barrier in monitored:
        stops[times.searchsorted(time - SAME_TIME)].barriers.append(barrier)
    for time, amount in zip(dividends.times, dividends.amounts.tolist(), strict=True):
        stops[times.searchsorted(time - SAME_TIME)].dividend += amount
    for place in times.searchsorted(asked - SAME_TIME).tolist():
        stops[place].asked = True
    return stops


def continuous_barriers(claim: Claim, time: float) -> list[KnockOut]:
    return [barrier for barrier in claim.knock_outs if barrier.continuous_at(time)]


def fires(trigger: Trigger, states: Floats) -> Bools:
    if trigger.observed is None:
        return trigger.reached_by(states)
    return trigger.reached_by(finite("observed", trigger.observed, states))


def study(equation: Equation, claim: Claim, starts: Floats, asked: Floats = TODAY) -> GridProblem:
    """`starts` must be on the living side of a barrier that is monitored from today on.

    Values are `asked` for at some times before the last event.
    """
    model, end = equation.model, claim.events[-1].time
    lower, upper = model.lower, model.upper
    for barrier in [] if claim.knocks_in else continuous_barriers(claim, 0.0):
        level = barrier.level
        lower, upper = (lower, min(upper, level)) if barrier.up else (max(lower, level), upper)
    span = float(starts.min()), float(starts.max())

    def surveyed(periods: DomainPeriods) -> tuple[Domain, Floats]:
        domain = survey_with_dividends(model, *span, periods, equation.dividends.amounts.sum())
        even = np.linspace(domain.distance[0], domain.distance[-1], 400)
        return domain, np.unique(np.interp(even, domain.distance, domain.states).clip(lower, upper))

    if equation.built_in:
        knots = np.array(model.knots, np.float64)
        knots = knots[(knots > 0) & (knots < end)]
        times = distinct(np.append(knots[:: len(knots) // 4 + 1], [0, end]))
        middles = (times[1:] + times[:-1]) / 2
        domain, probes = surveyed(DomainPeriods(times, middles, middles))
        stops, creases = stops_of(claim, knots, equation.dividends, asked), np.empty(0)
    else:
        under = cache(lambda profile: surveyed(_periods(profile)))
        profile = profile_of(model, end, lambda trial: _some(under(trial)[1]))
        domain, probes = under(profile)
        stops = _stops_under(profile, claim, asked)
        creases = _creases(equation, profile, _some(probes))
    payoffs = {id(payoff): payoff for payoff in claim.payoffs}
    kinks = {key: _kinks_of(payoff, probes) for key, payoff in payoffs.items()}
    kinks |= {id(trigger): _thresholds(trigger, probes) for trigger in claim.triggers}

    last = claim.events[-1]
    strikes = [kinks[id(payoff)] for payoff in reversed(last.payoffs)]
    if last.exercise is not None:
        strikes.append(find_crossings(partial(finite, "payoff", last.exercise), probes))
    corners = np.concatenate([np.empty(0), *strikes])[:_MOST_ANCHORS].tolist()
    busy = np.array([0.0] + [stop.time for stop in stops[1:] if stop.events or stop.barriers])
    lengths = np.sqrt(np.diff(busy) / end)
    anchors = creases[:_MOST_ANCHORS].tolist() + corners
    spots = [(corner, 0.2) for corner in corners[:4]] if claim.american else []
    if claim.american and len(starts) == 1:
        # The exercise boundary errs most at the nodes beside it, and the start may be among them.
        spots.append((starts[0], 0.03))
    levels = [barrier.level for barrier in claim.knock_outs]
    thresholds = dict.fromkeys(x for trigger in claim.triggers for x in kinks[id(trigger)].tolist())
    # Just ahead of a dividend, the value breaks that much above a barrier.
    drops = list(dict.fromkeys(stop.dividend for stop in stops if stop.dividend))[:_MOST_DROPS]
    anchors += [level + drop for drop in drops for level in levels]
    anchors = levels + anchors + list(thresholds)[:_MOST_ANCHORS]
    # The earliest triggers have had the least time to be smoothed.
    spots += [(level, min(lengths.min(), 0.3)) for level in levels + list(thresholds)[:2]]
    if paying := [stop for stop in stops if stop.dividend and (levels or claim.american)]:
        # Of those breaks, and of an exercise ahead of the drop, the first is the least smoothed.
        busy = np.union1d(busy, [stop.time for stop in paying])
        spots += [(level + paying[0].dividend, np.sqrt(paying[0].time / end)) for level in levels]
    choices = sum(event.exercise is not None or bool(event.triggers) for event in claim.events)
    # A look at a barrier between two of them breaks the value at the barrier alone.
    dates = np.array([0.0] + [stop.time for stop in stops[1:] if stop.events])
    usual = float(np.median(np.sqrt(np.diff(dates) / end))) if choices > 1 else 1.0
    first = np.sqrt((busy[busy.searchsorted(asked + SAME_TIME)] - asked).min() / end)
    needs = MeshNeeds(lower, upper, span, first, usual, spots, anchors, max(len(levels), 1))
    return GridProblem(
        equation, claim, stops, domain, needs, kinks, claim.american or len(creases) > 0
    )


def _kinks_of(payoff: Payoff, probes: Floats) -> Floats:
    if isinstance(payoff, Vanilla | ExponentialSum):
        return np.empty(0)
    if isinstance(payoff, Digital):
        return np.array([payoff.strike], np.float64)
    return find_kinks("payoff", partial(finite, "payoff", payoff), probes)


def _thresholds(trigger: Trigger, probes: Floats) -> Floats:
    if trigger.observed is None:
        return np.array([trigger.level], np.float64)
    return find_kinks("trigger", lambda states: fires(trigger, states).astype(np.float64), probes)


def _some(probes: Floats) -> Floats:
    return probes[1:-1:6] if len(probes) > 20 else probes


def _periods(profile: TimeProfile) -> DomainPeriods:
    times = distinct(np.append(profile.edges, np.linspace(0, profile.edges[-1], 9)))
    for_volatility, for_drift, _ = profile.readings(times)
    return DomainPeriods(times, for_volatility, for_drift, uneven=len(profile.edges) > 2)


def _stops_under(profile: TimeProfile, claim: Claim, asked: Floats) -> list[Stop]:
    stops = stops_of(claim, profile.edges, asked=asked)
    times = np.array([stop.time for stop in stops])
    steady, clock = profile.steady((times[1:] + times[:-1]) / 2), profile.clock(times)
    for stop, constant, share in zip(stops[1:], steady, clock[1:] / clock[-1], strict=True):
        stop.steady, stop.clock = bool(constant), float(share) * (len(profile.edges) > 2)
    return stops


def _creases(equation: Equation, profile: TimeProfile, probes: Floats) -> Floats:
    """States where a coefficient has a kink, at two usual times or where each is strongest."""
    edges = profile.edges
    strongest = abs(profile.series[:, :, 0]).argmax(axis=0) if len(edges) > 2 else []
    times = {0.11 * edges[-1], 0.83 * edges[-1], *(edges[k : k + 2].mean() for k in strongest)}

    def over_states(states: Floats) -> Floats:
        return np.concatenate([equation.coefficients(states, float(t)) for t in sorted(times)])

    return find_kinks("model", over_states, probes)
