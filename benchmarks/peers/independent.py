"""Reference prices that share no code with pathrisk. Each comes with a measure of its own error."""

from itertools import pairwise

import numba
import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from references import black_scholes, equity_recursion, recursion


def settled(pairs, scale) -> tuple[np.ndarray, float]:
    """From (best, second best) values: the best, and the largest gap as a share of scale."""
    best, other = np.array(list(pairs)).T
    return best, float(np.max(abs(best - other) / scale))


def bermudan_put(spot, strike, times, vol, rate, q):
    """As a put, and as the call that put-call symmetry makes equal to it."""
    return (
        equity_recursion(-1, spot, strike, times, vol, rate, q),
        equity_recursion(1, strike, spot, times, vol, q, rate),
    )


def hull_white_swaption(sign, strike, times, rate, a, sigma):
    """On a flat curve, in y = r - f(0, t). `times` are the starts of the periods, then the end."""

    def variance(t):
        return sigma**2 * -np.expm1(-2 * a * t) / (2 * a)

    def bond(y, t, maturity):
        b = -np.expm1(-a * (maturity - t)) / a
        return np.exp(-rate * (maturity - t) - b * y - b * b * variance(t) / 2)

    def step(y, t0, t1):
        decay = np.exp(-a * (t1 - t0))
        mean = decay * (y + (1 - decay) / a * variance(t0))
        return mean, np.sqrt(variance(t1 - t0)), bond(y, t0, t1)

    def exercise(y, t):
        rest = times[times >= t]
        bonds = bond(y[:, None], t, rest[1:])
        return sign * (1 - bonds[:, -1] - strike * bonds @ np.diff(rest))

    def value(reach):
        def window(t):
            return reach * np.sqrt(variance(t)) * np.array([-1, 1])

        return recursion(list(times[:-1]), step, window, exercise, 0.0)

    return value(9.0), value(8.0)


def american_put(spot, strike, expiry, vol, rate, ex_times, dividend):
    """Finite differences in log spot, extrapolated from two grids; and from two coarser ones."""

    def value(nodes):
        # Spot and strike are both nodes, on every grid.
        reach, gap = 6.5 * vol * np.sqrt(expiry) + 0.2, abs(np.log(strike / spot))
        h = gap / np.ceil(gap * 750 / reach) * 1500 / nodes if gap > reach / 3000 else reach / nodes
        half = int(reach / h)
        x = h * np.arange(-half, half + 1)
        spots = spot * np.exp(x)
        payoff = np.maximum(strike - spots, 0)
        values, ends = payoff, [expiry, *ex_times[::-1], 0.0]
        for late, early in pairwise(ends):
            count = max(int(nodes * (late - early) / 1.5), nodes // 15)
            steps = np.diff(np.linspace(0, 1, count + 1) ** 1.5) * (late - early)
            values = _step_back(values, payoff, steps, h, vol, rate)
            if early > 0:
                after = np.log(np.maximum(spots - dividend, spots[0]) / spot)
                values = np.maximum(CubicSpline(x, values)(after), payoff)
        return values[half]

    coarse, middle, fine = map(value, (1500, 3000, 6000))
    return fine + (fine - middle) / 3, middle + (middle - coarse) / 3


@numba.njit
def _step_back(values, payoff, steps, h, vol, rate):
    """BDF2 on uneven steps, with Brennan and Schwartz's elimination for the exercise region."""
    diffusion, drift = vol * vol / (2 * h * h), (rate - vol * vol / 2) / (2 * h)
    now, before, size = values.copy(), values.copy(), len(values)
    inverse, right = np.empty(size), np.empty(size)
    for n, dt in enumerate(steps):
        w = dt / steps[n - 1] if n else 0.0
        lower, upper = -dt * (diffusion - drift), -dt * (diffusion + drift)
        centre = (1 + 2 * w) / (1 + w) + dt * (2 * diffusion + rate)
        inverse[-1] = right[-1] = 0.0
        for k in range(size - 2, 0, -1):
            factor = upper * inverse[k + 1]
            inverse[k] = 1 / (centre - factor * lower)
            right[k] = (1 + w) * now[k] - w * w / (1 + w) * before[k] - factor * right[k + 1]
        now, before = before, now
        for k in range(1, size - 1):
            # The tiny floor keeps denormal numbers, which are slow, out of the far tail.
            now[k] = max((right[k] - lower * now[k - 1]) * inverse[k], payoff[k], 1e-100)
    return now


def asian_call(spot, strike, times, vol, rate, q):
    """Carverhill and Clewlow's recursion: the density of y in y ← log(1 + exp(y)) + a return."""
    steps = np.diff(times, prepend=0)

    def value(nodes_a_deviation):
        h, reach = vol * np.sqrt(steps.min()) / nodes_a_deviation, 8 * vol * np.sqrt(times[-1])
        y = np.arange(-reach / 3, np.log(len(times)) + reach, h)
        weights, logs = np.ones(1), np.zeros(1)
        for dt in steps[:0:-1]:
            deviation = vol * np.sqrt(dt)
            z = (y[:, None] - logs - (rate - q - vol**2 / 2) * dt) / deviation
            weights = np.exp(-z * z / 2) @ weights * h / (deviation * np.sqrt(2 * np.pi))
            kept = weights > 1e-20
            weights, logs = weights[kept], np.log1p(np.exp(y[kept]))
        calls = black_scholes(1, spot * np.exp(logs) / len(times), strike, steps[0], vol, rate, q)
        return np.exp(-rate * (times[-1] - steps[0])) * weights @ calls

    return value(2.0), value(1.5)


def bermudan_max_call(spot, strike, times, vols, rate, q, correlation):
    """Convolution by FFT on a plane of log spots, extrapolated from two pairs of grids."""

    def value(nodes):
        h = 14 * max(vols) * np.sqrt(times[-1]) / nodes
        spots = spot * np.exp(h * (np.arange(nodes) - nodes // 2))
        payoff = np.maximum(np.maximum.outer(spots, spots) - strike, 0)
        u, v = 2 * np.pi * fft.fftfreq(nodes, h)[:, None], 2 * np.pi * fft.rfftfreq(nodes, h)
        a, b = vols[0] * u, vols[1] * v
        drift = u * (rate - q - vols[0] ** 2 / 2) + v * (rate - q - vols[1] ** 2 / 2)
        exponent = 1j * drift - rate - (a * a + b * b) / 2 - correlation * a * b
        held, steps = np.zeros_like(payoff), np.diff(times, prepend=0).round(12)
        kernels = {dt: np.exp(exponent * dt) for dt in set(steps)}
        for dt in steps[::-1]:
            held = fft.irfft2(fft.rfft2(np.maximum(held, payoff)) * kernels[dt])
        return held[nodes // 2, nodes // 2]

    return [(4 * value(nodes) - value(nodes // 2)) / 3 for nodes in (1024, 768)]
