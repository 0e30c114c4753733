"""A step of the Green function whose factors are not wanted again.

Each node of an elimination waits for a division at the node before. So it is begun from both edges
at once, and the two halves meet at the middle node.
"""

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.local.green import CONTOUR, PAIR, Edge, Green, get, on_edge, put, times
from pathrisk.solvers.simd import Lanes, splat, total

_Complex = tuple[Lanes, Lanes]


@inner
def step(green: Green, count: int, length: float, values: Floats, low: Edge, high: Edge) -> None:
    """As `factorise` and then `propagate`, on an odd number of nodes."""
    bands, ratios, rests = green
    last, middle = count - 1, count // 2
    # A node's transform is its rest, less its ratio times that of the next node inwards.
    low_ratio = high_ratio = splat(0.0), splat(0.0)
    low_rest, high_rest = on_edge(low), on_edge(high)
    for node in range(1, middle):
        below, own, above, source = _row(bands, values, node, length)
        low_ratio, low_rest = _solved(above, *_less(own, source, below, low_ratio, low_rest))
        put(ratios, PAIR * node, *low_ratio)
        put(rests, PAIR * node, *low_rest)
        below, own, above, source = _row(bands, values, last - node, length)
        high_ratio, high_rest = _solved(below, *_less(own, source, above, high_ratio, high_rest))
        put(ratios, PAIR * (last - node), *high_ratio)
        put(rests, PAIR * (last - node), *high_rest)
    below, own, above, source = _row(bands, values, middle, length)
    own, source = _less(own, source, below, low_ratio, low_rest)
    lower = upper = _solved(above, *_less(own, source, above, high_ratio, high_rest))[1]
    values[middle] = _inverted(lower)
    for node in range(middle - 1, 0, -1):
        at, mirrored = PAIR * node, PAIR * (last - node)
        lower = _minus(get(rests, at), get(ratios, at), lower)
        upper = _minus(get(rests, mirrored), get(ratios, mirrored), upper)
        values[np.uint64(node)], values[np.uint64(last - node)] = _inverted(lower), _inverted(upper)
    values[0], values[last] = low.end, high.end


@inner
def _row(
    bands: Floats, values: Floats, node: int, length: float
) -> tuple[_Complex, _Complex, _Complex, _Complex]:
    """That of z M / A - Δ K, and (M / A) V."""
    (zr, zi), own = get(CONTOUR, 0), np.uint64(node)
    a, b, c = bands[0, own], bands[1, own], bands[2, own]
    below, above = length * bands[3, own], length * bands[4, own]
    source = a * values[np.uint64(node - 1)] + b * values[own] + c * values[np.uint64(node + 1)]
    pivot = zr * b + (below + above), zi * b
    return (zr * a - below, zi * a), pivot, (zr * c - above, zi * c), (splat(source), splat(0.0))


@inner
def _minus(a: _Complex, b: _Complex, c: _Complex) -> _Complex:
    """a - b c."""
    return a[0] - b[0] * c[0] + b[1] * c[1], a[1] - b[0] * c[1] - b[1] * c[0]


@inner
def _less(
    pivot: _Complex, source: _Complex, outer: _Complex, ratio: _Complex, rest: _Complex
) -> tuple[_Complex, _Complex]:
    """A row's pivot and source, once its outer neighbour is eliminated."""
    return _minus(pivot, outer, ratio), _minus(source, outer, rest)


@inner
def _solved(inward: _Complex, pivot: _Complex, source: _Complex) -> tuple[_Complex, _Complex]:
    """A row's ratio and rest."""
    pr, pi = pivot[0], -1.0 * pivot[1]
    scale = 1.0 / (pr * pr + pi * pi)
    (ur, ui), (dr, di) = times(inward[0], inward[1], pr, pi), times(source[0], source[1], pr, pi)
    return (ur * scale, ui * scale), (dr * scale, di * scale)


@inner
def _inverted(transform: _Complex) -> float:
    wr, wi = get(CONTOUR, PAIR)
    return total(wr * transform[0] - wi * transform[1])
