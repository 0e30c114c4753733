"""Implied vol surfaces, packed like the curves.

Total variance is linear in strike and in time between nodes. Beyond them the vol is flat.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import Floats, Ints, Ragged
from pathrisk.compiling import inner, kernel
from pathrisk.market.searching import ONE, first_from
from pathrisk.market.thin_smiles import Smile, shaped
from pathrisk.market.vol_layout import VolLayout

_LEAST_GROWTH = 0.01
"""Along a path, total variance grows at least as time to this power. That keeps the forward vol
above a tenth of the implied vol, where quotes with calendar arbitrage would make it imaginary."""


class VolPlaces(NamedTuple):
    """Where some trades lie among the nodes. That is most of the work, and moved vols share it."""

    nodes: NDArray[np.uint32]
    """Those below and above the strike, in the earlier smile and then in the later one."""
    weights: Floats
    """For each smile, its time and the strike's share of the way between the nodes. Then the
    expiry's share of the way between the smiles, and its ratio to the nearest time within them."""


class Vols:
    """The surfaces at one set of factor values. A result is NaN where it needs a negative vol."""

    def __init__(
        self, layout: VolLayout, values: Floats, spots: Floats, by_delta: Mapping[int, list[Smile]]
    ) -> None:
        """Strikes by moneyness are shares of the `spots`, which are factor values too."""
        self._layout, self._strikes, self._vols = layout, layout.strikes, values[layout.quote]
        if len(layout.relative):
            self._strikes = layout.strikes.holding(layout.strikes.values.copy())
            self._strikes.values[layout.relative] *= spots[layout.relative_to]
        self.quoted_strikes = self._strikes.values
        """That of each of the layout's quotes."""
        if by_delta or layout.thin or (len(layout.relative) and layout.mixed.any()):
            self._replace(self._made_smiles(by_delta))
        self._arrays = (
            layout.expiries.spans.offsets,
            layout.expiries.values,
            self._strikes.spans.offsets,
            self._strikes.values,
            # The last is for a trade with no surface to point to.
            np.append(np.where(self._vols >= 0, self._vols**2, np.nan), np.nan),
        )

    def _made_smiles(self, by_delta: Mapping[int, list[Smile]]) -> dict[int, Smile]:
        """By expiry, the smiles that are not simply their quotes in the layout's order."""
        layout, times = self._layout, self._layout.expiries.values

        def quoted(row: int) -> Smile:
            strikes, firsts = np.unique(self._strikes[row], return_index=True)
            return strikes, self._vols[self._strikes.spans[row]][firsts]

        made = {row: quoted(row) for row in np.flatnonzero(layout.mixed).tolist()}
        for row, others in layout.thin.items():
            made[row] = shaped(times[row], quoted(row), times[others], list(map(quoted, others)))
        for surface, smiles in by_delta.items():
            made.update(enumerate(smiles, layout.expiries.spans[surface].start))
        return made

    def _replace(self, smiles: Mapping[int, Smile]) -> None:
        rows, strikes = self._strikes.pairs
        kept = ~np.isin(rows, list(smiles))
        parts = [(np.full(len(own[0]), row), *own) for row, own in smiles.items()]
        parts.append((rows[kept], strikes[kept], self._vols[kept]))
        rows, strikes, vols = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        self._strikes = Ragged.of_sorted(len(self._strikes), rows[order], strikes[order])
        self._vols = vols[order]

    def quotes(self, surface: int) -> tuple[Floats, Floats, Floats]:
        """The expiry, absolute strike and vol of each node, by expiry and then by strike.

        An expiry with one node has that vol at every strike, and its strike may be 0.
        """
        rows, strikes = self._layout.expiries.spans[surface], self._strikes
        nodes = slice(strikes.spans.offsets[rows.start], strikes.spans.offsets[rows.stop])
        times = self._layout.expiries.values[strikes.spans.owners[nodes]]
        return times, strikes.values[nodes], self._vols[nodes]

    @cached_property
    def reach(self) -> Floats:
        """For each of the layout's quotes, the times and then the strikes that it acts between."""
        layout, strikes = self._layout, self.quoted_strikes
        expiry, times = layout.strikes.spans.owners, layout.expiries.values
        reach = np.tile([-np.inf, np.inf], (len(expiry), 2))
        later = np.flatnonzero(layout.expiries.spans.positions > 0)
        since, until = np.full(len(times), -np.inf), np.full(len(times), np.inf)
        since[later], until[later - 1] = times[later - 1], times[later]
        everywhere = layout.mixed.copy()
        for row, others in layout.thin.items():
            everywhere[[row, *others]] = True
            since[others] = np.minimum(since[others], since[row])
            until[others] = np.maximum(until[others], until[row])
        reach[:, 0], reach[:, 1] = since[expiry], until[expiry]
        inner = np.flatnonzero((layout.strikes.spans.positions > 0) & ~everywhere[expiry])
        reach[inner, 2], reach[inner - 1, 3] = strikes[inner - 1], strikes[inner]
        return reach

    def variance(self, surfaces: Ints, strikes: Floats, expiries: Floats) -> Floats:
        """Total implied variance."""
        return self.variance_at(self.locate(surfaces, strikes, expiries))

    def locate(self, surfaces: Ints, strikes: Floats, expiries: Floats) -> VolPlaces:
        nodes, weights = np.empty((len(surfaces), 4), np.uint32), np.empty((len(surfaces), 6))
        _locate(*self._arrays[:-1], surfaces, strikes, expiries, nodes, weights)
        return VolPlaces(nodes, weights)

    def has_nodes_of(self, other: "Vols") -> bool:
        """Whether places that were located in the other hold here too."""
        pairs = zip(self._arrays[:-1], other._arrays[:-1], strict=True)
        return all(own is theirs or np.array_equal(own, theirs) for own, theirs in pairs)

    def variance_at(self, places: VolPlaces) -> Floats:
        out = np.empty(len(places.nodes))
        _variances(self._arrays[-1], *places, out)
        return out

    def path_variance(
        self, surfaces: Ints, strikes: Floats, expiries: Floats, times: Ragged
    ) -> Floats:
        """Variance up to each time of a process that has the strike's implied vol at every expiry.

        The variance at the trade's own expiry is exact; earlier ones give way to make it grow.
        """
        out, final = np.empty(len(times.values)), self.variance(surfaces, strikes, expiries)
        offsets = times.spans.offsets
        _path_variance(
            *self._arrays, surfaces, strikes, expiries, final, offsets, times.values, out
        )
        return out


@inner
def _bracket(
    strikes: Floats, first: np.uint64, stop: np.uint64, strike: float
) -> tuple[np.uint64, np.uint64, float]:
    """A smile's nodes on either side of a strike, and its share of the way between them."""
    if first + ONE == stop:
        return first, first, 0.0
    right = first_from(strikes, first + ONE, stop - ONE, strike)
    left = right - ONE
    share = (strike - strikes[left]) / (strikes[right] - strikes[left])
    return left, right, min(max(share, 0.0), 1.0)


@inner
def _smile(
    offsets: Ints, strikes: Floats, squares: Floats, expiry: np.int64, strike: float
) -> float:
    first, stop = np.uint64(offsets[expiry]), np.uint64(offsets[expiry + 1])
    left, right, share = _bracket(strikes, first, stop, strike)
    return float(squares[left] + share * (squares[right] - squares[left]))


@kernel
def _locate(
    expiry_offsets: Ints,
    quoted: Floats,
    strike_offsets: Ints,
    quoted_strikes: Floats,
    surfaces: Ints,
    strikes: Floats,
    expiries: Floats,
    nodes: NDArray[np.uint32],
    weights: Floats,
) -> None:
    for row in range(len(surfaces)):
        first, last = expiry_offsets[surfaces[row]], expiry_offsets[surfaces[row] + 1] - 1
        strike, time = strikes[row], expiries[row]
        earlier = later = np.uint64(first)
        early, late, between, stretch = time, time, 0.0, 1.0
        if last > first:
            later = first_from(quoted, np.uint64(first + 1), np.uint64(last), time)
            earlier = later - ONE
            early, late = quoted[earlier], quoted[later]
            within = min(max(time, early), late)
            between, stretch = (within - early) / (late - early), time / within
        left = right = np.uint64(len(quoted_strikes))
        start = stop = left
        share = 0.0
        if last >= first:
            start, stop = (
                np.uint64(strike_offsets[earlier]),
                np.uint64(strike_offsets[earlier + ONE]),
            )
            left, right, share = _bracket(quoted_strikes, start, stop, strike)
        nodes[row, 0], nodes[row, 1], weights[row, 0], weights[row, 1] = left, right, early, share
        if last > first:
            size, start, stop = stop - start, stop, np.uint64(strike_offsets[later + ONE])
            # Most smiles have the strikes of the one before, which spares a second search.
            if (
                stop - start == size
                and quoted_strikes[left + size] == quoted_strikes[left]
                and quoted_strikes[right + size] == quoted_strikes[right]
            ):
                left, right = left + size, right + size
            else:
                left, right, share = _bracket(quoted_strikes, start, stop, strike)
        nodes[row, 2], nodes[row, 3], weights[row, 2], weights[row, 3] = left, right, late, share
        weights[row, 4], weights[row, 5] = between, stretch


@kernel
def _variances(squares: Floats, nodes: NDArray[np.uint32], weights: Floats, out: Floats) -> None:
    for row in range(len(out)):
        low, high = squares[nodes[row, 0]], squares[nodes[row, 1]]
        before = weights[row, 0] * (low + weights[row, 1] * (high - low))
        low, high = squares[nodes[row, 2]], squares[nodes[row, 3]]
        after = weights[row, 2] * (low + weights[row, 3] * (high - low))
        out[row] = (before + weights[row, 4] * (after - before)) * weights[row, 5]


@kernel
def _path_variance(
    expiry_offsets: Ints,
    quoted: Floats,
    strike_offsets: Ints,
    quoted_strikes: Floats,
    squares: Floats,
    surfaces: Ints,
    strikes: Floats,
    expiries: Floats,
    final: Floats,
    time_offsets: Ints,
    times: Floats,
    out: Floats,
) -> None:
    """Walk back from each expiry through the quoted ones, filling in that trade's sorted times."""
    for row in range(len(surfaces)):
        first, stop = expiry_offsets[surfaces[row]], expiry_offsets[surfaces[row] + 1]
        strike, late, late_variance = strikes[row], expiries[row], final[row]
        knot = np.int64(first_from(quoted, np.uint64(first), np.uint64(stop), late))
        early, early_variance = late, late_variance
        for item in range(time_offsets[row + 1] - 1, time_offsets[row] - 1, -1):
            while times[item] < early and knot >= first:
                late, late_variance = early, early_variance
                knot -= 1
                early = early_variance = 0.0
                if knot >= first:
                    early = quoted[knot]
                    square = _smile(strike_offsets, quoted_strikes, squares, knot, strike)
                    early_variance = square * early
                    # The power is slow, and this bound on it mostly settles the matter.
                    if early_variance > late_variance * (1 - _LEAST_GROWTH * (late / early - 1)):
                        most = late_variance * (early / late) ** _LEAST_GROWTH
                        early_variance = most if early_variance > most else early_variance
            out[item] = early_variance
            if late > early:
                share = (times[item] - early) / (late - early)
                out[item] += share * (late_variance - early_variance)
