"""Compiled payoffs on a grid, with a maximum that the grid can hold."""

import math

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.compiling import helper, kernel
from pathrisk.solvers.simd import (
    WIDTH,
    count_from,
    exp,
    larger,
    load,
    pick,
    splat,
    sqrt,
    store,
    total,
)

_BLUR_RANGE = 5.0
"""Widths of the blur, beyond which it changes a maximum by less than 1e-5 of a width."""
_DEGREE = 16


def _rounding() -> Floats:
    """ψ(z) - max(z, 0), where ψ is the ramp blurred by a kernel of order 6.

    These are its powers of 1 - 2 |z| / `_BLUR_RANGE`, highest first: good to 2e-7.
    """

    def excess(x: Floats) -> Floats:
        z = (1 - x) * _BLUR_RANGE / 2
        tail = np.array([math.erfc(each / math.sqrt(2)) / 2 for each in z])
        return np.asarray(np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) * (3 + z**2) / 8 - z * tail)

    series = np.polynomial.Chebyshev.interpolate(excess, _DEGREE)
    # It must come to nothing at the end of the range, or a bump could move a value by a jump.
    series -= series(-1.0) * np.polynomial.Chebyshev([0.5, -0.5]) ** 8
    return np.array(np.polynomial.chebyshev.cheb2poly(series.coef)[::-1], np.float64)


_ROUNDING = _rounding()


@kernel
def blurred_maximum(first: Floats, second: Floats, counts: Ints, blur: float) -> Floats:
    """max(first, second) on a flattened grid, less the waves that the grid would alias.

    With g = first - second and s = blur |∇g|, by spacings, it is second + s ψ(g / s). The blur in ψ
    has no moments up to the fifth, so a smooth density integrates it as it would the true kink.
    A grid has at least `WIDTH` nodes.
    """
    size = len(first)
    gaps, squares, result = np.empty(size), np.zeros(size), np.empty(size)
    for node in range(size):
        gaps[node] = first[node] - second[node]
    stride = size
    for count in counts:
        period, stride = stride, stride // count
        for start in range(0, size, period):
            # The outermost nodes take no slope along this axis; they are all but unreachable.
            inside = squares[start + stride : start + period - stride]
            above, below = gaps[start + 2 * stride :], gaps[start:]
            for node in range(len(inside)):
                inside[node] += (above[node] - below[node]) * (above[node] - below[node])
    for block in range(0, size, WIDTH):
        node = min(block, size - WIDTH)
        a, b, square = load(first, node), load(second, node), load(squares, node) * (blur / 2) ** 2
        # Each order keeps a NaN of one of them.
        value, gap = 0.5 * larger(a, b) + 0.5 * larger(b, a), larger(a - b, b - a)
        near = _BLUR_RANGE**2 * square - gap * gap
        if total(pick(near, 1.0, 0.0)) > 0:
            scale, excess = sqrt(square), splat(0.0)
            x = 1.0 - gap * (2 / _BLUR_RANGE) / scale
            for power in range(_DEGREE + 1):
                excess = excess * x + _ROUNDING[power]
            value = pick(near, value + scale * excess, value)
        store(result, node, value)
    return result


@helper
def _exponential_plane(
    size: float, constant: float, corner: float, rates: Floats, counts: Ints
) -> Floats:
    """constant + size exp(corner + rates · node) on a flattened grid."""
    length, lines = counts[-1], 1
    for axis in range(len(counts) - 1):
        lines *= counts[axis]
    along, result = np.empty(length + WIDTH), np.empty(lines * length + WIDTH)
    for node in range(0, length, WIDTH):
        store(along, node, size * exp(rates[-1] * count_from(node - length // 2)))
    for line in range(lines):
        exponent, rest = corner + rates[-1] * (length // 2), line
        for axis in range(len(counts) - 2, -1, -1):
            exponent += rates[axis] * (rest % counts[axis])
            rest //= counts[axis]
        factor = math.exp(exponent)
        # What runs over the end of a line is overwritten by the next.
        for node in range(0, length, WIDTH):
            store(result, line * length + node, constant + factor * load(along, node))
    return result[: lines * length]


@kernel
def best_of(
    sizes: Floats, constant: float, corners: Floats, rates: Floats, counts: Ints, blur: float
) -> Floats:
    """The largest over the assets of constant + size exp(corner + rates · node)."""
    best = _exponential_plane(sizes[0], constant, corners[0], rates[0], counts)
    for asset in range(1, len(sizes)):
        paid = _exponential_plane(sizes[asset], constant, corners[asset], rates[asset], counts)
        if blur:
            best = blurred_maximum(best, paid, counts, blur)
        else:
            for node in range(len(best)):
                best[node] = np.maximum(best[node], paid[node])
    return best
