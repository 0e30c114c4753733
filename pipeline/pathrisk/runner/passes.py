"""A pass over a large book, such as reading or storing it, shared among the workers.

Each part travels with its task, so a worker needs none of the driver's files. A part that fails on
a worker is done by the driver, where a real fault is then met and explained in the usual way.
"""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import pyarrow as pa

from pathrisk.runner.context import TaskContext
from pathrisk.runner.dispatch import Dispatcher, Work
from pathrisk.runner.guard import guarded
from pathrisk.runner.holding import Held, Slice, slices
from pathrisk.runner.journal import Journal
from pathrisk.trades.delegation import Part, Read, Result
from pathrisk.trades.table import Trades

_thread = threading.local()


class Passes:
    def __init__(self, dispatcher: Dispatcher, context: TaskContext, journal: Journal) -> None:
        self._dispatcher, self._journal = dispatcher, journal
        self._context = replace(context, task_timeout=None)
        self.held: list[Held] = []
        self.worker_seconds = self.idle_seconds = 0.0

    def read(self, function: Callable[[Part], Read], parts: Iterable[Part]) -> list[Read]:
        found = self._hand_out(
            partial(_on_part, function), ((part, [], partial(function, part)) for part in parts)
        )
        self.held += [Held(r.table, future) for r, future in found if future and r.table]
        return [reading for reading, _ in found]

    def over_slices(
        self, function: Callable[[int, Trades], Result], trades: Trades, rows: int
    ) -> list[Result]:
        parts = (
            (own, futures, partial(function, own.first, trades.slice(own.first, own.first + rows)))
            for own, futures in slices(trades.table, rows, self.held)
        )
        return [result for result, _ in self._hand_out(partial(_on_slice, function), parts)]

    def _hand_out(
        self,
        function: Callable[[Any, list[pa.Table]], Result],
        parts: Iterable[tuple[object, list[Any], Callable[[], Result]]],
    ) -> list[tuple[Result, Any]]:
        """Each part comes with the held tables that it needs, and the way to do it here.

        Each result comes with its future, unless it was made here.
        """
        began, busy = time.perf_counter(), time.process_time()
        name, here = uuid.uuid4().hex, {}
        found: dict[int, tuple[Result, Any]] = {}
        # The function may hold the whole market, so it is sent once.
        shared = self._dispatcher.share(cloudpickle.dumps(function))

        def works() -> Iterator[tuple[int, Work]]:
            for number, (part, held, call) in enumerate(parts):
                here[number] = call
                task = partial(_task, self._context, name, len(held))
                yield number, Work(task, given=(shared, *held, *_in_arrays(part)))

        for number, outcome, future in self._dispatcher.results("inputs", works()):
            call = here.pop(number)
            if isinstance(outcome, BaseException):
                self._journal.log(f"A worker could not do its part of the inputs ({outcome!r}).")
                found[number] = call(), None
            else:
                found[number] = outcome[0], future
                self.worker_seconds += outcome[1]
        self.idle_seconds += max(0.0, time.perf_counter() - began - (time.process_time() - busy))
        return [found[number] for number in sorted(found)]


class _Bytes:
    """Becomes an array on its way. Dask passes arrays on without a copy, but would hash them."""

    def __init__(self, view: memoryview) -> None:
        self._array = np.frombuffer(view, np.uint8)

    def __dask_tokenize__(self) -> str:
        return uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._array,)


def _in_arrays(part: object) -> list[_Bytes]:
    """A pickle and its large buffers."""
    buffers: list[pickle.PickleBuffer] = []
    data = pickle.dumps(part, protocol=5, buffer_callback=buffers.append)
    return [_Bytes(memoryview(data)), *(_Bytes(buffer.raw()) for buffer in buffers)]


def _task(context: TaskContext, name: str, count: int, function: bytes, *given: Any) -> Any:
    held = [reading.table for reading, _ in given[:count]]
    work = partial(_apply, name, function, held, *given[count:])
    return guarded(context, context.time_limit(0), work)


def _apply(
    name: str, function: bytes, held: list[pa.Table], data: Any, *buffers: Any
) -> tuple[Any, float]:
    began = time.perf_counter()
    if getattr(_thread, "name", None) != name:
        _thread.function, _thread.name = pickle.loads(function), name
    return _thread.function(pickle.loads(data, buffers=buffers), held), time.perf_counter() - began


def _on_part(function: Callable[[Part], Result], part: Part, _: list[pa.Table]) -> Result:
    return function(part)


def _on_slice(
    function: Callable[[int, Trades], Result], own: Slice, held: list[pa.Table]
) -> Result:
    return function(own.first, Trades(own.table(held)))
