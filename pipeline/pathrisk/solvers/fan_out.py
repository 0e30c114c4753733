"""Lets a solver split one large job, without knowing what runs the parts."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def _in_turn(function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    return [function(part) for part in parts]


mapper: ContextVar[Mapper] = ContextVar("mapper", default=_in_turn)
"""Maps a function over parts, keeping their order. A Dask task sets one that submits tasks."""
