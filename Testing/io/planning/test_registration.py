import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import slicer
import vtk

from Testing.io.registration_files import (
    CT_SPACE,
    CT_TO_MR,
    MR_TO_CT,
    itk_transform,
    matrix_item,
    moved,
    save_deformable,
    save_registration,
)
from Testing.io.scanner_files import item
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.planning.registration import read_registration
from TR4DMRILib.io.write import write_volume

MR_SPACE = "1.2.3.5"
ON_CT = np.random.default_rng(0).uniform(-12, 12, (50, 3))
ON_MR = moved(CT_TO_MR, ON_CT)


def read(path, ct=CT_SPACE, mr=MR_SPACE, invert=False):
    return read_registration(path, ct=Space(ct), mr=Space(mr), invert=invert)


def assert_maps(registration, on_mr=ON_MR, tolerance=1e-3):
    np.testing.assert_allclose(registration.to_mr(ON_CT), on_mr, atol=tolerance)
    np.testing.assert_allclose(registration.to_ct(on_mr), ON_CT, atol=tolerance)


def test_a_dicom_registration_is_followed_whichever_image_was_registered(tmp_path):
    turn, shift = CT_TO_MR.copy(), np.eye(4)
    shift[:3, 3], turn[:3, 3] = CT_TO_MR[:3, 3], 0
    for registered, *sources in [
        (CT_SPACE, (MR_SPACE, MR_TO_CT)),
        (MR_SPACE, (CT_SPACE, turn, shift)),
        ("1.2.3.6", (MR_SPACE, np.linalg.inv(shift)), (CT_SPACE, turn)),
    ]:
        path = save_registration(tmp_path / "REG", registered, *sources)
        assert_maps(read(path))
        assert read(path).notes == ()
        if len(sources) == 1:
            assert_maps(read(path, mr=None))
            assert_maps(read(path, ct=None))
    with pytest.raises(InputError, match="3 frames of reference"):
        read(path, mr=None)


def test_a_registration_of_other_images_is_refused(tmp_path):
    path = save_registration(tmp_path / "REG", CT_SPACE, (MR_SPACE, MR_TO_CT))
    with pytest.raises(InputError, match="does not register the MR's"):
        read(path, mr="1.9")
    with pytest.raises(InputError, match="does not register the CT's"):
        read(path, ct="1.9", mr=None)
    with pytest.raises(InputError, match="already tell its direction"):
        read(path, invert=True)
    with pytest.raises(InputError, match="stored by columns"):
        read(save_registration(path, CT_SPACE, (MR_SPACE, MR_TO_CT.T)))
    with pytest.raises(InputError, match="within one frame of reference"):
        read(save_registration(path, CT_SPACE, (CT_SPACE, MR_TO_CT)), mr=CT_SPACE)


def test_plastimatch_means_the_same_by_its_dicom_registration(tmp_path, program):
    sitk.WriteTransform(itk_transform(CT_TO_MR), tmp_path / "t.tfm")
    write_volume(tmp_path / "i.nrrd", Volume(np.ones((3, 3, 3), np.int16), Grid.centred((3, 3, 3), 2)))
    words = "xf-convert --input t.tfm --fixed-image i.nrrd --moving-image i.nrrd --output-dicom out"
    subprocess.run([program("plastimatch"), *words.split()], cwd=tmp_path, check=True, capture_output=True)
    (path,) = (tmp_path / "out").glob("sro*")
    ct, mr = (
        pydicom.dcmread(next((tmp_path / "out" / name).iterdir())).FrameOfReferenceUID for name in ("fixed", "moving")
    )
    assert_maps(read(path, ct, mr), tolerance=0.01)


@pytest.mark.parametrize("ending", ["tfm", "txt", "h5", "mat"])
def test_an_itk_transform_has_the_ct_as_its_fixed_image_unless_inverted(tmp_path, ending):
    euler = sitk.Euler3DTransform((5, 6, 7))
    euler.SetMatrix(MR_TO_CT[:3, :3].ravel())
    euler.SetTranslation(moved(MR_TO_CT, (5, 6, 7)) - (5, 6, 7))
    for transform, invert in ((itk_transform(CT_TO_MR), False), (euler, True)):
        sitk.WriteTransform(transform, path := tmp_path / f"t.{ending}")
        assert_maps(read(path, invert=invert))
        assert f"the {'MR' if invert else 'CT'} as its fixed" in read(path, invert=invert).notes[0]


@pytest.mark.parametrize("ending", ["h5", "tfm"])
def test_what_slicer_saves_for_a_transform_that_lays_the_mr_on_the_ct_needs_no_inverting(tmp_path, ending):
    scene, matrix, flip = slicer.vtkMRMLScene(), vtk.vtkMatrix4x4(), np.diag([-1, -1, 1, 1])
    matrix.DeepCopy((flip @ MR_TO_CT @ flip).ravel())
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(matrix)
    storage = scene.AddNewNodeByClass("vtkMRMLTransformStorageNode")
    storage.SetFileName(str(path := tmp_path / f"t.{ending}"))
    assert storage.WriteData(node)
    assert_maps(read(path))


def test_a_text_transform_is_read_however_it_was_saved_and_refused_if_cut(tmp_path):
    sitk.WriteTransform(itk_transform(CT_TO_MR), path := tmp_path / "t.tfm")
    text = path.read_text(encoding="ascii")
    path.write_bytes(text.replace("\n", " \r\n\r\n").encode("utf-16"))
    assert_maps(read(path))
    for broken in (text[: text.index("Fixed")], text.replace(" 240", ""), text.replace("240", "x"), "1 0 0 0\n" * 4):
        path.write_text(broken, encoding="ascii")
        with pytest.raises(InputError, match=r"t\.tfm"):
            read(path)


def test_deformable_registrations_are_followed_both_ways(tmp_path):
    def offsets(points):
        return 2 * np.sin(points[..., ::-1] / 25)

    grid = Grid.centred((25, 25, 25), 2.5)
    points = grid.points()
    write_volume(tmp_path / "field.nii.gz", Field(moved(CT_TO_MR, points + offsets(points)) - points, grid))
    image = sitk.GetImageFromArray(offsets(points).astype(float), isVector=True)
    image.SetOrigin(grid.origin)
    image.SetSpacing(grid.spacing)
    both = sitk.CompositeTransform([itk_transform(CT_TO_MR), sitk.DisplacementFieldTransform(image)])
    sitk.WriteTransform(both, tmp_path / "composite.h5")
    lattice = item(
        ImagePositionPatient=grid.origin.tolist(),
        ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
        GridDimensions=[25] * 3,
        GridResolution=[2.5] * 3,
        VectorGridData=offsets(points).astype("<f4").tobytes(),
    )
    source = item(
        SourceFrameOfReferenceUID=MR_SPACE,
        DeformableRegistrationGridSequence=[lattice],
        PostDeformationMatrixRegistrationSequence=[matrix_item(CT_TO_MR)],
    )
    dataset = item(SOPClassUID="1.2.840.10008.5.1.4.1.1.66.3", Modality="REG", FrameOfReferenceUID=CT_SPACE)
    dataset.DeformableRegistrationSequence = [source]
    dataset.save_as(tmp_path / "REG", implicit_vr=True)
    for name in ("field.nii.gz", "composite.h5", "REG"):
        assert_maps(read(tmp_path / name), moved(CT_TO_MR, ON_CT + offsets(ON_CT)), tolerance=0.02)


def shift(vector, hole_mm=0):
    grid = Grid.centred((13, 13, 13), 5.0)
    vectors = np.zeros((*grid.shape, 3), np.float32) + np.float32(vector)
    vectors[np.abs(grid.points()).max(axis=-1) < hole_mm] = np.nan
    return Field(vectors, grid)


@pytest.mark.parametrize("name", ["REG", "field.nrrd"])
def test_a_deformation_counts_only_where_it_is_defined(tmp_path, name):
    path, field = tmp_path / name, shift((10, -20, 15), hole_mm=8)
    save_deformable(path, CT_SPACE, (MR_SPACE, (), field)) if name == "REG" else write_volume(path, field)
    found, there = read(path), np.array([10, -20, 15])
    assert_maps(found, ON_CT + there, tolerance=0.02)
    for check, offset in ((found.check_on_ct, 0), (found.check_on_mr, there)):
        assert check("it", ON_CT / 3 + (20, 0, 0) + offset) == []
        share = (np.abs(ON_CT).max(axis=1) < 7.5).mean()
        assert f"undefined at {share:.0%} of it" in check("it", ON_CT + offset)[0]
        for middle in ((0, 0, 0), (0, 0, 40)):
            with pytest.raises(InputError, match="undefined at 100% of it"):
                check("it", ON_CT / 2 + middle + offset)


def test_a_deformation_counts_only_for_the_images_that_it_lists(tmp_path):
    def read_for(*images, mr=(), mr_space=MR_SPACE):
        return read_registration(path, ct=Space(CT_SPACE, frozenset(images)), mr=Space(mr_space, frozenset(mr)))

    inhale, exhale = (CT_SPACE, ["1.1", "1.2"], shift((0, 0, -9))), (CT_SPACE, ["2.1"], shift((0, 0, 3)))
    path = save_deformable(tmp_path / "REG", MR_SPACE, inhale, exhale, (MR_SPACE, ["5.1"], None))
    assert_maps(read_for("1.1"), ON_CT + np.array([0, 0, 9]), tolerance=0.02)
    assert_maps(read_for("2.1"), ON_CT - (0, 0, 3), tolerance=0.02)
    assert read_for("2.1", mr=["5.1"]).notes == ()
    assert "other images of the MR's" in read_for("2.1", mr=["6.1"]).notes[0]
    assert "does not list 1 of the CT's 2" in read_for("2.1", "2.2", mr=["5.1"]).notes[0]
    with pytest.raises(InputError, match="does not say which are the CT's"):
        read_for()
    with pytest.raises(InputError, match="such as another phase"):
        read_for("3.1")
    save_deformable(path, MR_SPACE, exhale)
    assert "Check that they are this CT" in read_for().notes[0]
    save_deformable(path, CT_SPACE, (CT_SPACE, ["2.1"], None), (MR_SPACE, (), shift((0, 0, 3))))
    with pytest.raises(InputError, match="such as another phase"):
        read_for("1.1")
    save_deformable(path, CT_SPACE, exhale)
    assert_maps(read_for("2.1", mr_space=CT_SPACE), ON_CT - (0, 0, 3), tolerance=0.02)
