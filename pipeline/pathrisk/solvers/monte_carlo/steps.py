"""Kernels that step paths. Arrays are contiguous, with a multiple of eight paths last."""

import math

from pathrisk.arrays import Floats
from pathrisk.compiling import helper, kernel
from pathrisk.solvers.lanes import (
    WIDTH,
    Lanes,
    exp,
    larger,
    load,
    normal_cdf,
    normal_density,
    pick,
    splat,
    sqrt,
    store,
    total,
)

_TINY = 1e-150
_SWITCH = 1.5
"""Andersen's ratio of variance to squared mean, above which the exponential form is used."""


@helper
def log(x: Lanes) -> Lanes:
    """The logarithm to 1e-11, for x within 2^±64. Beyond that it levels off."""
    y, powers = larger(x, 1.0 / x), splat(0.0)
    y = pick(y - 2.0**64, 2.0**64, y)
    for bits in (32.0, 16.0, 8.0, 4.0, 2.0, 1.0):
        over = y - 2.0**bits
        y, powers = pick(over, y * 2.0**-bits, y), pick(over, powers + bits, powers)
    t = (y - math.sqrt(2)) / (y + math.sqrt(2))
    series = splat(0.0)
    for odd in (13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0):
        series = series * (t * t) + 2 / odd
    size = (powers + 0.5) * math.log(2) + t * series
    return pick(x - 1.0, size, -1.0 * size)


@kernel
def gaussian(shocks: Floats, loadings: Floats, means: Floats, grow: bool, paths: Floats) -> None:
    """X[k+1] = X[k] + loadings[k] z[k] from 0; `paths` gets means + X, or exp of that.

    Each step's loadings are lower triangular.
    """
    steps, factors, count = shocks.shape
    for row in range(factors):
        for path in range(0, count, WIDTH):
            store(paths, row * count + path, splat(means[0, row]))
        for step in range(steps):
            drift = means[step + 1, row] - means[step, row]
            at = (step * factors + row) * count
            for path in range(0, count, WIDTH):
                x = load(paths, at + path) + drift
                for factor in range(row + 1):
                    z = load(shocks, (step * factors + factor) * count + path)
                    x = x + loadings[step, row, factor] * z
                store(paths, at + factors * count + path, x)
    if grow:
        for at in range(0, paths.size, WIDTH):
            store(paths, at, exp(load(paths, at)))


@helper
def _surprise(mean: Lanes, variance: Lanes, scale: float, z: Lanes) -> Lanes:
    """(V - mean) / scale, for a V >= 0 of that mean and of variance scale² × `variance`.

    Andersen's quadratic-exponential draw: a squared normal, or near zero a mass at zero with an
    exponential tail. Written this way it holds at scale = 0.
    """
    inverse = 1.0 / larger(mean, _TINY)
    psi = scale * scale * variance * inverse * inverse
    a = 0.5 * variance * inverse / (1.0 + sqrt(larger(1.0 - 0.5 * psi, 0.0)))
    quadratic = 2.0 * sqrt(a * larger(mean - scale * scale * a, 0.0)) * z + scale * a * (
        z * z - 1.0
    )
    if total(pick(psi - _SWITCH, 1.0, 0.0)) == 0:
        return quadratic
    stretch = 0.5 * (psi + 1.0)
    odds = 1.0 / (stretch * normal_cdf(-1.0 * z, normal_density(z)))
    exponential = mean * (pick(odds - 1.0, stretch * log(odds), 0.0) - 1.0) * (1 / scale)
    return pick(psi - _SWITCH, exponential, quadratic)


@kernel
def square_root(
    shocks: Floats,
    lengths: Floats,
    speed: float,
    level: float,
    scale: float,
    values: Floats,
    integrals: Floats,
    noises: Floats,
) -> None:
    """dv = speed (level - v) dt + scale √v dZ from `values[0]`, driven by the first factor.

    Also accumulates ∫v dt and ∫√v dZ, each as its best linear estimate from the step's ends.
    """
    steps, factors, count = shocks.shape
    for step in range(steps):
        dt = lengths[step]
        decay = math.exp(-speed * dt)
        reach = -math.expm1(-speed * dt) / speed if speed != 0 else dt
        late = reach / (1 + decay)
        for path in range(0, count, WIDTH):
            at = step * count + path
            v = load(values, at)
            mean = v * decay + level * speed * reach
            variance = reach * (v * decay + 0.5 * level * speed * reach)
            surprise = _surprise(mean, variance, scale, load(shocks, step * factors * count + path))
            area = larger(level * (dt - reach) + reach * v + late * scale * surprise, 0.0)
            store(values, at + count, larger(mean + scale * surprise, 0.0))
            store(integrals, at + count, load(integrals, at) + area)
            store(noises, at + count, load(noises, at) + (1 + speed * late) * surprise)
