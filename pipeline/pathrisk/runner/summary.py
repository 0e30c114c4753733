"""The figures of a whole run, from the notes in its batches' receipts."""

import heapq
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pathrisk.arrays import Floats

SLOWEST = 10
STATUSES = ("ok", "expired", "imprecise", "failed")


def totals_by_book(books: NDArray[Any], values: Floats) -> dict[str, list[Any]]:
    """A batch's, as the columns of a table. A trade with no value has failed."""
    coded, failed = pa.array(books, pa.string()).dictionary_encode(), np.isnan(values)
    codes, names = coded.indices.to_numpy(), coded.dictionary.to_pylist()
    return {
        "book": names,
        "trades": np.bincount(codes).tolist(),
        "failed": np.bincount(codes[failed], minlength=len(names)).tolist(),
        "value_base": np.bincount(codes, np.where(failed, 0.0, values)).tolist(),
    }


def summarise(notes: Sequence[dict[str, Any]]) -> dict[str, Any]:
    statuses = Counter(dict.fromkeys(STATUSES, 0))
    for batch in notes:
        statuses.update(batch["status"])
    seconds = {name: sum(batch["seconds"][name] for batch in notes) for name in notes[0]["seconds"]}
    timed = (trade for batch in notes for trade in batch["slowest"])
    slowest = heapq.nlargest(SLOWEST, timed, key=lambda trade: trade[1])
    return {
        "status": dict(statuses),
        "worker_seconds": seconds,
        "solver_share": seconds["solvers"] / sum(seconds.values()),
        "slowest_trades": [{"trade_id": name, "seconds": time} for name, time in slowest],
    }
