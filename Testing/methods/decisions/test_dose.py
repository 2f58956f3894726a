import json
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, ball, breathing, write_result
from Testing.benchmarks.decisions.histograms import percent_errors
from Testing.io import sliding_results as sliding
from Testing.io.dose_files import SPACE, save_rtdose
from Testing.io.registration_files import CT_TO_MR, MR_TO_CT, moved, save_registration
from Testing.methods.decisions.breathing_ball import (
    DOSE_GRID,
    PATH,
    PATIENT,
    TIMES,
    d95,
    planned,
    planned_image,
    rows_of,
)
from TR4DMRILib.cli.main import main
from TR4DMRILib.imaging.warp import sample


def rewrite(result, change):
    path = result.folder / "result.json"
    change(record := json.loads(path.read_text(encoding="utf-8")))
    path.write_text(json.dumps(record), encoding="utf-8")
    return tr.Result(result.folder)


def test_free_breathing_gives_the_mean_of_the_dose_along_the_path(result, tmp_path, capsys):
    tr.write_volume(tmp_path / "plan.nii.gz", planned_image())
    words = [
        "dose",
        str(result.folder),
        "--dose",
        str(tmp_path / "plan.nii.gz"),
        "--name",
        "=a/<b>",
        "--figures",
        "V40Gy",
    ]
    assert main(words) == 0
    assert "interplay" in capsys.readouterr().out
    (dose,) = tr.read_doses(result)
    truth = np.mean([planned(GRID.points() + shift) for shift in PATH], axis=0)
    assert np.abs(tr.read_volume(result.folder / "doses/=a%2F%3Cb%3E.nrrd").array - truth).max() < 0.4
    assert np.abs(dose.planned.array - planned(GRID.points())).max() < 0.4
    found = dose.figures["GTV"]["D95"]
    assert (found["planned"], found["accumulated"]) == pytest.approx((d95([0]), d95(PATH)), abs=0.4)
    deepest, shallowest = d95(PATH[16:24]), d95(PATH[8:16])
    assert (found["breath_least"], found["breath_most"]) == pytest.approx((deepest, shallowest), abs=0.8)
    assert found["uncertainty_low"] < found["accumulated"] - 0.5 < found["uncertainty_high"] - 1
    assert [row["figure"] for row in rows_of(dose.files[0])] == ["D98", "D95", "mean", "D2", "D0.03cc", "V40Gy"]
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "Dose: =a/&lt;b&gt;" in page
    assert "wrong for protons" in page


@pytest.mark.parametrize(
    ("settings", "shifts"),
    [
        ({"setup": "tumour"}, PATH - PATH.mean(axis=0)),
        ({"delivery": "gating", "gate_mm": 3, "latency_s": 0}, PATH[PATH[:, 2] > -3]),
        ({"delivery": "gating", "gate_mm": 3, "latency_s": 0.5}, np.vstack([PATH[0], PATH[1:][PATH[:-1, 2] > -3]])),
        ({"delivery": "tracking", "latency_s": 0}, [0]),
        ({"delivery": "tracking", "latency_s": 0.7}, PATH - breathing(np.maximum(TIMES - 0.7, 0), (12, 9, 14, 11))),
    ],
)
def test_each_delivery_meets_the_ball_where_it_should(result, settings, shifts):
    assert tr.dose(result, planned_image(), **settings).figures["GTV"]["D95"]["accumulated"] == pytest.approx(
        d95(shifts), abs=0.4
    )


def test_a_plan_on_the_mid_position_is_compared_there_and_is_noticed(result):
    image = tr.Volume(planned(DOSE_GRID.points(), CENTRE + PATH.mean(axis=0)), DOSE_GRID)
    assert any("planned on the mid-position" in warning for warning in tr.dose(result, image).warnings)
    dose = tr.dose(result, image, planned_on="mid-position", setup="tumour")
    assert dose.figures["GTV"]["D95"]["planned"] == pytest.approx(d95([0]), abs=0.4)
    assert np.abs(dose.planned.array - planned(GRID.points())).max() < 0.4  # brought back onto the reference's anatomy
    assert dose.record["delivery"]["setup_shift_mm"] == pytest.approx([0, 0, 0], abs=1e-6)


def test_set_up_on_bone_follows_a_patient_who_has_moved_and_no_set_up_does_not(tmp_path):
    shift = [3.0, -2.0, -4.0]
    result = write_result(tmp_path / "result", [shift] * 3)
    result = rewrite(
        result,
        lambda record: record.update(body_shift={"centre_mm": [0, 0, 0], "shift_mm": shift, "turn_degrees": [0, 0, 0]}),
    )
    tr.track(result, mask=ball(GRID), drawn_on="reference")
    found = [
        tr.dose(result, planned_image(), setup=setup).figures["GTV"]["D95"]["accumulated"] for setup in ("none", "bone")
    ]
    assert found == pytest.approx([d95([shift]), d95([0])], abs=0.4)


def test_frames_weigh_by_their_time(tmp_path):
    result = write_result(
        tmp_path / "result", [(0, 0, 0), (0, 0, -12)], cyclic=True, details={"time_shares": [0.8, 0.2]}
    )
    truth = 0.8 * planned(GRID.points()) + 0.2 * planned(GRID.points() - (0, 0, 12))
    assert np.abs(tr.dose(result, planned_image()).volume.array - truth).max() < 0.4


def test_wall_and_viscera_each_collect_their_own_dose(tmp_path):
    result, grid = sliding.write_sliding(tmp_path / "result", compact=True), tr.Grid.centred((60, 60, 60), 3)
    found = tr.dose(result, tr.Volume(sliding.ramp(grid.points()) / 10, grid)).volume
    points = sliding.GRID.points().astype(float)
    truth = np.mean([sliding.ramp(sliding.to_frame(points, state)) for state in sliding.STATES], axis=0) / 10
    clear = (np.abs(sliding.depth(points)) > 2) & (np.abs(points[..., 2]) < 45)
    assert np.percentile(np.abs(found.array - truth)[clear], 99.9) < 0.15  # the sides differ by 1.9 Gy


def test_without_motion_a_real_dose_comes_back_within_one_percent_everywhere(shared_data, tmp_path):
    """That is stricter than gamma at 1% and 1 mm. SimpleITK interpolates the plan."""
    path = shared_data / "plans/lung/RD_monaco_imrt.dcm"
    dataset = pydicom.dcmread(path, force=True)
    plan = np.frombuffer(dataset.PixelData, "<u2").reshape(177, 81, 139) * float(dataset.DoseGridScaling)
    image = sitk.GetImageFromArray(plan)
    image.SetSpacing([3] * 3), image.SetOrigin([float(each) for each in dataset.ImagePositionPatient])
    hottest = image.TransformIndexToPhysicalPoint(
        [int(each) for each in np.unravel_index(plan.argmax(), plan.shape)[::-1]]
    )
    grid = tr.Grid.centred((50, 50, 50), 2.0, hottest)
    found = tr.dose(write_result(tmp_path / "result", np.zeros((2, 3)), grid=grid), path, registration="identity")
    truth = sitk.GetArrayFromImage(
        sitk.Resample(image, grid.shape[::-1], sitk.Transform(), sitk.sitkLinear, grid.origin.tolist(), [2.0] * 3)
    )
    assert np.abs(found.volume.array - truth).max() < 0.001 * truth.max()


def on_ct(folder, **changes):
    grid = tr.Grid.centred((70, 70, 70), 2.0, moved(MR_TO_CT, CENTRE))
    path = save_rtdose(folder / "RD.dcm", planned(moved(CT_TO_MR, grid.points())), grid, **changes)
    return path, save_registration(folder / "REG.dcm", SPACE, (PATIENT["FrameOfReferenceUID"], MR_TO_CT))


@pytest.mark.parametrize("changes", [{}, {"beam": 2}, {"DoseSummationType": "FRACTION"}])
def test_a_dose_on_the_ct_goes_through_the_registration_and_back_as_valid_dicom(result, tmp_path, program, changes):
    path, registration = on_ct(tmp_path, **changes)
    dose = tr.dose(result, path, registration=registration)
    assert dose.figures["GTV"]["D95"]["accumulated"] == pytest.approx(d95(PATH), abs=0.5)
    points = CENTRE + np.random.default_rng(0).uniform(-15, 15, (300, 3))
    for name, space, places in (("dose", "1.2.8.1", points), ("on-plan/dose", SPACE, moved(MR_TO_CT, points))):
        written = result.folder / f"doses/{name}.dcm"
        report = subprocess.run([program("dciodvfy"), written], capture_output=True, text=True, check=False).stderr
        assert "RTDose" in report
        assert "Error" not in report
        assert pydicom.dcmread(written).FrameOfReferenceUID == space
        subprocess.run(
            [program("plastimatch"), "convert", "--input", written, "--output-dose-img", tmp_path / "back.nrrd"],
            check=True,
            capture_output=True,
        )
        back = sample(tr.read_volume(tmp_path / "back.nrrd"), places)
        assert back == pytest.approx(sample(dose.volume, points), abs=0.01 if name == "dose" else 0.7)
    assert not any(
        word in file.read_bytes()
        for word in (b"Doe", b"1.2.8.1")
        for file in (dose.files[-1], result.folder / "report.html")
    )


def test_a_dose_that_does_not_belong_is_refused_and_nothing_is_stored(result, tmp_path):
    path, registration = on_ct(tmp_path)
    for options, cause in (({}, "another frame of reference"), ({"registration": "identity"}, "wholly outside")):
        with pytest.raises(tr.InputError, match=cause):
            tr.dose(result, path, **options)
    on_ct(tmp_path, PatientID="P2")
    with pytest.raises(tr.InputError, match="different patients"):
        tr.dose(result, path, registration=registration)
    assert not (result.folder / "doses").exists()
    allowed = tr.dose(result, path, registration=registration, allow_different_patients=True)
    assert any("different patients" in warning for warning in allowed.warnings)


def test_a_grid_that_misses_a_structure_is_named_and_a_changed_structure_dates_the_dose(result):
    organs = tr.Volume(
        ball(GRID, (-20, 0, -25), 6).array + 2 * ball(GRID, (-14, 0, 20), 8).array.astype(np.uint8), GRID
    )
    tr.track(result, mask=organs, organ=["1=Far", "2=Cut"])
    dose = tr.dose(result, planned_image(tr.Grid.centred((30, 24, 24), 2.0, CENTRE - np.array([0, 0, 6]))))
    assert dose.figures["Far"] == {}
    assert dose.record["structures"]["Cut"]["outside_grid_percent"] == pytest.approx(45, abs=8)
    assert sum("misses Far" in each or "of Cut is off" in each for each in dose.warnings) == 2
    assert not dose.is_out_of_date
    tr.remove_target(result, "GTV")
    assert "Make it again" in tr.read_doses(result)[0].warnings[0]
    with pytest.raises(tr.InputError, match="Track one first"):
        tr.dose(result, planned_image(), delivery="gating")


@pytest.mark.slow
def test_the_shapes_of_nelms_have_their_exact_figures(shared_data, tmp_path):
    for errors in percent_errors(shared_data / "plans/dvh-analytic", tmp_path, every=7).values():
        assert np.mean(np.abs(errors) <= 3) >= 0.95
