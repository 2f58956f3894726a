"""What goes into an ITV, and what is said when the scan cannot support one."""

import json

import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, RADIUS, ball, breathing, write_result
from TR4DMRILib.analysis.metrics import volume_ml
from TR4DMRILib.cli.main import main

PATH = breathing(np.arange(13) / 2, period=3.0)
COUGH = PATH + np.outer(np.arange(13) == 7, (0, 14, 0))


@pytest.fixture(scope="module")
def coughed(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("cough") / "r", COUGH, verdicts={7: "fail"}, radius=lambda *_: 0.5)


def test_a_thin_spur_sweeps_a_sheet_and_not_a_comb(tmp_path):
    spur = ball(GRID)
    z, y, x = np.rint(GRID.to_index(CENTRE)).astype(int)
    spur.array[z, y, x - 12 : x] = True
    result = write_result(tmp_path / "r", np.outer([0, 1, 1.5, 2], (0, 0, -8)))
    itv = tr.track(result, mask=spur, drawn_on="reference", leave_out=[2]).itv
    assert np.flatnonzero(itv.array[:, y, x - 10]).tolist() == list(range(z - 8, z + 1))


def test_a_cough_is_left_out_without_the_seed_and_the_record_says_so(coughed, capsys):
    whole = tr.track(coughed, seed=CENTRE + PATH[2], frame=2, gate_mm=3)
    first, size = whole.path_mm, volume_ml(whole.itv)
    assert whole.statistics["range_mm"][1] > 14
    assert main(["track", str(coughed.folder), "--leave-out", "failed", "--share", "0.8"]) == 0
    (target,) = tr.read_targets(coughed)
    assert (target.left_out, target.time_shares[7], target.share) == ((7,), 0, 0.8)
    assert target.statistics["gating"]["window_mm"] == 3
    assert target.path_mm == pytest.approx(first, abs=0.01)
    assert target.statistics["range_mm"] == pytest.approx(np.ptp(PATH, axis=0), abs=0.05)
    assert [(each["first_frame"], each["last_frame"]) for each in target.statistics["breaths"]] == [(0, 6), (6, 12)]
    truth = np.any([ball(GRID, CENTRE + shift).array for shift in breathing(np.arange(60) / 20, period=3.0)], axis=0)
    assert tr.dice(target.itv, tr.Volume(truth, GRID)) > 0.96
    assert "leave out these frames: 7." in capsys.readouterr().out
    table = np.genfromtxt(target.files[1], delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert np.flatnonzero(table["left_out"]).tolist() == [7]
    assert volume_ml(tr.track(coughed, name="gtv", leave_out=[]).itv) == pytest.approx(size, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"), [("0-12", "every frame"), ("13", "no frames 13"), ("cough", "not a list")]
)
def test_a_bad_list_of_frames_is_refused(coughed, text, message):
    with pytest.raises(tr.InputError, match=message):
        tr.track(coughed, mask=ball(GRID), leave_out=text)


@pytest.mark.slow
def test_a_radius_under_half_a_voxel_counts_and_a_ptv_grows_from_any_itv(tmp_path):
    result = write_result(tmp_path / "r", np.zeros((2, 3)), radius=lambda *_: 0.5)
    target = tr.track(result, mask=ball(GRID, (0, 0, -26), RADIUS), drawn_on="reference")

    def radius(mask):
        return (volume_ml(mask) * 750 / np.pi) ** (1 / 3)

    assert radius(target.itv_uncertainty) - radius(target.itv) == pytest.approx(0.5, abs=0.1)
    choices = {"format": "nifti", "frames": "none", "mid_position": False, "ptv_mm": 2.3}
    for name, more in (("itv", 2.3), ("itv-share", 2.3), ("itv-uncertainty", 2.8)):
        folder = tr.export_result(result, out=tmp_path / name, ptv_from=name, **choices)
        assert radius(tr.read_volume(folder / "targets/GTV/ptv.nii.gz")) - radius(target.itv) == pytest.approx(
            more, abs=0.15
        )


@pytest.mark.parametrize(("first_s", "count", "verdict"), [(0, 3, "review"), (1, 5, "review"), (1.5, 8, "pass")])
def test_part_of_a_breath_does_not_pass(tmp_path, first_s, count, verdict):
    target = tr.track(write_result(tmp_path / "r", breathing(first_s + np.arange(count) / 2)), mask=ball(GRID))
    assert (target.verdict, set(target.frame_verdicts)) == (verdict, {"pass"})
    assert any("do not cover a whole breath" in text for text in target.reasons) == (verdict == "review")


@pytest.mark.parametrize(("spanned", "interval_s", "words"), [(4, 0.5, "view sharing"), (1, 1.2, "motion blur")])
def test_frames_that_are_smeared_in_time_do_not_pass_and_widen_the_itv(tmp_path, spanned, interval_s, words):
    true = breathing(np.arange(9) * interval_s, [30], 4.8)
    folder = write_result(tmp_path / "r", 0.8 * true + (0, 0, 10), radius=lambda *_: 0.5).folder
    record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    record["details"]["frames_spanned"] = spanned
    for number, frame in enumerate(record["frames"]):
        frame["time_s"] = number * interval_s
    (folder / "result.json").write_text(json.dumps(record), encoding="utf-8")
    target = tr.track(folder, mask=ball(GRID), drawn_on="reference")
    assert target.verdict != "pass"
    assert any(words in text for text in target.reasons)
    lengths = [np.ptp(np.argwhere(itv.array)[:, 0]) * 2 for itv in (target.itv, target.itv_uncertainty)]
    assert lengths[1] >= np.ptp(true[:, 2]) + 2 * RADIUS - 4 > lengths[0] - 2
