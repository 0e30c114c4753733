"""Find everything wrong with some input, without pricing it."""

import datetime
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pathrisk.api.pricing import TRADES_AT_ONCE, Sources, checked, read_both
from pathrisk.arrays import Floats
from pathrisk.book.book import Book
from pathrisk.errors import InputError, PathriskWarning, PricingError, Problem
from pathrisk.exposure.job import ExposureJob
from pathrisk.exposure.scope import Scope
from pathrisk.inputs.market import valuation_date
from pathrisk.inputs.own_columns import own_headings
from pathrisk.inputs.workflow import read_workflow
from pathrisk.pricing import user_code
from pathrisk.products.product import filled
from pathrisk.prose import counted
from pathrisk.risk.job import Job
from pathrisk.risk.warnings import warn
from pathrisk.settings import FileOptions, Greeks, Settings
from pathrisk.trades.columns import FILE, ROW
from pathrisk.trades.statuses import Status, Statuses
from pathrisk.trades.table import Trades

_COLUMNS = ["severity", "file", "row", "column", "trade_id", "message"]
_DEAREST = 5
_Finding = tuple[str, str, int | None, str, str, str]


def check(
    files: Sources,
    market: "Sources | None" = None,
    *,
    as_of: str | datetime.date | None = None,
    carry_days: int | None = None,
    equity_model: str | None = None,
    work_budget: float | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: str | Sequence[str] | None = None,
    strict: bool = False,
) -> pd.DataFrame:
    """List everything that is wrong with a workflow, or with some trades, without pricing them.

    It also estimates what pricing them would cost.

    Parameters
    ----------
    files
        One workflow file. If `market` is given, these are the trades instead: a file, a DataFrame,
        or a list of them.
    market
        The quotes to check the trades against: a file, a DataFrame, or a list of them.
    as_of
        The valuation date. By default it is the workflow's, or the latest date in the market.
    carry_days
        A missing quote is taken from up to this many calendar days earlier, and the trades that
        use it say so. By default it is the workflow's, or 0.
    equity_model
        The model of equity and FX trades whose `model` cell is empty, such as `"local_vol"`. By
        default it is the workflow's, or `"black_scholes"`.
    work_budget
        The most work that a trade may take, as a multiple of the default, for the estimate. By
        default it is the workflow's, or 1.
    date_order, decimal, encoding, sheet
        How to read a file that is ambiguous by itself: whether the day (`"dmy"`) or the month
        (`"mdy"`) comes first, the decimal mark, the text encoding, and the sheet of a workbook.
    labels
        Headings of the trade files that are only labels. They are never read as terms, and draw
        no remark.
    strict
        Refuse the trades if a cell looks like a term but is not used. By default the trade is
        priced, and its message names the cell.

    Returns
    -------
    A DataFrame with one row for each finding, which is empty if all is well. The `severity` of a
    finding is `refused` (nothing would be priced), `missing` (trades need a factor that has no
    quote), `failed` (this trade would fail) or `warning`. Its `attrs["labels"]` lists the columns
    of the trade files that were kept as labels, and `attrs["terms"]` those of them that some trades
    also read as a term. `attrs["seconds"]` is a rough estimate of the time on one core for all that
    the workflow asks but exposure, or for pricing the trades with Greeks. `attrs["dearest"]` has
    that of the five dearest trades, by id.

    Examples
    --------
    >>> import pandas as pd
    >>> shares = dict(trade_id="s1", product="stock", currency="USD", quantity=5, underlying="ZED")
    >>> findings = pathrisk.check(pd.DataFrame([shares]), "data/market.csv")
    >>> list(findings["severity"])
    ['missing', 'failed']
    >>> print(findings["message"][0])
    spot/ZED is needed by 1 ...
    >>> len(pathrisk.check("workflows/nightly.toml").attrs["dearest"])
    5
    """
    given = {
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "labels": labels,
        "strict": strict,
    }
    options = checked(FileOptions, **{name: value for name, value in given.items() if value})
    settings = {"carry_days": carry_days, "equity_model": equity_model, "work_budget": work_budget}
    overrides = {name: value for name, value in settings.items() if value is not None}
    findings: list[_Finding] = []
    facts: dict[str, object] = {"labels": [], "terms": [], "seconds": 0.0, "dearest": {}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PathriskWarning)
        try:
            findings += _findings(files, market, as_of, overrides, options, facts)
        except InputError as error:
            findings += [_finding("refused", problem) for problem in error.problems]
    own = [warning for warning in caught if warning.category is PathriskWarning]
    findings += [_finding("warning", Problem(str(warning.message))) for warning in own]
    frame = pd.DataFrame(findings, columns=_COLUMNS).astype({"row": "Int64"})
    frame.attrs.update(facts)
    return frame


def _finding(severity: str, problem: Problem, trade_id: str = "") -> _Finding:
    return severity, problem.file, problem.row, problem.column, trade_id, problem.message


def _findings(
    files: Sources,
    market: "Sources | None",
    as_of: str | datetime.date | None,
    overrides: Mapping[str, object],
    options: FileOptions,
    facts: dict[str, object],
) -> Iterator[_Finding]:
    """Fills in the `facts` that go beside the findings."""
    if market is not None:
        trades, quotes = read_both(files, market, options)
        settings = checked(Settings, **overrides, greeks=Greeks())
        job = Job(settings, quotes, valuation_date(quotes, as_of, settings.carry_days))
    else:
        paths = files if isinstance(files, list | tuple) else [files]
        if (
            len(paths) != 1
            or not isinstance(paths[0], str | os.PathLike)
            or not str(paths[0]).lower().endswith(".toml")
        ):
            raise InputError("give one workflow file, or trade files together with --market")
        inputs = read_workflow(paths[0], as_of=as_of, options=options, overrides=overrides).inputs
        trades, job = inputs.trades, Job(inputs.settings, inputs.quotes, inputs.as_of)
    facts["labels"], seconds = trades.labels, np.zeros(len(trades))
    own = own_headings(trades.labels).items()
    facts["terms"] = [heading for heading, name in own if filled(trades, name).any()]
    missing: Counter[str] = Counter()
    by_trade: list[_Finding] = []
    for start in range(0, len(trades), TRADES_AT_ONCE):
        part = trades.slice(start, start + TRADES_AT_ONCE)
        book = job.book(part, converted=market is None)
        missing.update(book.missing)
        by_trade += _statuses(part, book)
        # A trade that has ended, or would fail, is never solved.
        seconds[start : start + len(part)] = job.costs(part) * book.statuses.open
    facts.update(seconds=float(seconds.sum()), dearest=_dearest(trades, seconds))
    for name, count in sorted(missing.items()):
        yield _finding("missing", Problem(f"{name} is needed by {counted(count, 'trade')}"))
    yield from by_trade
    for code in (*job.settings.models.values(), *job.settings.payoffs.values()):
        try:
            user_code.load(code)
        except PricingError as error:
            yield _finding("refused", Problem(str(error)))
    warn(job.warnings(trades))
    if job.settings.exposure:
        market_today = job.markets.today
        scope = Scope.of(trades, market_today, job.quotes, job.settings)
        warn(ExposureJob(job.settings, market_today, job.quotes, scope).warnings(trades))


def _dearest(trades: Trades, seconds: Floats) -> dict[str, float]:
    rows = np.argsort(-seconds, kind="stable")[:_DEAREST]
    rows = rows[seconds[rows] > 0]
    ids = trades.table["trade_id"].take(rows).to_pylist()
    return dict(zip(ids, seconds[rows].tolist(), strict=True))


def _statuses(trades: Trades, book: Book) -> Iterator[_Finding]:
    statuses = book.statuses
    for group in book.groups:
        own = Statuses(len(group.batch))
        group.sound(book.market, own)
        statuses.absorb(own, group.batch.rows)
    rows = np.array(sorted(statuses.messages), np.int64)
    places = trades.table.select([FILE, ROW, "trade_id"]).take(rows).to_pydict().values()
    for row, file, line, trade_id in zip(rows.tolist(), *places, strict=True):
        severity = "failed" if statuses.status[row] == Status.FAILED else "warning"
        yield _finding(severity, Problem(statuses.messages[row], file, line), trade_id)
