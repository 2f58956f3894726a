import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, ball, breathing, scene, write_result
from Testing.export.test_dicom import errors_in, points_of, run
from TR4DMRILib.cli.main import main
from TR4DMRILib.export.result import read_export_record

PATH = breathing(np.arange(17) / 2)
COUGH = 6
PATH[COUGH] = (-16, 0, -6)
KEPT = np.delete(PATH, COUGH, axis=0)
STILLS = {"reference", "mid-position", "t1-mip", "t1-average"}


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("planning") / "result", PATH, verdicts={COUGH: "fail"})
    return tr.track(result, mask=ball(GRID), drawn_on="reference", leave_out=[COUGH])


@pytest.fixture(scope="module")
def lean(target, tmp_path_factory):
    out = tmp_path_factory.mktemp("lean")
    assert (
        main(["export", str(target.result.folder), "--format=dicom", f"--out={out}", "--planning", "--ptv-mm=4"]) == 0
    )
    return out


def folders(out):
    return {path.name for path in out.iterdir() if path.is_dir()}


def test_it_has_four_series_and_one_structure_set(lean):
    assert folders(lean) == STILLS
    assert [path for path in lean.rglob("*.dcm") if path.name[:2] != "MR"] == [lean / "reference" / "RTSTRUCT.dcm"]
    structures = pydicom.dcmread(lean / "reference" / "RTSTRUCT.dcm")
    assert [each.ROIName for each in structures.StructureSetROISequence] == ["GTV", "GTV_MidP", "ITV", "ITV_95", "PTV"]
    referred = {one.value for one in structures.iterall() if one.keyword == "ReferencedSOPInstanceUID"}
    slices = {pydicom.dcmread(path).SOPInstanceUID for path in (lean / "reference").glob("MR*")}
    assert referred - {structures.StudyInstanceUID} == slices
    assert not [text for text in read_export_record(lean)["warnings"] if "MIP" in text or "_" in text]


def test_independent_readers_find_no_error_and_the_frames_that_count(lean, program, tmp_path):
    assert errors_in(lean, program) == []
    assert "Error" not in run(program("dcentvfy"), *lean.rglob("*.dcm")).stderr
    for name, truth, within in (
        ("t1-mip", lambda points: np.max([scene(points - shift) for shift in KEPT], axis=0), 0.1),
        ("t1-average", lambda points: np.mean([scene(points - shift) for shift in KEPT], axis=0), 0.1),
        ("mid-position", lambda points: scene(points - KEPT.mean(axis=0)), 15),  # resampled at a sharp edge
    ):
        run(program("dcm2niix"), "-b", "n", "-f", name, "-o", tmp_path, lean / name)
        image = sitk.ReadImage(tmp_path / f"{name}.nii")
        assert np.abs(sitk.GetArrayFromImage(image) - truth(points_of(image))).max() < within


@pytest.mark.slow
def test_it_combines_with_phases_series_and_frames(target, tmp_path):
    def export(name, **more):
        return tr.export_result(target.result, out=tmp_path / name, planning=True, **{"format": "dicom"} | more)

    out = export("sorted", phases=4, mid_position=False)
    assert folders(out) == STILLS - {"mid-position"} | {f"t1-phase-00{number}" for number in range(4)}
    assert sum(path.name[:2] != "MR" for path in out.rglob("*.dcm")) == 1
    out = export("nifti", format="nifti", series="t2", frames="0-4")
    assert {path.name.removesuffix(".nii.gz") for path in out.rglob("*.gz")} == {
        *("reference", "t2-mid-position", "t2-mip", "t2-average"),
        *("gtv-reference", "gtv-mid-position", "itv", "itv-share"),
    }
    assert "of other frames than the ITV of GTV" in " ".join(read_export_record(out)["warnings"])
    with pytest.raises(tr.InputError, match="no frame is left"):
        export("empty", frames=[COUGH])
    copy = shutil.copytree(target.result.folder, tmp_path / "result")
    tr.track(copy, seed=CENTRE, series="t2")
    assert folders(tr.export_result(copy, format="dicom", out=tmp_path / "t2", planning=True)) > STILLS | {"t2-mip"}


def test_phases_without_a_target_are_exported(tmp_path):
    result = write_result(tmp_path / "result", PATH[:4], cyclic=True)
    out = tr.export_result(result, format="dicom", out=tmp_path / "out", planning=True)
    assert folders(out) == {"reference", "mid-position", "phases-mip", "phases-average"}
