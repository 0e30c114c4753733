"""The work of a sweep on a lattice, counted before it is done. The constants were measured."""

import math
from collections.abc import Sequence

from pathrisk.solvers.claim import Basket, Event, ExponentialSum, Payoff
from pathrisk.solvers.gfdnm.multi.lattice import Lattice

_SETUP, _SETUP_PER_DATE, _PER_DATE = 3e-4, 2e-4, 1.2e-4
_PER_PASS, _PER_PRODUCT, _PER_WEIGHT = 3e-9, 4e-11, 6e-9
"""For a node along an axis: the pass itself, and each term of its sum. Then for making a weight."""
_PER_TERM = 1e-8


def setup_work(events: Sequence[Sequence[Event]]) -> float:
    return _SETUP + _SETUP_PER_DATE * len(events)


def payoff_work(events: Sequence[Sequence[Event]]) -> list[tuple[float, float]]:
    """By date: that of its payoffs for each node, and for each place along an axis."""
    found = []
    for due in events:
        per_node = terms = 0.0
        for event in due:
            for payoff in event.payoffs:
                per_node += _per_node(payoff)
                terms += len(payoff.amounts) if isinstance(payoff, ExponentialSum) else 0
        found.append((per_node, _PER_TERM * terms))
    return found


def sweep_work(lattice: Lattice, payoffs: list[tuple[float, float]]) -> float:
    work = 0.0
    for counts, (per_node, per_place) in zip(lattice.counts.tolist(), payoffs, strict=True):
        places = sum(counts)
        per_node += _PER_PASS * len(counts) + _PER_PRODUCT * places
        work += _PER_DATE + math.prod(counts) * per_node + per_place * places
        work += _PER_WEIGHT * math.hypot(*counts) ** 2
    return work


def _per_node(payoff: Payoff) -> float:
    if isinstance(payoff, Basket):
        return 2e-9 * len(payoff.weights)
    return 5e-9 + 5e-11 * len(payoff.amounts) if isinstance(payoff, ExponentialSum) else 1e-7
