"""Monte Carlo against the deterministic solvers, on every product that both take."""

from functools import cache

import pandas as pd
import pytest

import pathrisk

GREEKS = ["delta", "gamma", "theta", "vega", "rho"]
MODELS = {
    "USD/hull_white": {"a": 0.05, "sigma": 0.01},
    "USD/g2": {"a": 0.5, "sigma": 0.008, "b": 0.05, "eta": 0.009, "rho": -0.6},
    "VAS/vasicek": {"r0": 0.03, "a": 0.2, "b": 0.05, "sigma": 0.012},
    "CIR/cir": {"r0": 0.03, "a": 0.3, "b": 0.04, "sigma": 0.2},
    "A/cev": {"sigma": 2.5, "beta": 0.5},
    "A/heston": {"v0": 0.05, "kappa": 2.0, "theta": 0.06, "xi": 0.5, "rho": -0.6},
}
MARKET = {
    "curve/USD/zero/6M": 0.035,
    "curve/USD/zero/2Y": 0.04,
    "curve/USD/zero/10Y": 0.043,
    **{f"spot/{name}": spot for name, spot in zip("ABCD", [100, 90, 105, 100], strict=True)},
    **{f"vol/{name}": vol for name, vol in zip("ABC", [0.25, 0.3, 0.2], strict=True)},
    "vol/D/3M/100": 0.3,
    "vol/D/1Y/100": 0.24,
    "dividend_yield/A": 0.02,
    "dividend_yield/B": 0.06,
    "dividend/D/0.4": 3.0,
    "correlation/A/B": 0.4,
    "correlation/A/C": -0.2,
    "correlation/B/C": 0.3,
    **{f"model/{name}/{key}": x for name, terms in MODELS.items() for key, x in terms.items()},
}

CALL = {"product": "option", "underlying": "A", "side": "call", "strike": 100, "expiry": 1}
PUT = CALL | {"side": "put"}
QUARTERS = "0.25;0.5;0.75;1"
BERMUDAN = {"exercise": "bermudan", "exercise_dates": QUARTERS}
DOWN = {"barrier_type": "down_out", "barrier": 85, "monitoring": "continuous"}
BASKET = CALL | {"product": "basket", "underlying": "A;B"}
LEGS = {"start": 2, "maturity": 6, "rate": 0.04, "frequency": "1Y"}
SWAPTION = LEGS | {"product": "swaption", "side": "payer"}
YEARLY = {"exercise": "bermudan", "exercise_dates": "2;3;4;5"}
BOND_OPTION = {"product": "bond_option", "side": "call", "strike": 0.88, "expiry": 2, "maturity": 5}
CIR = {"model": "cir", "curve": "CIR"}

# Each trade, with Monte Carlo's tolerance and how far its Greeks may differ. Early exercise
# under CIR has noisy Greeks, as the manual says, so only its value is compared.
CASES = {
    "call": (CALL, None, 0.01),
    "cash digital": (CALL | {"payoff": "cash", "strike": 115}, None, 0.02),
    "asset digital": (PUT | {"payoff": "asset", "strike": 85}, None, 0.02),
    "dividend and term structure": (PUT | {"underlying": "D"}, None, 0.02),
    "bermudan": (PUT | BERMUDAN, 3e-4, 0.05),
    "american": (PUT | {"exercise": "american"}, 2e-4, 0.08),
    "american with a dividend": (CALL | {"underlying": "D", "exercise": "american"}, 2e-4, 0.08),
    "knock-out": (CALL | DOWN | {"rebate": 2}, None, 0.03),
    "knock-in": (PUT | DOWN | {"barrier_type": "down_in", "rebate": 1}, None, 0.03),
    "discrete knock-out": (CALL | DOWN | {"monitoring": QUARTERS}, None, 0.05),
    "discrete knock-in": (
        CALL | {"barrier_type": "up_in", "barrier": 120, "monitoring": QUARTERS},
        None,
        0.05,
    ),
    "cev": (PUT | {"model": "cev"}, None, 0.02),
    "heston": (CALL | {"model": "heston"}, None, 0.02),
    "heston digital": (PUT | {"model": "heston", "payoff": "cash", "strike": 90}, 5e-4, 0.05),
    "best of two": (BASKET | {"payoff": "max"}, None, 0.03),
    "worst of three": (
        BASKET | {"underlying": "A;B;C", "payoff": "min", "side": "put"},
        None,
        0.03,
    ),
    "spread": (BASKET | {"payoff": "sum", "weights": "1;-1", "strike": 5}, None, 0.02),
    "bermudan best of two": (BASKET | BERMUDAN | {"payoff": "max"}, 4e-4, 0.08),
    "bond": (
        {"product": "bond", "maturity": 5, "rate": 0.05, "frequency": "1Y", "model": "hull_white"},
        None,
        0.02,
    ),
    "swap": (LEGS | {"product": "swap", "side": "payer", "model": "hull_white"}, None, 0.02),
    "bond option": (BOND_OPTION | {"model": "vasicek", "curve": "VAS"}, None, 0.02),
    "cap": (LEGS | {"product": "cap"}, None, 0.02),
    "floor": (LEGS | {"product": "floor"}, None, 0.02),
    "swaption": (SWAPTION | {"expiry": 2}, None, 0.02),
    "bermudan swaption": (SWAPTION | YEARLY, 3e-5, 0.05),
    "g2 swaption": (SWAPTION | {"model": "g2", "expiry": 2}, None, 0.03),
    "g2 bermudan swaption": (SWAPTION | YEARLY | {"model": "g2"}, 1e-4, 0.08),
    "cir bond option": (BOND_OPTION | CIR, None, 0.03),
    "cir bermudan swaption": (SWAPTION | YEARLY | CIR, 1e-4, None),
}


@cache
def priced(name):
    """(Monte Carlo's row, the deterministic one)."""
    terms, tolerance, _ = CASES[name]
    market = pd.DataFrame({"date": "2027-01-04", "factor": list(MARKET), "value": MARKET.values()})
    trades = pd.DataFrame([{"trade_id": name, "currency": "USD", "quantity": 1, **terms}])
    other = "auto" if terms.get("model") == "heston" else "gfdnm"
    rows = [
        pathrisk.price(trades, market, greeks=True, solver=solver, tolerance=asked).iloc[0]
        for solver, asked in [("monte_carlo", tolerance), (other, None)]
    ]
    assert [row["status"] for row in rows] == ["ok", "ok"], [row["message"] for row in rows]
    assert rows[0]["solver"] == "monte_carlo" != rows[1]["solver"]
    return rows


@pytest.mark.parametrize("name", CASES)
def test_values_agree_within_their_errors(name):
    sampled, exact = priced(name)
    assert abs(sampled["value"] - exact["value"]) <= sampled["error"] + exact["error"]


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[2]])
def test_greeks_agree(name):
    sampled, exact = priced(name)
    for greek in GREEKS:
        # A bump refits the exercise rule, which leaves a little of the value's noise.
        refitted = "exercise" in CASES[name][0] and greek in ("theta", "vega", "rho")
        slack = 0.1 * sampled["error"] if refitted else 1e-8
        assert sampled[greek] == pytest.approx(exact[greek], rel=CASES[name][2], abs=slack), greek
