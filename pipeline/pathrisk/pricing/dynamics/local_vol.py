"""Dupire's model: each asset's vol is a function of its spot and time, fitted to its quotes."""

from collections.abc import Callable

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats
from pathrisk.market.market import Market
from pathrisk.models.processes import Dividends, LocalVol, Process
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.dynamics.asset import AssetMarket
from pathrisk.pricing.dynamics.black_scholes import BLACK_SCHOLES, ImpliedVolModel
from pathrisk.pricing.instruments.asset import AssetDerivative
from pathrisk.pricing.smiles.cache import fit_of, sharing_a_fit
from pathrisk.pricing.smiles.misfit import mark_misfits
from pathrisk.pricing.smiles.underlying import is_lognormal
from pathrisk.pricing.smiles.vegas import Revalue, linear_in_vols
from pathrisk.trades.statuses import Statuses


class LocalVolModel(ImpliedVolModel):
    name, tolerance = "local_vol", 1e-5
    refits_with_spot, fit_seconds, least_seconds = True, 1e-2, 3e-4

    def process(self, trade: Batch[AssetDerivative], market: Market, time: float) -> Process:
        if is_lognormal(trade, market)[0]:
            return BLACK_SCHOLES.process(trade, market, time)
        own, expiry = AssetMarket(trade, market, time), float(trade.terms.expiry[0])
        fits = [fit_of(trade, asset, market) for asset in range(len(own.spots))]
        surfaces = [fit.surface(expiry) for fit in fits]
        paid = [fit.underlying.dividends for fit in fits]
        ahead = [each.times > time + SAME_TIME for each in paid]
        return LocalVol(
            own.spots,
            own.log_carries,
            own.log_discount,
            own.correlation,
            own.knots(*(surface.ends for surface in surfaces)),
            tuple(
                Dividends(each.times[later] - time, each.amounts[later])
                for each, later in zip(paid, ahead, strict=True)
            ),
            np.concatenate([fit.underlying.pure_forward(np.array([time])) for fit in fits]),
            tuple(surface._replace(ends=surface.ends - time) for surface in surfaces),
        )

    def horizon(self, batch: Batch[AssetDerivative], market: Market) -> Floats:
        """The fit runs on to the next quoted expiry, and counts every dividend."""
        found = batch.terms.expiry.copy()
        for asset in range(batch.dependencies.spots.shape[1]):
            for rows in sharing_a_fit(batch, asset):
                own = fit_of(batch.take(rows[:1]), asset, market).underlying
                ends = own.expiry(own.counts_until(batch.terms.expiry[rows]) - 1)
                ends = np.maximum(ends, own.dividends.times.max(initial=0.0))
                found[rows] = np.maximum(found[rows], ends)
        return found

    def linear_in_vols(
        self, batch: Batch[AssetDerivative], market: Market, revalue: Revalue, bump: float
    ) -> tuple[Bools, Callable[[Market], Floats]]:
        return linear_in_vols(batch, market, revalue, bump)

    def check_shift(
        self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses
    ) -> None:
        mark_misfits(batch, market, statuses, only_wide=True)

    def remark(self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses) -> None:
        mark_misfits(batch, market, statuses)


LOCAL_VOL = LocalVolModel()
