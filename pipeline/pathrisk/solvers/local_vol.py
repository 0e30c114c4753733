"""The local vol between two expiries, as a function of y = log X.

log σ is a cubic spline with even knots in u = y / √(y² + width²). That map puts knots close
together at the money, and makes σ level off far from it.
"""

import numpy as np

from pathrisk.arrays import SAME_TIME, Floats
from pathrisk.compiling import inner, kernel
from pathrisk.errors import PricingError
from pathrisk.models.processes import Diffusion, LocalVol, VolSurface
from pathrisk.solvers.simd import WIDTH, exp, load, sqrt, store

COEFFICIENTS = 32
PIECES = COEFFICIENTS - 3
WIDTH_IN_DEVIATIONS = 3.5
"""Knots are then a quarter of a deviation apart at the money, and one apart four deviations out."""

_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""From four neighbouring B-spline coefficients to a piece's powers, lowest first."""
_NEIGHBOURS = np.arange(PIECES)[:, None] + np.arange(4)


def pieces_of(coefficients: Floats) -> Floats:
    """Shape (PIECES, 4): the cubic of each piece, in the share of the way across it."""
    return np.asarray(coefficients[_NEIGHBOURS] @ _POWERS.T)


def basis(logs: Floats, width: float) -> Floats:
    """Shape (COEFFICIENTS, len(logs)): the change of log σ with each coefficient."""
    place = (logs / np.hypot(logs, width) + 1) * (PIECES / 2)
    piece = np.minimum(place.astype(np.int64), PIECES - 1)
    values = np.zeros((COEFFICIENTS, len(logs)))
    share, rows = place - piece, np.arange(4)[:, None]
    weights = _POWERS.T @ [np.ones(len(logs)), share, share * share, share * share * share]
    values.put((piece + rows) * len(logs) + np.arange(len(logs)), weights)
    return values


def at_the_money(surface: VolSurface) -> Floats:
    """σ at y = 0, by slice."""
    return np.asarray(np.exp(surface.pieces[:, PIECES // 2] @ (PIECES % 2 / 2) ** np.arange(4)))


def as_diffusion(process: LocalVol, horizon: float) -> Diffusion:
    """One asset's spot, in the form that the general grid takes."""
    if (process.dividends[0].times <= horizon + SAME_TIME).any():
        raise PricingError(
            "the grid takes cash dividends only with the built-in payoffs; set solver to auto"
        )
    surface, edges = process.surfaces[0], np.r_[0.0, process.knots, max(horizon, 2 * SAME_TIME)]
    rates = -np.diff(process.log_discount(edges)) / np.diff(edges)
    drifts = rates + np.diff(process.log_carry(edges)[:, 0]) / np.diff(edges)

    def volatility(spots: Floats, time: float) -> Floats:
        (pure,), (floor,) = process.levels(0, np.array([time]))
        above, own = np.maximum(spots - floor, 1e-300), np.searchsorted(surface.ends[:-1], time)
        logs = np.log(above / pure).ravel()
        vols = vols_at(surface.pieces[own], surface.widths[own], logs)
        return np.asarray(above * vols.reshape(above.shape))

    return Diffusion(
        drift=lambda spots, t: drifts[np.searchsorted(process.knots, t)] * spots,
        volatility=volatility,
        rate=lambda spots, t: rates[np.searchsorted(process.knots, t)],
        start=float(process.spots[0]),
        lower=0.0,
        knots=tuple(process.knots.tolist()),
    )


@inner
def fill_vols(pieces: Floats, width: float, logs: Floats, count: int, vols: Floats) -> None:
    """σ at the first `count` of `logs`. Both arrays must reach to a multiple of `WIDTH`."""
    for at in range(0, count, WIDTH):
        y = load(logs, at)
        store(vols, at, (y / sqrt(y * y + width * width) + 1.0) * (PIECES / 2))
    for node in range(np.uint64(count)):
        place = vols[node]
        piece = np.uint64(min(place, PIECES - 1.0) if place > 0 else 0.0)
        t = place - piece
        vols[node] = pieces[piece, 0] + t * (
            pieces[piece, 1] + t * (pieces[piece, 2] + t * pieces[piece, 3])
        )
    for at in range(0, count, WIDTH):
        store(vols, at, exp(load(vols, at)))


@kernel
def vols_at(pieces: Floats, width: float, logs: Floats) -> Floats:
    padded, vols = np.zeros(len(logs) + WIDTH), np.zeros(len(logs) + WIDTH)
    for node in range(len(logs)):
        padded[node] = logs[node]
    fill_vols(pieces, width, padded, len(logs), vols)
    return vols[: len(logs)]
