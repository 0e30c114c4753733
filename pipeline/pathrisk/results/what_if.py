"""A whole book under some shifts at a later time, from its stored surfaces."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pathrisk.arrays import SAME_TIME
from pathrisk.errors import InputError
from pathrisk.market.shifts import Move
from pathrisk.results.frames import exchange_rates, market_of, values_frame
from pathrisk.results.queries import Queries, parsed
from pathrisk.results.surface import FIGURES, VARIABLES, Surface
from pathrisk.risk.payments import paid_by

_SURFACES_AT_ONCE = 32


def what_if(
    queries: Queries, shifts: Mapping[str, str | float], time: float
) -> Iterator[pd.DataFrame]:
    """`paid` is what a trade pays on the way: its flows as forecast today, and its payoff, at the
    shifted state, if it ends. `pnl` includes it."""
    run, moves = queries.run, parsed(shifts)
    if not time >= 0:
        raise InputError(f"the time must not be before the run's date, {run.as_of}")
    rates = exchange_rates(run, market_of(run).shifted(shifts))
    flows = _flows_before(queries, time)
    for rows in run.batches:
        frame = values_frame(run, rows)
        found = []
        for start in range(rows.start, rows.stop, _SURFACES_AT_ONCE):
            part = slice(start, min(start + _SURFACES_AT_ONCE, rows.stop))
            stored = {name: run.read("surfaces", name, part) for name in VARIABLES}
            for k, trade_id in enumerate(
                frame["trade_id"].iloc[start - rows.start : part.stop - rows.start]
            ):
                surface = Surface(trade_id, queries.axes, {n: a[k] for n, a in stored.items()})
                found.append(_one(surface, moves, time, flows.get(trade_id, [])))
        new = pd.DataFrame(found, columns=["status", *FIGURES, "paid", "message"])
        ended = new["status"] == ""
        new.loc[ended, ["status", "message"]] = frame.loc[ended, ["status", "message"]]
        new["pnl"] = new["value"] + new["paid"] - frame["value"]
        new["pnl_base"] = (new["value"] + new["paid"]) * frame["currency"].map(rates) - frame[
            "value_base"
        ]
        columns = ["status", *FIGURES, "paid", "pnl", "pnl_base", "message"]
        yield pd.concat([frame[["trade_id", "book", "currency"]], new[columns]], axis=1)


def _one(
    surface: Surface, moves: Mapping[str, list[Move]], time: float, flows: list[tuple[float, float]]
) -> tuple[object, ...]:
    if not surface.end >= 0:
        return ("", *[0.0 if surface.end < 0 else np.nan] * 5, "")
    until = min(time, surface.end)
    try:
        state, amounts = surface.place(
            moves, surface.default_state(np.array([until])), lambda _: True
        )
        figures = [float(f[0]) for f in surface.at(state, np.array([until]), amounts).values()]
    except InputError as error:
        return ("failed", *[np.nan] * 5, str(error))
    if time > surface.end + SAME_TIME:
        # The last value holds the flows of its own date.
        paid = sum(amount for when, amount in flows if when < until - SAME_TIME)
        return ("expired", 0.0, figures[1], 0.0, 0.0, paid + figures[0], "it ends on the way")
    return ("ok", *figures, float(sum(amount for _, amount in flows)), "")


def _flows_before(queries: Queries, time: float) -> dict[str, list[tuple[float, float]]]:
    flows: dict[str, list[tuple[float, float]]] = {}
    if time > 0 and "cashflows" not in queries.run.tables:
        raise InputError("a what-if at a later date needs cash flows; run with cashflows = true")
    for part in queries.run.table("cashflows") if time > 0 else ():
        due = part.filter(paid_by(part, time)).select(["trade_id", "time", "amount"])
        for trade_id, when, amount in zip(*due.to_pydict().values(), strict=True):
            flows.setdefault(trade_id, []).append((when, amount))
    return flows
