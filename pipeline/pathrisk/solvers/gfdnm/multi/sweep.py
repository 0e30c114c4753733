"""One backward sweep of a claim, on one lattice."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.solvers.claim import Event
from pathrisk.solvers.gfdnm.multi.gaussian import Gaussian
from pathrisk.solvers.gfdnm.multi.kernels import step_back, transition
from pathrisk.solvers.gfdnm.multi.lattice import Axes, Lattice
from pathrisk.solvers.gfdnm.multi.slices import BLOCK, Slice


@np.errstate(over="ignore", invalid="ignore")
def sweep(
    gaussian: Gaussian,
    axes: Axes,
    lattice: Lattice,
    events: Sequence[Sequence[Event]],
    centre: Floats,
    starts: Floats,
) -> Floats:
    """Today's value of the `events` of each date, from the factors centre + frame · starts."""
    spacings, firsts, counts = lattice.spacings, lattice.firsts[:, :, None], lattice.counts
    bases = axes.bases * spacings[:, None, :]
    inverses = axes.inverses / spacings[:, :, None]
    strides = gaussian.frame @ bases
    corners = centre + gaussian.drifts + (strides @ firsts)[:, :, 0]
    # Node n of a date lies at offsets + moves · n among the nodes of the next.
    moves = inverses[1:] @ bases[:-1]
    offsets, tail = (moves @ firsts[:-1] - firsts[1:])[:, :, 0], axes.tail

    values = np.zeros(counts[-1].prod())
    for date, discount in reversed(list(enumerate(gaussian.discounts.tolist()))):
        if date < len(moves):
            places = offsets[date], moves[date], spacings[date + 1], axes.sheared[date]
            values = step_back(values, counts[date + 1], counts[date], *places, tail)
        here = Slice(gaussian.exponential, discount, corners[date], strides[date], counts[date])
        for event in reversed(events[date]):
            if event.exercise is not None:
                values = here.maximum(here.amounts(event.exercise), values)
            if event.cash is not None:
                values += here.amounts(event.cash)
    centres, widths = inverses[0] @ starts - firsts[0], 1 / spacings[0]
    return _from_starts(values, list(map(transition, centres, widths, repeat(tail), counts[0])))


def _from_starts(values: Floats, weights: list[Floats]) -> Floats:
    """The last step, where each start has its own row of `weights` along each axis."""
    first, *others = weights
    table = values.reshape(first.shape[1], -1)
    batch = max(BLOCK // table.shape[1], 8)
    results = []
    for start in range(0, len(first), batch):
        partial = first[start : start + batch] @ table
        for rows in others:
            partial = rows[start : start + batch, None] @ partial.reshape(
                len(partial), rows.shape[1], -1
            )
        results.append(partial.ravel())
    return np.concatenate(results)
