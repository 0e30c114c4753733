"""What the compiled sweeps of any claim on one asset have in common."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from pathrisk.arrays import Bools, Floats
from pathrisk.market.market import Market
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.budgets import RAN_OUT
from pathrisk.pricing.discretisations import Discretisations, field_of
from pathrisk.pricing.engine import BatchValuation, Engine, GridValues
from pathrisk.pricing.engines import refits
from pathrisk.pricing.engines.local_vol_surfaces import breaks, owed
from pathrisk.pricing.instruments.asset import AssetDerivative
from pathrisk.pricing.instruments.option import SingleAssetOption
from pathrisk.solvers.gfdnm.local.claims import LocalClaims, Probes, takes
from pathrisk.trades.statuses import Reason

_STEP, _GUARD = 0.01, 0.5
"""In deviations: the step for delta and gamma, and the distance of two more spots whose errors
count with the spot's own."""
NEARNESS = _STEP / _GUARD
_SETTLED = 0.01
"""A delta or gamma that the last refinement moved by less than this share needs no bound."""


class ClaimSweepEngine(Engine[AssetDerivative]):
    name = "gfdnm"
    most_levels: ClassVar[int]

    @classmethod
    def accepts(cls, batch: Batch[Any], market: Market) -> Bools | bool:
        """Whatever the model, which a subclass must test first."""
        terms = batch.terms
        if terms.several_assets:
            return False
        if isinstance(terms, SingleAssetOption):
            return terms.has_built_in_payoff
        return np.array(
            [all(takes(claim) for _, claim in own) for own in terms.all_claims(batch, market)]
        )

    @abstractmethod
    def held(
        self,
        batch: Batch[AssetDerivative],
        market: Market,
        grid: StateGrid,
        discretisation: Discretisations,
    ) -> GridValues:
        """Values at other spots and times, with the model held as it is today."""

    def value(
        self, batch: Batch[AssetDerivative], market: Market, discretisation: Discretisations
    ) -> BatchValuation:
        spot, deviation = batch.spot(market), refits.deviation(batch, market)
        lean, cramped, step = refits.room(batch, market, _STEP * deviation)
        offsets = lean[:, None] * (np.arange(4.0) - ~cramped[:, None])
        offsets, step = np.sort(offsets), step * spot
        guards = spot[:, None] * np.exp(np.outer(_GUARD * deviation, [-1, 1]))
        spots = np.c_[guards[:, 0], spot[:, None] + step[:, None] * offsets, guards[:, 1]]
        found = self.held(batch, market, StateGrid.today(spots), discretisation)
        near, place = found.values[:, 1:-1], -offsets[:, 0]
        value, slopes = (
            near[np.arange(len(batch)), place.astype(np.int64)],
            _slopes(near, place, step),
        )
        result = BatchValuation.exact(value, found.errors[:, 0], *slopes)
        if len(found.moves):
            doubts = abs(_slopes(found.moves[:, 1:-1], place, step))
            rows = np.flatnonzero((doubts > _SETTLED * abs(slopes)).any(axis=0))
            result.slope_errors = {row: (doubts[0, row], doubts[1, row]) for row in rows.tolist()}
        if isinstance(terms := batch.terms, SingleAssetOption):
            # A knock-in's difference can come out just below nothing, and an American that is
            # read between nodes just below its exercise.
            is_open = terms.american & np.isnan(terms.barriers.level) & terms.payoff.isin("vanilla")
            exercise = np.where(is_open, terms.sign * (spot - terms.strike), 0.0)
            result.value = np.maximum(result.value, np.maximum(exercise, 0.0))
        result.discretisation = found.discretisation
        missed = result.error > batch.tolerance * batch.scale(market)
        # Only the budget stops a trade short of both its tolerance and the last level.
        stopped = field_of(found.discretisation, "level") < self.most_levels
        result.statuses.note(missed & stopped & (field_of(discretisation, "level") == 0), RAN_OUT)
        for row, message in found.messages.items():
            result.statuses.fail(np.array([row]), Reason.INVALID_MARKET_DATA, message)
        return result


def _slopes(values: Floats, place: Floats, step: Floats) -> Floats:
    """Delta and gamma, by Newton's form of the cubic through four values."""
    first, second, third = (np.diff(values, order)[:, 0] for order in (1, 2, 3))
    slope = first + second * (place - 0.5) + third * (place**2 / 2 - place + 1 / 3)
    return np.array([slope / step, (second + third * (place - 1)) / step**2])


def probes_of(
    batch: Batch[AssetDerivative], market: Market, grid: StateGrid, claims: LocalClaims
) -> Probes:
    times, (sides, unpaid) = grid.times, np.zeros((2, len(grid.times.values)))
    if times.values.any():
        times, sides = grid.snapped(breaks(batch, market))
        for row in np.flatnonzero(claims.claims["memory"][claims.offsets[:-1]]).tolist():
            trade = batch.take(np.array([row]))
            unpaid[times.spans[row]] = owed(trade, grid.origin or market, grid.times[row])
    spots = np.ascontiguousarray(grid.states)
    return Probes(times.spans.offsets, times.values, sides, unpaid, spots)
