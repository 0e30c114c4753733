"""A whole book under some shifts at a later time, from its stored surfaces."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pathrisk.arrays import SAME_TIME, Bools
from pathrisk.errors import InputError
from pathrisk.market.shifts import Move
from pathrisk.prose import joined
from pathrisk.results.frames import exchange_rates, labels, market_of, values_frame
from pathrisk.results.queries import Queries, parsed
from pathrisk.results.surface import FIGURES, Surface
from pathrisk.risk.payments import paid_by
from pathrisk.store import StoredRun

_SURFACES_AT_ONCE = 32


class _Flow(NamedTuple):
    time: float
    amount: float
    forecast: bool


def what_if(
    queries: Queries, shifts: Mapping[str, str | float], time: float, where: Mapping[str, str]
) -> Iterator[pd.DataFrame]:
    """`paid` is what a trade pays on the way: its flows as forecast today, and its payoff, at the
    shifted state, if it ends. `pnl` includes it."""
    run, moves = queries.run, parsed(shifts)
    if not time >= 0:
        raise InputError(f"the time must not be before the run's date, {run.as_of}")
    rates = exchange_rates(run, market_of(run).shifted(shifts))
    flows = _flows_before(queries, time)
    chosen = _chosen(run, where)
    for rows in run.batches:
        if not len(own := np.flatnonzero(chosen[rows.start : rows.stop])):
            continue
        frame = values_frame(run, rows).iloc[own].reset_index(drop=True)
        found = []
        for start in range(0, len(own), _SURFACES_AT_ONCE):
            part = slice(start, start + _SURFACES_AT_ONCE)
            stored = {n: run.read("surfaces", n, rows.start + own[part]) for n in queries.variables}
            for k, trade_id in enumerate(frame["trade_id"].iloc[part]):
                surface = Surface(trade_id, queries.axes, {n: a[k] for n, a in stored.items()})
                found.append(_one(surface, moves, time, flows.get(trade_id, [])))
        new = pd.DataFrame(found, columns=["status", *FIGURES, "paid", "message"])
        # What the run said of a trade still holds.
        doubted = new["status"].isin(["ok", "expired"]) & (frame["status"] == "imprecise")
        kept = (new["status"] == "") | doubted
        new.loc[kept, "status"] = frame.loc[kept, "status"]
        new["message"] = list(map(joined, frame["message"], new["message"]))
        new["pnl"] = new["value"] + new["paid"] - frame["value"]
        new["pnl_base"] = (new["value"] + new["paid"]) * frame["currency"].map(rates) - frame[
            "value_base"
        ]
        new["error_base"] = new["error"] * frame["currency"].map(rates)
        columns = ["status", *FIGURES, "paid", "pnl", "pnl_base", "message", "error_base"]
        yield pd.concat([frame[["trade_id", "book", "currency"]], new[columns]], axis=1)


def _chosen(run: StoredRun, where: Mapping[str, str]) -> Bools:
    if not where:
        return np.ones(run.size, bool)
    wanted = {label.strip().lower(): str(group) for label, group in where.items()}
    chosen = (labels(run, list(wanted)) == list(wanted.values())).to_numpy().all(axis=1)
    if not chosen.any():
        asked = " and ".join(f"the {label} {group!r}" for label, group in wanted.items())
        raise InputError(f"no trade of this run has {asked}")
    return np.asarray(chosen)


def _one(
    surface: Surface, moves: Mapping[str, list[Move]], time: float, flows: list[_Flow]
) -> tuple[object, ...]:
    if not surface.end >= 0:
        return ("", *[0.0 if surface.end < 0 else np.nan] * 5, "")
    until = min(time, surface.end)
    try:
        reading = surface.read(None, np.array([until]), moves, lambda _: True)
    except InputError as error:
        return ("failed", *[np.nan] * 5, str(error))
    figures, doubt = [float(each[0]) for each in reading.figures.values()], reading.doubts[0]
    # An exchange rate reaches every trade's P&L, through its conversion.
    others = {p: m for p, m in moves.items() if p.split("/")[0] != "fx"}
    message = joined(doubt, surface.unreached(others))
    if any(flow.forecast for flow in flows) and surface.is_moved(moves):
        message = joined(message, "what it pays on the way is as forecast today, with no shift")
    if time > surface.end + SAME_TIME:
        # The last value holds the flows of its own date.
        paid = sum(flow.amount for flow in flows if flow.time < until - SAME_TIME) + figures[0]
        ended = (0.0, figures[1], 0.0, 0.0, paid, joined("it ends on the way", message))
        return ("imprecise" if doubt else "expired", *ended)
    paid = float(sum(flow.amount for flow in flows))
    return ("imprecise" if doubt else "ok", *figures, paid, message)


def _flows_before(queries: Queries, time: float) -> dict[str, list[_Flow]]:
    flows: dict[str, list[_Flow]] = {}
    if time > 0 and "cashflows" not in queries.run.tables:
        raise InputError("a what-if at a later date needs cash flows; run with cashflows = true")
    for part in queries.run.table("cashflows") if time > 0 else ():
        due = part.filter(paid_by(part, time)).select(["trade_id", *_Flow._fields])
        for trade_id, *flow in zip(*due.to_pydict().values(), strict=True):
            flows.setdefault(trade_id, []).append(_Flow(*flow))
    return flows
