"""Cut weights: the trapezoidal rule over part of the line, without the error of a kink or jump.

A smooth function f, known on both sides of a cut b, is integrated from b upwards by weighting
node j with W_j = ∫_b^∞ φ_j, where φ_j is the cardinal function of piecewise Lagrange
interpolation on `POINTS` nodes. W_j is 0 or 1 except at the `POINTS` nodes around b, where it is
a fixed polynomial in b's place within its cell. Positions here count nodes.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.tuned.quadrature import PAD
from pathrisk.solvers.simd import (
    WIDTH,
    Lanes,
    count_from,
    load,
    load_one,
    pick,
    smaller,
    splat,
    store,
    total,
)

POINTS = 2 * WIDTH
HALF = POINTS // 2


def _tables() -> tuple[Floats, Floats]:
    """By power of (place - 1/2) and by node: the Lagrange basis, and W less a plain step."""
    nodes = np.arange(POINTS) - HALF + 0.5
    others = [np.delete(nodes, j) for j in range(POINTS)]
    basis = [
        Polynomial.fromroots(rest) / np.prod(x - rest)
        for x, rest in zip(nodes, others, strict=True)
    ]
    cell = [line.integ(lbnd=-0.5)(0.5) for line in basis]
    weights = [
        sum(cell[:j]) - float(j >= HALF) - line.integ(lbnd=0.5) for j, line in enumerate(basis)
    ]
    by_node = np.array([line.coef for line in basis])
    return by_node.ravel(), np.array([line.coef for line in weights]).T.ravel()


_BASIS, _CORRECTIONS = _tables()
_BITS = (np.arange(WIDTH) >> np.arange(3)[:, None] & 1).ravel().astype(np.float64)


@inner
def add_between(u: Floats, values: Floats, count: int, low: float, high: float) -> None:
    """Add to the slice `u` the part of `values` between two cuts, which may be infinite."""
    low, high = max(low, -1.0), min(high, float(count))
    if not low < high:
        return
    start, stop = math.floor(low) + 1, min(math.floor(high) + 1, count)
    past, left = count_from(1 - start % WIDTH), stop - count_from(start & -WIDTH)
    for k in range(start & -WIDTH, stop, WIDTH):
        store(u, PAD + k, load(u, PAD + k) + pick(smaller(past, left), load(values, k), 0.0))
        past, left = past + WIDTH, left - WIDTH
    # Windows are wide enough that a cut nearer an edge than this carries no probability.
    if HALF - 1 <= low < count - HALF:
        _add_cut(u, values, low, 1.0)
    if HALF - 1 <= high < count - HALF:
        _add_cut(u, values, high, -1.0)


@inner
def _add_cut(u: Floats, values: Floats, cut: float, sign: float) -> None:
    place, first = cut - math.floor(cut) - 0.5, math.floor(cut) + 1 - HALF
    for node in range(0, POINTS, WIDTH):
        # Even and odd powers are summed side by side, which halves the wait.
        even, odd = load(_CORRECTIONS, POINTS * POINTS + node), splat(0.0)
        for power in range(POINTS - 2, -1, -2):
            even = even * (place * place) + load(_CORRECTIONS, power * POINTS + node)
            odd = odd * (place * place) + load(_CORRECTIONS, (power + 1) * POINTS + node)
        added = sign * (even + odd * place) * load(values, first + node)
        store(u, PAD + first + node, load(u, PAD + first + node) + added)


@inner
def _polynomial(lower: Lanes, upper: Lanes, x: float) -> tuple[float, float]:
    """Value and slope, with all powers formed side by side rather than one after another."""
    x, power = x + 1e-30, count_from(0.0)
    square = x * x
    powers = pick(load(_BITS, 0), x, 1.0) * pick(load(_BITS, WIDTH), square, 1.0)
    powers *= pick(load(_BITS, 2 * WIDTH), square * square, 1.0)
    low, high = lower * powers, upper * powers * (square * square) ** 2
    return total(low + high), total(low * power + high * (power + WIDTH)) / x


@inner
def find_root(values: Floats, count: int, cell: int) -> float:
    """Where `values` crosses 0 between the nodes `cell` and `cell + 1`."""
    fall = values[cell] - values[cell + 1]
    place, first = values[cell] / fall - 0.5, cell + 1 - HALF
    if first >= 0 and first + POINTS <= count:
        # A parabola starts Newton's method so near that one step is mostly enough.
        bend = (values[cell - 1] - values[cell] - values[cell + 1] + values[cell + 2]) / (4 * fall)
        place = min(max(place + bend * (place * place - 0.25), -0.5), 0.5)
        lower = upper = splat(0.0)
        for node in range(HALF):
            # Nodes that mirror each other have the same even powers, and opposite odd ones.
            near, far = load_one(values, first + node), load_one(values, first + POINTS - 1 - node)
            value = pick(load(_BITS, 0), near - far, near + far)
            lower += value * load(_BASIS, node * POINTS)
            upper += value * load(_BASIS, node * POINTS + WIDTH)
        left, right = -0.5, 0.5
        for _ in range(30):
            height, slope = _polynomial(lower, upper, place)
            if (height > 0) == (values[cell] > 0):
                left = place
            else:
                right = place
            step = height / slope
            if not left <= place - step <= right:
                step = place - 0.5 * (left + right)
            place -= step
            # The value is stationary in the cut, so its error is of the order of step^4.
            if abs(step) < 1.5e-2:
                break
    return float(cell + 0.5 + place)
