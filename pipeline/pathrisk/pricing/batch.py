"""Trades of one instrument in one model, and the times and states at which values are wanted."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import numpy as np

from pathrisk.arrays import GAP, SAME_TIME, Bools, Floats, Ints, Ragged, as_run
from pathrisk.market.factors import Factors
from pathrisk.market.market import Market
from pathrisk.pricing.dependencies import Dependencies
from pathrisk.settings import Settings
from pathrisk.trades.table import Trades

if TYPE_CHECKING:
    from pathrisk.pricing.instrument import Instrument
    from pathrisk.pricing.model import Model

Terms = TypeVar("Terms", bound="Instrument", covariant=True)
Result = TypeVar("Result")

_PARTS_KEPT = 3


@dataclass(frozen=True)
class Batch(Generic[Terms]):
    """Trades that one engine values together."""

    book: Trades
    rows: Ints
    terms: Terms
    dependencies: Dependencies
    model: "Model[Any]"
    named_solver: bool
    """The solver was asked for by name, so it must really run."""
    tolerance: float
    settings: Settings
    factors: Factors

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Ints) -> Self:
        if len(rows) == len(self) and (not len(rows) or _is_all(rows)):
            return self
        terms, dependencies = self.terms.take(rows), self.dependencies.take(rows)
        return replace(self, rows=self.rows[rows], terms=terms, dependencies=dependencies)

    def part(self, rows: Ints) -> Self:
        """As `take`. One market after another asks for the same rows, so the last few are kept."""
        key, parts = rows.tobytes(), self._parts
        if (found := parts.pop(key) if key in parts else self.take(rows)) is not self:
            parts[key] = found
            if len(parts) > _PARTS_KEPT:
                del parts[next(iter(parts))]
        return found

    def scheduled(self, function: Callable[[Self, Market], Result], market: Market) -> Result:
        """A function that reads only the market's `timetable`, computed once while that holds."""
        kept = self._scheduled.get(function)
        if kept is None or kept[0] != market.timetable:
            kept = self._scheduled[function] = market.timetable, function(self, market)
        return cast(Result, kept[1])

    @cached_property
    def _parts(self) -> dict[bytes, Self]:
        return {}

    @cached_property
    def _scheduled(self) -> dict[object, tuple[Hashable, object]]:
        return {}

    @cached_property
    def index(self) -> Ints | slice:
        """The quickest way to its `rows` of an array that covers the book. It may give a view."""
        return as_run(self.rows)

    @cached_property
    def factor_groups(self) -> Ints:
        return self.dependencies.groups(self.factors)

    def depends_on(self, groups: Bools) -> Bools:
        """Which trades depend on any of the marked groups of factors."""
        reached = np.zeros(len(self), bool)
        for column in self.dependencies.group_columns(self.factors):
            if column.max(initial=-1) >= 0:
                reached |= groups.take(column)
                if reached.all():
                    break
        return reached

    def trade_id(self, row: int) -> str:
        return str(self.book.table["trade_id"][int(self.rows[row])].as_py())

    def spot(self, market: Market) -> Floats:
        return market.values.take(self.dependencies.spots[:, 0])

    def log_carry(self, market: Market, trades: Ints | None, times: Floats) -> Floats:
        """-∫q dt up to each time for its trade, shape (times, assets). None is every trade."""
        layout, yields = market.layout.carries, self.dependencies.yields
        yields = yields if trades is None else yields[trades]
        found: Floats = market.derived(_less_flat_yields).take(yields) * times[:, None]
        if self.has_yield_curves(market):
            rows, assets = np.nonzero(layout.is_shaped[yields])
            curves = self.dependencies.curve[rows if trades is None else trades[rows]]
            found[rows, assets] = market.log_carry(yields[rows, assets], curves, times[rows])
        return found

    def has_yield_curves(self, market: Market) -> bool:
        return bool(market.layout.carries.is_shaped.take(self.dependencies.distinct_yields).any())

    def carry_knots(self, market: Market) -> Ragged:
        """The times at which the yield of any of each trade's assets jumps."""
        if not self.has_yield_curves(market):
            return Ragged.empty(len(self))
        layout, parts = market.layout, []
        for yields in self.dependencies.yields.T:
            rows = np.flatnonzero(layout.carries.is_curve[yields])
            owners, times = layout.curves.interior_knots(yields[rows]).pairs
            parts += [(rows[owners], times), layout.carries.interior_knots(yields).pairs]
        return Ragged.of_times(len(self), *parts)

    def parameters(self, market: Market) -> dict[str, Floats]:
        """The model's parameters by name; NaN where a trade does without one."""
        values = market.values[self.dependencies.parameters].T
        return dict(zip(self.model.parameters, values, strict=True))

    def scale(self, market: Market) -> Floats:
        return self.terms.scale(self, market)


def _is_all(rows: Ints) -> bool:
    return bool(rows[0] == 0) and isinstance(as_run(rows), slice)


def _less_flat_yields(market: Market) -> Floats:
    """-q by group, and 0 where that is no flat yield."""
    return np.asarray(np.append(-market.values[:-1], 0.0).take(market.layout.carries.flat))


@dataclass(frozen=True)
class StateGrid:
    """Where values are wanted: each trade's times, and its states in ascending order."""

    times: Ragged
    states: Floats
    origin: Market | None = None
    """The market that the states refer to, if the one being priced in is shifted from it."""
    restarted: bool = False
    """At each time the model starts afresh on the forward curve, and a state is a shock to that."""

    @classmethod
    def today(cls, states: Floats) -> Self:
        size = len(states)
        return cls(Ragged.of_sorted(size, np.arange(size), np.zeros(size)), states)

    def take(self, rows: Ints) -> "StateGrid":
        if len(rows) == len(self.times) > 0 and _is_all(rows):
            return self
        return replace(self, times=self.times.take(rows), states=self.states[rows])

    def snapped(self, events: Ragged) -> tuple[Ragged, Floats]:
        """The times, with those a gap from an event moved onto it, and the side each stood on."""
        asked = self.times.values
        if not asked.any():
            return self.times, asked
        place = events.find(*self.times.pairs, within=1.5 * GAP)
        times = np.where((place >= 0) & (asked > 0), np.append(events.values, 0.0)[place], asked)
        return self.times.holding(times), np.sign(asked - times) * (abs(asked - times) > SAME_TIME)
