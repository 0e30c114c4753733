"""Start runs, and look after the store that holds them."""

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import pandas as pd

from pathrisk import store as stores
from pathrisk.runner.execute import execute
from pathrisk.runner.options import Options
from pathrisk.runner.workflows import read_request
from pathrisk.store.locations import Location

if TYPE_CHECKING:
    from distributed import Client, Security

    from pathrisk.api.runs import Run


def run(
    workflow: Location,
    *,
    as_of: str | datetime.date | None = None,
    store: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    security: "Security | None" = None,
    force: bool = False,
    progress: bool = False,
    task_timeout: float | None = None,
    worker_wait: float = Options.worker_wait,
    batch_size: int | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> "Run":
    """Run a workflow into its store, or finish or reuse the run that the same inputs began.

    Parameters
    ----------
    workflow
        A workflow file; or the path of a stored run, to repeat it from the inputs kept with it.
    as_of, store, date_order, decimal, encoding, sheet
        Override the workflow's valuation date, its store, and its `[files]` section.
    workers, scheduler, client
        Where to price: on this many local processes (by default, one a core), on the Dask
        scheduler at this address, or through this client, which is left open.
    security
        TLS credentials for `scheduler`.
    force
        Make a new run even if a complete one has the same inputs and code.
    progress
        Show progress on standard error.
    task_timeout
        Seconds after which pricing counts as hung. By default, 50 times its estimated cost and
        at least 300. A trade that exceeds it on its own is `failed`.
    worker_wait
        Seconds for which the cluster may have no workers.
    batch_size
        Trades in a batch. By default it follows from their cost and the size of their results.

    Raises
    ------
    InputError
        If the input is refused. Nothing has then been priced.
    PathriskError
        If the run could not finish; the same call resumes it. A failed trade raises nothing.
    """
    from pathrisk.api.runs import Run

    request = read_request(
        workflow,
        store,
        as_of,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    outcome = execute(
        request.inputs,
        request.store,
        workers=workers,
        scheduler=scheduler,
        client=client,
        security=security,
        force=force or request.repeat,
        progress=progress,
        task_timeout=task_timeout,
        worker_wait=worker_wait,
        batch_size=batch_size,
        warned=request.warned,
    )
    return Run(outcome.run)


def runs(store: Location) -> pd.DataFrame:
    """The runs in a store, oldest first: `run_id, workflow, as_of, status, path`."""
    return _listing(stores.list_runs(store))


def verify(store: Location, run_id: str | None = None, workflow: str | None = None) -> pd.DataFrame:
    """Check every byte of a store's complete runs: all, one workflow's, or one.

    There is a row for each sound run, with the status `ok`, and one for each damaged file.
    """
    rows = []
    for verdict in stores.verify(store, run_id, workflow):
        faults = [("damaged", f"{path} {fault}") for path, fault in verdict.damage.items()]
        sound = ("ok", f"all {verdict.files:,} files match their checksums")
        rows += [(verdict.run_id, *finding) for finding in faults or [sound]]
    return pd.DataFrame(rows, columns=["run_id", "status", "message"])


def prune(
    store: Location,
    *,
    keep: int | None = None,
    keep_days: float | None = None,
    workflow: str | None = None,
    delete: bool = False,
) -> pd.DataFrame:
    """List the runs that neither rule keeps, and delete them if `delete` is set.

    Each workflow keeps its last `keep` complete runs, those written in the last `keep_days` days,
    its latest complete run in any case, and any incomplete run that may yet be resumed.
    """
    return _listing(
        stores.prune(store, keep_runs=keep, keep_days=keep_days, workflow=workflow, delete=delete)
    )


def _listing(entries: Iterable[stores.RunEntry]) -> pd.DataFrame:
    columns = ["run_id", "workflow", "as_of", "status", "path"]
    return pd.DataFrame([[getattr(e, name) for name in columns] for e in entries], columns=columns)
