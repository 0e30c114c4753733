import numba
import numpy as np
from scipy.special import ndtr

from pathrisk.solvers.simd import WIDTH, exp, load, normal_cdf, normal_density, store, transpose


@numba.njit
def evaluate(x, out):
    for k in range(0, len(x), WIDTH):
        lanes = load(x, k)
        store(out[0], k, exp(lanes))
        store(out[1], k, normal_cdf(lanes, normal_density(lanes)))


def test_vector_functions_match_the_scalar_ones_far_into_the_tails():
    x, out = np.linspace(-35, 35, 8000), np.empty((2, 8000))
    evaluate(x, out)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(out[1], ndtr(x), rtol=5e-13)


@numba.njit
def turn_over(source, out):
    transpose(source, (source.shape[1] + 2, source.shape[1]), out, (3, out.shape[1]))


def test_a_square_is_turned_over_between_arrays_of_different_strides():
    source, out = np.random.default_rng(0).random((WIDTH + 1, 13)), np.zeros((WIDTH, 17))
    turn_over(source, out)
    expected = np.zeros(out.shape)
    expected[:, 3 : 3 + WIDTH] = source[1:, 2 : 2 + WIDTH].T
    np.testing.assert_array_equal(out, expected)
