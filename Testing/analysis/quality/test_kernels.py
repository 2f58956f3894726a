import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from Testing.strategies import seeds
from TR4DMRILib.analysis.quality.local_mismatch import cell_moments, window_fits
from TR4DMRILib.analysis.quality.uncertainty import narrow


@given(st.tuples(*[st.integers(1, 19)] * 3), seeds)
def test_the_compiled_sums_equal_their_twin(shape, seed):
    random = np.random.default_rng(seed)
    images, sides = random.random((3, *shape), np.float32), random.integers(0, 3, shape, np.uint8)
    arguments = images, sides, random.random(3, np.float32), np.minimum(random.integers(1, 5, 3), shape)
    np.testing.assert_allclose(cell_moments.compiled(*arguments), cell_moments.twin(*arguments), atol=1e-4)


@given(st.tuples(*[st.integers(1, 2)] * 3), seeds)
def test_a_windows_fit_is_that_of_least_squares(window, seed):
    terms = np.random.default_rng(seed).normal(size=(7, 3, 3, 3, 40))
    terms[4], terms[5], terms[6] = 1, 2 * terms[5], terms[6] + 3 * terms[1]
    moments = np.einsum("a...n,b...n->ab...", terms, terms).astype(np.float32, order="C")
    *columns, difference = terms[:, 1 : 1 + window[0], : window[1], 1 : 1 + window[2]].reshape(7, -1)
    weights, (left,), *_ = np.linalg.lstsq(np.transpose(columns), difference)
    rms = np.sqrt(np.mean(difference**2) / np.mean(columns[5] ** 2))
    for kernel in (window_fits.compiled, window_fits.twin):
        found = kernel(moments, np.array(window), np.array([(1, 0, 1)]), np.zeros((7, 7)), 1e9)
        np.testing.assert_allclose(found[:, 0], (np.linalg.norm(weights[:3]), rms, left / len(difference)), rtol=1e-4)
    doubting = moments, np.array(window), np.array([(0, 1, 0)]), np.diag([0.1] * 3 + [0.2, 0.3, 0.4, 0]), 2.0
    np.testing.assert_allclose(window_fits.compiled(*doubting), window_fits.twin(*doubting), rtol=1e-4)


def test_a_step_of_the_filter_is_the_textbooks():
    random, upper = np.random.default_rng(0), (..., *np.triu_indices(3))
    roots, added = random.normal(size=(2, 20, 3, 3)), random.random(20, np.float32)
    before, information = roots @ roots.swapaxes(2, 3)
    wanted = np.linalg.inv(np.linalg.inv(before + added[:, None, None] * np.eye(3)) + information)
    for kernel in (narrow.compiled, narrow.twin):
        covariance = before[upper].T.copy()
        kernel(covariance, added, information[upper].T.astype(np.float32, order="C"))
        np.testing.assert_allclose(covariance, wanted[upper].T, atol=1e-4)
