"""An option on the average of an asset's fixings."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pathrisk.arrays import Bools, Floats, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.instrument import EventTimes, all_earlier_by, earlier_by
from pathrisk.pricing.instruments.asset import AssetDerivative, WeightedClaims
from pathrisk.solvers.claim import Average, Claim, Event, Vanilla, claim_from


@dataclass(frozen=True)
class AsianOption(AssetDerivative):
    noun, path_dependent = "an Asian option", True

    sign: Floats
    geometric: Bools
    fixing_times: Ragged
    known: Ragged
    """The spots of past fixings."""

    @property
    def resolved_fixings(self) -> Ragged:
        """The fixings at which a surface has a break: all of a few, or else only the next."""
        spans = self.fixing_times.spans
        return self.fixing_times.keep((spans.counts[spans.owners] <= 4) | (spans.positions == 0))

    def aged(self, batch: Batch[Self], market: Market, years: float) -> Self:
        times, known = self.fixing_times, self.known
        # Today's fixing is at today's spot, even if the spot then goes ex-dividend.
        today = (times.values == 0) & (
            times.spans.positions < times.spans.counts[times.spans.owners] - 1
        )
        if today.any():
            fixed = times.spans.owners[today]
            owners = np.r_[known.spans.owners, fixed]
            order = np.argsort(owners, kind="stable")
            spots = np.r_[known.values, batch.spot(market)[fixed]]
            times, known = (
                times.keep(~today),
                Ragged.of_sorted(len(self), owners[order], spots[order]),
            )
        times = all_earlier_by(times, years)
        return replace(self, expiry=earlier_by(self.expiry, years), fixing_times=times, known=known)

    def event_times(self, batch: Batch[Self], market: Market) -> EventTimes:
        return self.ex_dates(batch, market) + EventTimes([self.resolved_fixings.pairs])

    def claims(self, trade: Batch[Self], market: Market) -> WeightedClaims:
        times, known = self.fixing_times[0].tolist(), self.known[0].tolist()
        average = Average(times, known, bool(self.geometric[0]))
        payoff = Vanilla(float(self.sign[0]), float(self.strike[0]))
        return [(1.0, Claim([Event(float(self.expiry[0]), exercise=payoff)], average=average))]

    def claims_from(self, trade: Batch[Self], market: Market, time: float) -> WeightedClaims:
        """Fixings on the way are taken at the average so far."""
        spot = float(trade.spot(market)[0])
        running = np.r_[self.known[0], np.full(np.count_nonzero(self.fixing_times[0] == 0), spot)]
        level = float(running.mean()) if len(running) else spot
        return [(w, claim_from(claim, time, level)) for w, claim in self.claims(trade, market)]

    def roughness(self, trade: Batch[Self], market: Market, time: float) -> float:
        """One fixing moves the average by up to a surface's half width, over their number."""
        times, resolved = self.fixing_times[0], self.resolved_fixings[0]
        rough = len(resolved) < len(times) and time > resolved[-1]
        return float(rough * 0.5 * trade.spot(market)[0] / (len(times) + len(self.known[0])))
