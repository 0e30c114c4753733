"""American options with term structures and cash dividends, by plain finite differences."""

from itertools import pairwise

import numba
import numpy as np
from scipy.interpolate import CubicSpline


def american(sign, spot, strike, knots, integrals, dividends=(), nodes=1000):
    """Extrapolated from grids of `nodes` and twice as many in log spot.

    `knots` run from 0 to expiry, and `integrals` are the rate, the yield and the variance up to
    each. `dividends` are pairs of a time and an amount, and cannot take more than the spot.
    """
    terms = sign, spot, strike, knots, integrals, dict(dividends), nodes
    coarse, fine = _on_grid(*terms, 1), _on_grid(*terms, 2)
    return fine + (fine - coarse) / 3


def _on_grid(sign, spot, strike, knots, integrals, dividends, nodes, refinement):
    interest, paid, variance = (each[-1] for each in integrals)
    reach = 6 * np.sqrt(variance) + variance / 2 + abs(interest - paid) + abs(np.log(spot / strike))
    below = reach + 20 * sum(dividends.values()) / spot
    h = (reach + below) / nodes
    # The strike is a node.
    x = h / refinement * np.arange(-int(below / h) * refinement, int(reach / h) * refinement + 1)
    spots = strike * np.exp(x)
    values = payoff = np.maximum(sign * (spots - strike), 0)
    times = np.union1d(knots, list(dividends))
    for late, early in pairwise(times[::-1]):
        if late in dividends:
            values = _before_dividend(sign, strike, spots, values, dividends[late])
        rates = [np.diff(np.interp([early, late], knots, each))[0] for each in integrals]
        count = refinement * int(nodes * (0.04 + 0.2 * (late - early) / knots[-1]))
        steps, order = np.diff(np.linspace(0, 1, count + 1) ** 2), slice(None, None, -sign)
        turned = values[order].copy(), payoff[order].copy()
        values = _step_back(*turned, steps, -sign * h / refinement, *rates)[order]
    return float(CubicSpline(x, values)(np.log(spot / strike)))


def _before_dividend(sign, strike, spots, values, dividend):
    """Kinks fall between nodes here. Averages over cells keep the error smooth in the spacing."""
    within = spots[:, None] * (spots[1] / spots[0]) ** ((np.arange(24) + 0.5) / 24 - 0.5)
    # Under negative rates, a put on nothing is worth more than its strike.
    left, at_zero = np.maximum(within - dividend, 0), (values[0] + spots[0]) * (sign < 0)
    after = CubicSpline(spots, values)(np.maximum(left, spots[0]))
    after = at_zero + (after - at_zero) * np.minimum(left / spots[0], 1)
    return np.maximum(after, sign * (within - strike)).mean(axis=1)


@numba.njit
def _step_back(now, payoff, steps, h, r, q, variance):
    """BDF2, with Brennan and Schwartz's elimination. Exercise is at the first nodes."""
    # These weights make both cash and the share exact solutions.
    grow, shrink, spread = np.expm1(h), np.expm1(-h), variance / (h * h)
    up = (r - q - spread * shrink) / (grow - shrink)
    size = len(now)
    before, inverse, right = now.copy(), np.zeros(size), np.zeros(size)
    for n in range(len(steps)):
        dt = steps[n]
        w = dt / steps[n - 1] if n else 0.0
        lower, upper = -dt * (spread - up), -dt * up
        centre = (1 + 2 * w) / (1 + w) + dt * (spread + r)
        inverse[-1], right[-1] = 1.0, now[-1]
        for k in range(size - 2, 0, -1):
            factor = upper * inverse[k + 1]
            inverse[k] = 1 / (centre - (factor * lower if k < size - 2 else 0.0))
            right[k] = (1 + w) * now[k] - w * w / (1 + w) * before[k] - factor * right[k + 1]
        now, before = before, now
        now[0], now[-1] = max(before[0] * np.exp(-dt * r), payoff[0]), before[-1]
        for k in range(1, size - 1):
            now[k] = max((right[k] - lower * now[k - 1]) * inverse[k], payoff[k])
    return now
