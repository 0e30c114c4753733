"""Questions about a whole column of Arrow text that its bytes answer faster than its cells."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pathrisk.arrays import Floats

MANY_CELLS = 50_000
"""From this many, a kernel repays the time that it takes to load."""


def laid_out(text: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The cells' bytes end to end, after the place among them of each cell's start and the end."""
    _, offsets, data = text.buffers()
    places = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    first, stop = int(places[0]), int(places[-1])
    return places - first if first else places, np.frombuffer(data or b"", np.uint8)[first:stop]


def is_tidy(text: pa.Array) -> bool:
    """Whether all is printable ASCII with no blank or quote, and only a null is empty."""
    if not len(text):
        return True
    offsets, data = laid_out(text)
    if not len(data) or data.min() <= ord('"') or data.max() > ord("~"):
        return False
    empty = offsets[1:] == offsets[:-1]
    if text.null_count:
        empty &= text.is_valid().to_numpy(zero_copy_only=False)
    return not empty.any()


def has_any(text: pa.Array, characters: bytes) -> bool:
    """Whether any of these bytes is in the column. What lies under a null may count too."""
    data = laid_out(text)[1] if len(text) else np.empty(0, np.uint8)
    return any((data == code).any() for code in characters)


def coded(text: pa.Array) -> tuple[NDArray[Any], pa.Array]:
    """Each cell's code, and each code's text in order of appearance. A null reads as empty."""
    text = text.fill_null("") if text.null_count else text
    if len(text) and _is_constant(text):
        return np.zeros(len(text), np.int32), text[:1]
    if len(text) >= MANY_CELLS:
        # It brings in the compiler, which small files do without.
        from pathrisk.inputs.distinct import short_words

        if (found := short_words(*laid_out(text))) is not None:
            return found[0], text.take(found[1])
    encoded = text.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary


def _is_constant(text: pa.Array) -> bool:
    """Many columns hold one word, and their bytes then repeat."""
    offsets, data = laid_out(text)
    width = int(offsets[1])
    if len(data) != width * len(text) or not np.array_equal(
        data[width:], data[: len(data) - width]
    ):
        return False
    return bool((np.diff(offsets) == width).all())


def iso_days(text: pa.Array) -> Floats:
    """Days from 1970 for the cells written as 2027-03-19, and NaN for the others.

    One impossible date makes them all NaN, and leaves them to a reader that can name it.
    """
    days = np.full(len(text), np.nan)
    if not len(text):
        return days
    offsets, data = laid_out(text)
    rows = np.flatnonzero(np.diff(offsets) == len("2027-03-19"))
    rows = rows[data[offsets[rows] + len("2027")] == ord("-")]
    with suppress(pa.ArrowInvalid):
        dates = (text if len(rows) == len(text) else text.take(rows)).cast(pa.date32())
        days[rows] = dates.cast(pa.int32()).to_numpy(zero_copy_only=False)
    return days
