"""Heston's model: a spot whose variance is a square-root process.

Its parameters are quoted, or else fitted to the underlying's implied vols.
"""

from collections.abc import Callable
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from pathrisk.arrays import DAY, Bools, Categorical, Floats
from pathrisk.errors import PricingError
from pathrisk.market import kinds
from pathrisk.market.factors import Factors
from pathrisk.market.kinds import FactorKind, Scale
from pathrisk.market.market import Market
from pathrisk.models.heston import mean_variance
from pathrisk.models.processes import Heston
from pathrisk.pricing.batch import Batch
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.dynamics.asset import AssetMarket, AssetModel, quoted_vols, with_carry
from pathrisk.pricing.dynamics.black_scholes import implied_vol
from pathrisk.pricing.instruments.asset import AssetDerivative
from pathrisk.pricing.model import FittedParameters
from pathrisk.pricing.smiles.heston import fitted_rows, heston_fit_of
from pathrisk.pricing.smiles.heston_misfit import mark_misfits, mark_requoted, mark_unfollowed
from pathrisk.pricing.smiles.heston_vegas import linear_in_vols
from pathrisk.pricing.smiles.vegas import Revalue
from pathrisk.trades.statuses import Statuses

_VARIANCE = FactorKind(kinds.VARIANCE, least=0, vega=kinds.POINT, is_variance=True, history="ratio")


class HestonModel(AssetModel):
    name = "heston"
    parameters = MappingProxyType(
        {
            "v0": _VARIANCE,
            "kappa": FactorKind(least=0),
            "theta": _VARIANCE,
            "xi": kinds.volatility(Scale("a volatility of variance", refused=10.0), vega=0),
            "rho": kinds.correlation(),
        }
    )
    dimensions, takes_cash_dividends = 2, True
    fits_whole_surface, fit_seconds = True, 2e-2
    unread_remedy = "shift those, or remove them from the market to have them fitted to the vols"

    def market_data(
        self, finder: DependencyFinder, terms: AssetDerivative, found: Dependencies
    ) -> Dependencies:
        """A trade depends on its vols only if a parameter is left to be fitted."""
        owner, factors = finder.assets[0], finder.market.factors
        found, fitted = with_carry(finder, found), self.reads_vols(factors, owner)
        group = finder.group(f"model/{{}}/{self.name}", owner, needed=False)
        needed = dict.fromkeys(self.parameters, ~fitted)
        places = finder.parameters(self.name, self.parameters, owner, needed)
        finder.statuses.note(
            ~fitted & (places < 0).any(axis=1),
            lambda row: f"heston needs its five parameters, or vol/{owner[row]} to fit them to",
        )
        vols = found.vols.copy()
        vols[fitted, 0] = quoted_vols(factors, owner)[fitted]
        return replace(found, model=group, parameters=places, vols=vols)

    def reads_vols(self, factors: Factors, assets: Categorical) -> Bools:
        places = [factors.find(f"model/{{}}/{self.name}/{p}", assets) for p in self.parameters]
        return np.asarray((np.min(places, axis=0) < 0) & (quoted_vols(factors, assets) >= 0))

    def parameters_of(
        self, batch: Batch[AssetDerivative], market: Market
    ) -> tuple[Floats, dict[int, str]]:
        """Shape (trades, 5), quoted or fitted; and by row, why a fit failed."""
        found, failures = market.values[batch.dependencies.parameters], dict[int, str]()
        for rows in fitted_rows(batch):
            try:
                found[rows] = heston_fit_of(batch.take(rows[:1]), market).parameters
            except PricingError as error:
                failures |= dict.fromkeys(rows.tolist(), str(error))
        return found, failures

    def process(self, trade: Batch[AssetDerivative], market: Market, time: float) -> Heston:
        own = AssetMarket(trade, market, time)
        carry = (float(own.spots[0]), own.log_carry, own.log_discount, own.knots())
        if trade.dependencies.vols[0, 0] < 0:
            return Heston(*carry, own.dividends[0], *own.parameters.values())
        return Heston(*carry, own.dividends[0], *heston_fit_of(trade, market).parameters.tolist())

    def volatility(self, batch: Batch[AssetDerivative], market: Market) -> Floats:
        v0, kappa, theta, _, _ = self.parameters_of(batch, market)[0].T
        times = np.maximum(batch.terms.expiry, DAY)
        return np.asarray(np.fmax(np.sqrt(mean_variance(v0, kappa, theta, times) / times), 2e-3))

    def vol_move(self, batch: Batch[AssetDerivative], old: Market, new: Market) -> Floats | None:
        """Delta takes the smile along with the spot, so this is the move at the same moneyness."""
        if not len(rows := np.flatnonzero(batch.dependencies.vols[:, 0] >= 0)):
            return None
        places = batch.dependencies.parameters[:, [0, 2]]
        found = (np.sqrt(new.values[places]) - np.sqrt(old.values[places])).mean(axis=1)
        own = batch.take(rows)
        strikes, times = (
            own.terms.strike * own.spot(new) / own.spot(old),
            own.terms.expiry.clip(DAY),
        )
        variances = new.vols.variance(own.dependencies.vols[:, 0].copy(), strikes, times)
        found[rows] = np.sqrt(variances / times) - implied_vol(own, old)
        return np.asarray(found / kinds.POINT)

    def fitted_parameters(
        self, batch: Batch[AssetDerivative], market: Market
    ) -> FittedParameters | None:
        trades, numbers = np.nonzero(batch.dependencies.parameters < 0)
        if not len(trades):
            return None
        spots, owners = np.unique(batch.dependencies.spots[trades, 0], return_inverse=True)
        names = [
            f"model/{market.factors.parts[spot][1]}/{self.name}/{parameter}"
            for spot in spots.tolist()
            for parameter in self.parameters
        ]
        values = self.parameters_of(batch, market)[0][trades, numbers]
        return FittedParameters(trades, Categorical(5 * owners + numbers, names), values)

    def linear_in_vols(
        self, batch: Batch[AssetDerivative], market: Market, revalue: Revalue, bump: float
    ) -> tuple[Bools, Callable[[Market], Floats]]:
        return linear_in_vols(batch, market, revalue, bump)

    def check_fit(self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses) -> None:
        mark_unfollowed(batch, market, statuses)

    def check_shift(
        self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses
    ) -> None:
        mark_requoted(batch, market, statuses)

    def remark(self, batch: Batch[AssetDerivative], market: Market, statuses: Statuses) -> None:
        mark_misfits(batch, market, statuses)


HESTON = HestonModel()
