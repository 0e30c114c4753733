"""The figures of a whole run, from the notes in its batches' receipts."""

import heapq
from collections import Counter
from collections.abc import Sequence
from typing import Any

SLOWEST = 10
STATUSES = ("ok", "expired", "imprecise", "failed")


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
