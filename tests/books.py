"""Small books and markets as frames, priced through the public API."""

import warnings

import numpy as np
import pandas as pd

import pathrisk

TODAY = "2027-01-04"


def market_frame(quotes, date=TODAY, history=()):
    """`history` holds (date, factor, value) rows."""
    rows = [(date, factor, value) for factor, value in quotes.items()]
    return pd.DataFrame([*rows, *history], columns=["date", "factor", "value"])


def trades_frame(trades):
    """Cells that are left out take plain defaults, and lists are joined."""

    def cell(value):
        return ";".join(map(str, value)) if isinstance(value, list | np.ndarray) else value

    defaults = {"currency": "USD", "quantity": 1.0}
    rows = [{"trade_id": f"t{n}"} | defaults | trade for n, trade in enumerate(trades)]
    return pd.DataFrame([{name: cell(value) for name, value in row.items()} for row in rows])


def price(trades, quotes, date=TODAY, history=(), **options):
    return pathrisk.price(trades_frame(trades), market_frame(quotes, date, history), **options)


def price_one(trade, quotes, **options):
    return price([trade], quotes, **options).iloc[0]


def option(side="put", strike=100.0, expiry=1.0, underlying="A", **more):
    terms = {"side": side, "strike": strike, "expiry": expiry, "underlying": underlying}
    return {"product": "option"} | terms | more


def equity_quotes(spot=100.0, vol=0.25, rate=0.04, dividend_yield=0.0, name="A", curve="USD"):
    return {
        f"spot/{name}": spot,
        f"vol/{name}": vol,
        f"dividend_yield/{name}": dividend_yield,
        f"curve/{curve}/zero": rate,
    }


def own_markets(cases):
    """Trades and quotes from (trade, spot, vol, rate, yield), each with its own factors."""
    trades, quotes = [], {}
    for number, (trade, *market) in enumerate(cases):
        name = f"N{number}"
        trades.append(trade | {"underlying": name, "curve": name})
        quotes |= equity_quotes(*market, name=name, curve=name)
    return trades, quotes


def run(folder, trades, market, sections, client, name="test", **options):
    """Write a workflow of frames, and run it. Its warnings are not the caller's subject."""
    folder.mkdir(parents=True, exist_ok=True)
    trades.to_csv(folder / "trades.csv", index=False)
    market.to_csv(folder / "market.csv", index=False)
    head = 'trades = "trades.csv"\nmarket = "market.csv"\nstore = "runs"\nbase_currency = "USD"\n'
    (folder / f"{name}.toml").write_text(head + sections)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pathrisk.PathriskWarning)
        return pathrisk.run(folder / f"{name}.toml", client=client, **options)


def resolved(trades, quotes, date=TODAY, history=()):
    """A book as a run sees it, for the tables that `price` does not return."""
    from pathrisk.inputs.market import read_market
    from pathrisk.inputs.trades import read_trades
    from pathrisk.risk.job import Job
    from pathrisk.settings import Settings

    job = Job(Settings(), read_market(market_frame(quotes, date, history)), np.datetime64(date))
    return job.book(read_trades(trades_frame(trades)), converted=False)
