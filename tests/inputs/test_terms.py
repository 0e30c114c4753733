"""A cell that could be a term is honoured, refused, or named in its trade's message."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import pathrisk
from input_files import OPTION, SWAP, market_file, places, problems, trade_file, trade_rows
from pathrisk.cli.main import app
from pathrisk.inputs.remarks import kept_remarks
from pathrisk.inputs.trades import read_trades
from pathrisk.inputs.unused_terms import with_remarks
from pathrisk.settings import FileOptions
from pathrisk.trades.table import Trades

pytestmark = pytest.mark.filterwarnings("ignore::pathrisk.PathriskWarning")

BOND = {"product": "bond", "currency": "USD", "quantity": "100", "start": "0", "maturity": "5"}
STOCK = {"product": "stock", "currency": "USD", "quantity": "5", "underlying": "ACME"}
BARRIER = OPTION | {"barrier_type": "down_in", "barrier": "80"}
SWAPTION = SWAP | {"product": "swaption", "start": "1", "expiry": "1"}
QUOTES = {"spot/ACME": 100, "vol/ACME": 0.25, "curve/USD/zero": 0.04}


def without(trade, *columns):
    return {column: cell for column, cell in trade.items() if column not in columns}


def read(trade, **options):
    return trade_rows(pd.DataFrame([{"trade_id": "t", **trade}]), FileOptions(**options))[0]


UNSIZED, NO_FACE = without(OPTION, "quantity"), without(BOND, "quantity")


@pytest.mark.parametrize(
    ("trade", "column", "expected"),
    [
        (OPTION | {"direction": "sell"}, "quantity", -1),
        (OPTION | {"Buy/Sell": "SELL", "quantity": "-3"}, "quantity", -3),
        (OPTION | {"B/S": "S", "Contract Size": "100"}, "quantity", -100),
        (OPTION | {"Long/Short": "Long", "Multiplier": "1000"}, "quantity", 1000),
        (OPTION | {"Position": "Short"}, "quantity", -1),
        (OPTION | {"Trade Type": "Sell to Open"}, "quantity", -1),
        (OPTION | {"side": "Sell", "Put/Call": "P"}, "quantity", -1),
        (OPTION | {"side": "Sell", "Type": "Put"}, "side", "put"),
        (STOCK | {"Side": "S"}, "quantity", -5),
        (UNSIZED | {"Position": "(7)"}, "quantity", -7),
        (UNSIZED | {"Lots": "3", "Lot Size": "50"}, "quantity", 150),
        (OPTION | {"quantity": "300", "Lots": "3", "Contract Size": "100"}, "quantity", 300),
        (OPTION | {"quantity": "5k"}, "quantity", 5000),
        (BOND | {"quantity": "-$1.5bn"}, "quantity", -1.5e9),
        (BOND | {"quantity": "2 MM"}, "quantity", 2e6),
        (NO_FACE | {"Notional (mm)": "2.5"}, "quantity", 2.5e6),
        (NO_FACE | {"Notional (mm)": "10m"}, "quantity", 1e7),
        (NO_FACE | {"Face Value (USD '000)": "250"}, "quantity", 250_000),
        (OPTION | {"Style": "American"}, "exercise", "american"),
        (without(OPTION, "side") | {"Option Type": "C"}, "side", "call"),
        (without(OPTION, "product") | {"Instrument Type": "Option"}, "product", "option"),
        (without(OPTION, "underlying") | {"Ticker": "ZED"}, "underlying", "ZED"),
        (without(SWAP, "side") | {"Direction": "Receive"}, "side", "receiver"),
        (BOND | {"Coupon (%)": "0.375"}, "rate", 0.00375),
        (BOND | {"Rate %": "4.39"}, "rate", 0.0439),
        (BOND | {"coupon_pct": "5%"}, "rate", 0.05),
        (BOND | {"rate": "", "Cpn (% p.a.)": "5"}, "rate", 0.05),
        (BOND | {"rate": "1%", "Frequency (months)": "3"}, "frequency", 3),
        (BOND | {"Basis": "ACT/360"}, "day_count", "act/360"),
        (BOND | {"side": "call", "exercise_dates": "2", "Strike %": "101"}, "strike", 1.01),
        (BOND | {"Ex-Dividend Days": "7"}, "_term:ex_dividend_days", 7),
        (BOND | {"notional_schedule": "2=1.5m"}, "_term:notional_schedule", [2, 1.5e6]),
        (
            BOND | {"product": "leg", "float_index": "term", "frequency": "3M", "Floor (bp)": "50"},
            "_term:floor",
            0.005,
        ),
        (SWAP | {"Spread (bp)": "25"}, "spread", 0.0025),
        (SWAP | {"SpreadBps": "0.25"}, "spread", 0.000025),
    ],
)
def test_a_term_under_another_heading_is_honoured(trade, column, expected):
    row = read(trade, strict=True)
    assert row[column] == expected


@pytest.mark.parametrize(
    ("trade", "heading", "remedy"),
    [
        (OPTION | {"direction": "buy", "quantity": "-1"}, "direction", "write sell"),
        (OPTION | {"Multiplier": "#N/A"}, "Multiplier", "is an error"),
        (OPTION | {"side": "Buy"}, "side", "Put/Call"),
        (OPTION | {"strike": "3m"}, "strike", "not a number"),
        (OPTION | {"expiry": "3m"}, "expiry", "is a tenor"),
        (without(OPTION, "strike") | {"Strike %": "95"}, "Strike %", "as a price"),
        (without(OPTION, "expiry") | {"Expiry (months)": "6"}, "Expiry (months)", "convert it"),
        (STOCK | {"quantity": "$1,000,000"}, "quantity", "number of shares"),
        (without(STOCK, "quantity") | {"Amount (USD)": "1m"}, "Amount (USD)", "number of shares"),
        (NO_FACE | {"Notional (EUR)": "100"}, "Notional (EUR)", "trade's currency"),
        (BOND | {"Cpn": "#REF!"}, "Cpn", "not a number"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_the_remedy(trade, heading, remedy):
    [problem] = problems(read, trade)
    assert problem.column == heading
    assert remedy in problem.message


@pytest.mark.parametrize(
    ("trade", "heading", "cell"),
    [
        (OPTION, "Status", "Cancelled"),
        (OPTION, "Live", "N"),
        (OPTION, "Quanto", "EUR"),
        (OPTION, "Vol", "35%"),
        (OPTION, "Payment Date", "2029-03-01"),
        (OPTION, "Settlement Ccy", "EUR"),
        (OPTION, "KI Level", "80"),
        (OPTION, "knock_in", "80"),
        (BARRIER, "KO Level", "120"),
        (OPTION, "direction", "north"),
        (OPTION, "multiplier", "high"),
        (OPTION, "multiplier", "1,000"),
        (OPTION, "Style", "Asian"),
        (OPTION, "Style", "Bermudan"),
        (OPTION, "Type", "Put"),
        (OPTION, "excercise", "american"),
        (OPTION | {"exercise": "european"}, "Style", "American"),
        (OPTION | {"B/S": "B"}, "Long/Short", "Short"),
        (OPTION, "Feature", "up-and-out at 120"),
        (OPTION, "Flag 3", "SELL"),
        (OPTION, "comment", "cancelled by the client"),
        (OPTION, "Cap", "130"),
        (OPTION, "Gearing", "2"),
        (OPTION, "Quanto FX", "1.1"),
        (OPTION, "memory", "yes"),
        (BOND, "Sinking Fund", "Y"),
        (UNSIZED, "Lots", "10"),
        (UNSIZED, "Notional (mm)", "10"),
        (without(STOCK, "quantity"), "notional", "1000000"),
        (STOCK, "Lot Size", "100"),
        (BOND, "Amortization", "linear"),
        (BOND, "Next Call Date", "2029-01-04"),
        (BOND, "Coupon Type", "Floating"),
        (BOND, "Coupon (%)", "0.05"),
        (BOND, "Face Value", "1000"),
        (BOND | {"rate": "4%"}, "Coupon", "5%"),
        (SWAP, "Floor (%)", "0 or so"),
        (SWAP, "floor", "3"),
        (SWAPTION, "exercised", "yes"),
        (BOND | {"Contract Size": "10"}, "notional_schedule", "2=50"),
        (NO_FACE | {"Notional (mm)": "10"}, "notional_schedule", "2=8"),
        (SWAP, "Index", "SOFR"),
        (SWAPTION, "settlement", "annuity"),
    ],
)
def test_a_term_that_is_not_used_is_named(trade, heading, cell):
    assert f"column {heading}: {cell!r}" in read(trade | {heading: cell})["_remarks"]
    assert places(problems(read, trade | {heading: cell}, strict=True)) == [(1, heading)]


LABELS = {
    "Trader": "Short",
    "Desk": "Exotics knock-out",
    "Counterparty": "American Express",
    "Strategy": "Long/Short",
    "Trade Date": "2026-12-01",
    "Settlement Date": "2026-12-03",
    "settlement": "2026-12-03",
    "Comment": "call the sell-side broker",
    "ISIN": "US0000000001",
    "Ticker": "ACME US",
    "Status": "Live",
    "State": "NY",
    "Type": "A",
    "Position": "P-17",
    "Market Cap": "12bn",
    "Market Value": "1,204.5",
    "FX Rate": "1.1",
    "Premium": "3.2",
    "Risk Factor": "EQ",
    "Rating": "BBB",
    "issuer": "ACME Inc",
    "floor": "3rd",
    "Quanto": "No",
    "Amortization": "Bullet",
    "Settlement Ccy": "usd",
    "Multiplier": "1",
    "Style": "European",
    "Trade Ref": "77",
    "Asset Class": "Equity",
}


@pytest.mark.parametrize("trade", [OPTION, BOND, STOCK, SWAP])
def test_ordinary_labels_stay_quiet_and_change_nothing(trade):
    labels = {heading.lower(): cell for heading, cell in LABELS.items()}
    assert without(read(trade | LABELS, strict=True), "_term:issuer") == read(trade) | labels


def test_a_cell_that_repeats_a_term_is_quiet():
    more = {"KI Level": "80", "Type": "Call", "Option Type": "Barrier", "Strike %": "100"}
    assert read(BARRIER | more, strict=True)["barrier"] == 80


def test_a_declared_label_is_neither_read_nor_remarked_on():
    trade = OPTION | {"Direction": "short", "KI Level": "80"}
    row = read(trade, labels=["direction", "ki_level"], strict=True)
    assert (row["quantity"], row["direction"], row["ki level"]) == (1, "short", "80")


def test_only_the_trade_with_the_cell_gets_the_message(tmp_path):
    sold = OPTION | {"Buy/Sell": "Sell", "quantity": "10", "Multiplier": "100"}
    trades = trade_file(tmp_path, OPTION, sold, OPTION | {"Status": "Void", "Lookback": "yes"})
    with pytest.warns(pathrisk.PathriskWarning, match="row 4, column Status"):
        values = pathrisk.price(trades, market_file(tmp_path, QUOTES))
    # Black and Scholes's formula gives 11.837046 for this call.
    assert values["value"].tolist() == pytest.approx([11.837046, -11837.046, 11.837046])
    assert values["message"].tolist()[:2] == ["", ""]
    assert "Status: 'Void'" in values["message"][2]
    assert "Lookback: 'yes'" in values["message"][2]


def test_a_header_of_other_names_alone_is_found(tmp_path):
    path = tmp_path / "export.csv"
    path.write_text("Positions\nDeal No,Instrument,Curr,Units,Symbol\n7,Stock,USD,2k,ACME\n")
    trades = read_trades(path)
    assert (trades.table["trade_id"].to_pylist(), trades.numbers("quantity")) == (["7"], [2000])


def test_check_tells_a_products_own_terms_from_mere_labels(tmp_path):
    touch = without(OPTION, "side", "strike")
    touch |= {"product": "one_touch", "barrier_type": "up", "barrier": "120", "paid_at": "hit"}
    trades = trade_file(tmp_path, OPTION | {"Memory": "a note to self"}, touch)
    command = ["check", str(trades), "--market", str(market_file(tmp_path, QUOTES))]
    said = CliRunner().invoke(app, command).stderr
    assert "Kept as labels: 'memory'.\nTerms of some trades, and labels: 'paid_at'." in said


def test_check_names_the_trade_and_lists_the_labels(tmp_path):
    trades = trade_file(tmp_path, OPTION | {"Desk": "A"}, OPTION | {"KI Level": "80"})
    command = ["check", str(trades), "--market", str(market_file(tmp_path, QUOTES))]
    found = pathrisk.check(trades, command[-1]).set_index("trade_id")
    assert "KI Level" in found.loc["t1", "message"]
    assert "Kept as labels: 'desk', 'ki level'." in CliRunner().invoke(app, command).stderr
    refused = CliRunner().invoke(app, [*command, "--strict"])
    assert refused.exit_code == 2
    assert "1 problem refuses the input." in refused.stderr
    declared = CliRunner().invoke(app, [*command, "--strict", "--labels", "desk,KI Level"])
    assert declared.exit_code == 0
    assert "KI Level" not in declared.stdout


def test_a_run_keeps_its_remarks_and_its_labels_when_it_is_repeated(tmp_path, shared_client):
    trade_file(tmp_path, OPTION | {"Cap": "3", "Multiplier": "2"}, OPTION | {"Quanto": "EUR"})
    market_file(tmp_path, QUOTES)
    workflow = tmp_path / "book.toml"
    workflow.write_text('trades = "trades.csv"\nmarket = "market.csv"\n[files]\nlabels = ["Cap"]\n')
    run = pathrisk.run(workflow, client=shared_client)
    values = run.table()
    assert ["Quanto" in message or message for message in values["message"]] == ["", True]
    page = run.report(tmp_path / "report.html").read_text()
    assert "Terms that were not used: 1" in page
    assert "<td>t1</td>" in page.partition("Terms that were not used")[2].partition("</table>")[0]
    again = pathrisk.run(run.path, client=shared_client).table()
    pd.testing.assert_frame_equal(again, values)
    for source in (workflow, run.path):
        [problem] = problems(pathrisk.run, source, client=shared_client, strict=True)
        assert problem.row == 3


def test_a_run_stored_without_remarks_gets_them_when_it_is_repeated():
    labels = {"trade_id": "t", "direction": "sell", "desk": "A"}
    old = read_trades(pd.DataFrame([OPTION | labels]), FileOptions(labels=["direction"]))
    [remark] = kept_remarks(with_remarks(Trades(old.table.drop_columns("_remarks"))))
    assert "column direction: 'sell'" in remark.message
