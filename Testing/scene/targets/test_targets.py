import numpy as np
import pytest
import slicer
import vtk

from Testing.scene.samples import BALL_LPS, GRID, RADIUS_MM, SHIFTS_LPS, TO_RAS, ball, node_ids, write_result
from TR4DMRILib.analysis.tumour.targets import read_targets
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.methods.track import track
from TR4DMRILib.scene import TR4DMRILogic
from TR4DMRILib.scene.images import set_volume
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


def test_the_corrected_draft_is_what_is_tracked(logic, nodes):
    logic.set_seed(nodes, PATH_RAS[2], frame=2)
    logic.grow(nodes)
    smaller = np.linalg.norm(GRID.points() - BALL_LPS - SHIFTS_LPS[2], axis=-1) < 7
    painted = logic.scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode")
    set_volume(painted, Volume(smaller, GRID))
    modifier = slicer.vtkSlicerSegmentationsModuleLogic.CreateOrientedImageDataFromVolumeNode(painted)
    slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(modifier, nodes.draft, "draft")  # as effects do
    target = logic.track(nodes, name="-Nœud <1>", share=0.5)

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
        np.testing.assert_array_equal(union, itv)
        np.testing.assert_allclose(slicer.util.arrayFromModelPoints(target.path), PATH_RAS, atol=0.5)
        assert target.statistics.GetNumberOfRows() == len(target.summary) > 3
        assert target.chart in nodes.charts
        each.export(nodes, format="result", out=tmp_path / f"copy {id(each)}")


def test_an_edited_itv_is_not_silently_left_out_of_an_export(logic, tracked, tmp_path):
    set_segment(logic.targets(tracked)["GTV"].itv, "itv", "ITV", Volume(ball(GRID).array > 200, GRID), RED)
    with pytest.raises(InputError, match="not exported"):
        logic.export(tracked, format="dicom", out=tmp_path / "dicom")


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
