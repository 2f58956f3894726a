import numpy as np

from TR4DMRILib.kspace.cartesian.low_rank import shrink_low_rank


class NoOffset:
    integers = staticmethod(np.zeros_like)


def test_each_blocks_singular_values_are_soft_thresholded():
    rng = np.random.default_rng(0)
    images = (rng.normal(size=(4, 8, 16, 8)) + 1j * rng.normal(size=(4, 8, 16, 8))).astype(np.complex64)
    left, values, right = np.linalg.svd(images[:, :, 8:].reshape(4, -1), full_matrices=False)
    expected = left * np.maximum(values - 1.3 * (np.sqrt(512) + 2), 0) @ right
    np.testing.assert_allclose(shrink_low_rank(images, 1.3, NoOffset)[:, :, 8:].reshape(4, -1), expected, atol=1e-4)


def test_a_threshold_of_zero_changes_nothing_at_any_size_or_offset():
    rng = np.random.default_rng(0)
    images = rng.normal(size=(3, 5, 19, 11)).astype(np.complex64)
    np.testing.assert_allclose(shrink_low_rank(images, 0, rng), images, atol=1e-4)
