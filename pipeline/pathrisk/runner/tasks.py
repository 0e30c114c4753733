"""What a worker does: price a batch or a part of one, and write the batch."""

import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias, cast

import numpy as np
import pyarrow as pa

from pathrisk.errors import PathriskError
from pathrisk.faults import is_machine_fault
from pathrisk.risk.job import Job
from pathrisk.risk.layout import BatchResult
from pathrisk.runner.breakdowns import (
    DiedError,
    HungError,
    MachineError,
    OutOfMemoryError,
    TradeError,
)
from pathrisk.runner.context import TaskContext
from pathrisk.runner.cutting import Part
from pathrisk.runner.guard import close_sandbox, guarded, lost_a_worker, tell
from pathrisk.runner.sandbox import Result
from pathrisk.runner.sharing import share_out
from pathrisk.runner.summary import SLOWEST, totals_by_book
from pathrisk.store.draft import Draft
from pathrisk.store.files import DamageError
from pathrisk.store.locations import open_files
from pathrisk.trades.table import Trades

Timed: TypeAlias = tuple[BatchResult, float]

_SPLIT, _SPLIT_WHEN_HUNG = 8, 32
"""Each round of the search for a hung trade costs a whole time limit, so it takes fewer."""

_thread = threading.local()


def run_batch(
    context: TaskContext, batch: int, pieces: list[tuple[range, float]], suspect: bool = False
) -> None:
    """Price a batch and write it. A `suspect` one may hold a trade that ends its process."""
    if open_draft(context).has(batch):
        return
    with _careful(context, f"Batch {batch}", suspect) as careful:
        parts = share_out([partial(_price, careful, rows, cost) for rows, cost in pieces])
    began = time.perf_counter()
    result, seconds = _join(parts)
    del parts
    _write(context, batch, result, seconds, began)


def run_part(context: TaskContext, name: str, part: Part) -> tuple[Part, Any, float] | None:
    """A part with its result and its time, or None if it broke down."""
    with (
        _careful(context, name) as careful,
        suppress(TradeError, OutOfMemoryError),
    ):
        compute = partial(_compute_part, careful, part)
        return part, *guarded(careful, context.time_limit(part.cost), compute)
    return None


def join_batch(
    context: TaskContext,
    batch: int,
    pieces: list[tuple[range, float]],
    *outcomes: tuple[Part, Any, float] | None,
) -> None:
    """Write a batch from its parts. If one broke down, the whole is searched for the fault."""
    parts = [outcome for outcome in outcomes if outcome]
    if len(parts) < len(outcomes):
        return run_batch(context, batch, pieces, suspect=True)
    began, draft = time.perf_counter(), open_draft(context)
    rows = draft.plan.rows(batch)
    result, _ = _join([(found, 0.0) for part, found, _ in parts if part.block is None])
    blocks = [(part.rows.start - rows.start, found) for part, found, _ in parts if part.block]
    _job(context).complete(result, draft.trades(rows.start, rows.stop), blocks)
    seconds = sum(seconds for *_, seconds in parts)
    result.trade_seconds *= seconds / result.trade_seconds.sum()
    return _write(context, batch, result, seconds, began)


@contextmanager
def _careful(context: TaskContext, name: str, suspect: bool = False) -> Iterator[TaskContext]:
    """Work that has lost a worker is not given a second."""
    if retried := lost_a_worker(context, name):
        tell(context, f"{name} lost its worker, and is tried again in a process of its own.")
    apart = (retried or suspect) and not context.sandboxed
    try:
        yield replace(context, sandboxed=True) if apart else context
    finally:
        if apart:
            close_sandbox()


def _write(
    context: TaskContext, batch: int, result: BatchResult, seconds: float, began: float
) -> None:
    draft = open_draft(context)
    rows = draft.plan.rows(batch)
    ids = draft.trades(rows.start, rows.stop).table["trade_id"]

    def notes() -> dict[str, Any]:
        slowest = np.argsort(-result.trade_seconds, kind="stable")[:SLOWEST].tolist()
        return {
            "status": dict(Counter(result.arrays[""]["status"].tolist())),
            "books": totals_by_book(result.arrays[""]["book"], result.arrays[""]["value_base"]),
            "slowest": [[ids[row].as_py(), float(result.trade_seconds[row])] for row in slowest],
            "seconds": {
                "solvers": float(result.solver_seconds),
                "other_pricing": max(0.0, seconds - float(result.solver_seconds)),
                "writing": time.perf_counter() - began,
            },
        }

    draft.write_batch(batch, _job(context).layout(), result, notes)


def _price(context: TaskContext, rows: range, cost: float) -> Timed:
    """Price some trades. If that breaks down, narrow it to the trades at fault and fail those.

    A fault of the machine fails no trade. It stops the run, unless fewer trades fit in memory.
    """
    compute = partial(guarded, context, context.time_limit(cost), partial(_compute, context, rows))
    try:
        try:
            return compute()
        except DiedError:
            if len(rows) > 1:
                raise
            # Something else may have killed it, so one death is not proof.
            return compute()
    except MachineError as error:
        if len(rows) == 1:
            raise error.while_pricing(_trade_id(context, rows.start)) from None
        if not isinstance(error, OutOfMemoryError):
            raise
        ways = _SPLIT
    except TradeError as error:
        fault, ways = str(error), _SPLIT_WHEN_HUNG if isinstance(error, HungError) else _SPLIT
    trades = open_draft(context).trades(rows.start, rows.stop)
    if len(rows) == 1:
        tell(context, f"Pricing trade {_trade_id(context, rows.start)!r} {fault}.")
        return _job(context).abandon(trades, f"pricing this trade {fault}"), 0.0
    costs = _job(context).costs(trades)
    cuts = pairwise(np.unique(np.linspace(0, len(rows), ways + 1).astype(int)).tolist())
    return _join([_price(context, rows[a:b], float(costs[a:b].sum())) for a, b in cuts])


def _trade_id(context: TaskContext, row: int) -> str:
    return str(open_draft(context).trades(row, row + 1).table["trade_id"][0].as_py())


def _compute(context: TaskContext, rows: range) -> Timed:
    began = time.perf_counter()
    result = _blaming_trades(
        _job(context).compute, open_draft(context).trades(rows.start, rows.stop)
    )
    return result, time.perf_counter() - began


def _compute_part(context: TaskContext, part: Part) -> tuple[Any, float]:
    began, job = time.perf_counter(), _job(context)
    trades = open_draft(context).trades(part.rows.start, part.rows.stop)
    compute = partial(job.revalue, block=part.block) if part.block else job.compute_today
    return _blaming_trades(compute, trades), time.perf_counter() - began


def _blaming_trades(compute: Callable[[Trades], Result], trades: Trades) -> Result:
    try:
        return compute(trades)
    except BaseException as error:
        # Users' functions have been dealt with by now, so a file or a module here is our own.
        if is_machine_fault(error) or isinstance(error, OSError | ImportError):
            raise MachineError.of(error) from None
        # A user's model may raise anything, even SystemExit.
        raise TradeError(f"raised {type(error).__name__}: {error}") from None


def _join(parts: list[Timed]) -> Timed:
    if len(parts) == 1:
        return parts[0]
    results = [result for result, _ in parts]
    joined = BatchResult(
        arrays={
            group: {
                name: np.concatenate([r.arrays[group][name] for r in results]) for name in names
            }
            for group, names in results[0].arrays.items()
        },
        tables={n: pa.concat_tables([r.tables[n] for r in results]) for n in results[0].tables},
        trade_seconds=np.concatenate([result.trade_seconds for result in results]),
        solver_seconds=sum(result.solver_seconds for result in results),
    )
    return joined, sum(seconds for _, seconds in parts)


def open_draft(context: TaskContext) -> Draft:
    """Each thread keeps the run that it last worked on, and its job with the shifted markets."""
    if getattr(_thread, "driver_id", None) != context.driver_id:
        try:
            draft = Draft(open_files(context.path))
        except DamageError:
            raise PathriskError(
                f"A worker on {socket.gethostname()} cannot see the run at {context.path}. Put the "
                "store on a disk that every worker mounts at the same path, or on S3."
            ) from None
        _thread.draft, _thread.job, _thread.driver_id = draft, None, context.driver_id
    return cast(Draft, _thread.draft)


def _job(context: TaskContext) -> Job:
    draft = open_draft(context)
    if _thread.job is None:
        _thread.job = Job(draft.settings, draft.quotes, draft.as_of)
    return cast(Job, _thread.job)
