"""The truth is a ball that puts out a lobe as the breath deepens, which neither the reference nor the motion knows."""

import shutil

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, ball, breathing, write_result
from Testing.released.folders import unpacked
from TR4DMRILib.analysis.metrics import centre_of_mass, dice, volume_ml
from TR4DMRILib.analysis.tumour.corrections import Likeness
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.write import write_volume

PATH = breathing(np.arange(16) / 2)
DEPTHS = -PATH[:, 2] / 12
EXHALES, INHALES = (0, 8), (4, 12)


def lobed(frame, depth=None, grid=GRID):
    centre, out = CENTRE + PATH[frame], DEPTHS[frame] if depth is None else depth
    return Volume(ball(grid, centre).array | ball(grid, centre + np.array([3 + 7 * out, 0, 0]), 6).array, grid)


def same(first, second):
    return np.array_equal(first.array, second.array)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("edits") / "result", PATH, radius=lambda frame, points: 1.0)
    return tr.track(result, mask=ball(GRID), frame=0)


@pytest.fixture
def folder(plain, tmp_path):
    return shutil.copytree(plain.result.folder, tmp_path / "résultat 1")


@pytest.fixture(scope="module")
def corrected(plain, tmp_path_factory):
    copy = shutil.copytree(plain.result.folder, tmp_path_factory.mktemp("corrected") / "result")
    return tr.track(copy, name="GTV", corrections={4: lobed(4)})


def test_a_correction_at_inhale_is_exact_there_and_fades_towards_exhale(plain, corrected):
    assert corrected.corrected_frames == (4,)
    assert same(corrected.mask(4), lobed(4))
    assert same(corrected.gtv, plain.gtv)
    assert all(same(corrected.mask(frame), plain.mask(frame)) for frame in EXHALES)
    assert dice(plain.mask(12), lobed(12)) < 0.93
    assert dice(corrected.mask(12), lobed(12)) > 0.99
    assert min(dice(corrected.mask(frame), lobed(frame)) for frame in range(16)) > 0.93
    assert plain.volumes_ml[2] + 0.05 < corrected.volumes_ml[2] < corrected.volumes_ml[3] - 0.05
    truth = np.array([centre_of_mass(lobed(frame)) for frame in range(16)])
    assert np.abs(plain.path_mm - truth).max() > 1.5
    assert np.abs(corrected.path_mm - truth).max() < 0.6
    assert corrected.corrections_mm == pytest.approx(corrected.path_mm - plain.path_mm + plain.corrections_mm, abs=0.01)
    swept = np.any([lobed(frame).array for frame in range(16)], axis=0)
    assert corrected.itv.array[swept].mean() > 0.97 > 0.92 > plain.itv.array[swept].mean()
    assert dict(corrected.summary())["Corrected by hand"].startswith("on frame 4; carried to")
    assert "Corrected by hand" in (corrected.result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_correction_where_it_was_drawn_changes_every_frame_and_can_be_taken_back(plain, folder):
    target = tr.track(folder, corrections={0: lobed(0, 1)})
    assert min(dice(target.mask(frame), lobed(frame, 1)) for frame in range(16)) > 0.94
    assert dice(target.gtv, lobed(0, 1)) > 0.99
    assert volume_ml(target.mid_position) == pytest.approx(volume_ml(lobed(0, 1)), rel=0.02)
    target = tr.track(folder, corrections={0: None})
    assert (target.corrected_frames, len(target.files)) == ((), len(plain.files))
    assert target.path_mm == pytest.approx(plain.path_mm, abs=1e-3)
    assert same(target.gtv, plain.gtv)
    assert same(target.itv, plain.itv)


@pytest.mark.slow
def test_corrections_stay_and_one_that_is_left_out_is_not_carried(plain, corrected, tmp_path, capsys):
    folder = shutil.copytree(corrected.result.folder, tmp_path / "result")
    aside = ball(GRID, CENTRE + PATH[6] + (-24, 0, 0), 7)
    write_volume(tmp_path / "a=b.nrrd", Reordering((2, 0, 1), (True, False, True)).volume(aside))
    assert main(["track", str(folder), "--correct", f"6={tmp_path / 'a=b.nrrd'}", "--leave-out", "6"]) == 0
    assert "frame 6 does not touch the contour" in capsys.readouterr().out
    target = tr.track(folder, name="GTV", gate_mm=3)
    assert (target.corrected_frames, target.left_out) == ((4, 6), (6,))
    assert same(target.mask(6), aside)
    assert all(same(target.mask(frame), corrected.mask(frame)) for frame in (2, 4, 14))
    assert main(["track", str(folder), "--correct", "none", "--leave-out", "none"]) == 0
    assert same(tr.read_targets(folder)[0].itv, plain.itv)


@pytest.mark.slow
def test_a_contour_that_was_moved_keeps_its_volume_on_the_way(plain, folder):
    fine = GRID.with_spacing(1.3)
    target = tr.track(folder, corrections={4: ball(fine, CENTRE + PATH[4] + (-12, 0, 0)), "reference": ball(GRID)})
    assert target.volumes_ml == pytest.approx(plain.volumes_ml, rel=0.05)
    assert (target.path_mm - plain.path_mm)[[8, 10, 12], 0] == pytest.approx([0, -6, -12], abs=0.4)
    assert same(target.gtv, ball(GRID))


@pytest.mark.slow
def test_an_edited_itv_outlives_corrections_and_is_exported(plain, folder, tmp_path):
    added, removed = ball(GRID, (-20, 0, -20), 5).array, GRID.points()[..., 2] > 25
    drawn = Volume((plain.itv.array | added) & ~removed, GRID)
    target = tr.track(folder, itv=drawn)
    assert target.is_itv_edited
    assert same(target.itv, drawn)
    assert target.itv_uncertainty.array[added].all()
    assert "does not hold the whole target in frames 0, 8." in target.warnings[1]
    target = tr.track(folder, corrections={4: lobed(4)})
    assert target.itv.array[added | lobed(4).array].all()
    assert not target.itv.array[removed].any()
    assert dict(target.summary())["ITV"].endswith("edited by hand")
    (table,) = tr.margins(folder)
    assert same(table.volumes("itv")[0], target.itv)
    assert sum("by hand" in warning for warning in table.warnings) == 2
    out = tr.export_result(folder, format="dicom", out=tmp_path / "out", frames="none", ptv_mm=3, mid_position=False)
    written = pydicom.dcmread(out / "reference" / "RTSTRUCT.dcm").StructureSetROISequence
    assert all("edited by hand" in each.ROIDescription for each in written)
    assert "Corrected by hand on frame 4" in written[0].ROIDescription
    assert main(["track", str(folder), "--itv", "none"]) == 0
    (target,) = tr.read_targets(folder)
    assert (target.is_itv_edited, target.corrected_frames, target.itv.array[added].any()) == (False, (4,), False)


@pytest.mark.slow
def test_exported_structures_come_back_where_they_were_although_the_patient_moved(plain, folder, tmp_path):
    result = tr.Result(folder)
    result.record["body_shift"] = {"centre_mm": [0, 0, 0], "shift_mm": [6, 0, 0], "turn_degrees": [0, 0, 0]}
    out = tr.export_result(result, format="dicom", out=tmp_path / "out", frames=[4], series="t1", mid_position=False)
    on_frame = out / "t1-frame-004" / "RTSTRUCT.dcm"
    with pytest.raises(tr.InputError, match="drawn on frame 4, not on frame 5"):
        tr.track(result, corrections={5: on_frame})
    target = tr.track(result, corrections={4: on_frame}, itv=out / "reference" / "RTSTRUCT.dcm")
    assert same(target.mask(4), plain.mask(4))
    assert same(target.itv, plain.itv)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"corrections": {16: ball(GRID)}}, "no frame 16"),
        ({"corrections": {-1: ball(GRID)}}, "no frame -1"),
        ({"corrections": [ball(GRID)]}, "a dict"),
        ({"corrections": "mask.nii"}, "which frame"),
        ({"corrections": {3: ball(GRID, radius=0)}}, "empty"),
        ({"itv": ball(GRID.shifted((900, 0, 0)), (900, 0, 0))}, "does not overlap"),
        ({"name": "Other", "itv": ball(GRID)}, "no target named"),
    ],
)
def test_a_wrong_edit_is_refused(plain, words, cause):
    with pytest.raises(tr.InputError, match=cause):
        tr.track(plain.result, **words)


@pytest.mark.slow
def test_a_single_slice_is_corrected(tmp_path):
    grid = Grid.centred((44, 1, 36), 2.0, (0, CENTRE[1], 0))
    result = write_result(tmp_path / "result", PATH[:9] * (1, 0, 1), grid=grid)
    target = tr.track(result, mask=ball(grid), corrections={4: lobed(4, grid=grid)})
    assert same(target.mask(4), lobed(4, grid=grid))
    assert target.volumes_ml[0] < target.volumes_ml[2] < target.volumes_ml[3]


@pytest.mark.slow
def test_a_released_target_is_corrected(tmp_path):
    (old,) = tr.read_targets(unpacked("compact", tmp_path))
    drawn, gtv = old.mask(2), old.gtv
    drawn.array[:] |= np.roll(drawn.array, 1, axis=2)
    target = tr.track(old.result, corrections={2: drawn})
    assert same(target.mask(2), drawn)
    assert same(tr.track(old.result, corrections="none").gtv, gtv)


@given(st.lists(st.floats(-20, 20), min_size=2, max_size=12), st.floats(-30, 30), st.floats(-40, 40), st.data())
def test_weights_are_shares_and_do_not_jump(depths, first, depth, data):
    likeness = Likeness(np.array(depths), first, data.draw(st.sets(st.integers(0, len(depths) - 1))), ())
    here, beside = likeness.weights(depth, 1), likeness.weights(depth + 1e-7, 1)
    assert min(here.values()) > 0
    assert sum(here.values()) == pytest.approx(1)
    if max(abs(here.get(at, 0) - beside.get(at, 0)) for at in here | beside) > 0.01:
        assert np.diff(np.unique([*depths, first])).min() < 1e-3
