import numpy as np
import pytest
from scipy import ndimage

from Testing.strategies import smooth_noise
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.point_spread import PointSpread
from TR4DMRILib.imaging.warp import sample


def test_gapped_slices_a_filter_and_cut_k_space_are_told_apart():
    fine, coarse = Grid.centred((63, 63, 63), 2), Grid.centred((21, 21, 21), 6)
    sharp = smooth_noise(fine.shape, 0, 0.7)
    spectrum = np.fft.fft(ndimage.gaussian_filter1d(sharp, 1.5, axis=1), axis=2) * (np.abs(np.fft.fftfreq(63)) < 1 / 6)
    observed = Volume(np.fft.ifft(spectrum, axis=2).real[1::3, 1::3, 1::3], coarse)
    found = PointSpread.fitted(Volume(sharp, fine), observed, np.pad(np.ones((15, 15, 15), bool), 3))
    assert found.voxel_mm == (0, 0, 6)
    assert found.sigma_mm == pytest.approx((0, 3, 0), abs=0.65)


@pytest.mark.parametrize("axis", range(3))
def test_a_blurred_image_has_fewer_voxels_and_linear_samples_of_it_lose_no_contrast(axis):
    grid, wavenumber = Grid.centred((60, 60, 60), 1, (3, -4, 5)), 2 * np.pi / 20

    def wave(points):
        return np.cos(wavenumber * (points - grid.centre)[..., axis] + np.pi)

    blurred = PointSpread((5, 5, 5), (2, 2, 2))(Volume(wave(grid.points()), grid))
    assert blurred.array.size < 0.1 * np.prod(grid.shape)
    points = grid.centre + np.random.default_rng(0).uniform(-20, 20, (4000, 3))
    found, truth = sample(blurred, points), wave(points) * np.exp(-0.5 * (2 * wavenumber) ** 2)
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=0.012)  # unsharpened, it would be 0.96
    np.testing.assert_allclose(found, truth, atol=0.04)
