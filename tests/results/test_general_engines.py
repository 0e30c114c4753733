"""Surfaces, scenarios and buckets of the trades that are solved one at a time."""

import numpy as np
import pytest

from books import equity_quotes, market_frame, option, price, price_one, run, trades_frame
from pathrisk import InputError

_BERMUDAN = {"product": "swaption", "side": "payer", "start": 1, "maturity": 4, "rate": 0.04}
_BERMUDAN |= {"exercise": "bermudan", "exercise_dates": [1, 2]}
TRADES = {
    "asian": option("call", product="asian", average="arithmetic", fixing_dates=[0.5, 0.75, 1]),
    "basket": option("call", underlying="A;B", product="basket", payoff="max"),
    "heston": option(model="heston"),
    "cev": option(model="cev", exercise="bermudan", exercise_dates=[0.5]),
    "sampled": option(barrier_type="down_out", barrier=75, solver="monte_carlo"),
    "cir": _BERMUDAN | {"model": "cir", "curve": "C"},
    "cir_bond": {
        "product": "bond",
        "maturity": 3,
        "rate": 0.04,
        "model": "cir",
        "curve": "C",
        "start": 0,
    },
    "g2": _BERMUDAN | {"model": "g2"},
    "sampled_rates": _BERMUDAN | {"solver": "monte_carlo"},
}
PARAMETERS = {
    "A/heston": {"v0": 0.06, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.5},
    "A/cev": {"sigma": 2.5, "beta": 0.5},
    "C/cir": {"r0": 0.035, "a": 0.3, "b": 0.045, "sigma": 0.08},
    "USD/g2": {"a": 0.05, "sigma": 0.008, "b": 0.5, "eta": 0.006, "rho": -0.5},
    "USD/hull_white": {"a": 0.05, "sigma": 0.01},
}
QUOTES = equity_quotes() | equity_quotes(95.0, 0.3, name="B") | {"correlation/A/B": 0.4}
QUOTES |= {f"model/{m}/{name}": v for m, own in PARAMETERS.items() for name, v in own.items()}
SECTIONS = '[greeks]\nbuckets = true\n[surfaces]\nparameters = { "curve/USD" = ["+50bp"] }'


@pytest.fixture(scope="module")
def stored(tmp_path_factory, shared_client):
    trades = trades_frame([trade | {"trade_id": name} for name, trade in TRADES.items()])
    return run(
        tmp_path_factory.mktemp("general"), trades, market_frame(QUOTES), SECTIONS, shared_client
    )


def aged(trade, years):
    times = ("expiry", "start", "maturity", "exercise_dates", "fixing_dates")
    return trade | {
        name: (np.array(trade[name]) - years).tolist() for name in times if name in trade
    }


@pytest.mark.parametrize("name", [name for name in TRADES if name != "sampled_rates"])
def test_a_query_is_a_fresh_pricing_within_its_error(stored, name):
    trade, quotes = TRADES[name], QUOTES | {"curve/USD/zero": 0.045}
    if "underlying" in trade:
        state, scale = 106.0, 100
        quotes |= {"spot/A": state, "spot/B": 95 * 1.06}
    elif name == "g2":
        state, scale = 0.004, 1
        quotes["curve/USD/zero"] += state
    else:
        state, scale = 0.042, 1
        quotes["model/C/cir/r0"] = state
    # In G2++ a later curve is not today's, so only today can be priced afresh.
    time = 0.0 if name == "g2" else 0.3
    found = stored.query(name, state=state, time=time, shifts={"curve/USD": "+50bp"}).iloc[0]
    fresh = price_one(aged(trade, time), quotes)
    assert abs(found.value - fresh.value) <= min(found.error + fresh.error, 2e-3 * scale)


def test_both_solvers_store_the_same_hull_white_surface(stored, tmp_path, shared_client):
    tuned = run(tmp_path, trades_frame([_BERMUDAN]), market_frame(QUOTES), SECTIONS, shared_client)
    points = {
        "state": [0.035, 0.05, 0.045],
        "time": [0, 0.4, 1.5],
        "shifts": {"curve/USD": "+50bp"},
    }
    sampled, exact = stored.query("sampled_rates", **points), tuned.query("t0", **points)
    assert (abs(sampled["value"] - exact["value"]) <= np.minimum(sampled["error"], 3e-4)).all()


def test_ladders_add_up_and_a_basket_has_its_own_measures(stored):
    table, base = stored.table("sensitivities"), stored.table().set_index("trade_id")
    sums = table.groupby(["measure", "trade_id"])["value"].sum()
    assert sums["zero_rate"][base.index].tolist() == pytest.approx(base["rho"].tolist(), rel=1e-3)
    assert sums["vega"][base.index].tolist() == pytest.approx(base["vega"].tolist(), rel=0.01)
    basket = table[table["trade_id"] == "basket"].set_index("factor")["value"]
    assert basket["spot/A"] + 0.95 * basket["spot/B"] == pytest.approx(
        base["delta"]["basket"], rel=1e-3
    )
    up, down = (
        price_one(TRADES["basket"], QUOTES | {"correlation/A/B": c}).value for c in (0.45, 0.35)
    )
    assert basket["correlation/A/B"] == pytest.approx((up - down) / 10, rel=0.01)


def test_theta_of_a_floor_that_fixes_today_counts_it_once():
    floor = {"product": "floor", "start": 0, "maturity": 0.5, "rate": 0.06, "frequency": "6M"}
    styles = [{}, {"model": "g2"}, {"solver": "monte_carlo"}]
    found = price([floor | style for style in styles], QUOTES, greeks=True)
    assert found["theta"].tolist() == pytest.approx(
        (found["value"] * np.expm1(0.04 / 365)).tolist()
    )


def test_a_daily_barrier_has_a_whole_surface_within_a_small_budget(tmp_path, shared_client):
    """With beta 1 the general grid must give what the tuned sweep gives."""
    watched = option("call", barrier_type="down_out", barrier=90, monitoring="daily", expiry=0.5)
    quotes = equity_quotes() | {"model/A/cev/sigma": 0.25, "model/A/cev/beta": 1.0}
    trades = trades_frame([watched | {"model": "cev"}, watched])
    sections = "work_budget = 0.2\n[surfaces]"
    stored = run(tmp_path, trades, market_frame(quotes), sections, shared_client)
    assert "budget" not in stored.table()["message"][0]
    general = stored.surface("t0").squeeze("parameter").sel(state=slice(80, 130))
    assert general.sizes["time"] > 40
    errors = stored.dataset("surfaces")["error"].values[0]
    assert np.nanmax(errors) <= 3e-3
    # These are whole days. The nodes between them stand minutes after a check.
    for time, error in zip(general["time"].values[::6], errors[::6], strict=False):
        tuned = stored.query("t1", state=general["state"].values, time=time)
        gaps = abs(general.sel(time=time).values - tuned["value"])
        assert (gaps <= tuned["error"] + error).all(), time
    with pytest.raises(InputError, match="its solver stores no more times"):
        stored.query("t0", time=0.4)


def test_a_surface_that_runs_out_says_so_and_its_error_holds(tmp_path, shared_client):
    american = option(exercise="american", expiry=10.0)
    quotes = equity_quotes() | {"model/A/cev/sigma": 0.25, "model/A/cev/beta": 1.0}
    trades = trades_frame([american | {"model": "cev"}])
    sections = "work_budget = 0.01\n[surfaces]"
    stored = run(tmp_path, trades, market_frame(quotes), sections, shared_client)
    assert "its surface used up its budget of work" in stored.table()["message"][0]
    found = stored.query("t0", state=93.0, time=0.3).iloc[0]
    fresh = price_one(aged(american, 0.3), quotes | {"spot/A": 93.0})
    assert abs(found.value - fresh.value) <= found.error < 0.5
