import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import slicer

from Testing.analysis.moving_ball import GRID as BALL_GRID
from Testing.analysis.moving_ball import scene
from Testing.io.carried_results import CARRIED, write_carried
from Testing.released.folders import RELEASE, unpacked
from Testing.scene.samples import (
    BALL_LPS,
    CINE_GRID,
    FLAGGED,
    GRID,
    SHIFTS_LPS,
    TO_RAS,
    WORST_LPS,
    node_ids,
    ras_centre,
    write_result,
)
from TR4DMRILib.core.compiled import Kernel
from TR4DMRILib.core.errors import Cancelled, InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.reconstruction import REDRAWN, Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.images import set_field
from TR4DMRILib.scene.results import loading as results
from TR4DMRILib.scene.review.overlays import OVERLAYS
from TR4DMRILib.scene.targets.segments import segment_mask

RELEASED = sorted(Path(__file__).with_name("released").glob("*.mrb"))


def points_of(series):
    table = series.GetTableNode().GetTable()
    return [[table.GetValue(row, column).ToDouble() for row in range(table.GetNumberOfRows())] for column in (0, 1)]


def curves_of(chart):
    series = map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
    return {each.GetName(): points_of(each) for each in series}


def assert_plays(nodes):
    """Every series, the transform and the cursor show each frame's truth."""
    for frame, shift in enumerate(SHIFTS_LPS):
        nodes.browser.SetSelectedItemNumber(frame)
        truth = (BALL_LPS + shift) * TO_RAS
        for name in set(nodes.series_names) - {"cine"}:
            np.testing.assert_allclose(ras_centre(nodes.proxy(name)), truth, atol=0.6)
        carried = nodes.proxy("motion").GetTransformToParent().TransformPoint(BALL_LPS * TO_RAS)
        np.testing.assert_allclose(carried, truth, atol=0.01)
        assert curves_of(nodes.charts[0])["Shown"][0] == [frame, frame]


def reopened(path):
    logic = TR4DMRILogic(slicer.vtkMRMLScene())
    assert logic.scene.ReadFromMRB(str(path))
    return logic


def test_a_result_plays_under_one_browser_at_the_rate_of_the_scan(scene, nodes):
    assert scene.GetNumberOfNodesByClass("vtkMRMLSequenceBrowserNode") == 1
    assert all(nodes.browser.IsSynchronizedSequenceNode(nodes.part(n), True) for n in ("t1", "t2", "cine", "motion"))
    assert nodes.browser.GetPlaybackRateFps() == pytest.approx(4)
    assert_plays(nodes)


def test_the_data_tree_shows_a_handful_of_items_and_deletes_all_with_their_folder(logic, scene, folder):
    tree = scene.GetSubjectHierarchyNode()
    before = node_ids(scene)
    nodes = logic.open_result(folder)
    logic.show(nodes, overlay="displacement")
    logic.go_to_frame(nodes, FLAGGED, worst_spot=True)
    top = tree.GetItemParent(tree.GetItemByDataNode(nodes.browser))
    items = [tree.GetItemByPositionUnderParent(top, place) for place in range(tree.GetNumberOfItemChildren(top))]
    names = {"TR4DMRI result", "T1", "T2", "Cine", "Motion", "Reference", "Supporting data"}
    assert {tree.GetItemName(item) for item in items} == names
    assert not any(tree.GetItemExpanded(item) and tree.GetNumberOfItemChildren(item) for item in items)
    tree.RemoveItem(top)
    left = [scene.GetNodeByID(each) for each in node_ids(scene) if each not in before]
    assert [node.GetID() for node in left if not node.IsA("vtkMRMLDisplayNode")] == []


def test_window_and_level_hold_still(logic, nodes):
    display = nodes.proxy("t2").GetDisplayNode()
    nodes.t2.GetNthDataNode(1).GetImageData().GetPointData().GetScalars().Fill(5)
    logic.go_to_frame(nodes, 1)
    assert (display.GetWindowLevelMin(), display.GetWindowLevelMax()) == pytest.approx((300, 900), abs=10)


def test_a_field_moves_points_as_it_does_through_slicers_own_reader(scene, tmp_path):
    field = Field(np.random.default_rng(0).normal(0, 3, (*GRID.shape, 3)), GRID)
    write_volume(tmp_path / "field.nii", field)
    ours, theirs = (scene.AddNewNodeByClass("vtkMRMLGridTransformNode") for _ in range(2))
    storage = scene.AddNewNodeByClass("vtkMRMLTransformStorageNode")
    storage.SetFileName(str(tmp_path / "field.nii"))
    assert storage.ReadData(theirs)
    set_field(ours, field)
    for index in ((3, 4, 5), (20, 2, 11)):
        point = GRID.to_world(index)
        for node in (ours, theirs):
            moved = node.GetTransformFromParent().TransformPoint(point * TO_RAS)
            np.testing.assert_allclose(moved * TO_RAS, point + field.vectors[index], atol=1e-2)


def test_plots_hold_the_results_own_numbers(nodes):
    charts = {chart.GetTitle(): curves_of(chart) for chart in nodes.charts}
    assert charts["Voxel intensity correlation (VIC)"]["VIC"] == [[0, 1, 2, 3], [0.99, 0.99, 0.6, 0.99]]
    assert charts["Voxel intensity correlation (VIC)"]["Fail"] == [[FLAGGED], [0.6]]
    assert charts["T2 slice repair"]["Before repair"][1] == [0.9, 0.5, 0.6]
    assert charts["T2 slice repair"]["After repair"][1] == [0.9, 0.9, 0.9]
    assert charts["Signal <1>"]["Left out"] == [[1], [5]]
    assert charts["Mismatch by frame"]["Worst local shift"][0] == [0, 1, 3]
    assert charts["Mismatch by frame"][""] == [[0, 3], [3, 3]]
    assert charts["Voxel intensity correlation (VIC)"]["Review below"][1] == pytest.approx([0.96, 0.96])


def test_review_fills_the_views_and_a_flagged_frame_leads_to_its_worst_spot(logic, views, nodes):
    view, layers, plots = views
    logic.review(nodes)
    assert layers.GetBackgroundVolumeID() == nodes.proxy("t1").GetID()
    assert [plot.GetPlotChartNode().GetTitle() for plot in plots][:2] == [
        "Voxel intensity correlation (VIC)",
        "T2 slice repair",
    ]
    assert list(nodes.flagged) == [FLAGGED]
    logic.go_to_frame(nodes, FLAGGED, worst_spot=True)
    assert nodes.frame == FLAGGED
    assert [view.GetSliceToRAS().GetElement(row, 3) for row in range(3)] == pytest.approx(WORST_LPS * TO_RAS)
    assert list(nodes.part("spot").GetNthControlPointPosition(0)) == pytest.approx(WORST_LPS * TO_RAS)
    logic.go_to_frame(nodes, 0)
    assert not nodes.part("spot").GetDisplayVisibility()


def test_the_difference_is_flat_unless_frame_and_cine_disagree(logic, nodes):
    logic.show(nodes, series="t2", overlay="difference")
    peaks = []
    for frame in range(4):
        logic.go_to_frame(nodes, frame)
        difference = slicer.util.arrayFromVolume(nodes.part("overlay"))
        peaks.append(np.abs(difference).max())
        if frame == FLAGGED:  # the cine's ball is 12 mm higher
            brightest, darkest = (CINE_GRID.points().reshape(-1, 3)[f(difference)] for f in (np.argmax, np.argmin))
            assert darkest[2] - brightest[2] >= 12
    assert peaks.pop(FLAGGED) > 45
    assert max(peaks) < 15


@pytest.mark.parametrize("series", ["t1", "cine"])
def test_the_checkerboard_takes_from_both_images(logic, nodes, series):
    logic.show(nodes, series=series, overlay="checkerboard")
    for name, value in (("t1", 1e6), ("cine", -1e6)):
        nodes.part(name).GetNthDataNode(1).GetImageData().GetPointData().GetScalars().Fill(value)
    logic.go_to_frame(nodes, 1)
    board = slicer.util.arrayFromVolume(nodes.part("overlay"))
    assert 0.4 < (board > 100).mean() < 0.6
    assert (board < -100).mean() > 0.2


def test_overlays_and_stepping_need_only_the_scene(logic, views, nodes, folder):
    shutil.rmtree(folder)
    count = logic.scene.GetNumberOfNodes()
    for kind in OVERLAYS:
        logic.show(nodes, overlay=kind)
        assert_plays(nodes)
    np.testing.assert_allclose(slicer.util.arrayFromVolume(nodes.part("overlay")), np.linalg.norm(SHIFTS_LPS[3]), 1e-6)
    arrow = nodes.part("arrows").GetTransformToParent().TransformPoint(BALL_LPS * TO_RAS) - BALL_LPS * TO_RAS
    np.testing.assert_allclose(arrow, SHIFTS_LPS[3] * TO_RAS, atol=1e-4)
    logic.show(nodes, overlay="blend")
    assert (views[1].GetForegroundVolumeID(), views[1].GetForegroundOpacity()) == (nodes.proxy("cine").GetID(), 0.5)
    assert logic.scene.GetNumberOfNodes() == count


def test_phases_without_a_cine_are_compared_with_their_reference(logic, tmp_path):
    nodes = logic.open_result(write_result(tmp_path / "phases", cyclic=True).folder)
    assert (nodes.series_names, nodes.t1, nodes.cine) == (["phases"], None, None)
    for kind in OVERLAYS:
        logic.show(nodes, overlay=kind)
        assert_plays(nodes)
    logic.show(nodes, overlay="difference")
    assert np.abs(slicer.util.arrayFromVolume(nodes.part("overlay"))).max() > 10
    logic.go_to_frame(nodes, 0)
    assert not slicer.util.arrayFromVolume(nodes.part("overlay")).any()


def test_an_oblique_cine_compiles_nothing_in_the_window(logic, nodes, monkeypatch):
    monkeypatch.setattr(Kernel, "compiled", property(lambda kernel: pytest.fail("numba was asked")))
    logic.show(nodes, overlay="difference")  # the sample's cine is oblique to its frames
    logic.set_seed(nodes, BALL_LPS * TO_RAS)
    assert logic.grow(nodes).volume_ml > 1


def test_a_deleted_cine_is_not_replaced_by_the_reference(logic, nodes):
    logic.show(nodes, overlay="difference")
    logic.scene.RemoveNode(nodes.cine)
    logic.go_to_frame(nodes, 1)
    assert nodes.part("overlay") is None
    with pytest.raises(InputError, match="deleted"):
        logic.show(nodes, overlay="checkerboard")


def test_a_saved_scene_reopens_with_its_settings_and_plays(logic, views, nodes, tmp_path):
    logic.parameters.set("reconstruct.engine", "demons")
    logic.parameters.set_inputs("reconstruct", {"bh": nodes.reference, "t2": [nodes.t2, nodes.reference]})
    logic.show(nodes, series="t2", overlay="displacement")
    assert logic.scene.WriteToMRB(str(tmp_path / "scène.mrb"))

    other = reopened(tmp_path / "scène.mrb")
    (again,) = other.results
    assert (other.current, again.shown, again.frames) == (again, "t2", nodes.frames)
    assert other.parameters.get("reconstruct.engine") == "demons"
    assert other.parameters.inputs("reconstruct")["t2"] == [again.t2, again.reference]
    assert again.part("overlay") is None
    assert_plays(again)
    assert again.proxy("motion").GetName() == "Motion"
    other.resume()
    assert again.part("overlay") is not None
    other.go_to_frame(again, 0)
    other.play(again)
    again.browser.SetPlaybackItemSkippingEnabled(False)
    for _ in range(2):  # the application's timer
        other.scene.tr4dmri_logics[0].UpdateAllProxyNodes()
        time.sleep(0.3)
    assert again.frame == 1


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_the_scenes_of_earlier_releases_open(path):
    logic = reopened(path)
    nodes = logic.current
    motion = logic.scene.GetFirstNodeByName("Motion")
    follower = logic.scene.AddNewNodeByClass("vtkMRMLModelNode")
    follower.SetAndObserveTransformNodeID(motion.GetID())
    nodes.charts[0].RemoveNthPlotSeriesNodeID(0)  # as the application's plot view does while it loads
    logic.resume()
    assert_plays(nodes)
    assert follower.GetParentTransformNode() is nodes.proxy("motion") is logic.scene.GetFirstNodeByName("Motion")
    assert "VIC" in curves_of(nodes.charts[0])
    assert not logic.targets(nodes)["GTV"].is_edited
    assert list(nodes.flagged) == [FLAGGED]
    assert logic.parameters.get("reconstruct.engine") == "demons"
    assert logic.parameters.inputs("reconstruct")["bh"] is nodes.reference
    mask = segment_mask(logic.targets(nodes)["GTV"].contour, GRID)
    np.testing.assert_allclose(GRID.points()[mask.array].mean(axis=0), BALL_LPS + SHIFTS_LPS[3], atol=1)


@pytest.mark.parametrize("kind", ["full", "compact"])
def test_a_released_scene_is_whole_and_knows_its_folder(tmp_path, kind):
    logic = reopened(RELEASE / "scene.mrb")
    logic.resume()
    nodes = logic.current
    assert (nodes.series_names, nodes.shown, nodes.is_complete) == (["t1", "t2", "cine"], "t2", True)
    assert nodes.part("cavity") is not None
    assert not logic.targets(nodes)["GTV"].is_edited
    opened = logic.open_result(unpacked(kind, tmp_path))
    assert (opened == nodes) == (kind == "full")
    logic.go_to_frame(opened, "inhale")  # the scene had no breathing trace
    logic.go_to_frame(opened, 2)
    shown = slicer.util.arrayFromVolume(opened.proxy("t2"))
    np.testing.assert_allclose(shown, opened.result.series("t2")[2].array, atol=0.5)


@pytest.mark.parametrize("on_demand", [False, True])
def test_carried_series_play_under_their_own_names_also_in_a_saved_scene(logic, tmp_path, on_demand):
    result = write_carried(tmp_path / "carried", [(0, 0, 0), (0, 0, -6)], compact=on_demand)
    nodes = logic.open_result(result.folder, on_demand=on_demand)
    logic.set_seed(nodes, np.zeros(3))  # a series is called seed too
    assert logic.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    other = reopened(tmp_path / "scene.mrb")
    other.resume()
    (nodes,) = other.results
    assert nodes.series_names == ["t1", *CARRIED, "cine"]
    assert [nodes.proxy(name).GetName() for name in CARRIED] == ["planning (CT)", *CARRIED[1:]]
    other.go_to_frame(nodes, 1)
    for name in CARRIED:
        other.show(nodes, series=name, overlay="checkerboard")
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(nodes.proxy(name)), result.series(name)[1].array)
    display = nodes.proxy("planning").GetDisplayNode()
    assert (display.GetWindowLevelMin(), display.GetWindowLevelMax()) == (-1000, 600)


def test_the_difference_of_a_ct_is_flat_where_it_agrees(logic, tmp_path):
    nodes = logic.open_result(write_carried(tmp_path / "ct", [(0, 0, 0), (0, 0, -6)], carried=(), is_ct=True).folder)
    logic.show(nodes, overlay="difference")
    assert nodes.proxy("t1").GetName() == "CT"
    assert np.abs(slicer.util.arrayFromVolume(nodes.part("overlay"))).mean() < 3


def test_a_cancel_or_a_fault_while_loading_leaves_the_scene_as_it_was(logic, folder, monkeypatch):
    logic.scene.GetSubjectHierarchyNode()
    before, seen = node_ids(logic.scene), []
    with pytest.raises(Cancelled):
        logic.open_result(folder, progress=Progress(lambda done, step: seen.append(done), lambda: len(seen) > 12))
    monkeypatch.setattr(results, "add_result_charts", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        logic.open_result(folder)
    with (folder / "motion.seq.nrrd").open("r+b") as file:
        file.truncate(2000)
    with pytest.raises(InputError, match=r"motion\.seq\.nrrd"):
        logic.open_result(folder)
    assert node_ids(logic.scene) == before
    tree = logic.scene.GetSubjectHierarchyNode()
    assert tree.GetNumberOfItemChildren(tree.GetSceneItemID()) == 0


def test_a_folder_that_moved_is_found_again_and_one_that_changed_is_refused(logic, nodes, folder, tmp_path):
    moved = folder.rename(tmp_path / "moved")
    with pytest.raises(InputError, match="no longer there"):
        logic.export(nodes, format="result", out=tmp_path / "copy")
    assert logic.open_result(moved) == nodes
    copy = logic.export(nodes, format="result", out=tmp_path / "copy")
    assert {path.name: path.read_bytes() for path in copy.iterdir()} == {
        p.name: p.read_bytes() for p in moved.iterdir()
    }
    write_result(moved, cyclic=True)
    with pytest.raises(InputError, match="another result"):
        logic.export(nodes, format="nifti", out=tmp_path / "nifti")


def test_a_result_that_cannot_fit_in_memory_is_refused(logic, folder, monkeypatch):
    monkeypatch.setattr(results, "bytes_in_scene", lambda result, count: 10**15)
    with pytest.raises(InputError, match="GB of memory"):
        logic.open_result(folder)


def test_the_difference_from_a_cine_of_another_contrast_is_that_of_the_redrawn_reference(logic, tmp_path):
    def largest(name, **volumes):
        reference = Volume(scene(BALL_GRID.points()), BALL_GRID)
        made = Reconstruction("reconstruct", Settings(), reference, (0,), (), {}, volumes=volumes)
        cine = Volume(120 - scene(coarse.points() - (0, 0, 8)), coarse)
        with ResultWriter(tmp_path / name) as writer:
            writer.begin(made)
            motion = Field(np.broadcast_to((0, 0, -8), (*coarse.shape, 3)), coarse)
            writer.add(Frame({"t1": warp(reference, motion)}, motion, cine), FrameRecord(0, "pass"))
            nodes = logic.open_result(writer.commit().folder)
        logic.show(nodes, overlay="difference")
        return np.percentile(np.abs(slicer.util.arrayFromVolume(nodes.part("overlay"))), 99.5)

    coarse = BALL_GRID.with_spacing(4)
    assert largest("a", **{REDRAWN: Volume(120 - scene(BALL_GRID.points()), BALL_GRID)}) < 15 < 40 < largest("b")
