"""The Green function of one step, for dV/dτ = A(x) (V'' + β(x) V') on an uneven grid.

In space the equation is M (dV/dτ) / A = K V, where M and K are tridiagonal and chosen to be exact
for quartics (Numerov's rule). In time it is solved exactly, by inverting its Laplace transform:

    V(Δ) = Σ w(z) (z M / A - Δ K)⁻¹ (M / A) V(0),

summed over points z of Talbot's contour. Those are the lanes of one banded solve, so a step of
any length costs one pass over the grid and back. The contour is that of Trefethen, Weideman and
Schmelzer (2006). With 8 conjugate pairs it gives the exponential to 4e-10.
"""

from typing import NamedTuple

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.compiling import helper, inner
from pathrisk.solvers.simd import WIDTH, Lanes, larger, load, smaller, splat, store, total


def _contour() -> Floats:
    """The real and imaginary parts of the points, then those of their weights."""
    angles = (np.arange(WIDTH) + 0.5) * np.pi / WIDTH
    cotangent = 1 / np.tan(0.6407 * angles)
    points = 2 * WIDTH * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j
    weights = np.exp(points) * slopes / 1j
    # A constant then stays constant to the last bit or two, over any number of steps.
    weights /= (weights / points).real.sum()
    return np.concatenate([points.real, points.imag, weights.real, weights.imag])


CONTOUR = _contour()
PAIR = 2 * WIDTH
"""The entries that one node takes in a complex array: real lanes, then imaginary ones."""
_MOST_TILT = 1.5
"""M keeps positive weights while β times the spacing is below 2."""


class Green(NamedTuple):
    """Room for one step on up to `size` nodes."""

    bands: Floats
    """M / A below, on and above the diagonal, then K below and above it."""
    factors: Floats
    """By node: the inverse pivot, and the bands below and above divided by the pivot."""
    transform: Floats
    """The Laplace transform of the values, by node."""


class Edge(NamedTuple):
    """The value on an edge during a step: a straight line times exp(growth τ / Δ)."""

    start: float
    end: float
    growth: float


@helper
def room(size: int) -> Green:
    return Green(np.zeros((5, size + WIDTH)), np.empty(3 * PAIR * size), np.empty(PAIR * size))


@inner
def set_equation(green: Green, nodes: Floats, count: int, spread: Floats, tilt: Floats) -> None:
    """`spread` is A and `tilt` is β. Each array needs `WIDTH` spare entries."""
    bands, row = green.bands, green.bands.shape[1]
    for at in range(1, count - 1, WIDTH):
        here = load(nodes, at)
        a, b = here - load(nodes, at - 1), load(nodes, at + 1) - here
        span = a + b
        below, middle, above = load(tilt, at - 1), load(tilt, at), load(tilt, at + 1)
        most = (2 * _MOST_TILT) / span
        p, q, r = _within(below, most), _within(middle, most), _within(above, most)
        # V'' + β V' at the three nodes, for the cubic and the quartic that vanish on all three.
        c0, c1, c2 = p * a * span - 2.0 * (a + span), 2.0 * (a - b) - q * a * b, r * b * span
        c2 = c2 + 2.0 * (b + span)
        d0, d1, d2 = a * (2.0 * span - c0), -2.0 * a * b, b * (c2 + 2.0 * span)
        m0, m1, m2 = c1 * d2 - c2 * d1, c2 * d0 - c0 * d2, c0 * d1 - c1 * d0
        scale = 1.0 / (m0 + m1 + m2)
        m0, m1, m2 = m0 * scale, m1 * scale, m2 * scale
        slope = m0 * below + m1 * middle + m2 * above
        bend = 2.0 + 2.0 * (m2 * above * b - m0 * below * a)
        store(bands, at, m0 / load(spread, at - 1))
        store(bands, row + at, m1 / load(spread, at))
        store(bands, 2 * row + at, m2 / load(spread, at + 1))
        store(bands, 3 * row + at, (bend - slope * b) / (a * span))
        store(bands, 4 * row + at, (bend + slope * a) / (b * span))


@inner
def _within(x: Lanes, most: Lanes) -> Lanes:
    return larger(smaller(x, most), -1.0 * most)


@inner
def times(ar: Lanes, ai: Lanes, br: Lanes, bi: Lanes) -> tuple[Lanes, Lanes]:
    return ar * br - ai * bi, ar * bi + ai * br


@inner
def factorise(green: Green, count: int, length: float) -> None:
    """Gaussian elimination of z M / A - Δ K, for a step of this `length`."""
    bands, factors = green.bands, green.factors
    zr, zi = load(CONTOUR, 0), load(CONTOUR, WIDTH)
    ur, ui = splat(0.0), splat(0.0)
    for place in range(1, count - 1):
        node, at = np.uint64(place), 3 * PAIR * place
        below, above = length * bands[3, node], length * bands[4, node]
        lr, li = zr * bands[0, node] - below, zi * bands[0, node]
        pr = zr * bands[1, node] + (below + above) - lr * ur + li * ui
        pi = zi * bands[1, node] - lr * ui - li * ur
        inverse = 1.0 / (pr * pr + pi * pi)
        ur, ui = times(zr * bands[2, node] - above, zi * bands[2, node], pr, -1.0 * pi)
        ur, ui, pr, pi = ur * inverse, ui * inverse, pr * inverse, -1.0 * pi * inverse
        lr, li = times(lr, li, pr, pi)
        put(factors, at, pr, pi)
        put(factors, at + PAIR, lr, li)
        put(factors, at + 2 * PAIR, ur, ui)


@inner
def put(array: Floats, at: int, real: Lanes, imaginary: Lanes) -> None:
    store(array, at, real)
    store(array, at + WIDTH, imaginary)


@inner
def get(array: Floats, at: int) -> tuple[Lanes, Lanes]:
    return load(array, at), load(array, at + WIDTH)


@inner
def on_edge(edge: Edge) -> tuple[Lanes, Lanes]:
    zr, zi = load(CONTOUR, 0) - edge.growth, load(CONTOUR, WIDTH)
    scale = 1.0 / (zr * zr + zi * zi)
    real, imaginary = zr * scale, -1.0 * zi * scale
    slope = edge.end * np.exp(-edge.growth) - edge.start
    return times(real, imaginary, edge.start + slope * real, slope * imaginary)


@inner
def propagate(green: Green, count: int, values: Floats, low: Edge, high: Edge) -> None:
    """Step `values` in place.

    The first and last of `values` are the limits from inside, which may differ from the edges'.
    """
    bands, factors, transform = green
    xr, xi = on_edge(low)
    put(transform, 0, xr, xi)
    for node in range(1, count - 1):
        own, at = np.uint64(node), 3 * PAIR * node
        source = bands[0, own] * values[np.uint64(node - 1)] + bands[1, own] * values[own]
        source += bands[2, own] * values[np.uint64(node + 1)]
        (pr, pi), (lr, li) = get(factors, at), get(factors, at + PAIR)
        xr, xi = pr * source - lr * xr + li * xi, pi * source - lr * xi - li * xr
        put(transform, PAIR * node, xr, xi)
    xr, xi = on_edge(high)
    put(transform, PAIR * (count - 1), xr, xi)
    _substitute(factors, count, transform, values)
    values[0], values[count - 1] = low.end, high.end


@inner
def _substitute(factors: Floats, count: int, transform: Floats, values: Floats) -> None:
    wr, wi = get(CONTOUR, PAIR)
    xr, xi = get(transform, PAIR * (count - 1))
    for node in range(count - 2, 0, -1):
        (ur, ui), (dr, di) = get(factors, PAIR * (3 * node + 2)), get(transform, PAIR * node)
        xr, xi = dr - ur * xr + ui * xi, di - ur * xi - ui * xr
        put(transform, PAIR * node, xr, xi)
        values[np.uint64(node)] = total(wr * xr - wi * xi)
