"""Tracked targets in the scene: a contour that plays, the ITV, the path, a plot and statistics."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk

from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.analysis.tumour.targets import Target, named_itv, read_target, read_targets
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.results.nodes import MARGIN, PREFIX, PTV_FROM, TARGET, WITH_UNCERTAINTY, ResultNodes
from TR4DMRILib.scene.review.charts import add_chart, remove_chart
from TR4DMRILib.scene.sequences import add_to_browser, follower_sequence
from TR4DMRILib.scene.targets.segments import (
    add_segmentation,
    digests,
    measure,
    segment_mask,
    set_canvas,
    set_segment,
    show_in_3d,
)
from TR4DMRILib.scene.translation import _

_FACTS = PREFIX + "Target"
_AS_TRACKED = PREFIX + "AsTracked"
_VOLUMES = ("itv", "itv_share", "mid_position", "itv_uncertainty")
_PTV_COLOUR, _PATH_COLOUR = (0.95, 0.3, 0.3), (0.1, 0.35, 1.0)


def _part(role: str, description: str) -> Any:
    return property(lambda target: target.statistics.GetNodeReference(PREFIX + role), doc=description)


@dataclass(frozen=True)
class TargetNodes:
    """The nodes of one tracked target. They hang from ``statistics``, the table of its main figures."""

    statistics: slicer.vtkMRMLTableNode

    contours = _part("contours", "The sequence of segmentations, one for each frame.")
    contour = _part("contour", "The segmentation that shows the current frame's contour.")
    itv = _part("itv", "The segments ``itv``, ``itv_share``, ``mid_position``, ``itv_uncertainty`` and ``ptv``.")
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
    def verdict(self) -> str | None:
        """The target's own, with `reasons`. None in a scene that the first release saved."""
        return self._facts.get("verdict")

    @property
    def reasons(self) -> list[str]:
        return self._facts.get("reasons", [])

    @property
    def visibility_text(self) -> str:
        """Whether the images show the target, or its motion is inferred from its surroundings."""
        return self._facts.get("visibility_text", "")

    @property
    def ptv_ml(self) -> float | None:
        ptv = None if self.itv is None else measure(self.itv).get("ptv")
        return None if ptv is None else ptv.volume_ml

    @property
    def edited_frames(self) -> list[int]:
        """The frames whose contour was changed by hand since tracking."""
        pairs = zip(_frame_digests(self), _as_tracked(self).get("frames", ()), strict=False)
        return [frame for frame, (present, tracked) in enumerate(pairs) if present != tracked]

    @property
    def is_edited(self) -> bool:
        """Whether a contour, or a segment of the ITV, holds changes that the result's folder does not."""
        state = _as_tracked(self)
        volumes = digests(self.itv) if state and self.itv is not None else {}
        return bool(self.edited_frames) or any(state["itv"].get(key) != digest for key, digest in volumes.items())

    @property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.statistics.GetAttribute(_FACTS))


def targets_of(nodes: ResultNodes) -> dict[str, TargetNodes]:
    return {target.name: target for target in map(TargetNodes, nodes.parts("target"))}


def target_named(nodes: ResultNodes, name: str) -> TargetNodes:
    if name not in (targets := targets_of(nodes)):
        raise InputError("name", f"the result has no target {name!r}", "Track it first")
    return targets[name]


def chosen_target(nodes: ResultNodes) -> TargetNodes | None:
    """The one target that the table, the plot and the views are about."""
    targets = targets_of(nodes)
    return targets.get(nodes.browser.GetAttribute(TARGET)) or next(iter(targets.values()), None)


def keep_edits(nodes: ResultNodes, target: TargetNodes) -> None:
    """Let an edit of the moving contour outlast its frame, and note how things are now, so that edits are found."""
    if not _as_tracked(target):
        state = {"frames": _frame_digests(target), "itv": {} if target.itv is None else digests(target.itv)}
        target.statistics.SetAttribute(_AS_TRACKED, json.dumps(state))
    if target.contours is not None and nodes.browser.IsSynchronizedSequenceNode(target.contours):
        nodes.browser.SetSaveChanges(target.contours, True)


def set_margin(nodes: ResultNodes, margin: tuple[float, float], itv: str) -> None:
    result = nodes.result
    ptvs = {target: _ptv_of(read_target(result, name), margin, itv) for name, target in targets_of(nodes).items()}
    nodes.browser.SetAttribute(MARGIN, json.dumps(margin))
    nodes.browser.SetAttribute(PTV_FROM, itv)
    for target, ptv in ptvs.items():
        _set_ptv(target, ptv)


def include_uncertainty(nodes: ResultNodes, included: bool) -> None:
    nodes.browser.SetAttribute(WITH_UNCERTAINTY, "1" if included else None)
    for target in targets_of(nodes).values():
        if target.itv is not None and target.itv.GetSegmentation().GetSegment("itv_uncertainty") is not None:
            target.itv.GetDisplayNode().SetSegmentVisibility("itv_uncertainty", included)


def _set_ptv(target: TargetNodes, ptv: Volume | None) -> None:
    if target.itv is None:
        return
    if ptv is not None:
        set_segment(target.itv, "ptv", _("{name} PTV").format(name=target.name), ptv, _PTV_COLOUR)
        target.itv.GetDisplayNode().SetSegmentOpacity3D("ptv", 0.5)
    elif target.itv.GetSegmentation().GetSegment("ptv") is not None:
        target.itv.RemoveSegment("ptv")
    if state := _as_tracked(target):
        state["itv"]["ptv"] = digests(target.itv).get("ptv")
        target.statistics.SetAttribute(_AS_TRACKED, json.dumps(state))


def has_edited_ptv(target: TargetNodes) -> bool:
    present = None if target.itv is None else digests(target.itv).get("ptv")
    return present not in (None, _as_tracked(target).get("itv", {}).get("ptv"))


def _ptv_of(target: Target, margin: tuple[float, float], itv: str) -> Volume | None:
    return with_margin(named_itv(target, itv), *margin) if any(margin) else None


def _as_tracked(target: TargetNodes) -> dict[str, Any]:
    return json.loads(target.statistics.GetAttribute(_AS_TRACKED) or "{}")


def _frame_digests(target: TargetNodes) -> list[list[str]]:
    frames = range(0 if target.contours is None else target.contours.GetNumberOfDataNodes())
    return [sorted(digests(target.contours.GetNthDataNode(frame)).values()) for frame in frames]


def add_target(nodes: ResultNodes, target: Target) -> TargetNodes:
    """Add a stored target to the scene, in place of any of the same name."""
    browser, name = nodes.browser, target.name
    sequence, contours = follower_sequence(browser, slicer.vtkMRMLSegmentationNode)
    for contour, mask in zip(contours, target.masks, strict=True):
        set_segment(contour, "gtv", name, mask, target.colour)
        set_canvas(contour, target.result.reference.grid)
        show_in_3d(contour)
    volumes = {kind: volume for kind in _VOLUMES if (volume := getattr(target, kind)) is not None}
    ptv = _ptv_of(target, nodes.margin, nodes.ptv_from)
    drop_target(nodes, name)

    table = tree.add_support("vtkMRMLTableNode", _("{name} statistics").format(name=name), browser)
    summary = target.summary(ras=True)
    for title, texts in zip((_("Measure"), _("Value")), zip(*summary, strict=True), strict=True):
        column = vtk.vtkStringArray()
        column.SetName(title)
        for text in texts:
            column.InsertNextValue(text)
        table.GetTable().AddColumn(column)
    table.SetUseColumnTitleAsColumnHeader(True)
    table.SetLocked(True)
    facts = {"name": name, "summary": summary, "warnings": target.warnings, "path_mm": target.path_mm.tolist()}
    facts |= {"verdict": target.verdict, "reasons": target.reasons, "visibility_text": target.visibility_text}
    table.SetAttribute(_FACTS, json.dumps(facts))

    contour = add_to_browser(browser, sequence, name)
    contour.CreateDefaultDisplayNodes()
    contour.GetDisplayNode().SetOpacity2DFill(0.15)
    contour.GetDisplayNode().SetSliceIntersectionThickness(2)
    show_in_3d(contour, 0.6)
    tree.fold(contour)
    parts = {"contours": sequence, "contour": contour, "itv": _add_itv(nodes, target, volumes)}
    parts |= {"path": _add_path(nodes, target), "chart": _add_plot(nodes, target)}
    for role, node in parts.items():
        table.SetNodeReferenceID(PREFIX + role, node.GetID())
    added = TargetNodes(nodes.keep("target", table))
    _set_ptv(added, ptv)
    include_uncertainty(nodes, nodes.includes_uncertainty)
    keep_edits(nodes, added)
    return added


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
        if name not in stored or target.is_edited or not _same(target, stored[name]):
            cause = "it differs from the target in the result's folder, and changes are not exported until tracked"
            raise InputError(name, cause, "Correct it and track it again, discard its edits, or remove it")


def _same(shown: TargetNodes, stored: Target) -> bool:
    if not np.allclose(shown.path_ras, flipped(stored.path_mm), equal_nan=True):
        return False
    for kind in _VOLUMES:
        if shown.itv is not None and shown.itv.GetSegmentation().GetSegment(kind) is not None:
            if (mask := getattr(stored, kind)) is None:
                return False
            if mask.array.any() and not np.array_equal(segment_mask(shown.itv, mask.grid, kind).array, mask.array):
                return False
    return True


def _add_itv(nodes: ResultNodes, target: Target, volumes: dict[str, Volume]) -> slicer.vtkMRMLSegmentationNode:
    node = add_segmentation(_("{name} ITV").format(name=target.name), volumes["itv"].grid, nodes.browser)
    labels = (
        _("{name} ITV"),
        _("{name} ITV {share:.0%}"),
        _("{name} at mid-position"),
        _("{name} ITV with uncertainty"),
    )
    for kind, label, white in zip(_VOLUMES, labels, (0.6, 0.4, 0.2, 0.85), strict=True):
        if kind in volumes:
            colour = [value + white * (1 - value) for value in target.colour]
            set_segment(node, kind, label.format(name=target.name, share=target.share), volumes[kind], colour)
            node.GetDisplayNode().SetSegmentVisibility(kind, kind == "itv")
    node.GetDisplayNode().SetVisibility2DFill(False)
    show_in_3d(node, 0.25)
    tree.fold(node)
    return node


def _add_path(nodes: ResultNodes, target: Target) -> slicer.vtkMRMLModelNode:
    points = flipped(target.path_mm[np.isfinite(target.path_mm).all(axis=1)])
    line = vtk.vtkPolyLineSource()
    line.SetNumberOfPoints(len(points))
    for number, point in enumerate(points):
        line.SetPoint(number, *point)
    line.SetClosed(bool(nodes.record.get("cyclic")))
    line.Update()
    node = tree.add_support("vtkMRMLModelNode", _("{name} path").format(name=target.name), nodes.browser)
    node.SetAndObservePolyData(line.GetOutput())
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetColor(*_PATH_COLOUR)
    node.GetDisplayNode().SetLineWidth(3)
    node.GetDisplayNode().SetSliceIntersectionThickness(2)
    node.GetDisplayNode().SetLighting(False)
    node.GetDisplayNode().SetSliceDisplayModeToProjection()
    node.GetDisplayNode().SetVisibility2D(True)
    return node


def _add_plot(nodes: ResultNodes, target: Target) -> slicer.vtkMRMLPlotChartNode:
    offsets = flipped(target.path_mm - np.nanmean(target.path_mm, axis=0))
    labels = (_("Right"), _("Anterior"), _("Superior"))
    x_label, x = (_("Phase"), range(len(offsets))) if target.result.cyclic else (_("Time (s)"), target.times_s)
    head_foot = Curve(labels[2], x, offsets[:, 2], verdicts=target.frame_verdicts, spread=target.uncertainty_mm)
    curves = [head_foot, *(Curve(labels[axis], x, offsets[:, axis]) for axis in (1, 0))]
    title = _("{name} motion").format(name=target.name)
    return add_chart(nodes, Plot(title, x_label, _("From the mean (mm)"), curves), cursor_at=x)
