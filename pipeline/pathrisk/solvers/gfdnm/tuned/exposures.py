"""The adjoint of the sweep: how a claim's value depends on each of its amounts.

At the best exercise policy, a small change of policy changes nothing. So the derivative by an
amount is the expected value of its term over the paths that exercise into it, and one forward
sweep of state prices gives them all. It takes claims with no dividend and no barrier.
"""

import math

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.compiling import inner, kernel
from pathrisk.solvers.gfdnm.tuned.claims import ClaimArrays, Claims, EventRecord
from pathrisk.solvers.gfdnm.tuned.cuts import add_between
from pathrisk.solvers.gfdnm.tuned.grids import COUNT, FIRST, SPACING, choose_grids
from pathrisk.solvers.gfdnm.tuned.quadrature import BLOCK, PAD, expect, fill
from pathrisk.solvers.gfdnm.tuned.step import by_band
from pathrisk.solvers.simd import WIDTH, count_from, exp, load, normal_density, splat, store, total

_DENSITY, _DOMAIN = 2.5, 6.0
"""Nodes to a deviation, and deviations each way: cuts and tails then both err by about 1e-8."""


def exposures(claims: Claims, regions: Floats) -> tuple[Floats, Floats]:
    """The derivatives of today's value by each of the `amounts`, and by each event's `cash`.

    Each claim has one probe, at time 0, and no event then. `regions` are those of its solution.
    """
    by_amount, by_cash = np.zeros(len(claims.amounts)), np.zeros(len(claims.events))
    _walk_forward(claims.event_spans.offsets, claims.arrays, regions, by_amount, by_cash)
    return by_amount, by_cash


@kernel
def _walk_forward(
    offsets: Ints, claims: ClaimArrays, regions: Floats, by_amount: Floats, by_cash: Floats
) -> None:
    """Carry forward the density of paths not yet exercised: p(y) = ∫ alive(x) φ(y - x) dx.

    The derivative by the amount of a term M(b) is ∫ p(x) M(b) dx over the region of exercise.
    """
    all_events, probes, states, _, exponents = claims
    for claim in range(len(offsets) - 1):
        start, own = offsets[claim], slice(claim, claim + 1)
        events = all_events[start : offsets[claim + 1]]
        grids = np.empty((len(events), 3))
        largest = choose_grids(events, probes[own], states[own], _DENSITY, _DOMAIN, grids)
        if largest < 0:
            by_cash[start] = np.nan
            continue
        work = np.empty((4, largest + 2 * PAD + BLOCK))
        alive, density, taken, stencil = work[0], work[1], work[2], work[3]
        for index in range(len(events)):
            event, grid = events[index], grids[index]
            h, count = grid[SPACING], int(grid[COUNT])
            if index:
                before = grids[index - 1]
                deviation = math.sqrt(event.variance - events[index - 1].variance)
                banded = by_band(alive, before, grid, deviation, _DOMAIN, stencil, density)
                spacing = before[SPACING] / deviation
                for k in range(0 if banded else count):
                    node = (grid[FIRST] + k) * h / before[SPACING] - before[FIRST]
                    density[k] = expect(alive, int(before[COUNT]), node, spacing, _DOMAIN, 0.0)
            else:
                scale = 1 / math.sqrt(event.variance)
                for k in range(0, count, WIDTH):
                    z = (count_from(k) + grid[FIRST]) * (h * scale)
                    store(density, k, normal_density(z) * scale)
            low = regions[start + index, 0] / h - grid[FIRST]
            high = regions[start + index, 1] / h - grid[FIRST]
            fill(taken, count + 2 * PAD, 0.0)
            fill(alive, count + 2 * PAD, 0.0)
            if low < high:
                add_between(taken, density, count, low, high)
            for k in range(count):
                alive[PAD + k] = density[k] - taken[PAD + k]
            b = event.exponent
            by_cash[start + index] = moment = _moment(event, grid, taken, b)
            for term in range(event.first, event.stop):
                if exponents[term] != b:
                    b = exponents[term]
                    moment = _moment(event, grid, taken, b)
                by_amount[term] += event.direction * moment


@inner
def _moment(event: EventRecord, grid: Floats, density: Floats, b: float) -> float:
    """∫ density(x) exp(b x - b² variance / 2) dx."""
    h = grid[SPACING]
    term = exp(b * ((count_from(0.0) + grid[FIRST]) * h - 0.5 * b * event.variance))
    ratio, result = exp(splat(WIDTH * b * h)), splat(0.0)
    for k in range(PAD, PAD + int(grid[COUNT]), WIDTH):
        result += term * load(density, k)
        term *= ratio
    return float(total(result) * h)
