"""A stored target, into the scene and out of it."""

from __future__ import annotations

import json
from typing import NamedTuple

import numpy as np
import slicer
import vtk

from TR4DMRILib.analysis.tumour.target_summary import decimal
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.results.tables import fill_table
from TR4DMRILib.scene.review.charts import add_chart, remove_chart
from TR4DMRILib.scene.sequences import add_to_browser, empty_like
from TR4DMRILib.scene.targets.nodes import (
    FACTS,
    VOLUMES,
    TargetNodes,
    include_uncertainty,
    keep_edits,
    ptv_of,
    set_ptv,
    targets_of,
)
from TR4DMRILib.scene.targets.segments import (
    add_segmentation,
    measure,
    set_canvas,
    set_segment,
    show_in_3d,
)
from TR4DMRILib.scene.translation import _

_KEPT = (
    *("name", "warnings", "verdict", "reasons", "visibility_text", "frame_verdicts", "left_out"),
    *("corrected_frames", "is_itv_edited"),
)
_PATH_COLOUR = (0.1, 0.35, 1.0)


class Prepared(NamedTuple):
    """A target that has been read, and whose contours are in no scene yet."""

    target: Target
    contours: slicer.vtkMRMLSequenceNode
    volumes: dict[str, Volume]


def prepare_target(master: slicer.vtkMRMLSequenceNode, target: Target, progress: Progress) -> Steps[Prepared]:
    """The slow part, a frame at a time. ``master`` is a sequence with the result's frames."""
    sequence, contours = empty_like(master, slicer.vtkMRMLSegmentationNode)
    masks = progress.over(target.masks, len(contours), _("Drawing the contours"))
    for contour, mask in zip(contours, masks, strict=True):
        set_segment(contour, "gtv", target.name, mask, target.colour)
        set_canvas(contour, target.result.reference.grid)
        show_in_3d(contour)
        measure(contour)  # now, so that looking for edits is quick from the start
        yield None
    volumes = {}
    for kind in VOLUMES:
        if (volume := getattr(target, kind)) is not None:
            volumes[kind] = volume
        yield None
    return Prepared(target, sequence, volumes)


def add_target(nodes: ResultNodes, prepared: Prepared) -> TargetNodes:
    """Add a target to the scene, in place of any of the same name."""
    target, sequence, volumes = prepared
    ptv = ptv_of(target, nodes.margin, nodes.ptv_from)
    with slicer.util.NodeModify(nodes.browser):  # each change of it would renew every image in the views
        drop_target(nodes, target.name)
        table, contour = _add_table(nodes, target), add_to_browser(nodes.browser, sequence, target.name)
        parts = {"contours": sequence, "contour": contour, "itv": _add_itv(nodes, target, volumes)}
        parts |= {"path": _add_path(nodes, target), "chart": _add_plot(nodes, target)}
        for role, node in parts.items():
            table.SetNodeReferenceID(PREFIX + role, node.GetID())
        added = TargetNodes(nodes.keep("target", table))
    contour.CreateDefaultDisplayNodes()
    contour.GetDisplayNode().SetOpacity2DFill(0.15)
    contour.GetDisplayNode().SetSliceIntersectionThickness(2)
    show_in_3d(contour, 0.6)
    tree.fold(contour)
    set_ptv(added, ptv)
    include_uncertainty(nodes, nodes.includes_uncertainty)
    keep_edits(nodes, added)
    return added


def _add_table(nodes: ResultNodes, target: Target) -> slicer.vtkMRMLTableNode:
    """It shows the figures, and holds all else that the scene knows of the target."""
    table = tree.add_support("vtkMRMLTableNode", _("{name} statistics").format(name=target.name), nodes.browser)
    summary = target.summary(ras=True)
    fill_table(table, (_("Measure"), _("Value")), summary)
    facts = {"summary": summary, "headline": _headline(target), "path_mm": target.path_mm.tolist()}
    table.SetAttribute(FACTS, json.dumps(facts | {name: getattr(target, name) for name in _KEPT}))
    return table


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


def _headline(target: Target) -> list[tuple[str, str]]:
    """The few figures that are always in sight."""
    volumes, (across, forward, up) = target.statistics["volumes_ml"], map(decimal, target.statistics["range_mm"])
    rows = [
        (_("GTV"), f"{volumes['gtv']:.1f} ml"),
        (_("ITV"), f"{volumes['itv']:.1f} ml"),
        (_("Range of motion"), f"SI {up}, AP {forward}, LR {across} mm"),
    ]
    if target.uncertainty_mm is not None:
        text = (
            _("up to {mm:.1f} mm")
            if target.result.has_calibrated_uncertainty
            else _("up to {mm:.1f} mm, not calibrated")
        )
        rows.append((_("Uncertainty (95%)"), text.format(mm=target.uncertainty_mm[target.time_shares > 0].max())))
    return rows


def _add_itv(nodes: ResultNodes, target: Target, volumes: dict[str, Volume]) -> slicer.vtkMRMLSegmentationNode:
    node = add_segmentation(_("{name} ITV").format(name=target.name), volumes["itv"].grid, nodes.browser)
    labels = (
        _("{name} ITV"),
        _("{name} ITV {share:.0%}"),
        _("{name} at mid-position"),
        _("{name} ITV with uncertainty"),
    )
    for kind, label, white in zip(VOLUMES, labels, (0.6, 0.4, 0.2, 0.85), strict=True):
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
