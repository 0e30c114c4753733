"""Every quote supplied: today's, and the history behind it."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from pathrisk.arrays import Dates, Floats, Ints, Spans


@dataclass(frozen=True)
class Quotes:
    """An Arrow table of `date` (date32), `factor` (string, plain or coded) and `value` (float64).

    There is one row for each date and factor, in any order. Factor names are canonical: keywords
    in lower case, dates as ISO, tenors as `tenor_name` writes them (or `2W`, `7D`, `ON`), numbers
    as the shortest decimal, and a correlation's two names in sorted order.
    """

    table: pa.Table

    @cached_property
    def _sorted(self) -> tuple[list[str], Spans, Dates, Floats]:
        coded = self.table["factor"].cast(pa.string()).combine_chunks().dictionary_encode()
        names: list[str] = coded.dictionary.to_pylist()
        rank = np.empty(len(names), np.int64)
        rank[sorted(range(len(names)), key=names.__getitem__)] = np.arange(len(names))
        factors = rank[coded.indices.to_numpy()]
        dates = self.table["date"].to_numpy().astype("datetime64[D]")
        order = np.lexsort((dates, factors))
        spans = Spans.of_owners(factors[order], len(names))
        return sorted(names), spans, dates[order], self.table["value"].to_numpy()[order]

    @property
    def factors(self) -> list[str]:
        return self._sorted[0]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.factors)}

    def __contains__(self, factor: str) -> bool:
        return factor in self._positions

    def below(self, group: str) -> list[str]:
        """The factors whose names go on from a group's."""
        # "0" is the character after "/".
        first, stop = (bisect_left(self.factors, group + end) for end in "/0")
        return self.factors[first:stop]

    @cached_property
    def dates(self) -> Dates:
        """The distinct dates, in order."""
        return np.unique(self._sorted[2])

    def dates_of(self, factors: list[str]) -> Dates:
        """The distinct dates on which any of these factors is quoted, in order."""
        _, spans, dates, _ = self._sorted
        wanted = np.zeros(len(spans), bool)
        wanted[[self._positions[factor] for factor in factors]] = True
        return np.unique(dates[wanted[spans.owners]])

    def on(self, date: np.datetime64) -> dict[str, float]:
        names, spans, dates, values = self._sorted
        rows = np.flatnonzero(dates == date)
        return dict(zip([names[f] for f in spans.owners[rows]], values[rows].tolist(), strict=True))

    def series(self, factor: str) -> tuple[Dates, Floats]:
        """One factor's dates and values in order of date; empty if it was never quoted."""
        _, spans, dates, values = self._sorted
        rows = spans[self._positions[factor]] if factor in self._positions else slice(0)
        return dates[rows], values[rows]

    def at(self, factor: str, wanted: Dates) -> Floats:
        """One factor's values on exactly these dates; NaN where there is none."""
        dates, values = self.series(factor)
        if not len(dates):
            return np.full(wanted.shape, np.nan)
        rows: Ints = np.minimum(np.searchsorted(dates, wanted), len(dates) - 1)
        return np.where(dates[rows] == wanted, values[rows], np.nan)
