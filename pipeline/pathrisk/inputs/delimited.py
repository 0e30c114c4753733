"""CSV and its relatives: the separator and the header are found from the headings."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pathrisk.errors import Problem
from pathrisk.inputs.cells import Cells
from pathrisk.inputs.limits import MOST_COLUMNS
from pathrisk.inputs.problems import refusal
from pathrisk.inputs.sheet import HEADER_SEARCH_ROWS, NO_HEADING, Form, Sheet
from pathrisk.inputs.whole_file import anywhere

_DELIMITERS = ",;\t|"
_ROWS_A_BATCH = 20_000
_HEAD_BYTES = 2**16
_SCAN_BYTES = 2**24
_COUNT_BYTES = 2**18
_QUOTE_OR_LINE = re.compile(rb'["\n]')
_AFTER_QUOTE = {d: re.compile(f'" +(?=[{d}]|$)') for d in _DELIMITERS}


@dataclass(frozen=True)
class Delimited:
    """Lines of a text table that are not yet parsed. `body` follows the line `rows_above`."""

    body: pa.Buffer
    file: str
    headings: list[str]
    header_row: int
    delimiter: str
    rows_above: int
    lines: int

    def __len__(self) -> int:
        return self.lines

    def sheet(self, kind: type[Sheet] = Sheet) -> Sheet:
        table = _regular(self)
        if anywhere(table is None, "irregular") or table is None:
            return _irregular(self, kind)
        columns = [Cells.of_arrow(column) for column in table.columns]
        rows = self.rows_above + 1 + np.arange(self.lines)
        return kind(self.file, self.headings, columns, rows, self.header_row, self.delimiter)

    def cut(self, lines: int) -> list["Delimited"]:
        """Parts of so many lines, and more to close a quote. The last has over half as many."""
        rest, parts = self, list[Delimited]()
        while True:
            feed = _line_end(rest.body, lines)
            stop = _record_end(rest.body, feed)
            own = lines + _count(rest.body[feed:stop], "\n") - 1
            if stop == len(rest.body) or 2 * (left := rest.lines - own) <= lines:
                return [*parts, rest]
            parts.append(replace(rest, body=rest.body[:stop], lines=own))
            rest = replace(
                rest, body=rest.body[stop:], rows_above=rest.rows_above + own, lines=left
            )


def find_table(data: bytes, file: str, form: Form) -> Delimited:
    """`data` is UTF-8 with plain line feeds."""
    if not data or data.isspace():
        raise refusal(file, f"is empty; it needs {form.expected}")
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    data = form.prepared(data)
    head = _head(data)
    rows = {d: [_split(line, d) for line in head] for d in _DELIMITERS}
    found = {d: form.best_row(rows[d]) for d in _DELIMITERS}
    delimiter = max(found, key=lambda d: found[d][0])
    score, position = found[delimiter]
    if not score:
        raise form.no_header(file, _likeliest_headings(max(rows.values(), key=_width)))
    headings = _split(head[position], delimiter)
    if len(headings) > MOST_COLUMNS:
        raise refusal(file, f"has more than {MOST_COLUMNS:,} columns; split it")
    start = sum(map(len, head[: position + 1]))
    body = pa.py_buffer(data)[start:]
    lines = _count(body, "\n") + (start < len(data) and not data.endswith(b"\n"))
    form.check_size(file, lines)
    form.check_cells(file, headings, lines, lambda: _filled_cells(data, start, delimiter))
    return Delimited(body, file, headings, position + 1, delimiter, position + 1, lines)


def _count(text: pa.Buffer, character: str) -> int:
    """In blocks that fit the processor's cache. It is several times faster than `bytes.count`."""
    codes, starts = np.frombuffer(text, np.uint8), range(0, len(text), _COUNT_BYTES)
    return sum(int(np.count_nonzero(codes[n : n + starts.step] == ord(character))) for n in starts)


def _line_end(text: pa.Buffer, lines: int) -> int:
    """The place of the line feed that ends so many lines, or the text's end if it has fewer."""
    codes = np.frombuffer(text, np.uint8)
    for start in range(0, len(text), _COUNT_BYTES):
        feeds = codes[start : start + _COUNT_BYTES] == ord("\n")
        if (found := int(np.count_nonzero(feeds))) >= lines:
            return start + int(np.flatnonzero(feeds)[lines - 1])
        lines -= found
    return len(text)


def _record_end(text: pa.Buffer, start: int) -> int:
    """The first end of a line from `start` on that has an even number of quotes before it."""
    quotes = _count(text[:start], '"')
    for found in _QUOTE_OR_LINE.finditer(memoryview(text), start):
        if found[0] == b'"':
            quotes += 1
        elif quotes % 2 == 0:
            return found.end()
    return len(text)


def _head(data: bytes) -> list[bytes]:
    """The lines among which the header is sought. Titles are short, so few long ones are needed."""
    lines: list[bytes] = []
    for line in islice(io.BytesIO(data), HEADER_SEARCH_ROWS):
        lines.append(line)
        if sum(map(len, lines)) > _HEAD_BYTES:
            break
    return lines


def _width(rows: list[list[str]]) -> int:
    return sum(map(len, rows))


def _likeliest_headings(rows: list[list[str]]) -> list[str]:
    """The first of the fullest rows, unless it holds numbers or dates as the data would."""
    first = max(([cell for cell in row if cell.strip()] for row in rows), key=len)
    is_data = any(re.fullmatch(r"[-+\d.,/:% ]+", cell) for cell in first)
    return [] if is_data or len(first) < 2 else first


def _filled_cells(data: bytes, start: int, delimiter: str) -> int:
    """Counted without parsing, as the separators that follow something else."""
    count = 0
    for first in range(start, len(data), _SCAN_BYTES):
        part = np.frombuffer(data[first - 1 : first + _SCAN_BYTES], np.uint8)
        ends = (part == ord(delimiter)) | (part == ord("\n"))
        count += int(np.count_nonzero(ends[1:] & ~ends[:-1]))
    return count


def _split(line: bytes, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.decode()], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _regular(text: Delimited) -> pa.Table | None:
    """The quick reading, for a file with one full row on each line."""
    body, delimiter = text.body, text.delimiter
    quotes = _count(body, '"')
    if quotes % 2 or (quotes and re.search(re.escape(f'{delimiter} "'.encode()), memoryview(body))):
        return None
    names = [str(position) for position in range(len(text.headings))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.lines:
        return None
    # Arrow lets the end of the text close a quote.
    return None if text.lines and "\n" in table.columns[-1][-1].as_py() else table


def _irregular(text: Delimited, kind: type[Sheet]) -> Sheet:
    """Rows of uneven length, comments, and cells with line breaks."""
    body, file, headings, width = bytes(text.body), text.file, text.headings, len(text.headings)
    problems: list[Problem] = []
    rows: list[int] = []
    short: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in headings]
    records = _records(body, file, text.rows_above, text.delimiter)
    while batch := list(islice(records, _ROWS_A_BATCH)):
        kept = []
        for row, cells in batch:
            if not any(cells) or (len(cells) == 1 and cells[0].startswith("#")):
                continue
            if any(cell.strip() for cell in cells[width:]):
                problems.append(Problem(NO_HEADING, file, row, f"number {len(cells)}"))
                continue
            if len(cells) < width and any(cell.strip() for cell in cells):
                short.append(row)
            rows.append(row)
            kept.append(cells[:width] + [""] * (width - len(cells)))
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append(pa.array(column, pa.string()))
    if len(rows) > 1 and short == rows[-1:] and not body.endswith(b"\n"):
        message = "stops in mid-row, as a file that was cut off does; if it is whole, end the line"
        problems.append(Problem(message, file, rows[-1]))
    columns = [Cells.of_arrow(pa.chunked_array(chunk, pa.string())) for chunk in chunks]
    numbers = np.array(rows, np.int64)
    return kind(file, headings, columns, numbers, text.header_row, text.delimiter, problems)


def _records(
    body: bytes, file: str, rows_above: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the line that it starts on."""
    lines = map(bytes.decode, io.BytesIO(body))
    # Strict reading catches a stray quote, which would swallow the rows after it. Spaces after
    # a closing quote are harmless, yet it refuses them too.
    tidy = (_AFTER_QUOTE[delimiter].sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = rows_above + 1
    try:
        for cells in reader:
            yield row, cells
            row = rows_above + reader.line_num + 1
    except csv.Error:
        message = 'has a quotation mark that is not closed; close it, or write "" for a literal one'
        raise refusal(file, message, row) from None
