"""What track, organs, dose and export do with another patient's files, and with a deformation that stops short."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.uid import CTImageStorage

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE
from Testing.io.dose_files import SPACE, save_rtdose
from Testing.io.registration_files import save_deformable
from Testing.io.scanner_files import classic, item, save
from Testing.io.structure_files import ball_contours, save_rtstruct
from Testing.methods.decisions.breathing_ball import PATIENT, planned
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Source
from TR4DMRILib.export.result import read_export_record
from TR4DMRILib.methods.carry_inputs import read_carried
from TR4DMRILib.methods.carry_request import carry_requests

SHIFT, ORGAN = np.array([10.0, -20, 15]), np.array([-20.0, 0, -25])
CT = tr.Grid.centred((40, 40, 40), 3.0, CENTRE + SHIFT)
LEAST = {"format": "dicom", "frames": "none", "series": "none", "mid_position": False}


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    for module in ("track", "decisions.dose"):
        monkeypatch.setattr(f"TR4DMRILib.methods.{module}.write_report", lambda result: None)


def structures(folder, **patient):
    heights = np.arange(-100, 100, 2.0)
    rois = [(name, ball_contours(SHIFT + at, 6, heights)) for name, at in (("Node", CENTRE), ("Duct", ORGAN))]
    bent = ball_contours(SHIFT + CENTRE, 6, heights)[0] + np.outer(np.arange(48) % 2, (0, 0, 3))
    return save_rtstruct(folder / "RS", *rois, ("Bent", [bent]), space=SPACE, **patient)


def deformation(folder, hole=None, images=(), **patient):
    grid = tr.Grid.centred((16, 16, 16), 8.0, CENTRE)
    vectors = np.zeros((*grid.shape, 3), np.float32) + np.float32(SHIFT)
    if hole is not None:
        vectors[np.linalg.norm(grid.points() - hole, axis=-1) < 16] = np.nan
    source = (SPACE, images, Field(vectors, grid))
    return save_deformable(folder / "REG", PATIENT["FrameOfReferenceUID"], source, **patient)


def planning_ct(folder):
    own = {"Modality": "CT", "SOPClassUID": CTImageStorage, "FrameOfReferenceUID": SPACE, "RescaleIntercept": -1000}
    images = classic(np.indices(CT.shape, np.uint16)[:1], CT, **own, PatientID="P1", PatientName="Doe^Jane")
    save(folder / "ct", images.values())
    return folder / "ct"


def dose_file(folder, **changes):
    return save_rtdose(folder / "RD.dcm", planned(CT.points() - SHIFT), CT, **changes)


def carried(result, ct, registration):
    reference = tr.Volume(result.reference.array, result.reference.grid, Source(dicom=result.dicom_source))
    return read_carried(carry_requests({"ct": ct}, {"ct": registration}, (), None), reference, None, False)


@pytest.mark.slow
def test_another_patients_structures_are_refused_behind_a_transform_unless_allowed(result, tmp_path):
    sitk.WriteTransform(sitk.TranslationTransform(3, -SHIFT), transform := tmp_path / "t.tfm")
    given = {"mask": structures(tmp_path, PatientID="Q77"), "registration": transform, "drawn_on": "reference"}
    for wanted in ({"structure": "Node"}, {"organ": "Duct"}):
        with pytest.raises(tr.InputError, match="the result and the mask are of different patients") as refusal:
            tr.track(result, **given, **wanted)
        (stored,) = np.ravel(tr.track(result, **given, **wanted, allow_different_patients=True))
        assert "different patients" in stored.warnings[0]
        assert "Q77" not in f"{refusal.value.cause} {stored.record}"


def test_another_patients_registration_is_refused_by_every_command(result, tmp_path):
    path, ct = deformation(tmp_path, PatientName="Roe^Jim"), planning_ct(tmp_path)
    for command in (
        lambda: tr.track(result, mask=structures(tmp_path), structure="Node", registration=path),
        lambda: tr.dose(result, dose_file(tmp_path), registration=path),
        lambda: tr.export_result(result, ct=ct, registration=path, out=tmp_path / "out", **LEAST),
        lambda: carried(result, ct, path),
    ):
        with pytest.raises(tr.InputError, match=r"REG: .*registration.* are of different patients"):
            command()


def test_a_target_where_the_deformation_is_undefined_is_refused_by_every_command(result, tmp_path):
    path, ct = deformation(tmp_path, hole=CENTRE), planning_ct(tmp_path)
    for command in (
        lambda: tr.track(result, mask=structures(tmp_path), structure="Node", registration=path),
        lambda: tr.dose(result, dose_file(tmp_path), registration=path),
        lambda: tr.export_result(result, ct=ct, registration=path, out=tmp_path / "out", **LEAST),
    ):
        with pytest.raises(tr.InputError, match="REG: the registration is undefined"):
            command()
    (image,) = carried(result, ct, path)
    assert image.bend is None
    assert "undefined" in image.warnings[0]


@pytest.mark.slow
def test_organs_that_are_damaged_or_not_covered_are_left_out_and_the_rest_go_on(result, tmp_path):
    mask, path = structures(tmp_path), deformation(tmp_path, hole=ORGAN)
    assert [organ.name for organ in tr.track(result, mask=mask, organ="all", registration=path)] == ["Node"]
    for name, cause in (("Duct", "undefined"), ("Bent", "parallel planes")):
        with pytest.raises(tr.InputError, match=rf"\({name}\).*{cause}"):
            tr.track(result, mask=mask, organ=name, registration=path)
    tr.track(result, mask=mask, organ="Duct", registration=deformation(tmp_path))
    path = deformation(tmp_path, hole=ORGAN)
    assert any("100% of Duct" in each for each in tr.dose(result, dose_file(tmp_path), registration=path).warnings)
    out = tr.export_result(result, ct=planning_ct(tmp_path), registration=path, out=tmp_path / "out", **LEAST)
    names = {roi.ROIName for roi in pydicom.dcmread(out / "planning-ct/RTSTRUCT.dcm").StructureSetROISequence}
    assert names & {"GTV", "Node", "Duct"} == {"GTV", "Node"}
    assert any("Duct was not put on the CT" in each for each in read_export_record(out)["warnings"])


def test_a_dose_is_known_to_be_of_another_phase_by_the_structure_set_beside_it(result, tmp_path):
    series = item(ContourImageSequence=[item(ReferencedSOPInstanceUID="1.1")])
    frame = item(RTReferencedStudySequence=[item(RTReferencedSeriesSequence=[series])])
    structures(tmp_path, SOPInstanceUID="1.7", ReferencedFrameOfReferenceSequence=[frame])
    dose = dose_file(tmp_path, ReferencedStructureSetSequence=[item(ReferencedSOPInstanceUID="1.7")])
    with pytest.raises(tr.InputError, match="such as another phase"):
        tr.dose(result, dose, registration=deformation(tmp_path, images=["2.1"]))


def test_another_patients_rpm_trace_drives_no_model(result, tmp_path):
    rows = (f"{np.cos(at / 6):.3f},{at / 6 % (2 * np.pi):.3f},{100 * at},0" for at in range(200))
    head = ["[Header]", "Data_layout=amplitude,phase,timestamp,validflag", "Patient_ID=Q77", "[Data]"]
    (path := tmp_path / "t.vxp").write_text("\n".join([*head, *rows]), encoding="ascii")
    with pytest.raises(tr.InputError, match="the source and the trace are of different patients"):
        tr.guide(result, trace=path, out=tmp_path / "out")
