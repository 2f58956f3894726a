import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from Testing.strategies import seeds
from TR4DMRILib.analysis.quality.local_mismatch import cell_moments


@given(st.tuples(*[st.integers(1, 19)] * 3), seeds)
def test_the_compiled_sums_equal_their_twin(shape, seed):
    random = np.random.default_rng(seed)
    images, sides = random.random((3, *shape), np.float32), random.integers(0, 3, shape, np.uint8)
    arguments = images, sides, random.random(3, np.float32), np.minimum(random.integers(1, 5, 3), shape)
    np.testing.assert_allclose(cell_moments.compiled(*arguments), cell_moments.twin(*arguments), atol=1e-4)
