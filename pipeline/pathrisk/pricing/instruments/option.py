"""An option on one asset: any payoff, any exercise, and an optional barrier."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.market.market import Market
from pathrisk.pricing import user_code
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.instrument import EventTimes
from pathrisk.pricing.instruments.asset import ExercisableOption, WeightedClaims
from pathrisk.pricing.instruments.watch import Watch
from pathrisk.pricing.state_axes import CriticalLevel
from pathrisk.solvers.claim import Claim, Digital, Event, KnockOut, Payoff, Vanilla


@dataclass(frozen=True)
class Barriers(Watch):
    level: Floats
    """NaN for a trade without one, or one that has been knocked in. Of two, it is the lower."""
    upper: Floats
    """NaN unless there are two."""
    up: Bools
    knock_in: Bools
    rebate: Floats

    @property
    def corridor(self) -> tuple[Floats, Floats]:
        """The barriers below and above the spot; NaN where there is none."""
        return np.where(self.up, np.nan, self.level), np.where(self.up, self.level, self.upper)

    def of_claim(self, row: int) -> tuple[KnockOut, ...]:
        """Those of one trade that are still to be watched."""
        rebate, upper = 0.0 if self.knock_in[row] else float(self.rebate[row]), self.upper[row]
        first = self.knock_out(float(self.level[row]), bool(self.up[row]), rebate, row)
        return first + (
            () if math.isnan(upper) else self.knock_out(float(upper), True, rebate, row)
        )


@dataclass(frozen=True)
class Replication:
    """The claims that add up to some trades; the first of each trade's come first, in order.

    A European knock-in is the plain option, less the knock-out, plus a rebate paid at expiry if the
    knock-out survives.
    """

    trade: Ints
    weight: Floats
    knocks_out: Bools
    pays_rebate: Bools


@dataclass(frozen=True)
class SingleAssetOption(ExercisableOption):
    noun = "an option"

    barriers: Barriers

    @cached_property
    def amounts(self) -> tuple[Floats, Floats]:
        """On its side of the strike, an option pays cash + asset x spot."""
        cash, asset = self.payoff.isin("cash"), self.payoff.isin("asset")
        vanilla = ~cash & ~asset
        return cash - vanilla * self.sign * self.strike, asset + vanilla * self.sign

    @property
    def has_built_in_payoff(self) -> Bools:
        return self.payoff.isin("vanilla", "cash", "asset")

    def is_plain_european(self, batch: Batch[Self], market: Market) -> Bools:
        """Its value depends only on the distribution of the spot at expiry, from the forward."""
        plain = self.has_built_in_payoff & ~self.early & np.isnan(self.barriers.level)
        return np.asarray(plain & ~self.has_dividends(batch, market))

    @cached_property
    def replication(self) -> Replication:
        barriers, size = self.barriers, len(self)
        knock_in = ~np.isnan(barriers.level) & barriers.knock_in
        ins, rebates = np.flatnonzero(knock_in), np.flatnonzero(knock_in & (barriers.rebate != 0))
        trade = np.r_[np.arange(size), ins, rebates]
        place = np.arange(len(trade))
        return Replication(
            trade=trade,
            weight=np.r_[np.ones(size), -np.ones(len(ins)), barriers.rebate[rebates]],
            knocks_out=~np.isnan(barriers.level[trade]) & ((place >= size) | ~knock_in[trade]),
            pays_rebate=place >= size + len(ins),
        )

    @property
    def discontinuous(self) -> Bools:
        return ~np.isnan(self.barriers.level) | ~self.payoff.isin("vanilla")

    def scale(self, batch: Batch[Self], market: Market) -> Floats:
        return np.where(self.payoff.isin("cash"), 1.0, batch.spot(market))

    def loose_tolerance(self, batch: Batch[Self], sampled: bool) -> Floats:
        """Each check of an American's barrier starts its exercise boundary afresh."""
        return np.where(self.american & self.barriers.has_many_dates, 1e-4, 0.0)

    def aged(self, batch: Batch[Self], market: Market, years: float) -> Self:
        return replace(super().aged(batch, market, years), barriers=self.barriers.aged(years))

    def event_times(self, batch: Batch[Self], market: Market) -> EventTimes:
        return super().event_times(batch, market) + self.barriers.event_times

    def critical_levels(self) -> list[CriticalLevel]:
        focus = np.where(self.payoff.isin("cash", "asset"), 0.13, np.where(self.early, 1.0, 0.5))
        # Where there is an exercise boundary to follow, a query needs an unbroken axis.
        strike = CriticalLevel(self.strike, focus, ~self.early | (self.expiry == 0), self.sign < 0)
        barriers, focus = self.barriers, np.full(len(self), 0.15)
        levels = [(barriers.level, barriers.up)]
        if not np.isnan(barriers.upper).all():
            levels.append((barriers.upper, ~barriers.up))
        return [
            strike,
            *(CriticalLevel(level, focus, ~np.isnan(level), up) for level, up in levels),
        ]

    def claims(self, trade: Batch[Self], market: Market) -> WeightedClaims:
        return next(self.all_claims(trade, market))

    def all_claims(self, batch: Batch[Self], market: Market) -> Iterator[WeightedClaims]:
        """These follow `replication`, but for a knock-in with early exercise."""
        barriers, early = self.barriers, self.early
        for row, level in enumerate(barriers.level.tolist()):
            events, american = self._events(batch, row, early[row]), bool(self.american[row])
            watched = () if math.isnan(level) else barriers.of_claim(row)
            if math.isnan(level) or not barriers.knock_in[row]:
                yield [(1.0, Claim(events, american, watched))]
                continue
            claims = [(1.0, Claim(events)), (-1.0, Claim(events, knock_outs=watched))]
            if early[row]:
                # A knock-out may be exercised before the hit, so in and out do not add up.
                claims = [(1.0, Claim(events, american, watched, knocks_in=True))]
            if rebate := float(barriers.rebate[row]):
                survival = Event(float(self.expiry[row]), cash=Digital(1.0, -np.inf, 1.0, 0.0))
                claims.append((rebate, Claim([survival], knock_outs=watched)))
            yield claims

    def _events(self, batch: Batch[Self], row: int, early: bool) -> list[Event]:
        """Those of one trade, without its barriers."""
        sign, strike, name = float(self.sign[row]), float(self.strike[row]), self.payoff[row]
        payoff: Payoff = Vanilla(sign, strike)
        if name in ("cash", "asset"):
            payoff = Digital(sign, strike, float(name == "cash"), float(name == "asset"))
        elif name != "vanilla":
            function = user_code.load(batch.settings.payoffs[name])

            def payoff(spots: Floats) -> Floats:
                return np.asarray(function(spots, strike), np.float64)

        if name != "vanilla" and not early:
            return [Event(float(self.expiry[row]), cash=payoff)]
        times = sorted(set(self.exercise_times[row].tolist()))
        return [Event(time, exercise=payoff) for time in times]
