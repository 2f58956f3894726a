import numpy as np
import pydicom
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, ball
from Testing.io import sliding_results as sliding
from Testing.io.registration_files import MR_TO_CT, moved, save_registration
from Testing.io.structure_files import SPACE, ball_contours, save_rtstruct
from Testing.methods.decisions.breathing_ball import PATH, PATIENT, rows_of
from TR4DMRILib.cli.main import main

KIDNEY = np.array([-16.0, 3.0, -8.0])


def labels(*masks, grid=GRID):
    return tr.Volume(sum(number * mask.array.astype(np.uint8) for number, mask in enumerate(masks, start=1)), grid)


def test_a_rib_stays_while_a_target_slides_past_it(tmp_path):
    result, tumour, rib = (
        sliding.write_sliding(tmp_path / "result", compact=True),
        np.array([30.0, 0, 10]),
        np.array([54.0, 0, 0]),
    )
    mask = labels(sliding.ball(rib, 7), sliding.ball(tumour, 16), grid=sliding.GRID)
    bone, lung = tr.track(result, mask=mask, organ=["1=Rib", "2=Lung"])
    tr.track(result, mask=sliding.ball(tumour, 10), drawn_on="reference")  # later than the organs
    ribs, tumours = (
        np.array([sliding.to_frame(each[None], state)[0] for state in sliding.STATES]) for each in (rib, tumour)
    )
    assert bone.path_mm - bone.path_mm[0] == pytest.approx(ribs - ribs[0], abs=0.3)
    assert bone.distances_mm["GTV"] == pytest.approx(np.linalg.norm(ribs - tumours, axis=1) - 17, abs=0.8)
    assert not lung.distances_mm["GTV"].any()
    assert len(rows_of(result.folder / "organs/distances/GTV.csv")) == len(sliding.STATES)
    tr.remove_target(result, "GTV")
    assert bone.distances_mm == {}


@pytest.mark.slow
def test_an_organ_is_no_tumour_and_has_an_envelope_and_a_planning_volume(result, tmp_path, capsys):
    tr.write_volume(tmp_path / "labels.nii.gz", labels(ball(GRID, KIDNEY, 10), ball(GRID)))
    words = ["--mask", str(tmp_path / "labels.nii.gz"), "--structure", "2", "--name", "GTV", "--drawn-on", "reference"]
    assert main(["track", str(result.folder), *words, "--organ", "all", "--prv-mm", "4"]) == 0
    assert "Label 1" in capsys.readouterr().out
    (organ,), (target,) = tr.read_organs(result), tr.read_targets(result)
    assert (organ.name, target.name) == ("Label 1", "GTV")
    gaps = np.min([np.linalg.norm(GRID.points() - KIDNEY - shift, axis=-1) for shift in PATH], axis=0)
    assert tr.dice(organ.envelope, tr.Volume(gaps <= 10, GRID)) > 0.96
    assert tr.dice(organ.prv, tr.Volume(gaps <= 14, GRID)) > 0.96
    assert "Organs at risk" in (result.folder / "report.html").read_text(encoding="utf-8")

    out = tr.export_result(result, format="dicom", out=tmp_path / "dicom", frames="4", series="t1", ptv_mm=3)
    for folder, names in (
        ("reference", ["Label 1", "Label 1_Envelope", "Label 1_PRV04"]),
        ("t1-frame-004", ["Label 1"]),
    ):
        written = pydicom.dcmread(out / folder / "RTSTRUCT.dcm")
        pairs = zip(written.StructureSetROISequence, written.RTROIObservationsSequence, strict=True)
        kinds = {roi.ROIName: seen.RTROIInterpretedType for roi, seen in pairs if "Label" in roi.ROIName}
        assert kinds == dict(zip(names, ("ORGAN", "AVOIDANCE", "AVOIDANCE"), strict=False))
    segments = {each.SegmentLabel: each for each in pydicom.dcmread(out / "reference/SEG.dcm").SegmentSequence}
    assert segments["Label 1"].SegmentedPropertyTypeCodeSequence[0].CodeMeaning == "Organ At Risk"
    for folder, shift in (("t1-frame-004", PATH[4]), ("mid-position", PATH.mean(axis=0))):  # and back from there
        (back,) = tr.track(result, mask=out / folder / "RTSTRUCT.dcm", organ="Label 1=Back")
        assert tr.centre_of_mass(back.mask) == pytest.approx(tr.centre_of_mass(organ.mask), abs=0.6), shift
    assert main(["track", str(result.folder), "--remove", "back"]) == 0
    assert [each.name for each in tr.read_organs(result)] == ["Label 1"]


def test_a_structure_set_on_the_ct_gives_those_organs_that_the_image_holds(result, tmp_path):
    def contours(centre):
        return ball_contours(there := moved(MR_TO_CT, centre), 8, there[2] + np.arange(-7.0, 8, 2))

    path = tmp_path / "RS.dcm"
    save_rtstruct(path, ("Kidney <R>", contours(KIDNEY)), ("Brain", contours((0, 0, 400))), ("gtv", contours(CENTRE)))
    registration = save_registration(tmp_path / "REG.dcm", SPACE, (PATIENT["FrameOfReferenceUID"], MR_TO_CT))
    for options, cause in (
        ({"organ": "all"}, "another frame of reference"),
        ({"organ": ["Kidney <R>", "Brain"], "registration": registration}, "does not overlap"),
        ({"organ": "Liver", "registration": registration}, "no structure 'Liver'"),
    ):
        with pytest.raises(tr.InputError, match=cause):
            tr.track(result, mask=path, **options)
    assert not (result.folder / "organs").exists()
    (organ,) = tr.track(result, mask=path, organ="all", registration=registration)
    assert organ.name == "Kidney <R>"
    assert organ.path_mm == pytest.approx(KIDNEY + PATH, abs=0.5)


def test_a_label_map_may_hold_a_hundred_structures(result):
    cubes = np.zeros(GRID.shape, np.uint8)
    cubes[4:29, 2:27, 4:24] = np.kron(np.arange(1, 101).reshape(5, 5, 4), np.ones((5, 5, 5)))
    (organ,) = tr.track(result, mask=tr.Volume(cubes, GRID), organ=50)
    assert np.array_equal(organ.mask.array, cubes == 50)
    noise = np.random.default_rng(0).integers(0, 200, GRID.shape)
    with pytest.raises(tr.InputError, match="an image, not a mask"):
        tr.track(result, mask=tr.Volume(noise, GRID), organ="all")
