"""Questions put to a run's VaR: who makes it, which moves lie behind it, and what a trade adds."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pathrisk.arrays import Floats
from pathrisk.errors import InputError
from pathrisk.prose import joined
from pathrisk.results.value_at_risk import HistoricalRisk, imprecise_days, tail_weights
from pathrisk.risk.job import Job
from pathrisk.risk.usage import groups_read
from pathrisk.settings import Settings
from pathrisk.store import StoredRun
from pathrisk.trades.table import Trades

_CONTRIBUTORS, _MOVES_A_DAY = 20, 5
_CELLS_AT_ONCE = 500_000


def contributors(risk: HistoricalRisk) -> pd.DataFrame:
    """At each confidence, the trades that add most to expected shortfall, which is the steadier."""
    parts = [
        own.nlargest(_CONTRIBUTORS, "es")
        for part in risk.contributions()
        for _, own in part.groupby("confidence")
    ]
    table = pd.concat(parts).sort_values(["confidence", "es"], ascending=[True, False])
    table = table.groupby("confidence").head(_CONTRIBUTORS).drop(columns=["group_var", "group_es"])
    total = risk.summary().head(len(risk.confidence)).set_index("confidence")["es"]
    table.insert(table.shape[1] - 1, "share_of_es", table["es"] / table["confidence"].map(total))
    return table.reset_index(drop=True)


def pnl_vectors(run: StoredRun, by: Sequence[str]) -> Iterator[pd.DataFrame]:
    """A row for each trade, or with `by` each group, and each day of the history."""
    risk = HistoricalRisk(run, by or ["book"])
    days = len(risk.dates)

    def long(keys: pd.DataFrame, pnl: Floats) -> pd.DataFrame:
        keys = keys.iloc[np.repeat(np.arange(len(keys)), days)].reset_index(drop=True)
        keys = keys.rename(columns={name: f"label_{name}" for name in ("date", "pnl_base")})
        return keys.assign(date=np.tile(risk.dates, len(pnl)), pnl_base=pnl.ravel())

    if by:
        table = long(risk.groups, risk.pnl).rename(columns={"message": "label_message"})
        yield table.assign(message=np.repeat(np.array(risk.messages, object), days))
        return
    step = max(1, _CELLS_AT_ONCE // days)
    for batch in run.batches:
        for start in range(batch.start, batch.stop, step):
            rows = slice(start, min(start + step, batch.stop))
            keys = {"trade_id": run.read("", "trade", rows), "book": run.read("", "book", rows)}
            yield long(pd.DataFrame(keys), run.read("history", "pnl_base", rows))


def moves(run: StoredRun) -> pd.DataFrame:
    """On each of the worst days, the largest move of the curves, spots and surfaces that mattered.

    They are ranked by the loss of the trades that read them, times the move in deviations.
    """
    risk, job = HistoricalRisk(run, ["book"]), Job(run.settings, run.quotes, run.as_of)
    worst, history = risk.worst_days().query("book == '(total)'"), job.history
    assert history
    factors, days = history.factors, np.searchsorted(risk.dates, worst["date"].to_numpy(str))
    exposed = np.zeros((len(factors.groups) + 1, len(days)))
    for rows in run.batches:
        pnl = run.read("history", "pnl_base", slice(rows.start, rows.stop))
        pnl = np.where(np.isnan(pnl).any(axis=1, keepdims=True), 0.0, pnl[:, days])
        read = groups_read(job.book(run.trades(rows.start, rows.stop)))
        pairs = [np.column_stack([np.repeat(r, g.shape[1]), g.ravel()]) for r, g in read]
        trades, groups = np.unique(np.concatenate([np.empty((0, 2), np.int64), *pairs]), axis=0).T
        np.add.at(exposed, groups, pnl[trades])

    relative = history.roles.moves_in_proportion
    changes = np.nan_to_num(history.moves - relative)
    deviations = changes / np.maximum(np.sqrt((changes**2).mean(axis=0)), 1e-300)
    found = []
    for number, (day, date, total) in enumerate(
        zip(days, worst["date"], worst["pnl_base"], strict=True)
    ):
        loss = exposed[factors.group, number]
        weight = abs(deviations[day]) * np.maximum(-loss, 0)
        order = np.argsort(-weight, kind="stable")
        firsts = order[np.sort(np.unique(factors.group[order], return_index=True)[1])]
        for place in firsts[weight[firsts] > 0][:_MOVES_A_DAY].tolist():
            size, unit = (100, "%") if relative[place] else (10_000, "bp")
            move = (factors.names[place], size * changes[day, place], unit, deviations[day, place])
            found.append((date, total, *move, loss[place]))
    names = ["date", "pnl_base", "factor", "move", "unit", "deviations", "pnl_of_its_trades"]
    return pd.DataFrame(found, columns=names)


def added_var(run: StoredRun, trades: Trades) -> pd.DataFrame:
    """Only the proposed trades are priced. The book's P&L by day is read from the store."""
    risk = HistoricalRisk(run, ["book"])
    keys = set(Settings.model_fields) - {"greeks", "surfaces", "scenarios", "sweeps", "limits"}
    own = Settings(**{key: getattr(run.settings, key) for key in keys - {"exposure"}})
    result = Job(own, run.quotes, run.as_of).compute(trades)
    pnl, remarks = result.arrays["history"]["pnl_base"], result.arrays["history"]["message"]
    ids, messages = trades.table["trade_id"].to_pylist(), result.arrays[""]["message"]
    if len(failed := np.flatnonzero(np.isnan(pnl).any(axis=1))):
        why = messages[failed[0]] or "it fails under one of the history's moves"
        raise InputError(f"the proposed trade {ids[failed[0]]!r} cannot be valued: {why}")
    doubts = imprecise_days([result.tables["scenario_notes"]], risk.dates)
    said = [
        f"{i}: {text}"
        for i, today, remark in zip(ids, messages, remarks, strict=True)
        if (text := joined(today, doubts.get(i, ""), remark))
    ]
    message = joined(risk.summary()["message"].iloc[0], *said[:5])

    rows = []
    for confidence in risk.confidence:
        weights = tail_weights(len(risk.dates), confidence)
        books = np.array([risk.pnl[0], risk.pnl[0] + pnl.sum(axis=0), pnl.sum(axis=0)])
        losses = 0.0 - np.sort(books, axis=1)[:, : len(weights)]
        row = {"confidence": confidence}
        for name, (before, after, alone) in (("var", losses[:, -1]), ("es", losses @ weights)):
            row |= {f"{name}_before": before, f"{name}_after": after}
            row |= {f"added_{name}": after - before, f"{name}_alone": alone}
        rows.append(row)
    return pd.DataFrame(rows).assign(message=message)
