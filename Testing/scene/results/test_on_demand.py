import numpy as np
import pytest
import slicer

import TR4DMRILib as tr
from Testing.scene.results.test_results import assert_plays, reopened
from Testing.scene.samples import BALL_LPS, FLAGGED, SHIFTS_LPS, TO_RAS, ball, node_ids, ras_centre, write_result
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.images import set_volume
from TR4DMRILib.scene.targets.segments import segment_mask


@pytest.fixture
def folder(tmp_path):
    return write_result(tmp_path / "compact", cine_shift=(0, 0, 12), compact=True).folder


@pytest.fixture
def nodes(logic, folder):
    return logic.open_result(folder, on_demand=True)


def test_the_scene_holds_one_frame_and_shows_what_full_sequences_do(logic, nodes, folder):
    assert (nodes.t1, nodes.motion, nodes.series_names) == (None, None, ["t1", "t2", "cine"])
    assert_plays(nodes)
    other = TR4DMRILogic(slicer.vtkMRMLScene())
    full = other.open_result(folder)
    assert full.t1.GetNumberOfDataNodes() == len(SHIFTS_LPS)
    for overlay in ("difference", "checkerboard", "displacement"):
        for each, shown in ((logic, nodes), (other, full)):
            each.go_to_frame(shown, 0)
            each.show(shown, overlay=overlay)
            each.go_to_frame(shown, FLAGGED)
        np.testing.assert_array_equal(*(slicer.util.arrayFromVolume(each.part("overlay")) for each in (nodes, full)))


def test_a_range_becomes_sequences_that_need_neither_folder_nor_module(logic, nodes, folder, tmp_path):
    before = node_ids(logic.scene)
    for first, last in ((2, 1), (0, 4), (-1, 2), (0.5, 2)):
        with pytest.raises(tr.InputError, match="no range"):
            logic.make_sequences(nodes, first, last)
    assert node_ids(logic.scene) == before
    made = logic.make_sequences(nodes, 1, 2)
    assert made.phases is None
    assert logic.results == [nodes]
    assert logic.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    folder.rename(tmp_path / "moved")
    scene = reopened(tmp_path / "scene.mrb").scene
    t2, motion = (scene.GetFirstNodeByName(each.GetName()) for each in (made.t2, made.motion))
    assert [float(t2.GetNthIndexValue(n)) for n in range(t2.GetNumberOfDataNodes())] == [0.25, 0.5]
    for position, truth in enumerate((BALL_LPS + SHIFTS_LPS[1:3]) * TO_RAS):
        np.testing.assert_allclose(ras_centre(t2.GetNthDataNode(position)), truth, atol=0.6)
        carried = motion.GetNthDataNode(position).GetTransformToParent().TransformPoint(BALL_LPS * TO_RAS)
        np.testing.assert_allclose(carried, truth, atol=0.01)


def test_a_saved_scene_holds_no_still_frame_and_plays_again(logic, views, nodes, tmp_path):
    assert logic.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    other = reopened(tmp_path / "scene.mrb")
    assert other.scene.GetFirstNodeByName("T1") is None
    # A volume of the user's may get the ID that a drawn one had.
    own = other.scene.AddNewNodeByClassWithID("vtkMRMLScalarVolumeNode", "Own", nodes.proxy("t2").GetID())
    set_volume(own, ball(tr.Result(nodes.folder).reference.grid, gain=7))
    other.resume()
    assert_plays(other.current)
    assert slicer.util.arrayFromVolume(own).min() == 700
    layers = other.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    assert layers.GetBackgroundVolumeID() == other.current.proxy("t1").GetID()


def test_a_frame_that_cannot_be_drawn_is_blank_until_the_folder_is_found(logic, nodes, folder, tmp_path):
    moved = folder.rename(tmp_path / "moved")
    write_result(folder, dicom={"PatientID": "another"})
    logic.show(nodes, overlay="difference")
    logic.go_to_frame(nodes, 1)
    assert "another result" in nodes.blank_because
    assert not any(slicer.util.arrayFromVolume(nodes.proxy(name)).any() for name in nodes.series_names)
    assert nodes.part("overlay") is None
    assert logic.open_result(moved, on_demand=True) == nodes
    assert nodes.blank_because == ""
    assert_plays(nodes)
    tr.expand(moved)
    assert_plays(nodes)


@pytest.mark.parametrize("file", ["motion.packed", "cine.packed"])
def test_a_damaged_frame_is_blank_and_keeps_its_result_out_of_sequences(logic, nodes, folder, file):
    content = bytearray((folder / file).read_bytes())
    content[-2] ^= 1
    (folder / file).write_bytes(content)
    logic.go_to_frame(nodes, len(nodes.frames) - 1)
    assert f"{file}: it is damaged" in nodes.blank_because
    logic.go_to_frame(nodes, 0)
    assert nodes.blank_because == ""
    with pytest.raises(tr.InputError, match="it is damaged"):
        logic.open_result(folder, on_demand=False)


def test_deleting_the_result_takes_its_drawn_nodes(logic, scene, nodes):
    drawn = [nodes.proxy(name).GetID() for name in ("t1", "t2", "cine", "motion")]
    scene.RemoveNode(nodes.browser)
    assert not set(drawn) & set(node_ids(scene))


@pytest.mark.slow
def test_a_target_is_grown_and_tracked_and_its_contour_keeps_step_with_the_frames(logic, tmp_path):
    nodes = logic.open_result(write_result(tmp_path / "agreeing", compact=True).folder, on_demand=True)
    logic.set_seed(nodes, (BALL_LPS + SHIFTS_LPS[1]) * TO_RAS, frame=1)
    logic.grow(nodes)
    target = logic.track(nodes)
    np.testing.assert_allclose(target.path_ras, (BALL_LPS + SHIFTS_LPS) * TO_RAS, atol=0.7)
    for frame in (2, 0):
        logic.go_to_frame(nodes, frame)
        contour = segment_mask(target.contour, nodes.result.reference.grid, "gtv")
        centre = contour.grid.to_world(np.argwhere(contour.array).mean(axis=0))
        np.testing.assert_allclose(centre * TO_RAS, ras_centre(nodes.proxy("t1")), atol=1)
