"""P&L explain between two stored runs, in the base currency.

The components add up to `change`, and all but `cashflows` add up to `pnl`.
Trades that go on are walked on their old terms through time,
then spots, vols and rates, at the old exchange rates, and then converted at the new ones.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pathrisk.arrays import Bools
from pathrisk.errors import InputError
from pathrisk.prose import joined
from pathrisk.results.events import passage_between
from pathrisk.results.frames import values_frame
from pathrisk.results.records import RECORDS, later_records, with_records
from pathrisk.risk.attribution import STEPS, Passage
from pathrisk.store import StoredRun, find_run, list_runs
from pathrisk.trades.columns import FILE, OWN_TERM, REMARKS, ROW
from pathrisk.trades.table import Trades

if TYPE_CHECKING:
    from distributed import Client

COMPONENTS = ("new", "ended", "amended", "cashflows", *STEPS, "fx", "remainder")
PREDICTIONS = tuple(f"predicted_{name}" for name in STEPS)
FIGURES = ("change", "pnl", *COMPONENTS, *PREDICTIONS, "value_before", "value_after")
_TRADED = "its traded price is not known, so its whole value counts as P&L"
_SPLIT = "its underlying split between the runs, so its spot and amended steps offset each other"


def earlier_run(later: StoredRun, against: str | None) -> StoredRun | None:
    """The run named, or else this workflow's latest one with an earlier valuation date."""
    store = later.path.rstrip("/\\").removesuffix(later.run_id) or "."
    if against:
        return find_run(against) if "/" in against else find_run(store, against)
    earlier = [
        entry
        for entry in list_runs(store)
        if entry.is_complete(workflow=later.workflow) and entry.as_of < str(later.as_of)
    ]
    return find_run(earlier[-1].path) if earlier else None


def explain(
    earlier: StoredRun, later: StoredRun, client: "Client | None", steps: bool = True
) -> Iterator[pd.DataFrame]:
    """Without `steps` only the trades that end are priced again, and the rest is a remainder."""
    if earlier.as_of > later.as_of:
        raise InputError(f"{earlier.run_id} is later than {later.run_id}; swap --run and --against")
    if earlier.attrs["base_currency"] != later.attrs["base_currency"]:
        raise InputError("the two runs have different base currencies; run one of them again")
    after = pd.concat([values_frame(later, rows) for rows in later.batches], ignore_index=True)
    places, terms = pd.Index(after["trade_id"]), later.trades()
    seen = np.zeros(len(after), bool)

    def task(rows: range) -> tuple[str, str, range, pd.DataFrame, bool]:
        trades = earlier.trades(rows.start, rows.stop)
        match = places.get_indexer(trades.table["trade_id"].to_pandas())
        seen[match[match >= 0]] = True
        own = after.reindex(match)[["book", "status", "value_base", "message"]]
        records = later_records(trades, terms.take(match[match >= 0]), earlier.as_of)
        own, trades = own.assign(**records), with_records(trades, records)
        own["amended"] = (match >= 0) & _differ(trades, terms.take(np.maximum(match, 0)))
        return earlier.path, later.path, rows, own.reset_index(drop=True), steps

    if client is None:
        yield from (_explain_batch(*task(rows)) for rows in earlier.batches)
    else:
        futures = [
            client.submit(_explain_batch, *task(rows), pure=False) for rows in earlier.batches
        ]
        while futures:
            yield futures.pop(0).result()
    new = after[~seen].reset_index(drop=True)
    figures = pd.DataFrame(0.0, new.index, list(FIGURES))
    for name in ("change", "new", "value_after"):
        figures[name] = new["value_base"]
    table = _table(new, "new", figures, [joined(text, _TRADED) for text in new["message"]])
    yield table.assign(imprecise=new["status"] == "imprecise")


def _differ(old: Trades, new: Trades) -> Bools:
    """Whether any term differs. A trade's book and labels are not terms."""
    differ = np.zeros(len(old), bool)
    types = {f.name: f.type for each in (old, new) for f in each.table.schema}
    for name in types.keys() - {"trade_id", "book", FILE, ROW, REMARKS, *old.labels, *new.labels}:
        term = name.removeprefix(OWN_TERM)
        # A run from before a product had this column holds only its text.
        if (name in old) != (name in new) and term in old.labels and term in new.labels:
            before, after = old.categorical(term), new.categorical(term)
            differ |= before.map(before.names) != after.map(after.names)
        elif pa.types.is_list(types[name]):
            lists = [
                t.table[name].to_pylist() if name in t else [None] * len(t) for t in (old, new)
            ]
            differ |= np.array([a != b for a, b in zip(*lists, strict=True)], bool)
        elif pa.types.is_floating(types[name]):
            differ |= old.numbers(term, np.inf) != new.numbers(term, np.inf)
        else:
            before, after = old.categorical(name), new.categorical(name)
            differ |= before.map(before.names) != after.map(after.names)
    return differ


@lru_cache(1)
def _passage(earlier_path: str, later_path: str) -> tuple[StoredRun, Passage]:
    earlier, later = find_run(earlier_path), find_run(later_path)
    return earlier, passage_between(earlier, later)


def _explain_batch(
    earlier_path: str, later_path: str, rows: range, after: pd.DataFrame, steps: bool
) -> pd.DataFrame:
    earlier, passage = _passage(earlier_path, later_path)
    before, trades = values_frame(earlier, rows), earlier.trades(rows.start, rows.stop)
    trades = with_records(trades, {n: after[n].to_numpy() for n in RECORDS if n in after})
    gone, amended = after["status"].isna().to_numpy(), after["amended"].to_numpy(bool)
    base, currency = earlier.attrs["base_currency"], trades.categorical("currency")
    old_rate, new_rate = (
        currency.map([market.exchange_rate(name, base) for name in currency.names])
        for market in (passage.earlier, passage.markets["rest"])
    )
    start, end = before["value_base"].to_numpy(), np.where(gone, 0.0, after["value_base"])
    outlook, level = passage.before(trades), before["value"].to_numpy()
    ledger, moves = outlook.ledger, outlook.moves
    # A trade that has run its course may be dropped from the book. Any other was traded away.
    traded = gone & ~outlook.over
    # New terms that keep an ended option alive hold what it delivered, so it paid no cash.
    delivered = ledger.ended & amended & (end != 0)
    flows, payoff = ledger.total(payoffs=False), ledger.total(payoffs=True)
    unknown, payoff = np.isnan(payoff), np.nan_to_num(payoff)
    parts = {name: np.zeros(len(rows)) for name in COMPONENTS}
    parts["cashflows"] = -(flows + np.where(delivered, 0.0, payoff)) * old_rate
    parts["ended"] = np.where(ledger.ended, (flows + payoff - level) * old_rate, 0.0)
    level = np.where(ledger.ended, 0.0, level - flows)
    if steps:
        for step in STEPS:
            value = passage.values(trades, step)
            parts[step], level = (value - level) * old_rate, value
        parts["fx"] = level * (new_rate - old_rate)
    if steps and amended.any():
        old_terms = passage.values(trades.take(np.flatnonzero(amended)), "rest")
        parts["amended"][amended] = end[amended] - old_terms * new_rate[amended]
        parts["amended"] -= np.where(delivered, payoff * old_rate, 0.0)

    days = (passage.later_date - passage.earlier_date).astype(int)
    greeks = before.reindex(columns=["theta", "delta", "gamma", "vega", "rho"]).to_numpy().T
    spot = moves["spot"] * (greeks[1] + 0.5 * greeks[2] * moves["spot"])
    guesses = (greeks[0] * days, spot, greeks[3] * moves["vol"], greeks[4] * moves["rates"])
    parts |= {name: guess * old_rate for name, guess in zip(PREDICTIONS, guesses, strict=True)}
    figures = pd.DataFrame(parts)
    figures.loc[traded] = 0.0
    figures.loc[traded, "ended"] = -start[traded]
    # A step that cannot be valued explains nothing, and its share stays in the remainder.
    priced = [*STEPS, "amended", "fx"]
    unexplained = figures[priced].isna().any(axis=1).to_numpy()
    figures.loc[unexplained, priced] = 0.0
    figures["change"], figures["value_before"], figures["value_after"] = end - start, start, end
    figures["remainder"] = figures["change"] - figures[list(COMPONENTS)].sum(axis=1)

    message = np.where(unexplained, "it cannot be valued between the two markets", "").astype(
        object
    )
    for row, text in ledger.messages.items():
        message[row] = joined(message[row], text)
    message[_split(trades, passage) & ~gone] = _SPLIT
    message[traded] = _TRADED
    imprecise = (before["status"] == "imprecise") | (after["status"] == "imprecise")
    message[:] = list(map(joined, message, _of_its_values(passage, before, after)))
    message = np.where(
        np.isnan(end), after["message"], np.where(np.isnan(start), before["message"], message)
    )
    before["book"] = after["book"].where(~gone, before["book"])
    table = _table(
        before, np.where(gone, "ended", np.where(amended, "amended", "kept")), figures, message
    )
    table.loc[(unknown | np.isnan(flows)) & ~traded, "pnl"] = np.nan
    return table.assign(imprecise=imprecise)


def _of_its_values(passage: Passage, before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    """What the later run says of each live trade, and the earlier one if it is imprecise there."""
    columns = (frame[name] for frame in (before, after) for name in ("status", "message"))
    for was, said, status, says in zip(*columns, strict=True):
        later = f"imprecise on {passage.later_date}: {says}" if status == "imprecise" else ""
        earlier = f"imprecise on {passage.earlier_date}: {said}" if was == "imprecise" else ""
        yield joined(earlier, says if status == "ok" else later)


def _split(trades: Trades, passage: Passage) -> Bools:
    names, dates = trades.categorical("underlying"), (passage.earlier_date, passage.later_date)
    ratios = passage.later_quotes.split_ratio
    return names.map(
        [any(ratios(f"spot/{a}", *dates) != 1 for a in n.split(";")) for n in names.names]
    )


def _table(trades: pd.DataFrame, kind: Any, figures: pd.DataFrame, message: Any) -> pd.DataFrame:
    failed = figures["change"].isna()
    table = trades[["trade_id", "book", "currency"]].assign(status=np.where(failed, "failed", kind))
    figures = figures.assign(pnl=figures["change"] - figures["cashflows"])[list(FIGURES)] + 0.0
    figures.loc[failed, list(COMPONENTS)] = np.nan
    return pd.concat([table, figures], axis=1).assign(message=message)
