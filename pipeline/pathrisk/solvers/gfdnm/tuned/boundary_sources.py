"""The exercise region as a list of sources, and an American put's value as a sum over them.

In the limit of continuous exercise, the value is the European one plus the Green function
integrated over the exercise region against the carry r - q S (Kim). With a strike of 1,

    V = ∫ [r exp(-ΔR) Φ(√Δw - d) - q S exp(-ΔQ) Φ(-d)] du,
    d = (log(S / B(u)) + ΔR - ΔQ + Δw / 2) / √Δw,

where ΔR, ΔQ and Δw integrate the rate, the yield and σ² up to u. A source is one point of this
integral, and the European value is one more, at expiry, with B = 1 and both weights 1.
"""

import math
from typing import NamedTuple

from pathrisk.arrays import Floats
from pathrisk.compiling import inner
from pathrisk.solvers import simd
from pathrisk.solvers.gfdnm.tuned.boundary_tables import MOST_SOURCES
from pathrisk.solvers.simd import WIDTH, Lanes, leading, load, load_one, pick, splat, store, total

LEVEL, VARIANCE, CASH, SHARES, FLUX, _INVERSE, _DEVIATION, _TILT = range(8)
"""Rows of the sources. With R, Q and w taken from a source's time to expiry, the first five are
log B + R - Q + w/2, then w, r exp(R) du, q exp(Q) du, and (r / B - q) exp(Q) du."""
ROWS = 8
EUROPEAN = WIDTH
"""The place of the first source. Those before it are empty, and pad a sum to whole vectors."""
_BEYOND = 7.7
"""Deviations: a source so far off is reached with odds below 1e-14."""


class Piece(NamedTuple):
    """A stretch of time in which the rate, the yield and the vol are constant."""

    r: float
    q: float
    square: float
    """σ²."""
    length: float
    interest: float
    """With `dividends` and `variance`: R, Q and w from the piece's end to expiry."""
    dividends: float
    variance: float
    edge: float
    """log B just before the piece's end."""


@inner
def set_source(sources: Floats, place: int, strike: float, cash: float, shares: float) -> None:
    """One at expiry, which pays cash - shares × spot below a strike."""
    sources[LEVEL, place], sources[VARIANCE, place] = math.log(strike), 0.0
    sources[CASH, place], sources[SHARES, place] = cash, shares
    sources[FLUX, place] = cash / strike - shares


@inner
def add_sources(
    piece: Piece,
    polynomial: Floats,
    reach: float,
    time: float,
    rule: Floats,
    points: int,
    sources: Floats,
    first: int,
) -> None:
    """Write from `first` on the sources of the last `time` of a piece, in which z is below `reach`.

    log B is the piece's edge less z times the `polynomial`.
    """
    r, q, square, _, interest, dividends, variance, edge = piece
    stride = sources.shape[1]
    for k in range(0, points, WIDTH):
        z, depth, at = reach * load(rule, k), splat(0.0), first + k
        for power in range(WIDTH - 1, -1, -1):
            depth = (depth + load_one(polynomial, power)) * z
        left, weight = time * load(rule, MOST_SOURCES + k), time * load(rule, 2 * MOST_SOURCES + k)
        earned, paid, spread = interest + r * left, dividends + q * left, variance + square * left
        grown = weight * simd.exp(paid)
        store(sources, LEVEL * stride + at, edge - depth + earned - paid + 0.5 * spread)
        store(sources, VARIANCE * stride + at, spread)
        store(sources, CASH * stride + at, r * weight * simd.exp(earned))
        store(sources, SHARES * stride + at, q * grown)
        store(sources, FLUX * stride + at, (r * simd.exp(depth - edge) - q) * grown)


@inner
def put_values(
    piece: Piece,
    time: float,
    boundary: float,
    sources: Floats,
    count: int,
    spots: Floats,
    values: Floats,
) -> None:
    """V at some spots, `time` before the piece's end, where log B is `boundary`."""
    earned, paid = piece.interest + piece.r * time, piece.dividends + piece.q * time
    variance, stride = piece.variance + piece.square * time, sources.shape[1]
    for k in range(count - WIDTH, 0, -WIDTH):
        deviation = simd.sqrt(simd.larger(variance - load(sources, VARIANCE * stride + k), 1e-40))
        store(sources, _DEVIATION * stride + k, deviation)
        store(sources, _INVERSE * stride + k, 1 / deviation)
        # Times exp(level), this turns the first normal density into the second.
        tilt = -0.5 * deviation * deviation - load(sources, LEVEL * stride + k)
        store(sources, _TILT * stride + k, simd.exp(tilt))
    discount, carry = math.exp(-earned), math.exp(-paid)
    growth = math.exp(earned - paid + 0.5 * variance)
    drift, many = earned - paid + 0.5 * variance, len(spots) >= WIDTH
    # The lanes are spots where there are enough of those, and otherwise sources.
    for start in range(0, len(spots) if many else 0, WIDTH):
        first, cash, shares = min(start, len(spots) - WIDTH), splat(0.0), splat(0.0)
        for place in range(first, first + WIDTH):
            values[place] = math.log(spots[place])
        logs, own = load(values, first), load(spots, first)
        held = leading(logs - boundary, False) < WIDTH
        for k in range(EUROPEAN, count if held else 0):
            d = load_one(sources, LEVEL * stride + k) - (logs + drift)
            d *= load_one(sources, _INVERSE * stride + k)
            deviation = load_one(sources, _DEVIATION * stride + k)
            if leading(-_BEYOND - (d + deviation), True) == WIDTH:
                continue
            tilt = own * growth * load_one(sources, _TILT * stride + k)
            below, above = _odds(d, deviation, tilt)
            shares += load_one(sources, SHARES * stride + k) * below
            cash += load_one(sources, CASH * stride + k) * above
        value = pick(logs - boundary, discount * cash - own * carry * shares, 0.0)
        store(values, first, simd.larger(simd.larger(1 - own, 0.0), value))
    for place in range(0 if many else len(spots)):
        spot, cash, shares = spots[place], splat(0.0), splat(0.0)
        log_spot = math.log(spot)
        for k in range(count - WIDTH if log_spot > boundary else 0, 0, -WIDTH):
            d = load(sources, LEVEL * stride + k) - (log_spot + drift)
            d *= load(sources, _INVERSE * stride + k)
            tilt = spot * growth * load(sources, _TILT * stride + k)
            below, above = _odds(d, load(sources, _DEVIATION * stride + k), tilt)
            shares += load(sources, SHARES * stride + k) * below
            cash += load(sources, CASH * stride + k) * above
        values[place] = max(total(discount * cash - spot * carry * shares), 1 - spot, 0.0)


@inner
def _odds(d: Lanes, deviation: Lanes, tilt: Lanes) -> tuple[Lanes, Lanes]:
    """Φ(d) and Φ(d + deviation). The `tilt` is the ratio of their densities."""
    density = simd.normal_density(d)
    return simd.normal_cdf(d, density), simd.normal_cdf(d + deviation, density * tilt)
