"""Independent prices: closed forms, QuantLib's engines, and Gauss-Legendre recursions."""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr

TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual365Fixed()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def black_scholes(sign, spot, strike, years, vol, rate, dividend_yield=0.0):
    forward, deviation = spot * np.exp((rate - dividend_yield) * years), vol * np.sqrt(years)
    high = np.log(forward / strike) / deviation + deviation / 2
    undiscounted = forward * ndtr(sign * high) - strike * ndtr(sign * (high - deviation))
    return sign * np.exp(-rate * years) * undiscounted


def panels(low, high, width):
    """Composite Gauss-Legendre nodes and weights."""
    edges = np.linspace(low, high, max(int((high - low) / width), 0) + 2)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


def recursion(times, step, window, exercise, start, alive=(-np.inf, np.inf)):
    """A Bermudan by Nyström's method, with the integral split at each exercise boundary.

    `step(x, t0, t1)` gives the next state's mean and deviation, and the discount factor.
    """
    held = np.zeros_like
    for before, time in zip([0, *times[:-1]][::-1], times[::-1], strict=True):
        low, high = np.clip(window(time), *alive)
        width = 2.5 * min(step(0.0, t0, t1)[1] for t0, t1 in zip([0, *times], times, strict=False))

        def gain(x, time=time, held=held):
            return exercise(np.atleast_1d(x), time) - held(np.atleast_1d(x))

        probe = np.linspace(low, high, 60)
        signs = np.flatnonzero(np.diff(gain(probe) > 0))
        cuts = [brentq(lambda x: gain(x)[0], probe[k], probe[k + 1]) for k in signs]
        parts = [panels(a, b, width) for a, b in zip([low, *cuts], [*cuts, high], strict=True)]
        nodes, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
        weighted = weights * np.maximum(exercise(nodes, time), held(nodes))

        def held(x, before=before, time=time, nodes=nodes, weighted=weighted):
            mean, deviation, discount = step(x, before, time)
            z = (nodes - mean[:, None]) / deviation
            return discount * (np.exp(-z * z / 2) @ weighted) / (deviation * np.sqrt(2 * np.pi))

    return held(np.array([start]))[0]


def equity_recursion(sign, spot, strike, times, vol, rate, q, alive=(-np.inf, np.inf), early=True):
    drift = rate - q - vol**2 / 2

    def step(x, t0, t1):
        return x + drift * (t1 - t0), vol * np.sqrt(t1 - t0), np.exp(-rate * (t1 - t0))

    def window(t):
        return np.log(spot) + drift * t + (8 * vol * np.sqrt(t) + vol**2 * t) * np.array([-1, 1])

    def exercise(x, t):
        return sign * (np.exp(x) - strike) if early or t == times[-1] else -np.ones_like(x)

    return recursion(list(times), step, window, exercise, np.log(spot), alive)


def vasicek_bond(r, years, a, b, sigma):
    loading = (1 - np.exp(-a * years)) / a
    level = (b - sigma**2 / (2 * a * a)) * (loading - years) - sigma**2 * loading**2 / (4 * a)
    return np.exp(level - loading * r)


def vasicek_swaption(sign, r0, a, b, sigma, times, pays, accrual, strike):
    """In the short rate, under each step's forward measure. `sign` is 1 for a payer."""

    def step(r, t0, t1):
        decay = np.exp(-a * (t1 - t0))
        mean = b + (r - b) * decay - sigma**2 * (1 - decay) ** 2 / (2 * a * a)
        deviation = sigma * np.sqrt((1 - decay**2) / (2 * a))
        return mean, deviation, vasicek_bond(r, t1 - t0, a, b, sigma)

    def window(t):
        mean, deviation, _ = step(r0, 0, t)
        return mean + 8.5 * deviation * np.array([-1, 1])

    def exercise(r, t):
        bonds = vasicek_bond(r[:, None], pays[pays > t + 1e-9] - t, a, b, sigma)
        return sign * (1 - bonds[:, -1] - strike * accrual * bonds.sum(axis=1))

    return recursion(list(times), step, window, exercise, r0)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def process(spot, vol, rate, dividend_yield=0.0):
    """`vol` and `rate` are numbers or QuantLib handles."""
    ql.Settings.instance().evaluationDate = TODAY
    if isinstance(vol, float):
        vol = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)
        )
    curve = flat(rate) if isinstance(rate, float) else rate
    return ql.BlackScholesMertonProcess(ql.makeQuoteHandle(spot), flat(dividend_yield), curve, vol)


def payoff(side, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, strike)


def valued(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def american(side, strike, days):
    return ql.VanillaOption(payoff(side, strike), ql.AmericanExercise(TODAY, TODAY + int(days)))


def american_value(side, spot, strike, days, vol, rate, dividend_yield=0.0):
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    engine = ql.QdFpAmericanEngine(process(spot, vol, rate, dividend_yield), scheme)
    return valued(american(side, strike, days), engine)


def barrier_value(kind, side, spot, strike, level, rebate, days, vol, rate, dividend_yield):
    name = kind.title().replace("_", "")
    exercise = ql.EuropeanExercise(TODAY + int(days))
    trade = ql.BarrierOption(
        getattr(ql.Barrier, name), level, rebate, payoff(side, strike), exercise
    )
    return valued(trade, ql.AnalyticBarrierEngine(process(spot, vol, rate, dividend_yield)))


def zero_curve(rates_by_days):
    """Log-linear in discount factors, and its quotes as `curve/<name>/zero/<date>` would be."""
    dates = [TODAY, *(TODAY + days for days in rates_by_days)]
    factors = [1.0, *(np.exp(-rate * days / 365) for days, rate in rates_by_days.items())]
    curve = ql.DiscountCurve(dates, factors, DAYS)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def zero_quotes(name, rates_by_days):
    return {f"curve/{name}/zero/{(TODAY + d).ISO()}": rate for d, rate in rates_by_days.items()}
