"""A figure that rests on an imprecise or a failed trade says so, in whatever table it stands."""

import numpy as np
import pandas as pd
import pytest

from books import market_frame, run, trades_frame

pytestmark = pytest.mark.filterwarnings("ignore::pathrisk.PathriskWarning")

NIGHTS = ("2027-01-04", "2027-01-05", "2027-01-06")
BOND = {"product": "bond", "quantity": 1e7, "start": "2026-01-04", "maturity": "2034-01-04"}
BOND |= {"rate": 0.03, "counterparty": "C"}
CALLS = {"side": "call", "exercise_dates": "2028-01-04;2029-01-04"}
TRADES = [
    BOND | CALLS | {"trade_id": "callable", "book": "callable"},
    BOND | {"trade_id": "plain", "book": "plain", "issuer": "UNQUOTED", "counterparty": "D"},
]
SECTIONS = """
[greeks]
buckets = true
[surfaces]
[exposure]
paths = 256
[var]
days = 5
[[scenarios]]
name = "front"
shifts = { "swaption_vol/USD/1Y" = "+80bp" }
[[limits]]
measure = "pnl"
by = "book"
min = -1
"""


def quotes(day):
    """On the second night the one-year vol is so high that no σ gives the two-year's."""
    front = 0.016 if day == NIGHTS[1] else 0.008
    found = {"swaption_vol/USD/1Y/5Y": front, "swaption_vol/USD/2Y/5Y": 0.008}
    found["curve/USD/zero"] = 0.03 + 3e-4 * np.sin(int(day[-2:]))
    return market_frame(found | {"model/USD/hull_white/a": 0.03}, day)


@pytest.fixture(scope="module")
def nights(tmp_path_factory, shared_client):
    folder, days = tmp_path_factory.mktemp("doubts"), np.busday_offset(NIGHTS[2], range(-9, 1))
    market = pd.concat(quotes(str(day)) for day in days)
    found = [
        run(folder, trades_frame(TRADES), market, SECTIONS, shared_client, as_of=night)
        for night in NIGHTS
    ]
    assert [each.table("values")["status"][0] for each in found] == ["ok", "imprecise", "ok"]
    return found


def doubted(table, key="book"):
    return set(table.loc[table["message"].str.contains("imprecise"), key])


@pytest.mark.parametrize("night", [1, 2])
def test_explain_into_and_out_of_the_night(nights, night):
    table = nights[night].table("explain").set_index("trade_id")
    assert table["imprecise"].tolist() == [True, False]
    assert table["message"]["callable"].startswith(f"imprecise on {NIGHTS[1]}: no Hull-White sigma")
    assert "no credit spread" in table["message"]["plain"]
    assert doubted(nights[night].table("explain", by="book")) == {"callable"}


def test_totals_of_that_night(nights):
    night = nights[1]
    for name in ("sensitivities", "cashflows", "pnl_vectors"):
        assert doubted(night.table(name, by="book")) - {"(total)"} == {"callable"}
    assert doubted(night.what_if({}, time=8, by="book")) == {"callable"}


def test_exposure(nights):
    trades = nights[1].table("trade_xva").set_index("trade_id")
    assert trades["status"].tolist() == ["approximate", "ok"]
    assert doubted(trades.reset_index(), "trade_id") == {"callable"}
    assert "no credit spread" in trades["message"]["plain"]
    assert "1 approximate trade: callable" in nights[1].table("xva")["message"][0]
    added = nights[1].added_exposure(trades_frame([TRADES[0] | {"trade_id": "more"}]))
    assert "more: no Hull-White sigma" in added["message"][0]


def test_a_limit_on_the_next_nights_profit(nights):
    assert doubted(nights[2].table("limits"), "group") == {"callable"}


def test_the_backtest(nights):
    days = nights[2].table("backtest").drop_duplicates("date")["message"].tolist()
    assert "its P&L includes 1 imprecise" in days[0]
    assert "its VaR includes 1 imprecise" in days[1]
    summary = nights[2].table("backtest_summary")["message"]
    assert summary.str.contains("imprecise trades are included on 2 of its days").all()


def test_the_reports_stresses(nights, tmp_path):
    nights[0].report(tmp_path / "report.html")
    assert "Some cells include 1 imprecise trade." in (tmp_path / "report.html").read_text()
