"""Value trades in Heston's model, refining each one's grid until its levels agree."""

from typing import NamedTuple

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints, Ragged, Spans
from pathrisk.solvers.gfdnm.heston.layout import KNOT, PARAMETERS
from pathrisk.solvers.gfdnm.heston.sweep import Dynamics, Size, sweep_all
from pathrisk.solvers.gfdnm.local.claims import LocalClaims, Probes

_SIZES = tuple(
    Size((24 << level) + 1, variances, 8.0, 1 << level)
    for level, variances in enumerate((16, 24, 32, 48, 64, 96, 128, 192))
)
"""Each level doubles the spots and the steps. The variance, at fourth order, needs less."""
_FEWEST_LEVELS, MOST_LEVELS = 3, len(_SIZES)
_SHARES = (1.5, 1 / 4, 1 / 32)
"""The error is made of these shares of the last change in the extrapolated value, and of the last
two changes in the plain one. Exercise, or a barrier at v = 0, can be of lower order."""
_HIDDEN = 1 / 3
"""Such a term can cancel the rest at one level. It then shows in the extrapolated value's change
before the last, of which this share is added."""
_UNSEEN, _LONG_LIFE = 5e-5, 2.5
"""As a share of scale: what the first three levels may all miss, as an exercise boundary falls
between nodes or a barrier meets v = 0. It falls at second order, and grows with a life beyond so
many years."""
_LEAST = 1e-7
"""As a share of a trade's scale: what the far edges may leave at any level."""
_STEP_WORK, _RULE_WORK = 8e-9, 1.2e-7
"""As measured for a node: in a step, and in rules."""
_STEADY, _SPARE = 0.02, 0.125
"""Delta and gamma are refined until they move by less than the first of these shares, as far as the
second share of the budget allows. On an exercise boundary, gamma never settles."""


class Goal(NamedTuple):
    scales: Floats
    tolerance: float
    budget: float
    """The most work that a sweep may take, after the first few."""
    nearness: float
    """Above 0, the inner spots give delta and gamma, at this share of the outer ones' distance."""


def dynamics_of(
    parameters: Floats, times: Ragged, log_carry: Floats, log_discount: Floats, dividends: Floats
) -> Dynamics:
    knots = np.column_stack([times.values, log_carry - log_discount, log_discount, dividends])
    own = np.ascontiguousarray(parameters).view(PARAMETERS)
    return Dynamics(own[:, 0], times.spans.offsets, knots.view(KNOT)[:, 0])


def solve(
    claims: LocalClaims, dynamics: Dynamics, probes: Probes, trades: Ints, goal: Goal, levels: Ints
) -> tuple[Floats, Floats, Floats]:
    """For some `trades`, by probe: the values, their errors, and what the last level added to them.
    `levels` count from 1. Where one is 0 it is found, and errors are estimated.

    The scheme is of second order, so a third of the change between two levels is still to come,
    and is added. One error serves all of a time's spots: the change at one may vanish by chance.
    """
    spans, given, unseen = Spans(probes.offsets), levels.copy(), _unseen(claims)
    values, raw, moves = np.full((3, len(probes.times), probes.spots.shape[1]), np.nan)
    errors, changes = np.zeros((2, len(probes.times)))
    for level, size in enumerate(_SIZES, 1):
        rows = trades[given[trades] <= level + 1]
        found, steps = np.zeros(values.shape), np.zeros((len(levels), 2))
        sweep_all(claims, dynamics, probes, rows, size, found, steps)
        own, items = spans.take(rows)
        step, scales = found[items] - raw[items], goal.scales[rows][own.owners]
        better, change = found[items] + step / 3, abs(step).max(axis=1)
        move, adapts = better - values[items], given[rows] == 0
        error = (
            _SHARES[0] * abs(move).max(axis=1) + _SHARES[1] * change + _SHARES[2] * changes[items]
        )
        error += _HIDDEN * np.nan_to_num(abs(moves[items]).max(axis=1))
        floor = unseen[rows][own.owners] * 4.0 ** (_FEWEST_LEVELS - level)
        error = np.maximum(error, np.maximum(floor, _LEAST) * scales)
        errors[items], moves[items] = np.where(adapts[own.owners], error, 0.0), move
        raw[items], values[items], levels[rows] = found[items], better, level
        changes[items] = change

        cost = _work(_SIZES[min(level, MOST_LEVELS - 1)], size, steps[rows]) / goal.budget
        more = (own.sum(~(error <= goal.tolerance * scales)) > 0) & (cost <= 1)
        if goal.nearness:
            more |= _wavers(better, move, goal.tolerance * scales, goal.nearness) & (cost <= _SPARE)
        done = rows[~np.where(adapts, more | (level < _FEWEST_LEVELS), level < given[rows])]
        if not len(trades := np.setdiff1d(trades, done, assume_unique=True)):
            break
    return values, errors, moves


def _unseen(claims: LocalClaims) -> Floats:
    """By trade. It is 0 without American exercise or a continuous barrier."""
    own = claims.claims
    rough = (own["american"] > 0) | np.isfinite(np.minimum(own["low_start"], own["high_start"]))
    lives = rough * np.maximum(own["horizon"] / _LONG_LIFE, 1.0)
    return _UNSEEN * Ragged(Spans(claims.offsets), lives).largest()


def _wavers(values: Floats, moves: Floats, tolerances: Floats, nearness: float) -> Bools:
    """Whether the last level moved delta or gamma by much."""
    found = np.zeros(len(values), bool)
    for order in (1, 2):
        size, move = (abs(np.diff(each[:, 1:-1], order)).max(axis=1) for each in (values, moves))
        found |= move > _STEADY * size + tolerances * nearness**order
    return found


def _work(size: Size, last: Size, steps: Floats) -> Floats:
    """That of a sweep, from the steps and the moments with rules of the `last` one."""
    per_step = steps[:, 0] * size.splits / last.splits * _STEP_WORK
    return np.asarray(size.spots * size.variances * (per_step + steps[:, 1] * _RULE_WORK))
