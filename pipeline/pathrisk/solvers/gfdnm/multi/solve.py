"""Values a claim on several Gaussian factors, refining the lattice until it meets a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import Brownian, Lognormal, Process
from pathrisk.solvers.budget import Budget
from pathrisk.solvers.claim import Basket, Claim, Estimate, Event, ExponentialSum
from pathrisk.solvers.discretisation import Discretisation
from pathrisk.solvers.gfdnm.diffusion.solve import solve as solve_diffusion
from pathrisk.solvers.gfdnm.multi.gaussian import Gaussian, gaussian_of
from pathrisk.solvers.gfdnm.multi.lattice import DESIGNS, Axes, Lattice, axes_of, window_of
from pathrisk.solvers.gfdnm.multi.slices import amounts_at
from pathrisk.solvers.gfdnm.multi.sweep import sweep
from pathrisk.solvers.gfdnm.multi.work import payoff_work, setup_work, sweep_work

MOST_DIMENSIONS = 4

# A sweep holds up to six arrays of a date's size, which comes to 0.6 GB.
_MOST_NODES = 12e6
_MOST_ALONG_AXIS = 3000
_MOST_NODES_IN_ALL = 2e8
_COARSEST, _FINEST = -2, 14
# Three levels can agree by chance, so no less is claimed at level 0 than this share of a kink's
# curvature, which was chosen on random baskets.
_LEAST_KINK_ERROR = 1.5e-4


@dataclass(frozen=True)
class _Group:
    """Starts that share a lattice. Their factors are centre + frame · starts."""

    centre: Floats
    starts: Floats


def solve(
    process: Process,
    claim: Claim,
    tolerance: float,
    *,
    states: Floats | None = None,
    discretisation: Discretisation | None = None,
    budget: Budget | None = None,
) -> Estimate:
    """The value of `claim` on a Lognormal or Brownian process, to an absolute tolerance.

    With `states`, it gives the value from each of them. A tolerance out of reach, or beyond the
    `budget`, gives the best value found, with its error.
    With a `discretisation` the error is not estimated, and is left at 0.
    """
    if not isinstance(process, Lognormal | Brownian):
        raise PricingError(f"the grid cannot step {type(process).__name__}; use solver monte_carlo")
    plain = all(isinstance(payoff, Basket) for payoff in claim.payoffs)
    single = isinstance(process, Lognormal) and len(process.spots) == 1
    if single and (claim.american or claim.ends_by_state or not plain):
        return solve_diffusion(
            process, claim, tolerance, states=states, discretisation=discretisation, budget=budget
        )
    _refuse_unsupported(process, claim)

    today, dates, events = _by_date(claim)
    # A discretisation counts its levels from 1.
    used = discretisation or Discretisation(level=1)
    rotation, level = (
        (used.rotation, used.level + _COARSEST - 1) if discretisation else (None, None)
    )
    gaussian = gaussian_of(process, dates, events, rotation) if events else None
    wanted = states
    if wanted is None:
        start, bump = _start_and_bump(process, gaussian)
        wanted = start + bump * np.array([-1.0, 0.0, 1.0])
    order = np.asarray(wanted).argsort()
    factors = _factors(process, np.asarray(wanted, np.float64))
    value, error = np.zeros((2, len(wanted)))
    if gaussian is not None and len(wanted):
        value[order], error[order], level = _refine(
            gaussian, events, factors[:, order], tolerance, level, budget or Budget()
        )
        used = Discretisation(level=level - _COARSEST + 1, rotation=gaussian.rotation)

    exponential = isinstance(process, Lognormal)
    for event in reversed(today):
        if event.exercise is not None:
            exercise = amounts_at(event.exercise, factors, exponential)
            taken = exercise > value
            if states is None:
                # The bumped starts follow the choice of the true one, so as not to span a kink.
                taken = taken[[1, 1, 1]]
            error = np.where(exercise > value + error, 0.0, error)
            value = np.where(taken, exercise, value)
        if event.cash is not None:
            value = value + amounts_at(event.cash, factors, exponential)
    if states is not None:
        return Estimate(value, error, discretisation=used)
    down, middle, up = value.tolist()
    delta, gamma = (up - down) / (2 * bump), (up - 2 * middle + down) / bump**2
    return Estimate(value[1:2], error[1:2], delta, gamma, used)


def _refuse_unsupported(process: Lognormal | Brownian, claim: Claim) -> None:
    end = claim.events[-1].time if claim.events else 0.0
    lognormal = isinstance(process, Lognormal)
    size = len(process.spots if isinstance(process, Lognormal) else process.direction)
    dividends = process.dividends if isinstance(process, Lognormal) else ()
    for refused, what in [
        (size > MOST_DIMENSIONS, f"{size} {'assets' if lognormal else 'factors'}, only up to 4"),
        (claim.average is not None, "an average"),
        (claim.knock_outs, "a barrier on several factors"),
        (claim.triggers, "a trigger on several factors"),
        (claim.american, "American exercise on several factors, only listed dates"),
        (any((paid.times <= end).any() for paid in dividends), "cash dividends on a basket"),
    ]:
        if refused:
            raise PricingError(f"the grid cannot take {what}; use solver monte_carlo")


def _by_date(claim: Claim) -> tuple[list[Event], Floats, list[list[Event]]]:
    """Today's events, the later dates, and the events of each."""
    dates = [0.0]
    events: list[list[Event]] = [[]]
    for event in claim.events:
        if event.time > dates[-1] + SAME_TIME:
            dates.append(event.time)
            events.append([])
        events[-1].append(event)
    return events[0], np.array(dates[1:], np.float64), events[1:]


def _direction(process: Lognormal | Brownian) -> Floats:
    return np.ones(len(process.spots)) if isinstance(process, Lognormal) else process.direction


def _start_and_bump(
    process: Lognormal | Brownian, gaussian: Gaussian | None
) -> tuple[float, float]:
    """The state, and a step for delta and gamma: a small part of a deviation at the first date."""
    bump = 1e-5
    if gaussian is not None:
        frame, direction = gaussian.frame, _direction(process)
        variance = ((frame @ gaussian.covariances[0]) * frame).sum(axis=1).max()
        # Near a singular correlation the starts lie far apart on the lattice, and err unalike.
        squares = frame @ frame.T
        share = 0.02 if np.linalg.det(squares) > 1e-2 * squares.diagonal().prod() else 0.07
        length = float(np.abs(direction).max()) or 1.0
        bump = min(max(share * max(variance, 0) ** 0.5 / length, bump), 0.03)
    if isinstance(process, Lognormal):
        return process.spots[0], bump * process.spots[0]
    return 0.0, bump


def _factors(process: Lognormal | Brownian, states: Floats) -> Floats:
    if isinstance(process, Brownian):
        return process.direction[:, None] * states
    if not (states.min(initial=1) > 0 and process.spots.min() > 0):
        raise PricingError("a basket's spots must be above 0; correct the spot or its shift")
    return np.asarray(np.log(process.spots[:, None] / process.spots[0] * states))


def _groups(gaussian: Gaussian, axes: Axes, factors: Floats) -> list[_Group]:
    """Splits starts, which lie in order along a line, into runs that one lattice can hold."""
    moves = factors - factors[:, :1]
    starts = gaussian.inverse @ moves
    distance = np.abs(axes.inverses[0] @ starts).max(axis=0)
    # No Y leads from one start to another if the line leaves the span of the frame.
    if np.abs(moves - gaussian.frame @ starts).max() > 1e-9 * np.abs(moves).max():
        ends = list(range(len(distance) + 1))
    elif (count := distance[-1] // DESIGNS[len(starts)].longest_run + 1) == 1:
        ends = [0, len(distance)]
    else:
        runs = (distance * (count / (distance[-1] + 1e-6))).astype(np.int64)
        ends = [0, *(np.flatnonzero(runs[1:] != runs[:-1]) + 1).tolist(), len(runs)]
    return [
        _Group(factors[:, (a + b) // 2], starts[:, a:b] - starts[:, (a + b) // 2, None])
        for a, b in pairwise(ends)
    ]


def _fits(lattice: Lattice, slack: float) -> bool:
    dates, axes = lattice.counts.shape
    longest = int(lattice.counts.max())
    if longest > slack * _MOST_ALONG_AXIS or dates * longest**axes <= _MOST_NODES:
        return longest <= slack * _MOST_ALONG_AXIS
    counts = lattice.counts.astype(np.float64)
    # Halfway through a step, some axes have one date's nodes and some the other's.
    counts[1:] = np.maximum(counts[1:], counts[:-1])
    sizes = counts.prod(axis=1).tolist()
    return bool(max(sizes) <= slack * _MOST_NODES and sum(sizes) <= slack * _MOST_NODES_IN_ALL)


def _refine(
    gaussian: Gaussian,
    events: Sequence[Sequence[Event]],
    factors: Floats,
    tolerance: float,
    level: int | None,
    budget: Budget,
) -> tuple[Floats, Floats, int]:
    """Values, errors and the level reached; or with a `level`, the values at that one alone."""
    axes = axes_of(gaussian)
    groups = _groups(gaussian, axes, factors)
    windows = [window_of(axes, group.starts) for group in groups]
    planned: dict[int, list[Lattice] | None] = {}
    works: dict[int, float] = {}

    def plan(level: int, slack: float = 1.0) -> list[Lattice] | None:
        if level not in planned:
            lattices = [window.lattice(level) for window in windows]
            planned[level] = lattices if all(_fits(each, slack) for each in lattices) else None
        return planned[level]

    setup, counted = setup_work(events), budget.is_limited and level is None
    budget.spent += setup
    payoffs = payoff_work(events) if counted else []

    def work(level: int) -> float:
        if counted and level not in works:
            works[level] = sum(sweep_work(each, payoffs) for each in plan(level) or [])
        return works.get(level, 0.0)

    def greeks(level: int) -> tuple[float, float]:
        return budget.greeks(setup + work(level), setup + work(max(level - 1, _COARSEST)))

    def affords(*levels: int) -> bool:
        return budget.affords(sum(map(work, levels)), greeks(levels[-1]))

    if level is None:
        fitting = (k for k in range(0, _COARSEST - 1, -1) if plan(k + 2))
        first = next((k for k in fitting if k == _COARSEST or affords(k, k + 1, k + 2)), None)
        levels = range(0) if first is None else range(first, _FINEST + 1)
    else:
        # A bump may add a few nodes to a lattice that only just fitted.
        levels = range(level, level + bool(plan(level, slack=1.4)))
    if not levels:
        raise PricingError(
            f"a grid for {len(events)} dates in {axes.bases.shape[1]} dimensions would not fit in "
            "memory or in reasonable time; use solver monte_carlo"
        )

    # Were the error of second order, a change would be this much of what is left. It is faster
    # on average but uneven, so two changes in a row have to be small.
    gain = DESIGNS[axes.bases.shape[1]].refinement ** 2
    safety, curvatures = _caution(gaussian, events, factors)
    results: list[Floats] = []
    error = np.zeros(factors.shape[1])
    for trial in levels:
        lattices = plan(trial)
        if lattices is None:
            break
        if len(results) >= 3 and not affords(trial):
            budget.ran_out = True
            break
        budget.spent += work(trial)
        parts = zip(lattices, groups, strict=True)
        results.append(
            np.concatenate([sweep(gaussian, axes, a, events, g.centre, g.starts) for a, g in parts])
        )
        if not np.isfinite(results[-1]).all():
            raise PricingError("the value overflows on the grid; check the vols and the expiry")
        if len(results) >= 3:
            older, old, new = results[-3:]
            change = np.maximum(np.abs(new - old), np.abs(old - older) / gain)
            error = safety * change / (gain - 1) + 1e-9 * np.abs(new)
            error = np.maximum(error, _LEAST_KINK_ERROR * curvatures / gain ** (1.5 * trial))
            if error.max() <= tolerance:
                break
    reached = levels[len(results) - 1]
    budget.set_aside(greeks(reached))
    return results[-1], error, reached


def _caution(
    gaussian: Gaussian, events: Sequence[Sequence[Event]], factors: Floats
) -> tuple[float, Floats]:
    """A safety factor for the error, and how much a basket's kinks curve it over a deviation."""
    payoffs = {id(p): p for due in events for e in due for p in (e.cash, e.exercise) if p}.values()
    curvatures = np.zeros(factors.shape[1])
    for payoff in payoffs:
        if isinstance(payoff, Basket) and gaussian.exponential and gaussian.frame.shape[1] > 1:
            sizes = np.abs(payoff.weights) * np.minimum(np.sqrt((gaussian.frame**2).sum(axis=1)), 1)
            curvatures = np.maximum(curvatures, (sizes[:, None] * np.exp(factors)).max(axis=0))
    # A payoff of unknown form may jump, and the error of a jump falls more slowly.
    return 1.5 if all(isinstance(p, Basket | ExponentialSum) for p in payoffs) else 4.0, curvatures
