"""What deserves a warning before a valuation."""

import warnings
from collections.abc import Iterable

import numpy as np

from pathrisk.arrays import Categorical
from pathrisk.book.grouping import end_dates, models_of, products_in
from pathrisk.errors import PathriskWarning
from pathrisk.market.curve_warnings import curve_warnings
from pathrisk.market.daily import dated, has_ended, quotes_on
from pathrisk.market.factors import spot_factor
from pathrisk.market.market import Market
from pathrisk.market.quotes import Quotes
from pathrisk.market.times import is_date, years_until
from pathrisk.pricing.dynamics.asset import AssetModel
from pathrisk.pricing.dynamics.registry import MODELS, model_named
from pathrisk.prose import counted, some
from pathrisk.settings import Settings
from pathrisk.trades.table import Trades

CARRIED = "quotes are carried"
"""How that warning begins, by which the report knows it."""
_ROWS_IN_CACHE = 2**16


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, PathriskWarning, stacklevel=3)


def stale_factors(market: Market, quotes: Quotes) -> list[str]:
    """Factors that were quoted on the last date before today, have not run out, and are absent."""
    earlier = quotes.dates[quotes.dates < market.today]
    last = quotes.on(earlier[-1]) if len(earlier) else {}
    absent = (name for name in last if name not in market.factors.index)
    return [name for name in absent if not has_ended(name, market.today)]


def carry_warnings(quotes: Quotes, date: np.datetime64, settings: Settings) -> list[str]:
    carried = quotes_on(quotes, date, settings).carried
    listed = dated(carried, carried, "from")
    return [f"{CARRIED} to {date}, and so stale: {listed}"] if carried else []


def market_warnings(market: Market, quotes: Quotes) -> list[str]:
    found = []
    if stale := stale_factors(market, quotes):
        found.append(
            f"quoted on the previous date but not on {market.today}, and so not used: {some(stale)}"
        )
    found += curve_warnings(market) + _unused_yields(market)
    return found + [each for model in MODELS.values() for each in model.warnings(market)]


def _unused_yields(market: Market) -> list[str]:
    factors, unused = market.factors, []
    for kind, _, name in (group.partition("/") for group in factors.groups):
        is_pair = spot_factor(name, factors.index).startswith("fx/")
        if kind == "dividend_yield" and (is_pair or f"forward/{name}" in factors.groups):
            unused.append(f"{kind}/{name}")
    text = "forwards, or a pair's two curves, take the place of these yields, which are not used"
    return [f"{text}: {some(unused)}"] if unused else []


def trade_warnings(trades: Trades, market: Market, quotes: Quotes) -> list[str]:
    """About the trades' dates, and then their `product_warnings`."""
    count, found = 0, []
    ended: list[str] = []
    of_products: list[str] = []
    for first in range(0, len(trades), _ROWS_IN_CACHE):
        own = trades.slice(first, first + _ROWS_IN_CACHE)
        ends = end_dates(own)
        count += int(np.count_nonzero(~np.isnan(ends) & ~is_date(ends)))
        if (past := years_until(ends, market.today) < 0).any():
            ended += own.table["trade_id"].filter(past).to_pylist()
        of_products += product_warnings(own, market, quotes)
    if count:
        found.append(
            f"{counted(count, 'trade')} {'gives' if count == 1 else 'give'} times in years "
            "from the valuation date, which will not age from one night to the next; write dates"
        )
    if ended:
        found.append(f"these trades end before {market.today}; check their dates: {some(ended)}")
    return found + list(dict.fromkeys(of_products))


def product_warnings(trades: Trades, market: Market, quotes: Quotes) -> list[str]:
    products = [product for _, product in products_in(trades)]
    found = (each for product in products for each in product.warnings(trades, market, quotes))
    return list(dict.fromkeys(found))


def unreached_by_vol(trades: Trades, market: Market, settings: Settings) -> list[str]:
    column, underlying, count = models_of(trades, settings), trades.categorical("underlying"), 0
    names = [spot_factor(name, market.factors.index).partition("/")[2] for name in underlying.names]
    for name in filter(None, dict.fromkeys(column.names)):
        if isinstance(model := model_named(name, settings), AssetModel):
            reached = model.reads_vols(market.factors, Categorical(underlying.codes, names))
            count += int(np.count_nonzero(column.isin(name) & ~reached))
    if not count:
        return []
    return [
        f"shifts of vol do not reach the {counted(count, 'trade')} in models with their own "
        "parameters; shift model/<underlying>/<model>/<parameter> for those"
    ]
