"""What the engines that take any claim on any process have in common: one trade at a time."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.errors import PricingError
from pathrisk.market.market import Market
from pathrisk.models.processes import Process
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.budgets import RAN_OUT, SURFACE_BUDGETS, allowance
from pathrisk.pricing.discretisations import Discretisations, adaptive, one_of
from pathrisk.pricing.engine import BatchValuation, Engine, GridValues, differences
from pathrisk.pricing.engines.refits import FITS, across_refits, refit_slopes
from pathrisk.pricing.problem import PricingProblem
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.budget import Budget
from pathrisk.solvers.claim import Claim, Estimate
from pathrisk.solvers.discretisation import Discretisation
from pathrisk.solvers.time_profile import sharing_scans
from pathrisk.trades.statuses import reason_of

_REFIT_BUMP = 0.02
"""A share of the spot that stands above the noise of sampling."""
_BLURRED, _FINER_SLOPES = 0.03, 30
"""Gamma takes a finer grid if the error could move it by the first share, and the budget is the
second multiple of the value's work."""
_SHIFTS = (-2, -1, 1, 2)
_REFITS = 5
"""The work of the refits for delta and gamma, in bumps: three solves at two spots each."""


class Task(NamedTuple):
    process: Process
    claim: Claim
    tolerance: float
    states: Floats | None
    discretisation: Discretisation | None
    budget: Budget


class SurfaceSolve(NamedTuple):
    """Adds values and errors, by time and state, at some of the `places` of a trade's times."""

    places: Ints
    solve: Callable[[Budget], tuple[Floats | float, Floats | float]]


class GeneralEngine(Engine[Any]):
    one_by_one = True

    @abstractmethod
    def solve(self, trade: Batch[Any], task: Task) -> Estimate: ...

    def solve_apart(self, trade: Batch[Any], note: Task, barrier: Task) -> list[Estimate]:
        """A note or an option has few dates and its barrier many, so each keeps its own grid."""
        given = note.discretisation
        lead = note._replace(discretisation=given and given.lead)
        first, last = self.solve_each(trade, [lead, barrier])
        used = [part.discretisation for part in (first, last) if part.discretisation]
        both = given or (used[-1].led_by(used[0]) if used else None)
        return [first, replace(last, discretisation=both)]

    def solve_each(self, trade: Batch[Any], tasks: list[Task]) -> list[Estimate]:
        """In turn, each with its share of the budget that they have in common."""
        shares = tasks[0].budget.portions(len(tasks)) if tasks else ()
        return [self.solve(trade, tasks[number]) for number in shares]

    def solve_all(self, trade: Batch[Any], tasks: list[Task]) -> list[Estimate]:
        """Several claims keep no discretisation, so their bumped values are each refined afresh."""
        if len(tasks) < 2:
            return self.solve_each(trade, tasks)
        budget = tasks[0].budget
        budget.limit /= 1 + budget.repeats + budget.bumps
        budget.repeats = budget.bumps = 0
        parts = self.solve_each(trade, [task._replace(discretisation=None) for task in tasks])
        return [replace(part, discretisation=Discretisation(afresh=1)) for part in parts]

    def budget(self, trade: Batch[Any]) -> Budget:
        """It counts theta, both sides of vega and of rho, and any solves for delta and gamma."""
        model = trade.model
        default = model.coarse_tolerance if self.coarse else model.tolerance
        loose = np.max(trade.terms.loose_tolerance(trade, self.coarse))
        return Budget(
            allowance(trade, max(default, float(loose))),
            repeats=1 + len(_SHIFTS) * model.state_is_shift,
            bumps=(2 if model.discounts_itself else 4) + _REFITS * model.refits_with_spot,
            noisy=bool(self.noisy(trade)[0]),
        )

    def value(
        self, batch: Batch[Any], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        result = BatchValuation.blank(len(batch))
        for row in range(len(batch)):
            trade = batch.take(np.array([row]))
            given, budget = one_of(discretisation, row), self.budget(trade)
            try:
                found = self._today(trade, market, given, budget)
            except PricingError as error:
                result.statuses.fail(np.array([row]), reason_of(error), str(error))
                continue
            result.value[row], result.error[row] = found.value[0], found.error[0]
            result.delta[row], result.gamma[row] = found.delta, found.gamma
            if found.delta_error or found.gamma_error:
                result.slope_errors[row] = found.delta_error, found.gamma_error
            used = found.discretisation or Discretisation()
            result.discretisation[row] = given or used._replace(thrift=int(budget.thrift))
            short = budget.ran_out and not given
            if short and found.error[0] > trade.tolerance * trade.scale(market)[0]:
                result.statuses.note(np.array([row]), RAN_OUT)
        batch.model.check_fit(batch, market, result.statuses)
        return result

    def on_grid(
        self, batch: Batch[Any], market: Market, grid: StateGrid, discretisation: Discretisations
    ) -> GridValues:
        if not batch.model.refits_with_spot:
            return self._held(batch, market, grid, adaptive(len(batch)))
        result = GridValues.blank(grid)
        for own in np.arange(len(batch))[:, None]:
            part = across_refits(self._held, batch.take(own), market, grid.take(own), adaptive(1))
            result.absorb(part, grid, own)
        return result

    def refit_slopes(
        self, batch: Batch[Any], market: Market, discretisation: Discretisations
    ) -> tuple[Floats, Floats]:
        return refit_slopes(self._held, batch, market, self.for_bumps(discretisation), _REFIT_BUMP)

    def _held(
        self, batch: Batch[Any], market: Market, grid: StateGrid, discretisation: Discretisations
    ) -> GridValues:
        result = GridValues.blank(grid)
        for own in np.arange(len(batch))[:, None]:
            trade, given = batch.take(own), one_of(discretisation, own[0])
            part = self._surface(trade, market, grid.take(own), given)
            result.absorb(part, grid, own)
        return result

    def _surface(
        self, trade: Batch[Any], market: Market, grid: StateGrid, given: Discretisation | None
    ) -> GridValues:
        """One trade's. Its solves share a budget, and each leaves the next what it does not use."""
        result, each = GridValues.blank(grid), self.budget(trade).limit
        result.values[:] = result.errors[:] = 0.0
        whole = Budget(each * SURFACE_BUDGETS / (FITS if trade.model.refits_with_spot else 1))
        solves = self.surface_solves(trade, market, grid, given)
        for number in whole.portions(len(solves)):
            places, solve = solves[number]
            budget = Budget(min(each * len(places), whole.limit - whole.spent))
            try:
                values, errors = solve(budget)
            except PricingError as error:
                result.messages[0], values, errors = str(error), np.nan, np.nan
            result.values[places] += values
            result.errors[places] += errors
            whole.spent += budget.spent
            if budget.ran_out and np.max(errors) > trade.tolerance * trade.scale(market)[0]:
                result.ran_out.add(0)
        return result

    def surface_solves(
        self, trade: Batch[Any], market: Market, grid: StateGrid, given: Discretisation | None
    ) -> list[SurfaceSolve]:
        """One for each time. The later ones are the cheapest, and go first."""
        return [
            SurfaceSolve(np.array([place]), partial(self._at, trade, market, grid, time, given))
            for place, time in reversed(list(enumerate(grid.times.values.tolist())))
        ]

    def _at(
        self,
        trade: Batch[Any],
        market: Market,
        grid: StateGrid,
        time: float,
        given: Discretisation | None,
        budget: Budget,
    ) -> tuple[Floats, Floats]:
        """One trade's values and errors at one time."""
        model = trade.model
        if model.state_is_shift or grid.restarted:
            problems = (model.problem(trade, market, time, s) for s in grid.states[0].tolist())
            each = [
                self._total(trade, market, problem, np.zeros(1), None, budget)
                for _, problem in zip(budget.portions(grid.states.shape[1]), problems, strict=True)
            ]
            return np.concatenate([f.value for f in each]), np.concatenate([f.error for f in each])
        problem = model.problem(trade, market, time)
        states = problem.solver_states(model.rebased(trade, market, grid, time))
        found = self._total(trade, market, problem, states, given, budget)
        return found.value, found.error + problem.roughness

    def _today(
        self,
        trade: Batch[Any],
        market: Market,
        discretisation: Discretisation | None,
        budget: Budget,
    ) -> Estimate:
        def shifted(shift: float, given: Discretisation | None, budget: Budget) -> Estimate:
            problem = trade.model.problem(trade, market, 0.0, shift)
            return self._total(trade, market, problem, None, given, budget)

        found = shifted(0.0, discretisation, budget)
        if not trade.model.state_is_shift or discretisation:
            return found
        step = trade.model.shift_step(trade, market)

        def slopes(centre: Estimate) -> tuple[Floats, Floats]:
            """Delta and gamma by the step, and by twice the step."""
            given = centre.discretisation
            sides = [shifted(k * step[0], given, self.budget(trade)).value[0] for k in _SHIFTS]
            values = np.insert(sides, 2, centre.value[0])[None]
            near, far = (differences(values[:, 2 - k : 3 + k : k], k * step) for k in (1, 2))
            return np.ravel(near), np.ravel(far)

        (near, far), noisy, used = slopes(found), self.noisy(trade)[0], found.discretisation
        blurred = not noisy and found.error[0] > _BLURRED * abs(near[1]) * step[0] ** 2
        # Where no finer lattice can be had, the two steps show what noise there is.
        doubts = abs(near - far) * (3 if noisy else 1.5 * blurred)
        if blurred and used and used.level and _FINER_SLOPES * budget.spent < budget.limit:
            # A lattice's error ripples as the shift moves, and a second difference magnifies that.
            with suppress(PricingError):
                finer = used._replace(level=used.level + 1)
                coarse, (near, far) = near, slopes(shifted(0.0, finer, self.budget(trade)))
                doubts = abs(near - coarse)
        # Richardson: the error of a central difference is in the square of its step.
        delta, gamma = near + (near - far) / 3
        delta_error, gamma_error = doubts
        return replace(
            found, delta=delta, gamma=gamma, delta_error=delta_error, gamma_error=gamma_error
        )

    def _total(
        self,
        trade: Batch[Any],
        market: Market,
        problem: PricingProblem,
        states: Floats | None,
        discretisation: Discretisation | None,
        budget: Budget,
    ) -> Estimate:
        afresh = bool(discretisation and discretisation.afresh)
        at = np.array([problem.start]) if states is None else states
        value, error, delta, gamma = np.zeros(len(at)), np.zeros(len(at)), 0.0, 0.0
        if problem.held:
            value, step = value + problem.held(at), 1e-4
            near = problem.held(at[0] + step * np.array([-1.0, 0.0, 1.0]))
            delta, gamma = (float(d[0]) for d in differences(near[None], np.array([step])))
            error = error + 1e-14 * (1 + abs(value))
        numeraire = problem.numeraire(at)
        tolerance = trade.tolerance * trade.scale(market)[0] / numeraire.max()
        tasks = [
            Task(
                problem.process,
                claim,
                float(tolerance / (abs(weight) * len(problem.claims))),
                states,
                None if afresh else discretisation,
                budget,
            )
            for weight, claim in problem.claims
        ]
        with in_solver(), sharing_scans():
            apart = len(tasks) == 2 and (tasks[0].claim.triggers or budget.is_limited)
            parts = self.solve_apart(trade, *tasks) if apart else self.solve_all(trade, tasks)
        for (weight, _), part in zip(problem.claims, parts, strict=True):
            value, error = value + weight * part.value, error + abs(weight) * part.error
            delta, gamma = delta + weight * part.delta, gamma + weight * part.gamma
            discretisation = part.discretisation
        b = problem.loading
        gamma += b * (b * value[0] - 2 * delta)
        delta_error, gamma_error = (
            sum(
                abs(w) * getattr(part, name)
                for (w, _), part in zip(problem.claims, parts, strict=True)
            )
            for name in ("delta_error", "gamma_error")
        )
        return Estimate(
            value * numeraire,
            error * numeraire,
            delta - b * value[0],
            gamma,
            discretisation,
            delta_error,
            gamma_error + 2 * abs(b) * delta_error,
        )
