"""A batch of trades with the engine that values it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pathrisk.arrays import DAY, Bools, Floats, Ints, rows_of
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.discretisations import Discretisations, of_rows, to_read
from pathrisk.pricing.dynamics.registry import faults
from pathrisk.pricing.engine import BatchValuation, Engine
from pathrisk.trades.statuses import Reason, Status, Statuses


@dataclass(frozen=True)
class PricingGroup:
    engine: Engine[Any]
    batch: Batch[Any]

    def take(self, rows: Ints) -> "PricingGroup":
        return PricingGroup(self.engine, self.batch.part(rows))

    def own(self, records: Discretisations) -> Discretisations:
        """Its trades' part of the book's records, to be read only."""
        index = self.batch.index
        return records[index] if isinstance(index, slice) else of_rows(records, index)

    def reached(self, moved_groups: Bools) -> Ints:
        return rows_of(self.batch.depends_on(moved_groups))

    def sound(self, market: Market, statuses: Statuses) -> Ints:
        """Fail the trades that depend on a factor with an impossible value. Return the others."""
        if found := faults(market):
            groups, faulty = (
                self.batch.factor_groups,
                np.zeros(len(market.factors.groups) + 1, bool),
            )
            faulty[list(found)] = True
            hit = faulty[groups]
            statuses.fail(
                np.nonzero(hit)[0],
                Reason.INVALID_MARKET_DATA,
                lambda row: found[groups[row][hit[row]][0]],
            )
        return rows_of(statuses.open)

    def value(
        self, market: Market, discretisation: Discretisations | None = None
    ) -> BatchValuation:
        """Finite values, or else failed and NaN. A `discretisation` skips the error estimate."""
        size, unsound = len(self.batch), Statuses(len(self.batch))
        rows = self.sound(market, unsound)
        given = to_read(discretisation, size)
        with np.errstate(all="ignore"):
            if len(rows) == size > 0:
                result = self.engine.value(self.batch, market, given)
            else:
                result = replace(BatchValuation.blank(size), statuses=unsound)
                if len(rows):
                    part = self.engine.value(self.batch.take(rows), market, of_rows(given, rows))
                    result.absorb(part, rows)
        statuses = result.statuses
        statuses.fail(
            ~np.isfinite(result.value + result.error),
            Reason.SOLVER_FAILED,
            "no grid can span its terms; look for an extreme vol, mean reversion or date",
        )
        if discretisation is None:
            target = self.batch.tolerance * self.batch.scale(market)
            statuses.mark_imprecise(
                result.error > target * (1 + 1e-9),
                Reason.TOLERANCE_MISSED,
                lambda row: (
                    f"the error is {result.error[row] / target[row]:.3g} times the tolerance"
                ),
            )
        if statuses.messages:
            for figures in (result.value, result.error, result.delta, result.gamma):
                figures[statuses.status == Status.FAILED] = np.nan
        return result

    def in_scenario(self, market: Market) -> BatchValuation:
        """As `value`, with the trades marked whose model cannot fit this shifted market."""
        result = self.value(market)
        with np.errstate(all="ignore"):
            self.batch.model.check_shift(self.batch, market, result.statuses)
        return result

    def misfits(self, market: Market) -> Statuses:
        """What `in_scenario` says of the model's fit, for trades that a grid has valued there."""
        statuses = Statuses(len(self.batch))
        with np.errstate(all="ignore"):
            self.engine.check_fit(self.batch, market, statuses)
            self.batch.model.check_shift(self.batch, market, statuses)
        return statuses

    def refit_slopes(
        self, market: Market, discretisation: Discretisations
    ) -> tuple[Floats | float, Floats | float]:
        """What to add to the delta and gamma of `value`. It takes solves that a value can spare."""
        if not self.batch.model.refits_with_spot:
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            return self.engine.refit_slopes(self.batch, market, discretisation)

    def next_day(self, market: Market) -> "PricingGroup":
        batch = self.batch
        return PricingGroup(self.engine, replace(batch, terms=batch.terms.aged(batch, market, DAY)))
