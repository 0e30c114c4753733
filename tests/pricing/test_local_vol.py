"""Local vol against Black's formula, other models, Monte Carlo and parity, on seeded smiles."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pathrisk
from books import equity_quotes, option, price, price_one, resolved
from pathrisk.pricing.discretisations import with_field
from pathrisk.pricing.smiles import cache
from smiles import black, random_market, random_trades, smile_quotes, ssvi

pytestmark = pytest.mark.filterwarnings("ignore::pathrisk.PathriskWarning")

SKEW = {"spot/A": 100, "curve/USD/zero": 0} | {
    f"vol/A/1/{strike}": vol for strike, vol in {90: 0.28, 100: 0.25, 110: 0.22}.items()
}
DIVIDENDS = {f"dividend/A/{time}": 2.0 for time in (0.3, 0.75, 1.3)}
NOTE = {
    "product": "autocallable",
    "underlying": "A",
    "quantity": None,
    "notional": 1,
    "initial": 100,
    "observation_dates": [0.25, 0.5, 0.75, 1.0],
    "autocall_barrier": 1.0,
    "coupon_barrier": 0.85,
    "rate": 0.02,
    "barrier": 0.7,
    "memory": "yes",
}
TOUCH = {"product": "one_touch", "underlying": "A", "expiry": 1.1, "paid_at": "hit"}


def local(trades, quotes, **options):
    return price(trades, quotes, equity_model="local_vol", **options)


def assert_agree(first, second, slack=0.0):
    gaps = abs(first["value"].to_numpy() - second["value"].to_numpy())
    np.testing.assert_array_less(gaps, first["error"].to_numpy() + second["error"] + slack)


def nodes(quotes):
    rows = [(*name.split("/")[2:], vol) for name, vol in quotes.items() if name.startswith("vol/")]
    return np.array(rows, float).T


@pytest.mark.parametrize("dividends", [{}, DIVIDENDS], ids=["yield", "cash"])
def test_europeans_reprice_their_quotes(dividends):
    quotes = smile_quotes(expiries=(0.02, 0.2, 0.6, 1.0, 2.0), vol=0.18) | dividends
    expiries, strikes, vols = nodes(quotes)
    paid = sum(2.0 * np.exp(-0.03 * t) * (expiries >= t) for t in (0.3, 0.75, 1.3) if dividends)
    forwards = (100 - paid) * np.exp(0.03 * expiries)
    found = local([option("put", *terms) for terms in zip(strikes, expiries, strict=True)], quotes)
    expected = np.exp(-0.04 * expiries) * black(-1, forwards, strikes, vols, expiries)
    np.testing.assert_allclose(found["value"], expected, rtol=0, atol=2e-4)
    assert (found["message"] == "").all() and (found["solver"] == "gfdnm").all()


def test_one_vol_with_cash_dividends_is_black_on_the_forward_or_says_by_how_much_it_is_not():
    dates = 0.125 + 0.25 * np.arange(8)
    quotes = equity_quotes() | {f"dividend/A/{date}": 1.0 for date in dates}
    expiries = np.array([0.05, 0.3, 1.1, 2.0, 3.5, 1.88])
    forwards = np.exp(0.04 * expiries) * (100 - (expiries[:, None] > dates) @ np.exp(-0.04 * dates))
    found = local([option("call", expiry=expiry) for expiry in expiries], quotes)
    worth = np.exp(-0.04 * expiries) * black(1, forwards, 100, 0.25, expiries)
    np.testing.assert_allclose(found["value"][:-1], worth[:-1], rtol=0, atol=5e-4)
    assert (found["message"][:-1] == "").all()
    points = float(found["message"].iloc[-1].split(" by ")[1].split()[0])
    said = np.exp(-0.04 * 1.88) * black(1, forwards[-1], 100, 0.25 + points / 100, 1.88)
    assert found["value"].iloc[-1] - worth[-1] == pytest.approx(said - worth[-1], rel=0.1)


def test_the_smile_of_a_known_diffusion_gives_back_its_barriers_and_americans():
    cev = {"spot/A": 100, "curve/USD/zero": 0.03, "dividend_yield/A": 0.03}
    cev |= {"model/A/cev/sigma": 2.5, "model/A/cev/beta": 0.5}
    grid = [(k, t) for t in (0.4, 1.0) for k in np.round(100 * np.exp(np.linspace(-0.7, 0.5, 21)))]
    calls = price([option("call", *node, model="cev") for node in grid], cev)["value"]
    for (strike, expiry), call in zip(
        grid, calls * np.exp(0.03 * np.array(grid)[:, 1]), strict=True
    ):
        cev[f"vol/A/{expiry}/{strike:g}"] = brentq(
            lambda vol, k=strike, t=expiry, c=call: black(1, 100, k, vol, t) - c, 0.05, 1
        )
    trades = [
        option("call", expiry=0.7, barrier_type="up_out", barrier=130),
        option(barrier_type="down_out", barrier=75, rebate=1),
        option(expiry=0.7, exercise="american"),
    ]
    assert_agree(local(trades, cev), price(trades, cev, equity_model="cev", tolerance=1e-5), 2e-4)


def test_at_one_vol_every_kind_of_claim_has_its_black_scholes_value():
    early = option(exercise="bermudan", exercise_dates=[0.25, 0.5, 0.75])
    trades = [
        NOTE,
        NOTE | {"monitoring": "continuous"},
        TOUCH | {"barrier_type": "up_in", "barrier": 115},
        option("call", barrier_type="double_out", barrier="80;130", rebate=1),
        option(exercise="american", barrier_type="down_in", barrier=90, rebate=1),
        option("call", 90, exercise="american", barrier_type="up_out", barrier=120),
        early | {"barrier_type": "down_in", "barrier": 90},
        early | {"barrier_type": "up_out", "barrier": 110, "monitoring": [0.2, 0.4, 0.6]},
        option(barrier_type="down_out", barrier=85, start=0.3),
        option(barrier_type="down_out", barrier=100, rebate=3),
        option(strike=110, expiry=0.0),
    ]
    quotes = equity_quotes(dividend_yield=0.01)
    found = local(trades, quotes)
    assert (found["status"] == "ok").all() and (found["solver"] == "gfdnm").all()
    assert_agree(found, price(trades, quotes, tolerance=1e-5))


@pytest.mark.parametrize("seed", [1, 3, 6])
def test_the_grid_agrees_with_monte_carlo(seed):
    drawn, quotes = random_trades(seed), random_market(seed)
    trades = [*(drawn[kind] for kind in ("digital", "out", "in", "discrete")), NOTE]
    sampled = local(trades, quotes, solver="monte_carlo", tolerance=2e-3)
    assert (sampled["solver"] == "monte_carlo").all()
    assert_agree(local(trades, quotes), sampled)


@pytest.mark.parametrize("dividends", [{}, DIVIDENDS])
def test_on_the_fewest_steps_a_path_meets_the_skew_on_its_way_to_a_barrier(dividends):
    """A bridge with the vol of each step's ends would leave this touch 8e-3 too cheap."""
    touch, quotes = TOUCH | {"barrier_type": "down_in", "barrier": 92}, smile_quotes() | dividends
    book = resolved([touch | {"model": "local_vol", "solver": "monte_carlo"}], quotes)
    coarsest = with_field("level", np.array([1]))
    coarsest["paths"] = 2**18
    sampled = book.groups[0].value(book.market, coarsest).value[0]
    assert sampled == pytest.approx(local([touch], quotes)["value"][0], abs=2.5e-3)


@pytest.mark.parametrize("seed", range(8))
def test_a_digital_is_its_call_spread_and_in_plus_out_is_the_vanilla(seed):
    out = random_trades(seed)["out"] | {"side": "call"}
    plain = {name: value for name, value in out.items() if "barrier" not in name}
    knock_in = out | {"barrier_type": out["barrier_type"].replace("out", "in")}
    # Nobody exercises a call in the first hour, but this knock-in is no difference of two claims.
    waiting = knock_in | {"exercise": "bermudan", "exercise_dates": [1e-4]}
    spread = [plain | {"strike": plain["strike"] + step} for step in (-0.02, 0.02)]
    trades = [plain, out, knock_in, plain | {"payoff": "cash"}, *spread, waiting]
    quotes = random_market(seed)
    vanilla, out, knock_in, digital, low, high, waiting = local(
        trades, quotes, tolerance=1e-6
    ).value
    assert digital == pytest.approx((low - high) / 0.04, abs=1e-4)
    assert out + knock_in == pytest.approx(vanilla, abs=2e-4)
    assert out + waiting == pytest.approx(vanilla, abs=3e-4)


def test_an_american_call_is_exercised_just_before_its_ex_dates():
    dates = [0.3 - 1e-5, 0.75 - 1e-5]
    trades = [option("call", 85, exercise="american"), option("call", 85)]
    trades.append(trades[1] | {"exercise": "bermudan", "exercise_dates": dates})
    found = local(trades, smile_quotes(carry=0.0) | DIVIDENDS)
    assert found["value"][0] > found["value"][1] + 0.5
    assert_agree(found[:1], found[2:], 1e-4)


def test_errors_cover_a_much_finer_grid():
    shares = []
    for seed in range(10):
        trades = [trade for kind, trade in random_trades(seed).items() if kind != "daily"]
        book = resolved(trades, random_market(seed))
        for group in book.groups:
            rows = group.batch.rows
            levels = book.base.discretisation["level"][rows] + 2
            fine = group.value(book.market, with_field("level", levels)).value
            shares += list(abs(book.base.value[rows] - fine) / book.base.error[rows])
    assert len(shares) == 100 and max(shares) < 1


def test_a_trade_keeps_its_bits_in_any_company():
    trades, quotes = list(random_trades(3).values())[:8], random_market(3)
    together = price(trades, quotes, greeks=True).drop(columns="trade_id")
    for row in (0, 2, 4):
        alone = price_one(trades[row], quotes, greeks=True)
        assert alone.drop("trade_id").tolist() == together.iloc[row].tolist()


def test_a_market_fits_an_underlying_once_unless_memory_is_short(monkeypatch):
    quotes = smile_quotes() | smile_quotes("B")
    book = resolved([option(underlying=name, model="local_vol") for name in "AAB"], quotes)

    def fit(row):
        return cache.fit_of(book.groups[0].batch.take(np.array([row])), 0, book.market)

    first = fit(0)
    assert fit(1) is first
    monkeypatch.setattr(cache, "MOST_BYTES", 1)
    assert fit(2) is not first and fit(0) is not first
    np.testing.assert_array_equal(fit(0).surface(1.0).pieces, first.surface(1.0).pieces)


def test_thousands_of_noisy_quotes_are_fitted_within_their_noise():
    random, expiries = np.random.default_rng(0), np.round(np.geomspace(0.01, 3, 30), 4)
    quotes = smile_quotes(
        expiries=expiries, strikes=100, noise=lambda size: random.uniform(-0.003, 0.003, size)
    )
    times, strikes, _ = nodes(quotes)[:, 3::7]
    forwards, signs = 100 * np.exp(0.03 * times), np.where(strikes > 100, 1, -1)
    terms = zip(np.where(signs > 0, "call", "put"), strikes, times, strict=True)
    found = local([option(*each) for each in terms], quotes)
    true = ssvi(np.log(strikes / forwards), times)
    bid, ask = (
        np.exp(-0.04 * times) * black(signs, forwards, strikes, true + half, times)
        for half in (-0.003, 0.003)
    )
    assert found["value"].between(bid, ask).mean() > 0.95
    assert (found["status"] == "ok").all()
    assert "of the 3,000 vols quoted up to" in found["message"].iloc[-1]


def test_quotes_with_arbitrage_give_prices_without_and_say_by_how_much():
    quotes = smile_quotes()
    quotes |= {name: 0.6 * vol for name, vol in quotes.items() if name.startswith("vol/A/0.5/")}
    found = local([option("call", 100 * np.exp(0.03 * t), t) for t in (0.25, 0.5)], quotes)
    assert found["value"][1] * np.exp(0.005) > found["value"][0] * np.exp(0.0025)
    assert found["status"].tolist() == ["ok", "imprecise"]
    assert found["reason_code"][1] == "calibration_missed"
    assert "by +2.7 at the strike 97.748 for 0.5 years" in found["message"][1]


def test_dividends_worth_more_than_the_spot_fail_their_trades_alone():
    quotes = equity_quotes() | equity_quotes(name="B") | {"dividend/A/3": 60, "dividend/A/4": 60}
    found = local([option(), option(underlying="B")], quotes, greeks=True)
    assert found["status"].tolist() == ["failed", "ok"]
    assert "the dividends of A are worth more than its spot" in found["message"][0]


def test_an_asian_and_a_basket_reduce_to_the_european():
    quotes = smile_quotes() | smile_quotes("B") | {"correlation/A/B": 1.0}
    asian = option(strike=90, product="asian", average="arithmetic", fixing_dates=[1.0])
    basket = option(strike=90, product="basket", underlying="A;B", payoff="max")
    found = local([asian, basket], quotes, tolerance=5e-4)
    assert (found["solver"] == "monte_carlo").all()
    assert_agree(found, local([option(strike=90)] * 2, quotes))


def test_one_vol_on_a_skew_is_named_and_local_vol_prices_the_skew():
    digital = option("call", payoff="cash")
    trades = [digital, option(barrier_type="down_out", barrier=80), option()]
    plain = price(trades, SKEW)
    assert plain["value"][0] == pytest.approx(0.450, abs=5e-4)
    assert ["22.0% to 28.0%" in text and "local_vol" in text for text in plain["message"]] == [
        True, True, False,
    ]  # fmt: skip
    assert (price(trades, equity_quotes())["message"] == "").all()
    # Black's digital less vega times the slope of the quotes, -0.003.
    assert local([digital], SKEW)["value"][0] == pytest.approx(0.569, abs=0.0025)


def test_equity_model_fills_only_empty_cells_of_equity_trades():
    digital, swap = option(payoff="cash"), {"product": "swap", "side": "payer", "rate": 0.04}
    trades = [digital, digital | {"model": "black_scholes"}, swap | {"start": 1, "maturity": 3}]
    named = price([digital | {"model": "local_vol"}, *trades[1:]], SKEW)
    assert local(trades, SKEW)["value"].tolist() == named["value"].tolist()
    with pytest.raises(pathrisk.InputError, match=r"equity_model is 'dupire'.*local_vol"):
        price(trades, SKEW, equity_model="dupire")
    basket = option(product="basket", underlying="A;B", payoff="max")
    assert "does not take a basket" in price_one(basket, SKEW, equity_model="cev")["message"]


@pytest.mark.parametrize("watch", [{"monitoring": [1 / 365, 0.8, 1.5]}, {"start": 2 / 365}])
def test_gamma_of_a_barrier_that_is_first_watched_within_days(watch):
    terms = option("call", 106.76, 1.57, barrier_type="up_in", barrier=100.86, rebate=2) | watch
    quotes = equity_quotes(vol=0.05)
    found, exact = (
        price([terms | {"model": model}], quotes, greeks=True, tolerance=tolerance).iloc[0]
        for model, tolerance in (("local_vol", None), ("black_scholes", 1e-9))
    )
    assert abs(found["value"] - exact["value"]) <= found["error"]
    assert found["gamma"] == pytest.approx(exact["gamma"], rel=0.04)


def test_a_gamma_that_the_last_level_moved_is_right_or_is_called_unreliable():
    """Barriers on a quiet currency pair, whose carry changes sign from one pillar to the next."""
    draw, days = np.random.default_rng(0).uniform, np.array([7, 30, 91, 182, 365, 730])
    quotes = {"fx/EURUSD": 100.0}
    for code in ("USD", "EUR"):
        rates = np.cumsum(draw(0, 0.09, 6) * np.diff(days, prepend=0)) / days
        quotes |= {f"curve/{code}/zero/{d}D": rate for d, rate in zip(days, rates, strict=True)}
    for name, vol in {"atm": 0.03, "rr25": -0.003, "bf25": 0.001}.items():
        quotes |= {f"fx_vol/EURUSD/{d}D/{name}": vol for d in days}
    trades = [
        option("put", draw(99, 103), draw(0.5, 2), "EURUSD", model="local_vol")
        | {"barrier_type": ("up_in", "up_out")[n % 2], "barrier": draw(100.2, 104)}
        for n in range(60)
    ]
    found, fine = (price(trades, quotes, greeks=True, tolerance=each) for each in (None, 2e-7))
    told = found["message"].str.contains("gamma")
    assert told.any() and not told.all()
    assert (abs(found["gamma"] - fine["gamma"]) <= 0.05 * abs(fine["gamma"]) + 2e-4)[~told].all()
