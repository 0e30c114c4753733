"""Equity options on real markets: dividends, term structures, smiles and history."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

import pathrisk
import references
from books import TODAY, equity_quotes, option, price, price_one
from references import black_scholes

RATES = {60: 0.02, 200: 0.045, 400: 0.035, 800: 0.05}
VOLS = {90: 0.35, 250: 0.28, 600: 0.31}


def term_quotes():
    vols = {f"vol/A/{(references.TODAY + days).ISO()}/100": vol for days, vol in VOLS.items()}
    return {"spot/A": 100.0, "dividend_yield/A": 0.03} | vols | references.zero_quotes("USD", RATES)


def term_process():
    dates = [references.TODAY + days for days in VOLS]
    vols = ql.BlackVarianceCurve(references.TODAY, dates, list(VOLS.values()), references.DAYS)
    curve = references.zero_curve(RATES)
    return references.process(100.0, ql.BlackVolTermStructureHandle(vols), curve, 0.03)


def after_a_dividend(value_then, spot, dividend, years, vol, rate):
    """The discounted expectation of a value at an ex-date."""
    deviation, drift = vol * np.sqrt(years), (rate - vol**2 / 2) * years
    wiped_out = (np.log(dividend / spot) - drift) / deviation
    z, weights = references.panels(max(wiped_out, -7.5), 7.5, 0.4)
    values = [value_then(spot * np.exp(drift + deviation * each) - dividend) for each in z]
    mean = weights * np.exp(-z * z / 2) @ values / np.sqrt(2 * np.pi)
    return np.exp(-rate * years) * (mean + ndtr(wiped_out) * value_then(1e-12))


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize(("dividend", "vol"), [(2.0, 0.25), (30.0, 0.6), (95.0, 0.4), (400.0, 0.3)])
def test_european_with_a_cash_dividend_that_may_take_the_whole_spot(side, dividend, vol):
    sign = 1 if side == "call" else -1
    quotes = equity_quotes(vol=vol) | {"dividend/A/0.6": dividend}
    expected = after_a_dividend(
        lambda spot: black_scholes(sign, spot, 80, 0.9, vol, 0.04), 100, dividend, 0.6, vol, 0.04
    )
    found = price_one(option(side, 80, 1.5), quotes)
    assert found.status == "ok"
    assert abs(found.value - expected) <= found.error + 1e-9


@pytest.mark.parametrize(
    ("spot", "strike", "dividend"), [(200.0, 300.0, 50.0), (100.0, 100.0, 5.0)]
)
def test_american_put_waits_for_a_dividend_larger_than_the_interest(spot, strike, dividend):
    quotes = equity_quotes(spot, 0.3, 0.03) | {"dividend/A/2027-03-05": dividend}
    expected = after_a_dividend(
        lambda s: references.american_value("put", s, strike, 120, 0.3, 0.03),
        *(spot, dividend, 60 / 365, 0.3, 0.03),
    )
    found = price_one(option("put", strike, "2027-07-03", exercise="american"), quotes)
    assert abs(found.value - expected) <= found.error


def test_american_call_is_exercised_just_before_the_dividend():
    def at_ex_date(z):
        spot = 100 * np.exp((0.04 - 0.03125) * 0.5 + 0.25 * np.sqrt(0.5) * z)
        best = max(spot - 90, black_scholes(1, spot - 6, 90, 0.25, 0.25, 0.04))
        return best * np.exp(-z * z / 2 - 0.02) / np.sqrt(2 * np.pi)

    quotes = equity_quotes() | {"dividend/A/0.5": 6.0}
    found = price_one(option("call", 90, 0.75, exercise="american"), quotes)
    assert abs(found.value - quad(at_ex_date, -8, 9, limit=400, epsabs=1e-11)[0]) <= found.error


def test_a_dividend_on_the_expiry_date_counts_and_one_today_does_not():
    on_expiry = price_one(option("call", 100, 1), equity_quotes() | {"dividend/A/1": 3.0})
    today = price_one(option("call", 100, 1), equity_quotes() | {f"dividend/A/{TODAY}": 3.0})
    assert on_expiry.value == pytest.approx(black_scholes(1, 100, 103, 1, 0.25, 0.04), abs=1e-5)
    assert today.value == pytest.approx(black_scholes(1, 100, 100, 1, 0.25, 0.04), abs=1e-10)


@pytest.mark.parametrize("side", ["put", "call"])
def test_american_on_term_structures_with_dividends_matches_finite_differences(side):
    days, amounts = [50, 141, 232, 323], [0.6] * 4
    dividends = ql.DividendVector([references.TODAY + d for d in days], amounts)
    coarse, fine = (
        references.valued(
            references.american(side, 105, 500),
            ql.FdBlackScholesVanillaEngine(term_process(), dividends, steps, 1200, 2),
        )
        for steps in (1000, 2000)
    )
    quotes = term_quotes() | {f"dividend/A/{(references.TODAY + d).ISO()}": 0.6 for d in days}
    found = price_one(option(side, 105, 500 / 365, exercise="american"), quotes)
    assert found.status == "ok"
    assert found.value == pytest.approx(2 * fine - coarse, abs=3e-4)


def test_barrier_on_term_structures_matches_finite_differences():
    exercise = ql.EuropeanExercise(references.TODAY + 500)
    trade = ql.BarrierOption(ql.Barrier.DownOut, 85, 2, references.payoff("call", 100), exercise)
    coarse, fine = (
        references.valued(
            trade, ql.FdBlackScholesBarrierEngine(term_process(), steps, 4 * steps, 2)
        )
        for steps in (500, 1000)
    )
    terms = {"barrier_type": "down_out", "barrier": 85, "rebate": 2}
    found = price_one(option("call", 100, 500 / 365, **terms), term_quotes())
    assert found.value == pytest.approx(2 * fine - coarse, abs=3e-5)


def test_rebate_at_the_hit_when_rates_are_negative():
    vol, rate, q, distance = 0.2, -0.03, -0.05, np.log(100 / 90)
    drift = rate - q - vol**2 / 2

    def hit(t):
        exponent = -rate * t - (distance + drift * t) ** 2 / (2 * vol**2 * t)
        return distance / (vol * np.sqrt(2 * np.pi * t**3)) * np.exp(exponent)

    trade = option("put", 50, 2, barrier_type="down_out", barrier=90, rebate=10)
    found = price_one(trade, equity_quotes(100, vol, rate, q))
    assert found.value == pytest.approx(10 * quad(hit, 0, 2)[0], abs=1e-7)


def test_a_barrier_that_starts_later_matches_the_partial_time_formula():
    def from_start(z):
        spot = 100 * np.exp((0.04 - 0.03125) * 0.4 + 0.25 * np.sqrt(0.4) * z)
        value = references.barrier_value("down_out", "call", spot, 100, 92, 0, 219, 0.25, 0.04, 0.0)
        return value * np.exp(-z * z / 2 - 0.016) / np.sqrt(2 * np.pi)

    lowest = (np.log(0.92) - (0.04 - 0.03125) * 0.4) / (0.25 * np.sqrt(0.4))
    trade = option("call", 100, 1, barrier_type="down_out", barrier=92, start=0.4)
    found = price_one(trade, equity_quotes())
    assert abs(found.value - quad(from_start, lowest, 9)[0]) <= found.error


def test_american_knock_out_is_exercised_at_the_barrier():
    """With no yield, an up-and-out call is held until the hit, and then pays its intrinsic."""
    trade = option("call", 100, 1, exercise="american", barrier_type="up_out", barrier=130)
    expected = references.barrier_value("up_out", "call", 100, 100, 130, 30, 365, 0.25, 0.04, 0.0)
    found = price_one(trade, equity_quotes())
    assert abs(found.value - expected) <= found.error <= 1e-4
    # Watched only on some dates, the holder may ride beyond the barrier between them.
    seldom = price_one(trade | {"monitoring": [0.5, 1.0]}, equity_quotes())
    assert expected < seldom.value < references.black_scholes(1, 100, 100, 1, 0.25, 0.04)


def test_daily_monitoring_follows_the_exchange_calendar():
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    days = [d.ISO() for d in nyse.businessDayList(references.TODAY, ql.Date(5, 4, 2027))]
    trade = option("call", 100, "2027-04-05", barrier_type="down_out", barrier=95)
    values = price(
        [trade | {"monitoring": m} for m in ("daily", days, "continuous")], equity_quotes()
    )
    assert values["value"][0] == pytest.approx(values["value"][1], abs=1e-12)
    assert values["value"][0] > values["value"][2] + 0.1


@pytest.mark.parametrize("solver", ["auto", "gfdnm"])
@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_digitals(solver, side, sign):
    low = (np.log(100 / 108) + 0.04 - 0.01 - 0.03125) / 0.25
    trades = [option(side, 108, payoff=payoff) for payoff in ("cash", "asset")]
    found = price(trades, equity_quotes(dividend_yield=0.01), solver=solver)
    expected = [np.exp(-0.04) * ndtr(sign * low), 100 * np.exp(-0.01) * ndtr(sign * (low + 0.25))]
    assert (abs(found["value"] - expected) <= found["error"]).all()


def test_smile_is_linear_in_total_variance_and_flat_beyond():
    nodes = {"0.5/90": 0.30, "0.5/110": 0.26, "2/90": 0.27, "2/110": 0.24}
    quotes = {"spot/A": 100, "curve/USD/zero": 0.04} | {f"vol/A/{k}": v for k, v in nodes.items()}
    near, far = 0.5 * (0.75 * 0.09 + 0.25 * 0.26**2), 2 * (0.75 * 0.27**2 + 0.25 * 0.24**2)
    cases = {(95, 1): np.sqrt(near + (far - near) / 3), (50, 0.1): 0.30, (200, 5): 0.24}
    found = price([option("call", *case) for case in cases], quotes)
    expected = [black_scholes(1, 100, *case, vol, 0.04) for case, vol in cases.items()]
    assert found["value"].tolist() == pytest.approx(expected, abs=1e-10)


def test_arbitrage_warns_and_each_expiry_keeps_its_quote():
    quotes = {"spot/A": 100, "curve/USD/zero": 0.0, "vol/A/0.5/100": 0.4, "vol/A/1/100": 0.2}
    with pytest.warns(pathrisk.PathriskWarning, match="total variance falls at vol/A/1/100"):
        found = price([option(), option(exercise="american"), option(solver="gfdnm")], quotes)
    assert found["value"].tolist() == pytest.approx(
        [black_scholes(-1, 100, 100, 1, 0.2, 0)] * 3, abs=1e-5
    )
    spike = {f"vol/A/1/{k}": vol for k, vol in ((90, 0.2), (100, 0.3), (110, 0.2))}
    with pytest.warns(pathrisk.PathriskWarning, match="vol/A/1/100"):
        price([option()], {"spot/A": 100, "curve/USD/zero": 0.0} | spike)


def spot_history(low):
    dates = pd.bdate_range("2026-12-01", "2027-01-01").strftime("%Y-%m-%d")
    return [(date, "spot/A", low if date == "2026-12-15" else 100.0) for date in dates]


def test_barriers_are_knocked_by_history_from_their_start():
    def trade(kind, **more):
        return option(barrier_type=kind, barrier=90, rebate=1, **more)

    trades = [
        trade("down_out", start="2026-12-01"),
        trade("down_in", start="2026-12-01"),
        trade("down_out", start="2026-12-16"),
        trade("down_out"),
        trade("down_out", start="2026-12-01", monitoring=["2026-12-14", "2027-06-01"]),
        trade("down_out", monitoring=["2027-06-01"]),
        trade("down_out", start="2026-11-01", monitoring=["2026-11-16", "2027-06-01"]),
        trade("down_out", start="2026-06-01") | {"barrier": 80},
    ]
    found = price(trades, equity_quotes(), history=spot_history(89.0))
    assert (found["value"][0], found["status"][0]) == (0, "ok")
    assert found["message"][0] == "knocked out on 2026-12-15"
    assert found["value"][1] == pytest.approx(black_scholes(-1, 100, 100, 1, 0.25, 0.04))
    assert found["value"][2] == found["value"][3] > 0
    assert found["value"][4] == found["value"][5]
    assert found["status"][6] == "failed"
    assert "spot/A on the monitoring date 2026-11-16" in found["message"][6]
    assert "between 2026-06-01 and 2026-12-01" in found["message"][7]


def test_asian_part_way_through_its_fixings():
    dates = ["2026-12-01", "2026-12-15", TODAY, "2027-07-05"]
    trade = option(
        "call", 98, "2027-07-05", product="asian", average="arithmetic", fixing_dates=dates
    )
    found = price_one(trade, equity_quotes(), history=spot_history(89.0))
    expected = black_scholes(1, 100, 4 * 98 - 289, 182 / 365, 0.25, 0.04) / 4
    assert abs(found.value - expected) <= found.error + 1e-9
    missing = price_one(trade, equity_quotes())
    assert missing.status == "failed"
    assert "spot/A on the fixing date 2026-12-01" in missing.message


def test_expiry_today_is_intrinsic_and_yesterday_is_expired():
    styles = [{}, {"exercise": "american"}, {"solver": "gfdnm"}, {"solver": "monte_carlo"}]
    trades = [option("put", 107, TODAY, quantity=-2, **style) for style in styles]
    found = price([*trades, option("put", 107, "2027-01-03")], equity_quotes(), greeks=True)
    assert found["value"].tolist() == pytest.approx([-14] * 4 + [0])
    assert found["delta"].tolist() == pytest.approx([2] * 4 + [0])
    assert found["theta"].tolist() == pytest.approx([0] * 5)
    assert found["status"].tolist() == ["ok"] * 4 + ["expired"]


def test_a_stock_drops_by_the_dividend_that_it_earns():
    trade = {"product": "stock", "underlying": "A", "quantity": -10}
    found = price_one(trade, {"spot/A": 50.0, "dividend/A/2027-01-05": 0.4}, greeks=True)
    assert found[["value", "delta", "gamma", "vega", "rho"]].tolist() == [-500, -10, 0, 0, 0]
    assert found.theta == pytest.approx(0)


@pytest.mark.parametrize("factor", ["spot/A", "vol/A", "dividend_yield/A", "curve/USD/zero"])
def test_yesterdays_quote_never_stands_in(factor):
    quotes = equity_quotes() | {"spot/B": 1.0}
    history = [("2027-01-01", factor, quotes.pop(factor))]
    with pytest.warns(pathrisk.PathriskWarning, match=factor):
        found = price([option(), {"product": "stock", "underlying": "B"}], quotes, history=history)
    assert found["status"].tolist() == ["failed", "ok"]
    assert np.isnan(found["value"][0])
    assert "(last quoted on 2027-01-01)" in found["message"][0]


def test_a_coming_dividend_that_is_no_longer_quoted_fails_the_trade():
    with pytest.warns(pathrisk.PathriskWarning):
        found = price_one(
            option(), equity_quotes(), history=[("2027-01-01", "dividend/A/2027-03-01", 1.0)]
        )
    assert "dividend/A/2027-03-01" in found.message


@pytest.mark.parametrize("bad", [{"vol/A": -0.1}, {"spot/A": 0.0}, {"dividend/A/0.5": -1.0}])
def test_an_impossible_quote_fails_only_its_trades(bad):
    quotes = equity_quotes() | equity_quotes(name="B") | bad
    found = price([option(), option(underlying="B")], quotes, greeks=True)
    assert found["status"].tolist() == ["failed", "ok"]
    assert found.loc[0, ["value", "delta", "vega"]].isna().all()
    assert next(iter(bad)) in found["message"][0]


def test_correlations_that_cannot_be_name_their_assets():
    quotes = equity_quotes() | equity_quotes(name="B") | equity_quotes(name="C")
    quotes |= {"correlation/A/B": 0.9, "correlation/C/A": 0.9, "correlation/B/C": -0.9}
    found = price_one(option(underlying="A;B;C", product="basket", payoff="max"), quotes)
    assert found.status == "failed"
    assert "A, B, C are not positive semi-definite" in found.message


@pytest.mark.parametrize("monitoring", ["continuous", "daily"])
@pytest.mark.parametrize("direction", ["up", "down"])
def test_a_spot_on_its_barrier_has_the_knocked_trades_greeks(direction, monitoring):
    plain, terms = (
        option("call", 90, "2027-03-01"),
        {"barrier": 100, "rebate": 1, "monitoring": monitoring},
    )
    trades = [plain | terms | {"barrier_type": f"{direction}_{way}"} for way in ("out", "in")]
    found = price([*trades, plain], equity_quotes(), greeks=True)[
        ["value", "delta", "gamma"]
    ].to_numpy()
    assert found[0] == pytest.approx([1, 0, 0], abs=1e-9)
    assert found[1] == pytest.approx(found[2], rel=5e-3)


@pytest.mark.parametrize(
    ("strike", "expiry", "vol", "dividends"),
    [
        (100, 3, 0.35, {0.9: 15, 1.9: 15, 2.9: 15}),
        (100, 10, 0.4, {year + 0.5: 4 for year in range(10)}),
        (20, 1, 0.25, {0.25: 30, 0.5: 60, 0.5001: 1}),
    ],
)
def test_parity_holds_where_dividends_can_empty_the_spot(strike, expiry, vol, dividends):
    """A call struck at 0 is the spot that is left."""
    trades = [
        option(side, k, expiry) for side, k in (("put", strike), ("call", strike), ("call", 0))
    ]
    for own in vol + np.linspace(0, 0.02, 7):
        quotes = equity_quotes(vol=own) | {f"dividend/A/{t}": d for t, d in dividends.items()}
        found = price(trades, quotes, greeks=True)
        put, call, share = found[["value", "vega"]].to_numpy()
        assert (found["status"] == "ok").all()
        assert abs(put - call + share)[0] == pytest.approx(
            strike * np.exp(-0.04 * expiry), abs=found["error"].sum()
        )
        assert abs(put - call + share)[1] < 1e-4


def test_theta_when_a_surface_has_expiries_today_and_tomorrow():
    nodes = [(date, k) for date in (TODAY, "2027-01-05", "2027-02-05") for k in (90, 100)]
    quotes = {"spot/A": 90.0, "curve/USD/zero": 0.04} | {f"vol/A/{d}/{k}": 0.25 for d, k in nodes}
    found = price_one(option("put", 90, "2027-01-05"), quotes, greeks=True)
    assert found.theta == pytest.approx(-found.value)


@pytest.mark.parametrize(
    ("strike", "expiry", "vol", "rate", "dividend_yield", "dividends"),
    [
        (64.88353, 2.037091, 0.549085, 0.103797, -0.000387, {0.0201: 2.650962, 1.9662: 2.650962}),
        (228.731345, 2.144747, 0.688145, -0.027796, -0.054734, {}),
        # Exercise pays only in a narrow band, for the last days.
        (216.499697, 2.381513, 0.449747, -0.034092, -0.043067, {}),
    ],
)
def test_an_american_whose_first_levels_agree_by_chance_still_bounds_its_error(
    strike, expiry, vol, rate, dividend_yield, dividends
):
    quotes = equity_quotes(100, vol, rate, dividend_yield=dividend_yield)
    quotes |= {f"dividend/A/{time}": amount for time, amount in dividends.items()}
    trade = option("put", strike, expiry, exercise="american")
    found, finer = price_one(trade, quotes), price_one(trade, quotes, tolerance=1e-7)
    assert found["status"] == "ok" and abs(found["value"] - finer["value"]) < found["error"]


def test_an_american_is_exercised_in_the_narrow_band_between_its_strike_and_its_barrier():
    terms = {"exercise": "american", "barrier_type": "up_out", "barrier": 141.222667}
    trade = option("call", 123.477884, 2.605127, **terms)
    quotes = equity_quotes(100, 0.359411, -0.009651, dividend_yield=0.077459)
    found, finer = price_one(trade, quotes), price_one(trade, quotes, tolerance=1e-7)
    assert found["status"] == "ok" and abs(found["value"] - finer["value"]) < found["error"]
