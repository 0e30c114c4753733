"""What models of shares and indices have in common."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, TypeVar

import numpy as np

from pathrisk.arrays import DAY, SAME_TIME, Bools, Categorical, Floats, Ints
from pathrisk.market.factors import Factors
from pathrisk.market.market import Market
from pathrisk.models.processes import Coefficient, Diffusion, Dividends, Process
from pathrisk.pricing.batch import Batch, StateGrid
from pathrisk.pricing.dependencies import Dependencies, DependencyFinder
from pathrisk.pricing.instruments.asset import AssetDerivative, AssetInstrument
from pathrisk.pricing.model import Model
from pathrisk.pricing.problem import PricingProblem
from pathrisk.pricing.state_axes import spot_axis
from pathrisk.trades.statuses import Reason, TradeFailure

Kind = TypeVar("Kind", bound=AssetInstrument)

_TYPICAL_VOL = 0.3


class SpotStateModel(Model[Kind]):
    """Its state is the spot of a trade's first asset."""

    coarse_tolerance = 1e-4

    def state(self, batch: Batch[Kind], market: Market) -> Floats:
        return batch.spot(market)

    def state_names(self, batch: Batch[Kind], market: Market) -> list[str]:
        return [market.factors.names[place] for place in batch.dependencies.spots[:, 0].tolist()]

    def unshocked_states(self, batch: Batch[Kind], market: Market, grid: StateGrid) -> Floats:
        """The spot drops by each dividend on its ex-date."""
        owners, times = grid.times.pairs
        dates, amounts = market.dividends(batch.dependencies.dividends[owners, 0], times)
        return np.asarray(batch.spot(market)[owners] - dates.spans.sum(amounts))

    def spot_move(self, batch: Batch[Kind], old: Market, new: Market) -> Floats:
        return batch.spot(new) - batch.spot(old)

    def volatility(self, batch: Batch[Kind], market: Market) -> Floats:
        return np.full(len(batch), _TYPICAL_VOL)


def with_carry(finder: DependencyFinder, found: Dependencies) -> Dependencies:
    """With the discount curve, and each asset's yields."""
    curve = finder.group("curve/{}", finder.curve_names)
    return replace(found, curve=curve, yields=np.column_stack([*map(finder.yields, finder.assets)]))


def quoted_vols(factors: Factors, assets: Categorical) -> Ints:
    """The group of each asset's implied vols, by delta or by strike; -1 for none."""
    by_strike, by_delta = (factors.find_groups(t, assets) for t in ("vol/{}", "fx_vol/{}"))
    return np.where(by_delta >= 0, by_delta, by_strike)


class AssetModel(SpotStateModel[AssetDerivative]):
    """A model that values any derivative on one asset. A new one need only give its `process`."""

    takes_cash_dividends: ClassVar[bool] = False
    reads_implied_vols: ClassVar[bool] = False

    @abstractmethod
    def process(self, trade: Batch[AssetDerivative], market: Market, time: float) -> Process:
        """That of a batch of one trade, with its clock starting at `time`."""

    def market_data(
        self, finder: DependencyFinder, terms: AssetDerivative, found: Dependencies
    ) -> Dependencies:
        """The discount curve, the yields, and its parameters for the first asset."""
        owner, found = finder.assets[0], with_carry(finder, found)
        if self.parameters:
            group = finder.group(f"model/{{}}/{self.name}", owner, needed=False)
            places = finder.parameters(self.name, self.parameters, owner)
            found = replace(found, model=group, parameters=places)
        return found

    def problem(
        self, trade: Batch[AssetDerivative], market: Market, time: float, shift: float | None = None
    ) -> PricingProblem:
        terms, assets = trade.terms, trade.dependencies.dividends[0]
        until = np.full(len(assets), terms.expiry[0])
        if not self.takes_cash_dividends and len(market.dividends(assets, until)[1]):
            message = f"the {self.name} model takes no cash dividends; quote a yield"
            raise TradeFailure(message, Reason.UNSUPPORTED)
        process, claims = self.process(trade, market, time), terms.claims_from(trade, market, time)
        return PricingProblem(process, claims, roughness=terms.roughness(trade, market, time))

    def unread_vols(self, batch: Batch[AssetDerivative], market: Market) -> Ints:
        if self.reads_implied_vols:
            return super().unread_vols(batch, market)
        names = market.factors.segment(1).take(batch.dependencies.spots[:, 0])
        return np.where(batch.dependencies.vols[:, 0] < 0, quoted_vols(market.factors, names), -1)

    def reads_vols(self, factors: Factors, assets: Categorical) -> Bools:
        """Whether its trades on each asset are priced on implied vols."""
        return np.full(len(assets.codes), self.reads_implied_vols)

    def surface_states(self, batch: Batch[AssetDerivative], market: Market, count: int) -> Floats:
        deviation = self.volatility(batch, market) * np.sqrt(np.maximum(batch.terms.expiry, DAY))
        return spot_axis(batch.spot(market), deviation, batch.terms.critical_levels(), count)


class MultiAssetModel(AssetModel):
    """One whose process also takes several correlated assets."""


@dataclass(frozen=True)
class AssetMarket:
    """What one trade's process needs of the market, with the clock starting at `time`."""

    trade: Batch[Any]
    market: Market
    time: float

    @property
    def spots(self) -> Floats:
        """Less the dividends that have gone ex. A surface moves several in proportion to these."""
        dependencies = self.trade.dependencies
        spots: Floats = self.market.values[dependencies.spots[0]]
        if not self.time:
            return spots
        dates, amounts = self.market.dividends(dependencies.dividends[0], spots * 0 + self.time)
        return np.maximum(spots - dates.spans.sum(amounts), 1e-6 * spots)

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(each[0]) for name, each in self.trade.parameters(self.market).items()}

    def log_carries(self, times: Floats) -> Floats:
        """-∫q dt, shape (times, assets)."""
        at = np.append(np.asarray(times, np.float64) + self.time, self.time)
        levels = self.trade.log_carry(self.market, np.zeros(len(at), np.int64), at)
        return np.asarray((levels[:-1] - levels[-1]).reshape(*np.shape(times), levels.shape[1]))

    def log_carry(self, times: Floats) -> Floats:
        return self.log_carries(times)[..., 0]

    @property
    def dividends(self) -> tuple[Dividends, ...]:
        """Those still ahead, by asset."""
        assets = self.trade.dependencies.dividends[0]
        until = np.full(len(assets), self.trade.terms.expiry[0])
        ex_dates, amounts = self.market.dividends(assets, until)
        if not len(amounts):
            return (Dividends(ex_dates.values, amounts),) * len(assets)
        ahead = ex_dates.values > self.time + SAME_TIME
        return tuple(
            Dividends(ex_dates.values[own] - self.time, amounts[own])
            for own in (ahead & (ex_dates.spans.owners == asset) for asset in range(len(assets)))
        )

    def log_discount(self, times: Floats) -> Floats:
        at = np.append(np.asarray(times, np.float64) + self.time, self.time)
        curve = np.full(len(at), self.trade.dependencies.curve[0])
        levels = self.market.curves.log_discount(curve, at)
        return np.asarray((levels[:-1] - levels[-1]).reshape(np.shape(times)))

    def knots(self, *others: Floats) -> Floats:
        """The times before expiry at which the rate or a yield jumps, with those of `others`."""
        curve = self.market.layout.curves.interior_knots(self.trade.dependencies.curve)
        knots = np.concatenate([curve.values, self.trade.carry_knots(self.market).values, *others])
        wanted = (knots > self.time + SAME_TIME) & (knots < self.trade.terms.expiry[0])
        return np.array(sorted(set(knots[wanted].tolist())), np.float64) - float(self.time)

    def diffusion(self, volatility: Coefficient, lower: float = -np.inf) -> Diffusion:
        """dS = (r - q) S dt + volatility(S, t) dW, on the trade's curve and yield."""
        knots = self.knots()
        edges = np.r_[0.0, knots, max(self.trade.terms.expiry[0] - self.time, DAY)]
        r, q = (
            -np.diff(log(edges)) / np.diff(edges) for log in (self.log_discount, self.log_carry)
        )
        return Diffusion(
            drift=lambda spots, t: (r - q)[np.searchsorted(knots, t)] * spots,
            volatility=volatility,
            rate=lambda spots, t: r[np.searchsorted(knots, t)],
            start=float(self.spots[0]),
            lower=lower,
            knots=tuple(knots.tolist()),
        )

    @property
    def correlation(self) -> Floats:
        dependencies = self.trade.dependencies
        size = dependencies.spots.shape[1]
        matrix = np.eye(size)
        if size == 1:
            return matrix
        pairs = self.market.values[dependencies.correlations[0]].tolist()
        for (a, b), value in zip(combinations(range(size), 2), pairs, strict=True):
            matrix[a, b] = matrix[b, a] = value
        if sum(map(abs, pairs)) <= 1:
            return matrix
        if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-10:
            names = ", ".join(self.market.factors.parts[p][1] for p in dependencies.spots[0])
            raise TradeFailure(
                f"the correlations of {names} are not positive semi-definite (eigenvalue "
                f"{least:.3g}), so no prices can move that way; correct them",
                Reason.INVALID_MARKET_DATA,
            )
        return matrix
