"""Greeks against their definitions: repricing on market files changed by hand."""

import numpy as np
import pytest
import QuantLib as ql

import references
from books import equity_quotes, market_frame, option, price, price_one, run, trades_frame
from mixed_book import BOOK, HISTORY, QUOTES, TRADES, by_hand, scales

EQUITIES = np.array(["underlying" in trade for trade in BOOK])


def values(quotes, date="2027-01-04", history=HISTORY):
    return price(BOOK, quotes, date, history, tolerance=1e-7)["value"].to_numpy()


@pytest.fixture(scope="module")
def base():
    return price(BOOK, QUOTES, history=HISTORY, greeks=True)


def close(found, expected, of_scale, rel=2e-3):
    miss = abs(np.asarray(found) - expected) - rel * abs(np.asarray(expected))
    assert dict(zip(TRADES, miss <= of_scale * np.array(scales()), strict=True)) == dict.fromkeys(
        TRADES, True
    )


def test_european_greeks_are_quantlibs():
    theirs = ql.VanillaOption(
        references.payoff("put", 105), ql.EuropeanExercise(references.TODAY + 200)
    )
    references.valued(
        theirs, ql.AnalyticEuropeanEngine(references.process(100.0, 0.25, 0.04, 0.01))
    )
    expected = [theirs.delta(), theirs.gamma(), theirs.vega() / 100, theirs.rho() / 1e4]
    for solver, rel in (("auto", 1e-10), ("gfdnm", 1e-5)):
        found = price_one(
            option("put", 105, 200 / 365),
            equity_quotes(dividend_yield=0.01),
            greeks=True,
            solver=solver,
        )
        assert found[["delta", "gamma", "vega", "rho"]].tolist() == pytest.approx(expected, rel=rel)


def test_delta_and_gamma_of_equities(base):
    spots = np.array([QUOTES.get(f"spot/{trade.get('underlying')}", 1) for trade in BOOK])
    up, level, down = (values(by_hand(lambda v, k=k: v * k, "spot")) for k in (1.004, 1, 0.996))
    close(base["delta"] * spots * EQUITIES, (up - down) / 0.008, 2e-5)
    close(base["gamma"] * spots**2 * EQUITIES, (up - 2 * level + down) / 0.004**2, 4e-3)


def test_delta_and_gamma_of_rates_are_by_the_short_rate():
    trades = [
        TRADES[name] | {"model": "vasicek", "curve": "V", "forecast_curve": None, "quantity": 1.0}
        for name in ("swaption", "callable", "bond", "cap")
    ]
    found = price(trades, QUOTES, greeks=True)
    up, down = (
        price(trades, by_hand(lambda v, k=k: v + k, "model/V/vasicek/r0"), tolerance=1e-10)["value"]
        for k in (1e-4, -1e-4)
    )
    level = price(trades, QUOTES, tolerance=1e-10)["value"]
    assert found["delta"].tolist() == pytest.approx(((up - down) / 2e-4).tolist(), rel=1e-4)
    assert found["gamma"].tolist() == pytest.approx(
        ((up - 2 * level + down) / 1e-8).tolist(), rel=2e-3
    )


def test_vega(base):
    def bumped(size):
        quotes = by_hand(lambda v: v + size * 0.01, "vol")
        rate_vols = "swaption_vol", "model/USD/hull_white/sigma", "model/V/vasicek/sigma"
        return values(by_hand(lambda v: v + size * 1e-4, *rate_vols, quotes=quotes))

    close(base["vega"], bumped(0.5) - bumped(-0.5), 2e-7)


def test_rho():
    quotes = {name.replace("/par/", "/zero/"): value for name, value in QUOTES.items()}
    moved = ("curve", "model/V/vasicek/r0", "model/V/vasicek/b")
    up, down = (values(by_hand(lambda v, k=k: v + k, *moved, quotes=quotes)) for k in (1e-4, -1e-4))
    close(price(BOOK, quotes, history=HISTORY, greeks=True)["rho"], (up - down) / 2, 2e-8)


def test_theta_is_tomorrows_value_plus_what_is_paid():
    """The bond pays on 6 January, and the cap fixes on the 5th."""
    fixing = [("2027-01-05", "fixing/USD/6M", 0.036)]
    today = price(BOOK, QUOTES, "2027-01-06", HISTORY + fixing, greeks=True)
    paid = np.array([-10.0 * (name in ("bond", "callable")) for name in TRADES])
    close(
        today["theta"], values(QUOTES, "2027-01-07", HISTORY + fixing) + paid - today["value"], 3e-7
    )


def test_a_rate_that_fixes_today_keeps_its_forecast_in_theta():
    swap = {
        "product": "swap",
        "side": "payer",
        "start": 0,
        "maturity": 1,
        "rate": 0.0,
        "frequency": "1Y",
    }
    found = price_one(swap, {"curve/USD/zero": 0.04}, greeks=True)
    assert found.theta == pytest.approx(found.value * np.expm1(0.04 / 365), abs=1e-15)


def test_vega_at_zero_vol_is_one_sided():
    for solver in ("auto", "gfdnm"):
        found = price_one(option("call", 90), equity_quotes(vol=0.0), greeks=True, solver=solver)
        assert found.vega == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def bucketed(tmp_path_factory, shared_client):
    market = market_frame(QUOTES, history=HISTORY)
    done = run(
        tmp_path_factory.mktemp("buckets"),
        trades_frame(BOOK),
        market,
        "[greeks]\nbuckets = true",
        shared_client,
    )
    return done.table("sensitivities")


def per_trade(table, measure, factor=None):
    own = table[(table["measure"] == measure) & ((table["factor"] == factor) | (factor is None))]
    return own.groupby("trade_id")["value"].sum().reindex(list(TRADES), fill_value=0).to_numpy()


def test_each_ladder_adds_up_to_its_parallel_shift(base, bucketed):
    close(per_trade(bucketed, "zero_rate"), base["rho"], 1e-8, rel=1e-4)
    close(per_trade(bucketed, "vega"), base["vega"], 1e-7, rel=1e-4)
    up, down = (values(by_hand(lambda v, k=k: v + k, "curve/USD/par")) for k in (5e-4, -5e-4))
    close(per_trade(bucketed, "par_rate"), (up - down) / 10, 2e-8)


@pytest.mark.parametrize(
    ("measure", "factor", "unit", "size"),
    [
        ("par_rate", "curve/USD/par/2Y", 1e-4, 3),
        ("par_rate", "curve/USD/par/10Y", 1e-4, 3),
        ("zero_rate", "curve/EUR/zero/5Y", 1e-4, 3),
        ("zero_rate", "curve/FLAT/zero", 1e-4, 3),
        ("vega", "vol/A/18M/110", 0.01, 0.3),
        ("vega", "vol/A/6M/90", 0.01, 0.3),
        ("vega", "swaption_vol/EUR/5Y/1Y", 1e-4, 0.5),
        ("dividend_yield", "dividend_yield/A", 1e-4, 5),
        ("dividend", "dividend/D/2027-05-10", 0.015, 1),
    ],
)
def test_a_bucket_is_its_factors_own_bump(bucketed, measure, factor, unit, size):
    up, down = (values(by_hand(lambda v, k=k: v + k * unit, factor)) for k in (size, -size))
    assert (up != down).any()
    close(
        per_trade(bucketed, measure, factor),
        (up - down) / (2 * size),
        1e-7 if unit > 1e-3 else 2e-8,
    )


def test_buckets_are_sparse(bucketed):
    european = bucketed[bucketed["trade_id"] == "european"]
    assert set(european.loc[european["measure"] == "par_rate", "factor"]) == {
        "curve/USD/par/6M",
        "curve/USD/par/2Y",
    }
    assert (bucketed["value"] != 0).all()


def test_fx_vanna_and_volga(base, bucketed):
    close(per_trade(bucketed, "fx"), 0.011 * base["value"] * (base["currency"] == "EUR"), 1e-12)
    up, down = (
        price(BOOK, by_hand(lambda v, k=k: v + k, "vol"), history=HISTORY, greeks=True)
        for k in (0.005, -0.005)
    )
    close(per_trade(bucketed, "vanna") * EQUITIES, up["delta"] - down["delta"], 1e-7, rel=0.02)
    close(per_trade(bucketed, "volga") * EQUITIES, up["vega"] - down["vega"], 2e-6, rel=0.02)
