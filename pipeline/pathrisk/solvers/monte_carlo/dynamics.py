"""How each process turns shocks into paths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import (
    Brownian,
    Dividends,
    Heston,
    Lognormal,
    Process,
)
from pathrisk.solvers.monte_carlo import steps
from pathrisk.solvers.monte_carlo.timeline import nodes_at

Kind = TypeVar("Kind", bound=Process)


@dataclass(frozen=True)
class Paths:
    """Arrays by node, whose last two axes are (starts, paths) or broadcast to that."""

    states: Floats
    """What payoffs see: shape (nodes, d, starts, paths)."""
    discounts: Floats
    step_variances: Floats
    """Of the first state, as `Dynamics.straighten` has it, from each node to the next."""
    hidden: Floats | None = None
    """A further variable that the future depends on."""
    controls: Sequence[Floats] = ()
    skews: Floats | None = None
    """The slope of `step_variances` by that state, where the variance moves with it."""
    surprises: Floats | None = None
    """Each step's move, scaled to mean 0 and variance 1, where that hedges better than a shock."""
    asset_variances: Floats | None = None
    """The `step_variances` of each of several assets, on the second axis."""
    asset_skews: Floats | None = None


class Dynamics(ABC, Generic[Kind]):
    """A process on fixed `times`. Starts have shape (starts, 1), or (1, paths) for one a path."""

    factors = 1
    order = 2.0
    """The power of the step that any bias falls with."""
    bounds = (0.0, math.inf)
    jumpy = False
    """Whether paths are discontinuous in their shocks."""

    def __init__(self, process: Kind, times: Floats) -> None:
        self.process, self.times = process, times
        self.lengths: Floats = times[1:] - times[:-1]

    @property
    @abstractmethod
    def start(self) -> float: ...

    @abstractmethod
    def deviation(self, time: float) -> float:
        """Roughly the state's standard deviation by then."""

    @abstractmethod
    def paths(self, shocks: Floats, starts: Floats) -> Paths: ...

    def initial(self, starts: Floats) -> Floats:
        """What payoffs see at time 0: shape (d, starts)."""
        return starts[None]

    def straighten(self, states: Floats) -> Floats:
        """The variable that is nearest a Brownian motion within a step."""
        return states

    def sharpness(self, time: float) -> float:
        """Roughly how many times narrower than its deviation the peak of the density is then."""
        return 1.0

    def own_noise(self, paths: Paths, shocks: Floats) -> tuple[Floats, Floats]:
        """By step and path, the variance and the shocks that move nothing but the first state."""
        return paths.step_variances[:, 0], shocks[:, 0]

    def activity(self) -> Floats:
        """Anything in proportion to the variance accumulated at each node."""
        return self.times

    @cached_property
    def clock(self) -> Floats:
        activity = self.activity()
        share = activity / activity[-1] if activity[-1] > 0 else activity
        return np.asarray(np.maximum.accumulate(share) + 1e-10 * np.arange(len(share)))


class LognormalPaths(Dynamics[Lognormal]):
    def __init__(self, process: Lognormal, times: Floats) -> None:
        super().__init__(process, times)
        self.factors = len(process.spots)
        self.variances = process.variance(times)
        log_discounts = process.log_discount(times)
        self.discounts = np.exp(log_discounts)[:, None, None]
        self.log_carry = process.log_carry(times)
        self.log_growth = self.log_carry - log_discounts[:, None]
        self.deviations = np.sqrt(np.maximum(self.variances[1:] - self.variances[:-1], 0))
        self.mixing = lower_root(process.correlation[None])[0]
        self.loadings = self.deviations[:, :, None] * self.mixing
        self.drops = _drops(times, process.dividends)

    @property
    def start(self) -> float:
        return float(self.process.spots[0])

    def deviation(self, time: float) -> float:
        variance = np.interp(time, self.times, self.variances.mean(axis=1))
        return self.start * min(math.sqrt(variance), 1.0)

    def initial(self, starts: Floats) -> Floats:
        return np.multiply.outer(self.process.spots / self.start, starts)

    def straighten(self, states: Floats) -> Floats:
        return safe_log(states)

    def activity(self) -> Floats:
        return np.asarray(self.variances.sum(axis=1))

    def paths(self, shocks: Floats, starts: Floats) -> Paths:
        growth = np.empty((len(self.times), *shocks.shape[1:]))
        steps.gaussian(shocks, self.loadings, self.log_growth - self.variances / 2, True, growth)
        spots = _spots(growth, self.initial(starts), self.drops)
        variances = self.deviations[:, :, None, None] ** 2
        return Paths(spots, self.discounts, variances[:, 0], asset_variances=variances)


class BrownianPaths(Dynamics[Brownian]):
    bounds = (-math.inf, math.inf)
    start = 0.0

    def __init__(self, process: Brownian, times: Floats) -> None:
        super().__init__(process, times)
        self.factors = len(process.direction)
        self.covariances = process.covariance(times)
        self.loadings = lower_root(np.diff(self.covariances, axis=0))

    def deviation(self, time: float) -> float:
        variance = np.interp(time, self.times, self.activity())
        return math.sqrt(variance) / (math.hypot(*self.process.direction) or 1.0)

    def initial(self, starts: Floats) -> Floats:
        return np.multiply.outer(self.process.direction, starts)

    def activity(self) -> Floats:
        return np.asarray(np.trace(self.covariances, axis1=1, axis2=2))

    def paths(self, shocks: Floats, starts: Floats) -> Paths:
        moves = np.empty((len(self.times), *shocks.shape[1:]))
        steps.gaussian(shocks, self.loadings, np.zeros(moves.shape[:2]), False, moves)
        states = moves[:, :, None] + self.initial(starts)
        return Paths(states, np.ones((len(moves), 1, 1)), self.loadings[:, :1, :1] ** 2)


class HestonPaths(Dynamics[Heston]):
    """Given v's path, log S moves by rho ∫√v dZ - ∫v dt / 2 and an independent normal."""

    factors = 2

    def __init__(self, process: Heston, times: Floats) -> None:
        super().__init__(process, times)
        log_discounts = process.log_discount(times)
        self.discounts = np.exp(log_discounts)[:, None, None]
        self.log_growth = process.log_carry(times) - log_discounts
        self.drops = _drops(times, [process.dividends])

    @property
    def start(self) -> float:
        return self.process.spot

    def deviation(self, time: float) -> float:
        return self.start * min(math.sqrt(self.mean_integral(time)), 1.0)

    def sharpness(self, time: float) -> float:
        """Paths whose variance falls near 0 pile up, and more so where the spot follows it."""
        p = self.process
        dispersion = p.xi**2 * decayed_time(p.kappa, time) * time / (self.mean_integral(time) or 1)
        return math.sqrt(1 + dispersion * (0.25 + p.rho**2))

    def mean_integral(self, time: float) -> float:
        p = self.process
        return max(p.theta * time + (p.v0 - p.theta) * decayed_time(p.kappa, time), 0.0)

    def straighten(self, states: Floats) -> Floats:
        return safe_log(states)

    def variance_paths(self, shocks: Floats) -> tuple[Floats, Floats, Floats]:
        """v, ∫v dt and ∫√v dZ at each node."""
        p = self.process
        variances, integrals, noises = np.empty((3, len(shocks) + 1, shocks.shape[2]))
        variances[0], integrals[0], noises[0] = p.v0, 0, 0
        terms = steps.SquareRoot(float(p.kappa), float(p.theta), float(p.xi))
        steps.square_root(shocks, self.lengths, terms, variances, integrals, noises)
        return variances, integrals, noises

    def unexplained(self) -> Floats:
        """The share of each step's ∫v dt that v's nodes leave to the spot's own shock."""
        half = np.maximum(abs(self.process.kappa) * self.lengths / 2, 1e-100)
        return np.maximum(1 - self.process.rho**2 * np.tanh(half) / half, 0)

    def paths(self, shocks: Floats, starts: Floats) -> Paths:
        variances, integrals, noises = self.variance_paths(shocks)
        areas = integrals[1:] - integrals[:-1]
        growth = self.process.rho * noises - integrals / 2 + self.log_growth[:, None]
        growth[1:] += np.cumsum(np.sqrt(self.unexplained()[:, None] * areas) * shocks[:, 1], axis=0)
        np.exp(growth, out=growth)
        controls = [growth[-1] / math.exp(self.log_growth[-1]) - 1]
        spots = _spots(growth[:, None], starts[None], self.drops)
        # On the way to a barrier v moves with log S, by rho xi for each unit.
        skews = self.process.rho * self.process.xi * self.lengths[:, None, None]
        return Paths(spots, self.discounts, areas[:, None], variances[:, None], controls, skews)

    def own_noise(self, paths: Paths, shocks: Floats) -> tuple[Floats, Floats]:
        return self.unexplained()[:, None] * paths.step_variances[:, 0], shocks[:, 1]


def lower_root(covariances: Floats) -> Floats:
    """Cholesky factors of a stack of matrices, with a zero column for each dependent variable.

    Unlike eigenvectors they move smoothly with a bump.
    """
    size = covariances.shape[1]
    if size == 1:
        return np.sqrt(np.maximum(covariances, 0))
    roots = np.zeros(covariances.shape)
    for j in range(size):
        rest = covariances[:, j:, j] - np.einsum("sik,sk->si", roots[:, j:, :j], roots[:, j, :j])
        free = rest[:, :1] > np.maximum(1e-12 * covariances[:, j, j, None], 0)
        roots[:, j:, j] = rest / np.sqrt(np.where(free, rest[:, :1], np.inf))
    if abs(roots @ roots.swapaxes(1, 2) - covariances).max() > 1e-5 * abs(covariances).max():
        raise PricingError("the correlations are not positive semi-definite; correct them")
    return roots


def _drops(times: Floats, dividends: Sequence[Dividends]) -> dict[int, Floats]:
    """Each asset's cash dividend, by the node that first sees it."""
    drops: dict[int, Floats] = {}
    for asset, paid in enumerate(dividends):
        for time, amount in zip(paid.times, paid.amounts, strict=True):
            if -SAME_TIME <= time <= times[-1] + SAME_TIME:
                node = int(nodes_at(times, [time])[0])
                drops.setdefault(node, np.zeros(len(dividends)))[asset] += amount
    return drops


def _spots(growth: Floats, initial: Floats, drops: dict[int, Floats]) -> Floats:
    """Growth times a base, which each dividend lowers."""
    spots = np.empty((*growth.shape[:2], initial.shape[1], growth.shape[2]))
    growth, base, done = growth[:, :, None], initial, 0
    for node in sorted(drops):
        np.multiply(growth[done:node], base, out=spots[done:node])
        base = np.maximum(base - drops[node][:, None, None] / np.maximum(growth[node], 1e-300), 0)
        done = node
    np.multiply(growth[done:], base, out=spots[done:])
    return spots


def decayed_time(speed: float, time: float) -> float:
    """∫ exp(-speed t) dt up to `time`."""
    return -math.expm1(-speed * time) / speed if speed else time


def safe_log(states: Floats) -> Floats:
    return np.log(np.maximum(states, 1e-300))
