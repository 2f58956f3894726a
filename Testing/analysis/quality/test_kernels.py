import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from Testing.strategies import seeds
from TR4DMRILib.analysis.quality.local_mismatch import cell_moments
from TR4DMRILib.analysis.quality.uncertainty import narrow


@given(st.tuples(*[st.integers(1, 19)] * 3), seeds)
def test_the_compiled_sums_equal_their_twin(shape, seed):
    random = np.random.default_rng(seed)
    images, sides = random.random((3, *shape), np.float32), random.integers(0, 3, shape, np.uint8)
    arguments = images, sides, random.random(3, np.float32), np.minimum(random.integers(1, 5, 3), shape)
    np.testing.assert_allclose(cell_moments.compiled(*arguments), cell_moments.twin(*arguments), atol=1e-4)


def test_a_step_of_the_filter_is_the_textbooks():
    random, upper = np.random.default_rng(0), (..., *np.triu_indices(3))
    roots, added = random.normal(size=(2, 20, 3, 3)), random.random(20, np.float32)
    before, information = roots @ roots.swapaxes(2, 3)
    wanted = np.linalg.inv(np.linalg.inv(before + added[:, None, None] * np.eye(3)) + information)
    for kernel in (narrow.compiled, narrow.twin):
        covariance = before[upper].T.copy()
        kernel(covariance, added, information[upper].T.astype(np.float32, order="C"))
        np.testing.assert_allclose(covariance, wanted[upper].T, atol=1e-4)
