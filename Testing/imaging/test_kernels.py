"""Short cuts, each against a plain way to the same numbers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from Testing.strategies import seeds
from TR4DMRILib.imaging.fields import determinants
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.separable import combine_rows

SHAPES = st.tuples(*[st.integers(1, 7)] * 3)


@given(SHAPES, st.sampled_from([1, 37, 2500]), seeds)
def test_skipping_zeros_leaves_a_product_as_it_is(sizes, width, seed):
    random, (stacks, rows, columns) = np.random.default_rng(seed), sizes
    matrix = (random.normal(size=(rows, 2 * columns)) * (random.random((rows, 2 * columns)) < 0.4)).astype(np.float32)
    array = random.normal(size=(stacks, 2 * columns, width)).astype(np.float32)
    np.testing.assert_allclose(combine_rows.compiled(matrix, array), matrix @ array, atol=1e-5)


@given(SHAPES, seeds)
def test_compiled_determinants_equal_their_twin(shape, seed):
    moves = np.random.default_rng(seed).normal(size=(3, *shape)).astype(np.float32)
    np.testing.assert_allclose(determinants.compiled(moves), determinants.twin(moves), atol=1e-4)


@given(SHAPES, st.tuples(*[st.integers(0, 3)] * 3), seeds)
def test_growing_is_a_dilation_by_a_box(shape, reach, seed):
    mask = (np.random.default_rng(seed).random(shape[::-1]) < 0.05).T
    assert np.array_equal(grown(mask, reach), ndimage.maximum_filter(mask, 2 * np.array(reach) + 1, mode="constant"))
