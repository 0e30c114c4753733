"""P&L with cash, when trades pay, expire and knock on the days between two runs."""

import re

import numpy as np
import pandas as pd
import pytest

from books import equity_quotes, market_frame, option, price, run, trades_frame

FIRST, LAST = "2027-01-05", "2027-01-12"
SPOTS = {FIRST: 100, "2027-01-06": 102, "2027-01-07": 96, "2027-01-11": 99, LAST: 94}
BOND = {"product": "bond", "start": "2025-01-06", "rate": 0.04, "quantity": 1e6}
OVERNIGHT = {"product": "swap", "side": "payer", "float_index": "overnight", "rate": 0.0}
OVERNIGHT |= {"start": "2027-01-05", "maturity": "2027-01-08", "quantity": 1e9}
FIXINGS = [(f"2027-01-0{day}", "fixing/USD/ON", r) for day, r in ((5, 0.04), (6, 0.09), (7, 0.07))]
BARRIER = {"start": FIRST, "quantity": 100.0}
TRADES = {
    "call": option("call", 90, "2027-01-06", quantity=1000.0),
    "short_put": option("put", 100, "2027-01-07", quantity=-10.0),
    "dropped": option("call", 90, "2027-01-11", quantity=2.0),
    "no_quote": option("put", 100, "2027-01-08"),
    "today": option("put", 100, LAST),
    "asian": option("call", 90, "2027-01-07", product="asian", average="arithmetic")
    | {"fixing_dates": ["2027-01-06", "2027-01-07"]},
    "out": option("call", 90, "2027-12-17", barrier_type="up_out", barrier=101, rebate=3) | BARRIER,
    "out_today": option("put", 90, "2027-12-17", barrier_type="down_out", barrier=95, rebate=1)
    | BARRIER,
    "in": option("put", 100, "2027-12-17", barrier_type="down_in", barrier=97) | BARRIER,
    "redeemed": BOND | {"maturity": "2027-01-06"},
    "redeemed_and_dropped": BOND | {"maturity": "2027-01-06"},
    "coupon_today": BOND | {"start": "2026-01-12", "maturity": "2030-01-12"},
    "overnight": OVERNIGHT,
    "sold": option(expiry="2027-12-17"),
}
GONE = ("dropped", "redeemed_and_dropped", "sold")


def frame(names):
    return trades_frame([TRADES[name] | {"trade_id": name} for name in names])


@pytest.fixture(scope="module")
def nights(tmp_path_factory, shared_client):
    folder = tmp_path_factory.mktemp("settlement")
    # On the days between the runs only the share trades.
    days = [
        market_frame(equity_quotes(spot) if date in (FIRST, LAST) else {"spot/A": spot}, date)
        for date, spot in SPOTS.items()
    ]
    market = pd.concat([*days, market_frame({}, history=FIXINGS)])
    kept = [name for name in TRADES if name not in GONE]
    return [
        run(folder, frame(names), market, "[greeks]", shared_client, as_of=date)
        for names, date in ((TRADES, FIRST), (kept, LAST))
    ]


def test_each_trade_is_settled_from_the_quotes_of_its_own_day(nights):
    table = nights[1].table("explain").set_index("trade_id")
    compounded = np.prod([1 + rate / 360 for *_, rate in FIXINGS]) - 1
    paid = {"call": 12_000, "short_put": -40, "dropped": 18, "no_quote": 4, "asian": 9, "out": 300}
    paid |= {"redeemed": 1.02e6, "redeemed_and_dropped": 1.02e6, "overnight": 1e9 * compounded}
    expected = pd.Series(paid).reindex(table.index, fill_value=0.0)
    assert (-table["cashflows"]).to_dict() == pytest.approx(expected.to_dict(), abs=1e-4)
    assert table["pnl"].tolist() == pytest.approx((table["change"] + expected).tolist(), abs=1e-4)
    # A redemption is no loss: the bond earns a day's interest.
    assert table.loc["redeemed", "pnl"] == pytest.approx(1.02e6 * -np.expm1(-0.04 / 365))
    assert table["remainder"].abs().max() < 1e-6
    assert "no spot/A on 2027-01-08" in table.loc["no_quote", "message"]
    assert "traded price is not known" in table.loc["sold", "message"]
    assert table.loc["in", "message"] == "knocked in on 2027-01-07"
    told = {"no_quote", "sold", "in", "out", "out_today"}
    assert set(table.index[table["message"] != ""]) == told


def test_events_are_listed_on_their_day(nights):
    table = nights[1].table("events")
    found = {(r.trade_id, r.event): (r.date, r.amount) for r in table.itertuples()}
    assert len(found) == len(table)
    for key, (date, amount) in {
        ("call", "expiry"): ("2027-01-06", 12_000),
        ("out", "knocked out"): ("2027-01-06", 300),
        ("in", "knocked in"): ("2027-01-07", 0),
        ("redeemed", "coupon"): ("2027-01-06", 20_000),
        ("redeemed", "redemption"): ("2027-01-06", 1e6),
        ("today", "expiry"): (LAST, 6),
        ("out_today", "knocked out"): (LAST, 100),
        ("coupon_today", "coupon"): (LAST, 20_000),
    }.items():
        assert found[key] == (date, pytest.approx(amount)), key
    assert nights[1].table().set_index("trade_id")["message"]["out_today"].endswith(LAST)
    assert not len(nights[0].table("events"))
    totals = nights[1].table("events", by="currency")
    assert totals["amount_base"].sum() == pytest.approx(table["amount_base"].sum())


@pytest.mark.parametrize("most_explained", [50_000, 1])
def test_the_reports_headline_is_pnl_with_cash(nights, tmp_path, monkeypatch, most_explained):
    monkeypatch.setattr("pathrisk.report.profit_sections._MOST_EXPLAINED", most_explained)
    text = re.sub("<[^>]+>", " ", nights[1].report(tmp_path / "page.html").read_text())
    assert f"{nights[1].table('explain')['pnl'].sum():,.0f}".replace("-", "−") in text
    assert text.index(f"P&amp;L since {FIRST}, with cash") < text.index("Value and P&amp;L")
    assert "knocked out" in text


def test_a_barrier_that_is_hit_today_says_so():
    trade = option(barrier_type="up_out", barrier=99, rebate=2)
    found = price([trade], equity_quotes()).iloc[0]
    assert (found["value"], found["message"]) == (pytest.approx(2), "knocked out on 2027-01-04")


def test_a_total_of_only_failed_trades_is_not_zero(tmp_path, shared_client):
    trades = trades_frame([option(underlying="Z", book="lost"), option(book="sound")])
    market = pd.concat(market_frame(equity_quotes(), date) for date in ("2027-01-04", FIRST))
    sections = '[greeks]\nbuckets = true\n[[scenarios]]\nname = "s"\nshifts = { spot = "-1%" }'
    run(tmp_path, trades, market, sections, shared_client, as_of="2027-01-04")
    done = run(tmp_path, trades, market, sections, shared_client)
    totalled = {"values": "value_base", "explain": "pnl", "scenarios": "pnl_base"}
    for name, column in (totalled | {"sensitivities": "value", "cashflows": "amount"}).items():
        lost = done.table(name, by="book").set_index("book").loc[["lost"]]
        assert lost[column].isna().all(), name
        assert (lost["message"] == "leaves out 1 failed trade").all(), name
    page = done.report(tmp_path / "page.html").read_text()
    for name in ("lost", "Z"):
        rows = re.findall(rf"<tr><td>{name}</td>.*?</tr>", page)
        assert rows and not any(">0<" in row for row in rows), name


def test_a_split_is_no_loss(tmp_path, shared_client):
    history = [("2027-01-01", "spot/A", 404.0), ("2027-01-04", "spot/A", 400.0)]
    market = market_frame({"spot/A": 101.0, "split/A": 4.0}, FIRST, history)
    for date, shares in (("2027-01-04", 100), (FIRST, 400)):
        trades = trades_frame([{"product": "stock", "underlying": "A", "quantity": shares}])
        done = run(tmp_path, trades, market, "[var]\ndays = 1", shared_client, as_of=date)
    found = done.table("explain").iloc[0]
    assert (found["pnl"], "split" in found["message"]) == (400, True)
    assert done.table("backtest")["pnl"].tolist() == pytest.approx([400, 400])
