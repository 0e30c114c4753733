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

SLICE_ROWS = 2**15
"""The most in a part that a worker reads, so that each slice of a later pass is in one place."""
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


def over_slices(
    function: Callable[[int, Trades], Result], trades: Trades, rows: int = SLICE_ROWS
) -> list[Result]:
    """The results of `function(first row, trades)` for each slice of so many rows."""
    starts, workers = range(0, len(trades), rows), delegate.get()
    if workers is None or len(trades) < FEWEST_ROWS or not workers.count_cores():
        return [function(start, trades.slice(start, start + rows)) for start in starts]
    return workers.over_slices(function, trades, rows)
