"""What a product declares, and the tools it resolves its trades with."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pathrisk.arrays import SAME_TIME, Bools, Floats, Ints, Ragged, Spans
from pathrisk.market.factors import spot_factor
from pathrisk.market.market import Market
from pathrisk.market.quotes import Quotes
from pathrisk.market.times import describe, is_date, years_until
from pathrisk.pricing.instrument import Instrument
from pathrisk.settings import Settings
from pathrisk.trades.columns import Column
from pathrisk.trades.statuses import Reason, Statuses
from pathrisk.trades.table import Trades


class Violation(NamedTuple):
    rows: Bools
    column: str
    message: str


@dataclass(frozen=True)
class Context:
    """The valuation date, the history before it, and where to say what became of a trade."""

    today: np.datetime64
    quotes: Quotes
    statuses: Statuses

    def years(self, whens: Floats) -> Floats:
        years = years_until(whens, self.today)
        years[abs(years) <= SAME_TIME] = 0.0
        return years

    def spot_factor(self, asset: str) -> str:
        """The factor whose quotes are an underlying's past spots."""
        return spot_factor(asset, self.quotes)

    def expire_before_today(self, ends: Floats) -> None:
        self.statuses.expire(ends < 0, lambda row: f"ended on {describe(ends[row], self.today)}")

    def exercise_times(self, trades: Trades) -> tuple[Ragged, Floats]:
        """The exercise times still open, `expiry` among them, and the last one, open or not."""
        expiry = self.years(trades.numbers("expiry"))
        listed = trades.lists("exercise_dates")
        given = np.flatnonzero(~np.isnan(expiry))
        if len(given) == len(trades) and not len(listed.values):
            only = Ragged(Spans(np.arange(len(trades) + 1)), expiry.copy())
            return only.keep(expiry >= 0), expiry
        dates = (listed.spans.owners, self.years(listed.values))
        # Mostly a list ends with its expiry, and is then in order already.
        given = given[listed.holding(dates[1]).last()[given] != expiry[given]]
        times = Ragged.of_times(len(trades), (given, expiry[given]), dates)
        last = times.last()
        self.statuses.fail(
            last > expiry + SAME_TIME,
            Reason.INVALID_TERMS,
            "an exercise date is after expiry; correct one of them",
        )
        return times.keep(times.values >= 0), last


YieldFigures = Callable[
    [Trades, Context, Floats, Callable[[Ints, Floats], Floats]], dict[str, Floats]
]
"""From each trade's value for one unit, and its discount factors by row and time."""


def last_date(trades: Trades) -> Floats:
    ends = np.fmax(trades.numbers("expiry"), trades.lists("exercise_dates").largest())
    return np.where(np.isnan(ends), trades.numbers("maturity"), ends)


@dataclass(frozen=True)
class Product:
    """Its columns, the rules that they obey, and the instrument that they become on a date.

    An instance at the top of a file in this package registers it.
    """

    names: tuple[str, ...]
    """Its words in the `product` column."""
    required: tuple[str, ...]
    optional: tuple[str, ...]
    models: type
    """It takes every model of this subclass of `Model`."""
    default_model: str
    resolve: Callable[[Trades, Context], Instrument]
    rules: Callable[[Trades], Iterator[Violation]] = lambda trades: iter(())
    columns: Mapping[str, Column] = field(default_factory=dict)
    """Columns of its own, beyond the `COLUMNS` that all products share."""
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Words that a column is limited to, for this product."""
    other_defaults: Callable[[Trades, Settings], Iterable[tuple[Bools, str]]] = lambda *_: ()
    """Trades whose default model is another, and that model."""
    model_free: bool = False
    """It is worth the same in each of its `models`, so its default values it whichever is named."""
    becomes: "tuple[Callable[[Trades, np.datetime64], Bools], Product] | None" = None
    """Which trades have turned into something else by a date, and what resolves those."""
    several_assets: bool = False
    takes_users_payoffs: bool = False
    end: Callable[[Trades], Floats] = last_date
    """When each trade ends, as it is written."""
    warnings: Callable[[Trades, Market, Quotes], list[str]] = lambda *_: []
    """What to say once of all its trades in a book, before any is valued."""
    yield_figures: "YieldFigures | None" = None
    """Its columns of the `bonds` table, if the market quotes it by clean price and yield."""
    batched: bool = False
    """Compiled engines value it many at a time. With `extra_dates`, this sizes a run's batches."""
    extra_dates: Callable[[Trades, Market], Floats | float] = lambda *_: 0.0


def asset_counts(trades: Trades) -> Ints:
    underlying = trades.categorical("underlying")
    return underlying.map_integers([name.count(";") + 1 for name in underlying.names])


def quotes_dividends(trades: Trades, market: Market) -> Bools:
    return market.factors.find_groups("dividend/{}", trades.categorical("underlying")) >= 0


def years_to_maturity(trades: Trades, market: Market) -> Floats:
    """0 for a trade that has none."""
    return np.fmin(np.fmax(years_until(trades.numbers("maturity"), market.today), 0), 100)


def filled(trades: Trades, column: str) -> Bools:
    if (column := trades.term(column)) not in trades:
        return np.zeros(len(trades), bool)
    cells = trades.table[column]
    return (
        np.asarray(cells.is_valid().to_numpy()) if cells.null_count else np.ones(len(trades), bool)
    )


def is_after(whens: Floats, others: Floats, or_equal: bool = False) -> Bools:
    """False where one is a date and the other a number: only a valuation date can order those."""
    margin = -SAME_TIME if or_equal else SAME_TIME
    return np.asarray((is_date(whens) == is_date(others)) & (whens - others > margin))


def call_or_put(trades: Trades) -> Floats:
    return 2.0 * trades.categorical("side").isin("call") - 1.0


def exercise_rules(trades: Trades) -> Iterator[Violation]:
    """A Bermudan lists its dates; any other option has one expiry."""
    bermudan = trades.categorical("exercise").isin("bermudan")
    listed, expiry = filled(trades, "exercise_dates"), trades.numbers("expiry")
    yield Violation(bermudan & ~listed, "exercise_dates", "is empty; list a Bermudan's dates")
    yield Violation(~bermudan & np.isnan(expiry), "expiry", "is empty; give the option's expiry")
    yield Violation(
        ~bermudan & listed, "exercise_dates", "is only for Bermudans; set exercise to bermudan"
    )
    if listed.any():
        late = is_after(trades.lists("exercise_dates").largest(), expiry)
        yield Violation(late, "exercise_dates", "has a date after expiry; correct one of them")
