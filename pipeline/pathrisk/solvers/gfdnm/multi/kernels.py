"""The compiled step from one date to the one before: a Gaussian kernel along each axis."""

import math

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.compiling import helper, kernel
from pathrisk.solvers.simd import WIDTH, count_from, exp, load, pick, splat, store, total

# A Gaussian this many spacings wide is resolved by the trapezoidal rule to 1e-10.
RESOLVED = 1.1
_TERMS = 6
_HERMITE = np.array(
    [
        np.pad(np.polynomial.hermite_e.herme2poly([0] * 2 * m + [1])[::2], (0, _TERMS - 1 - m))
        / math.factorial(m)
        for m in range(_TERMS)
    ]
)
_MOST_SHEAR, _MOST_TILT = 10.0, 200.0
"""Kernel widths of shift, and the largest exponent of a tilt, that keep every weight in range."""


@kernel
def step_back(
    values: Floats,
    later: Ints,
    counts: Ints,
    offsets: Floats,
    moves: Floats,
    spacings: Floats,
    sheared: Bools,
    tail: float,
) -> Floats:
    """From a grid of `later` nodes to one of `counts`, whose node n lies at offsets + moves · n."""
    outer = 1
    for axis in range(len(counts)):
        count, rows, width = later[axis], counts[axis], 1 / spacings[axis]
        inner, centres = len(values) // (outer * count), np.empty(rows)
        for row in range(rows):
            centres[row] = offsets[axis] + moves[axis, axis] * row
        block, values = values.reshape(outer, count, inner), np.empty(outer * rows * inner)
        result = values.reshape(outer, rows, inner)
        if sheared[axis]:
            _sheared(block, centres, _shifts(moves[axis], counts, axis, outer), width, tail, result)
        elif inner == 1:
            matrix = transition(centres, width, tail, count)
            np.dot(block.reshape(outer, count), matrix.T, result.reshape(outer, rows))
        else:
            matrix = transition(centres, width, tail, count)
            for line in range(outer):
                np.dot(matrix, block[line], result[line])
        outer *= rows
    return values


@helper
def _shifts(moves: Floats, counts: Ints, axis: int, lines: int) -> Floats:
    """How far its place on the earlier axes moves each line along this one."""
    shifts = np.zeros(lines)
    for line in range(lines):
        rest = line
        for earlier in range(axis - 1, -1, -1):
            shifts[line] += moves[earlier] * (rest % counts[earlier])
            rest //= counts[earlier]
    return shifts


@helper
def _sheared(
    block: Floats, centres: Floats, shifts: Floats, width: float, tail: float, result: Floats
) -> None:
    """Each line of the block against Gaussians at the `centres` plus that line's shift.

    Shifting a Gaussian by s tilts its weight at node k by exp(k s / width²), times a constant. So
    where the shifts are mild, all the lines share one matrix, and the tilts give the constants.
    """
    (outer, count, inner), rows = block.shape, len(centres)
    middle, rates, furthest = (shifts[0] + shifts[-1]) / 2, np.empty(outer), 0.0
    for line in range(outer):
        rates[line] = (shifts[line] - middle) / width**2
        furthest = max(furthest, abs(rates[line]) * width)
    mild = furthest < _MOST_SHEAR and furthest * count / (2 * width) < _MOST_TILT
    inside = 0 <= centres[0] + middle <= centres[-1] + middle <= count - 1
    if not (inner == 1 and width >= RESOLVED and mild and inside):
        _line_by_line(block, centres, shifts, width, tail, result)
        return
    for row in range(rows):
        centres[row] += middle
    sums = np.empty((2 * outer, rows))
    np.dot(_tilted(block, rates), transition(centres, width, tail + furthest, count).T, sums)
    flat, above, below = result.reshape(-1), sums[:outer].reshape(-1), sums[outer:].reshape(-1)
    for node in range(len(flat)):
        flat[node] = above[node] / below[node]


@helper
def _polynomial(width: float) -> Floats:
    """Coefficients, in powers of z², of Σ_m ((s²/S² - 1) / 2)^m He_2m(z) / m!."""
    factor = (min(width / RESOLVED, 1.0) ** 2 - 1) / 2
    coefficients = np.empty(_TERMS)
    for power in range(_TERMS):
        value = 0.0
        for term in range(_TERMS - 1, -1, -1):
            value = value * factor + _HERMITE[term, power]
        coefficients[power] = value
    return coefficients


@helper
def _weigh(
    centre: float, width: float, tail: float, count: int, polynomial: Floats, weights: Floats
) -> tuple[int, int, float]:
    """Fills `weights` for nodes first, first + 1, ...; returns first, their number, and 1 / sum.

    With S = max(s, 1.1) and z = (node - centre) / S, a weight is exp(-z²/2) times the polynomial,
    which takes back the variance that S adds to a kernel of `width` s too narrow for the grid.
    It is cut off at |z| = `tail`.
    """
    broad = max(width, RESOLVED)
    centre = min(max(centre, 0.0), count - 1.0)
    first = int(max(centre - tail * broad + 1, 0.0))
    length = int(min(centre + tail * broad + 1, 1.0 * count)) - first
    mass = splat(0.0)
    for index in range(0, length, WIDTH):
        z = count_from(first + index - centre) * (1 / broad)
        square = z * z
        weight = exp(square * -0.5)
        if width < RESOLVED:
            factor = splat(0.0)
            for power in range(_TERMS - 1, -1, -1):
                factor = factor * square + polynomial[power]
            weight = weight * factor
        weight = pick(1.0 * length - count_from(1.0 * index), weight, 0.0)
        store(weights, index, weight)
        mass = mass + weight
    return first, length, 1 / total(mass)


@kernel
def transition(centres: Floats, width: float, tail: float, count: int) -> Floats:
    """Row i integrates `count` nodes against a Gaussian at centres[i]. Units are spacings."""
    matrix = np.zeros(len(centres) * count + WIDTH)
    polynomial, weights = _polynomial(width), np.empty(count + WIDTH)
    for row in range(len(centres)):
        first, length, scale = _weigh(centres[row], width, tail, count, polynomial, weights)
        # The weights end in zeros, so they may run over into the next row.
        for index in range(0, length, WIDTH):
            store(matrix, row * count + first + index, load(weights, index) * scale)
    return matrix[: len(centres) * count].reshape(len(centres), count)


@helper
def _tilted(values: Floats, rates: Floats) -> Floats:
    """Each line of `values` times exp(rate × (node - middle)), and below them those tilts."""
    lines, count = len(rates), values.shape[1]
    flat, result = values.reshape(-1), np.empty(2 * lines * count + WIDTH)
    for line in range(lines):
        tilt, ratio = exp(rates[line] * count_from(-count / 2)), exp(splat(WIDTH * rates[line]))
        for at in range((lines + line) * count, (lines + line + 1) * count, WIDTH):
            store(result, at, tilt)
            tilt *= ratio
    products, tilts = result[: lines * count], result[lines * count :]
    for node in range(lines * count):
        products[node] = flat[node] * tilts[node]
    return result[: 2 * lines * count].reshape(2 * lines, count)


@helper
def _line_by_line(
    values: Floats, centres: Floats, shifts: Floats, width: float, tail: float, result: Floats
) -> None:
    """result[o, i, r] = ∫ values[o, ·, r] against a Gaussian at centres[i] + shifts[o]."""
    outer, count, inner = values.shape
    polynomial, weights = _polynomial(width), np.empty(count + WIDTH)
    for line in range(outer):
        for row in range(len(centres)):
            centre = centres[row] + shifts[line]
            first, length, scale = _weigh(centre, width, tail, count, polynomial, weights)
            source = (line * count + first) * inner
            target = (line * len(centres) + row) * inner
            if inner == 1 and source + length + WIDTH <= values.size:
                lanes = splat(0.0)
                for index in range(0, length, WIDTH):
                    lanes = lanes + load(weights, index) * load(values, source + index)
                result[line, row, 0] = total(lanes) * scale
            elif inner >= WIDTH:
                for block in range(0, inner, WIDTH):
                    column, lanes = min(block, inner - WIDTH), splat(0.0)
                    for index in range(length):
                        lanes = (
                            lanes + load(values, source + index * inner + column) * weights[index]
                        )
                    store(result, target + column, lanes * scale)
            else:
                for column in range(inner):
                    value = 0.0
                    for index in range(length):
                        value += values[line, first + index, column] * weights[index]
                    result[line, row, column] = value * scale
