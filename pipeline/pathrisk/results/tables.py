"""The tables that a run can be asked for, by name, in full or totalled by label."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from pathrisk.errors import InputError
from pathrisk.prose import joined
from pathrisk.results import frames
from pathrisk.results.value_at_risk import HistoricalRisk, history_gaps
from pathrisk.store import StoredRun

if TYPE_CHECKING:
    from distributed import Client

TABLES = (
    *("values", "sensitivities", "scenarios", "cashflows", "calibration", "explain"),
    *(
        "var",
        "var_contributions",
        "worst_days",
        "history_gaps",
        "events",
        "bonds",
        "var_contributors",
        "var_moves",
        "pnl_vectors",
        "totals",
        "trends",
        "backtest",
        "backtest_summary",
        "limits",
    ),
    *("exposure", "xva", "trade_exposure", "trade_xva"),
)


def table(
    run: StoredRun,
    name: str,
    by: Sequence[str] = (),
    against: str | None = None,
    client: "Client | None" = None,
) -> Iterable[pd.DataFrame]:
    """A table in parts, so that a large one is never whole in memory."""
    by = list(dict.fromkeys(label.strip().lower() for label in by))
    if name not in TABLES:
        raise InputError(f"there is no table {name!r}; use one of {', '.join(TABLES)}")
    if against and name not in ("explain", "events"):
        raise InputError("--against is for the explain and events tables only")
    if by and name in ("calibration", "history_gaps", "bonds", "var_moves", "limits"):
        raise InputError(f"{name} has nothing to total; leave out --by")
    match name:
        case "values":
            return [value_totals(run, by)] if by else frames.values(run)
        case "scenarios" if by:
            groups = frames.labels(run, by)
            return [frames.totals(frames.scenarios(run), groups, ["scenario"], ["pnl_base"])]
        case "scenarios":
            return frames.scenarios(run)
        case "sensitivities" | "cashflows" if by:
            return [_sparse_totals(run, name, by)]
        case "explain":
            return _explain(run, by, against, client)
        case "events":
            return _events(run, by, against)
        case "bonds":
            from pathrisk.results.yields import yields

            return yields(run)
        case "var":
            return [HistoricalRisk(run, by or ["book"]).summary()]
        case "var_contributions":
            return HistoricalRisk(run, by or ["book"]).contributions()
        case "var_contributors" | "var_moves" | "pnl_vectors":
            return _about_var(run, name, by)
        case "trends" | "backtest" | "backtest_summary" | "limits":
            return _across_days(run, name, by, client)
        case "totals":
            from pathrisk.results.measures import measures

            return [measures(run, by, None).drop(columns="pnl")]
        case "exposure" | "xva" | "trade_exposure" | "trade_xva":
            from pathrisk.results import exposure

            return exposure.table(run, name, by)
        case "worst_days":
            return [HistoricalRisk(run, by or ["book"]).worst_days()]
        case "history_gaps":
            return [history_gaps(run)]
    return frames.sparse(run, name)


def value_totals(run: StoredRun, by: Sequence[str]) -> pd.DataFrame:
    """In the base currency. Delta and gamma are by different states, so they have no total."""
    rates = frames.exchange_rates(run, frames.market_of(run))
    names = [name for name in ("error", "theta", "vega", "rho") if name in run.variables()]

    def converted() -> Iterator[pd.DataFrame]:
        for rows in run.batches:
            frame = frames.values_frame(run, rows)
            rate = frame["currency"].map(rates).fillna(0.0)
            yield frame.assign(**{f"{name}_base": frame[name] * rate for name in names})

    sums = [f"{name}_base" for name in ("value", *names)]
    return frames.totals(converted(), frames.labels(run, by), [], sums)


def _sparse_totals(run: StoredRun, name: str, by: Sequence[str]) -> pd.DataFrame:
    """Amounts stay in their own currencies. Failed trades have no rows, so count them here."""
    groups = frames.labels(run, list(dict.fromkeys([*by, "currency"])))
    keys, sums = ["measure", "factor"], ["value"]
    if name == "cashflows":
        keys, sums = ["pay_date"], ["amount", "present_value"]
    summed = frames.totals(frames.sparse(run, name), groups, keys, sums)
    statuses = pd.Series(run.read("", "status"), groups.index)
    failed, imprecise = (
        (statuses == status).groupby([groups[label] for label in groups]).sum()
        for status in ("failed", "imprecise")
    )
    own = summed.iloc[:, : groups.shape[1]]
    keyed = pd.MultiIndex.from_frame(own) if own.shape[1] > 1 else own.iloc[:, 0]
    left_out = frames.left_out(summed["failed"] + failed.reindex(keyed).to_numpy())
    summed["message"] = list(map(joined, left_out, frames.included(imprecise.reindex(keyed))))
    # A group whose trades all failed has no rows, but must not read as a group with no risk.
    lost = failed[(failed > 0) & ~failed.index.isin(keyed)]
    empty = lost.index.to_frame(index=False).set_axis(own.columns, axis=1)
    empty = empty.assign(message=frames.left_out(lost))
    summed = summed.drop(columns=["trades", "failed"])
    return pd.concat([summed, empty], ignore_index=True) if len(empty) else summed


def _explain(
    run: StoredRun, by: Sequence[str], against: str | None, client: "Client | None"
) -> Iterable[pd.DataFrame]:
    from pathrisk.results.explain import FIGURES, earlier_run, explain

    earlier = earlier_run(run, against)
    if earlier is None:
        raise InputError(
            f"the store has no run of {run.workflow} before {run.as_of}; make one with --as-of, "
            "or name another run with --against"
        )
    parts = explain(earlier, run, client)
    if not by:
        return parts
    # A trade whose payout is not known has no P&L, and is left out like one that failed.
    known = (part.assign(change=part["change"].where(part["pnl"].notna())) for part in parts)
    return [frames.totals(known, _labels_of_both(run, earlier, by), [], FIGURES)]


def _events(run: StoredRun, by: Sequence[str], against: str | None) -> Iterable[pd.DataFrame]:
    from pathrisk.results.events import events
    from pathrisk.results.explain import earlier_run

    earlier = earlier_run(run, against)
    if not by:
        return events(run, earlier)
    groups = _labels_of_both(run, earlier or run, by)
    return [frames.totals(events(run, earlier), groups, ["date", "event"], ["amount_base"])]


def _about_var(run: StoredRun, name: str, by: Sequence[str]) -> Iterable[pd.DataFrame]:
    from pathrisk.results import var_questions

    if name == "pnl_vectors":
        return var_questions.pnl_vectors(run, by)
    if name == "var_moves":
        return [var_questions.moves(run)]
    return [var_questions.contributors(HistoricalRisk(run, by or ["book"]))]


def _across_days(
    run: StoredRun, name: str, by: Sequence[str], client: "Client | None"
) -> Iterable[pd.DataFrame]:
    from pathrisk.results import backtest, limits, measures

    if name == "trends":
        return [pd.concat(measures.trends(run, by), ignore_index=True)]
    if name == "limits":
        return [limits.limits(run)]
    days = backtest.backtest(run, by, client)
    return [days if name == "backtest" else backtest.backtest_summary(days)]


def _labels_of_both(run: StoredRun, earlier: StoredRun, by: Sequence[str]) -> pd.DataFrame:
    groups = pd.concat([frames.labels(run, by), frames.labels(earlier, by)])
    return groups[~groups.index.duplicated()]
