"""A result of which the scene holds only the frame that is shown. Each is drawn from the folder as its turn comes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import slicer
import vtk

from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene.images import grey_range, hold_window, local_volume, set_field, set_volume
from TR4DMRILib.scene.results.nodes import DRAWN_AS, NOT_DRAWN, PREFIX, ResultNodes, plane_roles
from TR4DMRILib.scene.results.planes import latest_image, plane_labels
from TR4DMRILib.scene.results.ranges import label_of
from TR4DMRILib.scene.review.drawings import add_drawing, keep_unsaved

_BEFORE_OVERLAYS = 1.0


@dataclass
class _Drawer:
    """Lives on the browser, and holds no node. ``frame`` is the one that the nodes were last given."""

    result: Result | None = None
    frame: int | None = None


def attach(nodes: ResultNodes) -> None:
    """Add any missing node that shows a frame, draw from where the folder now is, and follow the browser."""
    for role in _roles(nodes):
        if nodes.proxy(role) is None:
            node = slicer.vtkMRMLTransformNode() if role == "motion" else slicer.vtkMRMLScalarVolumeNode()
            name = plane_labels(nodes.record).get(role) or label_of(nodes.schema, role)
            node.SetName(nodes.scene.GenerateUniqueName(name) if nodes.scene.GetFirstNodeByName(name) else name)
            node.SetAttribute(DRAWN_AS, role)
            nodes.browser.RemoveNodeReferenceIDs(f"{PREFIX}drawn.{role}")  # a saved scene names a node that is gone
            add_drawing(nodes, f"drawn.{role}", node).CreateDefaultDisplayNodes()
            keep_unsaved(node)
    if not hasattr(nodes.browser, "tr4dmri_drawer"):
        nodes.browser.AddObserver(vtk.vtkCommand.ModifiedEvent, _on_frame, _BEFORE_OVERLAYS)
    nodes.browser.tr4dmri_drawer = _Drawer()
    _draw(nodes)


def _roles(nodes: ResultNodes) -> list[str]:
    return [*nodes.schema.series, *plane_roles(nodes.record), "motion"]


def _on_frame(browser: slicer.vtkMRMLSequenceBrowserNode, event: str) -> None:
    if (scene := browser.GetScene()) is not None and not scene.IsClosing() and browser.GetNumberOfItems():
        _draw(ResultNodes(browser))


def _draw(nodes: ResultNodes) -> None:
    drawer: _Drawer = nodes.browser.tr4dmri_drawer
    if drawer.frame == nodes.frame:
        return
    drawer.frame = nodes.frame
    shown = {role: node for role in _roles(nodes) if (node := nodes.proxy(role)) is not None}
    try:
        if not nodes.is_whole:  # the browser's numbers are no longer the result's
            drawer.result = None
        contents = _contents(nodes, drawer, list(shown))
    except TR4DMRIError as error:
        _blank(nodes, shown, str(error))
        return
    for node, content in zip(shown.values(), contents, strict=True):
        with slicer.util.NodeModify(node):
            node.SetAttribute(NOT_DRAWN, None)
            _show(node, content)


def _contents(nodes: ResultNodes, drawer: _Drawer, roles: list[str]) -> list[Volume | Field]:
    """A reader notices when its files change, as they do when the result is expanded. A new one then gets a try."""
    is_new, frame = drawer.result is None, nodes.frame
    result = drawer.result = drawer.result or nodes.result

    def content(role: str) -> Volume | Field:
        if role in plane_roles(result.record):
            return latest_image(result, role, frame)
        return result.motion(frame) if role == "motion" else result.series(role)[frame]

    try:
        with single_threaded_blas():
            return list(ordered_map(content, roles))
    except TR4DMRIError:
        drawer.result = None
        if is_new:
            raise
    return _contents(nodes, drawer, roles)


def _show(node: slicer.vtkMRMLNode, content: Volume | Field) -> None:
    if isinstance(content, Field):
        set_field(node, content)
        return
    set_volume(node, content)
    if node.GetDisplayNode() is not None and node.GetDisplayNode().GetAutoWindowLevel():
        hold_window(node, *grey_range(content.array, content.source.modality))


def _blank(nodes: ResultNodes, shown: Mapping[str, slicer.vtkMRMLNode], reason: str) -> None:
    """The last frame that could be drawn would pass for this one, under contours that have moved on."""
    grid = Grid.centred((2, 2, 2), 200.0) if nodes.reference is None else local_volume(nodes.reference).grid
    for role, node in shown.items():
        node.SetAttribute(NOT_DRAWN, reason)
        if role == "motion":
            node.SetAndObserveTransformFromParent(vtk.vtkTransform())
        else:
            set_volume(node, Volume(np.zeros(grid.shape, np.float32), grid))
