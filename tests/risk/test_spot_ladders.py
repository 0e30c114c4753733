"""Ladders that are long enough for a solver to take their spots a vector at a time."""

import numpy as np
import pytest

import references
from books import TODAY, market_frame, option, own_markets, trades_frame
from pathrisk.inputs.market import read_market
from pathrisk.inputs.trades import read_trades
from pathrisk.risk.job import Job
from pathrisk.risk.scenario_groups import scenario_groups
from pathrisk.risk.scenarios import revalue
from pathrisk.settings import Settings, Sweep


def ladder(cases, spots):
    trades, quotes = own_markets(cases)
    sweep = Sweep(name="ladder", axes={"spot": [f"{spot - 100:+d}%" for spot in spots]})
    settings = Settings(sweeps=[sweep], tolerance=1e-8)
    job = Job(settings, read_market(market_frame(quotes)), np.datetime64(TODAY))
    book = job.book(read_trades(trades_frame(trades)), converted=False)
    scenarios = next(scenario_groups(settings, job.markets, None, set())).scenarios
    return revalue(book, scenarios).values.ravel()


@pytest.mark.parametrize("spots", [range(60, 141, 4), [120, 70, 95, 100, 60, 140, 85, 110, 75]])
def test_a_ladder_of_americans_matches_quantlib_on_both_sides_of_the_boundary(spots):
    random, cases, exact = np.random.default_rng(22), [], []
    for side in ("put", "call") * 4:
        days, strike = int(random.integers(30, 730)), random.uniform(85, 115)
        market = random.uniform(0.15, 0.4), *random.uniform(0.01, 0.08, 2)
        cases.append((option(side, strike, days / 365, exercise="american"), 100.0, *market))
        exact += [references.american_value(side, float(s), strike, days, *market) for s in spots]
    assert abs(ladder(cases, spots) - exact).max() < 1e-5


def test_a_ladder_of_knock_outs_matches_the_closed_form_on_both_sides_of_the_barrier():
    random, spots, cases, exact = np.random.default_rng(21), np.arange(80, 121, 2), [], []
    for _ in range(60):
        kind, side = str(random.choice(["down_out", "up_out"])), str(random.choice(["call", "put"]))
        days, strike = int(np.exp(random.uniform(1, 7.6))), random.uniform(85, 115)
        market = np.exp(random.uniform(-4, -0.4)), *random.uniform(0, 0.1, 2)
        toward = 1 if kind == "up_out" else -1
        level = 100 * np.exp(toward * random.uniform(0.02, 0.3))
        trade = option(side, strike, days / 365, barrier_type=kind, barrier=level)
        cases.append((trade, 100.0, *market))
        exact += [
            references.barrier_value(kind, side, float(spot), strike, level, 0.0, days, *market)
            if toward * (level - spot) > 0
            else 0.0
            for spot in spots
        ]
    assert abs(ladder(cases, spots) - exact).max() < 1e-6
