"""What instruments on shares and indices have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Categorical, Floats, Ragged
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.instrument import EventTimes, Instrument, all_earlier_by, earlier_by
from pathrisk.pricing.instruments.quantos import refuse_quantos
from pathrisk.pricing.state_axes import CriticalLevel
from pathrisk.solvers.claim import Claim, Event, Payoff, claim_from

WeightedClaims: TypeAlias = list[tuple[float, Claim]]


@dataclass(frozen=True)
class AssetInstrument(Instrument):
    """It needs the spots and dividends of its `underlying`, and its scale is the largest spot."""

    expiry: Floats

    @property
    def life(self) -> Floats:
        return self.expiry

    def market_data(self, finder: DependencyFinder) -> Dependencies:
        refuse_quantos(finder)
        return replace(
            finder.nothing(),
            spots=np.column_stack([finder.spots(asset) for asset in finder.assets]),
            dividends=np.column_stack([finder.dividends(asset) for asset in finder.assets]),
            correlations=finder.correlations(),
        )

    def scale(self, batch: Batch[Self], market: Market) -> Floats:
        return np.asarray(market.values.take(batch.dependencies.spots.T).max(axis=0))

    def ex_dates(self, batch: Batch[Self], market: Market) -> EventTimes:
        assets = batch.dependencies.dividends.T
        return EventTimes(opening=[market.dividends(own, self.expiry)[0].pairs for own in assets])

    def has_dividends(self, batch: Batch[Self], market: Market) -> Bools:
        """Whether an ex-date falls before expiry. Its amount may be 0 today, and shifted later."""
        if not len(market.layout.dividends[0].values):
            return np.zeros(len(self), bool)
        first = market.layout.dividends[0].smallest().take(batch.dependencies.dividends.T)
        return np.asarray((first <= self.expiry + SAME_TIME).any(axis=0))


@dataclass(frozen=True)
class AssetDerivative(AssetInstrument):
    """A claim on the spots, which any model of them can value."""

    strike: Floats
    """Where a model with one vol reads it from the smile."""

    @abstractmethod
    def claims(self, trade: Batch[Self], market: Market) -> WeightedClaims:
        """The definition of a batch of one trade: claims whose weighted sum is its value."""

    def all_claims(self, batch: Batch[Self], market: Market) -> Iterator[WeightedClaims]:
        """The `claims` of each trade in turn."""
        for row in range(len(batch)):
            trade = batch.take(np.array([row]))
            yield trade.terms.claims(trade, market)

    def claims_from(self, trade: Batch[Self], market: Market, time: float) -> WeightedClaims:
        """What is left of each claim. An instrument may add what an average or a memory holds."""
        return [(weight, claim_from(claim, time)) for weight, claim in self.claims(trade, market)]

    def exercise_value(self, batch: Batch[Self], market: Market) -> Floats:
        found = np.full(len(self), -np.inf)
        for row in range(len(self)):
            trade = batch.take(np.array([row]))
            (weight, claim), *others = trade.terms.claims(trade, market)
            spots = market.values[trade.dependencies.spots[0]]
            now = claim.events[-1:] if claim.american else [e for e in claim.events if not e.time]
            dormant = claim.knocks_in and not any(b.reached_by(spots)[0] for b in claim.knock_outs)
            for payoff in () if others or dormant else (e.exercise for e in now if e.exercise):
                found[row] = weight * payoff(spots[:, None] if self.several_assets else spots)[0]
        return found

    def roughness(self, trade: Batch[Self], market: Market, time: float) -> float:
        """A bound on steps in the value, near this time, that its event times leave out."""
        return 0.0

    def critical_levels(self) -> list[CriticalLevel]:
        return []

    def smile_strikes(self, spots: Floats) -> Floats:
        """For a batch of one trade: where each asset's vol is read."""
        return self.strike.copy()

    def suits_grid(self, batch: Batch[Self], market: Market) -> Bools | bool:
        """Whether a grid is a better choice than sampling, where both can value it."""
        return True


@dataclass(frozen=True)
class ExercisableOption(AssetDerivative):
    sign: Floats
    """1 for a call, -1 for a put."""
    payoff: Categorical
    american: Bools
    exercise_times: Ragged
    """Ends with the expiry."""

    @property
    def early(self) -> Bools:
        return self.american | (self.exercise_times.spans.counts > 1)

    def aged(self, batch: Batch[Self], market: Market, years: float) -> Self:
        times = all_earlier_by(self.exercise_times, years)
        return replace(self, expiry=earlier_by(self.expiry, years), exercise_times=times)

    def event_times(self, batch: Batch[Self], market: Market) -> EventTimes:
        return self.ex_dates(batch, market) + EventTimes([self.exercise_times.pairs])

    def right_to(self, payoff: Payoff) -> Claim:
        """For a batch of one trade: the claim to take a payoff at one of its exercise times."""
        times = np.unique(self.exercise_times[0]).tolist()
        return Claim([Event(time, exercise=payoff) for time in times], bool(self.american[0]))
