import numpy as np
import pytest
import slicer

from Testing.scene.samples import BALL_LPS, FLAGGED, GRID, RADII_MM, SHIFTS_LPS, paint, write_result
from TR4DMRILib.analysis.tumour.targets import read_target
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.methods.track import track
from TR4DMRILib.scene.review.breathing import breathing_of
from TR4DMRILib.scene.targets.segments import segment_mask


@pytest.fixture
def tracked(logic, tmp_path):
    folder = write_result(tmp_path / "tracked").folder
    track(folder, seed=BALL_LPS)
    return logic.open_result(folder)


def test_the_trace_is_the_motion_and_the_jumps_go_to_its_ends(logic, nodes):
    """The ball goes towards the head, so its first frame is the deepest breath."""
    away = np.linalg.norm(SHIFTS_LPS, axis=1)
    np.testing.assert_allclose(breathing_of(nodes).depth_mm, away.max() - away, atol=0.1)
    for kind, frame in (("exhale", 2), ("inhale", 0), ("flagged", FLAGGED)):
        logic.go_to_frame(nodes, kind)
        assert nodes.frame == frame
    logic.leave_out(nodes, "failed")
    logic.go_to_frame(nodes, "exhale")
    assert (nodes.left_out, nodes.frame) == ((FLAGGED,), 1)
    with pytest.raises(InputError, match="every frame"):
        logic.leave_out(nodes, range(4))


def test_the_uncertainty_overlay_follows_the_frames_and_goes_with_the_folder(logic, nodes, folder):
    logic.show(nodes, overlay="uncertainty")
    for frame, radius in enumerate(RADII_MM):
        logic.go_to_frame(nodes, frame)
        assert slicer.util.arrayFromVolume(nodes.part("overlay")).max() == pytest.approx(radius, rel=0.02)
    folder.rename(folder.with_name("moved"))
    logic.go_to_frame(nodes, 0)
    assert nodes.part("overlay") is None


def test_a_still_image_keeps_the_itv_and_hides_the_moving_contour(logic, views, tracked):
    target = logic.targets(tracked)["GTV"]
    assert logic.show_still(tracked, "reference").GetID() == views[1].GetBackgroundVolumeID()
    assert (target.itv.GetDisplayVisibility(), target.contour.GetDisplayVisibility()) == (1, 0)
    logic.show(tracked)
    assert (views[1].GetBackgroundVolumeID(), target.contour.GetDisplayVisibility()) == (tracked.proxy("t1").GetID(), 1)


def test_a_correction_in_the_draft_stops_an_export(logic, tracked, tmp_path):
    logic.correct_target(tracked, "GTV")
    paint(tracked.draft, "draft", 16)
    with pytest.raises(InputError, match=r"GTV.*not exported until it is tracked"):
        logic.export(tracked, format="result", out=tmp_path / "copy")
    logic.discard_draft(tracked)
    assert logic.export(tracked, format="result", out=tmp_path / "copy").is_dir()


@pytest.mark.slow
def test_an_edited_itv_is_stored_as_painted_and_new_targets_leave_out_the_same_frames(logic, tracked):
    painted = paint(logic.targets(tracked)["GTV"].itv, "itv", 22)
    target = logic.apply_edits(tracked, "GTV")
    assert not target.is_edited
    np.testing.assert_array_equal(read_target(tracked.folder, "GTV").itv.array, painted)
    np.testing.assert_array_equal(segment_mask(target.itv, GRID, "itv").array, painted)
    logic.leave_out(tracked, [3])
    logic.new_target(tracked, "Node")
    paint(logic.draw(tracked), "draft", 8)
    logic.track(tracked)
    assert {name: each.left_out for name, each in logic.targets(tracked).items()} == {"GTV": (3,), "Node": (3,)}


@pytest.mark.slow
def test_an_edit_of_the_itv_does_not_cut_off_a_contour_that_was_edited_with_it(logic, tracked):
    target = logic.targets(tracked)["GTV"]
    wider, contour = paint(target.itv, "itv", 17), paint(target.contour, "gtv", 11, (-14, 0, 0))
    assert not wider[contour].all()
    logic.apply_edits(tracked, "GTV")
    assert read_target(tracked.folder, "GTV").itv.array[contour & (GRID.points()[..., 0] < BALL_LPS[0] - 12)].all()
