import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import pathrisk
import references
from books import price, price_one, trades_frame

# US Treasury daily par yields, in percent, of 31 December 2024 and 18 March 2020 (public domain).
TREASURY = """Date,1 Mo,2 Mo,3 Mo,4 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr,20 Yr,30 Yr
12/31/24,4.4,4.39,4.37,4.32,4.24,4.16,4.25,4.27,4.38,4.48,4.58,4.86,4.78
3/18/20,0.04,0.03,0.02,,0.08,0.21,0.54,0.66,0.79,1.08,1.18,1.6,1.77
"""


def zero(maturity):
    return {"product": "bond", "maturity": maturity}


@pytest.mark.parametrize("row", [0, 1])
def test_the_treasurys_download_reprices_its_bills_and_bonds(tmp_path, row):
    path = tmp_path / "treasury.csv"
    path.write_text(TREASURY)
    yields = pd.read_csv(path).iloc[row].dropna()
    today, trades, expected = pd.to_datetime(yields.pop("Date"), format="%m/%d/%y"), [], []
    for tenor, percent in yields.items():
        count, unit = tenor.split()
        end = today + pd.DateOffset(months=int(count) * (12 if unit == "Yr" else 1))
        bond = (
            {"start": f"{today:%F}", "rate": percent / 100}
            if unit == "Yr"
            else {"roll": "unadjusted"}
        )
        trades.append(zero(f"{end:%F}") | bond)
        expected.append(1 if unit == "Yr" else 1 / (1 + percent / 100 * (end - today).days / 365))
    found = pathrisk.price(trades_frame(trades), path, as_of=f"{today:%F}")
    assert found["value"].tolist() == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("level", [-0.008, 0.03])
def test_swap_quotes_give_quantlibs_curve(level):
    ql.Settings.instance().evaluationDate = references.TODAY
    rates = {
        tenor: level + 0.001 * n for n, tenor in enumerate(["3M", "1Y", "18M", "2Y", "5Y", "30Y"])
    }
    helpers = [
        ql.OISRateHelper(0, ql.Period(t), ql.makeQuoteHandle(r), ql.Sonia())
        for t, r in rates.items()
    ]
    curve = ql.PiecewiseLogLinearDiscount(references.TODAY, helpers, references.DAYS)
    curve.enableExtrapolation()
    times = [0.1, 1.2, 4.0, 17.0, 45.0]
    quotes = {f"curve/GBP/swap/{tenor}": rate for tenor, rate in rates.items()}
    found = price([zero(time) | {"currency": "GBP"} for time in times], quotes)
    assert found["value"].tolist() == pytest.approx([curve.discount(t) for t in times], abs=1e-10)


def test_pillars_are_log_linear_and_keep_the_last_forward():
    found = price(
        [zero(t) for t in (0.5, 2, 5)], {"curve/USD/zero/1": 0.02, "curve/USD/zero/3": 0.04}
    )
    assert found["value"].tolist() == pytest.approx(np.exp([-0.01, -0.07, -0.22]), abs=1e-15)


@pytest.mark.parametrize(
    ("quotes", "words"),
    [
        ({"curve/USD/zero": 0.03, "curve/USD/par/5Y": 0.03}, "mixes kinds"),
        ({"curve/USD/zero/2026-06-01": 0.03}, "no pillar after"),
        ({"curve/USD/zero/1Y": 0.03, "curve/USD/zero/2028-01-04": 0.04}, "two quotes for one date"),
        ({"curve/USD/par/10Y": 0.001, "curve/USD/par/11Y": "19%"}, "fits curve/USD/par/11Y"),
        ({"curve/EUR/zero": 0.03}, "no quote on 2027-01-04 for curve/USD"),
    ],
)
def test_quotes_that_make_no_curve_fail_its_trades(quotes, words):
    found = price_one(zero(2), quotes)
    assert found.status == "failed"
    assert words in found.message
