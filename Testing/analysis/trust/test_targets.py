"""A target's uncertainty, verdict and visibility, on results whose motion and radii are known."""

import json

import numpy as np
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.analysis.moving_ball import GRID, ball, breathing, write_result
from TR4DMRILib.analysis.trust.coverage import Coverage

PATH = breathing(np.arange(6) / 2)
RADII = np.array([1.0, 1.0, 2.0, 4.0, 12.0, 1.0])
IN_LIVER = np.array([0.0, 0.0, -24.0])


def radius(frame, points):
    return np.where(points[..., 0] > -12, RADII[frame], 50.0)


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("trust") / "r", PATH, radius=radius, verdicts={1: "review"})
    return tr.track(result, mask=ball(GRID, IN_LIVER, 5))


def test_the_radius_of_an_unseen_target_is_that_of_its_place_and_decides_its_verdict(target):
    assert target.uncertainty_mm == pytest.approx(RADII, rel=0.017)
    assert target.frame_verdicts == ("pass", "review", "pass", "review", "fail", "pass")
    assert (target.verdict, target.verdicts[1], target.visibility) == ("fail", "review", "inferred")
    assert "In 2 of 6 frames, its position is uncertain" in target.reasons[0]
    assert target.reasons[0] in target.warnings
    assert target.axis_uncertainty_mm == pytest.approx(np.outer(RADII, [1.96 / 2.795] * 3), rel=0.02)
    table = np.genfromtxt(target.files[1], delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert table["uncertainty_mm"] == pytest.approx(RADII, rel=0.017)
    assert target.files[0].read_text().startswith("time_s,x_mm,y_mm,z_mm,volume_ml\n")
    page = (target.result.folder / "report.html").read_text(encoding="utf-8")
    assert page.count('opacity="0.15"') >= 3
    assert "<h2>Fail: do not rely on the path of GTV</h2>" in page
    assert "Of the frames: 1 of 6 frames needs review" in page


def test_the_itv_with_uncertainty_is_the_union_of_larger_balls_and_is_exported(target, tmp_path):
    balls = [ball(GRID, IN_LIVER + shift, 5 + more).array for shift, more in zip(PATH, RADII, strict=True)]
    truth = tr.Volume(np.any(balls, axis=0), GRID)
    assert tr.dice(target.itv_uncertainty, truth) > 0.93
    assert target.itv_uncertainty.array[truth.array].mean() > 0.99
    choices = {"frames": "none", "mid_position": False, "itv_uncertainty": True}
    folder = tr.export_result(target.result, format="nifti", out=tmp_path / "n", **choices)
    written = sitk.GetArrayFromImage(sitk.ReadImage(str(folder / "targets" / "GTV" / "itv-uncertainty.nii.gz")))
    assert np.array_equal(written, target.itv_uncertainty.array)
    folder = tr.export_result(target.result, format="dicom", out=tmp_path / "d", **choices)
    assert b"ITV_U" in (folder / "reference" / "RTSTRUCT.dcm").read_bytes()


@pytest.mark.parametrize("cyclic", [False, True])
def test_a_target_without_an_edge_is_said_to_be_inferred(tmp_path, cyclic):
    result = write_result(tmp_path / "r", PATH[:3], cyclic=cyclic)
    hidden = tr.track(result, mask=ball(GRID, IN_LIVER, 7))
    assert (hidden.visibility, hidden.verdict, hidden.uncertainty_mm) == ("inferred", "review", None)
    assert "inferred from its surroundings" in hidden.visibility_text
    assert "no edge there confirms" in hidden.warnings[0]
    with pytest.raises(tr.InputError, match="no uncertainty"):
        tr.export_result(result, format="nifti", out=tmp_path / "n", itv_uncertainty=True)
    seen = tr.track(result, mask=ball(GRID))
    assert (seen.visibility, set(seen.frame_verdicts)) == ("seen", {"pass"})
    assert dict(seen.summary())["In the images"].endswith("this target.")


@pytest.mark.parametrize("kind", ["slab", "padding", "oblique padding"])
def test_a_target_that_was_never_imaged_gets_no_path(tmp_path, kind):
    def cut(image):
        if kind == "slab":
            return tr.Volume(image.array[:6], image.grid.window((0, 0, 0), (6, *image.grid.shape[1:])))
        height = image.grid.points() @ (0.3 * (kind != "padding"), 0, 1)
        return image.with_array(image.array * (height < -12))

    result = write_result(tmp_path / "r", PATH[:3], acquired=cut)
    with pytest.raises(tr.InputError, match="its motion cannot be measured"):
        tr.track(result, mask=ball(GRID))
    assert tr.read_targets(result) == []
    assert tr.track(result, mask=ball(GRID, IN_LIVER, 5)).path_mm == pytest.approx(IN_LIVER + PATH[:3], abs=0.2)


def test_frames_in_which_the_target_leaves_the_slab_fail(tmp_path):
    def cut(image):
        return image.with_array(image.array * (image.grid.points()[..., 2] > 10))

    target = tr.track(write_result(tmp_path / "r", PATH, acquired=cut), mask=ball(GRID))
    assert (target.frame_verdicts[0], target.frame_verdicts[4]) == ("pass", "fail")
    assert "outside what was imaged" in target.reasons[0]


def test_a_lung_of_zeros_counts_as_imaged_and_the_space_round_the_body_does_not():
    shell = ball(GRID, (0, 0, 0), 26).array & ~ball(GRID, (0, 0, 0), 18).array
    coverage = Coverage([tr.Volume(shell.astype(np.float32), GRID)])
    assert [coverage.share_of(np.array([point])) for point in ((0, 0, 0), (24, 20, 24), (0, 0, 99))] == [1, 0, 0]


def test_a_target_of_the_first_release_opens_and_says_what_it_lacks(tmp_path):
    stored = tr.track(write_result(tmp_path / "r", PATH[:2], verdicts={1: "review"}), mask=ball(GRID))
    released = ("format", "name", "colour", "origin", "settings", "warnings", "statistics", "path_mm", "volumes_ml")
    del stored.record["statistics"]["undersampled"]
    stored.files[-1].write_text(json.dumps({key: stored.record[key] for key in released}))
    stored.files[-3].unlink()
    (old,) = tr.read_targets(stored.result)
    assert (old.verdict, old.visibility, old.uncertainty_mm, old.itv_uncertainty) == ("review", None, None, None)
    assert "track it again" in tr.write_report(old.result).read_text(encoding="utf-8")
    again = tr.track(old.result, name="GTV", gate_mm=2)
    assert again.path_mm == pytest.approx(old.path_mm, abs=0.05)
    assert again.visibility == "seen"
