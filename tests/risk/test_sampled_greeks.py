"""Monte Carlo's Greeks near barriers and expiry are right, or else named as unreliable."""

import re

import numpy as np
import pytest

from books import equity_quotes, option, own_markets, price, price_one
from pathrisk.solvers.monte_carlo.timeline import Timeline

GREEKS = ("delta", "gamma", "theta", "vega", "rho")
NEGLIGIBLE = {"delta": 1e-4, "gamma": 2e-4, "theta": 1e-4, "vega": 1e-4, "rho": 1e-4}
"""A millionth of a spot of 100, over a day's move."""


def draw(number, random):
    side, days = str(random.choice(["call", "put"])), int(random.choice([3, 10, 60, 300]))
    vol = random.uniform(0.15, 0.45)
    deviation = vol * np.sqrt(days / 365)
    trade = option(side, 100 * np.exp(random.uniform(-1, 1) * deviation), days / 365)
    if number % 4 == 0:
        trade |= {"payoff": "asset"}
    elif number % 4 > 1:
        up = random.random() < 0.5
        level = 100 * np.exp((1 if up else -1) * random.uniform(0.05, 0.8) * deviation)
        kind = f"{'up' if up else 'down'}_{random.choice(['out', 'in'])}"
        trade |= {"barrier_type": kind, "barrier": level}
        trade |= {"monitoring": days / 365 * np.array([0.5, 0.75, 1])} if number % 4 == 3 else {}
    return trade, 100.0, vol, random.uniform(0.01, 0.06), random.uniform(0, 0.03)


def test_each_greek_is_right_or_is_named():
    random = np.random.default_rng(11)
    trades, quotes = own_markets([draw(number, random) for number in range(24)])
    exact = price(trades, quotes, greeks=True, tolerance=1e-8)
    sampled = price(trades, quotes, greeks=True, solver="monte_carlo", tolerance=3e-4)
    quiet = 0
    for name in GREEKS:
        named = sampled["message"].str.contains(f"{name} \\(±")
        wrong = abs(sampled[name] - exact[name]) > 0.05 * abs(exact[name]) + NEGLIGIBLE[name]
        assert not (wrong & ~named).any(), (name, sampled[wrong & ~named], exact[wrong & ~named])
        quiet += (~named).sum()
    print(f"{quiet} of {5 * len(trades)} Greeks draw no remark")
    assert quiet > 0.6 * 5 * len(trades)


@pytest.mark.parametrize(
    ("barrier", "vol", "ex_day", "drop"), [(97.6, 0.22, 3, 1.1), (99.67, 0.08, 1, 0.53)]
)
def test_a_continuous_barrier_just_before_an_ex_date(barrier, vol, ex_day, drop):
    trade = option("call", 100, 97 / 365, barrier_type="down_out", barrier=barrier)
    quotes = equity_quotes(vol=vol, rate=0.03) | {f"dividend/A/{ex_day}D": drop}
    grid = price_one(trade, quotes, greeks=True)
    sampled = price_one(trade, quotes, greeks=True, solver="monte_carlo")
    for greek in ("delta", "gamma"):
        assert sampled[greek] == pytest.approx(grid[greek], rel=0.03)


def test_theta_of_an_asian_that_fixes_a_day_after_a_quoted_tenor():
    """With one fixing it is a European. Tomorrow the one-year vols fall on its expiry."""
    tenors = {"6M": 0.22, "1Y": 0.2, "2Y": 0.19}
    quotes = {"spot/A": 100, "curve/USD/zero": 0.04} | {
        f"vol/A/{tenor}/{strike}": vol - (strike - 100) / 1000
        for tenor, vol in tenors.items()
        for strike in (80, 100, 120)
    }
    put = option(expiry="2028-01-05", model="local_vol")
    asian = put | {"product": "asian", "average": "arithmetic", "fixing_dates": "2028-01-05"}
    exact = price_one(put, quotes, greeks=True)["theta"]
    for seed in range(2):
        found = price_one(asian, quotes, greeks=True, seed=seed)
        bound = re.search(r"theta \(±([\d.e-]+)\)", found["message"])
        assert abs(found["theta"] - exact) <= (float(bound[1]) if bound else 0.05 * abs(exact))


def test_steps_keep_their_places_when_ageing_brings_fixings_onto_pillars():
    fixings, pillars = np.array([32, 60, 91, 121, 182, 366]), np.array([90, 181, 365]) / 365
    today = Timeline.through(fixings / 365, np.empty(0), 366 / 365, 4, None, pillars)
    aged = Timeline.through((fixings - 1) / 365, np.empty(0), 1.0, 4, today.layout, pillars)
    assert abs(aged.times(0) - today.times(0)).max() <= 1.01 / 365


def test_a_heston_barrier_on_a_curve_that_steps_within_days():
    """With no vol of variance this is Black-Scholes."""
    trade = {"product": "no_touch", "underlying": "A", "barrier_type": "up", "barrier": 100.3}
    quotes = {"spot/A": 100, "vol/A": 0.05, "curve/USD/zero/7D": 0.1, "curve/USD/zero/2Y": 0.02}
    exact, trade = price_one(trade | {"expiry": 1.9}, quotes), trade | {"expiry": 1.9}
    options = {"solver": "monte_carlo", "tolerance": 2e-3}
    found = [
        price_one(trade | {"model": "heston"}, quotes, seed=seed, **options) for seed in range(8)
    ]
    assert np.mean([each["value"] for each in found]) == pytest.approx(exact["value"], rel=0.04)
