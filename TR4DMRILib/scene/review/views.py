"""What Slicer's slice and plot views show. In a scene without views, all this does nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.scene import tree

_PLOT_VIEWS = ("PlotView1", "PlotView2", "PlotView3")


def use_review_layout(scene: slicer.vtkMRMLScene) -> None:
    """Three slices over three plots. The layout is one of Slicer's own, so a saved scene needs no module to open."""
    for layout in tree.all_of(scene, "vtkMRMLLayoutNode"):
        layout.SetViewArrangement(layout.SlicerLayoutThreeOverThreePlotView)


def show_images(
    background: slicer.vtkMRMLVolumeNode, foreground: slicer.vtkMRMLVolumeNode | None = None, opacity: float = 0.0
) -> None:
    for layers in tree.all_of(background.GetScene(), "vtkMRMLSliceCompositeNode"):
        layers.SetBackgroundVolumeID(background.GetID())
        layers.SetForegroundVolumeID(None if foreground is None else foreground.GetID())
        layers.SetForegroundOpacity(opacity)
        layers.SetCompositing(layers.Alpha)


def fit_slices(node: slicer.vtkMRMLScalarVolumeNode) -> None:
    """Centre each slice view on a volume, and zoom so that it just fits."""
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    ends = np.reshape(bounds, (3, 2))
    for view in tree.all_of(node.GetScene(), "vtkMRMLSliceNode"):
        to_ras = view.GetSliceToRAS()
        across = np.array([[to_ras.GetElement(row, column) for column in range(2)] for row in range(3)])
        size = np.ptp(ends, axis=1) @ np.abs(across)
        pixels = np.maximum(view.GetDimensions()[:2], 1)
        view.SetFieldOfView(*(pixels * (size / pixels).max()), view.GetFieldOfView()[2])
        view.SetXYZOrigin(0, 0, 0)
        view.JumpSliceByCentering(*ends.mean(axis=1))


def jump_slices(scene: slicer.vtkMRMLScene, point_ras: ArrayLike) -> None:
    for view in tree.all_of(scene, "vtkMRMLSliceNode"):
        view.JumpSliceByOffsetting(*np.asarray(point_ras, float))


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


def middle_chart(scene: slicer.vtkMRMLScene) -> str | None:
    """The ID of the chart in the middle plot view."""
    view = scene.GetSingletonNode(_PLOT_VIEWS[1], "vtkMRMLPlotViewNode")
    return None if view is None else view.GetPlotChartNodeID()
