"""A batch keeps its events from one market to the next, which must never change a value."""

import numpy as np
import pytest

from books import equity_quotes, option, price, resolved

TRADES = [
    option("put", exercise="american"),
    option("call", exercise="american"),
    option("put", exercise="bermudan", exercise_dates=[0.25, 0.5, 0.75, 1.0]),
    option("call"),
    option("put", barrier_type="down_in", barrier=85.0, rebate=2.0),
    option("call", barrier_type="up_out", barrier=140.0),
]
QUOTES = equity_quotes() | {"dividend/A/0.3": 0.0, "dividend/A/0.6": 2.0}
MOVES = [
    {"vol/A": 0.35},
    {"dividend/A/0.3": 3.0},
    {"dividend/A/0.3": 1.0, "dividend/A/0.6": 0.0},
    {"dividend/A/0.6": 0.0},
    {"dividend/A/0.6": 4.0},
    # A put is no longer exercised early, and so leaves the boundary's batch.
    {"curve/USD/zero": -0.01, "spot/A": 92.0},
    {},
]


@pytest.mark.parametrize("order", [1, -1])
def test_one_market_after_another_gives_the_bits_of_a_fresh_valuation(order):
    book = resolved(TRADES, QUOTES)
    today = book.market
    for move in MOVES[::order]:
        market, found = today.moved(today.factors.values(QUOTES | move)), np.empty(len(TRADES))
        for group in book.groups:
            found[group.batch.rows] = group.value(market).value
        np.testing.assert_array_equal(found, price(TRADES, QUOTES | move)["value"])
