"""The American put from the integral equation of its boundary, with term structures.

The rate, the yield and the vol are constant between knots. Behind each knot, as behind expiry, the
boundary sets off like the root of time, so it is solved piece by piece from expiry to today. It is
a single boundary wherever the rate is positive.
"""

import math

import numpy as np

from pathrisk.arrays import Floats, Ints, Ragged
from pathrisk.compiling import inner, kernel
from pathrisk.solvers.gfdnm.tuned.boundary_march import (
    CAPACITY,
    CASH_DIVIDEND,
    DIVIDENDS,
    INTEREST,
    TIME,
    VARIANCE,
    Put,
    Scratch,
    is_idle,
    march,
    new_scratch,
    over,
)
from pathrisk.solvers.gfdnm.tuned.boundary_tables import PARTS, Tables, boundary_tables

_FLOORS = (0.0, 5e-6, 3e-7, 2e-8, 1e-9, 2e-10)
"""By level: the error that two levels can hide by agreeing, as a share of the put's strength."""
_MOST_DRIFT = (1.2, 2.2, 3.5, 7.0, 14.0)
"""By level: the deviations that the spot may drift within a piece, for the rules to resolve it."""
_STEEPEST = 2.0
"""Deviations by which the boundary may rise behind a knot. Beyond that all levels are wrong alike.
A bump is allowed twice as many, so that it stays with its base."""
_FORGETS = 45.0
"""In units of σ²/drift²: a spot that drifts up has returned by then with odds below 1e-10."""
_SWEEP_ERROR = 1e-8
"""The sweep does no better than this, so an error below it stands where no finer level fits."""


def solve_puts(
    ends: Ragged, integrals: Floats, times: Ragged, spots: Floats, tolerances: Floats, orders: Ints
) -> tuple[Floats, Floats, Floats, Ints]:
    """Values and errors by time and spot, the boundary by time, and the order. Strikes are 1.

    `ends` are each put's knots and its expiry, and `integrals` has a row for each: the rate, the
    yield and σ², integrated from today, and any cash dividend then. A put with such dividends must
    be wanted only today. `orders` that are not 0 are kept. Values are NaN where the boundary is not
    single, or Newton's method or the refinement does not converge.
    """
    values, errors = np.empty(spots.shape), np.zeros(spots.shape)
    boundary, orders = np.full(len(times.values), np.nan), orders.copy()
    knots = np.column_stack([ends.values, integrals])
    puts = Put(knots, times.values.copy(), spots, values, boundary)
    offsets = np.column_stack([ends.spans.offsets, times.spans.offsets])
    _solve_all(boundary_tables(), offsets, puts, new_scratch(), tolerances, orders, errors)
    return values, errors, boundary, orders


@kernel
def _solve_all(
    tables: Tables,
    offsets: Ints,
    puts: Put,
    scratch: Scratch,
    tolerances: Floats,
    orders: Ints,
    errors: Floats,
) -> None:
    """Solve each put level after level, until two agree. Its order is the last level plus 1."""
    values = puts.values
    for index in range(len(orders)):
        knots = puts.knots[offsets[index, 0] : offsets[index + 1, 0]]
        first, stop, wanted = offsets[index, 1], offsets[index + 1, 1], orders[index]
        rows = slice(first, stop)
        put = Put(knots, puts.times[rows], puts.spots[rows], values[rows], puts.boundary[rows])
        _shorten(put)
        strength, coarsest = _survey(knots)
        least = 1e-13 + 0.03 * min(tolerances[index], 1e-6) * (strength > 0)
        settled, known, previous = False, False, 0.0
        for level in range(max(wanted, coarsest) - 1 if wanted else coarsest, len(PARTS)):
            # Until they are compared, the errors hold the last level's values.
            for row in range(first, stop if known else first):
                for k in range(values.shape[1]):
                    errors[row, k] = values[row, k]
            count = march(tables, put, level, 2 * _STEEPEST if wanted else _STEEPEST, scratch)
            floor, worst = least + _FLOORS[level] * strength + 0.04 * previous, 0.0
            for row in range(first, first if wanted else stop):
                for k in range(values.shape[1]):
                    move = abs(values[row, k] - errors[row, k]) if known else 0.0
                    errors[row, k], worst = move + floor, max(worst, move)
            finest = level + 1 == len(PARTS) or 3 * count > CAPACITY
            agreed = known and worst + floor <= max(tolerances[index], finest * _SWEEP_ERROR)
            settled = count > 0 and (agreed or wanted > 0 or strength == 0)
            # A level that fails is followed by one more try, which costs little beside the sweep.
            if settled or wanted or not (count or known or level == coarsest):
                orders[index] = level + 1
                break
            known, previous = count > 0, worst if count else 0.0
        for row in range(first, first if settled else stop):
            for k in range(values.shape[1]):
                values[row, k] = np.nan


@inner
def _shorten(put: Put) -> None:
    """On constant terms, a strong upward drift makes any more time to expiry worthless."""
    knots, times = put.knots, put.times
    expiry, variance = knots[0, TIME], knots[0, VARIANCE]
    drift = knots[0, INTEREST] - knots[0, DIVIDENDS] - 0.5 * variance
    share = _FORGETS * variance / drift**2
    if len(knots) == 1 and drift > 0 and knots[0, INTEREST] > 0 and share < 1:
        for column in range(knots.shape[1]):
            knots[0, column] *= share
        for row in range(len(times)):
            times[row] = max(times[row] - (1 - share) * expiry, 0.0)


@inner
def _survey(knots: Floats) -> tuple[float, int]:
    """A put's strength, which is the carry at stake times the deviation, and its coarsest level.

    No level serves unless the boundary is single, and lasts until expiry once it has begun. Cash
    dividends need a positive rate throughout, no yield, and ex-dates before expiry.
    """
    carry, coarsest, none = 0.0, 0, (0.0, len(PARTS) + 1)
    pays_cash = False
    for knot in range(len(knots)):
        pays_cash |= knots[knot, CASH_DIVIDEND] != 0
    if knots[-1, CASH_DIVIDEND] != 0:
        return none
    for knot in range(len(knots)):
        length, variance = over(knots, knot, TIME), over(knots, knot, VARIANCE)
        interest, dividends = over(knots, knot, INTEREST), over(knots, knot, DIVIDENDS)
        drift = (abs(interest - dividends) + 0.5 * variance) / math.sqrt(variance)
        if not (length > 0 and variance > 1e-10 * length and math.isfinite(drift)):
            return none
        if pays_cash and (abs(dividends) > 1e-14 or knots[knot, CASH_DIVIDEND] < 0):
            return none
        if carry == 0 and not pays_cash and is_idle(interest, dividends):
            continue
        if interest <= max(1e-9 * length, 1e-14) or drift > _MOST_DRIFT[-1]:
            return none
        carry += interest + max(-dividends, 0.0)
        while drift > _MOST_DRIFT[coarsest]:
            coarsest += 1
    return min(carry, 1.0) * min(math.sqrt(knots[-1, VARIANCE]), 1.0), coarsest
