import numpy as np
import pytest

from Testing.benchmarks.slices.signal import liver_correlations
from TR4DMRILib.breathing.image_signals import body_area, k_space_samples, mutual_information, principal_signal


def test_body_area_is_the_largest_bright_region():
    image = np.zeros((1, 20, 20))
    image[0, 2:8, 2:9], image[0, 12:15, 12:15] = 1, 5
    assert body_area(np.vstack([image, 0 * image])).tolist() == [42, 0]


def test_k_space_samples_are_those_of_the_full_transform():
    images = np.random.default_rng(0).random((3, 9, 12))
    full = np.abs(np.fft.fft2(images))
    np.testing.assert_allclose(k_space_samples(images), [full[:, 0, 0], full[:, 0, 1], full[:, 1, 0]])


def test_mutual_information_is_one_bit_for_a_copy_of_two_halves_and_none_for_crossed_ones():
    halves = np.repeat([[0.0, 1.0]], 2, axis=0)
    np.testing.assert_allclose(
        mutual_information(np.array([halves, halves, halves.T]), 0), np.log([2, 2, 1]), atol=1e-9
    )


@pytest.mark.parametrize("level", [0, 7])
def test_images_that_never_change_give_a_flat_signal(level):
    assert not principal_signal(np.full((8, 6, 6), level, np.float32)).any()


def test_the_signal_follows_a_real_liver(shared_data):
    assert liver_correlations(shared_data / "real-motion" / "liver-cine-2d.nii.gz")["combined"] >= 0.9
