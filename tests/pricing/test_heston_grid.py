"""Heston's grid agrees with Fourier inversion, exact symmetries, published figures and sampling."""

import numpy as np
import pytest

from books import market_frame, option, price, price_one, run, trades_frame

pytestmark = pytest.mark.filterwarnings("ignore::pathrisk.PathriskWarning")

WILD = (0.0421, 1.2035, 0.0479, 0.7501, -0.7439)
"""2 κ θ is a fifth of ξ², so the variance is often at 0."""
CURVE = {"curve/USD/zero/3M": 0.05, "curve/USD/zero/1Y": 0.04, "curve/USD/zero/3Y": 0.03}
NOTE = {
    "product": "autocallable",
    "underlying": "A",
    "initial": 100,
    "observation_dates": [0.25, 0.5, 0.75, 1],
    "autocall_barrier": 1.02,
    "coupon_barrier": 0.85,
    "rate": 0.02,
    "memory": "yes",
    "barrier": 0.75,
}


def heston(parameters, name="A", spot=100.0):
    names = ("v0", "kappa", "theta", "xi", "rho")
    own = {f"model/{name}/heston/{n}": v for n, v in zip(names, parameters, strict=True)}
    return own | {f"spot/{name}": spot}


def priced(trades, quotes, **options):
    return price([trade | {"model": "heston"} for trade in trades], quotes, **options)


def random_market(size, seed, rho=None):
    """Quotes for one underlying a trade, and each one's expiry and deviation."""
    draw, quotes = np.random.default_rng(seed).uniform, {}
    for n in range(size):
        own = draw(0.1, 0.4) ** 2, draw(0.3, 5), draw(0.15, 0.35) ** 2, draw(0.1, 1.2)
        quotes |= heston((*own, draw(-0.9, 0.3) if rho is None else rho), f"N{n}")
    expiries = np.exp(draw(-2.5, 1.2, size))
    return quotes, expiries, 0.25 * np.sqrt(expiries), draw


def test_an_american_is_never_worth_less_than_its_exercise():
    strikes = np.linspace(130, 260, 27)
    puts = [option(strike=strike, exercise="american") for strike in strikes]
    assert (priced(puts, heston(WILD) | CURVE)["value"] >= strikes - 100).all()


def test_europeans_and_their_greeks_are_those_of_fourier_inversion():
    quotes, expiries, deviations, draw = random_market(40, seed=1)
    trades = [
        option(("put", "call")[n % 2], 100 * np.exp(draw(-1, 1) * deviation), expiry, f"N{n}")
        | {"payoff": "vanilla" if n % 5 else "asset"}
        for n, (expiry, deviation) in enumerate(zip(expiries, deviations, strict=True))
    ]
    exact = priced(trades, quotes | CURVE, greeks=True)
    grid = priced(trades, quotes | CURVE, greeks=True, solver="gfdnm")
    assert (grid["status"] == "ok").all() and (grid["solver"] == "gfdnm").all()
    np.testing.assert_array_less(abs(grid["value"] - exact["value"]), grid["error"])
    vanilla = np.arange(len(trades)) % 5 > 0
    for greek in ("delta", "gamma", "theta", "vega", "rho"):
        found, wanted = grid[greek][vanilla], exact[greek][vanilla]
        np.testing.assert_allclose(found, wanted, rtol=0.01, atol=2e-3 * abs(wanted).median())


def test_barriers_without_correlation_or_carry_follow_put_call_symmetry():
    """The spot is then a Brownian motion on an independent clock, and images are exact."""
    quotes, expiries, deviations, draw = random_market(30, seed=2, rho=0.0)
    quotes |= {"curve/USD/zero": 0.03} | {f"dividend_yield/N{n}": 0.03 for n in range(30)}
    levels = 100 * np.exp(-deviations * draw(0.05, 1.5, 30))
    strikes = levels * np.exp(deviations * draw(0, 2, 30))
    calls = [option("call", strikes[n], expiries[n], f"N{n}") for n in range(30)]
    images = [call | {"side": "put"} for call in calls]
    for image, level in zip(images, levels, strict=True):
        image["strike"] = level**2 / image["strike"]
    lost = priced(images, quotes)["value"] * strikes / levels
    for kind, exact in (("down_in", lost), ("down_out", priced(calls, quotes)["value"] - lost)):
        trades = [
            c | {"barrier_type": kind, "barrier": b} for c, b in zip(calls, levels, strict=True)
        ]
        found = priced(trades, quotes)
        assert (found["status"] == "ok").all()
        np.testing.assert_array_less(abs(found["value"] - exact), found["error"])


def test_americans_are_those_of_ikonen_and_toivanen():
    """Their reference prices (2008), for the case of Clarke and Parrott."""
    published = {
        0.0625: [2.0, 1.107629, 0.520038, 0.213681, 0.082046],
        0.25: [2.078372, 1.333640, 0.795983, 0.448277, 0.242813],
    }
    for v0, values in published.items():
        quotes = {"curve/USD/zero": 0.1}
        for spot in range(8, 13):
            quotes |= heston((v0, 5, 0.16, 0.9, 0.1), f"S{spot}", spot)
        trades = [option("put", 10, 0.25, f"S{s}", exercise="american") for s in range(8, 13)]
        found = priced(trades, quotes, tolerance=2e-5)
        assert (found["status"] == "ok").all()
        np.testing.assert_array_less(abs(found["value"] - values), found["error"] + 1e-5)


@pytest.mark.parametrize(
    ("strike", "expiry", "parameters", "dividend_yield", "exact"),
    [
        (128.59, 0.7625, (0.0568, 3.535, 0.104, 0.53, -0.046), 0.0, 29.0822),
        (127.37, 0.6825, (0.1067, 4.448, 0.0634, 0.113, 0.205), 0.0112, 28.0506),
        (116.55, 2.709, (0.0153, 0.527, 0.0306, 0.1227, 0.143), 0.0174, 17.9457),
    ],
)
def test_the_error_holds_near_the_exercise_boundary(
    strike, expiry, parameters, dividend_yield, exact
):
    """The values are those of `peers.independent_heston`, extrapolated from 480 and 960 spots."""
    quotes = heston(parameters) | CURVE | {"dividend_yield/A": dividend_yield}
    found = priced([option("put", strike, expiry, exercise="american")], quotes).iloc[0]
    assert found["status"] == "ok"
    assert abs(found["value"] - exact) < found["error"]


def test_the_error_holds_where_the_first_levels_agree_by_chance():
    quotes = heston((0.105, 1.793, 0.079, 0.56, -0.635)) | {"dividend_yield/A": 0.046} | CURVE
    quotes |= heston((0.093, 0.473, 0.047, 1.105, -0.322), "B") | {"dividend_yield/B": 0.013}
    trades = [
        option("call", 78.107, 2.19, exercise="american", barrier_type="down_out", barrier=76.417),
        option("put", 122.004, 0.444, "B", barrier_type="double_out", barrier=[84.902, 107.002]),
    ]
    found, finer = priced(trades, quotes), priced(trades, quotes, tolerance=2e-5)
    assert (found["status"] == "ok").all() and (finer["status"] == "ok").all()
    gaps = abs(found["value"] - finer["value"])
    np.testing.assert_array_less(gaps + finer["error"], found["error"])


def test_americans_with_a_band_of_exercise_are_those_of_black_scholes():
    """With both rates negative, a put is held again at low spots, and a call at high ones."""
    for side, rate, dividend_yield in (("put", -0.01, -0.06), ("call", -0.06, -0.01)):
        quotes = heston((0.01, 2, 0.01, 0, 0)) | {"vol/A": 0.1, "curve/USD/zero": rate}
        quotes |= {"dividend_yield/A": dividend_yield}
        strikes = (20, 40, 90, 100, 110, 250, 500)
        trades = [option(side, strike, 3, exercise="american") for strike in strikes]
        exact, found = price(trades, quotes), priced(trades, quotes)
        assert (found["status"] == "ok").all()
        gaps = abs(found["value"] - exact["value"])
        np.testing.assert_array_less(gaps, found["error"] + exact["error"])


def test_with_the_feller_condition_broken_it_agrees_with_quantlib():
    """QuantLib's finite differences on three grids, extrapolated, are good to 0.003."""
    trades = [
        option("put", 102.2, exercise="american"),
        option("put", 102.2, barrier_type="down_out", barrier=77.4),
        option("call", 102.2, barrier_type="up_out", barrier=129.2),
    ]
    found = priced(trades, heston(WILD) | {"curve/USD/zero": 0.0361})
    assert (found["status"] == "ok").all()
    gaps = abs(found["value"] - [6.5034, 0.9957, 6.1545])
    np.testing.assert_array_less(gaps, found["error"] + 0.003)


def test_greeks_beside_a_barrier_are_those_of_quantlib():
    quotes = heston((0.04, 2, 0.04, 0.3, -0.7)) | {"curve/USD/zero": 0.04, "dividend_yield/A": 0.01}
    trade = option("call", expiry="2027-04-05", barrier_type="down_out", barrier=99)
    found = priced([trade], quotes, greeks=True).iloc[0]
    assert found["delta"] == pytest.approx(1.016, abs=1e-3)
    assert found["gamma"] == pytest.approx(-0.0134, abs=2e-4)


MONTHS = [month / 12 for month in range(1, 13)]
EVERY_KIND = [
    option(exercise="american"),
    option("call", 90, exercise="american"),
    option(exercise="bermudan", exercise_dates=[0.25, 0.5, 0.75]),
    option("call", payoff="cash"),
    option("call", barrier_type="up_out", barrier=130, rebate=2),
    option(barrier_type="down_in", barrier=85, rebate=1),
    option(barrier_type="double_out", barrier=[75, 120]),
    option(barrier_type="down_out", barrier=80, monitoring=[0.2, 0.4, 0.6, 0.8, 1.0]),
    option(barrier_type="up_out", barrier=115, exercise="american", rebate=1),
    option(barrier_type="down_in", barrier=90, exercise="american"),
    option(barrier_type="up_in", barrier=110, exercise="bermudan", exercise_dates=[0.5]),
    {
        "product": "one_touch",
        "underlying": "A",
        "expiry": 1,
        "barrier": 120,
        "barrier_type": "up",
        "paid_at": "hit",
    },
    option(barrier_type="down_out", barrier=80, exercise="american", monitoring=MONTHS),
    option(barrier_type="down_in", barrier=90, exercise="american", monitoring=MONTHS),
    option(barrier_type="double_out", barrier=[75, 120], rebate=1, monitoring=MONTHS),
    NOTE,
    NOTE | {"monitoring": MONTHS},
    NOTE | {"monitoring": "continuous"},
]


@pytest.mark.parametrize("dividends", [{}, {"dividend/A/0.3": 2.0, "dividend/A/0.8": 3.0}])
def test_with_no_vol_of_vol_every_kind_is_black_scholes(dividends):
    quotes = {"vol/A": 0.25, "dividend_yield/A": 0.01} | CURVE | dividends
    quotes |= heston((0.0625, 2, 0.0625, 0, -0.5))
    exact, found = price(EVERY_KIND, quotes, tolerance=1e-5), priced(EVERY_KIND, quotes)
    assert (found["status"] == "ok").all()
    gaps = abs(found["value"] - exact["value"])
    np.testing.assert_array_less(gaps, found["error"] + exact["error"])


def test_notes_and_checked_barriers_agree_with_sampling():
    trades, quotes = [NOTE, EVERY_KIND[7], option()], heston(WILD) | CURVE | {"dividend/A/0.3": 2.0}
    grid = priced(trades, quotes)
    sampled = priced(trades, quotes, solver="monte_carlo", tolerance=1e-3)
    assert (grid["status"] == "ok").all() and (grid["solver"] == "gfdnm").all()
    gaps = abs(grid["value"] - sampled["value"])
    np.testing.assert_array_less(gaps, grid["error"] + sampled["error"])


def test_a_tolerance_beyond_the_budget_is_imprecise():
    trade = option("call", model="heston", barrier_type="up_out", barrier=129)
    quotes = heston(WILD) | CURVE
    short = price_one(trade, quotes, work_budget=0.01)
    more = price_one(trade, quotes)
    assert (short["status"], more["status"]) == ("imprecise", "ok")
    assert "work_budget" in short["message"]
    assert abs(short["value"] - more["value"]) < short["error"]


def test_a_runs_scenarios_and_surfaces_are_those_of_a_fresh_price(tmp_path, shared_client):
    trades = [each | {"model": "heston"} for each in (EVERY_KIND[0], EVERY_KIND[4], NOTE)]
    quotes, spots = (
        heston((0.05, 2, 0.06, 0.5, -0.6)) | {"curve/USD/zero": 0.04},
        (90, 95, 105, 110),
    )
    sections = "[surfaces]\n" + "".join(
        f'[[scenarios]]\nname = "s{spot}"\nshifts = {{ spot = "{spot - 100:+}%" }}\n'
        for spot in spots
    )
    stored = run(tmp_path, trades_frame(trades), market_frame(quotes), sections, shared_client)
    table = stored.table("scenarios")
    for spot in spots:
        fresh = price(trades, quotes | {"spot/A": spot})
        found = table[table["scenario"] == f"s{spot}"]["value"]
        np.testing.assert_allclose(found, fresh["value"], atol=0.01)
    left = [trades[0] | {"expiry": 0.4}, trades[1] | {"expiry": 0.4}]
    left.append(trades[2] | {"observation_dates": [0.15, 0.4]})
    for name, value in zip(
        ("t0", "t1", "t2"), price(left, quotes | {"spot/A": 93})["value"], strict=True
    ):
        found = stored.query(name, state=93, time=0.6).iloc[0]
        assert abs(found["value"] - value) < min(found["error"], 0.01)
    boundary = stored.boundary("t0")["state"]
    assert 55 < boundary.min() < boundary.iloc[-1] <= 100.001


def test_barriers_and_exercise_on_a_curve_whose_forward_rate_steps():
    """With no vol of variance this is Black-Scholes, whose solvers stop at every pillar."""
    draw, trades, quotes = np.random.default_rng(2).uniform, [], {}
    for n in range(120):
        vol, expiry, name = draw(0.04, 0.15), draw(0.3, 2.4), f"N{n}"
        quotes |= heston((vol**2, 1, vol**2, 0, 0), name) | {f"vol/{name}": vol}
        quotes |= {f"curve/{name}/zero/{pillar}": draw(-0.01, 0.09) for pillar in ("90D", "2Y")}
        quotes[f"dividend_yield/{name}"], deviation = draw(0, 0.04), vol * np.sqrt(expiry)
        trade = option(("put", "call")[n % 2], 100 * np.exp(draw(-1, 1) * deviation), expiry, name)
        way = 1 if n % 4 < 2 else -1
        barrier = {"barrier": 100 * np.exp(way * draw(0.3, 1.8) * deviation)}
        barrier["barrier_type"] = "up_out" if way > 0 else "down_out"
        american = {"exercise": "american"}
        trades.append(trade | {"curve": name} | (barrier, american, barrier | american)[n % 3])
    grid, exact = (each(trades, quotes, greeks=True) for each in (priced, price))
    assert (abs(grid["value"] - exact["value"]) <= grid["error"] + exact["error"]).all()
    assert (abs(grid["theta"] - exact["theta"]) <= 0.05 * abs(exact["theta"]) + 2e-4).all()
