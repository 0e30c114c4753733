"""Claims whose main source of noise can be integrated exactly on each path.

What is left is smooth and small, so Sobol points converge fast and far strikes are never missed.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pathrisk.arrays import Floats, Ints
from pathrisk.compiling import helper, kernel
from pathrisk.solvers.claim import Basket, Digital, Vanilla
from pathrisk.solvers.lanes import (
    WIDTH,
    Lanes,
    exp,
    larger,
    load,
    normal_cdf,
    normal_density,
    pick,
    smaller,
    splat,
    sqrt,
    store,
    total,
)
from pathrisk.solvers.monte_carlo import steps
from pathrisk.solvers.monte_carlo.dynamics import HestonPaths, LognormalPaths, safe_log
from pathrisk.solvers.monte_carlo.flows import Flows, Outcomes
from pathrisk.solvers.monte_carlo.steps import log
from pathrisk.solvers.monte_carlo.timeline import nodes_at

_FAR = 38.0
"""A normal never gets this far in double precision."""


class Conditioned(Protocol):
    @property
    def factors(self) -> int: ...

    def outcomes(self, shocks: Floats, starts: Floats) -> Outcomes: ...


def conditioned(flows: Flows) -> Conditioned | None:
    claim, dynamics = flows.claim, flows.dynamics
    if len(claim.events) > 1 or claim.american or claim.knock_out or flows.events_today:
        return None
    cash, right = claim.events[0].cash, claim.events[0].exercise
    if isinstance(dynamics, HestonPaths) and not dynamics.drops and not claim.average:
        if cash is None and isinstance(right, Vanilla):
            cash = Digital(right.sign, right.strike, -right.sign * right.strike, right.sign)
        elif right is not None:
            return None
        return (
            _GivenVariance(dynamics, cash)
            if isinstance(cash, Digital) and _is_struck(cash)
            else None
        )
    if not isinstance(dynamics, LognormalPaths) or dynamics.drops:
        return None
    if cash is not None:
        alone = right is None and not claim.average and dynamics.factors == 1
        if alone and isinstance(cash, Digital) and _is_struck(cash) and dynamics.variances[-1] < 4:
            return _SoftenedDigital(dynamics, cash)
        return None
    weights = np.zeros(dynamics.variances.shape)
    average = claim.average
    if average and not average.geometric and isinstance(right, Vanilla) and dynamics.factors == 1:
        count = len(average.times) + len(average.known)
        np.add.at(weights[:, 0], nodes_at(dynamics.times, average.times), 1 / count)
        return _option_on_sum(
            dynamics, weights, right.sign, right.strike - sum(average.known) / count
        )
    if not average and isinstance(right, Basket) and right.combine == "sum":
        weights[-1] = right.weights
        return _option_on_sum(dynamics, weights, right.sign, right.strike)
    return None


def _is_struck(payoff: Digital) -> bool:
    return 0 < payoff.strike < math.inf


def _black(payoff: Digital, forwards: Floats, variance: Floats | float) -> Floats:
    """cash Φ(±d2) + asset × forward Φ(±d1)."""
    from scipy.special import ndtr

    deviation, side = np.sqrt(np.maximum(variance, 1e-200)), math.copysign(1, payoff.sign)
    d2 = safe_log(forwards / payoff.strike) / deviation - deviation / 2
    paid = payoff.asset * forwards * ndtr(side * (d2 + deviation))
    return np.asarray(payoff.cash * ndtr(side * d2) + paid)


@dataclass(frozen=True)
class _SoftenedDigital:
    """Paths take three quarters of the variance, and the rest is integrated to smooth the jump."""

    dynamics: LognormalPaths
    payoff: Digital
    factors: int = 1

    def outcomes(self, shocks: Floats, starts: Floats) -> Outcomes:
        dynamics, variance = self.dynamics, float(self.dynamics.variances[-1, 0])
        moves = math.sqrt(0.75) * dynamics.deviations[:, 0] @ shocks[:, 0] - 0.75 * variance / 2
        forwards = starts[:, None] * np.exp(moves + dynamics.log_growth[-1])
        return Outcomes(_black(self.payoff, forwards, variance / 4) * dynamics.discounts[-1])


@dataclass(frozen=True)
class _GivenVariance:
    """Given the path of Heston's variance the spot is lognormal, and Black's formula applies."""

    dynamics: HestonPaths
    payoff: Digital
    factors: int = 1

    def outcomes(self, shocks: Floats, starts: Floats) -> Outcomes:
        dynamics, payoff = self.dynamics, self.payoff
        variances, integrals, noises = dynamics.variance_paths(shocks)
        shares = dynamics.unexplained()
        variance = (np.append(0, shares) - np.append(shares, 0)) @ integrals
        log_ratio = dynamics.process.rho * noises[-1] + (variance - integrals[-1]) / 2
        forwards = starts[:, None] * np.exp(log_ratio + dynamics.log_growth[-1])
        values = _black(payoff, forwards, variance)
        p, remaining = dynamics.process, dynamics.times[-1] - dynamics.times
        reaches = -np.expm1(-p.kappa * remaining) / p.kappa if p.kappa else remaining
        floors = p.theta * (remaining - reaches) + 0.02 * dynamics.mean_integral(remaining[0])
        moneyness = (
            math.log(max(p.spot, 1e-300)) + dynamics.log_growth[-1] - math.log(payoff.strike)
        )
        gains = np.zeros((2, shocks.shape[2]))
        jump = payoff.cash + payoff.asset * payoff.strike
        hedged = np.array([p.rho, np.clip(moneyness, -50, 50), payoff.asset * payoff.strike, jump])
        _hedge(variances, integrals, noises, reaches, floors + 1e-100, hedged, gains)
        return Outcomes(values * dynamics.discounts[-1], [np.expm1(log_ratio), *gains])


@dataclass(frozen=True)
class _OptionOnSum:
    """An option on Σ amounts × exp(X - var X / 2), with X = residual + loadings × Z.

    The sum rises with the normal Z = mix · X, so there is one Z at which it meets the strike.
    """

    dynamics: LognormalPaths
    terms: Ints
    amounts: Floats
    mix: Floats
    loadings: Floats
    sign: float
    strike: float

    @property
    def factors(self) -> int:
        return self.dynamics.factors

    def outcomes(self, shocks: Floats, starts: Floats) -> Outcomes:
        dynamics, paths = self.dynamics, shocks.shape[2]
        moves = np.empty((len(dynamics.times), *shocks.shape[1:]))
        steps.gaussian(shocks, dynamics.loadings, np.zeros(moves.shape[:2]), False, moves)
        terms = self.terms
        values = np.empty((len(starts), paths))
        _integrate_sum(
            moves.reshape(-1, paths)[terms],
            self.mix,
            self.loadings,
            dynamics.variances.ravel()[terms],
            np.multiply.outer(starts / dynamics.start, self.amounts),
            float(self.strike),
            math.copysign(1, self.sign),
            values,
        )
        return Outcomes(values * (abs(self.sign) * dynamics.discounts[-1]))


def _option_on_sum(
    dynamics: LognormalPaths, weights: Floats, sign: float, strike: float
) -> _OptionOnSum | None:
    """Condition on the sum's own first-order move, bent where a term would then move against it."""

    def covariance_with(mix: Floats) -> Floats:
        remaining = np.cumsum(mix[::-1], axis=0)[-2::-1]
        exposures = np.einsum("kaf,ka->kf", dynamics.loadings, remaining)
        result = np.zeros_like(mix)
        np.cumsum(np.einsum("kaf,kf->ka", dynamics.loadings, exposures), axis=0, out=result[1:])
        return result

    mix = amounts = weights * dynamics.process.spots * np.exp(dynamics.log_growth)
    loadings = covariance_with(mix)
    if (loadings * amounts < 0).any():
        covariance = np.einsum("kaf,kbf->ab", dynamics.loadings, dynamics.loadings)
        wanted = np.sign(amounts[-1]) * np.maximum(np.sign(amounts[-1]) * loadings[-1], 0)
        mix = np.zeros_like(amounts)
        mix[-1] = np.linalg.lstsq(covariance, wanted, rcond=1e-10)[0]
        loadings = covariance_with(mix)
    terms = np.flatnonzero(amounts)
    amounts, mix, loadings = amounts.ravel()[terms], mix.ravel(), loadings.ravel()
    deviation = math.sqrt(max(float(mix @ loadings), 0))
    if not deviation or np.delete(mix, terms).any():
        return None
    mix, loadings = mix[terms] / deviation, loadings[terms] / deviation
    variances = dynamics.variances.ravel()[terms]
    slopes = amounts * loadings
    # With little of the noise in Z, or wild residuals, the general method has the safer tails.
    if slopes.min() < -1e-9 * slopes.max() or (variances - loadings**2).max() > 2:
        return None
    if slopes.sum() < 0.01 * abs(amounts) @ np.sqrt(variances):
        return None
    return _OptionOnSum(dynamics, terms, amounts, mix, loadings, sign, strike)


@helper
def _crossing(factors: Floats, amounts: Floats, loadings: Floats, strike: float, z: Lanes) -> Lanes:
    """The z at which Σ amounts × factors × exp(b z - b²/2) = strike, b being the loadings.

    Newton's method on the log of positive over negative terms, kept within a bracket.
    """
    low, high = splat(-_FAR), splat(_FAR)
    for _ in range(60):
        gains, losses = splat(max(-strike, 1e-200)), splat(max(strike, 1e-200))
        rise, fall = splat(0.0), splat(0.0)
        for i in range(len(amounts)):
            b = loadings[i]
            term = amounts[i] * load(factors, i * WIDTH) * exp(b * (z - 0.5 * b))
            if amounts[i] > 0:
                gains, rise = gains + term, rise + b * term
            else:
                losses, fall = losses - term, fall + b * term
        excess = log(gains / losses)
        low, high = pick(excess, low, z), pick(excess, z, high)
        newton = z - excess / larger(rise / gains + fall / losses, 1e-200)
        newton = smaller(larger(newton, -_FAR), _FAR)
        step = pick((newton - low) * (newton - high), 0.5 * (low + high), newton) - z
        z = z + step
        # The next step would be about the square of this one, and the value's error its square.
        if total(step * step) < 1e-5:
            break
    return z


@helper
def _cdf(x: Lanes) -> Lanes:
    return normal_cdf(x, normal_density(x))


@kernel
def _hedge(
    variances: Floats,
    integrals: Floats,
    noises: Floats,
    reaches: Floats,
    floors: Floats,
    terms: Floats,
    gains: Floats,
) -> None:
    """The gains of Black's delta hedge and of his variance hedge, as control variates.

    The forward is F = exp(rho ∫√v dZ - rho² ∫v dt / 2), and the variance expected of the rest is
    (1 - rho²) ∫v dt + reaches × v + floors. The option is slope × a call + jump × a digital.
    """
    rho, moneyness, slope, jump = terms[0], terms[1], terms[2], terms[3]
    count = gains.shape[1]
    forwards = np.ones(count)
    for step in range(len(reaches) - 1):
        for path in range(0, count, WIDTH):
            at = step * count + path
            integral, noise = load(integrals, at), load(noises, at)
            rest = (1 - rho * rho) * integral + reaches[step] * load(variances, at) + floors[step]
            deviation = sqrt(rest)
            inverse = 1.0 / deviation
            d1 = (moneyness + rho * (noise - 0.5 * rho * integral)) * inverse + 0.5 * deviation
            forward, density = load(forwards, path), normal_density(d1)
            later = load(noises, at + count)
            moved = exp(rho * (later - 0.5 * rho * load(integrals, at + count)))
            delta = slope * normal_cdf(d1, density) + jump * density * inverse
            vega = forward * density * inverse * (slope - jump * d1 * inverse) * reaches[step]
            store(gains, path, load(gains, path) + delta * (moved - forward))
            store(gains, count + path, load(gains, count + path) + vega * (later - noise))
            store(forwards, path, moved)


@kernel
def _integrate_sum(
    moves: Floats,
    mix: Floats,
    loadings: Floats,
    variances: Floats,
    amounts: Floats,
    strike: float,
    side: float,
    values: Floats,
) -> None:
    """side × (Σ a f Φ(side (b - z)) - strike Φ(-side z)), with z the crossing.

    f = exp(residual - var / 2) has mean 1, so the value's first-order part in f - 1 is taken
    off as a control variate. `amounts` and `values` have one row for each start.
    """
    count, paths = moves.shape
    factors = np.ones(count * WIDTH)
    centres, slopes = np.ones(len(amounts)), np.ones(amounts.size)
    for start in range(len(amounts)):
        centre = _crossing(factors, amounts[start], loadings, strike, splat(0.0))
        centres[start] = total(centre) / WIDTH
        for i in range(count):
            slopes[start * count + i] = total(_cdf(side * (loadings[i] - centre))) / WIDTH
    for path in range(0, paths, WIDTH):
        main = splat(0.0)
        for i in range(count):
            main = main + mix[i] * load(moves, i * paths + path)
        for i in range(count):
            residual = load(moves, i * paths + path) - loadings[i] * main
            store(factors, i * WIDTH, exp(residual - 0.5 * (variances[i] - loadings[i] ** 2)))
        for start in range(len(amounts)):
            z = _crossing(factors, amounts[start], loadings, strike, splat(centres[start]))
            value = -strike * _cdf(-side * z)
            for i in range(count):
                f = load(factors, i * WIDTH)
                control = slopes[start * count + i] * (f - 1.0)
                value = value + amounts[start, i] * (f * _cdf(side * (loadings[i] - z)) - control)
            store(values, start * paths + path, side * value)
