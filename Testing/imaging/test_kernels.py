"""Short cuts, each against a plain way to the same numbers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from Testing.strategies import seeds
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import determinants
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.photometry import bend_lines, signal_levels
from TR4DMRILib.imaging.separable import along_axes, transform
from TR4DMRILib.imaging.warp import warp

SHAPES = st.tuples(*[st.integers(1, 7)] * 3)
LONG_SHAPES = st.tuples(*[st.sampled_from([1, 2, 5, 15, 16, 17, 32, 49])] * 3)


@given(LONG_SHAPES, LONG_SHAPES, st.integers(1, 3), st.sampled_from([0.05, 0.3, 2]), seeds)
def test_skipping_zeros_leaves_a_separable_product_as_it_is(shape, new_shape, stacks, band, seed):
    random, matrices = np.random.default_rng(seed), []
    for old, new in zip(shape, new_shape, strict=True):
        near = np.abs(np.linspace(0, 1, new)[:, None] - np.linspace(0, 1, old)) < band
        matrices.append((random.normal(size=near.shape) * near / old**0.5).astype(np.float32))
    array = random.normal(size=(stacks, *shape)).astype(np.float32)
    expected = np.einsum("sijk,zi,yj,xk->szyx", array, *matrices, optimize=True)
    for apply in (along_axes.compiled, along_axes.twin):
        np.testing.assert_allclose(apply(array, *matrices), expected, atol=1e-4)
    np.testing.assert_allclose(transform(array, matrices), expected, atol=1e-4)


@given(st.integers(1, 50), seeds)
def test_a_bent_line_passes_through_its_knots(count, seed):
    random = np.random.default_rng(seed)
    knots, slopes = np.cumsum(random.uniform(0.1, 1, 4)), random.uniform(0.4, 2.5, 4)
    values, corners = random.uniform(-1, 5, count).astype(np.float32), np.r_[-1, knots, 5]
    heights = np.cumsum(np.r_[slopes[0] * (-1 - knots[0]), np.r_[slopes[0], slopes] * np.diff(corners)])
    for kernel in (bend_lines.compiled, bend_lines.twin):
        kernel(bent := values.copy(), knots.astype(np.float32), np.diff(slopes, prepend=0).astype(np.float32))
        np.testing.assert_allclose(bent, np.interp(values, corners, heights), atol=1e-5)


@given(LONG_SHAPES, seeds)
def test_rows_of_any_length_are_warped_as_by_scipy(shape, seed):
    random, grid = np.random.default_rng(seed), Grid.centred(shape, 1)
    image, vectors = random.random(shape, np.float32), random.normal(0, 3, (*shape, 3))
    at = grid.to_index(grid.points() + vectors)
    expected = ndimage.map_coordinates(image, np.moveaxis(at, -1, 0), order=1, mode="nearest")
    np.testing.assert_allclose(warp(Volume(image, grid), Field(vectors, grid)).array, expected, atol=1e-4)


@given(st.floats(0, 100), st.floats(0.3, 0.7), seeds)
def test_signal_levels_are_the_low_quartile_of_air_and_the_median_of_tissue(floor, share, seed):
    random = np.random.default_rng(seed)
    air, tissue = floor + random.random(int(999 * share)), floor + random.uniform(80, 120, int(999 * (1 - share)))
    found = signal_levels(random.permutation(np.r_[air, tissue]))
    np.testing.assert_allclose(found, (np.percentile(air, 25), np.median(tissue)), rtol=1e-5)


@given(SHAPES, seeds)
def test_compiled_determinants_equal_their_twin(shape, seed):
    moves = np.random.default_rng(seed).normal(size=(3, *shape)).astype(np.float32)
    np.testing.assert_allclose(determinants.compiled(moves), determinants.twin(moves), atol=1e-4)


@given(SHAPES, st.tuples(*[st.integers(0, 3)] * 3), seeds)
def test_growing_is_a_dilation_by_a_box(shape, reach, seed):
    mask = (np.random.default_rng(seed).random(shape[::-1]) < 0.05).T
    assert np.array_equal(grown(mask, reach), ndimage.maximum_filter(mask, 2 * np.array(reach) + 1, mode="constant"))
