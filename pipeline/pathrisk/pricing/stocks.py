"""A stock is worth its spot."""

import numpy as np

from pathrisk.arrays import Ints
from pathrisk.market.market import Market
from pathrisk.pricing.engine import Batch, Engine, Grid, GridValues, Valuation
from pathrisk.products.terms import StockTerms


class Stocks(Engine[StockTerms]):
    name = "closed_form"

    def value(self, batch: Batch[StockTerms], market: Market, effort: Ints) -> Valuation:
        size = len(batch)
        value = batch.spot(market) + batch.terms.received
        return Valuation.exact(value, np.zeros(size), np.ones(size), np.zeros(size))

    def on_grid(
        self, batch: Batch[StockTerms], market: Market, grid: Grid, effort: Ints
    ) -> GridValues:
        values = grid.states[grid.times.spans.owners]
        return GridValues(values, np.zeros(values.shape), effort)
