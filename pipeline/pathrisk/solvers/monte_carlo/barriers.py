"""The chance that a path survives its knock-outs, at the nodes and between them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.solvers.claim import Claim, KnockOut
from pathrisk.solvers.gfdnm.diffusion.checked import finite
from pathrisk.solvers.monte_carlo.dynamics import Dynamics, Paths
from pathrisk.solvers.monte_carlo.timeline import nodes_at

_NEGLIGIBLE = -40.0
"""The logarithm of a chance that is lost in rounding."""
_MOST_IMAGES = 300


class PathBarriers:
    """A claim's knock-outs on the nodes of some dynamics."""

    def __init__(self, claim: Claim, dynamics: Dynamics[Any]) -> None:
        barriers = claim.knock_outs
        self.barriers, self.dynamics, self.worst_of = barriers, dynamics, claim.worst_of
        alone = len(dynamics.initial(np.ones(1))) == 1 and claim.worst_of is None
        open_now = claim.american and alone and not claim.knocks_in
        self.right = claim.events[-1].exercise if open_now else None
        times = dynamics.times
        self.last = len(times) - 1
        self.today = [b for b in barriers if any(abs(time) <= SAME_TIME for time in b.dates)]
        self.monitored = np.zeros((len(barriers), len(times), 1, 1), bool)
        self.bridged_from = [self.last] * len(barriers)
        for index, barrier in enumerate(barriers):
            due = [time for time in barrier.dates if SAME_TIME < time <= times[-1] + SAME_TIME]
            nodes = nodes_at(times, due)
            self.monitored[index, nodes] = True
            if barrier.continuous and barrier.start <= times[-1]:
                self.bridged_from[index] = first = int(nodes.max(initial=0))
                self.monitored[index, first:] = True

    def along(self, paths: Paths) -> tuple[NDArray[Any] | None, Floats | None]:
        """At each node, the chance of surviving the step to it, and the expected rebate."""
        if not self.barriers:
            return None, None
        states = paths.states[:, 0]
        if self.worst_of is not None:
            states = (self.worst_of[:, None, None] * paths.states).min(axis=1)
        knocked = [
            barrier.reached_by(states) & monitored
            for barrier, monitored in zip(self.barriers, self.monitored, strict=True)
        ]
        survivals: NDArray[Any] = ~(knocked[0] if len(knocked) == 1 else knocked[0] | knocked[1])
        rebates = None
        if self.right or any(barrier.rebate for barrier in self.barriers):
            pairs = zip(self.barriers, knocked, strict=True)
            amounts = sum(self._rebate(barrier, states) * hit for barrier, hit in pairs)
            rebates = amounts * paths.discounts
        if min(self.bridged_from) == self.last:
            return survivals, rebates
        chances = [survivals[: min(self.bridged_from) + 1]]
        for first, last in pairwise(sorted({*self.bridged_from, self.last})):
            missed, paid = self._between(paths, first, last)
            ends = slice(first + 1, last + 1)
            if rebates is not None:
                rebates[ends] = paid + missed * rebates[ends]
            chances.append(np.multiply(missed, survivals[ends], out=missed))
        return np.concatenate(chances), rebates

    def _rebate(self, barrier: KnockOut, states: Floats) -> Floats | float:
        """What a hit at these states pays, by node.

        An American holder takes any better exercise just ahead of it, unless a dividend causes it.
        """
        if self.right is None:
            return barrier.rebate
        exercise = finite("payoff", self.right, states.ravel()).reshape(states.shape)
        gradual = np.append(True, self.dynamics.lengths > 0)[:, None, None]
        return np.where(gradual, np.maximum(exercise, barrier.rebate), barrier.rebate)

    def missed_by_all(
        self, spots: Floats, variances: Floats | None, skews: Floats | None = None
    ) -> Floats:
        """For each bridged step of these spots, the chance that none crosses the one barrier.

        The assets' bridges are taken as independent, which errs less as the steps shrink.
        """
        (barrier, *others), first = self.barriers, self.bridged_from[0]
        if others or barrier.up or barrier.rebate or variances is None:
            raise PricingError(
                "Monte Carlo cannot watch these assets continuously; set monitoring to daily"
            )
        weights = np.ones(1) if self.worst_of is None else self.worst_of
        room = self.dynamics.straighten(spots[first:] * (weights / barrier.level)[:, None, None])
        variances = np.maximum(variances[first : len(spots) - 1], 1e-100)
        if skews is not None:
            variances = _towards(room, variances, -0.25 * skews[first : len(spots) - 1])
        return np.asarray((1 - _first_passage(room, variances, math.inf, False)[0]).prod(axis=1))

    def _between(self, paths: Paths, first: int, last: int) -> tuple[Floats, Floats | float]:
        """For the steps between two nodes, the chance of no crossing, and the expected rebate."""
        if self.worst_of is not None:
            return self.missed_by_all(paths.states, paths.asset_variances, paths.asset_skews), 0.0
        open_now = [
            b for b, at in zip(self.barriers, self.bridged_from, strict=True) if at <= first
        ]
        levels = self.dynamics.straighten(np.array([b.level for b in open_now], np.float64))
        states = self.dynamics.straighten(paths.states[first : last + 1, 0])
        variances = np.maximum(paths.step_variances[first:last], 1e-100)
        discounts = paths.discounts[first : last + 1]
        width = float(np.ptp(levels)) if len(levels) > 1 else math.inf
        missed: Any = 1.0
        paid: Floats | float = 0.0
        for barrier, level in zip(open_now, levels, strict=True):
            room = level - states if barrier.up else states - level
            on_the_way = variances
            if paths.skews is not None:
                skews = paths.skews[first:last] * (0.25 if barrier.up else -0.25)
                on_the_way = _towards(room, variances, skews)
            rebate = self._rebate(barrier, np.full((1, 1, 1), barrier.level, np.float64))
            rebate = rebate[first + 1 : last + 1] if isinstance(rebate, np.ndarray) else rebate
            pays = bool(np.any(rebate))
            chance, early = _first_passage(room, on_the_way, width, pays)
            if pays:
                paid += rebate * (chance * discounts[1:] - early * np.diff(discounts, axis=0))
            missed = np.subtract(missed, chance, out=chance)
        return (missed if len(levels) == 1 else np.maximum(missed, 0)), paid


def _towards(room: Floats, variances: Floats, skews: Floats) -> Floats:
    """The variance halfway from a step's ends to the level, which is what a crossing meets.

    The variance at the ends alone would leave gamma wrong near a barrier, however short the steps.
    """
    result = room[:-1] + room[1:]
    result *= skews
    result += variances
    return np.maximum(result, variances / 4, out=result)


def _first_passage(
    room: Floats, variances: Floats, width: float, timed: bool
) -> tuple[Floats, Floats | float]:
    """The chance that a Brownian bridge hits a level before another that is `width` away.

    With x and y the `room` to the level at a step's two ends, v its variance, and the images
    a = x + 2 k width for every whole k, the chance is

        Σ sign(a) exp(-((|a| + |y|)² - (y - x)²) / 2v),

    which for one level and y > 0 is exp(-2xy / v). If `timed`, the second result weights each
    term by the mean share of the step that is left after the hit: 1 - α Φ(-α - β) / φ(α + β), with
    α = |a| / √v and β = |y| / √v.
    """
    y = room[1:].copy() if timed or width < math.inf else room[1:]
    # In place, since these arrays outgrow the cache.
    inside = np.maximum(room, 0, out=room)
    x = inside[:-1] if width == math.inf else np.minimum(inside[:-1], width)
    chance = x * inside[1:]
    chance *= -2 / variances
    np.exp(np.maximum(chance, _NEGLIGIBLE, out=chance), out=chance)
    early = chance * _share_left(x, y, variances) if timed else 0.0
    if width == math.inf:
        return chance, early
    images = math.ceil(math.sqrt(-_NEGLIGIBLE / 2 * variances.max()) / max(width, 1e-100)) + 1
    if images > _MOST_IMAGES:
        raise PricingError("the barriers are too close together for Monte Carlo; use solver gfdnm")
    # In factors, so that a step of no variance, such as a dividend, meets no rounding.
    before, after = x + (abs(y) - y), (abs(y) + y) - x
    for shift in 2 * width * np.arange(1, images + 1):
        for sign in (-1, 1):
            image = shift + sign * x
            exponent = (image + before) * (image + after) * (-0.5 / variances)
            term = sign * np.exp(np.clip(exponent, _NEGLIGIBLE, 0))
            chance += term
            if timed:
                early += term * _share_left(image, y, variances)
    return chance, early


def _share_left(start: Floats, end: Floats, variances: Floats) -> Floats:
    from scipy.special import erfcx

    scale = 1 / np.sqrt(2 * variances)
    return np.asarray(1 - math.sqrt(math.pi) * start * scale * erfcx((start + abs(end)) * scale))
