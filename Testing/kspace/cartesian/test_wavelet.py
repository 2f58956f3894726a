import numpy as np
import pytest

from TR4DMRILib.kspace.cartesian.wavelet import shrink_wavelets


@pytest.mark.parametrize("shape", [(1, 30, 23), (9, 13, 40)])
def test_a_threshold_of_zero_changes_nothing(shape):
    rng = np.random.default_rng(0)
    image = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
    np.testing.assert_allclose(shrink_wavelets(image, 0, rng), image, atol=1e-5)


def test_noise_goes_and_the_level_stays():
    rng = np.random.default_rng(0)
    shrunk = shrink_wavelets((5j + rng.normal(size=(32, 32, 32))).astype(np.complex64), 4, rng)
    assert shrunk.dtype == np.complex64
    assert np.abs(shrunk - 5j).std() < 0.06
    assert shrunk.mean() == pytest.approx(5j, abs=0.02)
