"""Lognormal assets, each with the term structure of implied vols at the trade's own strike."""

from dataclasses import replace

import numpy as np

from pathrisk.arrays import DAY, Floats, Ragged, Spans
from pathrisk.market.kinds import POINT
from pathrisk.market.market import Market
from pathrisk.models.processes import Lognormal
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.dynamics.asset import AssetMarket, MultiAssetModel
from pathrisk.pricing.instrument import EventTimes
from pathrisk.pricing.instruments.asset import AssetDerivative
from pathrisk.pricing.smiles.skew import mark_skews
from pathrisk.trades.statuses import Statuses


class ImpliedVolModel(MultiAssetModel):
    """A model whose only parameters are its assets' implied vols."""

    batched = takes_cash_dividends = reads_implied_vols = True

    def market_data(
        self, finder: DependencyFinder, terms: AssetDerivative, found: Dependencies
    ) -> Dependencies:
        found = super().market_data(finder, terms, found)
        vols = [finder.vols(asset) for asset in finder.assets]
        return replace(found, vols=np.column_stack(vols))

    def volatility(self, batch: Batch[AssetDerivative], market: Market) -> Floats:
        return implied_vol(batch, market).clip(2e-3)


class BlackScholesModel(ImpliedVolModel):
    name, gaussian = "black_scholes", True

    def process(self, trade: Batch[AssetDerivative], market: Market, time: float) -> Lognormal:
        own = AssetMarket(trade, market, time)
        spots, surfaces = own.spots, trade.dependencies.vols[0].copy()
        strikes, size = trade.terms.smile_strikes(spots), len(spots)
        expiry = np.full(size, trade.terms.expiry[0])

        def variance(times: Floats) -> Floats:
            wanted = np.append(np.asarray(times) + time, time)
            at = np.array(sorted(set(wanted.tolist())))
            place = at.searchsorted(wanted)
            each = Ragged(Spans(np.arange(size + 1) * len(at)), np.concatenate([at] * size))
            total = market.vols.path_variance(surfaces, strikes, expiry, each).reshape(size, -1)
            return np.asarray(total.T[place[:-1]] - total.T[place[-1]])

        knots = own.knots(market.layout.vols.interior_knots(surfaces).values)
        return Lognormal(
            spots,
            own.log_carries,
            own.log_discount,
            variance,
            own.correlation,
            knots,
            own.dividends,
        )

    def knots(self, batch: Batch[AssetDerivative], market: Market, one_by_one: bool) -> EventTimes:
        if one_by_one:
            return EventTimes()
        return EventTimes([market.layout.vols.interior_knots(batch.dependencies.vols[:, 0]).pairs])

    def remark(self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses) -> None:
        mark_skews(batch, market, statuses)

    def smile_strike(self, batch: Batch[AssetDerivative]) -> Floats | None:
        return None if batch.terms.several_assets else batch.terms.strike

    def vol_move(self, batch: Batch[AssetDerivative], old: Market, new: Market) -> Floats | None:
        if batch.terms.several_assets or batch.terms.path_dependent:
            return None
        return (implied_vol(batch, new) - implied_vol(batch, old)) / POINT


def implied_vol(batch: Batch[AssetDerivative], market: Market) -> Floats:
    """That of each trade's first asset, at its strike and expiry."""
    surfaces, times = batch.dependencies.vols[:, 0].copy(), np.maximum(batch.terms.expiry, DAY)
    return np.sqrt(market.vols.variance(surfaces, batch.terms.strike, times) / times)


BLACK_SCHOLES = BlackScholesModel()
