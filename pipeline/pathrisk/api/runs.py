"""Open a stored run, and ask it questions."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pathrisk.errors import InputError
from pathrisk.results import frames, tables
from pathrisk.results.queries import Day, Numbers, Queries, Shifts
from pathrisk.results.what_if import what_if
from pathrisk.store import StoredRun, find_run, list_runs

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


class Run:
    """A complete, immutable run. Get one from `pathrisk.run` or `pathrisk.open_run`.

    Attributes
    ----------
    run_id, workflow, as_of
        As `pathrisk.runs` lists them.
    path
        It opens with `xarray.open_zarr`.
    """

    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored
        self.run_id: str = stored.run_id
        self.workflow: str = stored.workflow
        self.as_of: str = str(stored.as_of)
        self.path: str = stored.path

    def __repr__(self) -> str:
        return f"<Run {self.run_id}: {self._stored.size:,} trades at {self.path}>"

    @cached_property
    def _queries(self) -> Queries:
        return Queries(self._stored)

    def dataset(self, group: str = "") -> "xr.Dataset":
        """The results by trade; or `surfaces`, `scenarios`, `history` or `sweeps/<name>`.

        It is lazy, and unlike `xarray.open_zarr` it fails on a missing shard.
        """
        return self._stored.dataset(group)

    def table(
        self,
        name: str = "values",
        *,
        by: str | Sequence[str] = (),
        against: "str | Run | None" = None,
        client: "Client | None" = None,
    ) -> pd.DataFrame:
        """A table, as `pathrisk export` writes it.

        Parameters
        ----------
        name
            `values`, `sensitivities`, `scenarios`, `cashflows`, `calibration`, `explain`, `var`,
            `var_contributions`, `worst_days` or `history_gaps`.
        by
            Total by these labels, or by any text column of the trades.
        against
            For `explain`: the earlier run. By default, this workflow's on its previous date.
        client
            For `explain`, which prices trades again: do that on this Dask cluster.
        """
        earlier = against.path if isinstance(against, Run) else against
        parts = list(tables.table(self._stored, name, _names(by), earlier, client))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def surface(self, trade_id: str) -> "xr.DataArray":
        """One trade's `price(parameter, time, state)`, with its own times and states as indexes."""
        return self._queries.labelled(trade_id)

    def query(
        self,
        trade_id: str,
        *,
        state: Numbers | None = None,
        time: Numbers | None = None,
        date: Day | Sequence[Day] | None = None,
        shifts: Shifts | None = None,
    ) -> pd.DataFrame:
        """Value, error, delta and gamma of one position, from its stored surface.

        `state`, `time` (years) or `date`, and each shift may be a list; the lists are read side
        by side, one point a row. What is not given stays as it is today.

        Raises
        ------
        InputError
            If a point is outside the stored range, which the message gives.
        """
        return self._queries.points(trade_id, state, self._queries.years(time, date), shifts or {})

    def what_if(
        self,
        shifts: Mapping[str, str | float] | None = None,
        *,
        time: float | None = None,
        date: Day | None = None,
        by: str | Sequence[str] = (),
    ) -> pd.DataFrame:
        """Every trade under some shifts at a later time, from the stored surfaces.

        `pnl` includes what is `paid` on the way. A trade outside its stored range is `failed`.
        With `by`, the result is `pnl_base` totalled by those labels.
        """
        years = self._queries.years(time, date)
        if len(years) != 1:
            raise InputError("a what-if takes one time or date")
        parts = what_if(self._queries, shifts or {}, float(years[0]))
        if not by:
            return pd.concat(parts, ignore_index=True)
        groups = frames.labels(self._stored, [name.lower() for name in _names(by)])
        return frames.totals(parts, groups, [], ["pnl_base"])

    def boundary(self, trade_id: str) -> pd.DataFrame:
        """The state at which exercise begins, by time."""
        return self._queries.boundary(trade_id)

    def report(self, output: str | os.PathLike[str], *, against: "str | Run | None" = None) -> Path:
        """Write the morning report as one HTML file, and return its path."""
        from pathrisk.report.page import write_report

        earlier = against.path if isinstance(against, Run) else against
        return write_report(self._stored, earlier, Path(output))


def open_run(
    store: str | os.PathLike[str], run_id: str | None = None, workflow: str | None = None
) -> Run:
    """The run with this id, or else the complete one with the latest valuation date."""
    return Run(find_run(store, run_id, workflow))


def trade_history(
    store: str | os.PathLike[str], trade_id: str, workflow: str | None = None
) -> pd.DataFrame:
    """A trade's results across runs, by valuation date. Each date shows its latest run."""
    rows = {}
    for entry in reversed(list_runs(store)):
        if entry.is_complete(workflow=workflow) and entry.as_of not in rows:
            run = find_run(entry.path)
            try:
                row = run.row_of(trade_id)
            except InputError:
                continue
            frame = frames.values_frame(run, range(row, row + 1)).drop(columns="trade_id")
            rows[entry.as_of] = frame.assign(as_of=entry.as_of, run_id=entry.run_id)
    if not rows:
        raise InputError(f"no complete run has a trade {trade_id!r}; `pathrisk export` lists them")
    history = pd.concat(reversed(rows.values()), ignore_index=True)
    return history.set_index(["as_of", "run_id"]).reset_index()


def _names(by: str | Sequence[str]) -> list[str]:
    return [by] if isinstance(by, str) else list(by)
