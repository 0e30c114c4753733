"""Rows laid out in aligned columns of plain text. Nothing is ever cut to fit."""

import math
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

_DIGITS = 7
_ERROR_DIGITS = 2


def terminal_lines(
    names: Sequence[str], rows: Sequence[Sequence[object]], left_out: int
) -> Iterator[str]:
    """A header, a rule and the rows; then a count of any rows that were left out."""
    columns = [_column(name, [row[at] for row in rows]) for at, name in enumerate(names)]
    # Messages are long and mostly empty. Put last, they do not push the figures off the screen.
    order = sorted(range(len(names)), key=lambda at: names[at] == "message")
    for cells in zip(*(columns[at] for at in order), strict=True):
        yield "  ".join(cells).rstrip()
    if not rows:
        yield "(no rows)"
    if left_out:
        yield f"... and {left_out:,} more rows; --format csv gives them all"


def _column(name: str, cells: Sequence[object]) -> list[str]:
    is_numeric = any(isinstance(cell, int | float) for cell in cells)
    texts = [_error(cell) if name == "error" else _text(cell) for cell in cells]
    if is_numeric:
        texts = _on_the_point([text or "-" for text in texts])
    title = _text(name)
    width = max(map(cell_len, [title, *texts]))
    lines = [title, "-" * (len(title) if name == "message" else width), *texts]
    pads = (" " * (width - cell_len(line)) for line in lines)
    return [pad + line if is_numeric else line + pad for line, pad in zip(lines, pads, strict=True)]


def _text(cell: object) -> str:
    if isinstance(cell, float) and math.isfinite(cell):
        if not 1e-4 <= abs(cell) < 1e15:
            return f"{cell + 0.0:.{_DIGITS - 3}g}"
        decimals = max(2, _DIGITS - 1 - math.floor(math.log10(abs(cell))))
        whole, _, part = f"{cell:,.{decimals}f}".partition(".")
        return f"{whole}.{part.rstrip('0'):0<2}"
    text = "" if cell is None else str(cell)
    # Escapes, line breaks and direction marks in a user's text must not act on the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _error(cell: object) -> str:
    return f"{cell:.{_ERROR_DIGITS - 1}e}" if isinstance(cell, float) and cell else _text(cell)


def _on_the_point(texts: list[str]) -> list[str]:
    """Padded on the right, so that right-aligned numbers have their units in one column."""
    tails = [len(text.lstrip("-0123456789,")) for text in texts]
    longest = max(tails)
    return [text + " " * (longest - tail) for text, tail in zip(texts, tails, strict=True)]
