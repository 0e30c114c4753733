"""One day's market: a vector of factor values, and the curves and surfaces they make."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from pathrisk.arrays import DAY, SAME_TIME, Bools, Floats, Ints, Ragged
from pathrisk.market.carry import Carries, CarryLayout
from pathrisk.market.curves import CurveLayout, Curves
from pathrisk.market.factors import Factors
from pathrisk.market.pillars import Clock
from pathrisk.market.shifts import shifted
from pathrisk.market.vol_layout import VolLayout
from pathrisk.market.vols import Vols

Result = TypeVar("Result")


class _Remembering:
    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def derived(self, function: Callable[[Self], Result]) -> Result:
        """A function of this object, computed once. Higher layers keep their own fits here."""
        if function not in self._derived:
            self._derived[function] = function(self)
        result: Result = self._derived[function]
        return result


class MarketLayout(_Remembering):
    """All that shifts leave alone. Every shifted market of a day shares it."""

    def __init__(self, factors: Factors, clock: Clock) -> None:
        self.factors, self.clock = factors, clock

    @cached_property
    def curves(self) -> CurveLayout:
        return CurveLayout(self.factors, self.clock)

    @cached_property
    def vols(self) -> VolLayout:
        return VolLayout(self.factors, self.clock)

    @cached_property
    def carries(self) -> CarryLayout:
        return CarryLayout(self.factors, self.clock)

    @cached_property
    def dividends(self) -> tuple[Ragged, Ints, Ints]:
        """The ex-dates still ahead by group (the group -1 has none), then each dividend's
        place among them, and its factor."""
        factors = self.factors
        ahead = sorted(
            (factors.group[place], time, place)
            for place in np.flatnonzero(factors.of_kind("dividend"))
            if (time := self.clock.event(factors.parts[place][2])) > SAME_TIME
        )
        groups, times, places = np.array(ahead, float).reshape(-1, 3).T
        # One ex-date may be written in two ways; its amounts add up.
        opens = (np.diff(groups, prepend=-1) != 0) | (np.diff(times, prepend=-1) > SAME_TIME)
        owners = groups[opens].astype(np.int64)
        ex_dates = Ragged.of_sorted(len(factors.groups) + 1, owners, times[opens])
        return ex_dates, np.cumsum(opens) - 1, places.astype(np.int64)

    @cached_property
    def next_day(self) -> "MarketLayout":
        return MarketLayout(self.factors, Clock(self.clock.quote_date, self.clock.age + 1))


class Market(_Remembering):
    """Immutable. Curves and surfaces are built once, when first needed."""

    def __init__(
        self, layout: MarketLayout, values: Floats, anchor: "Market | None" = None
    ) -> None:
        self.layout, self.values = layout, values
        self._anchor = anchor
        """The market that this one was moved from. Vols that are quoted by moneyness or by delta
        keep the strikes that they have there, as all other vols keep theirs."""

    @classmethod
    def of(cls, quotes: Mapping[str, float], clock: Clock) -> "Market":
        factors = Factors(list(quotes))
        return cls(MarketLayout(factors, clock), factors.values(quotes))

    @property
    def factors(self) -> Factors:
        return self.layout.factors

    @property
    def today(self) -> np.datetime64:
        return self.layout.clock.today

    @property
    def anchor(self) -> "Market":
        """The market that this one was moved from, or else itself."""
        return self._anchor or self

    @cached_property
    def curves(self) -> Curves:
        return Curves(self.layout.curves, self.values)

    @cached_property
    def vols(self) -> Vols:
        layout, anchor = self.layout.vols, self.anchor
        by_delta = {
            group: surface.smiles(self.values, *anchor.derived(Market._delta_terms)[group])
            for group, surface in layout.by_delta.items()
        }
        return Vols(layout, self.values, anchor.values, by_delta)

    def _delta_terms(self) -> dict[int, tuple[Floats, Floats]]:
        """For each surface by delta: its expiries' forwards, and base-currency discount factors."""
        found = {}
        for group, surface in self.layout.vols.by_delta.items():
            each, times = np.ones(len(surface.times), np.int64), surface.times
            base, quote = (self.curves.log_discount(c * each, times) for c in surface.curves)
            quoted = surface.forwards >= 0
            growth = self.carries.at(surface.forwards * each, times) if quoted else base - quote
            found[group] = self.values[surface.spot] * np.exp(growth), np.exp(base)
        return found

    @cached_property
    def carries(self) -> Carries:
        layout = self.layout.carries
        dividends = self.dividends(layout.dividends, np.full(len(layout.dividends), np.inf))
        return Carries.of(layout, self.values, *dividends)

    def log_carry(self, yields: Ints, curves: Ints, times: Floats) -> Floats:
        """-∫q dt up to each time, for groups of `yields` that are not flat.

        A currency earns its own curve. Forwards imply a yield over the curve that discounts them.
        """
        layout, found = self.layout.carries, self.carries.at(yields, times)
        if (rows := layout.is_curve[yields]).any():
            found[rows] = self.curves.log_discount(yields[rows], times[rows])
        if (rows := layout.is_forward[yields]).any():
            found[rows] += self.curves.log_discount(curves[rows], times[rows])
        return found

    def moved(self, values: Floats, requoted: bool = False) -> "Market":
        """This market at other values. A forward that they leave alone follows its spot and its
        dividends. If they are `requoted`, strikes by moneyness and by delta follow the spot too."""
        market = Market(self.layout, values, None if requoted else self.anchor)
        layout = self.layout.carries
        if not layout.is_forward.any():
            return market
        changed, groups = market.differs_from(self), layout.pillars.spans.owners
        follows = np.append(changed, False)[layout.spot]
        follows |= self.factors.groups_of(changed)[layout.dividends]
        return market._at_carry(self.carries.levels, follows[groups] & ~changed[layout.quote])

    def carried_from(self, earlier: "Market", anchor: "Market | None" = None) -> "Market":
        """This market, with each forward at the rate of carry that it has in an earlier one."""
        old, layout = earlier.layout.carries, self.layout.carries
        market = Market(self.layout, self.values, anchor and self._at_values_of(anchor))
        if not layout.is_forward.any():
            return market
        names = (earlier.factors.names[place] for place in old.quote.tolist())
        rates = dict(zip(names, earlier.carries.levels / old.pillars.values, strict=True))
        held = np.array([rates.get(self.factors.names[p], np.nan) for p in layout.quote.tolist()])
        wanted = layout.is_forward[layout.pillars.spans.owners] & ~np.isnan(held)
        return market._at_carry(held * layout.pillars.values, wanted)

    def _at_values_of(self, other: "Market") -> "Market":
        """This market's factors, at another's values where it has them."""
        if other.layout is self.layout:
            return other
        places = np.array([*(other.factors.index.get(n, -1) for n in self.factors.names), -1])
        return Market(self.layout, np.where(places < 0, self.values, other.values[places]))

    def _at_carry(self, levels: Floats, wanted: Bools) -> "Market":
        """With some pillars' forwards set to those that a growth up to each pillar gives."""
        if not wanted.any():
            return self
        layout, values = self.layout.carries, self.values.copy()
        groups, times = layout.pillars.spans.owners[wanted], layout.pillars.values[wanted]
        values[layout.quote[wanted]] = Carries(layout, levels).forwards(
            groups,
            times,
            values[layout.spot[groups]],
            *self.dividends(layout.dividends[groups], times),
        )
        return Market(self.layout, values, self._anchor)

    @cached_property
    def next_day(self) -> "Market":
        """The same quotes and rates of carry a calendar day later, with spots ex-dividend."""
        layout = self.layout.next_day
        anchor = Market(layout, self.values).carried_from(self)
        return Market(layout, self.ex_dividend(DAY)).carried_from(self, anchor)

    def ex_dividend(self, years: float) -> Floats:
        """The values, with each spot less the dividends that go ex up to a later time."""
        factors, values = self.factors, self.values.copy()
        groups = np.flatnonzero(self.layout.dividends[0].smallest() <= years + SAME_TIME)
        dates, amounts = self.dividends(groups, np.full(len(groups), years))
        names = list(factors.groups) if len(groups) else []
        for group, drop in zip(groups.tolist(), dates.spans.sum(amounts), strict=True):
            values[factors.index.get(f"spot/{names[group].partition('/')[2]}", -1)] -= drop
        return values

    def shifted(self, shifts: Mapping[str, str | float]) -> "Market":
        return self.moved(shifted(self.factors, self.values, shifts))

    def plus(self, changes: Floats) -> "Market":
        """This market with one change added to each factor."""
        return self.moved(self.values + np.append(changes, 0.0))

    def differs_from(self, other: "Market") -> Bools:
        return np.asarray(self.values[:-1] != other.values[:-1])

    @cached_property
    def timetable(self) -> Hashable:
        """It is equal for markets whose knots and ex-dates fall at the same times."""
        return self.layout, (self._dividend_amounts != 0).tobytes()

    @cached_property
    def _dividend_amounts(self) -> Floats:
        _, dates, places = self.layout.dividends
        return np.bincount(dates, self.values[places]).astype(np.float64)

    def dividends(self, groups: Ints, until: Floats) -> tuple[Ragged, Floats]:
        """Each group's ex-dates up to and including a time, and their amounts."""
        schedule, _, places = self.layout.dividends
        if not len(places):
            return Ragged.empty(len(groups)), np.empty(0)
        spans, items = schedule.spans.take(groups % len(schedule))
        times = Ragged(spans, schedule.values[items])
        amounts = self._dividend_amounts[items]
        wanted = (times.values <= until[spans.owners] + SAME_TIME) & (amounts != 0)
        return times.keep(wanted), amounts[wanted]

    def exchange_rate(self, currency: str, base: str) -> float:
        """Units of `base` for one of `currency`, directly or through a third; NaN if unquoted."""
        route = self.exchange_route(currency, base)
        if route is None or not all(self.values[place] > 0 for place, _ in route):
            return np.nan
        return float(np.prod([self.values[place] ** power for place, power in route]))

    def exchange_route(self, currency: str, base: str) -> list[tuple[int, int]] | None:
        """The FX factors whose product converts a currency, each with its power."""
        if currency == base:
            return []
        if direct := self._pair(currency, base):
            return [direct]
        pairs = [self.factors.parts[f][1] for f in np.flatnonzero(self.factors.of_kind("fx"))]
        for third in ["USD", *sorted({code for pair in pairs for code in (pair[:3], pair[3:])})]:
            if (into := self._pair(currency, third)) and (out := self._pair(third, base)):
                return [into, out]
        return None

    def _pair(self, currency: str, base: str) -> tuple[int, int] | None:
        for name, power in ((f"fx/{currency}{base}", 1), (f"fx/{base}{currency}", -1)):
            if name in self.factors.index:
                return self.factors.index[name], power
        return None
