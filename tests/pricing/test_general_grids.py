"""CIR, CEV, G2++ and basket trades, from a table of trades to their value and Greeks."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

import pathrisk
from grid_cases import (
    black_scholes,
    cev_option,
    cir_bond_call,
    ql_curve,
    ql_swaption,
    ql_value,
    stulz,
)
from pathrisk.models.cir import log_bond

G2 = {"a": 0.7, "sigma": 0.008, "b": 0.03, "eta": 0.009, "rho": -0.7}
SWAPTION = {"product": "swaption", "start": 2, "maturity": 7, "rate": 0.04, "frequency": "1Y"}


def price(factors, greeks=False, **terms):
    market = pd.DataFrame(
        {"date": "2027-01-04", "factor": list(factors), "value": factors.values()}
    )
    trades = pd.DataFrame([{"trade_id": "t", "currency": "USD", "quantity": 1, **terms}])
    row = pathrisk.price(trades, market, greeks=greeks).iloc[0]
    assert row["status"] == "ok", row["message"]
    return row


def model(name, **parameters):
    return {f"model/{name}/{key}": value for key, value in parameters.items()}


def cir(r0=0.03, sigma=0.1):
    return model("USD/cir", r0=r0, a=0.3, b=0.04, sigma=sigma)


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def bend(function, step):
    return (function(step) - 2 * function(0) + function(-step)) / step**2


@pytest.mark.parametrize("solver", ["auto", "gfdnm"])
def test_a_cir_bond(solver):
    terms = {"product": "bond", "maturity": 5, "rate": 0.05, "frequency": "1Y"}
    row = price(cir(), True, model="cir", solver=solver, **terms)
    exact = ql.CoxIngersollRoss(0.03, 0.04, 0.3, 0.1)

    def value(shift):
        return sum((0.05 + (t == 5)) * exact.discountBond(0, t, 0.03 + shift) for t in range(1, 6))

    assert abs(row["value"] - value(0)) <= row["error"]
    assert (row["delta"], row["gamma"]) == pytest.approx(
        (slope(value, 1e-4), bend(value, 1e-4)), rel=1e-4
    )


@pytest.mark.parametrize(("r0", "sigma"), [(0.03, 0.1), (0.002, 0.4)])
def test_a_cir_bond_option_and_its_greeks(r0, sigma):
    terms = {"product": "bond_option", "side": "call", "strike": 0.9, "expiry": 2, "maturity": 5}
    row = price(cir(r0, sigma), True, model="cir", **terms)

    def value(rate=0.0, vol=0.0, age=0.0):
        return cir_bond_call(r0 + rate, 0.3, 0.04, sigma + vol, 0.9, 2 - age, 5 - age)

    assert abs(row["value"] - value()) <= row["error"]
    assert row["delta"] == pytest.approx(slope(value, 1e-5), rel=1e-4)
    assert row["gamma"] == pytest.approx(bend(value, 1e-4), rel=1e-3)
    assert row["theta"] == pytest.approx(value(age=1 / 365) - value(), abs=1e-7)
    assert row["vega"] == pytest.approx(1e-4 * slope(lambda v: value(vol=v), 1e-5), rel=1e-2)


@pytest.mark.parametrize("sigma", [0.1, 0.3])
def test_a_cir_bermudan_swaption_matches_the_exact_transition_law(sigma):
    from scipy.special import chndtr

    # Under a year's forward measure the rate ends as a scaled noncentral chi-square.
    edges = np.linspace(0, 1, 1501) ** 2
    rates = np.append((edges[1:] + edges[:-1]) / 2, 0.03)
    gamma = np.sqrt(0.09 + 2 * sigma**2)
    rho = 2 * gamma / (sigma**2 * np.expm1(gamma))
    total = rho + (0.3 + gamma) / sigma**2
    centres = 2 * rho**2 * rates[:, None] * np.exp(gamma) / total
    log_a, slopes = log_bond(0.3, 0.04, sigma, np.arange(1.0, 6))
    bonds = np.exp(log_a[:, None] - slopes[:, None] * rates)
    step = bonds[0, :, None] * np.diff(chndtr(2 * total * edges, 0.048 / sigma**2, centres))
    values = np.zeros(len(rates))
    for left in range(1, 6):
        swap = 1 - bonds[left - 1] - 0.04 * bonds[:left].sum(axis=0)
        values = step @ np.maximum(values, swap)[:-1]
    terms = {"side": "payer", "exercise": "bermudan", "exercise_dates": "2;3;4;5;6", **SWAPTION}
    row = price(cir(sigma=sigma), model="cir", **terms)
    assert row["value"] == pytest.approx(step[-1] @ values[:-1], abs=1e-6)


@pytest.mark.parametrize("beta", [-0.5, 0.5, 0.9])
def test_a_cev_option_and_its_greeks(beta):
    sigma = 0.3 * 100 ** (1 - beta)
    factors = {"spot/A": 100, "dividend_yield/A": 0.01, "curve/USD/zero": 0.04}
    terms = {"product": "option", "underlying": "A", "side": "put", "strike": 95, "expiry": 2}
    row = price(factors | model("A/cev", sigma=sigma, beta=beta), True, model="cev", **terms)

    def value(spot=0.0, rate=0.0, age=0.0):
        return cev_option(-1, 100 + spot, 95, 2 - age, 0.04 + rate, 0.01, sigma, beta)

    assert abs(row["value"] - value()) <= row["error"]
    assert (row["delta"], row["gamma"]) == pytest.approx(
        (slope(value, 0.01), bend(value, 0.1)), rel=1e-4
    )
    assert row["rho"] == pytest.approx(1e-4 * slope(lambda r: value(rate=r), 1e-5), rel=1e-3)
    assert row["theta"] == pytest.approx(value(age=1 / 365) - value(), rel=1e-3)


@pytest.mark.parametrize(("side", "sign"), [("payer", 1), ("receiver", -1)])
def test_a_g2_swaption_and_its_greeks(side, sign):
    factors = {"curve/USD/zero": 0.035} | model("USD/g2", **G2)
    row = price(factors, True, model="g2", side=side, expiry=2, **SWAPTION)

    def value(rate=0.0, vol=0.0):
        parameters = G2 | {"sigma": G2["sigma"] + vol, "eta": G2["eta"] + vol}
        engine = ql.G2SwaptionEngine(ql.G2(ql_curve(0.035 + rate), *parameters.values()), 9, 400)
        return ql_value(ql_swaption(sign, 0.04, [2], 7, 0.035 + rate), engine)

    assert abs(row["value"] - value()) <= row["error"] + 1e-9
    assert row["delta"] == pytest.approx(slope(value, 1e-4), rel=3e-3)
    assert row["gamma"] == pytest.approx(bend(value, 1e-4), rel=1e-2)
    assert row["rho"] == pytest.approx(1e-4 * slope(value, 1e-4), rel=3e-3)
    assert row["vega"] == pytest.approx(1e-4 * slope(lambda v: value(vol=v), 1e-5), rel=3e-3)


def test_a_basket_and_its_greeks():
    factors = {"spot/A": 100, "spot/B": 90, "vol/A": 0.2, "vol/B": 0.3, "correlation/A/B": 0.4}
    terms = {"product": "basket", "underlying": "A;B", "side": "put", "payoff": "min"}
    row = price(factors | {"curve/USD/zero": 0.04}, True, strike=95, expiry=2, **terms)

    def value(vol=0.0, days=730):
        return stulz(-1, "min", 95, [100, 90], [0.2 + vol, 0.3 + vol], 0.4, days)

    assert row["solver"] == "gfdnm"
    assert abs(row["value"] - value()) <= row["error"]
    assert row["vega"] == pytest.approx(0.01 * slope(value, 1e-3), rel=3e-3)
    assert row["theta"] == pytest.approx(value(days=729) - value(), rel=1e-2)


@pytest.mark.parametrize(
    ("vol", "barrier", "days", "ex_day"),
    [(0.37, 85, 1095, 1), (0.34, 80, 1095, 3), (0.42, 78, 900, 1)],
)
def test_a_knock_in_just_before_an_ex_date(vol, barrier, days, ex_day):
    """A call is never exercised after its last dividend, so the reference is one quadrature."""
    wait, left, rate = ex_day / 365, (days - ex_day) / 365, 0.04

    def call(spot):
        return black_scholes(1, spot, 100, left, rate, 0.0, vol)

    def exact(move):
        height, deviation = np.log((100 + move) / barrier), vol * np.sqrt(wait)
        centre = height + (rate - vol**2 / 2) * wait

        def worth(x):
            spot, hit = barrier * np.exp(x) - 1, min(np.exp(-2 * height * x / deviation**2), 1)
            mirror = (barrier / spot) ** (2 * rate / vol**2 - 1) * call(barrier**2 / spot)
            dormant = call(spot) if spot <= barrier else mirror
            return norm.pdf(x, centre, deviation) * (hit * call(spot) + (1 - hit) * dormant)

        ends, kinks = centre + deviation * np.array([-10, 10]), [0, np.log(1 + 1 / barrier)]
        return np.exp(-rate * wait) * quad(worth, *ends, points=kinks, epsabs=1e-12)[0]

    quotes = {"spot/A": 100, "vol/A": vol, "curve/USD/zero": rate, f"dividend/A/{ex_day}D": 1.0}
    terms = {"product": "option", "underlying": "A", "side": "call", "strike": 100}
    terms |= {"expiry": days / 365, "exercise": "bermudan", "exercise_dates": "1"}
    row = price(quotes, greeks=True, barrier_type="down_in", barrier=barrier, **terms)
    assert abs(row["value"] - exact(0)) <= row["error"] + 1e-10
    assert row["gamma"] == pytest.approx(bend(exact, 0.05), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "solver"), [("g2", "auto"), ("hull_white", "gfdnm"), ("hull_white", "monte_carlo")]
)
@pytest.mark.parametrize(("start", "strike"), [(3, 0.03), (3, 0.04), (365, 0.03)])
def test_a_cap_on_a_compounded_rate_has_that_rates_variance(name, solver, start, strike):
    """The compounded factor is lognormal, and independent factors add their variances."""
    end, parameters = start + 365, {"a": 0.8, "sigma": 0.012}
    parameters |= {"b": 0.05, "eta": 0.006, "rho": 0.0} if name == "g2" else {}

    def variance(a, sigma):
        def loading(time):
            return (np.exp(-a * max(start / 365 - time, 0)) - np.exp(-a * (end / 365 - time))) / a

        return sigma**2 * quad(lambda t: loading(t) ** 2, 0, end / 365, points=[start / 365])[0]

    total = variance(0.8, 0.012) + (name == "g2") * variance(0.05, 0.006)
    option = black_scholes(1, np.exp(0.03), 1 + strike * 365 / 360, 1, 0, 0, np.sqrt(total))
    first, last = (np.datetime64("2027-01-04") + day for day in (start, end))
    terms = {"product": "cap", "float_index": "overnight", "start": first, "maturity": last}
    terms |= {"frequency": "1Y", "calendar": "none", "roll": "unadjusted", "stub": "long_first"}
    quotes = {"curve/USD/zero": 0.03} | model(f"USD/{name}", **parameters)
    row = price(quotes, model=name, solver=solver, rate=strike, **terms)
    assert abs(row["value"] - option * np.exp(-0.03 * end / 365)) <= row["error"] + 1e-11


@pytest.mark.parametrize("days", [1, 7])
def test_cir_rho_days_before_an_expiry(days):
    """A spread s scales the bond by exp(-s (T - t)), so a call is one at another strike."""
    expiry, rate = days / 365, 0.03
    level, loading = log_bond(0.3, 0.04, 0.05, np.array([5 - expiry]))
    strike = float(np.exp(level - loading * rate)[0])

    def exact(spread):
        scaled = strike * np.exp(spread * (5 - expiry))
        return np.exp(-5 * spread) * cir_bond_call(rate, 0.3, 0.04, 0.05, scaled, expiry, 5)

    terms = {"product": "bond_option", "side": "call", "expiry": expiry, "maturity": 5}
    row = price(cir(rate, 0.05), greeks=True, model="cir", strike=strike, **terms)
    assert row["rho"] == pytest.approx(1e-4 * slope(exact, 1e-7), rel=0.01)
