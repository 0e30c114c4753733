"""Places the cells of a mesh where the value is curved and the process is likely to be."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.solvers.gfdnm.diffusion.domain import MOST_DEVIATIONS, Domain

_MOST_CELLS = 80
"""At a fineness of 1."""


@dataclass(frozen=True)
class MeshNeeds:
    """What a claim asks of a mesh. Lengths are in deviations at the horizon."""

    lower: float
    upper: float
    """The process, or the claim, goes no further."""
    starts: tuple[float, float]
    first_length: float
    """What diffusion has smoothed between a time at which values are wanted and the next event."""
    usual_length: float
    """The same, between one exercise date and the next."""
    spots: list[tuple[float, float]]
    """States that need fine cells around them, each with the length to resolve."""
    anchors: list[float]
    """States that should be edges, the most important first."""
    essential: int
    """How many of the anchors must be edges even at the cost of a sliver of a cell."""


def _frontier(states: Floats, rarity: Floats, deviations: float) -> float:
    """The last state that is no rarer than `deviations`."""
    last = np.flatnonzero(rarity < deviations)[-1]
    return float(np.interp(deviations, rarity[last : last + 2], states[last : last + 2]))


def place_edges(domain: Domain, needs: MeshNeeds, deviations: float, fineness: float) -> Floats:
    """Edges out to a rarity of `deviations`, with a density in proportion to `fineness`."""
    low = max(_frontier(domain.states[::-1], domain.rarity[::-1], deviations), needs.lower)
    high = min(_frontier(domain.states, domain.rarity, deviations), needs.upper)
    spots = [
        (float(np.interp(state, domain.states, domain.distance)), length)
        for state, length in [*needs.spots, *((x, needs.first_length) for x in set(needs.starts))]
        if low <= state <= high and length < 0.5
    ]
    rings = np.sinh(np.linspace(-8, 8, 33))
    extra = [np.interp(z + length * rings, domain.distance, domain.states) for z, length in spots]
    states = np.unique(np.clip(np.concatenate([domain.states, *extra]), low, high))
    distance = np.interp(states, domain.states, domain.distance)
    rarity = np.interp(states, domain.states, domain.rarity)
    vol = np.interp(states, domain.states, domain.volatility)

    # Mean reversion keeps a process narrower than its volatility alone would.
    first, last = np.interp(needs.starts, domain.states, domain.distance)
    breadth = max(first - domain.distance[0], domain.distance[-1] - last) / MOST_DEVIATIONS
    length = np.full(len(states) - 1, min(1.0, breadth, 2.5 * needs.usual_length))
    among_starts = (states[:-1] >= needs.starts[0]) & (states[1:] <= needs.starts[1])
    length[among_starts] = min(length[0], 1.5 * needs.first_length)
    thinning = 1 / np.sqrt(1 + np.minimum(rarity[1:], rarity[:-1]) ** 2 / 8)
    cells = np.diff(distance) / (1.6 * length) * thinning
    cells *= min(1.0, _MOST_CELLS / cells.sum())
    for centre, size in spots:
        offset = distance - centre
        cells += 0.8 * np.diff(np.arcsinh(offset / size) - np.arcsinh(2 * offset))
    nearby = np.interp([first - 0.2, last + 0.2], distance, states)
    least_vol = 0.05 * np.interp(nearby, states, vol).max() / fineness**3 + 1e-300
    # Cells follow σ down towards a zero of it, but do not pile up on a jump.
    most = 10 * np.diff(distance) + np.diff(states) / (np.abs(states[1:]) + np.abs(states[:-1])) * 4
    cells += np.minimum(np.abs(np.diff(np.log(vol + least_vol))), most) * thinning
    for bound in {low, high} & {needs.lower, needs.upper}:
        # Values may go as a fractional power of the distance to a bound.
        gaps = np.abs(states - bound)
        cells += 0.5 * np.abs(
            np.diff(np.log(gaps + 0.05 * np.abs(nearby - bound).max() / fineness**4))
        )
    count = np.append(0, np.cumsum(cells + 1e-9)) * max(fineness, 3 * fineness / cells.sum())

    marks = {low: 0.0, high: count[-1]}
    for rank, anchor in enumerate(needs.anchors):
        mark = float(np.interp(anchor, states, count))
        # A sliver of a cell would cost digits.
        least = 1e-6 if rank < needs.essential else 0.01
        if min(abs(mark - other) for other in marks.values()) > least:
            marks[anchor] = mark
    edges = [np.array([low])]
    for left, right in pairwise(sorted(marks)):
        between = np.linspace(marks[left], marks[right], int(marks[right] - marks[left]) + 2)
        edges.append(np.append(np.interp(between[1:-1], count, states), right))
    return np.concatenate(edges)
