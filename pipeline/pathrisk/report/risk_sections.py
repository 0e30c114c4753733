"""The report's sections on Greeks, stresses and VaR."""

import math

import numpy as np
import pandas as pd

from pathrisk.arrays import Floats
from pathrisk.market.times import pillar_time
from pathrisk.prose import counted, some
from pathrisk.report.markup import Html, amount, bars, heat_map, histogram, table, tag
from pathrisk.report.sections import note, without
from pathrisk.results import frames
from pathrisk.results.measures import greeks_in_base
from pathrisk.results.value_at_risk import HistoricalRisk
from pathrisk.results.var_questions import contributors, moves
from pathrisk.store import StoredRun

_MOST_LADDERS, _MOST_RUNGS, _MOST_LINES, _MOST_BOOKS, _MOST_SWEEPS = 6, 30, 15, 8, 6


def greeks(run: StoredRun, bucketed: StoredRun | None) -> Html:
    rates = frames.exchange_rates(run, frames.market_of(run))
    names = {"delta_base": "Delta, 1%", "gamma_base": "Gamma, 1%", "vega_base": "Vega, 1pt"}
    names |= {"theta_base": "Theta, a day"}
    parts = [
        frame.groupby("underlying")[list(names)].sum(min_count=1).rename(columns=names)
        for frame in greeks_in_base(run)
    ]
    equities = pd.concat(parts).groupby(level=0).sum(min_count=1).drop(index="", errors="ignore")
    equities = equities.loc[equities["Delta, 1%"].abs().sort_values(ascending=False).index]
    shown = [table(equities.reset_index(names="Underlying"))] if len(equities) else []
    shown += _ladders(bucketed, rates) if bucketed else []
    failed = note(without(run.summary["status"]["failed"]))
    return tag("section", tag("h2", "Greeks and ladders"), *shown, failed) if shown else Html()


def _ladders(run: StoredRun, rates: dict[str, float]) -> list[Html]:
    currencies, parts = pd.Series(run.read("", "currency"), run.read("", "trade")), []
    for frame in frames.sparse(run, "sensitivities"):
        own = frame[frame["measure"] == "zero_rate"]
        rate = currencies.reindex(own["trade_id"]).map(rates).to_numpy(float)
        parts.append((own["value"] * rate).groupby(own["factor"]).sum())
    curves: dict[str, list[tuple[float, str, float]]] = {}
    for factor, value in pd.concat(parts).groupby(level=0).sum().items():
        _, curve, _, *pillar = str(factor).split("/")
        time = pillar_time(pillar[0], run.as_of) if pillar else 0.0
        curves.setdefault(curve, []).append((time, pillar[0] if pillar else "all", value))
    largest = sorted(curves, key=lambda name: -sum(abs(rung[2]) for rung in curves[name]))
    charts = []
    for curve in largest[:_MOST_LADDERS]:
        _, names, values = zip(*sorted(curves[curve])[:_MOST_RUNGS], strict=True)
        title = f"{curve} zero rates, +1bp: {amount(sum(rung[2] for rung in curves[curve]))}"
        charts.append(tag("div", tag("h3", title), bars(names, values)))
    return [tag("div", *charts, class_="columns")] if charts else []


def _by_book(run: StoredRun, group: str) -> tuple[pd.DataFrame, int, int]:
    """P&L by book and scenario, and how many trades lack a cell of it or are imprecise in one."""
    parts, failed, imprecise = [], 0, 0
    for batch, rows in enumerate(run.batches):
        own = slice(rows.start, rows.stop)
        cells = run.read(group, "pnl_base", own).reshape(len(rows), -1)
        failed += int(np.isnan(cells).any(axis=1).sum())
        parts.append(pd.DataFrame(cells).groupby(run.read("", "book", own)).sum(min_count=1))
        doubted = set(run.read("", "trade", own)[run.read("", "status", own) == "imprecise"])
        for notes in frames.imprecise_cells(run.table("scenario_notes", batch), group):
            doubted.update(notes["trade_id"])
        imprecise += len(doubted)
    return pd.concat(parts).groupby(level=0).sum(min_count=1), failed, imprecise


def _doubts(imprecise: int) -> Html:
    return note(f"Some cells include {counted(imprecise, 'imprecise trade')}." * bool(imprecise))


def stresses(run: StoredRun) -> Html:
    parts = []
    if "scenarios" in run.groups:
        pnl, failed, imprecise = _by_book(run, "scenarios")
        total, names = pnl.sum(min_count=1), run.read("scenarios", "scenario")
        worst = total.sort_values().index[:_MOST_LINES].to_numpy()
        largest = pnl.abs().max(axis=1).nlargest(_MOST_BOOKS).index
        cells = np.column_stack([total[worst], pnl.loc[largest, worst].T])
        columns = ["Total", *(name or "(no book)" for name in largest)]
        parts.append(heat_map(cells, names[worst].tolist(), columns, "Scenario, worst first"))
        parts.append(note(without(failed) and f"Some cells are incomplete: it {without(failed)}."))
        parts.append(_doubts(imprecise))
    sweeps = [_sweep(run, g) for g in run.groups if g.startswith("sweeps/")][:_MOST_SWEEPS]
    return tag("section", tag("h2", "Stress P&L"), *parts, tag("div", *sweeps, class_="columns"))


def _sweep(run: StoredRun, group: str) -> Html:
    pnl, failed, imprecise = _by_book(run, group)
    axes = [run.read(group, dim) for dim in run.variables(group)["value"][1:]]
    patterns, title = run.group_attrs(group)["patterns"], group.removeprefix("sweeps/")
    cells: Floats = (
        pnl.sum(min_count=1).to_numpy().reshape(len(axes[0]), len(axes[1]) if axes[1:] else 1, -1)
    )
    if len(axes) > 2:
        title += f", at the worst of {', '.join(patterns[2:])}"
    across, down = (slice(None, None, math.ceil(size / _MOST_LINES)) for size in cells.shape[:2])
    rows = axes[1][down].tolist() if axes[1:] else ["P&L"]
    corner = f"{patterns[1]} ↓  {patterns[0]} →" if axes[1:] else patterns[0]
    chart = heat_map(cells.min(axis=2)[across, down].T, rows, axes[0][across].tolist(), corner)
    return tag("div", tag("h3", title), chart, note(without(failed)), _doubts(imprecise))


def value_at_risk(risk: HistoricalRisk) -> Html:
    summary, pnl = risk.summary(), risk.pnl[0]
    levels = len(risk.confidence)
    columns = {"Book": summary["book"].iloc[::levels].tolist()}
    for number, confidence in enumerate(risk.confidence):
        for name, title in (("var", "VaR"), ("es", "ES")):
            columns[f"{title} {100 * confidence:g}%"] = summary[name].iloc[number::levels].tolist()
    # A note has room for what kind of remark there is. The remarks themselves follow the table.
    remarks = [message.split("; ") for message in summary["message"].iloc[::levels]]
    kinds = [
        dict.fromkeys(r.partition(":")[0] for r in own if not r.startswith("and "))
        for own in remarks
    ]
    shown = pd.DataFrame(columns).assign(Note=["; ".join(own) for own in kinds])
    books = shown.iloc[1:].sort_values(shown.columns[-3], ascending=False)
    shown = pd.concat([books, shown.iloc[:1].assign(Book="Total")])
    days = risk.worst_days().head(min(5, len(pnl)))
    worst = "; ".join(
        f"{date}: {amount(v)}" for date, v in zip(days["date"], days["pnl_base"], strict=True)
    )
    marks = {f"VaR {100 * c:g}%": -v for c, v in zip(risk.confidence, summary["var"], strict=False)}
    chart = (
        Html()
        if np.isnan(pnl).any()
        else histogram(pnl, dict(sorted(marks.items(), key=lambda m: m[1])))
    )
    gaps = list(risk.run.group_attrs("history")["days_without_history"])
    left = tag("div", table(shown, total=True), note(f"Worst days: {worst}"))
    title = tag("h2", f"Historical VaR: {len(pnl)} days, {risk.dates[0]} to {risk.dates[-1]}")
    details = [remark for remark in remarks[0] if ":" in remark or remark.startswith("and ")]
    held = note(f"Held still for want of history: {some(gaps)}" if gaps else "")
    if details:
        held = tag("ul", *(tag("li", remark) for remark in details), class_="quiet")
    return tag(
        "section", title, tag("div", left, tag("div", chart), class_="columns"), _behind(risk), held
    )


def _behind(risk: HistoricalRisk) -> Html:
    """The largest contributors, and the moves of the worst days."""
    if np.isnan(risk.pnl[0]).any():
        return Html()
    level = max(risk.confidence)
    largest = contributors(risk).query("confidence == @level").head(_MOST_BOOKS)
    largest = largest[["trade_id", "book", "var", "es"]].set_axis(
        ["Trade", "Book", "VaR", "ES"], axis=1
    )
    left = tag("div", tag("h3", f"Largest contributors, at {100 * level:g}%"), table(largest))
    days = moves(risk.run).groupby("date", sort=False).head(2).head(_MOST_BOOKS)
    sizes = [f"{move:+.3g}{unit}" for move, unit in zip(days["move"], days["unit"], strict=True)]
    days = days[["date", "pnl_base", "factor"]].set_axis(["Day", "P&L", "Factor"], axis=1)
    right = tag("div", tag("h3", "Moves behind the worst days"), table(days.assign(Move=sizes)))
    return tag("div", left, right, class_="columns")
