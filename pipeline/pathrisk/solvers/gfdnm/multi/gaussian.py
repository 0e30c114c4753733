"""A process as a driftless Gaussian vector Y, seen at a claim's dates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.errors import PricingError
from pathrisk.models.processes import Brownian, Lognormal
from pathrisk.solvers.claim import Event, ExponentialSum
from pathrisk.solvers.gfdnm.multi.rotation import best_rotation, rotations

# A direction with less than this share of a factor's variance is dropped.
_NO_VARIANCE = 1e-10
_MOST_EXPONENTS, _SPREAD = 12, np.linspace(0, 1, 8)


@dataclass(frozen=True)
class Gaussian:
    """At date k the factors are start + drifts[k] + frame Y. Payoffs see them, or their exp."""

    exponential: bool
    drifts: Floats
    discounts: Floats
    frame: Floats
    """Shape (factors, rank)."""
    inverse: Floats
    covariances: Floats
    """Of Y, accumulated up to each date."""
    growth: Floats
    """Payoffs grow no faster than exp(g · Y) for the rows g."""
    growth_until: Floats
    """The last date on which each row matters, counted from 0."""
    rotation: int
    """Which rotation the frame has had."""


def gaussian_of(
    process: Lognormal | Brownian,
    dates: Floats,
    events: Sequence[Sequence[Event]],
    rotation: int | None,
) -> Gaussian:
    if isinstance(process, Brownian):
        totals = process.covariance(dates)
        # Factors may grow at very different rates, and any mixing would lose the slower one.
        frame = _root(totals[-1])
        if frame.shape[0] == frame.shape[1]:
            variances = np.einsum("kii->ki", totals)
            frame = np.diag(np.sqrt(np.where(variances > 0, variances, np.inf).min(axis=0)))
        exponents, until = [np.zeros((1, len(frame)))], [len(dates)]
        for date, due in enumerate(events):
            for payoff in [p for event in due for p in (event.cash, event.exercise)]:
                if isinstance(payoff, ExponentialSum):
                    exponents.append(_some(payoff.exponents))
                    until += [date] * len(exponents[-1])
        growth = np.concatenate(exponents)
        drifts, discounts = np.zeros((len(dates), len(frame))), np.ones(len(dates))
    else:
        totals = _covariances(process, dates)
        frame = _root(totals[-1])
        if rotation is None:
            rotation = best_rotation(
                frame, process.spots, events[-1][-1].exercise or events[-1][-1].cash
            )
        frame = frame @ rotations(frame.shape[1])[rotation]
        growth, until = np.eye(len(frame) + 1, len(frame)), [len(dates)]
        log_discounts = process.log_discount(dates)
        carry = process.log_carry(dates) - log_discounts[:, None]
        drifts, discounts = carry - totals.diagonal(0, 1, 2) / 2, np.exp(log_discounts)
    if not np.isfinite(totals).all():
        raise PricingError("the covariance overflows; check the vols and the mean reversion")
    inverse = _left_inverse(frame)
    covariances = inverse @ totals @ inverse.T
    exponential = isinstance(process, Lognormal)
    return Gaussian(
        exponential,
        drifts,
        discounts,
        frame,
        inverse,
        covariances,
        growth @ frame,
        np.array(until),
        rotation or 0,
    )


def _some(exponents: Floats) -> Floats:
    """Those of a run of bonds lie along a smooth curve, so a few show how far it reaches."""
    if len(exponents) <= _MOST_EXPONENTS:
        return exponents
    spread = (len(exponents) ** _SPREAD).round().astype(np.int64) - 1
    rows = np.concatenate([spread, exponents.argmin(axis=0), exponents.argmax(axis=0)])
    return np.asarray(exponents[rows])


def _left_inverse(frame: Floats) -> Floats:
    sizes = np.sqrt((frame**2).sum(axis=1))
    scales = 1 / np.where(sizes > 0, sizes, np.inf)
    scaled = frame * scales[:, None]
    if not scaled.any():
        return np.zeros_like(frame.T)
    return np.asarray(np.linalg.solve(scaled.T @ scaled, scaled.T) * scales)


def _covariances(process: Lognormal, dates: Floats) -> Floats:
    knots = np.asarray(process.knots, np.float64)
    times = np.sort(np.concatenate([[0.0], dates, knots[(knots > 0) & (knots < dates[-1])]]))
    variances = process.variance(times)
    gains = variances[1:] - variances[:-1]
    if (gains < -1e-9 * variances[1:]).any():
        raise PricingError("an asset's total variance falls with time; correct its vols")
    deviations = np.sqrt(np.maximum(gains, 0))
    steps = deviations[:, :, None] * deviations[:, None, :] * process.correlation
    return np.asarray(steps.cumsum(axis=0)[times.searchsorted(dates, "right") - 2])


def _root(covariance: Floats) -> Floats:
    """Cholesky's factor without its empty columns. Unlike eigenvectors, it moves smoothly."""
    rest, columns = covariance.copy(), []
    for index in range(len(rest)):
        if rest[index, index] > _NO_VARIANCE * covariance[index, index] + 1e-200:
            columns.append(rest[:, index] / np.sqrt(rest[index, index]))
            rest = rest - columns[-1][:, None] * columns[-1]
    if (rest.diagonal() < -1e-6 * covariance.diagonal()).any():
        raise PricingError("the correlations are not positive semi-definite; correct them")
    return np.array(columns or [np.zeros(len(rest))]).T
