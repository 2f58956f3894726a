"""What Slicer's slice, 3D and plot views show. In a scene without views, all this does nothing."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np
import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import matrix_array, vtk_matrix
from TR4DMRILib.scene.review.layouts import LOWER_VIEWS, layout_of

_PLOT_VIEWS = ("PlotView1", "PlotView2", "PlotView3")
_CLOSE_UP_MM = 180.0
_TURNED_FROM = "TR4DMRI.TurnedFrom"


def backgrounds(scene: slicer.vtkMRMLScene) -> list[slicer.vtkMRMLVolumeNode | None]:
    """The image that each slice view shows, but for the rows under the first."""
    layers = [
        each for each in tree.all_of(scene, "vtkMRMLSliceCompositeNode") if each.GetLayoutName() not in LOWER_VIEWS
    ]
    return [scene.GetNodeByID(each.GetBackgroundVolumeID() or "") for each in layers]


def show_images(
    background: slicer.vtkMRMLVolumeNode, foreground: slicer.vtkMRMLVolumeNode | None = None, opacity: float = 0.0
) -> None:
    """The rows under the first are emptied: even while they are hidden, they would be resliced for each frame."""
    leave_planes(background.GetScene())
    for layers in tree.all_of(background.GetScene(), "vtkMRMLSliceCompositeNode"):
        is_lower = layers.GetLayoutName() in LOWER_VIEWS
        layers.SetBackgroundVolumeID(None if is_lower else background.GetID())
        layers.SetForegroundVolumeID(None if is_lower or foreground is None else foreground.GetID())
        layers.SetForegroundOpacity(opacity)
        layers.SetCompositing(layers.Alpha)
    for legend in tree.all_of(background.GetScene(), "vtkMRMLColorLegendDisplayNode"):
        legend.Modified()  # only then does it notice that its volume is shown, or no longer


def stand_on_plane(view: slicer.vtkMRMLSliceNode, point_ras: np.ndarray, axes_ras: np.ndarray) -> None:
    """Turn a view as little as puts it on a plane, whose first axis is its normal, until `leave_planes`."""
    to_ras = matrix_array(view.GetSliceToRAS())
    view.SetAttribute(_TURNED_FROM, json.dumps(to_ras[:3, :3].tolist()))
    normal, *within = axes_ras
    if abs(within[0] @ to_ras[:3, 0]) < abs(within[1] @ to_ras[:3, 0]):
        within.reverse()
    for column, axis in enumerate((*within, normal)):
        to_ras[:3, column] = axis if axis @ to_ras[:3, column] >= 0 else -axis
    to_ras[:3, 3] -= ((to_ras[:3, 3] - point_ras) @ normal) * normal
    _set_pose(view, to_ras)


def leave_planes(scene: slicer.vtkMRMLScene) -> None:
    for view in tree.all_of(scene, "vtkMRMLSliceNode"):
        if before := view.GetAttribute(_TURNED_FROM):
            view.SetAttribute(_TURNED_FROM, None)
            to_ras = matrix_array(view.GetSliceToRAS())
            to_ras[:3, :3] = json.loads(before)
            _set_pose(view, to_ras)


def _set_pose(view: slicer.vtkMRMLSliceNode, to_ras: np.ndarray) -> None:
    view.GetSliceToRAS().DeepCopy(vtk_matrix(to_ras))
    view.UpdateMatrices()


def fit_views(node: slicer.vtkMRMLScalarVolumeNode) -> None:
    """Centre each view on a volume, and zoom so that it just fits."""
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    ends = np.reshape(bounds, (3, 2))
    for view in tree.all_of(node.GetScene(), "vtkMRMLSliceNode"):
        to_ras = view.GetSliceToRAS()
        across = np.array([[to_ras.GetElement(row, column) for column in range(2)] for row in range(3)])
        size = np.ptp(ends, axis=1) @ np.abs(across)
        pixels = np.maximum(view.GetDimensions()[:2], 1)
        view.SetFieldOfView(*(pixels * (size / pixels).max()), view.GetFieldOfView()[2])
    for camera in tree.all_of(node.GetScene(), "vtkMRMLCameraNode"):
        distance = 0.6 * np.ptp(ends, axis=1).max() / np.tan(np.radians(camera.GetViewAngle() / 2))
        camera.SetFocalPoint(0, 0, 0)
        camera.SetPosition(0, distance, 0)
        camera.SetViewUp(0, 0, 1)
    centre_views(node.GetScene(), ends.mean(axis=1))


def centre_views(scene: slicer.vtkMRMLScene, point_ras: ArrayLike, *, zoom: bool = False) -> None:
    """Put a point in the middle of every view. ``zoom`` brings views that are wider than a tumour needs closer."""
    point = np.asarray(point_ras, float)
    for view in tree.all_of(scene, "vtkMRMLSliceNode"):
        width, height, depth = view.GetFieldOfView()
        if zoom and (scale := _CLOSE_UP_MM / min(width, height)) < 1:
            view.SetFieldOfView(scale * width, scale * height, depth)
        view.SetXYZOrigin(0, 0, 0)
        normal, origin = matrix_array(view.GetSliceToRAS())[:3, 2:].T
        is_held = view.GetAttribute(_TURNED_FROM) is not None
        view.JumpSliceByCentering(*(point - is_held * ((point - origin) @ normal) * normal))
    for camera in tree.all_of(scene, "vtkMRMLCameraNode"):
        away = np.subtract(camera.GetPosition(), camera.GetFocalPoint())
        if zoom:
            away *= _CLOSE_UP_MM / 3 / np.tan(np.radians(camera.GetViewAngle() / 2)) / np.linalg.norm(away)
        with slicer.util.NodeModify(camera):
            camera.SetFocalPoint(*point)
            camera.SetPosition(*(point + away))
    unclip(scene)


def unclip(scene: slicer.vtkMRMLScene) -> None:
    """A camera that was moved, or read from a file, keeps its old range of depths, and may show nothing."""
    for camera in tree.all_of(scene, "vtkMRMLCameraNode"):
        camera.ResetClippingRange()


def prepare_3d(scene: slicer.vtkMRMLScene, *, with_slice: bool) -> None:
    """A plain 3D view with a figure for its directions. Until there is a target, the coronal slice fills it."""
    for view in tree.all_of(scene, "vtkMRMLViewNode"):
        view.SetBoxVisible(False)
        view.SetAxisLabelsVisible(False)
        view.SetOrientationMarkerType(view.OrientationMarkerTypeCube)
        view.SetOrientationMarkerSize(view.OrientationMarkerSizeSmall)
    if coronal := scene.GetSingletonNode("Green", "vtkMRMLSliceNode"):
        coronal.SetSliceVisible(with_slice)


def show_charts(scene: slicer.vtkMRMLScene, charts: Sequence[slicer.vtkMRMLPlotChartNode | None]) -> None:
    """Put three charts in the plot views, from the left."""
    for tag, chart in zip(_PLOT_VIEWS, charts, strict=True):
        if view := scene.GetSingletonNode(tag, "vtkMRMLPlotViewNode"):
            view.SetPlotChartNodeID(None if chart is None else chart.GetID())


def start_placing(markup: slicer.vtkMRMLMarkupsNode) -> None:
    """The next clicks in a view place the markup's points."""
    scene = markup.GetScene()
    selection = scene.GetNodeByID("vtkMRMLSelectionNodeSingleton")
    selection.SetReferenceActivePlaceNodeClassName(markup.GetClassName())
    selection.SetActivePlaceNodeID(markup.GetID())
    scene.GetNodeByID("vtkMRMLInteractionNodeSingleton").SwitchToSinglePlaceMode()


def is_placing(markup: slicer.vtkMRMLMarkupsNode | None) -> bool:
    if markup is None:
        return False
    mouse, selection = (markup.GetScene().GetNodeByID(f"vtkMRML{n}NodeSingleton") for n in ("Interaction", "Selection"))
    return mouse.GetCurrentInteractionMode() == mouse.Place and selection.GetActivePlaceNodeID() == markup.GetID()


def stop_placing(scene: slicer.vtkMRMLScene) -> None:
    scene.GetNodeByID("vtkMRMLInteractionNodeSingleton").SwitchToViewTransformMode()


def chart_beside_slices(scene: slicer.vtkMRMLScene) -> str | None:
    """The ID of the chart that stands in the 3D view's place, if one does."""
    view = scene.GetSingletonNode(_PLOT_VIEWS[0], "vtkMRMLPlotViewNode")
    return view.GetPlotChartNodeID() if view is not None and layout_of(scene) == "one plot" else None


def middle_chart(scene: slicer.vtkMRMLScene) -> str | None:
    """The ID of the chart in the middle plot view."""
    view = scene.GetSingletonNode(_PLOT_VIEWS[1], "vtkMRMLPlotViewNode")
    return None if view is None else view.GetPlotChartNodeID()
