"""What `pathrisk run` prints when it ends: totals by book, failures, and what to type next."""

import shlex
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pathrisk.cli.options import TableFormat, show
from pathrisk.errors import PathriskError
from pathrisk.prose import counted
from pathrisk.store import StoredRun, find_run

_FAILURES_SHOWN = 5


def show_run(
    run: StoredRun, format: TableFormat | None, output: Path | None, began: datetime
) -> bool:
    """Return whether a limit is breached."""
    statuses = run.summary["status"]
    seconds = (datetime.fromisoformat(run.summary["finished"]) - began).total_seconds()
    show(book_totals(run), format, output)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items() if count)
    took = f" in {seconds:.1f} s" if seconds > 0 else ""
    lines = ["", f"Run {run.run_id} is complete{took}: {counts}."]
    if statuses["imprecise"]:
        lines.append("Imprecise trades have a value, but its error is above the tolerance.")
    if statuses["failed"]:
        lines += ["Failed, and left out of the totals:", *_failures(run, statuses["failed"])]
    breached, remarks = _limits(run)
    lines += remarks + _exposure(run)
    lines += ["Next:", *(f"  {command}" for command in _next_commands(run))]
    # A user's text must not act on the terminal.
    shown = ("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)
    print(*shown, sep="\n", file=sys.stdout if format in (None, "table") else sys.stderr)
    return breached


def _limits(run: StoredRun) -> tuple[bool, list[str]]:
    if not run.settings.limits:
        return False, []
    from pathrisk.results.limits import describe, limits

    table, lines = limits(run), []
    kinds = {"Limits breached": table["breached"], "Limits not measured": table["value"].isna()}
    for title, rows in kinds.items():
        if rows.any():
            lines.append(f"{title}: {rows.sum():,} of {len(table):,}.")
            lines += [
                f"  {describe(row)}" for _, row in table[rows].head(_FAILURES_SHOWN).iterrows()
            ]
    return bool(table["breached"].any()), lines or [f"All {len(table):,} limits are kept."]


def _exposure(run: StoredRun) -> list[str]:
    if not run.settings.exposure:
        return []
    from pathrisk.results.exposure import table

    (sets,) = table(run, "xva")
    left_out = counted(int(sets["uncovered"].sum()), "trade")
    omission = f" It leaves out {left_out}, which the table xva names." * bool(
        sets["uncovered"].any()
    )
    return [f"Exposure is simulated for {counted(len(sets), 'netting set')}.{omission}"]


def book_totals(run: StoredRun) -> pd.DataFrame:
    """Each book's value in the base currency. A total with no value in it is NaN, not 0."""
    parts = [run.receipt(batch).notes["books"] for batch in range(len(run.batches))]
    rows = pd.DataFrame({name: [x for part in parts for x in part[name]] for name in parts[0]})
    books = rows.groupby("book").sum().rename(index={"": "(no book)"})
    totals = pd.concat([books, books.agg(["sum"]).rename(index={"sum": "(total)"})])
    totals["value_base"] = totals["value_base"].where(totals["failed"] < totals["trades"])
    totals.insert(2, "base_currency", run.attrs.get("base_currency", ""))
    if totals["failed"].any():
        totals["message"] = [
            f"leaves out {count:,} failed trade{'s' * (count > 1)}" if count else ""
            for count in totals["failed"]
        ]
    return totals.reset_index(names="book")


def _failures(run: StoredRun, count: int) -> list[str]:
    rows: list[int] = []
    for batch in run.batches:
        if len(rows) < _FAILURES_SHOWN:
            status = run.read("", "status", slice(batch.start, batch.stop))
            rows += (batch.start + np.flatnonzero(status == "failed")).tolist()
    lines = [
        f"  {run.read('', 'trade', row)}: {run.read('', 'message', row)}"
        for row in rows[:_FAILURES_SHOWN]
    ]
    return lines + [f"  and {count - len(lines):,} more"] * (count > len(lines))


def _next_commands(run: StoredRun) -> list[str]:
    store = typed = run.path.rpartition("/")[0]
    with suppress(ValueError, OSError):
        typed = str(Path(store).relative_to(Path.cwd()))
    which = f" --run {run.run_id}"
    with suppress(PathriskError):
        which *= find_run(store).run_id != run.run_id
    typed = shlex.quote(f"./{typed}" if typed.startswith("-") else typed)
    commands = [f"pathrisk export {typed} values{which}"]
    commands += [f"pathrisk export {typed} xva{which}"] * bool(run.settings.exposure)
    valued = np.flatnonzero(run.read("", "status", slice(run.plan.batch_size)) == "ok")
    if "surfaces" in run.groups and len(valued):
        trade = shlex.quote(run.read("", "trade", int(valued[0])))
        commands.append(f"pathrisk query {typed} --trade {trade}{which}")
    return [*commands, f"pathrisk report {typed}{which}"]
