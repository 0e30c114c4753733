"""Finds where a function known only by its values has kinks and jumps."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pathrisk.arrays import Floats
from pathrisk.errors import PricingError

# A cell's samples include its ends, so that no jump can hide between two cells.
_SAMPLES = (1 + chebyshev.chebpts2(13)) / 2
_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _SAMPLES - 1, 12))[-3:].T
# A kink just on the edge of a cell would show in neither, so no edge is a round number.
_PARTS = np.array([0, 0.2360679775, 0.5147186258, 0.7320508076, 1])
_MOST_CELLS = 4000


def find_kinks(
    name: str, function: Callable[[Floats], Floats], edges: Floats, precision: float = 1e-11
) -> Floats:
    """Points between which `function` is smooth, to a relative `precision`.

    Each cell between `edges` is split for as long as a polynomial fails to fit it. The function
    may return several rows of values. A feature that lies between two samples is not seen.
    """
    edges = np.concatenate([edges[:1], edges[1:-1] + _PARTS[1] * np.diff(edges[1:]), edges[-1:]])
    left, width = edges[:-1], np.diff(edges)
    misfit, size = _misfit(function, left, width)
    # A value near zero is the difference of larger ones, and carries their rounding.
    size = np.maximum(size, np.quantile(size, 0.75, axis=1, keepdims=True))
    rough = (misfit > precision * size).any(axis=0)
    smallest = np.maximum(precision * width, 1e-14 * np.abs(left))
    found = [np.empty(0)]
    while rough.any():
        left, width, size, smallest = left[rough], width[rough], size[:, rough], smallest[rough]
        if len(left) > _MOST_CELLS:
            raise PricingError(
                f"the {name} has more than {_MOST_CELLS} kinks or jumps, or is noisy; "
                "smooth it, or use solver monte_carlo"
            )
        cuts = left[:, None] + width[:, None] * _PARTS
        narrow = width < 1e5 * smallest
        left, width = cuts[:, :-1].ravel(), np.diff(cuts).ravel()
        size, smallest = np.repeat(size, 4, axis=1), np.repeat(smallest, 4)
        misfit, _ = _misfit(function, left, width)
        rough = (misfit > precision * size).any(axis=0) & (width > smallest)
        settled = ~rough.reshape(-1, 4).any(axis=1)
        found += [cuts[settled & narrow, 2], cuts[settled & ~narrow, 1:-1].ravel()]
    return np.unique(np.concatenate(found))


def _misfit(
    function: Callable[[Floats], Floats], left: Floats, width: Floats
) -> tuple[Floats, Floats]:
    points = left[:, None] + width[:, None] * _SAMPLES
    values = function(points.ravel()).reshape(-1, *points.shape)
    return np.abs(values @ _LAST_COEFFICIENTS).max(axis=2), np.abs(values).max(axis=2)


def find_crossings(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Where `function` changes sign between neighbouring `points`, by the rule of false position.

    A kink misplaced by d costs only d², so three rounds are plenty.
    """
    values = function(points)
    before = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    low, high, at_low, at_high = (a[before + k] for a in (points, values) for k in (0, 1))
    for _ in range(2 if len(before) else 0):
        middle = low + (high - low) * at_low / (at_low - at_high)
        value = function(middle)
        above = (value > 0) == (at_low > 0)
        low, at_low = np.where(above, middle, low), np.where(above, value, at_low)
        high, at_high = np.where(above, high, middle), np.where(above, at_high, value)
    return np.asarray(low + (high - low) * at_low / (at_low - at_high))
