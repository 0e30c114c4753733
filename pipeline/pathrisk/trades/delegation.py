"""Lets a pass over a large book be handed to workers, without knowing what they are."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Protocol, TypeVar

import pyarrow as pa

from pathrisk.trades.table import Trades


class Reading(Protocol):
    @property
    def table(self) -> pa.Table | None: ...


Part = TypeVar("Part")
Read = TypeVar("Read", bound=Reading)
Result = TypeVar("Result")

_SHORTEST, _LONGEST, _SLICES_A_CORE = 2**13, 2**16, 2
"""Of a slice. Each costs the driver some milliseconds, and parses its distinct dates afresh."""
FEWEST_ROWS = 2**15
"""With fewer trades than this, a pass takes less time than handing it out."""


class Delegate(Protocol):
    def start(self) -> None:
        """Work is on its way."""

    def count_cores(self) -> int: ...

    def read(self, function: Callable[[Part], Read], parts: Iterable[Part]) -> list[Read]:
        """The results in order. The function may be called more than once on a part."""

    def over_slices(
        self, function: Callable[[int, Trades], Result], trades: Trades, rows: int
    ) -> list[Result]: ...


delegate: ContextVar[Delegate | None] = ContextVar("delegate", default=None)
"""A run sets this. Elsewhere every pass is made in the caller's own process."""


def slice_rows(size: int, cores: int) -> int:
    """A power of two. Every pass cuts a book alike, so a slice stays on the worker that read it."""
    rows = _LONGEST
    while rows > _SHORTEST and size < _SLICES_A_CORE * cores * rows:
        rows //= 2
    return rows


def over_slices(
    function: Callable[[int, Trades], Result], trades: Trades, multiple: int = 1
) -> list[Result]:
    """The results of `function(first row, trades)` for slices of some `multiple` of rows."""
    workers = delegate.get() if len(trades) >= FEWEST_ROWS else None
    cores = workers.count_cores() if workers else 0
    rows = multiple * max(1, slice_rows(len(trades), max(cores, 1)) // multiple)
    if workers and cores:
        return workers.over_slices(function, trades, rows)
    starts = range(0, len(trades), rows)
    return [function(start, trades.slice(start, start + rows)) for start in starts]
