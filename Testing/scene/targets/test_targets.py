import re

import numpy as np
import pytest
import slicer
import vtk

from Testing.scene.samples import (
    BALL_LPS,
    FLAGGED,
    GRID,
    RADII_MM,
    RADIUS_MM,
    SHIFTS_LPS,
    TO_RAS,
    ball,
    node_ids,
    paint,
    write_result,
)
from TR4DMRILib.analysis.tumour.targets import read_targets
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.methods.track import track
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.targets.drafts import draft_of, has_corrections
from TR4DMRILib.scene.targets.segments import add_segmentation, segment_mask, set_segment

PATH_RAS = (BALL_LPS + SHIFTS_LPS) * TO_RAS
BALL_ML = 4 / 3 * np.pi * RADIUS_MM**3 / 1000
RED = (1, 0, 0)


def centre_by_slicer(segmentation, segment_id):
    """From the surface that Slicer makes of the segment."""
    segmentation.CreateClosedSurfaceRepresentation()
    surface = vtk.vtkPolyData()
    segmentation.GetClosedSurfaceRepresentation(segment_id, surface)
    return np.array(surface.GetCenter())


def plotted(target):
    """The y values of each curve in the target's plot."""
    curves = map(target.chart.GetNthPlotSeriesNode, range(target.chart.GetNumberOfPlotSeriesNodes()))
    return {each.GetName(): slicer.util.arrayFromTableColumn(each.GetTableNode(), "y") for each in curves}


@pytest.fixture
def folder(tmp_path):
    """A result whose cine lacks the ball in the flagged frame, and else agrees with its motion."""
    return write_result(tmp_path / "résult 1", cine_shift=(0, 0, 300)).folder


@pytest.fixture
def tracked(logic, folder):
    track(folder, seed=BALL_LPS)
    return logic.open_result(folder)


def test_a_seed_stays_on_its_frame_until_it_is_moved(logic, nodes):
    logic.set_seed(nodes, PATH_RAS[2], frame=2)
    logic.go_to_frame(nodes, 0)
    draft = logic.grow(nodes)
    assert (draft.frame, nodes.frame) == (2, 2)
    assert draft.volume_ml == pytest.approx(BALL_ML, rel=0.1)
    np.testing.assert_allclose(centre_by_slicer(nodes.draft, "draft"), PATH_RAS[2], atol=1)

    logic.go_to_frame(nodes, 1)
    assert not nodes.draft.GetDisplayVisibility()
    nodes.seed.SetNthControlPointPositionWorld(0, *PATH_RAS[1])
    logic.go_to_frame(nodes, 3)
    assert logic.grow(nodes).frame == 1
    assert nodes.draft.GetDisplayVisibility()


def test_threshold_box_and_contrast_shape_the_draft(logic, nodes):
    with pytest.raises(InputError, match="none is placed"):
        logic.grow(nodes)
    logic.set_seed(nodes, PATH_RAS[0])
    usual = logic.grow(nodes)
    assert logic.grow(nodes, threshold=280).volume_ml < 0.8 * usual.volume_ml
    logic.show(nodes, series="t2")
    assert logic.grow(nodes).threshold == pytest.approx(3 * usual.threshold, rel=0.05)
    logic.set_box(nodes, size_mm=(40, 40, 24), centre=PATH_RAS[0] + (0, 0, 8))
    assert "box" in logic.grow(nodes).warnings[0]
    assert GRID.points()[segment_mask(nodes.draft, GRID).array][:, 2].min() > BALL_LPS[2] - 4 - 2
    logic.remove_box(nodes)
    assert logic.grow(nodes).warnings == ()


@pytest.mark.slow
def test_the_corrected_draft_is_what_is_tracked(logic, nodes):
    logic.set_seed(nodes, PATH_RAS[2], frame=2)
    logic.grow(nodes)
    smaller = paint(nodes.draft, "draft", 7, SHIFTS_LPS[2])
    assert has_corrections(nodes)
    assert draft_of(nodes).volume_ml == pytest.approx(smaller.sum() * GRID.voxel_ml)
    target = logic.track(nodes, name="-Nœud <1>", share=0.5)

    assert not has_corrections(nodes)
    assert not nodes.draft.GetDisplayVisibility()
    (stored,) = read_targets(nodes.folder)
    assert (stored.name, stored.share, target.name) == ("-Nœud <1>", 0.5, "-Nœud <1>")
    assert stored.volumes_ml == pytest.approx(smaller.sum() * GRID.voxel_ml, rel=0.1)
    np.testing.assert_allclose(target.path_ras, PATH_RAS, atol=0.5)

    before = len(node_ids(logic.scene))
    logic.open_result(nodes.folder)  # replaces the target's nodes
    assert len(node_ids(logic.scene)) == before
    logic.remove_target(nodes, "-Nœud <1>")
    assert (logic.targets(nodes), read_targets(nodes.folder)) == ({}, [])
    assert not [node.GetName() for node in logic.scene.GetNodes() if "Nœud" in (node.GetName() or "")]


def test_the_contour_moves_with_playback_also_after_saving(logic, tracked, tmp_path):
    assert logic.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    other = TR4DMRILogic(slicer.vtkMRMLScene())
    assert other.scene.ReadFromMRB(str(tmp_path / "scene.mrb"))
    for each in (logic, other):
        nodes = each.current
        target = each.targets(nodes)["GTV"]
        itv = segment_mask(target.itv, GRID, "itv").array
        union = np.zeros_like(itv)
        for frame, truth in enumerate(PATH_RAS):
            each.go_to_frame(nodes, frame)
            np.testing.assert_allclose(centre_by_slicer(target.contour, "gtv"), truth, atol=1.2)
            union |= segment_mask(target.contour, GRID).array
        assert itv[union > 0].all()
        assert union.sum() > 0.95 * itv.sum()
        np.testing.assert_allclose(slicer.util.arrayFromModelPoints(target.path), PATH_RAS, atol=0.5)
        assert target.statistics.GetNumberOfRows() == len(target.summary) > 3
        assert target.chart in nodes.charts
        each.export(nodes, format="result", out=tmp_path / f"copy {id(each)}")


def test_an_edited_itv_is_not_silently_left_out_of_an_export(logic, tracked, tmp_path):
    set_segment(logic.targets(tracked)["GTV"].itv, "itv", "ITV", Volume(ball(GRID).array > 200, GRID), RED)
    with pytest.raises(InputError, match="not exported"):
        logic.export(tracked, format="dicom", out=tmp_path / "dicom")


def test_an_edit_of_the_moving_contour_outlasts_playback_and_saving_and_stops_the_export(logic, tracked, tmp_path):
    logic.go_to_frame(tracked, 2)
    painted = paint(logic.targets(tracked)["GTV"].contour, "gtv", 7, SHIFTS_LPS[2])
    logic.go_to_frame(tracked, 0)
    logic.open_result(tracked.folder)
    assert logic.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    other = TR4DMRILogic(slicer.vtkMRMLScene())
    assert other.scene.ReadFromMRB(str(tmp_path / "scene.mrb"))
    nodes = other.current
    assert other.targets(nodes)["GTV"].edited_frames == [2]
    with pytest.raises(InputError, match="not exported"):
        other.export(nodes, format="result", out=tmp_path / "copy")
    assert other.correct_target(nodes, "GTV").frame == nodes.frame == 2
    np.testing.assert_array_equal(segment_mask(nodes.draft, GRID).array, painted)
    assert not other.discard_edits(nodes, "GTV").is_edited


@pytest.mark.slow
def test_the_ptv_in_the_scene_is_the_one_that_is_exported(logic, tracked, tmp_path):
    logic.set_margin(tracked, 3, 9)
    target = logic.targets(tracked)["GTV"]
    itv, ptv = (segment_mask(target.itv, GRID, kind).array for kind in ("itv", "ptv"))
    gained = np.ptp(GRID.points()[ptv], axis=0) - np.ptp(GRID.points()[itv], axis=0)
    np.testing.assert_allclose(gained / 2, (3, 3, 9), atol=2)
    out = logic.export(tracked, format="nifti", out=tmp_path / "out", frames="none", mid_position=False)
    np.testing.assert_array_equal(read_volume(out / "targets" / "GTV" / "ptv.nii.gz").array > 0, ptv)
    logic.set_margin(tracked, 0)
    assert (target.ptv_ml, target.is_edited) == (None, False)


def test_the_figures_and_the_plot_are_in_ras_with_head_foot_first(logic, tracked):
    target = logic.targets(tracked)["GTV"]
    rows = {label: [float(number) for number in re.findall(r"-?\d+\.\d", text)] for label, text in target.summary}
    np.testing.assert_allclose(rows["Mid-position (RAS)"], PATH_RAS.mean(axis=0)[::-1], atol=1)
    np.testing.assert_allclose(rows["Range of motion"], (9, 6, 4), atol=0.3)
    np.testing.assert_allclose(plotted(target)["Anterior"], PATH_RAS[:, 1] - PATH_RAS[:, 1].mean(), atol=0.3)


@pytest.mark.slow
def test_a_targets_verdict_band_and_wider_itv_are_shown_and_exported(logic, tracked, tmp_path):
    target = logic.targets(tracked)["GTV"]
    assert (target.verdict, target.visibility_text) == ("fail", "The cine shows this target.")
    assert any("1 of 4 frames" in reason for reason in target.reasons)
    curves = plotted(target)
    band = curves["Superior, 95% band"]
    radii = (band[:4] - band[7:3:-1]) / 2
    np.testing.assert_allclose(radii, read_targets(tracked.result)[0].uncertainty_mm, atol=0.01)
    assert radii[FLAGGED] > 0.9 * RADII_MM[FLAGGED]
    assert curves["Fail"] == curves["Superior"][[FLAGGED]]
    assert target.path.GetDisplayNode().GetVisibility2D()
    logic.go_to_frame(tracked, FLAGGED, worst_spot=True)
    assert not target.path.GetDisplayNode().GetVisibility2D()

    assert not target.itv.GetDisplayNode().GetSegmentVisibility("itv_uncertainty")
    logic.include_uncertainty(tracked)
    assert target.itv.GetDisplayNode().GetSegmentVisibility("itv_uncertainty")
    itv, wider = (segment_mask(target.itv, GRID, kind).array for kind in ("itv", "itv_uncertainty"))
    assert wider[itv].all()
    assert wider.sum() > 1.5 * itv.sum()
    out = logic.export(tracked, format="nifti", out=tmp_path / "out", frames="none", mid_position=False)
    np.testing.assert_array_equal(read_volume(out / "targets" / "GTV" / "itv-uncertainty.nii.gz").array > 0, wider)


@pytest.mark.slow
def test_ct_contours_come_through_a_transform_of_the_scene(logic, nodes, tmp_path):
    mr_onto_ct = vtk.vtkTransform()
    mr_onto_ct.Translate(40, -25, 60)
    mr_onto_ct.RotateWXYZ(20, 1, 2, 3)
    node = logic.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(mr_onto_ct.GetMatrix())
    ct = Grid.centred((24, 24, 24), 1.5, mr_onto_ct.TransformPoint(PATH_RAS[0]) * TO_RAS)
    write_volume(tmp_path / "gtv.nrrd", Volume(np.linalg.norm(ct.points() - ct.centre, axis=-1) < RADIUS_MM, ct))
    target = logic.track(nodes, contour=tmp_path / "gtv.nrrd", registration=node)
    np.testing.assert_allclose(target.path_ras, PATH_RAS, atol=0.5)


def test_another_result_does_not_show_this_ones_contours(logic, tracked, tmp_path):
    contour = logic.targets(tracked)["GTV"].contour
    logic.open_result(write_result(tmp_path / "other", cyclic=True).folder)
    assert not contour.GetDisplayVisibility()
    logic.show(tracked)
    assert contour.GetDisplayVisibility()


def test_a_segment_is_read_where_it_is_shown_and_never_guessed(scene, nodes):
    node = add_segmentation("Drawn", GRID, nodes.browser)
    set_segment(node, "a", "Tumour", Volume(ball(GRID).array > 200, GRID), RED)
    set_segment(node, "b", "Other", Volume(ball(GRID, (15, 0, 0)).array > 250, GRID), RED)
    with pytest.raises(InputError, match="Tumour, Other"):
        segment_mask(node, GRID)
    node.GetDisplayNode().SetSegmentVisibility("b", False)
    shift = vtk.vtkTransform()
    shift.Translate(6, 0, 9)
    parent = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    parent.SetMatrixTransformToParent(shift.GetMatrix())
    node.SetAndObserveTransformNodeID(parent.GetID())
    centre = GRID.points()[segment_mask(node, GRID).array].mean(axis=0)
    np.testing.assert_allclose(centre, np.add(BALL_LPS, (-6, 0, 9)), atol=1.6)


def test_a_seed_on_a_transformed_result_is_refused(logic, nodes):
    parent = logic.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    matrix = vtk.vtkMatrix4x4()
    matrix.SetElement(0, 3, 5)
    parent.SetMatrixTransformToParent(matrix)
    nodes.proxy("t1").SetAndObserveTransformNodeID(parent.GetID())
    logic.set_seed(nodes, PATH_RAS[0])
    with pytest.raises(InputError, match="under a transform"):
        logic.grow(nodes)


def test_a_target_is_measured_again_without_a_seed_and_its_ptv_grows_from_any_itv(logic, tracked):
    logic.set_margin(tracked, 3)
    whole = logic.targets(tracked)["GTV"].ptv_ml
    logic.set_margin(tracked, 3, ptv_from="itv-uncertainty")
    assert logic.targets(tracked)["GTV"].ptv_ml > 1.02 * whole
    logic.set_margin(tracked, 3)
    target = logic.measure_again(tracked, "GTV", leave_out="2", gate_mm=3)
    assert target.ptv_ml < 0.9 * whole
    assert dict(target.summary)["Frames left out"] == "2"
    assert read_targets(tracked.result)[0].statistics["gating"]["window_mm"] == 3
