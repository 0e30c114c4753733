"""The value of holding on: from one state at one time, to the slice at the next event."""

import math
from typing import NamedTuple

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers.gfdnm.tuned.claims import EventRecord
from pathrisk.solvers.gfdnm.tuned.grids import COUNT, FIRST, LEAST_SPOT, SPACING, barrier_in_x
from pathrisk.solvers.gfdnm.tuned.quadrature import (
    BLOCK,
    PAD,
    WIDEST_BAND,
    convolve,
    expect,
    expect_together,
    fill_stencil,
)
from pathrisk.solvers.simd import WIDTH, load, pick, splat, store

_MOST_TOGETHER, _STEEPEST = 96, 30.0
"""Points share a pass over at most so many nodes, since rounding grows with its length, and over
at most so many deviations, so that no weight underflows."""


class EventSlice(NamedTuple):
    """The value just ahead of an event, with cut weights, as the integrand of the step to it."""

    u: Floats
    grid: Floats
    at_zero: float
    """The value once dividends have taken the whole spot."""


@inner
def by_band(
    u: Floats,
    source: Floats,
    target: Floats,
    deviation: float,
    domain: float,
    stencil: Floats,
    out: Floats,
) -> bool:
    """∫ u(y) φ(y - x) dy from one grid to another. False unless one stencil serves every node."""
    h, count, offset = target[SPACING], int(target[COUNT]), target[FIRST] - source[FIRST]
    half = math.ceil(domain * deviation * (1 / h))
    nested = offset >= -BLOCK and offset + count <= source[COUNT] + BLOCK
    if not (nested and h == source[SPACING] and half <= WIDEST_BAND):
        return False
    fill_stencil(stencil, half, h / deviation)
    convolve(u, PAD + int(offset) - half, stencil, 2 * half + 1, out, count)
    return True


@inner
def continuation(
    now: EventRecord,
    then: EventRecord,
    ahead: EventSlice,
    domain: float,
    points: Floats,
    count: int,
    out: Floats,
) -> None:
    """Values at `points`, after any dividend now, of the slice `ahead`: ∫ u(y) φ(y - x) dy.

    A continuously monitored barrier is met by the method of images, which is exact while rates and
    vol are constant. Beyond it, and below a dividend, the result is the smooth extension that cut
    weights need.
    """
    u, grid, at_zero = ahead
    deviation = math.sqrt(then.variance - now.variance)
    h, first, nodes = grid[SPACING], grid[FIRST], int(grid[COUNT])
    spacing, domain = h / deviation, domain + then.growth * deviation
    barrier = barrier_in_x(now) if then.continuously_monitored else 0.0
    drift = (then.centre - now.centre) / deviation
    done = 0
    if now.dividend == 0 and then.rebate == 0 and count >= WIDTH:
        while done < count and _together(
            now, then, ahead, domain, points, min(done, count - WIDTH), out
        ):
            done += WIDTH
    for k in range(done, count):
        x, share = points[k], 1.0
        if now.dividend > 0:
            left = math.exp(now.centre + x) - now.dividend
            mirrored = max(abs(left), LEAST_SPOT * now.dividend)
            x, share = math.log(mirrored) - now.centre, left / mirrored
        value = expect(u, nodes, x / h - first, spacing, domain, 0.0)
        if then.continuously_monitored:
            height = (x - barrier) / deviation
            toward = 1.0 if then.up else -1.0
            if toward * height > domain + abs(drift):
                value = 0.0
            else:
                image = (2 * barrier - x) / h - first
                value -= expect(u, nodes, image, spacing, domain, -2 * drift * height)
                if then.rebate != 0:
                    interest = math.log(now.discount / then.discount)
                    hit = _discounted_hit(-toward * height, toward * drift, interest)
                    value += then.rebate * now.discount * hit
        out[k] = value if share == 1 else at_zero + share * (value - at_zero)


@inner
def _together(
    now: EventRecord,
    then: EventRecord,
    ahead: EventSlice,
    domain: float,
    points: Floats,
    k: int,
    out: Floats,
) -> bool:
    """`continuation` for `WIDTH` points at once. False if they lie too far apart."""
    u, grid, _ = ahead
    deviation = math.sqrt(then.variance - now.variance)
    h, first, last = grid[SPACING], grid[FIRST], grid[COUNT] - 1
    x, least, most = load(points, k), points[k], points[k]
    for lane in range(1, WIDTH):
        least, most = min(least, points[k + lane]), max(most, points[k + lane])
    barrier = barrier_in_x(now) if then.continuously_monitored else 0.0
    drift = (then.centre - now.centre) / deviation if then.continuously_monitored else 0.0
    tilt = -2 * drift / deviation
    factors = tilt * (least - barrier), tilt * (most - barrier)
    reach = deviation * math.sqrt(domain * domain + 2 * max(factors[0], factors[1], 0.0))
    span = most - least + reach
    if not (span + reach <= _MOST_TOGETHER * h and span <= _STEEPEST * deviation):
        return False
    if min(factors) < -_STEEPEST:
        return False
    low, high = max((least - reach) / h - first, 0.0), min((most + reach) / h - first, last)
    value = expect_together(u, low, high, x / h - first, h / deviation, splat(0.0))
    if then.continuously_monitored:
        low = max((2 * barrier - most - reach) / h - first, 0.0)
        high = min((2 * barrier - least + reach) / h - first, last)
        image = (2 * barrier - x) / h - first
        value -= expect_together(u, low, high, image, h / deviation, tilt * (x - barrier))
        beyond = (x - barrier) * ((1.0 if then.up else -1.0) / deviation)
        value = pick(beyond - (domain + abs(drift)), 0.0, value)
    store(out, k, value)
    return True


@inner
def _discounted_hit(distance: float, drift: float, interest: float) -> float:
    """E[exp(-interest τ); τ < 1] where τ is when drift t + W(t) first reaches `distance`."""
    square = drift * drift + 2 * interest
    if square >= 0:
        return _hit(distance, drift, math.sqrt(square))
    # Negative rates make the root imaginary. The result is analytic in its square: extrapolate.
    result, binomial = 0.0, 6.0
    for k in range(6):
        result += binomial * _hit(distance, drift, math.sqrt(-k * square))
        binomial *= (k - 5) / (k + 2)
    return result


@inner
def _hit(distance: float, drift: float, root: float) -> float:
    """Σ over ± of exp(distance (drift ± root)) Φ(-(distance ± root))."""
    result = 0.0
    for signed in (root, -root):
        z, level = distance + signed, distance * (drift + signed)
        if z > 30:  # The tail would underflow while its factor overflows.
            series = 1 - (1 - (3 - 15 / z**2) / z**2) / z**2
            result += math.exp(level - 0.5 * z * z) * series / (z * math.sqrt(2 * math.pi))
        else:
            result += math.exp(min(level, 700.0)) * 0.5 * math.erfc(z / math.sqrt(2))
    return result
