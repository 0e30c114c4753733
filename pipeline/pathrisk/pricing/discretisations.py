"""A `Discretisation` for each trade of a batch, as one array of records."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import Ints
from pathrisk.solvers.discretisation import Discretisation

Discretisations: TypeAlias = NDArray[np.void]
"""A record of zeros asks the engine to refine until the tolerance is met."""

_RECORD = np.dtype(
    [(name, "i8" if "paths" in name else "i4") for name in Discretisation._fields], align=False
)


def adaptive(size: int) -> Discretisations:
    return np.zeros(size, _RECORD)


def to_read(records: Discretisations | None, size: int) -> Discretisations:
    """The records, or else adaptive ones, as a view that cannot be written and costs no copy."""
    return np.broadcast_to(adaptive(1) if records is None else records, size)


def of_rows(records: Discretisations, rows: Ints) -> Discretisations:
    """To be read only. Indexing would copy records field by field, which is ten times as slow."""
    return records.take(rows) if records.strides[0] else np.broadcast_to(records[:1], len(rows))


def with_field(name: str, values: Ints) -> Discretisations:
    records = adaptive(len(values))
    records[name] = values
    return records


def field_of(records: Discretisations, name: str) -> Ints:
    return records[name].astype(np.int64)


def one_of(records: Discretisations, row: int) -> Discretisation | None:
    fields = records[row].item()
    return Discretisation(*fields) if any(fields) else None
