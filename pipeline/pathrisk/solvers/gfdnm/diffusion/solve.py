"""Values a claim on a one-dimensional diffusion, refining the mesh until it meets a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import Process
from pathrisk.solvers.budget import Budget
from pathrisk.solvers.claim import Claim, Estimate, claim_from
from pathrisk.solvers.discretisation import Discretisation
from pathrisk.solvers.gfdnm.diffusion.basis import Basis
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.gfdnm.diffusion.equation import Equation, equation_of
from pathrisk.solvers.gfdnm.diffusion.holding import held_still
from pathrisk.solvers.gfdnm.diffusion.problem import (
    TODAY,
    GridProblem,
    Stop,
    continuous_barriers,
    stops_of,
    study,
)
from pathrisk.solvers.gfdnm.diffusion.states import sweep_of
from pathrisk.solvers.gfdnm.diffusion.sweep import american_payoff, value_before
from pathrisk.solvers.time_profile import scanning_work
from pathrisk.solvers.today import by_state_today

_LAST_LEVEL = 7
_LAST_AMERICAN_LEVEL = 6
_MOST_WORK = 1e7
"""Nodes times steps, roughly: a sweep of some seconds is the last."""
_ROUNDING = 2e-12
_SETUP = 4e-3
_GROWTH = {False: 1.7, True: 2.8}
"""The least that work grows from one level to the next, without and with American exercise."""


def solve(
    process: Process,
    claim: Claim,
    tolerance: float,
    *,
    states: Floats | None = None,
    discretisation: Discretisation | None = None,
    budget: Budget | None = None,
) -> Estimate:
    """The value of `claim` on a Diffusion, Cev, Cir or single Lognormal, to an absolute tolerance.

    With `states`, one sweep gives the value from each of them. A tolerance out of reach, or
    beyond the `budget`, gives the best value found, with its error.
    With a `discretisation` the error is not estimated, and is left at 0.
    """
    equation = _equation(process, claim)
    solve_claim = partial(_solve, equation, tolerance, discretisation, budget or Budget())
    if not claim.has_states:
        return solve_claim(claim, states)
    starts = np.array([equation.model.start] if states is None else states, np.float64)
    return by_state_today(claim, starts, states, solve_claim)


def solve_at_times(
    process: Process, claim: Claim, tolerance: float, times: Floats, states: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Values and errors by time and state, for what is left of the claim then, from one sweep.

    `times` and `states` rise. The times end before the last event, and before any with memory.
    """
    equation = _equation(process, claim)

    @cache
    def swept(is_delivered: bool) -> Estimate:
        own = claim.delivered if is_delivered else claim
        return _held(equation, own, states, times, tolerance, None, budget)

    def settled(row: int, left: Claim, starts: Floats | None) -> Estimate:
        assert starts is not None
        held = swept(claim.knocks_in and not left.knocks_in)
        own = row * len(states) + states.searchsorted(starts)
        return Estimate(*_settled(left, held.value[own], held.error[own], starts))

    found = [
        by_state_today(claim_from(claim, time), states, states, partial(settled, row))
        for row, time in enumerate(times.tolist())
    ]
    return np.array([each.value for each in found]), np.array([each.error for each in found])


def _equation(process: Process, claim: Claim) -> Equation:
    if claim.average is not None:
        raise PricingError("the grid cannot price an average; use solver monte_carlo")
    if claim.worst_of is not None:
        raise PricingError("the grid cannot watch several assets; use solver monte_carlo")
    return equation_of(process, np.array([0.0] + [event.time for event in claim.events]))


def _solve(
    equation: Equation,
    tolerance: float,
    discretisation: Discretisation | None,
    budget: Budget,
    claim: Claim,
    states: Floats | None,
) -> Estimate:
    model = equation.model
    starts = np.array([model.start] if states is None else states, np.float64)
    held = _held(equation, claim, starts, TODAY, tolerance, discretisation, budget)
    if not claim.events:
        return replace(held, discretisation=Discretisation(level=1))
    slopes, today = [held.delta, held.gamma], stops_of(claim, np.empty(0))[0]
    if states is not None:
        slopes = [np.nan, np.nan]
    elif not claim.knocks_in and (today.events or today.barriers or claim.american):
        settle = partial(_today, claim, today)
        slopes = _slopes_today(settle, starts[0], held.value[0], slopes, model.lower, model.upper)
    value, error = _settled(claim, held.value, held.error, starts)
    return Estimate(value, error, slopes[0], slopes[1], held.discretisation)


def _held(
    equation: Equation,
    claim: Claim,
    starts: Floats,
    times: Floats,
    tolerance: float,
    discretisation: Discretisation | None,
    budget: Budget,
) -> Estimate:
    """Just after the events of each of the `times`, with one time's starts after another's."""
    model = equation.model
    outside = ~((starts >= model.lower) & (starts <= model.upper) & np.isfinite(starts))
    if outside.any():
        raise PricingError(
            f"the process cannot start at {starts[outside][0]:g}; "
            f"give a state from {model.lower:g} to {model.upper:g}"
        )
    value, error = np.zeros((2, len(times) * len(starts)))
    alive = np.ones(len(starts), bool)
    for barrier in continuous_barriers(claim, 0.0):
        alive &= ~barrier.reached_by(starts)
    slopes, used = [0.0, 0.0], discretisation or Discretisation(level=1)
    if alive.any() and claim.events and claim.events[-1].time > SAME_TIME:
        problem, own = study(equation, claim, starts[alive], times), np.tile(alive, len(times))
        value[own], error[own], used, slopes = _refine(
            problem, starts[alive], tolerance, discretisation, budget
        )
    return Estimate(value, error, slopes[0], slopes[1], used)


def _settled(claim: Claim, held: Floats, error: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """Values and errors ahead of today's events, from those after them."""
    settle = partial(_today, claim, stops_of(claim, np.empty(0))[0])
    spread = settle(held + error, starts) - settle(held - error, starts)
    return settle(held, starts), np.minimum(error, spread)


def _today(claim: Claim, stop: Stop, held: Floats, states: Floats) -> Floats:
    if claim.knocks_in:
        return held
    anytime = american_payoff(claim)
    if anytime is not None:
        held = np.maximum(held, finite("payoff", anytime, states))
    return value_before(stop, lambda _: held, states)


def _slopes_today(
    settle: Callable[[Floats, Floats], Floats],
    start: float,
    held: float,
    slopes: list[float],
    lower: float,
    upper: float,
) -> list[float]:
    """Delta and gamma with today's events, from the side of the start that has no kink."""
    step = 5e-4 * max(abs(start), 0.1)
    candidates = []
    for first in (-1.5, 0, -3):
        moves = step * (first + np.arange(4))
        if lower <= start + moves[0] and start + moves[-1] <= upper:
            values = settle(held + slopes[0] * moves + slopes[1] * moves**2 / 2, start + moves)
            cubic = np.polynomial.polynomial.polyfit(moves / step, values, 3)
            candidates.append((abs(cubic[2]) + abs(cubic[3]), cubic[1], cubic[2]))
    if not candidates:
        return slopes
    _, slope, curvature = min(candidates)
    return [float(slope / step), float(2 * curvature / step**2)]


def _refine(
    problem: GridProblem,
    starts: Floats,
    tolerance: float,
    given: Discretisation | None,
    budget: Budget,
) -> tuple[Floats, Floats, Discretisation, list[float]]:
    """Values by time asked for and by start, their errors, the grid reached, and delta and gamma.

    A discretisation counts its levels from 1.
    """
    fixed_level, setup = given.level if given else 0, _setup_work(problem)
    holds = bool(given.held) if given else _must_hold(problem, setup, budget)
    budget.spent += setup
    american = american_payoff(problem.claim) is not None
    last_level = _LAST_AMERICAN_LEVEL if american else _LAST_LEVEL
    levels = range(last_level + 1)
    if fixed_level:
        levels = range(max(fixed_level - 1 - american, 0), fixed_level)
    # A step with changing coefficients costs about as much as four others.
    periods = sum(1 if stop.steady else 4 for stop in problem.stops)
    raw: list[Floats] = []
    results: list[Floats] = []
    error = np.zeros(len(starts) * sum(stop.asked for stop in problem.stops))
    works: list[float] = []

    def greeks(works: list[float]) -> tuple[float, float]:
        """An American takes two levels each time, and a coarse bump is one level down."""
        repeat, coarse = sum(works[-1 - american :]), sum(works[-2 - american : -1])
        return budget.greeks(setup + repeat, setup + coarse)

    for level in levels:
        sweep = sweep_of(held_still(problem, level) if holds else problem, level)
        basis, nodal = sweep.basis, sweep.run()
        works.append(sweep.work)
        budget.spent += sweep.work
        if not np.isfinite(nodal).all():
            raise PricingError("the value overflows; check the model's rate and the payoff")
        if not raw:
            points = _neighbours(basis, starts)
        raw.append(np.hstack([basis.evaluate(own, points.ravel()).reshape(3, -1) for own in nodal]))
        # Halving a second-order step leaves a third of the change still to come.
        results.append(raw[-1] + (raw[-1] - raw[-2]) / 3 if american and raw[1:] else raw[-1])
        if fixed_level or len(results) < 2 + problem.rough:
            continue
        changes = np.abs(np.diff(results[-3:], axis=0)).max(axis=1)
        error = 2 * changes[-1] + _ROUNDING * np.abs(raw[-1]).max(axis=0)
        if american:
            error = np.maximum(error, changes[-2] / 4)
        elif problem.rough or level > 2:
            # Slow progress leaves more still to come than the last change.
            slow = np.minimum(changes[-1] * 5, changes[-1] ** 2 * 10 / (changes[-2] + 1e-300))
            error = np.maximum(error + slow, changes[-2] / (2 if problem.rough else 8))
        if error.max() <= tolerance or len(basis.nodes) * periods * 2**level > _MOST_WORK:
            break
        following = works[-1] * max(works[-1] / works[-2], _GROWTH[american])
        if level < last_level and not budget.affords(following, greeks([*works, following])):
            budget.ran_out = True
            break
    budget.ran_out |= holds
    budget.set_aside(greeks(works))
    slopes = [float(basis.evaluate(nodal[0], starts[:1], order)[0]) for order in (1, 2)]
    return results[-1][0], error, Discretisation(level + 1, held=int(holds)), slopes


def _setup_work(problem: GridProblem) -> float:
    equation, stops = problem.equation, problem.stops
    scanning = 0.0 if equation.built_in else scanning_work(equation.model, stops[-1].time)
    return _SETUP + 1e-5 * len(stops) + scanning


def _must_hold(problem: GridProblem, setup: float, budget: Budget) -> bool:
    """Whether changing coefficients would leave no room for the levels that give an error."""
    if not budget.is_limited or all(stop.steady for stop in problem.stops):
        return False
    # The rest of a sweep takes about a third as much again.
    works = [1.3 * sweep_of(problem, level).varying_work() for level in range(2 + problem.rough)]
    greeks = budget.greeks(setup + works[-1], setup + works[-2])
    return not budget.affords(setup + sum(works), greeks)


def _neighbours(basis: Basis, starts: Floats) -> Floats:
    """Each start and a state on either side: two meshes may agree at one point by chance."""
    gaps = 0.5 * basis.halves[basis.cells_of(starts)]
    return np.array([starts, starts - gaps, starts + gaps]).clip(basis.edges[0], basis.edges[-1])
