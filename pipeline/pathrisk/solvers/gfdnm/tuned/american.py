"""Continuous exercise as the limit of ever more exercise dates.

This takes term structures, cash dividends, barriers and two boundaries. With N dates the value
falls short by c1/N + c2/N^1.5 + c3/N^2 + ..., which Richardson extrapolation removes. That
expansion fails for a spot within one step's deviation of the boundary, so today's steps are made
tiny: dates are even in the square root of time.
"""

import math

import numpy as np

from pathrisk.compiling import helper, inner
from pathrisk.solvers.gfdnm.tuned.claims import EVENT, EventRecord, Events

ORDERS = (1.0, 1.5, 2.0)
_FIRST_STEPS = 8
_BAND_LIFE, _BAND_STEP, _BAND_PREMIUM = 1 / 9, 1 / 36, 0.006
"""A band of width w closes once the variance to expiry is about the first share of w², and dates
resolve it if a step's is below the second. Its premium is within the third share of w³ times the
carry for each unit of variance, over the spot's deviation."""
_BESIDE_BARRIER = (1.5, 0.1)
"""A band that ends at a barrier acts as a wider one that earns less, by these factors. All five
numbers were set on 1,700 random options."""


@inner
def _carry(start: EventRecord, end: EventRecord) -> tuple[float, float]:
    """The rate and the yield, integrated over a step."""
    interest = math.log(start.discount / end.discount)
    return interest, interest - (end.centre - start.centre + 0.5 * (end.variance - start.variance))


@inner
def _pays_to_exercise(start: EventRecord, end: EventRecord) -> bool:
    """Whether waiting through this step can cost more carry than it earns, in the money."""
    interest, dividends = _carry(start, end)
    # Exercise earns cash x interest + asset x spot x dividends, which is linear in the spot.
    at_strike = end.cash * (interest - dividends)
    far = end.asset * dividends if end.asset > 0 else end.cash * interest
    return bool(max(at_strike, far) > 1e-14 * abs(end.cash) or end.barrier > 0)


@inner
def _band(start: EventRecord, end: EventRecord) -> tuple[float, float]:
    """Of the spots that are in the money, short of any barrier, and at which exercise earns carry:
    their width in the log, and the most that the step earns there."""
    interest, dividends = _carry(start, end)
    level, slope = end.cash * interest, end.asset * dividends
    low, high = (end.trigger, np.inf) if end.asset > 0 else (0.0, end.trigger)
    if end.checked:
        low, high = (low, min(high, end.barrier)) if end.up else (max(low, end.barrier), high)
    if slope > 0:
        low = max(low, -level / slope)
    elif slope < 0:
        high = min(high, -level / slope)
    if not 0 < low < high < np.inf:
        return 0.0, 0.0
    wider, poorer = _BESIDE_BARRIER if end.barrier in (low, high) else (1.0, 1.0)
    return wider * math.log(high / low), float(poorer * (level + max(slope * low, slope * high)))


@inner
def unseen_premium(dates: Events) -> float:
    """A bound on what the dates step over.

    With a barrier in the money, or a rate and a yield that are both negative, exercise may pay only
    in a narrow band, close to expiry. Dates that all miss it would agree on too low a value.
    """
    total, found = dates[-1].variance, 0.0
    for index in range(1, len(dates)):
        start, end = dates[index - 1], dates[index]
        if end.checked or end.discount > start.discount:
            (width, gain), variance = _band(start, end), end.variance - start.variance
            if total - end.variance < _BAND_LIFE * width**2 and variance > _BAND_STEP * width**2:
                found = max(found, gain * end.discount * width**3 / (variance * math.sqrt(total)))
    return _BAND_PREMIUM * found


@inner
def steps_with_exercise(today: EventRecord, events: Events) -> int:
    """In how many steps between events early exercise can pay."""
    count = 0
    for index in range(len(events)):
        count += _pays_to_exercise(events[index - 1] if index else today, events[index])
    return count


@inner
def _steps(start: EventRecord, end: EventRecord, expiry: float, graded: bool, level: int) -> int:
    """2^level times the step's share of the first dates, by time or, if `graded`, by its root."""
    if not _pays_to_exercise(start, end):
        return 1
    share = (end.time - start.time) / expiry
    if graded:
        share = math.sqrt(end.time / expiry) - math.sqrt(start.time / expiry)
    return max(1, math.ceil(_FIRST_STEPS * share - 0.25)) << level


@helper
def with_exercise_dates(today: EventRecord, events: Events, graded: bool, level: int) -> Events:
    """The events, with further exercise dates between them: twice as many at each level.

    Rates and vol must be constant between the events.
    """
    expiry, count = events[-1].time, 0
    for index in range(len(events)):
        count += _steps(events[index - 1] if index else today, events[index], expiry, graded, level)
    refined, at = np.empty(count, EVENT), 0
    for index in range(len(events)):
        start, end = events[index - 1] if index else today, events[index]
        steps = _steps(start, end, expiry, graded, level)
        early, late = math.sqrt(start.time), math.sqrt(end.time)
        for step in range(1, steps + 1):
            refined[at] = end
            event, share = refined[at], step / steps
            at += 1
            if step == steps:
                break
            if graded:
                share *= (2 * early + share * (late - early)) / (early + late)
            event.time = start.time + share * (end.time - start.time)
            event.variance = start.variance + share * (end.variance - start.variance)
            event.centre = start.centre + share * (end.centre - start.centre)
            event.discount = start.discount * (end.discount / start.discount) ** share
            event.dividend, event.checked = 0.0, end.continuously_monitored
    return refined
