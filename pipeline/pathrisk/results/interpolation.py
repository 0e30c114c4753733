"""Local polynomial interpolation that never reaches across a break."""

from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import GAP, SAME_TIME, STATE_GAP, Bools, Floats, Ints

_WIDEST = 6


@dataclass(frozen=True)
class Stencils:
    """For each point, some nodes and their weights. Unused places have no weight."""

    nodes: Ints
    weights: Floats
    """By derivative (0, 1, 2), point and node."""
    doubt: Floats
    """By estimate, point and node: the weights less those of each of two lower orders."""


def along_states(states: Floats, points: Floats) -> Stencils:
    breaks = np.diff(states) < STATE_GAP * abs(states[1:])
    piece = np.searchsorted((states[:-1] + states[1:])[breaks] / 2, points)
    nodes, counts = _neighbours(states, points, *_ends(breaks, piece))
    return _stencils(nodes, counts, states[nodes] - points[:, None])


def along_times(times: Floats, points: Floats) -> Stencils:
    """A value moves like the square root of the time left to the next event, so that is the
    variable, in any piece with nodes enough to have been placed for it."""
    breaks = np.diff(times) < 1.5 * GAP
    piece = np.searchsorted(times[:-1][breaks] + SAME_TIME, points)
    first, last = _ends(breaks, piece)
    nodes, counts = _neighbours(times, points, first, last)
    end, offsets = times[last][:, None], times[nodes] - points[:, None]
    roots = np.sqrt(np.maximum(end - points[:, None], 0)) - np.sqrt(end - times[nodes])
    return _stencils(nodes, counts, np.where((last - first > 2)[:, None], roots, offsets))


def along_shifts(amounts: Floats, points: Floats) -> Stencils:
    first = np.zeros(len(points), np.int64)
    nodes, counts = _neighbours(amounts, points, first, first + len(amounts) - 1)
    return _stencils(nodes, counts, amounts[nodes] - points[:, None])


def _ends(breaks: Bools, piece: Ints) -> tuple[Ints, Ints]:
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(breaks) + 1]])
    return edges[piece], edges[piece + 1] - 1


def _neighbours(axis: Floats, points: Floats, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """The nodes around each point within its piece, nearest first, and how many there are."""
    counts = np.minimum(last - first + 1, _WIDEST)
    start = np.clip(np.searchsorted(axis, points) - counts // 2, first, last - counts + 1)
    place = np.arange(counts.max())
    nodes = np.minimum(start[:, None] + place, (start + counts - 1)[:, None])
    distance = np.where(place < counts[:, None], abs(axis[nodes] - points[:, None]), np.inf)
    return np.take_along_axis(nodes, np.argsort(distance, axis=1), axis=1), counts


def _stencils(nodes: Ints, counts: Ints, offsets: Floats) -> Stencils:
    """Lagrange weights at 0, from the inverse of the Vandermonde matrix."""
    size = offsets.shape[1]
    unit = np.maximum(abs(offsets).max(axis=1, keepdims=True), 1e-300)
    powers = (offsets / unit)[:, :, None] ** np.arange(size)
    orders = np.maximum([counts, counts - 1 - (counts > 4), counts - 1], 1)[:, :, None]
    used = np.arange(size) < orders
    inverses = np.linalg.inv(np.where(used[..., None] & used[..., None, :], powers, np.eye(size)))
    inverses *= used[..., None, :]
    weights = np.zeros((3, *offsets.shape))
    for derivative in range(min(size, 3)):
        weights[derivative] = inverses[0, :, derivative] * max(derivative, 1) / unit**derivative
    # With few nodes the lower order is far worse than the higher, and would overstate its error.
    doubt = (weights[0] - inverses[1:, :, 0]) * np.where(counts <= 3, 0.5, 1.0)[:, None]
    return Stencils(nodes, weights, doubt)
