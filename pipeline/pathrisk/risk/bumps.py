"""Small shifts of a day's market, built once and shared by every trade."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints, as_run
from pathrisk.market.market import Market
from pathrisk.pricing.dynamics.registry import roles
from pathrisk.pricing.engine import BatchValuation, FirstOrder
from pathrisk.pricing.group import PricingGroup

_MOST_CACHED_VALUES = 10_000_000
"""Factor values in the markets kept, each of which carries curves and surfaces of like size."""


class Markets:
    """Today's market, and shifted ones by key."""

    def __init__(self, today: Market) -> None:
        self.today = today
        self._kept: dict[Hashable, Market] = {}

    def get(self, key: Hashable, values: Callable[[], Floats], requoted: bool = False) -> Market:
        if key in self._kept:
            return self._kept[key]
        market = self.today.moved(values(), requoted)
        # Each batch walks the same markets in order, so evicting would lose them all.
        if (len(self._kept) + 1) * (len(market.values) + 500) <= _MOST_CACHED_VALUES:
            self._kept[key] = market
        return market

    def bumped(self, name: Hashable, units: Floats, size: float) -> Market:
        """`size` times each factor's unit. A variance moves by its square root."""

        def values() -> Floats:
            today, change = self.today.values[:-1], size * units
            roots = roles(self.today).is_variance & (units != 0)
            change[roots] = (np.sqrt(abs(today[roots])) + change[roots]) ** 2 - today[roots]
            return np.append(today + change, np.nan)

        return self.get((name, size), values)


class FiniteDifferences:
    """Derivatives of one group's values, on the grids and paths of its base valuation."""

    def __init__(
        self, group: PricingGroup, markets: Markets, base: BatchValuation, moved: Bools
    ) -> None:
        self.group, self.markets = group, markets
        self.value, self.discretisation = (
            base.value[group.batch.index],
            group.own(base.discretisation),
        )
        with np.errstate(all="ignore"):
            nearby = group.engine.first_order(
                group.batch, markets.today, moved, self.discretisation
            )
        self._nearby: FirstOrder | None = nearby

    def by(self, name: Hashable, units: Floats, rows: Ints, of_vol: bool) -> Floats:
        """The derivative by one of `units`, for some rows. One-sided where a bump is impossible."""
        group, markets = self.group, self.markets
        if self._nearby:
            size = 1e-3 if of_vol else 1e-2
            up, down = markets.bumped(name, units, size), markets.bumped(name, units, -size)
            with np.errstate(all="ignore"):
                index = as_run(rows)
                above, below = self._nearby(up)[index], self._nearby(down)[index]
        else:
            size, part = bump_size(group, of_vol), group.take(rows)
            discretisation = group.engine.for_bumps(self.discretisation.take(rows))
            above, below = (
                part.value(markets.bumped(name, units, signed), discretisation).value
                for signed in (size, -size)
            )
        central = (above - below) / (2 * size)
        if not np.isnan(central).any():
            return central
        level = (self._nearby(markets.today) if self._nearby else self.value)[rows]
        one_sided = np.where(np.isnan(below), above - level, level - below) / size
        return np.where(np.isnan(central), one_sided, central)


class ByVolNode(FiniteDifferences):
    """For a ladder of single vols, where a model can spare a fit for each."""

    @cached_property
    def _linear(self) -> tuple[Bools, FirstOrder] | None:
        group, market = self.group, self.markets.today

        def revalue(rows: Ints, other: Market) -> Floats:
            return group.take(rows).value(other, self.discretisation.take(rows)).value

        return group.batch.model.linear_in_vols(
            group.batch, market, revalue, bump_size(group, True)
        )

    def by(self, name: Hashable, units: Floats, rows: Ints, of_vol: bool) -> Floats:
        if self._linear is None or not (quick := self._linear[0][rows]).any():
            return super().by(name, units, rows, of_vol)
        size = bump_size(self.group, True)
        figures = self._linear[1](self.markets.bumped(name, units, size))[rows] / size
        if not quick.all():
            figures[~quick] = super().by(name, units, rows[~quick], of_vol)
        return figures


def bump_size(group: PricingGroup, of_vol: bool) -> float:
    """In units, for this engine and model."""
    vol, other = group.engine.bump_sizes
    return vol * group.batch.model.vega_bump if of_vol else other * group.batch.model.rate_bump
