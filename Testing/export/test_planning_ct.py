"""A ball goes from a planning CT to the MR and back, through a known rotation and shift."""

import subprocess
from unittest import mock

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.uid import CTImageStorage

from Testing.export.moving_blobs import CENTRE, PATIENT, anatomy, make_result
from Testing.io.registration_files import CT_SPACE, CT_TO_MR, MR_TO_CT, itk_transform, moved, save_registration
from Testing.io.scanner_files import classic, decimals, save
from Testing.io.structure_files import ball_contours, masks_in, save_rtstruct
from TR4DMRILib.analysis.tumour.targets import read_target
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.export.result import export_result, read_export_record
from TR4DMRILib.io.result.reader import Result

MR = Grid.centred((36, 36, 36), 1.75, CENTRE)
ON_MR = CENTRE + np.array([3, -2, 4])
ON_CT = moved(MR_TO_CT, ON_MR)
CT = Grid.centred((32, 64, 64), (2, 1, 1), moved(MR_TO_CT, CENTRE).round())
RADIUS = 16
LEAST = {"frames": "none", "series": "none", "mid_position": False}


def ball(points, centre):
    return np.linalg.norm(points - centre, axis=-1) < RADIUS


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def save_ct(folder, kept=range(CT.shape[0]), **changes):
    patient = {key: PATIENT[key] for key in ("PatientID", "PatientBirthDate")} | {"PatientName": ""}
    values = anatomy(moved(CT_TO_MR, CT.points())).astype(np.uint16)[None]
    own = {"Modality": "CT", "SOPClassUID": CTImageStorage, "FrameOfReferenceUID": CT_SPACE} | patient | changes
    save(folder, [image for (_, level), image in classic(values, CT, **own).items() if level in kept])
    return folder


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    make_result(folder / "result", MR, targets=())
    save_ct(folder / "ct")
    heights = CT.to_world([(level, 0, 0) for level in range(CT.shape[0])])[:, 2]
    save_rtstruct(folder / "RS", ("GTV", ball_contours(ON_CT, RADIUS, heights)), image_class=CTImageStorage)
    save_registration(folder / "REG", CT_SPACE, (PATIENT["FrameOfReferenceUID"], MR_TO_CT))
    sitk.WriteTransform(itk_transform(MR_TO_CT), folder / "inverse.tfm")
    assert track(folder, f"--registration={folder / 'REG'}") == 0
    return folder


def track(folder, *words):
    with mock.patch("TR4DMRILib.methods.track.write_report"):
        return main(["track", str(folder / "result"), f"--mask={folder / 'RS'}", *words])


def export(clinic, out, **settings):
    settings = {"ct": clinic / "ct", "registration": clinic / "REG", "targets": "GTV", **LEAST, **settings}
    return export_result(clinic / "result", format="dicom", out=out, **settings) / "planning-ct" / "RTSTRUCT.dcm"


def test_contours_come_from_the_ct_to_their_place_on_the_mr(clinic, capsys):
    inverse = f"--registration={clinic / 'inverse.tfm'}"
    assert track(clinic, inverse, "--invert-registration", "--name=Again") == 0
    for name in ("GTV", "Again"):
        mask = read_target(clinic / "result", name).gtv.array
        assert dice(mask, ball(MR.points(), ON_MR)) > 0.97
        assert np.linalg.norm(MR.points()[mask].mean(axis=0) - ON_MR) < 0.15
    for words, remedy in (([], "with --registration"), ([inverse], "--invert-registration")):
        assert track(clinic, *words) == 2
        assert remedy in capsys.readouterr().err


@pytest.mark.slow
def test_the_structure_set_is_valid_on_the_ct_and_plastimatch_finds_the_ball(clinic, tmp_path, program):
    path = export(clinic, tmp_path / "out")
    report = subprocess.run([program("dciodvfy"), path], capture_output=True, text=True, check=False).stderr
    assert "RTStructureSet" in report
    assert "Error" not in report
    dataset = pydicom.dcmread(path)
    slices = {image.SOPInstanceUID: image for image in map(pydicom.dcmread, (clinic / "ct").iterdir())}
    assert [roi.ROIName for roi in dataset.StructureSetROISequence] == ["GTV", "GTV_MidP", "ITV", "ITV_95"]
    for contour in (contour for roi in dataset.ROIContourSequence for contour in roi.ContourSequence):
        image = slices[contour.ContourImageSequence[0].ReferencedSOPInstanceUID]
        assert set(contour.ContourData[2::3]) == {image.ImagePositionPatient[2]}
    assert (dataset.FrameOfReferenceUID, dataset.StudyInstanceUID) == (CT_SPACE, image.StudyInstanceUID)

    words = ["convert", "--input", path, "--referenced-ct", clinic / "ct", "--output-prefix", tmp_path / "masks"]
    subprocess.run([program("plastimatch"), *map(str, words)], check=True, capture_output=True)
    found = {path.stem: sitk.GetArrayFromImage(sitk.ReadImage(path)) > 0 for path in (tmp_path / "masks").iterdir()}
    centres = moved(MR_TO_CT, read_target(clinic / "result", "GTV").path_mm)
    truths = {"GTV": ball(CT.points(), ON_CT), "GTV_MidP": ball(CT.points(), centres.mean(axis=0))}
    truths["ITV"] = np.any([ball(CT.points(), centre) for centre in centres], axis=0)
    assert not (found["GTV"] & ~found["ITV"]).any()
    assert min(dice(found[name], truth) for name, truth in truths.items()) > 0.97


@pytest.mark.slow
def test_a_ct_with_uneven_slices_gets_contours_on_each(clinic, tmp_path):
    kept = [*range(0, 16, 2), *range(16, 32)]
    path = export(clinic, tmp_path / "out", ct=save_ct(tmp_path / "ct", kept))
    heights = {float(contour.ContourData[2]) for contour in pydicom.dcmread(path).ROIContourSequence[0].ContourSequence}
    planes = CT.to_world([(level, 0, 0) for level in kept])[:, 2]
    assert set(planes[np.abs(planes - ON_CT[2]) < RADIUS - 1]) <= heights <= set(map(float, decimals(planes)))
    assert dice(masks_in(path, CT)["GTV"].array, ball(CT.points(), ON_CT)) > 0.93


def test_a_wrong_ct_or_registration_is_refused(clinic, tmp_path):
    for settings, cause in (
        ({"registration": None}, "another frame of reference.*--registration"),
        ({"registration": clinic / "inverse.tfm"}, "outside the CT"),
        ({"ct": save_ct(tmp_path / "other", PatientID="X")}, "different patients"),
        ({"ct": None}, "--ct"),
        ({"targets": "none"}, "no target"),
    ):
        with pytest.raises(InputError, match=cause):
            export(clinic, tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_images_tell_when_a_small_transform_points_the_wrong_way(clinic, tmp_path):
    beside = Grid.centred(CT.shape, CT.spacing, CENTRE)
    shift = np.eye(4)
    shift[:3, 3] = (4, -3, 5)
    values = anatomy(moved(shift, beside.points())).astype(np.uint16)[None]
    save(tmp_path / "ct", classic(values, beside, Modality="CT", PatientID=PATIENT["PatientID"], PatientName=""))
    sitk.WriteTransform(itk_transform(shift), tmp_path / "t.tfm")
    for invert in (False, True):
        out = tmp_path / str(invert)
        export(clinic, out, ct=tmp_path / "ct", registration=tmp_path / "t.tfm", invert_registration=invert)
        assert any("probably wrong" in warning for warning in read_export_record(out)["warnings"]) == invert


def test_a_shift_of_the_body_between_the_scans_does_not_reach_the_ct(clinic, tmp_path):
    result, shift = Result(clinic / "result"), np.array([4.0, 0.0, -3.0])
    result.record["body_shift"] = {"centre_mm": CENTRE, "shift_mm": shift, "turn_degrees": np.zeros(3)}
    settings = {"ct": clinic / "ct", "registration": clinic / "REG", "targets": "GTV", **LEAST}
    out, target = export_result(result, format="dicom", out=tmp_path / "out", **settings), read_target(result, "GTV")
    on_ct = masks_in(out / "planning-ct" / "RTSTRUCT.dcm", CT)
    for name, mask, taken_out in (
        ("GTV", target.gtv, 0),
        ("ITV", target.itv, shift),
        ("GTV_MidP", target.mid_position, shift),
    ):
        wanted = moved(MR_TO_CT, MR.points()[mask.array].mean(axis=0) - taken_out)
        assert CT.points()[on_ct[name].array].mean(axis=0) == pytest.approx(wanted, abs=0.4)
    itv = masks_in(out / "reference" / "RTSTRUCT.dcm", MR)["ITV"].array
    assert MR.points()[itv].mean(axis=0) == pytest.approx(MR.points()[target.itv.array].mean(axis=0) - shift, abs=0.4)
