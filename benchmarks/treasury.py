"""Check pathrisk on the US Treasury's daily par yield archive (public domain).

Usage: python benchmarks/treasury.py ARCHIVE.csv

It bootstraps every date and reprices its quotes, then runs a synthetic book of rate trades as of
the last date, with its VaR over 2022.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pathrisk
from pathrisk.api.pricing import value_table
from pathrisk.inputs.market import read_market
from pathrisk.inputs.trades import read_trades
from pathrisk.market.market import Market
from pathrisk.market.pillars import Clock
from pathrisk.market.times import tenor_months
from pathrisk.risk.bumps import Markets
from pathrisk.settings import Settings

WORKFLOW = """
trades = "trades.csv"
market = [{archive!r}, "hull_white.csv"]
[greeks]
[var]
start = 2022-01-01
end = 2022-12-31
"""


def par_trades(today: pd.Timestamp, quotes: dict[str, float]) -> tuple[pd.DataFrame, list[float]]:
    """The bill or bond behind each quote, and what it must be worth."""
    rows, worth = [], []
    for factor, rate in quotes.items():
        months = tenor_months(factor.rpartition("/")[2])
        end = today + pd.DateOffset(months=int(months), days=round(30 * (months % 1)))
        terms = {"start": f"{today:%F}", "rate": rate} if months > 6 else {"roll": "unadjusted"}
        rows.append({"trade_id": factor, "maturity": f"{end:%F}"} | terms)
        worth.append(1.0 if months > 6 else 1 / (1 + rate * (end - today).days / 365))
    return pd.DataFrame(rows).assign(product="bond", currency="USD", quantity=1.0), worth


def reprice_every_date(archive: Path) -> pd.Timestamp:
    quotes, misses = read_market(archive), []
    for date in quotes.dates:
        trades, worth = par_trades(pd.Timestamp(date), quotes.on(date))
        markets = Markets(Market.of(quotes.on(date), Clock(date)))
        found = value_table(read_trades(trades), markets, quotes, Settings(), greeks=False)
        misses.append(abs(found["value"].to_numpy() - worth).max())
    print(f"{len(misses):,} dates bootstrap; the worst quote reprices to {np.max(misses):.1e}")
    assert np.max(misses) < 1e-12
    return pd.Timestamp(quotes.dates[-1])


def stressed_var(archive: Path, today: pd.Timestamp) -> None:
    def later(years: int) -> str:
        return f"{today + pd.DateOffset(years=years):%F}"

    forward = {"start": later(1), "maturity": later(11), "rate": 0.045}
    dates = ";".join(map(later, range(1, 11)))
    trades = pd.DataFrame(
        [
            {"product": "bond", "start": later(0), "maturity": later(10), "rate": 0.0458},
            {"product": "swap", "side": "receiver"} | forward,
            {"product": "cap", "frequency": "3M"} | forward,
            {"product": "swaption", "side": "receiver", "exercise": "bermudan"} | forward,
        ]
    ).assign(
        trade_id=lambda t: t["product"], book=lambda t: t["product"], currency="USD", quantity=1e7
    )
    trades.loc[3, "exercise_dates"] = dates
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trades.to_csv(folder / "trades.csv", index=False)
        rows = [f"{today:%F},model/USD/hull_white/{item}\n" for item in ("a,0.03", "sigma,0.01")]
        (folder / "hull_white.csv").write_text("date,factor,value\n" + "".join(rows))
        (folder / "stressed.toml").write_text(WORKFLOW.format(archive=str(archive.resolve())))
        run = pathrisk.run(folder / "stressed.toml")
        for table in ("values", "var", "history_gaps"):
            print(run.table(table).to_string(index=False), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pathrisk.PathriskWarning)
    stressed_var(Path(sys.argv[1]), reprice_every_date(Path(sys.argv[1])))
