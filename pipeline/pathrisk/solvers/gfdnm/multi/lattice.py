"""Each date's own grid, on axes along which the step to that date is separable."""

import math
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import Bools, Floats, Ints
from pathrisk.solvers.gfdnm.multi.gaussian import Gaussian


@dataclass(frozen=True)
class Design:
    """The lattice at level 0. More axes afford fewer nodes, and average more kink error away."""

    refinement: float
    """The ratio of spacings from one level to the next."""
    per_deviation: float
    """Nodes to a deviation since today."""
    per_step: float
    """Nodes to a deviation of a neighbouring step, if that makes more."""
    most_crowding: float
    """But no more than this many times more: the kernel interpolates for a shorter step."""
    margin: float
    """Deviations on each side of the mean."""
    longest_run: float
    """How far apart starts may lie on one lattice, in deviations at the first date."""


DESIGNS = {
    1: Design(1.6, 6.0, 2.0, 8.0, 5.0, 60.0),
    2: Design(1.3, 2.9, 0.95, 4.0, 4.4, 40.0),
    3: Design(1.25, 2.0, 0.62, 2.0, 4.1, 16.0),
    4: Design(1.16, 1.7, 0.54, 1.5, 4.0, 8.0),
}


@dataclass(frozen=True)
class Axes:
    """At date k, Y = bases[k] z, and the step to that date moves each z independently by 1.

    The bases are lower triangular, so each z of one date depends on the same and earlier z of the
    date before. That keeps a step to one pass along each axis, whatever the term structure.
    """

    bases: Floats
    inverses: Floats
    deviations: Floats
    """Of each z since today, shape (dates, axes)."""
    following: Floats
    """Of each z over the step to the next date."""
    lowest: Floats
    highest: Floats
    """The furthest that a growing payoff pulls the mean of each z."""
    tail: float
    """Deviations of a kernel that matter, under such a pull."""
    sheared: Bools
    """Whether each z of the next date depends on an earlier z of this one."""


def axes_of(gaussian: Gaussian) -> Axes:
    totals = gaussian.covariances
    steps = totals.copy()
    steps[1:] -= totals[:-1]
    # A trace of variance in every direction keeps a singular step invertible.
    steps += np.eye(totals.shape[1]) * (1e-12 * totals + 1e-14)
    bases = np.asarray(np.linalg.cholesky(steps), np.float64)
    inverses = np.asarray(np.linalg.inv(bases), np.float64)
    halfway = inverses @ steps.cumsum(axis=0)
    pulls = halfway @ gaussian.growth.T
    pulls *= np.arange(len(totals))[:, None, None] <= gaussian.growth_until
    following = np.ones(totals.shape[:2])
    moves = inverses[:-1] @ bases[1:]
    following[:-1] = np.sqrt((moves**2).sum(axis=2))
    shear = np.abs(inverses[1:] @ bases[:-1]) * np.tri(totals.shape[1], k=-1)
    sheared = shear.max(axis=2) > 1e-9
    deviations = np.sqrt(np.maximum((halfway * inverses).sum(axis=2), 1))
    lowest, highest = pulls.min(axis=2), pulls.max(axis=2)
    tail = 7 + float((np.maximum(highest, -lowest) / deviations).max())
    return Axes(bases, inverses, deviations, following, lowest, highest, tail, sheared)


@dataclass(frozen=True)
class Lattice:
    """Node i of an axis is at z = (firsts + i) spacings. All have the shape (dates, axes)."""

    spacings: Floats
    firsts: Floats
    counts: Ints


@dataclass(frozen=True)
class Window:
    """What the lattices of all levels share. Each array has the shape (dates, axes)."""

    design: Design
    spacings: Floats
    """At level 0."""
    deviations: Floats
    lowest: Floats
    highest: Floats
    """The furthest means of each z, over all the starts."""

    def lattice(self, level: int) -> Lattice:
        fineness = self.design.refinement**level
        spacings = self.spacings / fineness
        margins = min(self.design.margin + 1.2 * math.log(fineness), 7) * self.deviations
        firsts = np.floor((self.lowest - margins) / spacings)
        counts = np.ceil((self.highest + margins) / spacings) - firsts + 1
        return Lattice(spacings, firsts, np.minimum(counts, 1e15).astype(np.int64))


def window_of(axes: Axes, starts: Floats) -> Window:
    """`starts` are values of Y today, one a column."""
    design = DESIGNS[axes.deviations.shape[1]]
    plain = axes.deviations / design.per_deviation
    stepwise = np.minimum(axes.following, 1) / design.per_step
    spacings = np.minimum(np.maximum(stepwise, plain / design.most_crowding), plain)
    centres = axes.inverses @ starts
    lowest, highest = centres.min(axis=2) + axes.lowest, centres.max(axis=2) + axes.highest
    return Window(design, spacings, axes.deviations, lowest, highest)
