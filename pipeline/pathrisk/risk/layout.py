"""What a run computes, described so that a store can hold it without knowing what it means."""

from dataclasses import dataclass, field
from typing import Any, Literal

import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class Variable:
    """An array whose first dimension is `trade`; `dims` names the others."""

    dtype: Literal["float64", "float32", "int64", "str"]
    dims: tuple[str, ...] = ()
    attrs: dict[str, Any] = field(default_factory=dict)
    coordinate: bool = False


@dataclass(frozen=True)
class Group:
    """One xarray dataset. The store adds the coordinate `trade`, of trade ids, to each."""

    variables: dict[str, Variable]
    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, tuple[str, NDArray[Any]]] = field(default_factory=dict)
    """Coordinates that do not depend on the trade, as (dimension, floats, text or dates)."""
    attrs: dict[str, Any] = field(default_factory=dict)


Layout = dict[str, Group]
"""Groups by path: "" is the root, and others look like "surfaces" or "sweeps/ladder"."""


@dataclass
class BatchResult:
    """The results of some consecutive trades. They do not depend on how trades are batched."""

    arrays: dict[str, dict[str, NDArray[Any]]]
    """By group and variable, for every variable of the layout. Text is an array of objects."""
    tables: dict[str, pa.Table]
    """Sparse results by name, each with a `trade_id` column and the same schema in every batch."""
    trade_seconds: NDArray[Any]
    """Each trade's share of the time. Timings differ from run to run, so they are not results."""
    solver_seconds: float
