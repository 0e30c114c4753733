"""A stored run's results as frames, one batch of trades at a time, and their totals by label."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pathrisk.errors import InputError
from pathrisk.prose import joined
from pathrisk.store import StoredRun, find_run, list_runs

if TYPE_CHECKING:
    from pathrisk.market.market import Market

TOTAL = "(total)"

_VALUES = ("book", "currency", "status", "value", "error", "solver", "message")
_VALUES_AFTER = ("delta", "gamma", "theta", "vega", "rho", "value_base", "reason_code")
_NOTED = ("status", "message", "reason_code")
_CELLS_AT_ONCE = 500_000


def market_of(run: StoredRun) -> "Market":
    from pathrisk.market.daily import market_on

    return market_on(run.quotes, run.as_of, run.settings)


def exchange_rates(run: StoredRun, market: "Market") -> dict[str, float]:
    currencies = {c for rows in run.batches for c in run.read("", "currency", _slice(rows))}
    return {c: market.exchange_rate(c, run.attrs["base_currency"]) for c in currencies}


def _slice(rows: range) -> slice:
    return slice(rows.start, rows.stop)


def values_frame(run: StoredRun, rows: range) -> pd.DataFrame:
    names = [name for name in (*_VALUES, *_VALUES_AFTER) if name in run.variables()]
    columns = {name: run.read("", name, _slice(rows)) for name in ("trade", *names)}
    return pd.DataFrame(columns).rename(columns={"trade": "trade_id"})


def values(run: StoredRun) -> Iterator[pd.DataFrame]:
    """With the trades' labels. One that is named like a result is shown as `label_<name>`."""
    for rows in run.batches:
        frame, trades = values_frame(run, rows), run.trades(rows.start, rows.stop)
        # A book that had this label before there were reason codes keeps the heading.
        if "reason_code" in trades.labels:
            frame = frame.rename(columns={"reason_code": "status_reason_code"})
        for label in trades.labels:
            words = trades.categorical(label)
            frame[f"label_{label}" if label in frame else label] = words.map(words.names)
        yield frame


def sparse(run: StoredRun, name: str) -> Iterator[pd.DataFrame]:
    return (part.to_pandas() for part in run.table(name))


def scenario_names(run: StoredRun) -> dict[str, list[str]]:
    """By group: the named scenarios, then each sweep's cells."""
    names: dict[str, list[str]] = {}
    for group in run.groups:
        if group == "scenarios":
            names = {group: list(run.read(group, "scenario"))} | names
        elif group.startswith("sweeps/"):
            axes = [run.read(group, dim) for dim in run.variables(group)["value"][1:]]
            patterns = run.group_attrs(group)["patterns"]
            cells = (", ".join(map("{}={}".format, patterns, cell)) for cell in product(*axes))
            names[group] = [f"{group.removeprefix('sweeps/')}: {cell}" for cell in cells]
    return names


def scenarios(run: StoredRun) -> Iterator[pd.DataFrame]:
    groups = scenario_names(run)
    if not groups:
        raise InputError(f"run {run.run_id} has no scenarios; add [[scenarios]] or [[sweeps]]")
    names = np.array([name for own in groups.values() for name in own], object)
    offsets = dict(zip(groups, np.cumsum([0, *map(len, groups.values())]).tolist(), strict=False))
    notes = _Notes(run)
    for batch in run.batches:
        step = max(1, _CELLS_AT_ONCE // len(names))
        for rows in (batch[start : start + step] for start in range(0, len(batch), step)):
            today = values_frame(run, rows)
            figures = {
                name: np.hstack(
                    [run.read(g, name, _slice(rows)).reshape(len(rows), -1) for g in groups]
                )
                for name in ("value", "pnl", "pnl_base")
            }
            today = today.reindex(columns=["trade_id", *_NOTED], fill_value="")
            status, message, reason = (
                np.repeat(today[name].to_numpy(object)[:, None], len(names), axis=1)
                for name in _NOTED
            )
            for row, group, number, *noted in notes.of(today["trade_id"]):
                if group in offsets:
                    cell = row, offsets[group] + number
                    message[cell] = _with_today(noted[1], message[cell])
                    if noted[0] != "ok":
                        status[cell], reason[cell] = noted[0], noted[2]
            cells = {"status": status, **figures, "message": message, "reason_code": reason}
            keys = {"trade_id": np.repeat(today["trade_id"].to_numpy(), len(names))}
            keys["scenario"] = np.tile(names, len(rows))
            yield pd.DataFrame(keys | {name: cell.ravel() for name, cell in cells.items()})


def _with_today(own: str, today: str) -> str:
    """What today's value leaves out, a scenario's leaves out too."""
    rest = joined(*(part for part in today.split("; ") if part not in own))
    return joined(own, rest and f"today, {rest}")


class _Notes:
    """Walks the notes on scenario cells, which are stored in the order of the trades."""

    def __init__(self, run: StoredRun) -> None:
        tables = (part.to_pydict().values() for part in run.table("scenario_notes"))
        self._notes = (note for columns in tables for note in zip(*columns, strict=True))
        self._next = next(self._notes, None)

    def of(self, ids: Iterable[str]) -> Iterator[tuple[int, str, int, str, str, str]]:
        rows = {trade_id: row for row, trade_id in enumerate(ids)}
        while self._next and self._next[0] in rows:
            # A run of the first release has no reason codes.
            trade_id, group, number, status, message, *reason = self._next
            yield rows[trade_id], group, number, status, message, "".join(reason)
            self._next = next(self._notes, None)


def imprecise_cells(notes: Iterable[pa.Table], group: str) -> Iterator[pd.DataFrame]:
    """Of the notes on scenarios, those that make a cell of one group imprecise."""
    wanted = (pc.field("group") == group) & (pc.field("status") == "imprecise")
    return (table.filter(wanted).to_pandas() for table in notes)


def label_names(run: StoredRun) -> list[str]:
    return run.trades(0, 1).groupings


def runs_up_to(run: StoredRun, most: int | None = None) -> list[StoredRun]:
    """The workflow's latest run of each earlier date in the same base currency, then this one."""
    store = run.path.rstrip("/\\").removesuffix(run.run_id) or "."
    paths = {
        entry.as_of: entry.path
        for entry in list_runs(store)
        if entry.is_complete(workflow=run.workflow) and entry.as_of < str(run.as_of)
    }
    earlier = [
        find_run(path) for path in list(paths.values())[None if most is None else 1 - most :]
    ]
    base = run.attrs["base_currency"]
    return [*(each for each in earlier if each.attrs["base_currency"] == base), run]


def labels(run: StoredRun, by: Sequence[str]) -> pd.DataFrame:
    """Some text columns of the trades, indexed by id. Names are matched in any case."""
    parts = []
    for rows in run.batches:
        trades = run.trades(rows.start, rows.stop)
        if unknown := [name for name in by if name not in trades.groupings]:
            choices = ", ".join(trades.groupings)
            raise InputError(f"the trades have no label {unknown[0]!r} to group by; use {choices}")
        frame = pd.DataFrame({name: (w := trades.categorical(name)).map(w.names) for name in by})
        parts.append(
            frame.set_axis(pd.Index(trades.table["trade_id"].cast(pa.string()).to_pandas()))
        )
    return pd.concat(parts)


def totals(
    frames: Iterable[pd.DataFrame], groups: pd.DataFrame, keys: Sequence[str], sums: Sequence[str]
) -> pd.DataFrame:
    """Sums by label and by `keys`. A row whose first figure is NaN is left out, and counted."""
    parts, keys = [], [key for key in keys if key not in groups]
    for frame in frames:
        own = groups.reindex(frame["trade_id"]).reset_index(drop=True)
        failed = frame[sums[0]].isna().to_numpy()
        figures = (
            frame[list(sums)].reset_index(drop=True).mask(failed[:, None].repeat(len(sums), 1), 0.0)
        )
        imprecise = _is_imprecise(frame)
        figures = figures.assign(trades=1, failed=failed, imprecise=imprecise)
        by = [*(own[name] for name in own), *(frame[key].reset_index(drop=True) for key in keys)]
        parts.append(_sums(figures, by=by))
    summed = pd.concat(parts)
    levels = list(range(summed.index.nlevels))
    summed = _sums(summed, level=levels)
    summed = summed.sort_index(level=levels[: groups.shape[1]], kind="stable", sort_remaining=False)
    summed.loc[summed["failed"] == summed["trades"], list(sums)] = np.nan
    summed["message"] = list(map(joined, left_out(summed["failed"]), included(summed["imprecise"])))
    summed = summed[["trades", "failed", *sums, "message"]]
    summed.index.names = [f"label_{n}" if n in summed else n for n in summed.index.names]
    return summed.reset_index()


def _is_imprecise(frame: pd.DataFrame) -> Any:
    if "imprecise" in frame:
        return frame["imprecise"].to_numpy(bool)
    return (frame["status"] == "imprecise").to_numpy() if "status" in frame else False


def _sums(figures: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """Sums by group, in which a NaN spreads. Before version 3, pandas has no `skipna` here."""
    grouped = figures.groupby(**keys, sort=False, dropna=False)
    summed: pd.DataFrame = grouped.sum()
    return summed.mask(grouped.count().to_numpy() < grouped.size().to_numpy()[:, None])


def left_out(counts: Iterable[int]) -> list[str]:
    return [f"leaves out {n:,} failed trade{'s' * (n > 1)}" if n else "" for n in map(int, counts)]


def included(counts: Iterable[int]) -> list[str]:
    return [f"includes {n:,} imprecise" if n else "" for n in map(int, counts)]
