"""The exposure that proposed trades would add, from the stored values of their netting sets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from pathrisk.arrays import DAY, Floats
from pathrisk.book.book import Book
from pathrisk.errors import InputError, PathriskError
from pathrisk.exposure.coverage import Coverage, coverage
from pathrisk.exposure.job import ExposureJob
from pathrisk.exposure.measures import mean_error
from pathrisk.exposure.netting import NettedValues, NettingSet
from pathrisk.exposure.scope import Scope, netting_sets
from pathrisk.prose import joined
from pathrisk.results.exposure import coverages
from pathrisk.risk.job import Job
from pathrisk.store import StoredRun
from pathrisk.store.exposure import StoredExposure
from pathrisk.trades.table import Trades

_TRADES_AT_ONCE, _MOST_REMARKS = 32, 5


def added_exposure(run: StoredRun, trades: Trades, xva: bool) -> pd.DataFrame:
    """Only these trades are valued. They take the run's own paths, which are made again."""
    stored, settings, pricing = (
        StoredExposure(run),
        run.settings,
        Job(run.settings, run.quotes, run.as_of),
    )
    assert settings.exposure is not None
    if not len(trades):
        raise InputError("there are no proposed trades")
    names, market = np.array(netting_sets(trades, settings.exposure), object), pricing.markets.today
    prices, remarks = _prices(pricing.book(trades))
    scope = Scope.of_record(stored.record["scope"])
    job = ExposureJob(
        settings, market, run.quotes, scope.with_trades(trades, market, run.quotes, settings)
    )
    if not np.allclose(job.measures.discounts, stored.read("discount"), rtol=1e-9, atol=0):
        raise PathriskError(f"This pathrisk draws other paths than {run.run_id} has; run it again.")
    numbers, said = {name: k for k, name in enumerate(stored.names())}, coverages(run, stored)
    parts = []
    for name in sorted(set(names)):
        rows = np.flatnonzero(names == name)
        own = trades.take(rows)
        added, covered = _sums(job, own, prices[rows])
        old = stored.sums(numbers[name]) if name in numbers else added.times(0.0)
        before, after = (job.netting_set(name, sums) for sums in (old, old + added))
        life = Scope.of(own, market, run.quotes, settings).universe.horizon / DAY - scope.days[-1]
        message = joined(
            f"the stored set {said[name].omissions}" * bool(said[name].uncovered)
            if name in said
            else "it is a new netting set",
            covered.assumptions,
            *[remarks[row] for row in rows.tolist() if row in remarks][:_MOST_REMARKS],
            f"the run's dates end {life:,.0f} days before the proposed trades do" * (life >= 1),
        )
        change = replace(after, sums=replace(after.sums, slack=added.slack))
        columns = _adjustments(before, change) if xva else _profile(job, before, change)
        columns["message"] = joined(str(columns.get("message", "")), message)
        parts.append(pd.DataFrame(columns, index=[0] if xva else None))
    return pd.concat(parts, ignore_index=True)


def _prices(book: Book) -> tuple[Floats, dict[int, str]]:
    """With what pricing says of each trade, by row."""
    prices = book.base.value * book.quantity
    for row in np.flatnonzero(np.isnan(prices)).tolist():
        trade_id, why = book.trades.table["trade_id"][row], book.base.statuses.messages.get(row)
        raise InputError(f"the proposed trade {trade_id} cannot be valued: {why}")
    ids, messages = book.trades.table["trade_id"], book.base.statuses.messages
    return prices, {row: f"{ids[row]}: {text}" for row, text in messages.items()}


def _sums(job: ExposureJob, trades: Trades, prices: Floats) -> tuple[NettedValues, Coverage]:
    ids = trades.table["trade_id"].to_pylist()
    statuses: list[str] = []
    drivers: list[str] = []

    def pieces() -> Iterator[NettedValues]:
        for start in range(0, len(trades), _TRADES_AT_ONCE):
            stop = start + _TRADES_AT_ONCE
            valued, now, called = job.values(trades.slice(start, stop), prices[start:stop])
            if "uncovered" in valued.statuses:
                row = valued.statuses.index("uncovered")
                why = valued.messages[row]
                raise InputError(f"the proposed trade {ids[start + row]} is not covered: {why}")
            statuses.extend(valued.statuses)
            drivers.extend(";".join(own) for own in valued.drivers)
            yield NettedValues.of(valued, slice(None), now, called)

    total, simulation = reduce(add, pieces()), job.simulation
    return total, coverage(ids, statuses, drivers, simulation.uncorrelated, simulation.remarks)


def _changes(name: str, before: Floats | float, after: Floats | float) -> dict[str, object]:
    return {f"{name}_before": before, f"{name}_after": after, f"{name}_added": after - before}


def _gains(before: NettingSet, after: NettingSet) -> Floats:
    """By date and path. Both sides have the same paths, so most of their error cancels."""
    change = np.maximum(after.exposed, 0) - np.maximum(before.exposed, 0)
    return np.asarray(change * after.measures.discounts)


def _profile(job: ExposureJob, before: NettingSet, after: NettingSet) -> dict[str, object]:
    columns: dict[str, object] = {"netting_set": after.name, "date": job.dates.astype(str)}
    for name in ("epe", "ene", "pfe"):
        columns |= _changes(name, before.profile[name], after.profile[name])
    return columns | {"error": mean_error(_gains(before, after)) + after.sums.slack}


def _adjustments(before: NettingSet, after: NettingSet) -> dict[str, object]:
    old, new, losses = before.adjustments(), after.adjustments(), after.counterparty.losses
    columns: dict[str, object] = {"netting_set": after.name}
    for name in ("cva", "dva", "eepe"):
        columns |= _changes(name, old[name], new[name])
    error = mean_error((losses[:, None] * _gains(before, after)).sum(axis=0))
    return columns | {"error": error + (losses * after.sums.slack).sum(), "message": new["message"]}
