import shutil

import numpy as np
import pytest
import slicer

import TR4DMRILib as tr
from Testing.scene.decisions.planned import CORD_LPS, GY_PER_MM, around, centre_of, saved_and_resumed
from Testing.scene.samples import BALL_LPS, GRID, SHIFTS_LPS, node_ids, paint
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.scene.images import local_volume
from TR4DMRILib.scene.targets.segments import measure, segment_mask


def all_kept(logic, nodes):
    return [logic.organs(nodes), logic.margin_tables(nodes)["GTV"], logic.doses(nodes)["dose"]]


def assert_organ_moves(logic, nodes):
    for frame in (2, 0, 1):
        logic.go_to_frame(nodes, frame)
        assert centre_of(logic.organs(nodes).contours, "Cord") == pytest.approx(CORD_LPS + SHIFTS_LPS[frame], abs=1.2)


@pytest.mark.parametrize("on_demand", [False, True])
def test_an_organ_moves_with_the_frames_also_in_a_saved_scene(logic, folder, tmp_path, on_demand):
    assert_organ_moves(logic, logic.open_result(folder, on_demand=on_demand))
    other = saved_and_resumed(logic, tmp_path / "scene.mrb")
    assert_organ_moves(other, other.current)
    assert not any(each.is_out_of_date or each.is_edited for each in all_kept(other, other.current))
    image = other.organs(other.current).contours.GetSegmentation().GetLayerDataObject(0)
    assert image.GetDimensions() == GRID.shape[::-1]  # Slicer culls by its corners
    other.show_dose(other.current, wash="difference")
    colours = other.doses(other.current)["dose"].difference.GetDisplayNode().GetColorNode().GetLookupTable()
    assert [colours.GetTableValue(n)[3] for n in (0, colours.GetNumberOfTableValues() // 2)] == [1, 0]


def test_an_organ_has_its_envelope_its_prv_and_its_distances(logic, nodes):
    organs, (stored,) = logic.organs(nodes), tr.read_organs(nodes.folder)
    sizes = [measure(node)["Cord"].volume_ml for node in (organs.contours, organs.envelopes, organs.prvs)]
    assert sizes == pytest.approx([stored.record["sizes_ml"][kind] for kind in ("mask", "envelope", "prv")], abs=0.01)
    assert organs.rows["Cord"]["distance_mm"]["GTV"] == pytest.approx([5, 5], abs=1.5)
    assert organs.table.GetCellText(0, 0) == "Cord"
    assert organs.charts[0] in nodes.charts
    logic.show_organs(nodes, contours=False, prvs=True)
    assert [node.GetDisplayNode().GetVisibility2D() for node in (organs.contours, organs.prvs)] == [0, 1]


def test_each_row_of_the_margins_shows_its_own_ptv_on_its_own_anatomy(logic, nodes, views):
    margins, layers = logic.margin_tables(nodes)["GTV"], views[1]
    assert margins.shown is None
    for key, row in margins.rows.items():
        logic.show_ptv(nodes, "GTV", key)
        is_still = row["stands_on"] == "reference"
        assert margins.shown == key
        assert measure(margins.ptvs_on_reference if is_still else margins.ptvs)[key].volume_ml == pytest.approx(
            row["ptv_ml"], abs=0.01
        )
        assert layers.GetBackgroundVolumeID() == (nodes.reference if is_still else nodes.proxy("t1")).GetID()
    logic.show(nodes)  # the last row is tracking's, which would seem to miss a target that moves
    assert margins.shown is None
    with pytest.raises(tr.InputError, match="no row"):
        logic.show_ptv(nodes, "GTV", "luck")


def test_a_dose_is_washed_over_the_reference_without_the_moving_contours(logic, nodes, views):
    dose, (_view, layers, plots) = logic.doses(nodes)["dose"], views
    rise_gy = GY_PER_MM * SHIFTS_LPS[:, 2].mean()
    found = [sample(local_volume(each), CORD_LPS) for each in (dose.planned, dose.accumulated, dose.difference)]
    assert found == pytest.approx([50, 50 + rise_gy, rise_gy], abs=0.05)
    logic.go_to_frame(nodes, 2)
    logic.show_dose(nodes, wash="planned")
    assert (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()) == (
        nodes.reference.GetID(),
        dose.planned.GetID(),
    )
    assert slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(dose.planned).GetTitleText() == "Gy"
    assert (dose.shown, plots[0].GetPlotChartNode()) == ("planned", dose.charts[0])
    assert dose.charts[0].GetNumberOfPlotSeriesNodes() == 4
    marks = (dose.contours, logic.organs(nodes).contours, logic.targets(nodes)["GTV"].contour)
    assert [mark.GetDisplayVisibility() for mark in marks] == [1, 0, 0]
    assert dose.contours.GetSegmentation().GetNumberOfLayers() == 1  # as Segment Editor keeps segments that are apart
    assert np.array_equal(segment_mask(dose.contours, GRID, "Cord").array, around(CORD_LPS, 6).array)
    logic.show(nodes)
    assert [mark.GetDisplayVisibility() for mark in marks] == [0, 1, 1]
    assert (dose.shown, layers.GetForegroundVolumeID()) == (None, None)


def test_a_dose_of_an_earlier_version_has_only_its_accumulated_volume(logic, folder):
    shutil.rmtree(folder / "doses/planned")
    nodes = logic.open_result(folder)
    logic.show_dose(nodes)
    with pytest.raises(tr.InputError, match="Accumulate the dose again"):
        logic.show_dose(nodes, wash="difference")


def test_opening_again_adds_nothing_twice_and_deleting_the_result_takes_all(logic, scene, folder):
    before = node_ids(scene)
    nodes = logic.open_result(folder)
    count, dose = len(node_ids(scene)), logic.doses(nodes)["dose"]
    logic.open_result(folder)
    assert (len(node_ids(scene)), logic.doses(nodes)["dose"]) == (count, dose)
    scene.RemoveNode(dose.planned)
    logic.open_result(folder)
    assert logic.doses(nodes)["dose"].planned is not None
    tree = scene.GetSubjectHierarchyNode()
    tree.RemoveItem(tree.GetItemParent(tree.GetItemByDataNode(nodes.browser)))
    left = [scene.GetNodeByID(each) for each in set(node_ids(scene)) - set(before)]
    assert not [node.GetName() for node in left if node.IsA("vtkMRMLStorableNode") and node.GetName() != "TR4DMRI"]


def test_what_was_made_before_a_target_changed_never_passes_for_current(logic, nodes, folder, tmp_path):
    logic.show_ptv(nodes, "GTV", "itv")
    tr.track(folder, mask=around(BALL_LPS, 8), drawn_on="reference")  # in the shell
    organs, margins, dose = all_kept(logic, nodes)
    assert all(each.is_out_of_date for each in (organs, margins, dose))
    logic.open_result(folder)
    assert not organs.is_out_of_date
    assert organs.rows["Cord"]["distance_mm"]["GTV"] == pytest.approx([8, 8], abs=1.5)
    assert margins.shown is None
    with pytest.raises(tr.InputError, match="out of date"):
        logic.show_ptv(nodes, "GTV", "itv")

    other = saved_and_resumed(logic, tmp_path / "scene.mrb")
    folder.rename(moved := tmp_path / "moved")
    other.resume()
    fresh = tr.scene.TR4DMRILogic(slicer.vtkMRMLScene())
    fresh.open_result(moved)
    for each in (other, fresh):
        _organs, margins, dose = all_kept(each, each.current)
        legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(dose.accumulated)
        texts = (margins.table.GetName(), dose.planned.GetName(), dose.charts[0].GetTitle(), legend.GetTitleText())
        assert [text.count("OUT OF DATE") for text in texts] == [1] * 4
        assert margins.is_out_of_date


def test_edits_in_the_scene_outdate_what_rests_on_them_and_stop_an_export(logic, nodes, tmp_path):
    organs, margins, dose = all_kept(logic, nodes)
    paint(logic.targets(nodes)["GTV"].contour, "gtv", 14)
    assert all(each.is_out_of_date for each in (organs, margins, dose))
    logic.discard_edits(nodes, "GTV")
    assert not any(each.is_out_of_date or "OUT" in each.table.GetName() for each in (organs, margins, dose))
    paint(margins.ptvs, "itv", 25)
    with pytest.raises(tr.InputError, match="edited by hand"):
        logic.export(nodes, format="nifti", out=tmp_path / "out")
    paint(organs.contours, "Cord", 9, CORD_LPS - BALL_LPS)
    assert dose.is_out_of_date
    with pytest.raises(tr.InputError, match="Track the organs again"):
        logic.margins(nodes)


def test_a_plans_ptv_is_not_shown_moving_with_the_tumour(logic, folder):
    tr.track(folder, mask=around(BALL_LPS, 16), organ="ptv_45")
    organs = logic.organs(logic.open_result(folder))
    assert [organs.contours.GetDisplayNode().GetSegmentVisibility(name) for name in ("Cord", "ptv_45")] == [1, 0]
    assert organs.rows["ptv_45"]["kind"] == "PTV"
