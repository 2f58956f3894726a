"""Tracked targets in the scene: a contour that plays, the ITV, the path, a plot and statistics."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk

from TR4DMRILib.analysis.tumour.targets import Target, read_targets
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.review.charts import add_chart, remove_chart
from TR4DMRILib.scene.sequences import add_to_browser, follower_sequence
from TR4DMRILib.scene.targets.segments import add_segmentation, segment_mask, set_segment
from TR4DMRILib.scene.translation import _

_FACTS = PREFIX + "Target"
_VOLUMES = ("itv", "itv_share", "mid_position")


def _part(role: str, description: str) -> Any:
    return property(lambda target: target.statistics.GetNodeReference(PREFIX + role), doc=description)


@dataclass(frozen=True)
class TargetNodes:
    """The nodes of one tracked target. They hang from ``statistics``, the table of its main figures."""

    statistics: slicer.vtkMRMLTableNode

    contours = _part("contours", "The sequence of segmentations, one for each frame.")
    contour = _part("contour", "The segmentation that shows the current frame's contour.")
    itv = _part("itv", "The segmentation with the segments ``itv``, ``itv_share`` and ``mid_position``.")
    path = _part("path", "The model of the centre's path.")
    chart = _part("chart", "The plot of the centre's motion.")

    @property
    def name(self) -> str:
        return self._facts["name"]

    @property
    def summary(self) -> list[list[str]]:
        """The main figures as rows of label and text."""
        return self._facts["summary"]

    @property
    def warnings(self) -> list[str]:
        return self._facts["warnings"]

    @property
    def path_ras(self) -> np.ndarray:
        """The centre in each frame."""
        return flipped(self._facts["path_mm"])

    @property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.statistics.GetAttribute(_FACTS))


def targets_of(nodes: ResultNodes) -> dict[str, TargetNodes]:
    return {target.name: target for target in map(TargetNodes, nodes.parts("target"))}


def add_target(nodes: ResultNodes, target: Target) -> TargetNodes:
    """Add a stored target to the scene, in place of any of the same name."""
    scene, browser, name = nodes.scene, nodes.browser, target.name
    sequence, contours = follower_sequence(browser, slicer.vtkMRMLSegmentationNode)
    for contour, mask in zip(contours, target.masks, strict=True):
        set_segment(contour, "gtv", name, mask, target.colour)
    volumes = {kind: getattr(target, kind) for kind in _VOLUMES}
    drop_target(nodes, name)

    table = tree.add(scene, "vtkMRMLTableNode", _("{name} statistics").format(name=name), browser)
    summary = target.summary()
    for title, texts in zip((_("Measure"), _("Value")), zip(*summary, strict=True), strict=True):
        column = vtk.vtkStringArray()
        column.SetName(title)
        for text in texts:
            column.InsertNextValue(text)
        table.GetTable().AddColumn(column)
    table.SetUseColumnTitleAsColumnHeader(True)
    table.SetLocked(True)
    facts = {"name": name, "summary": summary, "warnings": target.warnings, "path_mm": target.path_mm.tolist()}
    table.SetAttribute(_FACTS, json.dumps(facts))

    contour = add_to_browser(browser, sequence, name)
    contour.CreateDefaultDisplayNodes()
    contour.GetDisplayNode().SetOpacity2DFill(0.15)
    contour.GetDisplayNode().SetSliceIntersectionThickness(2)
    parts = {"contours": sequence, "contour": contour, "itv": _add_itv(nodes, target, volumes)}
    parts |= {"path": _add_path(nodes, target), "chart": _add_plot(nodes, target)}
    for role, node in parts.items():
        table.SetNodeReferenceID(PREFIX + role, node.GetID())
    return TargetNodes(nodes.keep("target", table))


def drop_target(nodes: ResultNodes, name: str) -> None:
    """Remove a target's nodes. As in the result's folder, letter case does not tell names apart."""
    for target in targets_of(nodes).values():
        if target.name.casefold() == name.casefold():
            parts = [target.contour, target.contours, target.itv, target.path, target.statistics]
            if target.contours is not None:
                nodes.browser.RemoveSynchronizedSequenceNode(target.contours.GetID())
            if target.chart is not None:
                remove_chart(nodes, target.chart)
            for node in parts:
                tree.remove(node)


def check_as_stored(nodes: ResultNodes, result: Result) -> None:
    """Export works from the folder, so refuse a target that the scene shows otherwise."""
    stored = {target.name: target for target in read_targets(result)}
    for name, target in targets_of(nodes).items():
        if name not in stored or not _same(target, stored[name]):
            cause = (
                "it differs from the target in the result's folder, and changes to a tracked target are not exported"
            )
            raise InputError(name, cause, "Correct its draft contour and track it again, or remove it")


def _same(shown: TargetNodes, stored: Target) -> bool:
    if not np.allclose(shown.path_ras, flipped(stored.path_mm), equal_nan=True):
        return False
    for kind in _VOLUMES:
        if shown.itv is not None and shown.itv.GetSegmentation().GetSegment(kind) is not None:
            mask = getattr(stored, kind)
            if mask.array.any() and not np.array_equal(segment_mask(shown.itv, mask.grid, kind).array, mask.array):
                return False
    return True


def _add_itv(nodes: ResultNodes, target: Target, volumes: dict[str, Volume]) -> slicer.vtkMRMLSegmentationNode:
    node = add_segmentation(_("{name} ITV").format(name=target.name), volumes["itv"].grid, nodes.browser)
    labels = (_("{name} ITV"), _("{name} ITV {share:.0%}"), _("{name} at mid-position"))
    for (kind, mask), label, white in zip(volumes.items(), labels, (0.6, 0.4, 0.2), strict=True):
        colour = [value + white * (1 - value) for value in target.colour]
        set_segment(node, kind, label.format(name=target.name, share=target.share), mask, colour)
        node.GetDisplayNode().SetSegmentVisibility(kind, kind == "itv")
    node.GetDisplayNode().SetVisibility2DFill(False)
    return node


def _add_path(nodes: ResultNodes, target: Target) -> slicer.vtkMRMLModelNode:
    points = flipped(target.path_mm[np.isfinite(target.path_mm).all(axis=1)])
    line = vtk.vtkPolyLineSource()
    line.SetNumberOfPoints(len(points))
    for number, point in enumerate(points):
        line.SetPoint(number, *point)
    line.SetClosed(bool(nodes.record.get("cyclic")))
    line.Update()
    node = tree.add(nodes.scene, "vtkMRMLModelNode", _("{name} path").format(name=target.name), nodes.browser)
    node.SetAndObservePolyData(line.GetOutput())
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetColor(*target.colour)
    node.GetDisplayNode().SetSliceDisplayModeToProjection()
    node.GetDisplayNode().SetVisibility2D(True)
    return node


def _add_plot(nodes: ResultNodes, target: Target) -> slicer.vtkMRMLPlotChartNode:
    offsets = target.path_mm - np.nanmean(target.path_mm, axis=0)
    labels = (_("Left"), _("Posterior"), _("Superior"))
    x_label, x = (_("Phase"), range(len(offsets))) if target.result.cyclic else (_("Time (s)"), target.times_s)
    curves = [Curve(labels[axis], x, offsets[:, axis]) for axis in (2, 1, 0)]
    title = _("{name} motion").format(name=target.name)
    return add_chart(nodes, Plot(title, x_label, _("From the mean (mm)"), curves), cursor_at=x)
