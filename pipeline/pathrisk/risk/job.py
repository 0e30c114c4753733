"""All that a run computes, for any slice of its trades. It knows nothing of Dask or of stores."""

import time
from collections.abc import Container
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import Bools, Categorical, Floats
from pathrisk.book import costs
from pathrisk.book.book import Book
from pathrisk.book.market_notes import MarketNotes
from pathrisk.market.anomalies import anomalies
from pathrisk.market.daily import market_on
from pathrisk.market.market import Market
from pathrisk.market.quotes import Quotes
from pathrisk.market.shifts import matching
from pathrisk.market.times import years_until
from pathrisk.pricing.stopwatch import solver_seconds
from pathrisk.risk import warnings, workings
from pathrisk.risk.arbitrage_warnings import arbitrage_warnings
from pathrisk.risk.buckets import Buckets
from pathrisk.risk.bumps import Markets
from pathrisk.risk.history import History
from pathrisk.risk.history_warnings import anomaly_warnings, gap_warnings
from pathrisk.risk.layout import BatchResult, Group, Layout, Variable
from pathrisk.risk.patterns import idle_patterns, pattern_warnings, without
from pathrisk.risk.revaluation import FIGURES, Block, Revaluation, add_revaluations, revalue_block
from pathrisk.risk.scenario_groups import ScenarioGroup, scenario_groups
from pathrisk.risk.scenarios import ScenarioSet, note_unreached, revalue
from pathrisk.risk.surfaces import SurfacePlan
from pathrisk.risk.usage import Usage, conversions, groups_read, remarks_by_row
from pathrisk.risk.values import result_columns
from pathrisk.settings import Settings
from pathrisk.trades.statuses import Reason, Status
from pathrisk.trades.table import Trades

_MONEY = "the trade's currency"
_GREEK_UNITS = {
    "delta": f"{_MONEY}, per unit of the state",
    "gamma": f"{_MONEY}, per unit of the state squared",
    "theta": f"{_MONEY}, per calendar day",
    "vega": f"{_MONEY}, per 0.01 of lognormal vol or 0.0001 of rate vol",
    "rho": f"{_MONEY}, per 0.0001 of zero rates",
}


class Job:
    """Keep one for each run in a process: it holds the shifted markets."""

    def __init__(self, settings: Settings, quotes: Quotes, as_of: np.datetime64) -> None:
        self.settings, self.quotes, self._as_of = settings, quotes, as_of
        self.base_currency = settings.base_currency or "USD"
        self.markets = Markets(market_on(quotes, as_of, settings))

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.settings, self.quotes, self._as_of)

    @property
    def scenario_sets(self) -> list[ScenarioSet]:
        return [group.scenarios for group in self._groups]

    @cached_property
    def _groups(self) -> list[ScenarioGroup]:
        return list(scenario_groups(self.settings, self.markets, self.history, self._idle))

    @cached_property
    def history(self) -> History | None:
        market, var = self.markets.today, self.settings.var
        return History.of(self.quotes, market.factors, market.today, var) if var else None

    @cached_property
    def _idle(self) -> set[str]:
        return idle_patterns(self.settings, self.markets.today.factors)

    @cached_property
    def _surfaces(self) -> SurfacePlan | None:
        if not (asked := self.settings.surfaces):
            return None
        quoted = asked.model_copy(update={"parameters": without(self._idle, asked.parameters)})
        return SurfacePlan(quoted, self.markets)

    @cached_property
    def _buckets(self) -> Buckets:
        return Buckets(self.markets)

    def warnings(self, trades: Trades) -> list[str]:
        """Warnings about a run. It raises InputError if the workflow does not fit the market."""
        market, quotes, settings = self.markets.today, self.quotes, self.settings
        usage = cache(lambda: Usage.of(trades, market, quotes, settings))
        found = pattern_warnings(settings, market, quotes, lambda: usage().missing)
        self.layout()
        found += warnings.carry_warnings(quotes, market.today, settings)
        found += arbitrage_warnings(trades, market, quotes, settings)
        found += warnings.market_warnings(market, quotes)
        found += warnings.trade_warnings(trades, market, quotes)
        patterns = {p for group in self._groups for shifts in group.shifts for p in shifts}
        patterns |= set(self._surfaces.settings.parameters) if self._surfaces else set()
        if any(
            (matching(market.factors, p) & market.factors.of_kind("vol")).any() for p in patterns
        ):
            found += warnings.unreached_by_vol(trades, market, self.settings)
        suspects = anomalies(quotes, market.today)
        found += anomaly_warnings(suspects, self.history, lambda: usage().groups)
        found += gap_warnings(self.history, lambda: usage().groups) if self.history else []
        return found

    def layout(self) -> Layout:
        variables = {
            name: Variable("str") for name in ("book", "currency", "status", "solver", "message")
        }
        units = {"value": _MONEY, "error": _MONEY, "value_base": self.base_currency}
        units |= _GREEK_UNITS if self.settings.greeks else {}
        variables |= {
            name: Variable("float64", (), {"units": unit}) for name, unit in units.items()
        }
        variables["reason_code"] = Variable("str")
        layout = {"": Group(variables, attrs={"base_currency": self.base_currency})}
        layout |= {group.path: group.layout for group in self._groups}
        return layout | ({"surfaces": self._surfaces.layout()} if self._surfaces else {})

    def costs(self, trades: Trades, scenarios: int | None = None) -> Floats:
        """With all the run's scenarios, or with so many."""
        if scenarios is None:
            scenarios = sum(each.size for each in self.scenario_sets)
        return costs.seconds(trades, self.markets.today, self.settings, scenarios)

    def samples(self, trades: Trades) -> Trades:
        """A tiny book that runs all the compiled code that these trades need."""
        kinds, expiry = costs.kinds(trades, self.markets.today), trades.numbers("expiry")
        # An American that ends before its curve bends takes another solver than a longer one.
        order = np.lexsort((years_until(expiry, self.markets.today.today), kinds))
        return trades.take(order[np.unique(kinds[order], return_index=True)[1]])

    def book(self, trades: Trades, converted: bool = True, failure: str | None = None) -> Book:
        """If values are to be `converted`, a trade with no exchange rate fails."""
        book = Book(trades, self.markets.today, self.quotes, self.settings, failure)
        currencies, base = trades.categorical("currency"), self.base_currency
        rows = np.isnan(self._exchange_rates(book, book.market)) & converted
        for row in np.flatnonzero(rows & book.statuses.open).tolist():
            pair = f"fx/{currencies[row]}{base}"
            book.missing[pair] = book.missing.get(pair, 0) + 1
        book.exclude(
            rows,
            Reason.MISSING_MARKET_DATA,
            lambda row: (
                f"no positive fx/{currencies[row]}{base} on {book.market.today}; "
                "add it to the market"
            ),
        )
        if converted and (
            notes := MarketNotes.of(self.quotes, book.market.today, self.settings).today
        ):
            remarks = remarks_by_row(book.market, conversions(book), notes)
            # A trade on an exchange rate has been told of it already.
            told = book.statuses.messages
            rows_to_tell = [row for row, text in remarks.items() if text not in told.get(row, "")]
            book.statuses.note(np.array(rows_to_tell, np.int64), remarks.__getitem__)
        return book

    def compute(self, trades: Trades) -> BatchResult:
        return self._results(trades, None)

    def abandon(self, trades: Trades, message: str) -> BatchResult:
        """Results in which every trade has failed."""
        return self._results(trades, message)

    def compute_today(self, trades: Trades) -> BatchResult:
        """All but the figures of the scenarios, which `revalue` gives and `complete` adds."""
        return self._results(trades, None, with_scenarios=False)

    def revalue(self, trades: Trades, block: Block) -> Revaluation:
        solving, book = solver_seconds(), self.book(trades)
        found = revalue_block(book, self._groups, block, partial(self._exchange_rates, book))
        found.solver_seconds = solver_seconds() - solving
        return found

    def complete(
        self, today: BatchResult, trades: Trades, revaluations: list[tuple[int, Revaluation]]
    ) -> None:
        """Each revaluation comes after the row of its first trade."""
        add_revaluations(today, trades, self._groups, revaluations)

    def _results(
        self, trades: Trades, failure: str | None, with_scenarios: bool = True
    ) -> BatchResult:
        began, solving = time.perf_counter(), solver_seconds()
        later = {group.path: FIGURES for group in self._groups}
        arrays = {
            path: _blank(group, len(trades), later.get(path, ()))
            for path, group in self.layout().items()
        }
        book = self.book(trades, failure=failure)
        rates = self._exchange_rates(book, book.market)
        note_unreached(book, self.scenario_sets)
        if self._surfaces:
            self._surfaces.compute(book, arrays["surfaces"])
        for name, column in result_columns(book, self.markets, bool(self.settings.greeks)).items():
            if isinstance(column, Categorical):
                arrays[""][name] = np.array(column.names, object)[column.codes]
            else:
                arrays[""][name] = column
        arrays[""]["value_base"] = arrays[""]["value"] * np.nan_to_num(rates)
        tables = {"calibration": workings.calibrations(book)}
        if self.settings.cashflows:
            tables["cashflows"] = workings.cashflows(book)
        if self.settings.greeks and self.settings.greeks.buckets:
            tables["sensitivities"] = self._buckets.table(book, self.base_currency)
        if self.history:
            remarks = remarks_by_row(book.market, groups_read(book), self.history.remarks)
            arrays["history"]["message"][list(remarks)] = list(remarks.values())
        result = BatchResult(arrays, tables, self.costs(trades) + 1e-300, 0.0)
        if self._groups and with_scenarios:
            found = revalue_block(book, self._groups, Block(), partial(self._exchange_rates, book))
            self.complete(result, trades, [(0, found)])
        # Trades share the time by their estimated costs.
        result.trade_seconds *= (time.perf_counter() - began) / result.trade_seconds.sum()
        result.solver_seconds = solver_seconds() - solving
        return result

    def pnl_at(self, trades: Trades, values: Floats) -> tuple[Floats, Bools]:
        """Each trade's P&L in the base currency, if the factors were quoted at other values, and
        whether it is imprecise there."""
        book = self.book(trades)
        moved = ScenarioSet(self.markets, values.tobytes(), 1, lambda _: values, requoted=True)
        before = book.base.value * np.nan_to_num(self._exchange_rates(book, book.market))
        cube, imprecise = revalue(book, moved), np.zeros(len(trades), bool)
        imprecise[[row for row, _, status, *_ in cube.notes if status == Status.IMPRECISE]] = True
        after = cube.values[:, 0]
        after = np.where(after == 0, 0.0, after * self._exchange_rates(book, moved[0]))
        return np.asarray((after - before) * book.quantity), imprecise

    def _exchange_rates(self, book: Book, market: Market) -> Floats:
        currencies = book.trades.categorical("currency")
        return currencies.map(
            [market.exchange_rate(c, self.base_currency) for c in currencies.names]
        )


def _blank(group: Group, size: int, unless: Container[str]) -> dict[str, NDArray[Any]]:
    return {
        name: np.full(
            (size, *(group.sizes[dim] for dim in variable.dims)),
            "" if variable.dtype == "str" else np.nan,
            object if variable.dtype == "str" else variable.dtype,
        )
        for name, variable in group.variables.items()
        if name not in unless
    }
