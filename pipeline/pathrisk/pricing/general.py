"""Engines that take any claim on any process, one trade at a time."""

import hashlib
from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.errors import PricingError
from pathrisk.market.market import Market
from pathrisk.models import heston
from pathrisk.models.processes import Cev, Cir, Diffusion, Heston, Process
from pathrisk.pricing.engine import Batch, Engine, Grid, GridValues, Valuation, differences
from pathrisk.pricing.equity_problems import equity_problem
from pathrisk.pricing.problem import Problem
from pathrisk.pricing.rate_claims import RateClaims
from pathrisk.pricing.rate_options import doubt_misfits
from pathrisk.pricing.rate_problems import rate_problem
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.products.terms import RateTerms
from pathrisk.solvers.claim import Claim, Digital, Estimate, Vanilla

_RATE_STEP = 1e-3


class Task(NamedTuple):
    process: Process
    claim: Claim
    tolerance: float
    states: Floats | None
    effort: int


class General(Engine[Any]):
    """A solver's effort is one number a trade."""

    one_by_one = True

    def __init__(self, coarse: bool) -> None:
        self.coarse = coarse

    @abstractmethod
    def solve(self, trade: Batch[Any], task: Task) -> Estimate: ...

    def solve_all(self, trade: Batch[Any], tasks: list[Task]) -> list[Estimate]:
        """Several claims keep no effort, so their bumped values are each refined afresh."""
        parts = [self.solve(trade, task) for task in tasks]
        return parts if len(parts) == 1 else [replace(part, effort=0) for part in parts]

    def value(self, batch: Batch[Any], market: Market, effort: Ints) -> Valuation:
        result = Valuation.blank(len(batch))
        for row in range(len(batch)):
            trade = batch.take(np.array([row]))
            try:
                found = self._today(trade, market, int(effort[row]))
            except PricingError as error:
                result.verdicts.fail(np.array([row]), str(error))
                continue
            result.value[row], result.error[row] = found.value[0], found.error[0]
            result.delta[row], result.gamma[row] = found.delta, found.gamma
            result.effort[row] = found.effort
        if batch.model == "hull_white":
            # One process serves all of a cap's options, so their variances must grow too.
            builder = RateClaims(batch, market)
            doubt_misfits(builder, result.verdicts, jointly=True)
        return result

    def on_grid(self, batch: Batch[Any], market: Market, grid: Grid, effort: Ints) -> GridValues:
        result = GridValues.blank(grid)
        for item, (row, time) in enumerate(zip(*grid.times.pairs, strict=True)):
            if row in result.messages:
                continue
            trade, states = batch.take(np.array([row])), grid.states[row]
            try:
                if batch.model == "g2":
                    values, errors = self._by_parallel_shift(trade, market, float(time), states)
                else:
                    problem = _problem(trade, market, float(time))
                    if batch.model == "hull_white" and grid.origin:
                        when = trade.links.curve, np.array([time])
                        moved = market.curves.forward_rate(*when)
                        states = states + moved - grid.origin.curves.forward_rate(*when)
                    found = self._total(trade, market, problem, problem.solver_states(states), 0)
                    values, errors = found.value, found.error + problem.roughness
            except PricingError as error:
                result.messages[int(row)] = str(error)
            else:
                result.values[item], result.errors[item] = values, errors
        return result

    def _today(self, trade: Batch[Any], market: Market, effort: int) -> Estimate:
        found = self._total(trade, market, _problem(trade, market, 0.0), None, effort)
        if trade.model != "g2" or effort:
            return found
        down, up = (
            self._total(trade, market, _problem(trade, market, 0.0, shift), None, found.effort)
            for shift in (-_RATE_STEP, _RATE_STEP)
        )
        values = np.column_stack([down.value, found.value, up.value])
        delta, gamma = differences(values, np.array([_RATE_STEP]))
        return Estimate(found.value, found.error, delta[0], gamma[0], found.effort)

    def _by_parallel_shift(
        self, trade: Batch[Any], market: Market, time: float, states: Floats
    ) -> tuple[Floats, Floats]:
        problems = [_problem(trade, market, time, shift) for shift in states.tolist()]
        found = [self._total(trade, market, problem, np.zeros(1), 0) for problem in problems]
        return np.concatenate([f.value for f in found]), np.concatenate([f.error for f in found])

    def _total(
        self,
        trade: Batch[Any],
        market: Market,
        problem: Problem,
        states: Floats | None,
        effort: int,
    ) -> Estimate:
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
                effort,
            )
            for weight, claim in problem.claims
        ]
        with in_solver():
            parts = self.solve_all(trade, tasks)
        for (weight, _), part in zip(problem.claims, parts, strict=True):
            value, error = value + weight * part.value, error + abs(weight) * part.error
            delta, gamma = delta + weight * part.delta, gamma + weight * part.gamma
            effort = part.effort
        b = problem.loading
        gamma += b * (b * value[0] - 2 * delta)
        return Estimate(value * numeraire, error * numeraire, delta - b * value[0], gamma, effort)


def _problem(trade: Batch[Any], market: Market, time: float, shift: float = 0.0) -> Problem:
    if isinstance(trade.terms, RateTerms):
        return rate_problem(trade, market, time, shift)
    return equity_problem(trade, market, time)


class Sampled(General):
    name = "monte_carlo"

    def solve(self, trade: Batch[Any], task: Task) -> Estimate:
        from pathrisk.solvers.monte_carlo.solve import solve

        process, claim, tolerance, states, effort = task
        digest = hashlib.sha256(f"{trade.settings.seed}/{trade.trade_id(0)}".encode()).digest()
        seed, options = int.from_bytes(digest[:7]), trade.settings.monte_carlo
        return solve(
            process, claim, tolerance, seed=seed, options=options, states=states, effort=effort
        )

    def solve_all(self, trade: Batch[Any], tasks: list[Task]) -> list[Estimate]:
        """Several claims share one effort, since bumps on other paths would be mostly noise."""
        from pathrisk.solvers.monte_carlo.effort import covering

        parts = [self.solve(trade, task) for task in tasks]
        if len(tasks) < 2 or tasks[0].effort or tasks[0].states is not None:
            return parts
        shared = covering([part.effort for part in parts])
        return [
            part if part.effort == shared else self.solve(trade, task._replace(effort=shared))
            for task, part in zip(tasks, parts, strict=True)
        ]


class Gridded(General):
    name = "gfdnm"

    def solve(self, trade: Batch[Any], task: Task) -> Estimate:
        from pathrisk.solvers.gfdnm.diffusion.solve import solve as solve_diffusion
        from pathrisk.solvers.gfdnm.multi.solve import solve as solve_gaussian

        process, claim, tolerance, states, effort = task
        if isinstance(process, Heston) or claim.average:
            what = "an Asian option" if claim.average else "the Heston model"
            raise PricingError(f"gfdnm does not take {what}; set solver to auto or monte_carlo")
        if isinstance(process, Diffusion | Cev | Cir):
            return solve_diffusion(process, claim, tolerance, states=states, effort=effort)
        return solve_gaussian(process, claim, tolerance, states=states, effort=effort)


class Formula(General):
    """European Heston options by Fourier inversion, and linear trades in any rate model."""

    name = "closed_form"

    def solve(self, trade: Batch[Any], task: Task) -> Estimate:
        process, [event], states = task.process, task.claim.events, task.states
        payoff = event.cash or event.exercise
        assert isinstance(process, Heston) and isinstance(payoff, Digital | Vanilla)
        digital = (
            {"cash": payoff.cash, "asset": payoff.asset} if isinstance(payoff, Digital) else {}
        )
        terms = (payoff.sign, payoff.strike, event.time)
        return Estimate(*heston.european(process, *terms, spots=states, **digital))
