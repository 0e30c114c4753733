import numpy as np
import pytest
from scipy.stats import kstest

from pathrisk.errors import InputError
from pathrisk.solvers.monte_carlo.sampling import integrate, integrate_importance, sample_rejection


def test_plain_integration_counts_the_width():
    value, error = integrate(np.sin, 0, np.pi, samples=200_000)
    assert abs(value - 2) < 3 * error
    assert error == pytest.approx(np.sqrt((np.pi**2 / 2 - 4) / 200_000), rel=0.01)
    assert integrate(lambda x: 2.0, 3, 1) == (-4, 0)


def test_importance_sampling_beats_plain_on_a_narrow_density():
    plain = integrate(lambda x: x**2 * np.exp(-x), 0, 200)
    weighted = integrate_importance(np.square, lambda generator, n: generator.exponential(size=n))
    assert abs(weighted.value - 2) < 3 * weighted.standard_error < 1.5 * plain.standard_error


def test_rejection_gives_the_density():
    points = sample_rejection(np.sin, 0, np.pi, 1.0, samples=50_000)
    assert len(points) == 50_000
    assert kstest(points, lambda x: (1 - np.cos(x)) / 2).pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: integrate(np.sin, 0, np.inf), "finite"),
        (lambda: integrate(np.sin, 0, 1, samples=1), "at least 2"),
        (lambda: integrate(lambda x: x * np.nan, 0, 1), "finite number"),
        (lambda: sample_rejection(np.sin, 0, 3, 0.5), "raise the bound"),
        (lambda: sample_rejection(np.sin, 0, 6, 1), "negative"),
        (lambda: sample_rejection(np.sin, 1, 0, 1), "a < b"),
        (lambda: sample_rejection(np.zeros_like, 0, 1, 1), "lower the bound"),
    ],
)
def test_bad_arguments_are_refused(call, remedy):
    with pytest.raises(InputError, match=remedy):
        call()
