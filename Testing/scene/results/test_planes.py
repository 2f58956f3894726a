"""A result that a 2D cine drove: an oblique plane and a coronal one take turns, and each image holds its frame."""

import numpy as np
import pytest
import slicer
import vtk
from scipy.spatial.transform import Rotation

from Testing.scene.decisions.planned import saved_and_resumed
from Testing.scene.samples import BALL_LPS, CINE_GRID, GRID, TIMES_S, TO_RAS, ball, write_result
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.imaging.deformed import Deformer
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.io.result.driven import Driven, Radii
from TR4DMRILib.io.result.writer import ResultWriter, write_json
from TR4DMRILib.methods.guide.settings import GuideSettings
from TR4DMRILib.phantom.scans.linac import PLANES
from TR4DMRILib.scene.images import matrix_array, vtk_matrix
from TR4DMRILib.scene.review.views import centre_views

TURN = Rotation.from_euler("zy", (20, 10), degrees=True).as_matrix()
GRIDS = [
    Grid.centred((1, 20, 24), (6, 3, 3), BALL_LPS + 4, PLANES["sagittal"] @ TURN.T),
    Grid.centred((1, 22, 18), (6, 3, 3), BALL_LPS - 5, PLANES["coronal"]),
]


@pytest.fixture
def folder(tmp_path):
    down = SlidingField.of(Field(np.broadcast_to(np.float32([0, 0, 3]), (*CINE_GRID.shape, 3)), CINE_GRID))
    model, reference = MotionModel(SlidingField.of(Field.zero(CINE_GRID)), (down,)), ball(GRID)
    planes = [
        Series(lambda n, own=own, grid=grid: np.full(grid.shape, 2 * n + own, np.float32), 2, grid)
        for own, grid in enumerate(GRIDS)
    ]
    radii, example = Radii(np.ones((1, *CINE_GRID.shape)), CINE_GRID, np.ones((4, 1))), down.joined()
    images = {"t1": Deformer(reference, later=True)(example)}
    driven = Driven(model, np.array([[-1.0], [1], [1], [-1]]), radii, images, example, planes, (0, 1, 0, 1))
    with ResultWriter(tmp_path / "driven") as writer:
        writer.begin(Reconstruction("guide", GuideSettings(), reference, TIMES_S, (), {"source": Source()}))
        writer.add_driven(driven, [FrameRecord(time, "pass") for time in TIMES_S])
        return writer.commit().folder


@pytest.fixture
def _three_views(scene):
    for name, columns in (("Red", [0, 1, 2, 3]), ("Yellow", [1, 2, 0, 3]), ("Green", [0, 2, 1, 3])):
        view, layers = slicer.vtkMRMLSliceNode(), slicer.vtkMRMLSliceCompositeNode()
        for node in (view, layers):
            node.SetLayoutName(name)
            scene.AddNode(node)
        view.GetSliceToRAS().DeepCopy(vtk_matrix(np.eye(4)[:, columns]))
        view.UpdateMatrices()


def view_of(nodes, name):
    """The pose of a view, and its image."""
    view, layers = (nodes.scene.GetSingletonNode(name, f"vtkMRMLSlice{kind}Node") for kind in ("", "Composite"))
    return matrix_array(view.GetSliceToRAS()), nodes.scene.GetNodeByID(layers.GetBackgroundVolumeID())


def assert_on_planes(logic, nodes):
    for frame, held in ((0, [0, 1]), (3, [2, 3]), (1, [0, 1]), (2, [2, 1])):
        logic.go_to_frame(nodes, frame)
        for name, grid, number in zip(("Yellow", "Green"), GRIDS, held, strict=True):
            pose, image = view_of(nodes, name)
            assert slicer.util.arrayFromVolume(image).mean() == number
            in_view = np.linalg.inv(pose) @ np.c_[grid.points().reshape(-1, 3) * TO_RAS, np.ones(np.prod(grid.shape))].T
            assert np.abs(in_view[2]).max() < 1e-3
            assert pose[2, 1] > 0.9  # the head is up
    assert view_of(nodes, "Red")[1] is nodes.proxy("t1")


@pytest.mark.usefixtures("_three_views")
@pytest.mark.parametrize("on_demand", [False, True])
def test_each_view_stands_on_its_plane_until_a_series_is_chosen(logic, scene, folder, tmp_path, on_demand):
    upright = matrix_array(scene.GetSingletonNode("Yellow", "vtkMRMLSliceNode").GetSliceToRAS())[:3, :3]
    nodes = logic.open_result(folder, on_demand=on_demand)
    logic.review(nodes)
    centre_views(scene, (40, 50, 60))
    assert_on_planes(logic, nodes)
    usual, reading = vtk.vtkOutputWindow.GetInstance(), vtk.vtkStringOutputWindow()
    vtk.vtkOutputWindow.SetInstance(reading)
    other = saved_and_resumed(logic, tmp_path / "scene.mrb")
    vtk.vtkOutputWindow.SetInstance(usual)
    said = [line for line in reading.GetOutput().splitlines() if line.startswith("vtk")]
    assert all(line.endswith("preset name: Reformat") for line in said)  # Slicer's own, of any view that is turned
    assert_on_planes(other, other.current)
    other.show(other.current, series="t1")
    pose, image = view_of(other.current, "Yellow")
    assert image is other.current.proxy("t1")
    assert pose[:3, :3] == pytest.approx(upright)
    other.show_planes(other.current)
    assert_on_planes(other, other.current)


def test_a_range_of_frames_has_its_own_2d_images(logic, folder):
    made = logic.make_sequences(logic.open_result(folder, on_demand=True), 1, 3)
    assert [made.series[name].GetNumberOfDataNodes() for name in ("t1", "plane-1", "plane-2")] == [3, 1, 2]


def test_a_saved_scene_keeps_the_stated_names_of_phases(logic, tmp_path):
    result, names = write_result(tmp_path / "sorted", cyclic=True), ["0%", "25%", "50%", "75%"]
    result.record["details"]["stated_phases"] = names
    write_json(result.folder / "result.json", result.record)
    logic.open_result(result.folder)
    assert saved_and_resumed(logic, tmp_path / "scene.mrb").current.phase_names == names
