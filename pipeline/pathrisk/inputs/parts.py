"""Have workers read a large table of trades in parts, with the result of one reader of it all.

If a part is refused, or the parts do not fit together, the caller reads the table whole. So a
refusal is always worded by one reader, who has seen every row.
"""

import os
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from pathrisk.arrays import Bools
from pathrisk.errors import InputError, PathriskWarning, Problem
from pathrisk.inputs.cells import Cells
from pathrisk.inputs.delimited import Delimited
from pathrisk.inputs.problems import warn_of_many
from pathrisk.inputs.sheet import Sheet
from pathrisk.inputs.whole_file import Survey, survey
from pathrisk.trades import delegation
from pathrisk.trades.columns import REMARKS
from pathrisk.trades.table import Trades

Reader: TypeAlias = Callable[[Sheet], Trades]
_Opener: TypeAlias = Callable[[], Sheet]

_MOST_ROUNDS = 8
_LARGE_BYTES = 2**22


class _Tally(PathriskWarning):
    """How many cells of a part deserve one warning, and the first of them."""

    def __init__(self, heading: str, count: int, first: Problem | None) -> None:
        super().__init__(heading, count, first)
        self.heading, self.count, self.first = heading, count, first


class _LastPart(Sheet):
    def warn(self, cells: Bools, heading: str, message: Callable[[int], str]) -> None:
        """Even with no cells, so that the tallies of all the parts line up."""
        first = self._problem(int(cells.argmax()), heading, message) if cells.any() else None
        warnings.warn(_Tally(heading, int(cells.sum()), first), stacklevel=2)


class _Part(_LastPart):
    def _drop_total_row(self) -> None:
        """Only the last row of the file can be a total."""


@dataclass(frozen=True)
class _Reading:
    """`table` is None if the part was refused, or raised a warning that cannot be counted."""

    survey: Survey
    table: pa.Table | None = None
    headings: Sequence[str] = ()
    tallies: Sequence[_Tally] = ()


def alert_workers(source: object) -> None:
    """Have them start while a large file is opened."""
    workers = delegation.delegate.get()
    with suppress(OSError, ValueError):
        size = os.path.getsize(source) if isinstance(source, str | os.PathLike) else 0
        if workers and size > _LARGE_BYTES:
            workers.start()


def read_in_parts(source: Sheet | Delimited, read: Reader) -> Trades | None:
    """None if the table is small, or there are no workers, or it has to be read whole."""
    workers = delegation.delegate.get()
    if workers is None or len(source) < delegation.FEWEST_ROWS:
        return None
    if not (cores := workers.count_cores()):
        return None
    parts = _cut(source, delegation.slice_rows(len(source), cores))
    readings: dict[int, _Reading] = {}
    known: frozenset[Hashable] = frozenset()
    stale = list(range(len(parts)))
    for _ in range(_MOST_ROUNDS if parts else 0):
        found = workers.read(partial(_read, read, known), (parts[number] for number in stale))
        readings.update(zip(stale, found, strict=True))
        known = frozenset().union(*(each.survey.shown for each in readings.values()))
        stale = [number for number, each in readings.items() if not each.survey.agrees_with(known)]
        if not stale:
            return _joined(list(readings.values()))
    return None


def _cut(source: Sheet | Delimited, rows: int) -> list[_Opener]:
    if isinstance(source, Delimited):
        *others, last = source.cut(rows)
        return [*(partial(text.sheet, _Part) for text in others), partial(last.sheet, _LastPart)]
    # In a column of both text and numbers, a stored number decides how equal text is read.
    stored = (cells.stored for cells in source.columns if cells.stored is not None)
    if source.problems or not all(np.isnan(numbers).all() for numbers in stored):
        return []
    cuts = pairwise([0, *range(rows, len(source) - rows // 2, rows), len(source)])
    return [_slice(source, start, stop) for start, stop in cuts]


def _slice(sheet: Sheet, start: int, stop: int) -> _Opener:
    # Joining makes a copy. Pickling a slice itself would send the whole column.
    columns = [Cells(pa.concat_arrays([cells.values[start:stop]])) for cells in sheet.columns]
    rows = sheet.rows[start:stop]
    return partial(_Part, sheet.file, sheet.headings, columns, rows, sheet.header_row)


def _read(read: Reader, known: frozenset[Hashable], part: _Opener) -> _Reading:
    own = Survey(known)
    token = survey.set(own)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PathriskWarning)
            sheet = part()
            trades = read(sheet)
    except InputError:
        return _Reading(own)
    finally:
        survey.reset(token)
    said = [each.message for each in caught if isinstance(each.message, PathriskWarning)]
    tallies = [each for each in said if isinstance(each, _Tally)]
    if sheet.problems or len(sheet) < 2 or len(tallies) < len(said):
        return _Reading(own)
    return _Reading(own, trades.table, sheet.headings, tallies)


def _joined(readings: list[_Reading]) -> Trades | None:
    shapes = [_shape(reading) for reading in readings]
    if any(shape is None or shape != shapes[0] for shape in shapes):
        return None
    for tallies in zip(*(reading.tallies for reading in readings), strict=True):
        if first := next((tally.first for tally in tallies if tally.first), None):
            warn_of_many(first, sum(tally.count for tally in tallies))
    tables = [reading.table for reading in readings]
    return Trades(pa.concat_tables(tables, promote_options="default"))


def _shape(reading: _Reading) -> object:
    """What all the parts must share. Only those with something to say may have remarks."""
    if reading.table is None:
        return None
    fields = [field for field in reading.table.schema if field.name != REMARKS]
    return reading.headings, fields, [tally.heading for tally in reading.tallies]
