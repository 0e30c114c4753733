"""One run's value, P&L, Greeks and VaR by label, and the same over all the stored dates."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from pathrisk.prose import joined
from pathrisk.results import frames
from pathrisk.results.value_at_risk import HistoricalRisk
from pathrisk.store import StoredRun, find_run

GREEKS = ("delta_base", "gamma_base", "theta_base", "vega_base", "rho_base")
MEASURES = ("value_base", "pnl", *GREEKS, "var", "es")


def greeks_in_base(run: StoredRun) -> Iterator[pd.DataFrame]:
    """By trade. Delta and gamma are for a move of 1% in the spot, so that they add up."""
    market = frames.market_of(run)
    rates = frames.exchange_rates(run, market)
    for rows in run.batches:
        frame = frames.values_frame(run, rows)
        names = run.trades(rows.start, rows.stop).categorical("underlying")
        firsts = [name.split(";")[0] for name in names.names]
        spots = names.map([market.values[market.factors.spot_of(n)] if n else 0.0 for n in firsts])
        rate = frame["currency"].map(rates).fillna(0.0)
        units = {"delta": 0.01 * np.nan_to_num(spots), "gamma": (0.01 * np.nan_to_num(spots)) ** 2}
        for name in GREEKS:
            own = frame.get(greek := name.removesuffix("_base"), np.nan)
            frame[name] = own * rate * units.get(greek, 1.0)
        yield frame.assign(underlying=names.map(names.names))


def measures(
    run: StoredRun, by: Sequence[str], earlier: StoredRun | None, confidence: float | None = None
) -> pd.DataFrame:
    """A row for the total, then one for each group. A measure that the run lacks is NaN.

    `pnl` is since the `earlier` run. VaR is at the run's highest confidence unless one is given.
    """
    keys = [f"key{number}" for number in range(max(len(by), 1))]

    def totals(parts: list[pd.DataFrame], sums: Sequence[str], *runs: StoredRun) -> pd.DataFrame:
        groups = pd.concat([frames.labels(each, by or ["book"]) for each in runs])
        groups = groups[~groups.index.duplicated()].set_axis(keys, axis=1)
        whole = groups.assign(**dict.fromkeys(keys, frames.TOTAL))
        each = [frames.totals(parts, g, [], sums) for g in ([whole, groups] if by else [whole])]
        return pd.concat(each).set_index(keys)

    table = totals(list(greeks_in_base(run)), ["value_base", *GREEKS], run)
    if earlier and set(by) <= set(frames.label_names(earlier)):
        pnl = totals([_pnl(earlier.path, run.path).copy()], ["pnl"], run, earlier)
        table = table.reindex(table.index.append(pnl.index.difference(table.index)), fill_value=0)
        table = _with(table.replace({"message": {0: ""}}), pnl[["pnl", "message"]])
    if "history" in run.groups:
        risk = HistoricalRisk(run, by or ["book"])
        summary = risk.summary([confidence or max(risk.confidence)]).iloc[: None if by else 1]
        summary = summary.set_axis([*keys, *summary.columns[len(keys) :]], axis=1).set_index(keys)
        table = _with(table, summary[["var", "es", "message"]])
    table = table.reindex(columns=["trades", "failed", *MEASURES, "message"])
    names = [f"label_{name}" if name in (*table, "as_of", "run_id") else name for name in by]
    return table.rename_axis(names or keys).reset_index(drop=not by)


def trends(run: StoredRun, by: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Oldest first. An earlier run that lacks a label has only its total."""
    earlier = None
    for each in frames.runs_up_to(run):
        known = each.path == run.path or set(by) <= set(frames.label_names(each))
        table = measures(each, by if known else [], earlier)
        if not known:
            table = pd.concat([pd.DataFrame(frames.TOTAL, table.index, list(by)), table], axis=1)
        yield pd.concat(
            [pd.DataFrame({"as_of": str(each.as_of), "run_id": each.run_id}, table.index), table],
            axis=1,
        )
        earlier = each


def _with(table: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    more = more.reindex(table.index)
    pairs = zip(table["message"], more["message"].fillna(""), strict=True)
    messages = [joined(*dict.fromkeys(joined(*pair).split("; "))) for pair in pairs]
    return table.join(more.drop(columns="message")).assign(message=messages)


def _pnl(earlier: str, later: str) -> pd.DataFrame:
    from pathrisk.pricing.user_code import is_allowed

    return _remembered_pnl(earlier, later, is_allowed())


@lru_cache(64)
def _remembered_pnl(earlier: str, later: str, with_code: bool) -> pd.DataFrame:
    """Runs never change, and each limit and each label asks for the same P&L again."""
    from pathrisk.results.explain import explain

    parts = explain(find_run(earlier), find_run(later), None, steps=False)
    return pd.concat(part[["trade_id", "pnl", "imprecise"]] for part in parts)
