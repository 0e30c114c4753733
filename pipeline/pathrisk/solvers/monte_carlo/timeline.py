"""The times at which paths are sampled, and how a bumped or aged claim keeps them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats, Ints
from pathrisk.errors import PricingError

MOST_STEPS = 2**16 - 1
_NONE = np.empty(0)


@dataclass(frozen=True)
class Layout:
    """What fixes the steps at level 0. Each further level halves them."""

    spans: int
    steps: int
    pace: int
    """No step is longer than 2^(12 - pace / 8) years."""


@dataclass(frozen=True)
class Timeline:
    """Spans between the times that matter, each cut into `counts` equal steps.

    A jump, such as a dividend, is a span of no length, so there is a node on either side of it.
    """

    edges: Floats
    counts: Ints
    layout: Layout

    @classmethod
    def through(
        cls,
        marks: Floats,
        jumps: Floats,
        horizon: float,
        steps: int,
        like: Layout | None,
        knots: Floats = _NONE,
    ) -> "Timeline":
        """At least `steps` steps up to `horizon`, or else the steps of `like`.

        Ageing shortens or removes the first spans, and can bring a mark onto one of the market's
        `knots`. Empty spans stand in for those removed, so every later step keeps its random
        numbers and theta stays clean.
        """
        inner = _distinct(np.concatenate([marks, knots, jumps]), horizon)
        inner = inner[(inner > SAME_TIME) & (inner < horizon - SAME_TIME)]
        edges = np.concatenate([[0.0], inner, [horizon]])
        if len(jumps):
            edges = np.sort(np.append(edges, edges[nodes_at(edges, _distinct(jumps, horizon))]))
        if like and (lost := like.spans + 1 - len(edges)) > 0:
            dates = np.concatenate([marks, jumps])
            met = [t for t in knots if t > SAME_TIME and (abs(dates - t) <= SAME_TIME).any()][:lost]
            if (first_ones := lost - len(met)) <= 2 + like.spans // 16:
                edges = np.sort(np.r_[np.zeros(first_ones), edges[nodes_at(edges, met)], edges])
        pace = like.pace if like else max(0, math.floor(8 * (12 - math.log2(horizon / steps))))
        lengths = np.diff(edges)
        counts = np.maximum(np.ceil(lengths / 2 ** (12 - pace / 8) - 1e-6), 1).astype(np.int64)
        if like:
            first = np.argmax(lengths > 0)
            counts[first] = max(counts[first] + like.steps - counts.sum(), 1)
        if counts.sum() > MOST_STEPS:
            raise PricingError(
                f"Monte Carlo takes at most {MOST_STEPS:,} dates, and this claim has"
                f" {counts.sum():,}; use fewer dates, or continuous monitoring"
            )
        return cls(edges, counts, Layout(len(counts), int(counts.sum()), pace))

    def times(self, level: int) -> Floats:
        counts = self.counts << level
        if counts.sum() == len(counts):
            return self.edges
        ends = np.append(0, np.cumsum(counts))
        return np.interp(np.arange(ends[-1] + 1), ends, self.edges)


def nodes_at(times: Floats, wanted: Sequence[float] | Floats) -> Ints:
    """The last node at each wanted time, which is after any jump then."""
    return np.searchsorted(times, np.asarray(wanted, np.float64) + SAME_TIME, "right") - 1


def _distinct(times: Floats, horizon: float) -> Floats:
    times = np.sort(times[(times >= -SAME_TIME) & (times <= horizon + SAME_TIME)])
    fresh = np.ones(len(times), bool)
    fresh[1:] = times[1:] - times[:-1] > SAME_TIME
    return times[fresh]
