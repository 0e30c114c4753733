"""Any claim on any process, by sampling paths."""

import hashlib
from typing import Any

import numpy as np

from pathrisk.arrays import DAY, Bools, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.budgets import with_fewer_paths
from pathrisk.pricing.discretisations import Discretisations
from pathrisk.pricing.engines.general import GeneralEngine, Task
from pathrisk.pricing.instruments.asian import AsianOption
from pathrisk.pricing.instruments.asset import ExercisableOption
from pathrisk.pricing.instruments.rates import RateInstrument
from pathrisk.solvers.claim import Estimate

_ENOUGH_FOR_BUMPS = 2**12


class MonteCarloEngine(GeneralEngine):
    name, coarse = "monte_carlo", True

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        return not batch.model.deterministic

    def noisy(self, batch: Batch[Any]) -> Bools:
        """On common paths, noise comes from those that a bump takes across a jump or a choice."""
        terms = batch.terms
        if isinstance(terms, RateInstrument):
            return terms.has_option
        early = terms.early if isinstance(terms, ExercisableOption) else False
        return np.asarray(terms.discontinuous | early)

    def noisy_theta(self, batch: Batch[Any], market: Market) -> Bools:
        """A pillar at a tenor stays put as a trade ages. Beside one of the trade's dates it can
        change the steps, which then take other random numbers."""
        found, needs, layout = np.zeros(len(batch), bool), batch.dependencies, market.layout
        if isinstance(batch.terms, RateInstrument):
            return found
        times = batch.terms.event_times(batch, market)
        # Of an Asian's many fixings, those name only the next.
        fixings = [batch.terms.fixing_times.pairs] if isinstance(batch.terms, AsianOption) else []
        dates = Ragged.of_times(len(batch), *times.closing, *times.opening, *fixings)
        knots = [layout.curves.interior_knots(needs.curve), batch.carry_knots(market)]
        knots += [layout.vols.interior_knots(own.clip(0)) for own in needs.vols.T]
        for own in knots:
            found[own.spans.owners[dates.find(*own.pairs, within=1.5 * DAY) >= 0]] = True
        return found

    def for_bumps(self, discretisation: Discretisations) -> Discretisations:
        """A difference of smooth values on common paths has little noise, and needs fewer.
        Others get fewer where the budget is tight."""
        spared = (discretisation["thrift"] > 0) | (discretisation["smooth"] > 0)
        return np.where(spared, with_fewer_paths(discretisation, _ENOUGH_FOR_BUMPS), discretisation)

    def solve(self, trade: Batch[Any], task: Task) -> Estimate:
        """A bump needs only its value."""
        return self._sample(trade, task, slopes=not task.discretisation)

    def _sample(self, trade: Batch[Any], task: Task, slopes: bool) -> Estimate:
        from pathrisk.solvers.monte_carlo.solve import solve

        process, claim, tolerance, states, discretisation, budget = task
        digest = hashlib.sha256(f"{trade.settings.seed}/{trade.trade_id(0)}".encode()).digest()
        seed, options = int.from_bytes(digest[:7]), trade.settings.monte_carlo
        return solve(
            process,
            claim,
            tolerance,
            seed=seed,
            options=options,
            states=states,
            discretisation=discretisation,
            budget=budget,
            slopes=slopes,
        )

    def solve_all(self, trade: Batch[Any], tasks: list[Task]) -> list[Estimate]:
        """Several claims share one discretisation, since bumps on other paths would be noise."""
        from pathrisk.solvers.monte_carlo.solve import covering

        parts = self.solve_each(trade, tasks)
        if len(tasks) < 2 or tasks[0].discretisation or tasks[0].states is not None:
            return parts
        shared = covering([part.discretisation for part in parts])
        return [
            part
            if part.discretisation == shared
            else self._sample(trade, task._replace(discretisation=shared), slopes=True)
            for task, part in zip(tasks, parts, strict=True)
        ]
