import numpy as np
import pytest

from pathrisk.errors import InputError
from pathrisk.risk.layout import Group, Variable
from pathrisk.runner.batching import batch_size, pieces, task_seconds
from pathrisk.settings import Greeks, Settings, ValueAtRisk


def layout(cells):
    return {"": Group({"price": Variable("float32", ("cell",))}, {"cell": cells})}


def test_a_million_trades_make_a_modest_number_of_batches():
    costs = np.full(10**6, 3e-4)
    seconds = task_seconds(Settings(greeks=Greeks()), costs)
    assert 50 <= 10**6 / batch_size(layout(20), costs, seconds) <= 300


def test_many_markets_make_longer_tasks():
    costs = np.full(10**5, 0.05)
    assert task_seconds(Settings(var=ValueAtRisk(days=250)), costs) >= 10 * 250 * 0.02


def test_large_results_make_small_batches():
    cells = 15 * 256 * 80
    assert 2**26 < 4 * cells * batch_size(layout(cells), np.full(10**5, 1e-6), 2.0) < 1.1 * 2**27
    with pytest.raises(InputError, match="limit is 1 GiB"):
        batch_size(layout(2**29), np.ones(1), 2.0)


def test_costly_trades_that_lie_together_do_not_all_share_a_batch():
    costs = np.concatenate([np.full(10**6, 1e-6), np.full(100, 5.0)])
    assert batch_size(layout(1), costs, 2.0) < 1000


def test_pieces_cover_a_batch_in_order_with_even_work():
    costs = np.random.default_rng(3).exponential(0.01, 3000)
    rows = range(1000, 3000)
    cut = pieces(rows, costs, 2.0)
    assert [row for piece, _ in cut for row in piece] == list(rows)
    assert all(1.9 < cost < 2.4 for _, cost in cut)
    assert pieces(range(5), costs, 2.0) == [(range(5), pytest.approx(costs[:5].sum()))]
    assert pieces(range(2), np.zeros(2), 2.0) == [(range(2), 0)]
