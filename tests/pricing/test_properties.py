"""Bounds, parities and limits, on the kinds of input that break pricers."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from books import equity_quotes, option, price, price_one
from references import black_scholes

quick = settings(
    max_examples=60, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)

vols = st.sampled_from([0.0, 1e-6, 1e-3, 0.01, 1.2]) | st.floats(0.05, 0.9)
rates = st.sampled_from([0.0, 1e-7]) | st.floats(-0.05, 0.15)
years = st.sampled_from([1e-6, 1 / 365, 10.0]) | st.floats(0.02, 3)
strikes = st.sampled_from([100.0, 1.0, 2000.0]) | st.floats(60, 160)
sides = st.sampled_from(["call", "put"])
dividends = st.sampled_from([0.0, 0.0, 1.0, 40.0])


def quotes_with(vol, rate, q, dividend=0.0, expiry=1.0):
    cash = {f"dividend/A/{0.7 * expiry:.12f}": dividend} if dividend else {}
    return equity_quotes(100.0, vol, rate, q) | cash


def priced(trades, quotes, **options):
    found = price(trades, quotes, **options)
    assert (found["status"] != "failed").all(), found["message"].tolist()
    return found["value"].to_numpy(), found["error"].sum() + 1e-11


@quick
@given(sides, strikes, years, vols, rates, rates, dividends)
def test_more_exercise_dates_are_worth_more(side, strike, expiry, vol, rate, q, dividend):
    dates = expiry * np.arange(1, 7) / 6
    styles = [{}, {"exercise": "bermudan", "exercise_dates": dates}, {"exercise": "american"}]
    trades = [option(side, strike, expiry, **style) for style in styles]
    (european, bermudan, american), slack = priced(
        trades, quotes_with(vol, rate, q, dividend, expiry)
    )
    intrinsic = max((100 - strike) * (1 if side == "call" else -1), 0)
    ceiling = (
        100 * max(1, np.exp(-q * expiry))
        if side == "call"
        else strike * max(1, np.exp(-rate * expiry))
    )
    assert 0 <= european <= bermudan + slack
    assert max(bermudan, intrinsic) - slack <= american <= ceiling + slack
    assert slack < 1e-3 * max(1, strike / 100)


@quick
@given(strikes, years, vols, rates, rates)
def test_put_call_parity_and_digitals_on_the_sweep(strike, expiry, vol, rate, q):
    trades = [
        option(side, strike, expiry, payoff=p)
        for p in ("vanilla", "cash")
        for side in ("call", "put")
    ]
    values, slack = priced(trades, quotes_with(max(vol, 1e-6), rate, q), solver="gfdnm")
    discount = np.exp(-rate * expiry)
    assert abs(values[0] - values[1] - 100 * np.exp(-q * expiry) + strike * discount) <= slack
    assert abs(values[2] + values[3] - discount) <= slack


@quick
@given(sides, strikes, years, vols, rates, rates, dividends, st.floats(40, 250), st.booleans())
def test_in_plus_out_is_vanilla(side, strike, expiry, vol, rate, q, dividend, level, above):
    for monitoring in ("continuous", list(expiry * np.arange(1, 5) / 4)):
        terms = {"barrier": level, "monitoring": monitoring}
        kinds = ("up_in", "up_out") if above else ("down_in", "down_out")
        trades = [option(side, strike, expiry, barrier_type=kind, **terms) for kind in kinds]
        quotes = quotes_with(vol, rate, q, dividend, expiry)
        (knock_in, knock_out, vanilla), slack = priced(
            [*trades, option(side, strike, expiry)], quotes
        )
        assert abs(knock_in + knock_out - vanilla) <= slack
        assert 0 <= knock_out <= vanilla + slack
        assert slack < 1e-3 * max(1, strike / 100)


@quick
@given(sides, st.floats(60, 160), years, vols, rates, rates, dividends)
def test_american_is_convex_in_strike_with_sound_greeks(
    side, strike, expiry, vol, rate, q, dividend
):
    trades = [option(side, strike + step, expiry, exercise="american") for step in (-2, 0, 2)]
    found = price(trades, quotes_with(vol, rate, q, dividend, expiry), greeks=True)
    low, middle, high = found["value"]
    assert low - 2 * middle + high >= -2 * found["error"].sum()
    assert np.isfinite(found[["delta", "gamma", "theta", "vega", "rho"]]).all(axis=None)
    signed = found["delta"] * (1 if side == "call" else -1)
    assert signed.between(-1e-3, max(1, np.exp(-q * expiry)) + 1e-3).all()


@pytest.mark.parametrize("vol", [0.0, 1e-8, 1e-5, 1e-3])
@pytest.mark.parametrize(("rate", "q"), [(0.05, 0.0), (0.02, 0.08), (-0.01, -0.04)])
def test_american_put_tends_to_the_best_certain_date_as_vol_vanishes(vol, rate, q):
    times = np.linspace(0, 8, 80_001)
    best = (110 * np.exp(-rate * times) - 100 * np.exp(-q * times)).max()
    found = price_one(option("put", 110, 8, exercise="american"), quotes_with(vol, rate, q))
    assert found.value == pytest.approx(best, abs=1e-4 + 10 * vol**2 / 1e-3)


@pytest.mark.parametrize("expiry", [1e-8, 1e-6, 1e-4])
def test_value_is_continuous_as_time_runs_out(expiry):
    trades = [option("put", k, expiry, exercise="american") for k in (90, 100, 110)]
    values, slack = priced(trades, equity_quotes())
    expected = [0, black_scholes(-1, 100, 100, expiry, 0.25, 0.04), 10]
    assert values == pytest.approx(expected, abs=slack + 4 * expiry)


def test_huge_variance():
    found = price_one(option("call", 120, 30, solver="gfdnm"), equity_quotes(vol=1.5))
    assert abs(found.value - black_scholes(1, 100, 120, 30, 1.5, 0.04)) <= found.error <= 1e-4


def test_exercise_dates_an_hour_apart():
    close = option(exercise="bermudan", exercise_dates=[0.5, 0.5001, 0.9999])
    values, slack = priced([close, close | {"exercise_dates": [0.5]}], equity_quotes())
    assert -slack <= values[0] - values[1] <= 1e-3


SWAPTION = {"product": "swaption", "side": "payer", "start": 2, "maturity": 12, "rate": 0.04}
BERMUDAN = SWAPTION | {"exercise": "bermudan", "exercise_dates": list(range(2, 12))}


def hull_white(a, sigma, rate=0.04):
    return {
        "curve/USD/zero": rate,
        "model/USD/hull_white/a": a,
        "model/USD/hull_white/sigma": sigma,
    }


def test_continuity_as_mean_reversion_passes_through_zero():
    values = [price_one(BERMUDAN, hull_white(a, 0.01)).value for a in (-1e-7, 0.0, 1e-13, 1e-7)]
    assert np.ptp(values) < 1e-7
    assert values[0] > values[1] > values[3]
    for a in (0.0, 1e-12, 1e-8):
        quotes = {
            f"model/USD/vasicek/{k}": v
            for k, v in {"r0": 0.05, "a": a, "b": 0.03, "sigma": 0.01}.items()
        }
        for solver in ("auto", "gfdnm"):
            found = price_one(
                {"product": "bond", "maturity": 10, "model": "vasicek"}, quotes, solver=solver
            )
            assert found.value == pytest.approx(np.exp(-0.5 + 1e-4 * 1000 / 6), abs=1e-8)


@quick
@given(
    st.floats(-0.03, 3),
    st.sampled_from([0.0, 1e-6]) | st.floats(0.001, 0.03),
    st.floats(-0.02, 0.1),
)
def test_rate_parities_and_bounds(a, sigma, rate):
    swap = SWAPTION | {"product": "swap"}
    cap = {"product": "cap", "start": 2, "maturity": 12, "rate": 0.04, "frequency": "1Y"}
    europeans = [SWAPTION | {"expiry": 2, "side": side} for side in ("payer", "receiver")]
    trades = [swap, *europeans, BERMUDAN, cap, cap | {"product": "floor"}]
    (swap, payer, receiver, bermudan, cap, floor), slack = priced(
        trades, hull_white(a, sigma, rate)
    )
    assert abs(payer - receiver - swap) <= slack
    assert abs(cap - floor - swap) <= slack
    assert -slack <= payer <= bermudan + slack <= cap + 2 * slack
    assert slack < 1e-5
