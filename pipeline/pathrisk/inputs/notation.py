"""Whole columns of numbers and dates, read by the conventions that their file shows."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pathrisk.arrays import Bools, Floats
from pathrisk.errors import Problem
from pathrisk.inputs import dates
from pathrisk.inputs.cells import BLANKS, Cells, mask, spell
from pathrisk.inputs.limits import MOST_LIST_ITEMS
from pathrisk.inputs.numerals import EITHER_MARK, read_numeral
from pathrisk.inputs.problems import CellError, option_hint, quoted, warn
from pathrisk.inputs.sheet import Sheet
from pathrisk.inputs.texts import has_any
from pathrisk.inputs.whole_file import gather_evidence
from pathrisk.market.times import MOST_YEARS
from pathrisk.settings import FileOptions

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
_PLAIN_LIST = r"^\d\d?(\.\d+)?(;\d\d?(\.\d+)?)*$"
_EITHER = f"^[+-]?{EITHER_MARK}$"
_USUAL = {
    mark: rf"^[+-]?(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)[{mark}]\d+$"
    for mark, group in ((".", ","), (",", "."))
}
_FIRST_ROWS = 256
_FIRST_DAY = dates.serial(datetime.date(dates.FIRST_YEAR, 1, 1))
_UNIX_DAY_ZERO = dates.SERIALS[0]
_POINT_OUTSIDE_LISTS, _ORDERS = "point outside lists", ("dmy", "mdy")
_SIGNS = (".", ",", _POINT_OUTSIDE_LISTS, *_ORDERS)
"""All that a file's other rows can show about how a cell is read."""


@dataclass
class Notation:
    """Reads a sheet's cells, and refuses there those that it cannot.

    The columns named here are the evidence for the decimal mark and the order of dates. It is
    weighed only if some cell needs it. An empty or refused cell reads as NaN.
    """

    sheet: Sheet
    options: FileOptions
    number_columns: Sequence[str]
    date_columns: Sequence[str]
    list_columns: Sequence[str] = ()
    usual_date_order: str | None = None
    _has_warned: bool = False

    def __post_init__(self) -> None:
        columns = (*self.number_columns, *self.date_columns)
        self._in_any_part = gather_evidence(_SIGNS, self._shows_here, *columns)

    def numbers(
        self, heading: str, units: bool = False, amounts: bool = False
    ) -> tuple[Floats, Bools]:
        """The values, and which carried `%` or `bp`. Only a column with `units` may.

        A column of `amounts` may hold `5k` or `10m`.
        """
        values, rest = self._plain_numbers(self.sheet[heading])
        has_unit = np.zeros(len(values), bool)
        if rest.any():
            number = partial(self.number, units=units, amounts=amounts)
            codes, parsed = self.sheet.parse(heading, number, rest)
            pairs = np.array([pair or (np.nan, False) for pair in parsed], np.float64)[codes]
            values = values.copy()
            values[rest], has_unit[rest] = pairs[:, 0], pairs[:, 1] > 0
        return values, has_unit

    def whens(self, heading: str, pivot: int, years: bool = True) -> Floats:
        """Dates as day numbers, and with `years` also plain numbers up to 100."""
        cells = self.sheet[heading]
        values = cells.days + _UNIX_DAY_ZERO
        rest = (values < _FIRST_DAY) | (values > dates.SERIALS[1])
        undated = np.isnan(values) & (cells.filled if cells.is_text else not cells.is_dates)
        if undated.any():
            own = cells if undated.all() else cells.take(np.flatnonzero(undated))
            plain, unread = self._plain_numbers(own)
            unread |= np.abs(plain) > MOST_YEARS if years else ~np.isnan(plain)
            values[undated], rest[undated] = plain, unread
        if rest.any():
            codes, parsed = self.sheet.parse(heading, lambda t: self.when(t, pivot, years), rest)
            values[rest] = np.array(parsed, np.float64)[codes]
        return values

    def lists(
        self, heading: str, item: Callable[[str], float], only: Bools | None = None
    ) -> pa.Array:
        """Lists of numbers with `;` between them, in `only` these rows if given."""
        cells = self.sheet[heading]
        if (
            only is None
            and (plain := self._plain_lists(cells, heading in self.date_columns)) is not None
        ):
            return plain
        stored = cells.stored_numbers()
        # A lone number that was stored as one has no decimal mark to doubt.
        small = np.unique(stored[np.abs(stored) <= MOST_YEARS]).tolist()
        known = {spell(number): number for number in small}

        def parse(text: str) -> list[float] | None:
            items = split_list(text)
            if len(items) > MOST_LIST_ITEMS:
                raise CellError(f"has {len(items):,} items, and the limit is {MOST_LIST_ITEMS:,}")
            for part in items:
                if part not in known:
                    try:
                        known[part] = item(part)
                    except CellError as error:
                        place = f"has {quoted(part)}, which " if len(items) > 1 else ""
                        hint = "; a list's items are separated by ;" if "," in part else ""
                        raise CellError(f"{place}{error}{hint}") from None
            return [known[part] for part in items] or None

        codes, parsed = self.sheet.parse(heading, parse, only)
        index = np.full(len(cells), len(parsed))
        index[slice(None) if only is None else only] = codes
        return pa.array([*parsed, None], pa.list_(pa.float64())).take(index)

    def number(
        self, text: str, units: bool = False, listed: bool = False, amounts: bool = False
    ) -> tuple[float, bool]:
        numeral = read_numeral(text, amounts)
        if numeral is None:
            raise CellError("is not a number; write one such as 1234.5")
        if numeral.has_unit and not units:
            raise CellError("has a % or bp sign, but this is not a rate; write the plain amount")
        if list(numeral.readings) == [","] and "," in text and not self._allows_decimal_comma:
            remedy = f"use a point, or {option_hint('decimal', ',')}"
            raise CellError(f"has a decimal comma, unlike the rest of the file; {remedy}")
        mark = None
        if numeral.is_ambiguous:
            # A list's own marks count against a guess about its items.
            doubted = listed and self._marks == "," and self._shows(".")
            mark = self.options.decimal if doubted else self._mark_of(text)
        return numeral.value(mark), numeral.has_unit

    def when(self, text: str, pivot: int, years: bool = True) -> float:
        if written := dates.read_date(text, pivot):
            is_stated = self.options.date_order is not None
            return dates.serial(
                written.value(self._date_order if written.needs_order else None, is_stated)
            )
        remedy = "write a date such as 2027-03-19" + (", or years such as 0.5" if years else "")
        if dates.read_tenor(text):
            raise CellError(f"is a tenor, which does not say when it starts; {remedy}")
        numeral = read_numeral(text)
        if numeral is None or numeral.has_unit:
            raise CellError(f"is not a date from {dates.FIRST_YEAR} to {dates.LAST_YEAR}; {remedy}")
        smallest = min(numeral.readings.values(), key=abs)
        # 1.125 years cannot be 1125 of anything here, whatever the decimal mark.
        number = smallest if numeral.is_ambiguous and abs(smallest) < 25 else self.number(text)[0]
        if years and abs(number) <= MOST_YEARS:
            return number
        if date := dates.date_of_number(number):
            return dates.serial(date)
        kinds = "years up to 100, " if years else ""
        raise CellError(f"is not {kinds}a spreadsheet's day number or yyyymmdd; {remedy}")

    def _plain_numbers(self, cells: Cells) -> tuple[Floats, Bools]:
        """The numbers that need no thought, and a mask of the filled cells that remain."""
        if cells.is_dates:
            return np.full(len(cells), np.nan), cells.filled
        if not cells.is_text:
            values = cells.values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            rest = np.isinf(values)
            return np.where(rest, np.nan, values) if rest.any() else values.copy(), rest
        text = cells.text
        try:
            parsed = text.cast(pa.float64())
        except pa.ArrowInvalid:
            plain = self._respelled(text)
            parsed = pc.if_else(pc.match_substring_regex(plain, _PLAIN), plain, None)
            parsed = parsed.cast(pa.float64())
        values = parsed.to_numpy(zero_copy_only=False, writable=True)
        values[np.isinf(values)] = np.nan
        if self._may_group_with_points:
            values[mask(pc.match_substring_regex(text, _EITHER))] = np.nan
        if cells.stored is not None:
            values = np.where(np.isfinite(cells.stored), cells.stored, values)
        return values, np.isnan(values) & cells.filled

    def _plain_lists(self, cells: Cells, dated: bool) -> pa.Array | None:
        """The whole column at once, if it holds only ISO dates, or only plain numbers below 100."""
        if not cells.is_text or cells.text.null_count == len(cells):
            return None
        lists = pc.split_pattern(cells.text, ";")
        if pc.max(lists.value_lengths()).as_py() > MOST_LIST_ITEMS:
            return None
        try:
            days = lists.values.cast(pa.date32()).cast(pa.int32()).to_numpy() + float(
                _UNIX_DAY_ZERO
            )
        except pa.ArrowInvalid:
            plain = pc.all(pc.match_substring_regex(cells.text, _PLAIN_LIST)).as_py()
            usable = plain and not self._may_group_with_points
            return lists.cast(pa.list_(pa.float64())) if usable else None
        if not dated or days.min() < _FIRST_DAY or days.max() > dates.SERIALS[1]:
            return None
        return pa.ListArray.from_arrays(lists.offsets, days, mask=lists.is_null())

    def _respelled(self, text: pa.Array) -> pa.Array:
        """Numbers in the file's own convention, rewritten plainly for the whole column at once."""
        if len(self._marks) != 1:
            return text
        bare = pc.replace_substring(text, "," if self._marks == "." else ".", "")
        usual = pc.match_substring_regex(text, _USUAL[self._marks])
        return pc.if_else(usual, pc.replace_substring(bare, ",", "."), text)

    def _texts(
        self, headings: Sequence[str], pattern: str, needs: bytes, unless: str = "^$"
    ) -> Iterator[tuple[str, str]]:
        """The cells and list items, written as text, that match; each after its cell.

        The pattern matches no ISO date, and nothing that lacks all of the characters it `needs`.
        """
        for heading in headings:
            cells = self.sheet[heading]
            if not cells.is_text or not has_any(cells.text, needs):
                continue
            column = cells.text
            if cells.stored is not None:
                column = column.filter(np.isnan(cells.stored))
            elif heading in self.date_columns:
                column = column.filter(np.isnan(cells.days) & cells.filled)
            # A caller stops at its first find, which is seldom far down.
            for text in (column[:_FIRST_ROWS], column[_FIRST_ROWS:]):
                text = text.filter(pc.match_substring_regex(text, pattern))
                for cell in text.filter(~mask(pc.match_substring_regex(text, unless))).unique():
                    whole = cell.as_py()
                    is_list = heading in self.list_columns
                    yield from ((whole if is_list else "", item) for item in split_list(whole))

    def _shows(self, sign: str) -> bool:
        return (self._in_any_part or self._shows_here)(sign)

    def _shows_here(self, sign: str) -> bool:
        if sign in _ORDERS:
            return sign in self._orders_here
        return (
            self._shows_mark(".", False) if sign == _POINT_OUTSIDE_LISTS else self._shows_mark(sign)
        )

    def _shows_mark(self, mark: str, lists: bool = True) -> bool:
        """Whether some number can be read with this decimal mark alone."""
        other = "," if mark == "." else "."
        headings = [*self.number_columns, *self.date_columns]
        headings = [name for name in headings if lists or name not in self.list_columns]
        pattern = rf"[{mark}]|[{other}]\d{{3}}[{other}]"
        for cell, item in self._texts(headings, pattern, b".,", unless=_USUAL[other]):
            # A lone 1,5 in a list may be two items, unless the file's separator implies commas.
            if mark == "," and cell and ";" not in cell and self.sheet.delimiter != ";":
                continue
            numeral = read_numeral(item, amounts=True)
            if numeral and list(numeral.readings) == [mark]:
                return True
        return False

    @cached_property
    def _marks(self) -> str:
        marks = "".join(mark for mark in ".," if self._shows(mark))
        # A spreadsheet respells numbers for its locale, but leaves a list as it was typed.
        if marks == ".," and self.sheet.delimiter == ";" and not self._shows(_POINT_OUTSIDE_LISTS):
            return ","
        return marks

    @cached_property
    def _may_group_with_points(self) -> bool:
        if self.sheet.delimiter == "," and not self.options.decimal:
            return self._shows(",")
        return self._marks != "."

    @property
    def _allows_decimal_comma(self) -> bool:
        return "," in (self._marks, self.options.decimal) or self.sheet.delimiter == ";"

    def _mark_of(self, text: str) -> str | None:
        """The decimal mark of a number that allows both."""
        if self.sheet.delimiter == "," and self._marks == "," and "." in text:
            return self.options.decimal  # One mistyped 10,00 must not turn 1.125 into 1125.
        if len(self._marks) == 1:
            return self._marks
        if self.options.decimal or self._marks or self.sheet.delimiter == ";":
            return self.options.decimal
        if "," in text and self.sheet.delimiter != ",":
            return None
        if ("," in text or self.sheet.delimiter == "\t") and not self._has_warned:
            self._has_warned = True
            message = f"{quoted(text)} was read with the point as decimal mark; if that is wrong, "
            warn(Problem(message + option_hint("decimal", ","), self.sheet.file))
        return "."

    @cached_property
    def _orders_here(self) -> set[str]:
        shown: set[str] = set()
        pattern = r"(^|[^\d])\d\d?[-/. ]+\d\d?[-/. ]+\d\d"
        for _, item in self._texts(self.date_columns, pattern, b"-/. "):
            written = dates.read_date(item)
            if written and len(written.readings) == 1:
                shown |= set(written.readings)
        return shown

    @cached_property
    def _date_order(self) -> str | None:
        shown = set(filter(self._shows, _ORDERS))
        if self.options.date_order and not self.usual_date_order:
            shown.add(self.options.date_order)
        return "both" if len(shown) > 1 else next(iter(shown), self.usual_date_order)


def split_list(text: str) -> list[str]:
    return [item for part in text.split(";") if (item := part.strip(BLANKS))]
