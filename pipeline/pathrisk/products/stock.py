"""A position in a share or an index."""

import numpy as np

from pathrisk.products.product import Context, Product
from pathrisk.products.terms import StockTerms
from pathrisk.products.trades import Trades


def _resolve(trades: Trades, context: Context) -> StockTerms:
    return StockTerms(expiry=np.full(len(trades), 30.0), received=np.zeros(len(trades)))


STOCK = Product(required=("underlying",), optional=(), models=("spot",), resolve=_resolve)
