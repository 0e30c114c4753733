"""Any claim that depends on the state alone, by GFDNM on a general grid."""

from functools import partial
from typing import Any

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.market.market import Market
from pathrisk.models.processes import Brownian, LocalVol, Lognormal, Process
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.discretisations import Discretisations
from pathrisk.pricing.dynamics.asset import AssetModel
from pathrisk.pricing.engines.general import GeneralEngine, SurfaceSolve, Task
from pathrisk.pricing.stopwatch import in_solver
from pathrisk.solvers.budget import Budget
from pathrisk.solvers.claim import Claim, Estimate
from pathrisk.solvers.discretisation import Discretisation
from pathrisk.solvers.local_vol import as_diffusion

_LIFE_SHARED, _UNEVEN_WAITS = 0.5, 8.0
"""A mesh is as wide as the life that is left, and as fine as the wait for the next date. Times
share one over this much of the life, while their waits are within this factor of each other."""


class GridEngine(GeneralEngine):
    """One dimension."""

    name = "gfdnm"

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        terms, model = batch.terms, batch.model
        plain = not (terms.path_dependent or terms.several_assets or model.deterministic)
        return plain and model.dimensions == 1

    @classmethod
    def suits(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        """Cash dividends are left to sampling, but for one lognormal asset."""
        terms, model = batch.terms, batch.model
        if not isinstance(model, AssetModel):
            return True
        suited: Bools | bool = terms.suits_grid(batch, market)
        if model.gaussian and not terms.several_assets:
            return suited
        dividends: Bools = model.takes_cash_dividends & terms.has_dividends(batch, market)
        return ~dividends & suited

    def for_bumps(self, discretisation: Discretisations) -> Discretisations:
        """Where the budget is tight, both sides of a difference are one level down."""
        coarser, thrifty = discretisation.copy(), discretisation["thrift"] > 0
        for name in ("level", "lead_level"):
            coarser[name] -= thrifty & (coarser[name] > 1)
        return coarser

    def solve(self, trade: Batch[Any], task: Task) -> Estimate:
        from pathrisk.solvers.gfdnm.diffusion.solve import solve as solve_diffusion
        from pathrisk.solvers.gfdnm.multi.solve import solve as solve_gaussian

        process, claim, tolerance, states, discretisation, budget = task
        process = _steppable(process, claim)
        solve = solve_gaussian if isinstance(process, Lognormal | Brownian) else solve_diffusion
        return solve(
            process, claim, tolerance, states=states, discretisation=discretisation, budget=budget
        )

    def surface_solves(
        self, trade: Batch[Any], market: Market, grid: StateGrid, given: Discretisation | None
    ) -> list[SurfaceSolve]:
        """A sweep passes every time, so on one asset it serves all those that suit its mesh."""
        terms, times = trade.terms, grid.times.values
        if len(times) < 2 or terms.several_assets or not isinstance(trade.model, AssetModel):
            return super().surface_solves(trade, market, grid, given)
        steps = np.array([[terms.roughness(trade, market, time)] for time in times.tolist()])
        solves = [SurfaceSolve(np.arange(len(times)), lambda _: (0.0, steps))]
        for number in range(len(terms.claims(trade, market))):
            first, runs = 0, []
            while first < len(times):
                claim = terms.claims_from(trade, market, float(times[first]))[number][1]
                runs.append(
                    first + np.arange(_sharing_a_sweep(claim, times[first:] - times[first]))
                )
                first += len(runs[-1])
            swept = partial(self._swept, trade, market, number, grid.states[0])
            solves += [SurfaceSolve(run, partial(swept, times[run])) for run in reversed(runs)]
        return solves

    def _swept(
        self,
        trade: Batch[Any],
        market: Market,
        number: int,
        states: Floats,
        times: Floats,
        budget: Budget,
    ) -> tuple[Floats, Floats]:
        """What the claim of this `number` adds to the trade."""
        from pathrisk.solvers.gfdnm.diffusion.solve import solve_at_times

        problem = trade.model.problem(trade, market, float(times[0]))
        (weight, claim), process = problem.claims[number], problem.process
        tolerance = trade.tolerance * trade.scale(market)[0] / (abs(weight) * len(problem.claims))
        with in_solver():
            if len(times) == 1:
                found = self.solve(trade, Task(process, claim, tolerance, states, None, budget))
                values, errors = found.value, found.error
            else:
                values, errors = solve_at_times(
                    _steppable(process, claim), claim, tolerance, times - times[0], states, budget
                )
        return weight * values, abs(weight) * errors


class MultiGridEngine(GridEngine):
    """Several Gaussian dimensions."""

    coarse = True

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        terms, model = batch.terms, batch.model
        several = terms.several_assets or model.dimensions > 1
        return several and model.gaussian and not terms.path_dependent


def _steppable(process: Process, claim: Claim) -> Process:
    if isinstance(process, LocalVol):
        return as_diffusion(process, claim.events[-1].time)
    return process


def _sharing_a_sweep(claim: Claim, times: Floats) -> int:
    """How many of the times, which rise from 0, can be read off the sweep for the first."""
    if not claim.events or (end := claim.events[-1].time) <= SAME_TIME:
        return 1
    # From a coupon with memory on, the instrument decides what is taken to be owed.
    observed = min((event.time for event in claim.events if event.memory), default=np.inf)
    times = times[(times <= _LIFE_SHARED * end) & (times < observed - SAME_TIME)]
    watched = (time for barrier in claim.knock_outs for time in barrier.dates)
    dates = np.unique([*(event.time for event in claim.events), *watched])
    waits = dates[dates.searchsorted(times + SAME_TIME)] - times
    alike = np.maximum.accumulate(waits) <= _UNEVEN_WAITS * np.minimum.accumulate(waits)
    return max(int(alike.sum()), 1)
