"""Pieces of HTML. Any plain string that goes in is escaped; only `Html` passes through."""

import html
import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pathrisk.arrays import Floats

MOST_ROWS = 25
_LONGEST_TEXT = 240
_GAIN, _LOSS = "38,120,178", "205,72,52"


class Html(str):
    """Markup that is already safe."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Html:
    return Html(
        "".join(c if isinstance(c, Html) else html.escape(_clipped(str(c))) for c in children)
    )


def _clipped(text: str) -> str:
    return text if len(text) <= 2 * _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def amount(value: float) -> str:
    """Whole units from 100 up, and three significant digits below."""
    if math.isnan(value):
        return "n/a"
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 6) + 0.0:.3g}"
    return text.replace("-", "−")


def short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= 0.9995 * size:
            return f"{value / size:.3g}{suffix}".replace("-", "−")
    return amount(value)


def _cell(value: object) -> Html:
    if isinstance(value, float):
        return tag("td", amount(value), class_="n loss" if value < -5e-7 else "n")
    if isinstance(value, int | np.integer):
        return tag("td", f"{value:,}", class_="n")
    return tag("td", value)


def table(frame: pd.DataFrame, total: bool = False, count: int | None = None) -> Html:
    """The first rows, and with `total` the last one. `count` is how many rows there are in all."""
    frame = frame.loc[:, [(frame[name] != "").any() for name in frame]]
    body, last = (frame.iloc[:-1], frame.iloc[-1:]) if total else (frame, frame.iloc[:0])
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    heads = (
        tag("th", name, class_="n" * right) for name, right in zip(frame, numeric, strict=True)
    )
    rows = [tag("tr", *map(_cell, row)) for row in body.head(MOST_ROWS).itertuples(index=False)]
    if (more := (count or len(body)) - len(rows)) > 0:
        rest = tag("td", f"and {more:,} more", colspan=len(numeric), class_="quiet")
        rows.append(tag("tr", rest))
    rows += [tag("tr", *map(_cell, row), class_="total") for row in last.itertuples(index=False)]
    return tag("div", tag("table", tag("tr", *heads), *rows), class_="scroll")


def heat_map(values: Floats, rows: Sequence[str], columns: Sequence[str], corner: str) -> Html:
    largest = np.nanmax(abs(values), initial=1e-300)

    def cell(value: float) -> Html:
        strength = 0.0 if math.isnan(value) else 0.7 * (abs(value) / largest) ** 0.7
        colour = f"background:rgba({_LOSS if value < 0 else _GAIN},{strength:.2f})"
        return tag("td", short(value), class_="n", style=colour, title=amount(value))

    head = tag("tr", tag("th", corner), *(tag("th", name, class_="n") for name in columns))
    body = (
        tag("tr", tag("th", n), *map(cell, row))
        for n, row in zip(rows, values.tolist(), strict=True)
    )
    return tag("div", tag("table", head, *body, class_="heat"), class_="scroll")


def bars(names: Sequence[str], values: Sequence[float]) -> Html:
    largest = max((abs(v) for v in values if not math.isnan(v)), default=0) or 1

    def row(name: str, value: float) -> Html:
        width = 0.0 if math.isnan(value) else 50 * abs(value) / largest
        place = f"width:{width:.1f}%;margin-left:{50 - width * (value < 0):.1f}%"
        bar = tag("div", style=f"{place};background:rgb({_LOSS if value < 0 else _GAIN})")
        return tag("tr", tag("td", name), tag("td", bar, class_="bar"), _cell(float(value)))

    return tag("table", *map(row, names, values), class_="bars")


def histogram(values: Floats, marks: dict[str, float]) -> Html:
    """The distribution of P&L, with a labelled line at each mark."""
    counts, edges = np.histogram(values, 36)
    width, height, floor = 560, 210, 185

    def x(value: float) -> float:
        return float(round(25 + (width - 50) * (value - edges[0]) / (edges[-1] - edges[0]), 1))

    parts = []
    for count, left, right in zip(counts, edges[:-1], edges[1:], strict=True):
        tall = round((floor - 12) * count / counts.max(), 1)
        colour = f"rgb({_LOSS if left + right < 0 else _GAIN})"
        size = {"width": round(x(right) - x(left) - 1, 1), "height": tall}
        parts.append(
            tag("rect", x=x(left), y=round(floor - tall, 1), fill=colour, opacity=0.75, **size)
        )
    for number, (name, value) in enumerate(marks.items()):
        top = 4 + 16 * number
        parts.append(tag("line", x1=x(value), x2=x(value), y1=top, y2=floor, stroke="#1d2733"))
        parts.append(tag("text", name, x=x(value) + 4, y=top + 10))
    parts += [tag("text", short(e), x=x(e), y=height - 8, text_anchor="middle") for e in edges[::9]]
    return tag("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label="P&L by day")
