import functools
import shutil
import subprocess
import warnings

import highdicom
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

from Testing.export.moving_blobs import (
    CENTRE,
    GRIDS,
    PATIENT,
    anatomy,
    frame_values,
    make_result,
    tumour,
)
from Testing.io.results import write_result
from Testing.io.structure_files import masks_in
from TR4DMRILib.analysis.tumour.targets import read_target
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.export.result import export_result, read_export_record
from TR4DMRILib.io.catalogue import list_series
from TR4DMRILib.io.read import read_series

FRAME = "t1-frame-002"
each_grid = pytest.mark.parametrize("name", GRIDS)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Gives the result on a named grid, and its export."""

    @functools.cache
    def result(name):
        return make_result(tmp_path_factory.mktemp("result"), GRIDS[name])

    @functools.cache
    def export(name, axial=False):
        chosen = {} if (name, axial) == ("axial", False) else {"frames": "2", "series": "t1", "mid_position": False}
        out = tmp_path_factory.mktemp("export")
        return result(name), export_result(result(name), format="dicom", out=out, axial=axial, **chosen)

    return export


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", errors="replace")


def points_of(image):
    return sitk.GetArrayFromImage(
        sitk.PhysicalPointSource(
            sitk.sitkVectorFloat64, image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection()
        )
    )


def errors_in(folder, program, pattern="*"):
    files = [
        path for path in folder.glob(f"{pattern}/*.dcm") if path.name[:2] not in ("MR", "CT") or path.stem[2:] == "0001"
    ]
    assert files
    reports = {path: run(program("dciodvfy"), path).stderr for path in files}
    assert all(report.strip() for report in reports.values())
    return [(path.name, line) for path, report in reports.items() for line in report.splitlines() if "Error" in line]


def on_lattice(volume, points):
    index = volume.grid.to_index(points)
    np.testing.assert_allclose(index, np.rint(index), atol=1e-2)
    return volume.array[tuple(np.moveaxis(np.rint(index).astype(int), -1, 0))]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "axial"), [*((name, False) for name in GRIDS), ("oblique", True)])
def test_dciodvfy_finds_no_error_and_decimal_strings_are_short(exported, program, name, axial):
    folder = exported(name, axial)[1]
    assert {path.name for path in (folder / FRAME).iterdir()} >= {"MR0001.dcm", "RTSTRUCT.dcm", "SEG.dcm", "REG.dcm"}
    assert errors_in(folder, program) == []
    for path in (folder / FRAME).iterdir():
        decimals = [np.ravel(one.value) for one in pydicom.dcmread(path).iterall() if one.VR == "DS" and one.VM]
        assert max(len(str(value)) for value in np.concatenate(decimals, dtype=object)) <= 16


@pytest.mark.slow
def test_the_validator_would_notice_a_missing_attribute(exported, program, tmp_path):
    dataset = pydicom.dcmread(exported("axial")[1] / FRAME / "REG.dcm")
    del dataset.ContentLabel
    (tmp_path / "broken").mkdir()
    dataset.save_as(tmp_path / "broken" / "REG.dcm")
    assert errors_in(tmp_path, program)


def test_every_object_is_in_the_source_study_and_refers_only_to_what_was_exported(exported, program):
    paths = sorted(exported("axial")[1].rglob("*.dcm"))
    datasets = [pydicom.dcmread(path, stop_before_pixels=True) for path in paths]
    instances = {dataset.SOPInstanceUID for dataset in datasets}
    assert len(instances) == len(datasets)
    assert len({(one.SeriesInstanceUID, one.SeriesNumber) for one in datasets}) == 9 * 3 + 3
    for dataset in datasets:
        assert all(str(dataset.get(key)) == value for key, value in PATIENT.items() if key != "PatientPosition")
        assert "research" in dataset.SeriesDescription
        assert dataset.get("ImageType", ["DERIVED"])[0] == "DERIVED"
        referred = {one.value for one in dataset.iterall() if one.keyword == "ReferencedSOPInstanceUID"}
        assert referred - instances <= {dataset.StudyInstanceUID}
    assert "Error" not in run(program("dcentvfy"), *(path for path in paths if FRAME in path.parts)).stderr


def test_frames_that_did_not_pass_say_so_in_every_object(exported):
    folder = exported("axial")[1]
    for number, start in enumerate(["T1 frame 0", "REVIEW T1 frame 1", "FAILED T1 frame 2"]):
        for path in (folder / f"t1-frame-00{number}").iterdir():
            assert pydicom.dcmread(path, stop_before_pixels=True).SeriesDescription.startswith(start)
    assert "The field folds." in pydicom.dcmread(folder / FRAME / "MR0001.dcm").ImageComments
    assert pydicom.dcmread(folder / "mid-position" / "MR0001.dcm").SeriesDescription.startswith("REVIEW")


@pytest.mark.parametrize("axial", [False, True])
@each_grid
def test_dcm2niix_finds_each_value_at_its_place_in_the_patient(exported, program, tmp_path, name, axial):
    shutil.copytree(exported(name, axial)[1] / FRAME, tmp_path / "in", ignore=shutil.ignore_patterns("R*", "S*"))
    run(program("dcm2niix"), "-b", "n", "-f", "image", "-o", tmp_path, tmp_path / "in")
    image = sitk.ReadImage(tmp_path / "image.nii")
    values, points = sitk.GetArrayFromImage(image), points_of(image)
    grid = GRIDS[name]
    inner = (
        grid.window((3, 3, 3), np.subtract(grid.shape, 3)).contains(points) if axial else np.ones(values.shape, bool)
    )
    np.testing.assert_allclose(values[inner], frame_values(points, 2)[inner], atol=3 if axial else 0.06)
    assert not values[~grid.contains(points)].any()
    assert np.count_nonzero(values) * np.prod(image.GetSpacing()) == pytest.approx(np.prod(grid.extent), rel=0.05)
    if axial:
        first = pydicom.dcmread(tmp_path / "in" / "MR0001.dcm")
        assert first.ImageOrientationPatient == [1, 0, 0, 0, 1, 0]
        assert first.PixelSpacing[0] == first.PixelSpacing[1]


def test_coronal_slices_stay_coronal_with_the_head_up(exported):
    first = pydicom.dcmread(exported("coronal, left-handed")[1] / FRAME / "MR0001.dcm")
    assert first.ImageOrientationPatient == [1, 0, 0, 0, 0, -1]


@pytest.mark.slow
@pytest.mark.parametrize("nesting", [(), ("--xor-contours",)])
@each_grid
def test_plastimatch_fills_the_contours_to_the_same_masks(exported, program, tmp_path, name, nesting):
    result, folder = exported(name)
    shutil.copytree(folder / FRAME, tmp_path / "in", ignore=shutil.ignore_patterns("REG*", "SEG*"))
    run(program("plastimatch"), "convert", "--input", tmp_path / "in", "--output-prefix", tmp_path / "out", *nesting)
    target = read_target(result, "GTV")
    for structure, truth in (("GTV", target.mask(2)), ("ITV", target.itv)):
        image = sitk.ReadImage(tmp_path / "out" / f"{structure}.mha")
        np.testing.assert_array_equal(sitk.GetArrayFromImage(image) > 0, on_lattice(truth, points_of(image)))


@each_grid
def test_each_contour_lies_in_the_image_that_it_names(exported, name):
    folder = exported(name)[1] / FRAME
    images = {image.SOPInstanceUID: image for image in map(pydicom.dcmread, folder.glob("MR*"))}
    for roi in pydicom.dcmread(folder / "RTSTRUCT.dcm").ROIContourSequence:
        for contour in roi.ContourSequence:
            image = images[contour.ContourImageSequence[0].ReferencedSOPInstanceUID]
            points = np.reshape(contour.ContourData, (-1, 3))
            normal = np.cross(*np.reshape(image.ImageOrientationPatient, (2, 3)))
            assert len(points) == contour.NumberOfContourPoints >= 3
            assert np.abs((points - image.ImagePositionPatient) @ normal).max() < 1e-4


@each_grid
def test_the_segmentation_holds_the_same_mask(exported, name):
    result, folder = exported(name)
    volume = highdicom.seg.segread(folder / FRAME / "SEG.dcm").get_volume(segment_numbers=[1], combine_segments=True)
    truth = read_target(result, "GTV").mask(2)
    inside = on_lattice(truth, volume.map_indices_to_reference(np.argwhere(volume.array)))
    assert inside.sum() == len(inside) == truth.array.sum()


@pytest.mark.parametrize("file", ["RTSTRUCT.dcm", "SEG.dcm"])
@each_grid
def test_exported_structures_come_back_as_targets(exported, name, file):
    grid = GRIDS[name]
    masks = masks_in(exported(name)[1] / "reference" / file, grid)
    assert list(masks) == ["GTV", "ITV", "ITV_95"]
    np.testing.assert_array_equal(masks["GTV"].array, tumour(grid.points()))
    resampled = masks_in(exported(name, True)[1] / "reference" / file, grid)["GTV"].array
    assert 2 * (resampled & masks["GTV"].array).sum() / (resampled.sum() + masks["GTV"].array.sum()) > 0.93


def nodes_and_offsets(dataset):
    """The equation of PS3.3 C.20.3.1.1, written out."""
    grid = dataset.DeformableRegistrationSequence[-1].DeformableRegistrationGridSequence[0]
    x, y = np.reshape(grid.ImageOrientationPatient, (2, 3))
    k, j, i = np.indices(grid.GridDimensions[::-1]).reshape(3, -1, 1)
    x_step, y_step, z_step = grid.GridResolution
    nodes = grid.ImagePositionPatient + i * x_step * x + j * y_step * y + k * z_step * np.cross(x, y)
    return nodes, np.frombuffer(grid.VectorGridData, "<f4").reshape(-1, 3)


@pytest.mark.parametrize("axial", [False, True])
@each_grid
def test_the_deformation_leads_from_the_frame_to_the_same_tissue_in_the_reference(exported, name, axial):
    result, folder = exported(name, axial)
    dataset = pydicom.dcmread(folder / FRAME / "REG.dcm")
    nodes, offsets = nodes_and_offsets(dataset)
    inner = np.linalg.norm(nodes - CENTRE, axis=1) < 22
    assert inner.sum() > 100
    np.testing.assert_allclose(anatomy(nodes + offsets)[inner], frame_values(nodes, 2)[inner], atol=0.01)
    assert (nodes.min(axis=0) <= result.reference.grid.corners().min(axis=0) + 0.01).all()
    for registration, images in zip(dataset.DeformableRegistrationSequence, (FRAME, "reference"), strict=True):
        first = pydicom.dcmread(folder / images / "MR0001.dcm")
        assert registration.ReferencedImageSequence[0].ReferencedSOPInstanceUID == first.SOPInstanceUID


def test_plastimatch_writes_the_same_deformation_for_a_field_that_it_shows_to_make_the_frame(
    exported, program, tmp_path
):
    result, folder = exported("axial")
    nodes, offsets = nodes_and_offsets(pydicom.dcmread(folder / FRAME / "REG.dcm"))
    shape = [len(np.unique(nodes[:, axis].round(3))) for axis in (2, 1, 0)]
    field = sitk.GetImageFromArray(offsets.reshape(*shape, 3), isVector=True)
    field.SetOrigin(nodes[0].tolist())
    field.SetSpacing((np.ptp(nodes, axis=0) / np.subtract(shape[::-1], 1)).tolist())
    sitk.WriteImage(field, tmp_path / "field.mha")
    for images in ("reference", FRAME):
        shutil.copytree(folder / images, tmp_path / images, ignore=shutil.ignore_patterns("R*", "S*"))
    moving, fixed, plastimatch = tmp_path / "reference", tmp_path / FRAME, program("plastimatch")

    run(plastimatch, "convert", "--input", moving, "--output-img", tmp_path / "moving.mha")
    options = ("--fixed", tmp_path / "moving.mha", "--output-img", tmp_path / "warped.mha")
    run(plastimatch, "warp", "--input", tmp_path / "moving.mha", "--xf", tmp_path / "field.mha", *options)
    warped = sitk.ReadImage(tmp_path / "warped.mha")
    error = np.abs(sitk.GetArrayFromImage(warped) - frame_values(points_of(warped), 2))[3:-3, 3:-3, 3:-3]
    assert error.max() < 10 < np.abs(result.reference.array - result.series("t1")[2].array).mean()

    options = ("--fixed-rcs", fixed, "--moving-rcs", moving, "--output-dicom", tmp_path, "--filenames-without-uids")
    run(plastimatch, "xf-convert", "--input", tmp_path / "field.mha", *options)
    their_nodes, their_offsets = nodes_and_offsets(pydicom.dcmread(tmp_path / "dro.dcm"))
    np.testing.assert_allclose(their_nodes, nodes, atol=1e-3)
    np.testing.assert_allclose(their_offsets, offsets, atol=1e-5)


def quick_export(result, out, **settings):
    return export_result(result, format="dicom", out=out, frames="0", series="t1", mid_position=False, **settings)


@pytest.mark.slow
def test_inputs_that_were_not_dicom_get_one_new_study_for_all_exports(tmp_path, program):
    result = make_result(tmp_path / "result", dicom={})
    other = make_result(tmp_path / "other", dicom={}, targets=(), gain=2)
    folders = [quick_export(one, tmp_path / str(index)) for index, one in enumerate((result, result, other))]
    first, again, third = (pydicom.dcmread(folder / "reference" / "MR0001.dcm") for folder in folders)
    for keyword in ("PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert first[keyword] == again[keyword] != third[keyword]
    assert first.SeriesInstanceUID != again.SeriesInstanceUID
    assert errors_in(folders[0], program) == []
    named = quick_export(other, tmp_path / "named", patient_id="P 1", patient_name="Ødegård", patient_position="FFS")
    image = pydicom.dcmread(named / "reference" / "MR0001.dcm")
    assert (image.PatientID, image.PatientName, image.PatientPosition) == ("P 1", "Ødegård", "FFS")
    assert image.SpecificCharacterSet == "ISO_IR 100"


def test_another_patient_cannot_be_given_for_dicom_input(exported, tmp_path):
    with pytest.raises(InputError, match="state another"):
        quick_export(exported("axial")[0], tmp_path / "out", patient_id="someone else")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_long_and_foreign_names_and_faulty_source_values_still_give_valid_files(tmp_path, program):
    faulty = PATIENT | {"PatientName": "Solo", "PatientSex": "male", "StudyDate": "5.3.2024", "StudyID": "x" * 20}
    names = ("肺" * 22 + "1", "肺" * 22 + "2", "Läsion", "ITV_Läsion")
    folder = quick_export(make_result(tmp_path / "result", dicom=faulty, targets=names), tmp_path / "out")
    assert errors_in(folder, program) == []
    for file in ("RTSTRUCT.dcm", "SEG.dcm"):
        found = list(masks_in(folder / "reference" / file, GRIDS["axial"]))
        assert len(found) == 12
        assert {"Läsion", "肺" * 21} < set(found)
        assert all(len(name.encode()) <= 64 and "(2)" not in name for name in found)
    assert sum("was left out" in warning for warning in read_export_record(folder)["warnings"]) == 3


@pytest.mark.parametrize("gain", [1e-9, -1.0, 1e7])
def test_values_of_any_size_or_sign_keep_their_scale(tmp_path, program, gain):
    result = make_result(tmp_path / "result", targets=(), gain=gain)
    folder = quick_export(result, tmp_path / "out")
    image = pydicom.dcmread(folder / "reference" / "MR0009.dcm")
    np.testing.assert_allclose(image.pixel_array * float(image.RescaleSlope), result.reference.array[8], rtol=5e-4)
    assert errors_in(folder, program, "reference") == []


def test_a_single_sagittal_slice_is_one_image_and_cannot_be_made_axial(tmp_path, program):
    grid = Grid.centred((20, 24, 1), (2, 2, 6), CENTRE)
    result = make_result(tmp_path / "result", grid)
    folder = quick_export(result, tmp_path / "out")
    assert [path.name for path in (folder / "reference").glob("MR*")] == ["MR0001.dcm"]
    assert errors_in(folder, program) == []
    mask = masks_in(folder / "reference" / "RTSTRUCT.dcm", grid)["GTV"]
    np.testing.assert_array_equal(mask.array, tumour(grid.points()))
    with pytest.raises(InputError, match="single slice"):
        quick_export(result, tmp_path / "axial", axial=True)


@pytest.mark.filterwarnings("ignore::UserWarning:pydicom")
def test_an_identity_that_breaks_the_rules_is_kept_so_that_the_study_is_the_same(tmp_path):
    odd = {
        "PatientName": "N" * 70,
        "PatientID": "7" * 70,
        "StudyInstanceUID": "1.02.3",
        "FrameOfReferenceUID": "1.02.4",
    }
    result = make_result(tmp_path / "result", dicom=PATIENT | odd)
    with warnings.catch_warnings(action="error"):
        folder = quick_export(result, tmp_path / "out")
    for name in ("MR0002", "RTSTRUCT", "SEG", "REG"):
        dataset = pydicom.dcmread(folder / "t1-frame-000" / f"{name}.dcm")
        assert {keyword: str(dataset.get(keyword)) for keyword in odd} == odd
    assert sum("It was kept" in warning for warning in read_export_record(folder)["warnings"]) == 4


def test_a_ptv_is_the_itv_with_its_margin_and_says_when_it_is_cut_off(exported, tmp_path):
    result = exported("axial")[0]
    little = {"format": "dicom", "frames": "none", "mid_position": False}
    out = export_result(result, out=tmp_path / "a", ptv_mm=0, ptv_head_foot_mm=4, **little)
    structures = pydicom.dcmread(out / "reference" / "RTSTRUCT.dcm")
    points = {}
    for kind, roi in zip(structures.RTROIObservationsSequence, structures.ROIContourSequence, strict=True):
        contours = [np.reshape(contour.ContourData, (-1, 3)) for contour in roi.ContourSequence]
        points.setdefault(kind.RTROIInterpretedType, np.concatenate(contours))
    gained = np.ptp(points["PTV"], axis=0) - np.ptp(points["ITV"], axis=0)
    np.testing.assert_allclose(gained, (0, 0, 8), atol=result.reference.grid.spacing[0])
    assert gained[2] > 0
    wide = export_result(result, out=tmp_path / "b", ptv_mm=50, **little | {"format": "nifti"})
    assert list(wide.glob("targets/*/ptv.nii.gz"))
    assert any("cut off" in warning for warning in read_export_record(wide)["warnings"])


def test_our_reader_gets_the_times_of_each_exported_contrast_back(exported):
    folder = exported("axial")[1]
    for series in ("t1", "t2"):
        first, last = (pydicom.dcmread(folder / f"{series}-frame-00{number}" / "MR0001.dcm") for number in (0, 2))
        assert (last.TemporalPositionIdentifier, last.NumberOfTemporalPositions, last.TemporalResolution) == (3, 3, 500)
        cine = read_series(folder, series=f"{first.SeriesNumber}-{last.SeriesNumber}")
        assert (cine.times_s, cine.source.notes) == ((0, 0.5, 1), ())


@pytest.mark.parametrize(
    ("change", "percentages"),
    [
        ({"method": "radial", "details": {"period_s": 2}}, (25, 50, 75, 0)),
        ({"method": "rcaspr", "details": {"period_s": 4}}, (50, 33.333, 16.667, 0)),
        ({"method": "slices"}, (50, 33.333, 16.667, 0)),
    ],
)
def test_phases_carry_their_percentage_and_come_back_as_one_series(tmp_path, program, change, percentages):
    result = write_result(tmp_path / "result", count=4)
    result.record |= {"cyclic": True, **change}
    out = export_result(result, format="dicom", out=tmp_path / "out", series="t1", motion=False, mid_position=False)
    assert errors_in(out, program, "*003") == []
    images = [pydicom.dcmread(out / f"t1-phase-00{number}" / "MR0001.dcm") for number in range(4)]
    assert [image.NominalPercentageOfRespiratoryPhase for image in images] == pytest.approx(percentages)
    assert "(0% from inhale)" in images[3].SeriesDescription  # which has moved furthest
    assert list_series(out)[-1].open().percentages == tuple(sorted(percentages))
