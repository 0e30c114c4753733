"""A path or a DataFrame becomes a `Sheet`. A file's kind is told from its content."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pyarrow as pa

from pathrisk.errors import InputError, Problem
from pathrisk.inputs.cells import Cells
from pathrisk.inputs.decoding import as_utf8, read_bytes
from pathrisk.inputs.delimited import read_delimited
from pathrisk.inputs.limits import MOST_FILE_BYTES
from pathrisk.inputs.problems import gathering, refusal
from pathrisk.inputs.sheet import Form, Sheet
from pathrisk.settings import FileOptions

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Sources: TypeAlias = "Source | Sequence[Source]"

NO_OPTIONS = FileOptions()
_ONE_TYPE = ("string", "floating", "integer", "empty")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheets(
    sources: Sources, form: Form, options: FileOptions, problems: list[Problem]
) -> Iterator[Sheet]:
    """Each source that opens. The others add to `problems`."""
    many = isinstance(sources, Sequence) and not isinstance(sources, str | bytes)
    listed = list(sources) if many else [sources]  # type: ignore[arg-type]
    if not listed:
        raise InputError(f"no file was given; name one with {form.expected}")
    for number, source in enumerate(listed, 1):
        sheet = None
        with gathering(problems):
            if isinstance(source, str | os.PathLike):
                sheet = _open_file(Path(source), form, options)
            else:
                name = f"DataFrame {number}" if len(listed) > 1 else "DataFrame"
                sheet = _open_frame(source, name, form)
        if sheet is not None:
            yield sheet


def _open_file(path: Path, form: Form, options: FileOptions) -> Sheet:
    file = os.fsencode(path).decode(errors="backslashreplace")
    # Only a regular file can be looked into first: a pipe gives its bytes once.
    if os.path.isfile(path) and read_bytes(path, 4) == b"PAR1":
        return _open_parquet(path, file, form)
    data = read_bytes(path)
    if data.startswith(_WORKBOOK_MARKS):
        from pathrisk.inputs.workbook import read_workbook

        return read_workbook(data, file, form, options.sheet)
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, file)
    return read_delimited(as_utf8(data, file, options.encoding), file, form)


def _unzipped(data: bytes, file: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            unpacked = io.BytesIO()
            while block := stream.read(2**24):
                if unpacked.tell() + unpacked.write(block) > MOST_FILE_BYTES:
                    raise refusal(file, "unpacks to more than 2 GiB; split it")
            return unpacked.getvalue()
    except (OSError, EOFError, zlib.error) as error:
        raise refusal(file, f"is a damaged gzip file ({error}); copy it again") from None


def _open_parquet(path: Path, file: str, form: Form) -> Sheet:
    import pyarrow.parquet

    try:
        with path.open("rb") as stream, pyarrow.parquet.ParquetFile(stream) as parquet:
            form.check_size(file, parquet.metadata.num_rows)
            table = parquet.read()
    except (pa.ArrowException, OSError) as error:
        raise refusal(file, f"is a damaged Parquet file ({error}); write it again") from None
    columns = [Cells.of_arrow(column) for column in table.columns]
    return _typed_sheet(file, table.column_names, columns, table.num_rows, form)


def _open_frame(frame: object, name: str, form: Form) -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"a {type(frame).__name__} cannot be read; pass a path or a DataFrame")
    form.check_size(name, len(frame))
    series = [(str(heading), column) for heading, column in frame.items()]
    for level, heading in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        unnamed_dates = heading is None and index.dtype.kind in "MO" and frame.index.nlevels == 1
        if unnamed_dates or (heading is not None and heading not in frame.columns):
            series.insert(0, (str(heading or ""), index.to_series()))
    columns = [_frame_cells(column) for _, column in series]
    return _typed_sheet(name, [heading for heading, _ in series], columns, len(frame), form)


def _frame_cells(column: "pd.Series[pa.Scalar]") -> Cells:
    from pandas.api.types import infer_dtype

    try:
        if column.dtype != object or infer_dtype(column) in _ONE_TYPE:
            return Cells.of_arrow(pa.array(column, from_pandas=True))
    except (pa.ArrowException, OverflowError):
        pass
    gaps = column.isna().to_numpy()
    return Cells.of_objects(None if gap else item for item, gap in zip(column, gaps, strict=True))


def _typed_sheet(
    file: str, headings: list[str], columns: list[Cells], size: int, form: Form
) -> Sheet:
    if not form.score(headings):
        raise refusal(file, f"lacks the columns needed: {form.expected}")
    return Sheet(file, headings, columns, np.arange(1, size + 1))
