"""One column of an input, whether it came as text or with types."""

import datetime
import math
import numbers
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.inputs import texts

BLANKS = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"

PLACEHOLDERS = frozenset({"na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "-", "–", "—"})
"""What exports write in an empty cell. In a column of names these are names."""

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a workbook's formula that has no result."""
_ERROR = r"^#(N/A\b.*|[A-Z/0_]+[!?])$"


class ShownNumber(float):
    """A stored number, and the text that its spreadsheet shows for it."""

    text: str

    def __new__(cls, value: float, text: str) -> "ShownNumber":
        number = super().__new__(cls, value)
        number.text = text
        return number


@dataclass(frozen=True)
class Cells:
    """`values` holds text, numbers or dates.

    A column that mixes them is text, and `stored` has the cells that were numbers (NaN
    elsewhere), since no decimal mark applies to those.
    """

    values: pa.Array
    stored: Floats | None = None

    @classmethod
    def of_arrow(cls, values: pa.Array | pa.ChunkedArray) -> "Cells":
        if isinstance(values, pa.ChunkedArray):
            values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
        kind = values.type
        if pa.types.is_dictionary(kind):
            return cls.of_arrow(values.dictionary_decode())
        if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null()):
            return cls(values.cast(pa.string()))
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            local = pc.local_timestamp(values) if getattr(kind, "tz", None) else values
            return cls(local.cast(pa.date32(), safe=False))
        if pa.types.is_integer(kind) or kind == pa.float64():
            return cls(values)
        if kind == pa.float32():
            # Through text, so that 0.1 does not become 0.10000000149.
            return cls(values.cast(pa.string()).cast(pa.float64()))
        return cls.of_objects(values.to_pylist())

    @classmethod
    def of_objects(cls, objects: Iterable[object]) -> "Cells":
        objects = list(objects)
        stored = np.array([_number(item) for item in objects], np.float64)
        return cls(pa.array([spell(item) for item in objects], pa.string()), stored)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, position: int) -> str:
        return str(self.text[position].as_py() or "")

    def take(self, positions: Ints) -> "Cells":
        stored = None if self.stored is None else self.stored[positions]
        return Cells(self.values.take(positions), stored)

    def only(self, rows: Bools) -> "Cells":
        """With the cells of the other rows emptied."""
        stored = None if self.stored is None else np.where(rows, self.stored, np.nan)
        return Cells(self.values.take(pa.array(np.arange(len(self)), mask=~rows)), stored)

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == pa.string())

    @property
    def is_dates(self) -> bool:
        return bool(self.values.type == pa.date32())

    @cached_property
    def text(self) -> pa.Array:
        """Each cell as trimmed text; null where it is empty."""
        if self.values.type == pa.float64():
            coded = self.values.dictionary_encode()
            names = pa.array(map(spell, coded.dictionary.to_pylist()), pa.string())
            return _trimmed(names).take(coded.indices)
        return _trimmed(self.values.cast(pa.string()))

    @property
    def filled(self) -> Bools:
        return mask(self.text.is_valid())

    @property
    def errors(self) -> Bools:
        """The cells that hold a spreadsheet's error, such as `#N/A`."""
        return mask(pc.match_substring_regex(self.text, _ERROR))

    def stored_numbers(self) -> Floats:
        """The cells that were stored as finite numbers; NaN elsewhere."""
        if self.is_text or self.is_dates:
            values = np.full(len(self), np.nan) if self.stored is None else self.stored
        else:
            values = self.values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.where(np.isinf(values), np.nan, values)

    @cached_property
    def days(self) -> Floats:
        """Days from 1970 of the cells that are dates, or plainly written as ISO; NaN elsewhere."""
        if self.is_dates:
            days = self.values.cast(pa.int32()).to_numpy(zero_copy_only=False)
            return np.asarray(days, np.float64)
        if self.is_text and self.stored is None:
            return texts.iso_days(self.text)
        return np.full(len(self), np.nan)

    def blank_or(self, text: str) -> Bools:
        if not self.is_text:
            return mask(self.values.is_null(nan_is_null=True))
        return mask(pc.equal(self.text, text).fill_null(True))

    def distinct(self) -> tuple[Ints, list[str]]:
        """Each cell's code, and the text of each code. An empty cell is the empty string."""
        codes, words = self._distinct
        return codes, list(words)

    @cached_property
    def _distinct(self) -> tuple[Ints, list[str]]:
        codes, words = texts.coded(self.values if self.is_text else self.text)
        codes.flags.writeable = False
        return codes, _trimmed(words).fill_null("").to_pylist()


def mask(flags: pa.Array) -> Bools:
    """False where a flag is null."""
    flags = flags.fill_null(False) if flags.null_count else flags
    if not isinstance(flags, pa.BooleanArray) or not len(flags):
        return np.asarray(flags.to_numpy(zero_copy_only=False), bool)
    # numpy unpacks bits many times faster than Arrow does.
    bits = np.frombuffer(flags.buffers()[1], np.uint8)[flags.offset // 8 :]
    skipped = flags.offset % 8
    return np.unpackbits(bits, count=skipped + len(flags), bitorder="little")[skipped:].view(bool)


def is_empty(text: str) -> bool:
    return not text or text.lower() in PLACEHOLDERS


def spell(item: object) -> str:
    """A typed cell as a person would write it."""
    if isinstance(item, str):
        return item
    if isinstance(item, ShownNumber):
        return item.text
    if isinstance(item, np.ndarray) and not item.ndim:
        return spell(item[()])
    if isinstance(item, list | tuple | np.ndarray):
        return ";".join(spell(part) or "NaN" for part in item)
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return ""
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    if isinstance(item, float) and item.is_integer() and abs(item) < 1e18:
        return str(int(item))
    if isinstance(item, datetime.datetime) and item.time() == datetime.time():
        return item.date().isoformat()
    return str(item)


def _number(item: object) -> float:
    if isinstance(item, numbers.Real | Decimal) and not isinstance(item, bool | np.timedelta64):
        return float(item)
    return np.nan


def _composed(text: pa.Array) -> pa.Array:
    """Names that look the same are the same: accents are composed, and spaces are plain."""
    foreign = pc.invert(pc.string_is_ascii(text)).fill_null(False)
    coded = text.filter(foreign).dictionary_encode()
    names = pa.array(map(composed, coded.dictionary.to_pylist()), pa.string())
    return pc.replace_with_mask(text, foreign, names.take(coded.indices))


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def _trimmed(text: pa.Array) -> pa.Array:
    if texts.is_tidy(text):
        return text
    text = pc.utf8_trim(text, BLANKS)
    if pc.any(pc.starts_with(text, '="')).as_py():
        # Exports write ="007" to keep a spreadsheet from dropping the zeros.
        text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = _composed(text)
    empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(empty, None, text) if pc.any(empty).as_py() else text
