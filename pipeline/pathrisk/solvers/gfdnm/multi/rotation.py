"""Rotates a grid so that the kinks of a basket cross it askew.

The trapezoidal rule errs by the integrand's Fourier transform at the integer vectors k, and a flat
kink's transform lies along its normal, falling as 1 / |k|². So a kink whose normal passes far from
every short k costs almost nothing, and one that runs along an axis costs most.
"""

from functools import cache
from itertools import combinations

import numpy as np

from pathrisk.arrays import Floats
from pathrisk.solvers.claim import Basket, Payoff

ROTATIONS = 64
_MULTIPLES = np.arange(1.0, 6.0)[:, None, None]


@cache
def rotations(rank: int) -> Floats:
    """`ROTATIONS` rotations, spread about by a Weyl sequence."""
    rotated = np.tile(np.eye(rank), (ROTATIONS, 1, 1))
    for prime, (a, b) in zip((5, 2, 3, 7, 11, 13), combinations(range(rank), 2), strict=False):
        angles = np.pi / 2 * (np.arange(1, ROTATIONS + 1) * (np.sqrt(prime) - 1) / 2 % 1)[:, None]
        first, second = rotated[..., a].copy(), rotated[..., b].copy()
        rotated[..., a] = np.cos(angles) * first + np.sin(angles) * second
        rotated[..., b] = np.cos(angles) * second - np.sin(angles) * first
    return rotated


def best_rotation(frame: Floats, spots: Floats, payoff: Payoff | None) -> int:
    """Which of the `rotations` to apply to the `frame` of the log-spots."""
    if isinstance(payoff, Basket) and payoff.combine == "sum":
        normals = (payoff.weights * spots @ frame)[None]
    else:
        normals = np.array([*frame, *(a - b for a, b in combinations(frame, 2))])
    normals = normals[np.abs(normals).max(axis=1) > 1e-100]
    # The rotations come last, since numpy is quickest along a long axis.
    rotated = normals @ rotations(frame.shape[1]).T
    rotated /= np.abs(rotated).max(axis=0)
    rays = _MULTIPLES * rotated[:, None]
    misses = ((rays - np.rint(rays)) ** 2).sum(axis=0)
    return int((np.exp(-12 * misses) / (rays**2).sum(axis=0)).sum(axis=(0, 1)).argmin())
