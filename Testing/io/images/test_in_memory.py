"""SimpleITK's and nibabel's images, against those toolkits' own geometry and files."""

import re

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from nibabel.affines import apply_affine

import TR4DMRILib as tr
from Testing.io.scanner_files import oblique_grid
from Testing.strategies import grids, linear_field, seeds

GRID = oblique_grid()
FLIP = np.array([-1, -1, 1])
TOOLKITS = ("to_sitk", "to_nibabel")


def numbered(grid, dtype=np.int16):
    return tr.Volume(np.arange(np.prod(grid.shape)).reshape(grid.shape).astype(dtype), grid)


@given(grids())
def test_each_voxel_lies_where_the_toolkit_says(grid):
    volume, index = numbered(grid), tuple(size // 3 for size in grid.shape)
    itk, nifti = volume.to_sitk(), volume.to_nibabel()
    assert itk[index[::-1]] == nifti.dataobj[index[::-1]] == volume.array[index]
    np.testing.assert_allclose(itk.TransformIndexToPhysicalPoint(index[::-1]), grid.to_world(index), atol=1e-6)
    for affine in (nifti.affine, nifti.get_sform(), nifti.get_qform()):
        np.testing.assert_allclose(apply_affine(affine, index[::-1]) * FLIP, grid.to_world(index), atol=0.05)
    assert tr.Grid.from_nibabel(nifti.shape, nifti.affine).matches(grid, 1e-6)
    for back in map(tr.read_volume, (itk, nifti, nibabel.MGHImage(np.asarray(nifti.dataobj), nifti.affine))):
        assert back.grid.matches(grid, 1e-4)
        np.testing.assert_array_equal(back.array, volume.array, strict=True)


def test_a_nibabel_affine_given_to_grid_would_mirror_the_patient():
    affine = np.diag([2.0, 3.0, 4.0, 1.0])
    assert tr.Grid.from_nibabel((4, 5, 6, 9), affine).to_world((3, 2, 1)).tolist() == [-2, -6, 12]
    assert tr.Grid((6, 5, 4), affine).to_world((3, 2, 1)).tolist() == [2, 6, 12]
    with pytest.raises(ValueError, match=r"indexed \(z, y, x\)"):
        tr.Volume(np.zeros((4, 5, 6)), tr.Grid.from_nibabel((4, 5, 6), affine))


@given(grids(smallest=4), seeds)
def test_a_field_moves_points_alike_in_each_toolkit(grid, seed):
    field, matrix, offset = linear_field(grid, seed)
    point = grid.to_world((1, 2, 3))
    moved = sitk.DisplacementFieldTransform(field.to_sitk()).TransformPoint(point)
    np.testing.assert_allclose(moved, point + matrix @ point + offset, atol=1e-3)
    np.testing.assert_allclose(field.to_nibabel().dataobj[3, 2, 1, 0] * FLIP, matrix @ point + offset, atol=1e-3)
    for toolkit in TOOLKITS:
        back = tr.read_field(getattr(field, toolkit)())
        assert back.grid.matches(grid)
        np.testing.assert_array_equal(back.vectors, field.vectors)


def test_a_field_keeps_its_direction_through_the_toolkits_own_files(tmp_path):
    field = linear_field(GRID, 0)[0]
    nibabel.save(field.to_nibabel(), tmp_path / "nibabel.nii.gz")
    sitk.WriteImage(field.to_sitk(), tmp_path / "itk.nii.gz")  # whose components are LPS
    tr.write_volume(tmp_path / "ours.nii", field.to_sitk())
    for path in tmp_path.iterdir():
        for given_as in (path, nibabel.load(path), sitk.ReadImage(path)):
            np.testing.assert_allclose(tr.read_field(given_as).vectors, field.vectors, atol=1e-5, err_msg=path.name)


@pytest.mark.parametrize("toolkit", TOOLKITS)
@pytest.mark.parametrize("times", [None, (2, 2.5, 3), (0, 1, 2), (0, 0.4, 1.5)])
def test_a_series_keeps_its_frames_and_times(toolkit, times, tmp_path):
    arrays = np.random.default_rng(0).random((3, *GRID.shape), np.float32)
    image = getattr(tr.Series.from_arrays(arrays, GRID, times), toolkit)()
    assert (image[1, 0, 3, 2] if toolkit == "to_sitk" else image.dataobj[1, 0, 3, 2]) == arrays[2, 3, 0, 1]
    tr.write_series(tmp_path / "cine.seq.nrrd", image)
    for back in map(tr.read_series, (image, tmp_path / "cine.seq.nrrd")):
        assert (back.times_s, back.source.notes, back.grid.matches(GRID)) == (times, (), True)
        np.testing.assert_array_equal([frame.array for frame in back], arrays)


def test_a_loaded_image_is_read_as_its_file_is(tmp_path):
    data = np.random.default_rng(0).normal(500, 100, (4, 5, 6, 3))
    image = nibabel.Nifti2Image(data, np.diag([-0.002, 0.002, 0.003, 1]), nibabel.Nifti2Header(endianness=">"))
    image.set_data_dtype(np.int16)  # which nibabel scales
    image.header.set_xyzt_units("meter", "msec")
    image.header["pixdim"][4] = 400
    nibabel.save(image, path := tmp_path / "cine.nii")
    loaded, read = tr.read_series(nibabel.load(path)), tr.read_series(path)
    assert loaded.times_s == read.times_s == (0, 0.4, 0.8)
    assert loaded.grid.matches(read.grid)
    assert loaded.grid.spacing == pytest.approx((3, 2, 2))
    np.testing.assert_allclose(loaded[2].array, read[2].array, rtol=1e-5)


def test_nothing_shares_its_voxels_with_the_users_image():
    volume = numbered(GRID, np.float32)
    image = volume.to_nibabel()
    tr.read_volume(image).array[:] = -1
    assert image.dataobj.min() == 0
    image.dataobj[:] = -1
    assert volume.array.min() == 0


def test_a_doubtful_place_or_time_is_noted():
    moved = numbered(GRID).to_nibabel()
    moved.set_sform(nibabel.affines.from_matvec(np.eye(3), (0, 0, 9)) @ moved.affine, "aligned")
    assert tr.read_volume(moved).grid.matches(GRID.shifted((0, 0, 9)))
    joined, array = sitk.JoinSeries([numbered(GRID).to_sitk()] * 2, 0, 0.5), np.ones((2, 3, 4), np.float32)
    for image, words in (
        (moved, "qform"),
        (joined, "taken as seconds"),
        (sitk.JoinSeries([numbered(GRID).to_sitk()] * 2, 0, 500), "taken as seconds.*cannot be a frame interval"),
        (sitk.GetImageFromArray(array), "default geometry"),
        (nibabel.Nifti1Image(array, np.eye(4)), "default geometry"),
    ):
        assert re.search(words, " ".join(tr.read_series(image).source.notes))


def test_what_a_file_may_not_be_an_image_may_not_be(tmp_path):
    array, sheared = np.ones((4, 4, 4), np.float32), np.eye(4) + 0.3 * np.eye(4, k=1)
    tilted = sitk.GetImageFromArray(array)
    tilted.SetDirection(sheared[:3, :3].ravel().tolist())
    nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), tmp_path / "cut.nii")
    cut = nibabel.load(tmp_path / "cut.nii")
    (tmp_path / "cut.nii").write_bytes((tmp_path / "cut.nii").read_bytes()[:400])
    for image, words in (
        (tilted, "perpendicular"),
        (nibabel.Nifti1Image(array, sheared), "perpendicular"),
        (nibabel.Nifti1Image(array, None), "no affine"),
        (nibabel.AnalyzeImage(array, np.eye(4)), "left from right"),
        (nibabel.Nifti1Image(np.ones((2, 2, 2, 2, 2)), np.eye(4)), "more than one axis"),
        (nibabel.Nifti1Image(np.ones((2, 2, 2, 2)), np.eye(4)), "2 frames where one"),
        (cut, "cannot be read"),
        (sitk.Image(), "0 x 0"),
        (sitk.Image((4, 4, 4), sitk.sitkVectorUInt8, 3), "colours"),
        (sitk.Image((4, 4, 4), sitk.sitkVectorFloat32, 2), "2 values in each voxel"),
        (tr.Field.zero(GRID).to_sitk(), "vectors, not an image"),
    ):
        with pytest.raises(tr.InputError, match=words):
            tr.read_volume(image)
    with pytest.raises(tr.InputError, match="vector intent"):
        tr.read_field(nibabel.Nifti1Image(np.ones((2, 2, 2, 3)), np.eye(4)))
