"""Array types shared by every layer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, Self, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[np.datetime64]

SAME_TIME = 1e-9
"""Times closer than this many years are equal."""

GAP = 1e-5
"""Years between a surface's two nodes on either side of an event: about five minutes."""

STATE_GAP = 1e-8
"""A surface's two nodes on either side of a barrier are closer than this share of it."""

DAY = 1 / 365
"""One calendar day in model time, which is Act/365F."""


@dataclass(frozen=True)
class Spans:
    """Consecutive runs of items: owner `i` has items `offsets[i]` up to `offsets[i + 1]`."""

    offsets: Ints

    @classmethod
    def of_counts(cls, counts: NDArray[Any]) -> Self:
        offsets = np.zeros(len(counts) + 1, np.int64)
        np.add.accumulate(counts, dtype=np.int64, out=offsets[1:])
        return cls(offsets)

    @classmethod
    def of_owners(cls, owners: Ints, size: int) -> Self:
        """From each item's owner, in ascending order."""
        return cls.of_counts(np.bincount(owners, minlength=size))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, owner: int) -> slice:
        return slice(int(self.offsets[owner]), int(self.offsets[owner + 1]))

    @cached_property
    def counts(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @cached_property
    def owners(self) -> Ints:
        return np.arange(len(self)).repeat(self.counts)

    @cached_property
    def positions(self) -> Ints:
        """Each item's place within its run."""
        return np.arange(self.offsets[-1]) - self.offsets[self.owners]

    def take(self, owners: Ints) -> tuple["Spans", Ints]:
        """The runs of some owners, and the index of their items."""
        counts = self.counts[owners]
        taken = Spans.of_counts(counts)
        items = (self.offsets[:-1][owners] - taken.offsets[:-1]).repeat(counts)
        items += np.arange(len(items))
        return taken, items

    def sum(self, items: NDArray[Any]) -> Floats:
        return np.bincount(self.owners, items, len(self)).astype(np.float64, copy=False)


@dataclass(frozen=True)
class Ragged:
    """One list of numbers for each owner."""

    spans: Spans
    values: Floats

    @classmethod
    def of_lists(cls, lists: Sequence[Iterable[float]]) -> Self:
        arrays = [np.fromiter(items, np.float64) for items in lists]
        counts = np.array([len(items) for items in arrays], np.int64)
        return cls(Spans.of_counts(counts), np.concatenate([np.empty(0), *arrays]))

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(Spans(np.zeros(size + 1, np.int64)), np.empty(0))

    @classmethod
    def of_sorted(cls, size: int, owners: Ints, values: Floats) -> Self:
        return cls(Spans.of_owners(owners, size), values)

    @classmethod
    def of_times(cls, size: int, *parts: tuple[Ints, Floats]) -> Self:
        """Sorted, distinct times from (owners, times) pairs given in any order."""
        owners = np.concatenate([part[0] for part in parts])
        times = np.concatenate([part[1] for part in parts])
        steps = owners[1:] - owners[:-1]
        if (steps >= 0).all() and ((steps > 0) | (times[1:] - times[:-1] > SAME_TIME)).all():
            return cls.of_sorted(size, owners, times)
        order = order_within(owners, times)
        owners, times = owners[order], times[order]
        fresh = np.ones(len(times), bool)
        fresh[1:] = (np.diff(owners) != 0) | (np.diff(times) > SAME_TIME)
        return cls.of_sorted(size, owners[fresh], times[fresh])

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, owner: int) -> Floats:
        return self.values[self.spans[owner]]

    @property
    def pairs(self) -> tuple[Ints, Floats]:
        return self.spans.owners, self.values

    def take(self, owners: Ints) -> "Ragged":
        spans, items = self.spans.take(owners)
        return Ragged(spans, self.values[items])

    def keep(self, items: Bools) -> "Ragged":
        if items.all():
            return self
        return Ragged.of_sorted(len(self), self.spans.owners[items], self.values[items])

    def holding(self, values: Floats) -> "Ragged":
        return Ragged(self.spans, values)

    def find(self, owners: Ints, values: Floats, within: float = SAME_TIME) -> Ints:
        """The place of each value in its owner's sorted list; -1 where it is not there."""
        if values is self.values:
            return np.arange(len(values))
        if not len(self.values) or values.max(initial=-np.inf) < self.values.min() - within:
            return np.full(len(values), -1)
        place = search_within(*self.pairs, owners, values - within)
        place = np.minimum(place, len(self.values) - 1)
        found = (self.spans.owners[place] == owners) & (abs(self.values[place] - values) <= within)
        return np.where(found, place, -1)

    def first(self) -> Floats:
        """Each list's first number; NaN for an empty list."""
        return self._at(self.spans.offsets[:-1])

    def last(self) -> Floats:
        return self._at(self.spans.offsets[1:] - 1)

    def _at(self, items: Ints) -> Floats:
        if not len(self.values):
            return np.full(len(self), np.nan)
        return np.where(self.spans.counts > 0, self.values.take(items, mode="clip"), np.nan)

    def largest(self) -> Floats:
        """Each list's largest number; NaN for an empty list."""
        result = np.full(len(self), np.nan)
        if not len(self.values):
            return result
        filled = np.flatnonzero(self.spans.counts)
        result[filled] = np.maximum.reduceat(self.values, self.spans.offsets[:-1][filled])
        return result

    def smallest(self) -> Floats:
        return -self.holding(-self.values).largest()


@dataclass(frozen=True)
class Categorical:
    """A column of text with few distinct values. An empty cell is the empty string."""

    codes: Ints
    names: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.names[int(self.codes[row])]

    def take(self, rows: Ints) -> "Categorical":
        return Categorical(self.codes[rows], self.names)

    def map(self, per_name: Sequence[Any]) -> NDArray[Any]:
        """One value a row, from one value a name."""
        return np.asarray(per_name).take(self.codes, axis=0)

    def map_integers(self, per_name: Sequence[int]) -> Ints:
        """As `map`. Often every name has the same, and filling is quicker than looking up."""
        if len(set(per_name)) == 1:
            return np.full(len(self.codes), per_name[0], np.int64)
        return np.array(per_name, np.int64).take(self.codes)

    def isin(self, *names: str) -> Bools:
        matches = [name in names for name in self.names]
        if any(matches) == all(matches) or not matches:
            return np.full(len(self.codes), all(matches))
        # Comparing is several times quicker than looking up.
        if matches.count(True) == 1:
            return np.equal(self.codes, matches.index(True))
        if matches.count(False) == 1:
            return np.not_equal(self.codes, matches.index(False))
        return np.array(matches, bool).take(self.codes)

    def fillna(self, other: "Categorical | str") -> "Categorical":
        """These words, with empty cells filled from `other`."""
        if isinstance(other, str):
            return Categorical(self.codes, [name or other for name in self.names])
        empty, codes = self.isin(""), self.codes
        if empty.any():
            codes = np.where(empty, other.codes + len(self.names), codes)
        return Categorical(codes, [*self.names, *other.names])


@dataclass(frozen=True)
class Columns:
    """Base of a dataclass whose every field has one entry a row."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Ints) -> Self:
        kind: Any = type(self)
        return cast(Self, kind(**{name: _take(getattr(self, name), rows) for name in _names(kind)}))


@cache
def _names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def _take(column: Any, rows: Ints) -> Any:
    return column[rows] if isinstance(column, np.ndarray) else column.take(rows)


def rows_of(chosen: Bools) -> Ints:
    """As `np.flatnonzero`, and quicker where every row is chosen."""
    return np.arange(len(chosen)) if chosen.all() else np.flatnonzero(chosen)


def as_run(rows: Ints) -> Ints | slice:
    """Consecutive rows as a slice, through which an array is read with no copy."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all():
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def search_within(owners: Ints, keys: Floats, wanted_owners: Ints, wanted: Floats) -> Ints:
    """For items sorted by owner and key: the first of each wanted owner's at or after its key."""
    return np.searchsorted(_two_keys(owners, keys), _two_keys(wanted_owners, wanted))


def order_within(owners: Ints, keys: Floats) -> Ints:
    """The stable order by owner and then by key. It is quick on parts already in order."""
    return np.argsort(_two_keys(owners, keys), kind="stable")


def _two_keys(first: Ints, second: Floats) -> NDArray[np.complex128]:
    """numpy orders complex numbers by real and then imaginary part, faster than `lexsort`."""
    return first + 1j * second
