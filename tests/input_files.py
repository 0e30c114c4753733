"""Small trade and market files, and what reading them gives."""

import pytest

from pathrisk.errors import InputError
from pathrisk.inputs.market import read_market
from pathrisk.inputs.trades import read_trades

OPTION = {
    "product": "option",
    "underlying": "ACME",
    "currency": "USD",
    "quantity": "1",
    "side": "call",
    "strike": "100",
    "expiry": "1",
}
SWAP = {
    "product": "swap",
    "currency": "USD",
    "quantity": "100",
    "side": "payer",
    "start": "0",
    "maturity": "5",
    "rate": "0.04",
    "frequency": "6M",
}


def save(folder, content, name="input.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def trade_file(folder, *trades, delimiter=","):
    """Trades given as dictionaries, with the ids t0, t1 and so on unless they have their own."""
    trades = [{"trade_id": f"t{number}", **trade} for number, trade in enumerate(trades)]
    headings = list(dict.fromkeys(heading for trade in trades for heading in trade))
    rows = [headings, *([trade.get(heading, "") for heading in headings] for trade in trades)]
    lines = (delimiter.join(f'"{cell}"' for cell in row) + "\n" for row in rows)
    return save(folder, "".join(lines), "trades.csv")


def market_file(folder, quotes):
    rows = "".join(f"2027-01-04,{factor},{value}\n" for factor, value in quotes.items())
    return save(folder, "date,factor,value\n" + rows, "market.csv")


def trade_rows(*arguments, **keywords):
    """Each trade's filled cells."""
    table = read_trades(*arguments, **keywords).table.drop_columns(["_file", "_row"])
    return [{k: v for k, v in row.items() if v is not None} for row in table.to_pylist()]


def quote_rows(*arguments):
    rows = read_market(*arguments).table.to_pylist()
    return {(str(row["date"]), row["factor"]): row["value"] for row in rows}


def problems(reader, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        reader(*arguments, **keywords)
    return caught.value.problems


def places(found):
    return [(problem.row, problem.column) for problem in found]
