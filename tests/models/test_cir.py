import numpy as np
import pytest
import QuantLib as ql

from pathrisk.models.cir import log_bond

TAU = np.array([0.0, 0.01, 1.0, 30.0])


def bonds(r0, a, b, sigma, tau=TAU):
    log_a, slope = log_bond(a, b, sigma, tau)
    return np.exp(log_a - slope * r0)


def test_matches_quantlib():
    model = ql.CoxIngersollRoss(0.03, 0.05, 0.5, 0.1)
    expected = [model.discountBond(0, tau, 0.03) for tau in TAU]
    assert bonds(0.03, 0.5, 0.05, 0.1) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-9])
def test_without_volatility_the_rate_follows_its_mean(sigma):
    integral = 0.05 * TAU + 0.02 * np.expm1(-0.5 * TAU) / 0.5
    assert bonds(0.03, 0.5, 0.05, sigma) == pytest.approx(np.exp(-integral), rel=1e-13)


@pytest.mark.parametrize(("a", "sigma"), [(0, 0), (1e-14, 0), (0, 1e-10), (1e-300, 1e-300)])
def test_without_either_the_rate_stays(a, sigma):
    assert bonds(0.03, a, 0.05, sigma) == pytest.approx(np.exp(-0.03 * TAU), rel=1e-12)


def test_fast_reversion_does_not_overflow():
    assert bonds(0.05, 500, 0.05, 0.1, np.array([100.0])) == pytest.approx(np.exp(-5), rel=1e-6)
