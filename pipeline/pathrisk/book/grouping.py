"""Sort a book into trades that can be resolved together."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pathrisk.arrays import Bools, Categorical, Floats, Ints, rows_of
from pathrisk.market.times import is_date
from pathrisk.pricing.dynamics.black_scholes import BLACK_SCHOLES
from pathrisk.pricing.dynamics.registry import model_named
from pathrisk.pricing.model import Model
from pathrisk.products.product import Product, asset_counts, filled
from pathrisk.products.registry import PRODUCTS
from pathrisk.settings import Settings
from pathrisk.trades.table import Trades

_SCHEDULED_AT_ONCE = 2048
"""Trades with dozens of flows each: this many still fit the processor's cache."""


class Alike(NamedTuple):
    rows: Ints
    product: Product
    model: Model[Any]
    solver: str
    assets: int


def products_in(trades: Trades) -> Iterator[tuple[str, Product]]:
    """The products that some of these trades may have."""
    names = trades.categorical("product").names
    return ((name, PRODUCTS[name]) for name in dict.fromkeys(names) if name)


def default_models(trades: Trades, settings: Settings) -> Categorical:
    """The model that each trade takes if its `model` cell is empty."""
    product = trades.categorical("product")
    codes = product.codes
    names = [PRODUCTS[name].default_model if name else "" for name in product.names]
    names = [settings.equity_model if name == BLACK_SCHOLES.name else name for name in names]
    for name, each in products_in(trades):
        for rows, model in each.other_defaults(trades, settings):
            codes = np.where(rows & product.isin(name), len(names), codes)
            names.append(model)
    return Categorical(codes, names)


def models_of(trades: Trades, settings: Settings) -> Categorical:
    """Each trade's model, named or by default."""
    return trades.categorical("model").fillna(default_models(trades, settings))


def alike(trades: Trades, settings: Settings) -> Iterator[Alike]:
    """Rows that share a product, a model, a solver and a number of assets."""
    product, model, solver = (trades.categorical(name) for name in ("product", "model", "solver"))
    assets, default = asset_counts(trades), default_models(trades, settings)
    has_flows = filled(trades, "maturity")
    scheduled = has_flows | filled(trades, "exercise_dates")
    key = 2 * assets + scheduled
    # Each product has its own codes among the defaults, so those tell products apart too.
    for column in (default, model, solver):
        if len(column.names) > 1:
            key = key * len(column.names) + column.codes
    for kind in np.unique(key) if len(key) and key.min() < key.max() else key[:1]:
        rows = rows_of(key == kind)
        row = int(rows[0])
        named = "" if PRODUCTS[product[row]].model_free else model[row]
        own = model_named(named or default[row], settings)
        method = settings.solver or solver[row] or "auto"
        at_once = _SCHEDULED_AT_ONCE * (1 if has_flows[row] else 2)
        pieces = -(-len(rows) // at_once) if scheduled[row] else 1
        for piece in np.array_split(rows, pieces) if pieces > 1 else [rows]:
            yield Alike(piece, PRODUCTS[product[row]], own, method, int(assets[row]))


def end_dates(trades: Trades) -> Floats:
    """When each trade ends, as it is written: a date, or years. NaN if it never does."""
    ends, names = np.full(len(trades), np.nan), trades.categorical("product")
    # Most products share a rule, and each rule reads the whole book.
    sharing: dict[Callable[[Trades], Floats], list[str]] = {}
    for name, product in products_in(trades):
        sharing.setdefault(product.end, []).append(name)
    for end, own in sharing.items():
        ends = np.where(names.isin(*own), end(trades), ends)
    return ends


def ages(trades: Trades) -> Bools:
    """A schedule in years is the same every night, and so never pays or ends."""
    start, ends = trades.numbers("start", 0.0), end_dates(trades)
    return np.asarray(np.isnan(ends) | (is_date(ends) & (is_date(start) | (start == 0))))
