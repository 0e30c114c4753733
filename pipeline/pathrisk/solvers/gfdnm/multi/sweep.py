"""One backward sweep of a claim, on one lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.solvers.claim import Basket, Event, ExponentialSum, Payoff
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.gfdnm.multi.gaussian import Gaussian
from pathrisk.solvers.gfdnm.multi.kernels import blurred_maximum, sheared_pass, transition
from pathrisk.solvers.gfdnm.multi.lattice import Axes, Lattice

_BLURS = {1: 0.65, 2: 0.38, 3: 0.0, 4: 0.0}
"""In spacings, by the number of axes. The more there are, the more a turned grid does instead."""
_UNTURNED_BLUR = 0.55
_BLOCK = 2**18
"""The most numbers held at once by work that can be done in parts."""


@dataclass(frozen=True)
class _Slice:
    """At node (i, j, ...) the factors are origin + strides · (nodes[0][i], nodes[1][j], ...)."""

    exponential: bool
    origin: Floats
    strides: Floats
    nodes: list[Floats]
    counts: Ints

    def maximum(self, first: Floats, second: Floats) -> Floats:
        blur = _BLURS[len(self.nodes)] if self.exponential else _UNTURNED_BLUR
        if blur:
            return blurred_maximum(first, second, self.counts, blur)
        return np.maximum(first, second, out=first)

    def amounts(self, payoff: Payoff, discount: float) -> Floats:
        if isinstance(payoff, ExponentialSum) and not self.exponential:
            sizes = discount * payoff.amounts * np.exp(payoff.exponents @ self.origin)
            head, tail = self._exponentials(sizes, payoff.exponents @ self.strides)
            return (head.T @ tail).ravel()
        if not (isinstance(payoff, Basket) and self.exponential):
            return discount * self._pointwise(payoff)
        signed = discount * payoff.sign
        head, tail = self._exponentials(signed * payoff.weights * np.exp(self.origin), self.strides)
        if payoff.combine == "sum":
            return (head.T @ tail).ravel() - signed * payoff.strike
        flip = 1.0 if (payoff.combine == "max") == (signed > 0) else -1.0
        assets = ((h[:, None] * t).ravel() for h, t in zip(flip * head, tail, strict=True))
        best = reduce(self.maximum, assets)
        best *= flip
        best -= signed * payoff.strike
        return np.asarray(best)

    def _exponentials(self, sizes: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """Factors of sizes[t] exp(rates[t] · node): over all axes but the last, and the last."""
        head = sizes[:, None]
        for axis, nodes in enumerate(self.nodes[:-1]):
            along = np.exp(rates[:, axis, None, None] * nodes)
            head = (head[:, :, None] * along).reshape(len(sizes), -1)
        return head, np.exp(rates[:, -1:] * self.nodes[-1])

    def _pointwise(self, payoff: Payoff) -> Floats:
        amounts = np.empty(self.counts.prod())
        for start in range(0, len(amounts), _BLOCK):
            flat = np.arange(start, min(start + _BLOCK, len(amounts)))
            places = np.array(np.unravel_index(flat, self.counts)) + [[n[0]] for n in self.nodes]
            factors = self.origin[:, None] + self.strides @ places
            amounts[flat] = amounts_at(payoff, factors, self.exponential)
        return amounts


def amounts_at(payoff: Payoff, factors: Floats, exponential: bool) -> Floats:
    states = np.exp(factors) if exponential else factors
    return finite("payoff", payoff, states[0] if len(states) == 1 else states)


def sweep(
    gaussian: Gaussian,
    axes: Axes,
    lattice: Lattice,
    events: Sequence[Sequence[Event]],
    centre: Floats,
    starts: Floats,
) -> Floats:
    """Today's value of the `events` of each date, from the factors centre + frame · starts."""
    spacings, firsts, counts = lattice.spacings, lattice.firsts, lattice.counts
    bases = axes.bases * spacings[:, None, :]
    inverses = axes.inverses / spacings[:, :, None]
    strides, origins = gaussian.frame @ bases, centre + gaussian.drifts
    moves = inverses[1:] @ bases[:-1]
    sheared = (np.abs(np.tril(moves, -1)).max(axis=2, initial=0) > 1e-8).tolist()
    widths, begins, sizes = (1 / spacings).tolist(), firsts.tolist(), counts.tolist()

    values = np.zeros(counts[-1].prod())
    for date in reversed(range(len(events))):
        nodes = [np.arange(f, f + n) for f, n in zip(begins[date], sizes[date], strict=True)]
        if date + 1 < len(events):
            outer = 1
            for axis, count in enumerate(sizes[date + 1]):
                move, width = moves[date, axis], widths[date + 1][axis]
                centres = move[axis] * nodes[axis] - begins[date + 1][axis]
                block = values.reshape(outer, count, -1)
                if sheared[date][axis]:
                    shifts = reduce(np.add.outer, map(np.multiply, move[:axis], nodes)).ravel()
                    values = np.empty((outer, len(centres), block.shape[2]))
                    sheared_pass(block, centres, shifts, width, values)
                elif block.shape[2] == 1:
                    values = block[:, :, 0] @ transition(centres, width, count).T
                else:
                    values = transition(centres, width, count) @ block
                outer *= len(centres)
            values = values.ravel()
        here = _Slice(gaussian.exponential, origins[date], strides[date], nodes, counts[date])
        for event in reversed(events[date]):
            if event.exercise is not None:
                exercise = here.amounts(event.exercise, gaussian.discounts[date])
                values = here.maximum(exercise, values)
            if event.cash is not None:
                values += here.amounts(event.cash, gaussian.discounts[date])

    centres = inverses[0] @ starts - firsts[0][:, None]
    rows = [transition(*axis) for axis in zip(centres, widths[0], sizes[0], strict=True)]
    batch = max(_BLOCK * sizes[0][0] // len(values), 8)
    results = []
    for start in range(0, starts.shape[1], batch):
        partial = rows[0][start : start + batch] @ values.reshape(sizes[0][0], -1)
        for row in rows[1:]:
            weights = row[start : start + batch, None, :]
            partial = weights @ partial.reshape(len(partial), row.shape[1], -1)
        results.append(partial.ravel())
    return np.concatenate(results)
