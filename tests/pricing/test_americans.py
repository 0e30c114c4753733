"""Americans on sloped curves and vols, and with cash dividends, against finite differences."""

from functools import cache

import numpy as np
import pytest

import finite_differences
from books import TODAY, equity_quotes, option, price

SPOT = 100.0
PILLARS = np.array([30, 91, 182, 365, 730, 1100])
EXPIRIES = np.array([18, 46, 109, 200, 382, 746, 1110])
REFERENCE_ERROR = 6e-8 * SPOT


def on_day(day):
    return str(np.datetime64(TODAY) + int(day))


class Case:
    """One trade on a market of its own: zero rates, yields and vols by day, and dividends."""

    def __init__(self, side, strike, days, rates, yields, vols, dividends=()):
        self.side, self.strike, self.days, self.dividends = side, strike, days, dict(dividends)
        pillars = PILLARS, PILLARS, EXPIRIES
        self.curves = [
            (at, each + 0 * at) for at, each in zip(pillars, (rates, yields, vols), strict=True)
        ]

    def quotes(self, name):
        patterns = "curve/{}/zero/{}", "dividend_yield/{}/{}", "vol/{}/{}/100"
        quotes = {f"dividend/{name}/{on_day(day)}": cash for day, cash in self.dividends.items()}
        for pattern, curve in zip(patterns, self.curves, strict=True):
            quotes |= {pattern.format(name, on_day(d)): v for d, v in zip(*curve, strict=True)}
        return quotes | {f"spot/{name}": SPOT}

    def reference(self, spot=SPOT, rate_shift=0.0, vol_shift=0.0, nodes=1000):
        knots = np.union1d(PILLARS, EXPIRIES)
        knots = np.r_[0, knots[knots < self.days], self.days]
        (_, rates), (_, yields), (_, vols) = self.curves
        levels = (
            (PILLARS, rates + rate_shift),
            (PILLARS, yields),
            (EXPIRIES, (vols + vol_shift) ** 2),
        )
        integrals = [np.interp(knots, np.r_[0, at], np.r_[0, v * at / 365]) for at, v in levels]
        dividends = [(day / 365, cash) for day, cash in self.dividends.items()]
        terms = 1 if self.side == "call" else -1, spot, self.strike, knots / 365, integrals
        return finite_differences.american(*terms, dividends, nodes)


def priced(cases, **options):
    trades, quotes = [], {}
    for number, case in enumerate(cases):
        name = f"N{number}"
        terms = case.side, case.strike, on_day(case.days), name
        trades.append(option(*terms, exercise="american", curve=name))
        quotes |= case.quotes(name)
    return price(trades, quotes, **options)


def shaped(random, level, days, slopes, humps):
    """Sloped either way, and humped."""
    x = days / 365 / random.uniform(0.7, 3)
    return level * (
        1 + random.uniform(*slopes) * np.exp(-x) + random.uniform(*humps) * x / np.exp(x)
    )


def drawn(seed, count):
    random = np.random.default_rng(seed)
    for _ in range(count):
        days, vol = int(random.integers(20, 1090)), random.uniform(0.1, 0.6)
        strike = SPOT * np.exp(random.uniform(-1.2, 1.2) * vol * np.sqrt(days / 365))
        rates, yields = (
            shaped(random, random.uniform(0.005, 0.07), PILLARS, (-0.5, 0.6), (-0.3, 0.5))
            for _ in range(2)
        )
        vols = shaped(random, vol, EXPIRIES, (-0.3, 0.4), (-0.1, 0.2))
        yield Case(str(random.choice(["call", "put"])), strike, days, rates, yields, vols)


@cache
def sloped():
    cases = list(drawn(1, 14))
    return cases, np.array([case.reference(nodes=2000) for case in cases])


@cache
def with_dividends():
    """Puts, with dividends from far less than the interest between them to far more."""
    cases, random = list(drawn(3, 8)), np.random.default_rng(3)
    for case in cases:
        gap, size = random.choice([91, 182]), random.uniform(0.05, 1.5)
        ex_days = range(random.integers(1, min(gap, case.days)), case.days, gap)
        case.side, case.dividends = "put", dict.fromkeys(ex_days, size)
        case.curves[1] = PILLARS, np.zeros(len(PILLARS))
    return cases, np.array([case.reference(nodes=1600) for case in cases])


def assert_covered(cases, expected, tolerance, reference_error=REFERENCE_ERROR):
    found = priced(cases, tolerance=tolerance)
    assert (found["status"] == "ok").all()
    assert (abs(found["value"] - expected) <= found["error"] + reference_error).all()


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_error_covers_the_miss_on_sloped_curves_and_vols(tolerance):
    assert_covered(*sloped(), tolerance)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_error_covers_the_miss_with_cash_dividends(tolerance):
    assert_covered(*with_dividends(), tolerance)


def test_a_put_whose_dividends_can_take_the_whole_spot():
    case = Case("put", 100.0, 900, 0.05, 0.0, 0.6, {200: 12.0, 500: 12.0, 800: 12.0})
    assert_covered([case], [case.reference()], 1e-6, 2e-7 * SPOT)


def test_a_put_on_a_spot_that_dividends_take_is_held_while_rates_are_negative():
    rates = np.array([0.0015, 0.0001, -0.0012, -0.0031, -0.0058, -0.0079])
    case = Case("put", 71.3, 799, rates, 0.0, 0.6, {356: 4.36, 655: 8.86})
    assert_covered([case], [case.reference()], 1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_error_covers_the_move_to_a_far_finer_solve(tolerance):
    cases = list(drawn(2, 200))
    found, fine = priced(cases, tolerance=tolerance), priced(cases, tolerance=1e-9)
    miss = abs(found["value"] - fine["value"])
    assert miss.max() <= tolerance * SPOT
    assert (miss > found["error"]).mean() <= 0.01


def test_greeks_on_sloped_curves_and_vols():
    cases = [*sloped()[0][:2], with_dividends()[0][0]]
    for case, found in zip(cases, priced(cases, greeks=True).itertuples(), strict=True):
        for figure, name, level, step, unit in (
            (found.delta, "spot", SPOT, 0.2, 1.0),
            (found.vega, "vol_shift", 0.0, 2e-3, 0.01),
            (found.rho, "rate_shift", 0.0, 3e-4, 1e-4),
        ):
            up, down = (case.reference(**{name: level + s}) for s in (step, -step))
            assert figure == pytest.approx((up - down) / (2 * step) * unit, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    "rates",
    [
        [-0.01, -0.005, 0.002, 0.015, 0.03, 0.03],
        [0.05, 0.05, 0.04, 0.015, 0.005, 0.02],
        [0.0, 0.0, 0.0, 0.02, 0.01, 0.02],
        [-0.01] * 6,
    ],
    ids=["negative at first", "negative later", "zero at both ends", "negative throughout"],
)
def test_forward_rates_that_are_not_positive(rates):
    cases = [Case("put", 110.0, 700, np.array(rates), 0.0, 0.2)]
    cases.append(Case("call", 90.0, 700, 0.0, np.array(rates), 0.2))
    assert_covered(cases, [case.reference() for case in cases], 1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_a_boundary_that_leaps_where_the_rate_falls_below_the_yield(tolerance):
    def zero_rates(*forwards):
        return np.cumsum(np.diff(PILLARS, prepend=0) * forwards) / PILLARS

    cases = [
        Case("put", 103.4, 78, zero_rates(0.2, *[0.02] * 5), 0.03, 0.12),
        Case("put", 95.2, 629, zero_rates(0.025, 0.003, 0.012, 0.018, 0.004, 0.004), 0.009, 0.05),
    ]
    assert_covered(cases, [case.reference() for case in cases], tolerance)


@pytest.mark.parametrize("vol", [0.004, 0.015, 0.04])
def test_a_drift_that_dwarfs_the_vol_gives_the_perpetual_put(vol):
    rate = 0.2
    power = 2 * rate / vol**2
    boundary = 100 * power / (1 + power)
    quotes = equity_quotes(SPOT, vol, rate)
    found = price([option(exercise="american", expiry=5.0)], quotes).iloc[0]
    assert found.status == "ok"
    assert abs(found.value - (100 - boundary) * (boundary / SPOT) ** power) <= found.error


@pytest.mark.parametrize("tolerance", [1e-6, 1e-8])
def test_a_call_whose_dividends_can_take_the_whole_spot(tolerance):
    cases = [
        Case("call", 75.2912, 1095, 0.075, 0.0, 0.7, {55: 13.4, 194: 15.6, 304: 3.1, 449: 19.9}),
        Case("call", 75.2912, 1095, 0.008, 0.0, 0.7, {465: 20.4}),
        Case("call", 20.0, 730, 0.03, 0.0, 0.7, {400: 30.0}),
    ]
    assert_covered(cases, [case.reference() for case in cases], tolerance, 2e-7 * SPOT)


def test_gamma_beside_the_exercise_boundary_is_right_or_is_called_unreliable():
    rates = np.array([0.044, 0.036, 0.058, 0.053, 0.05, 0.05])
    cases = [Case("call", strike, 5, rates, 0.09, 0.17) for strike in np.arange(94.5, 97.5, 0.02)]
    found, fine = (priced(cases, greeks=True, tolerance=each) for each in (1e-6, 1e-9))
    told = found["message"].str.contains("gamma")
    assert 0 < told.sum() < 15
    assert (abs(found["gamma"] - fine["gamma"]) <= 0.05 * fine["gamma"] + 2e-4)[~told].all()
    assert (abs(found["value"] - fine["value"]) <= found["error"] + fine["error"]).all()
