import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from Testing.benchmarks.peers import to_itk
from Testing.strategies import grids, linear_field, seeds, smooth_noise
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import blank_beyond, resample, sample, warp


@given(grids(smallest=4), grids(smallest=2, extent=300), grids(extent=15), seeds, st.booleans())
def test_warping_agrees_with_itk(source, field_grid, grid, seed, cubic):
    volume = Volume(smooth_noise(source.shape, seed, 1), source)
    field, matrix, offset = linear_field(field_grid, seed)
    transform = sitk.AffineTransform((np.eye(3) + matrix).ravel().tolist(), offset.tolist())
    like = to_itk(Volume(np.zeros(grid.shape), grid))
    expected = sitk.Resample(to_itk(volume), like, transform, sitk.sitkBSpline if cubic else sitk.sitkLinear)
    expected = np.clip(sitk.GetArrayFromImage(expected), volume.array.min(), volume.array.max())
    np.testing.assert_allclose(warp(volume, field, grid, cubic=cubic).array, expected, atol=1e-4)


@given(grids(), grids(), grids(), seeds, st.booleans())
def test_compiled_warping_equals_its_twin_also_past_the_edges(source, field_grid, grid, seed, cubic):
    volume = Volume(smooth_noise(source.shape, seed, 1), source)
    field = Field(30 * smooth_noise((*field_grid.shape, 3), seed + 1), field_grid)
    compiled = warp(volume, field, grid, cubic=cubic).array, sample(volume, grid.points())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TR4DMRI_KERNELS", "numpy")
        np.testing.assert_allclose(compiled[0], warp(volume, field, grid, cubic=cubic).array, atol=1e-4)
        np.testing.assert_allclose(compiled[1], sample(volume, grid.points()), atol=1e-5)


def test_cubic_keeps_fine_detail_that_linear_loses():
    grid = Grid.centred((4, 4, 64), 2)
    volume = Volume(np.cos(2 * np.pi * (grid.points()[..., 0] - 1) / 8), grid)
    between = grid.window((0, 0, 10.5), (4, 4, 50.5))
    truth = np.cos(2 * np.pi * (between.points()[..., 0] - 1) / 8)
    linear, cubic = (np.abs(resample(volume, between, cubic=cubic).array - truth).max() for cubic in (False, True))
    assert cubic < 0.03 < 0.2 < linear


def test_what_lies_far_outside_an_image_is_blank():
    bordered = blank_beyond(Volume(np.full((5, 5, 1), 7.0), Grid.centred((5, 5, 1), 2)), 10)
    assert sample(bordered, [(0, 0, 0), (0, 0, 14), (0, 0, 16), (0, -99, 0), (99, 0, 0)]).tolist() == [7, 7, 0, 0, 7]
