"""Closed forms of the Cox-Ingersoll-Ross model, dr = a (b - r) dt + sigma √r dW."""

import math

import numpy as np

from pathrisk.arrays import Floats


def log_bond(a: float, b: float, sigma: float, tau: Floats) -> tuple[Floats, Floats]:
    """(log A, B) of the zero bond P = exp(log A - B r) that matures in `tau` years; a >= 0.

    With γ = √(a² + 2σ²), E = (1 - exp(-γτ)) / γ and z = σ² E / (γ + a),

        B = E / (1 - z),    log A = 2ab / (γ + a) · (-E log(1 - z) / z - τ).

    Unlike the textbook form, this neither overflows nor cancels as a or sigma go to 0.
    """
    tau = np.asarray(tau, np.float64)
    gamma = math.hypot(a, math.sqrt(2) * sigma)
    if gamma < 1e-150:
        return np.zeros_like(tau), tau.copy()
    decayed = -np.expm1(-gamma * tau) / gamma
    z = sigma * (sigma / (gamma + a)) * decayed
    ratio = np.divide(-np.log1p(-z), z, out=np.ones_like(tau), where=z != 0)
    return 2 * a * b / (gamma + a) * (decayed * ratio - tau), decayed / (1 - z)
