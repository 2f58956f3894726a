import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given

import TR4DMRILib as tr
from Testing.strategies import grids, linear_field, seeds, smooth_noise

WIDE = tr.Grid.centred((12, 12, 12), 25.0)


def by_itk(volume, field, grid, interpolator):
    transform, like = sitk.DisplacementFieldTransform(field.to_sitk()), tr.Volume(np.zeros(grid.shape), grid).to_sitk()
    return sitk.GetArrayFromImage(sitk.Resample(volume.to_sitk(), like, transform, interpolator))


@given(grids(smallest=4), grids(smallest=4, extent=200), grids(smallest=3, extent=16), seeds)
def test_an_image_warps_as_simpleitk_resamples_it(source, coarse, grid, seed):
    volume, field = tr.Volume(smooth_noise(source.shape, seed), source), linear_field(coarse, seed, 0.03, 1)[0]
    warped = tr.warp(volume.to_nibabel(), field.to_sitk(), grid)
    np.testing.assert_allclose(warped.array, by_itk(volume, field, grid, sitk.sitkLinear), atol=1e-3)


@given(grids(smallest=6), seeds)
def test_labels_stay_labels(grid, seed):
    values = np.random.default_rng(seed).choice(np.array([0, 1, 2, 7, 300, 4000], np.uint16), grid.shape)
    labels, field = tr.Volume(values, grid), linear_field(WIDE, seed, shift=8)[0]
    expected = by_itk(labels, field, grid, sitk.sitkNearestNeighbor)
    for form in (labels, labels.to_sitk(), labels.with_array(values.astype(np.float32))):
        assert np.mean(tr.warp(form, field).array != expected) < 0.005  # a point halfway may round either way
    assert tr.warp(labels.to_sitk(), field).array.dtype == np.uint16
    assert tr.warp(labels.with_array(values > 2), field).array.dtype == bool
    assert len(np.unique(tr.warp(labels, field, labels=False).array)) > 6


@given(grids(smallest=3), seeds)
def test_the_arithmetic_of_linear_fields_is_that_of_their_matrices(grid, seed):
    (first, a, s), (then, b, t) = linear_field(grid, seed), linear_field(WIDE, seed + 1)
    points, a, b = grid.points(), np.eye(3) + a, np.eye(3) + b
    np.testing.assert_allclose(points + tr.compose(first, then).vectors, (points @ a.T + s) @ b.T + t, atol=1e-3)
    np.testing.assert_allclose(points + tr.invert(then, grid).vectors, (points - t) @ np.linalg.inv(b).T, atol=5e-3)
    np.testing.assert_allclose(tr.jacobian(first.to_nibabel()).array, np.linalg.det(a), atol=1e-4)


def test_a_field_that_is_not_finite_is_refused():
    field = tr.Field(np.full((*WIDE.shape, 3), np.nan), WIDE)
    for function in (tr.invert, tr.jacobian, lambda bad: tr.compose(tr.Field.zero(WIDE), bad)):
        with pytest.raises(tr.InputError, match="not numbers"):
            function(field)
