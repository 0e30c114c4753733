"""The Green function step: the trapezoidal rule against a Gaussian, on a uniform grid.

A slice holds u[PAD + k] at x = (first + k) h, with zeros on both sides.
"""

import math

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers.simd import WIDTH, Lanes, count_from, exp, load, load_one, splat, store, total

WIDEST_BAND = 96
BLOCK = 4 * WIDTH
"""Outputs that `convolve` holds in registers at once."""
PAD = WIDEST_BAND + 2 * BLOCK

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@inner
def fill_stencil(stencil: Floats, half: int, spacing: float) -> None:
    """Gaussian weights for nodes -half..half, that lie `spacing` deviations apart."""
    for k in range(0, 2 * half + 1, WIDTH):
        z = count_from(k - half) * spacing
        store(stencil, k, exp(-0.5 * z * z) * (spacing / _ROOT_TWO_PI))


@inner
def convolve(u: Floats, start: int, stencil: Floats, taps: int, out: Floats, count: int) -> None:
    """out[i] = Σ stencil[k] u[start + i + k]: the band kernel, for two grids of one spacing.

    Taps are taken `WIDTH` apart, so that each load of `u` serves all four sums in turn. Their
    number is odd.
    """
    for i in range(0, count, BLOCK):
        a = b = c = d = splat(0.0)
        if count - i <= WIDTH:
            for k in range(0, taps - 1, 2):
                a += load_one(stencil, k) * load(u, start + i + k)
                b += load_one(stencil, k + 1) * load(u, start + i + k + 1)
            store(out, i, a + b + load_one(stencil, taps - 1) * load(u, start + i + taps - 1))
            break
        for lane in range(min(WIDTH, taps)):
            k, at = lane, start + i + lane
            first, second, third = load(u, at), load(u, at + WIDTH), load(u, at + 2 * WIDTH)
            while k < taps:
                weight, fourth = load_one(stencil, k), load(u, start + i + k + 3 * WIDTH)
                a += weight * first
                b += weight * second
                c += weight * third
                d += weight * fourth
                first, second, third, k = second, third, fourth, k + WIDTH
        store(out, i, a)
        store(out, i + WIDTH, b)
        store(out, i + 2 * WIDTH, c)
        store(out, i + 3 * WIDTH, d)


@inner
def expect(
    u: Floats, count: int, node: float, spacing: float, domain: float, log_factor: float
) -> float:
    """exp(log_factor) Σ u[k] φ((k - node) spacing) spacing, over `domain` deviations each way.

    Successive weights differ by a ratio that itself changes by a constant factor, so a row costs
    two multiplications an entry and no exponential.
    """
    if log_factor > 0:
        domain = math.sqrt(domain * domain + 2 * log_factor)
    low, high = max(node - domain / spacing, 0.0), min(node + domain / spacing, count - 1.0)
    if not low <= high:
        return 0.0
    first, stride = int(low), WIDTH * spacing
    z = (count_from(first) - node) * spacing
    weight = exp(log_factor - 0.5 * z * z)
    ratio = exp(-stride * (z + 0.5 * stride))
    decay = exp(splat(-stride * stride))
    result = splat(0.0)
    for k in range(PAD + first, PAD + int(high) + 1, WIDTH):
        result += weight * load(u, k)
        weight *= ratio
        ratio *= decay
    return total(result) * spacing / _ROOT_TWO_PI


@inner
def expect_together(
    u: Floats, low: float, high: float, nodes: Lanes, spacing: float, log_factor: Lanes
) -> Lanes:
    """As `expect`, for `WIDTH` points that lie close together, over the nodes from low to high."""
    result = splat(0.0)
    if low <= high:
        z = (int(low) - nodes) * spacing
        weight = exp(log_factor - 0.5 * z * z)
        ratio = exp(-spacing * (z + 0.5 * spacing))
        decay = math.exp(-spacing * spacing)
        for k in range(PAD + int(low), PAD + int(high) + 1):
            result += weight * load_one(u, k)
            weight *= ratio
            ratio *= decay
    return result * (spacing / _ROOT_TWO_PI)


@inner
def add_exponential(out: Floats, count: int, amount: float, level: float, step: float) -> None:
    """out[k] += amount exp(level + step k)."""
    term = amount * exp(level + step * count_from(0.0))
    ratio = exp(splat(WIDTH * step))
    for k in range(0, count, WIDTH):
        store(out, k, load(out, k) + term)
        term *= ratio


@inner
def fill(out: Floats, count: int, value: float) -> None:
    for k in range(0, count, WIDTH):
        store(out, k, splat(value))
