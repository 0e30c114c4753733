"""Every discount curve of a market, packed so that one call serves a whole batch of trades.

Log discount factors are linear between knots, and the last forward rate goes on beyond the end.
An issuer's credit spreads are held as a curve of zero rates.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints, Ragged, Spans
from pathrisk.compiling import kernel
from pathrisk.market.bootstrap import CurveInstrument, instruments
from pathrisk.market.factors import (
    BOOTSTRAPPED,
    IMPLIED_CURVE_MODELS,
    IMPLIED_CURVE_PARAMETERS,
    Factors,
)
from pathrisk.market.knots import QuoteFlows, Unknowns, solve_knots
from pathrisk.market.pillars import EARLIEST, Clock
from pathrisk.market.searching import ONE, first_from
from pathrisk.models import cir
from pathrisk.models.gaussian_rates import vasicek_log_bond

_MAY_MIX = {"deposit", "future", "swap", "ois"}
_MIXED = (
    "mixes kinds of quote; keep one of a flat zero rate, zero pillars, discount factors, par, "
    "or else deposits, futures and swaps"
)
_FLAT_AND_PILLARS = "is both a flat spread and a curve; keep one of them"


class _Pillar(NamedTuple):
    time: float
    factor: int
    instrument: CurveInstrument | None = None
    discounting: int = -1
    """The curve that discounts its instrument, if that is another."""
    quoted_time: float = 0.0
    """For a discount factor: how far off it was when it was quoted."""


class CurveLayout:
    """Which factors make up which curve. A curve's id is its group's, and shifts leave it alone."""

    def __init__(self, factors: Factors, clock: Clock) -> None:
        self.faults: dict[int, str] = {}
        self.implied: dict[str, Ints] = {}
        pillars: dict[int, list[_Pillar]] = {}
        for name, group in factors.groups.items():
            if name.startswith(("curve/", "credit_spread/")):
                pillars[group] = self._pillars(factors, name, clock)
            elif (
                name.startswith("model/") and (model := name.split("/")[2]) in IMPLIED_CURVE_MODELS
            ):
                if model not in self.implied:
                    self.implied[model] = np.full((len(factors.groups), 5), -1)
                places = [factors.index.get(f"{name}/{p}", -1) for p in IMPLIED_CURVE_PARAMETERS]
                self.implied[model][group] = [*places, factors.spread_of.get(places[0], -1)]
        knots = [pillar for own in pillars.values() for pillar in own]
        counts = np.zeros(len(factors.groups), np.int64)
        counts[list(pillars)] = [len(own) for own in pillars.values()]
        self.knots = Ragged(Spans.of_counts(counts), np.array([knot.time for knot in knots], float))
        self.quote = np.array([knot.factor for knot in knots], np.int64)
        self._bases = factors.discounted_on
        self.given = np.flatnonzero([knot.quoted_time for knot in knots])
        """The knots that are quoted as discount factors."""
        self.ageing = np.array([knots[k].time / knots[k].quoted_time for k in self.given])
        self.spread = np.array([factors.spread_of.get(k.factor, -1) for k in knots], np.int64)
        self._plan_bootstrap(knots)

    def _plan_bootstrap(self, knots: list[_Pillar]) -> None:
        """Forecast curves come after the curves that discount them."""
        curves, offsets = self.knots.spans.owners, self.knots.spans.offsets
        for curve in np.flatnonzero(self._bases >= 0).tolist():
            if fault := self.faults.get(int(self._bases[curve])):
                self.faults.setdefault(curve, fault)
        order = np.argsort(self._bases[curves] >= 0, kind="stable").tolist()
        solved = np.array([k for k in order if knots[k].instrument], np.int64)
        base = np.array([knots[k].discounting for k in solved], np.int64)
        apart, first = (base >= 0) & (self.knots.spans.counts[base] > 0), offsets[curves[solved]]
        discounting = np.where(apart, [offsets[base], offsets[base + 1] - 1], [first, solved])
        self.unknowns = Unknowns(solved, first, *discounting)
        found = [knots[k].instrument for k in solved]
        self.flows = QuoteFlows(
            Spans.of_counts(np.array([len(each.times) for each in found if each])).offsets,
            *(
                np.concatenate([np.empty(0), *(getattr(each, name) for each in found)])
                for name in QuoteFlows._fields[1:]
            ),
        )

    def _pillars(self, factors: Factors, name: str, clock: Clock) -> list[_Pillar]:
        """A curve's knots from time 0 on; none if its quotes make no curve."""
        members, credit = factors.members[name], name.startswith("credit_spread/")
        quotes = {m: (["zero"] if credit else []) + factors.parts[m][2:] for m in members}
        if list(quotes.values()) == [["zero"]]:
            return [_Pillar(0.0, -1), _Pillar(1.0, members[0])]
        kinds, fault, pillars = {quote[0] for quote in quotes.values()}, "", []
        if ["zero"] in quotes.values() or (len(kinds) > 1 and not kinds <= _MAY_MIX):
            fault = _FLAT_AND_PILLARS if credit else _MIXED
        elif not (live := [m for m in members if clock.pillar(quotes[m][1]) > 0]):
            fault = "has no pillar after the valuation date; quote a later one"
        elif kinds == {"zero"}:
            pillars = [_Pillar(clock.pillar(quotes[m][1]), m) for m in live]
        elif kinds == {"discount"}:
            then = Clock(clock.quote_date)
            pillars = [
                _Pillar(clock.pillar(when), m, quoted_time=then.pillar(when))
                for m in live
                if then.pillar(when := quotes[m][1]) > EARLIEST
            ]
            fault = "" if pillars else "has no pillar after the valuation date; quote a later one"
        else:
            for kind in BOOTSTRAPPED:
                if own := [m for m in live if quotes[m][0] == kind]:
                    base = factors.discounted_on[factors.groups[name]] if kind == "swap" else -1
                    whens = [quotes[m][1] for m in own]
                    found = instruments(name[6:], kind, whens, clock, base >= 0)
                    pairs = zip(own, found, strict=True)
                    pillars += [_Pillar(i.times.max(), m, i, base) for m, i in pairs]
        pillars.sort(key=lambda pillar: pillar.time)
        distinct = pillars[:1]
        for earlier, later in pairwise(pillars):
            if later.time - earlier.time > SAME_TIME:
                distinct.append(later)
            elif not clock.age:
                twins = f"{factors.names[earlier.factor]} and {factors.names[later.factor]}"
                fault = f"has two quotes for one date, {twins}; remove one"
        if fault:
            self.faults[factors.groups[name]] = f"{name} {fault}"
        return [] if fault else [_Pillar(0.0, -1), *distinct]

    @cached_property
    def unchanged_until(self) -> Floats:
        """By knot: the time before which its quote moves no curve."""
        spans, since = self.knots.spans, self.knot_reach[0].copy()
        for curve in np.flatnonzero((self._bases[:-1] >= 0) & (spans.counts > 0)).tolist():
            # The first forecast knot that a discount factor moves reaches back to the one before.
            own, times = spans[self._bases[curve]], np.r_[-np.inf, self.knots[curve][1:]]
            since[own] = times[np.maximum(np.searchsorted(times, since[own], "right") - 1, 0)]
        return since

    @cached_property
    def knot_reach(self) -> tuple[Floats, Floats]:
        """By knot: the times between which its level counts. Each end goes on from two knots."""
        spans, times = self.knots.spans, self.knots.values
        is_inner = spans.positions + 2 < spans.counts[spans.owners]
        since = np.where(spans.positions > 1, np.roll(times, 1), -np.inf)
        return since, np.where(is_inner, np.roll(times, -1), np.inf)

    def interior_knots(self, curves: Ints) -> Ragged:
        """The times at which each curve's forward rate jumps."""
        knots = self.knots.take(curves)
        place = knots.spans.positions
        return knots.keep((place > 0) & (place < knots.spans.counts[knots.spans.owners] - 1))


class Curves:
    """The curves at one set of factor values."""

    def __init__(self, layout: CurveLayout, values: Floats) -> None:
        self._layout, self._values = layout, values
        times, solved, given = layout.knots.values, layout.unknowns.knot, layout.given
        self._log_discounts = levels = np.where(times > 0, -values[layout.quote] * times, 0.0)
        if len(given):
            factors = values[layout.quote[given]]
            levels[given] = np.log(np.where(factors > 0, factors, np.nan)) * layout.ageing
        if len(solved):
            solve_knots(times, levels, layout.unknowns, values[layout.quote[solved]], layout.flows)
        if len(solved) or len(given):
            levels -= np.where(layout.spread >= 0, values[layout.spread] * times, 0.0)

    def faults(self, factors: Factors) -> dict[int, str]:
        """The first quote of each curve that no discount factor can reprice."""
        places = self._layout.quote[np.isnan(self._log_discounts)][::-1].tolist()
        return {
            int(factors.group[place]): f"no positive discount factor fits {factors.names[place]}; "
            "check it against its neighbours"
            for place in places
        }

    def log_discount(self, curves: Ints, times: Floats) -> Floats:
        """log P(0, time), one curve for each time. NaN where the quotes make no curve."""
        knots = self._layout.knots
        result = np.empty(len(times))
        _interpolate(knots.spans.offsets, knots.values, self._log_discounts, curves, times, result)
        for model, places in self._layout.implied.items():
            rows = np.flatnonzero(places[curves, 0] >= 0)
            if len(rows):
                r0, a, b, sigma, spread = self._values[places[curves[rows]]].T
                formula = vasicek_log_bond if model == "vasicek" else _cir_log_bond
                result[rows] = formula(r0, a, b, sigma, times[rows]) - spread * times[rows]
        return result

    def differ_between(self, other: "Curves") -> tuple[float, float]:
        """Two times, outside which every curve has the same discount factors as the `other`'s."""
        layout = self._layout
        if layout is not other._layout or not all(
            np.array_equal(self._values[places], other._values[places], equal_nan=True)
            for places in layout.implied.values()
        ):
            return -np.inf, np.inf
        own, others = self._log_discounts, other._log_discounts
        moved = (own != others) & ~(np.isnan(own) & np.isnan(others))
        since, until = layout.knot_reach
        return since[moved].min(initial=np.inf), until[moved].max(initial=-np.inf)

    def implied_spread(self, model: str, curves: Ints) -> Floats:
        """The parallel shift that has been added to each curve that a model implies."""
        return np.asarray(self._values[self._layout.implied[model][curves, 4]])

    def forward_rate(self, curves: Ints, times: Floats) -> Floats:
        """The instantaneous forward rate just after each time."""
        step = 1e-6
        now, next_, after = (self.log_discount(curves, times + k * step) for k in range(3))
        return (3 * now - 4 * next_ + after) / (2 * step)


def _cir_log_bond(r0: Floats, a: Floats, b: Floats, sigma: Floats, times: Floats) -> Floats:
    result = np.empty(len(times))
    sets, which = np.unique(np.column_stack([a, b, sigma]), axis=0, return_inverse=True)
    for number, (speed, mean, vol) in enumerate(sets):
        rows = which.ravel() == number
        level, loading = cir.log_bond(speed, mean, vol, times[rows])
        result[rows] = level - loading * r0[rows]
    return result


@kernel
def _interpolate(
    offsets: Ints, knots: Floats, levels: Floats, curves: Ints, times: Floats, out: Floats
) -> None:
    for row in range(len(times)):
        first, last = offsets[curves[row]] + 1, offsets[curves[row] + 1] - 1
        if last < first:
            out[row] = np.nan
            continue
        right = first_from(knots, np.uint64(first), np.uint64(last), times[row])
        left = right - ONE
        share = (times[row] - knots[left]) / (knots[right] - knots[left])
        out[row] = levels[left] + share * (levels[right] - levels[left])
