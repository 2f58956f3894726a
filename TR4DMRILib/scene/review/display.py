"""Putting a result before the user: its images, its plots, a frame, a target."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.results.nodes import SHOWN, ResultNodes, results_in
from TR4DMRILib.scene.review import views
from TR4DMRILib.scene.review.overlays import check_overlay, overlay_of, remove_overlay, set_overlay
from TR4DMRILib.scene.review.playback import follow
from TR4DMRILib.scene.sequences import proxies
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.targets.seeding import show_draft_on_its_frame


def show(nodes: ResultNodes, series: str | None, overlay: str | None, *, is_new: bool) -> None:
    """``is_new`` is whether another result, or none, was under review."""
    if series is not None and series not in nodes.series_names:
        raise InputError("series", f"the result has no {series!r}", f"Use one of {', '.join(nodes.series_names)}")
    if overlay is not None:
        check_overlay(nodes, overlay)
    nodes.browser.SetAttribute(SHOWN, series or nodes.shown)
    if is_new:
        for other in results_in(nodes.scene):
            if other != nodes:
                _put_away(other)
        _set_marks_visible(nodes, True)
        show_charts(nodes)
    if (cavity := nodes.part("cavity")) is not None:  # it fits the reference only
        cavity.SetDisplayVisibility(False)
    set_overlay(nodes, overlay or overlay_of(nodes))
    follow(nodes)


def show_inputs(scene: slicer.vtkMRMLScene, inputs: Iterable[Any]) -> bool:
    """``inputs`` are as the parameters give them. The first image among them is shown, if there is one."""
    items = [item for each in inputs for item in (each if isinstance(each, list) else [each])]
    nodes = [item for item in items if isinstance(item, slicer.vtkMRMLNode)]
    shown = [each for node in nodes for each in (proxies(node) if node.IsA("vtkMRMLSequenceNode") else [node])]
    if image := next((node for node in shown if node.IsA("vtkMRMLScalarVolumeNode")), None):
        for result in results_in(scene):
            _put_away(result)
        views.show_images(image)
        views.fit_slices(image)
    return image is not None


def resume(nodes: ResultNodes) -> None:
    if overlay_of(nodes) != "none":
        set_overlay(nodes, overlay_of(nodes))
    follow(nodes)


def show_charts(
    nodes: ResultNodes,
    middle: slicer.vtkMRMLPlotChartNode | None = None,
    right: slicer.vtkMRMLPlotChartNode | None = None,
) -> None:
    """The first chart on the left, the second in the middle and the newest on the right, unless others are given."""
    charts = nodes.charts
    if right is not None and middle is None:
        middle = next((chart for chart in charts if chart.GetID() == views.middle_chart(nodes.scene)), None)
    usual = [*charts[:2], *charts[2:][-1:], None, None, None]
    views.show_charts(nodes.scene, [usual[0], middle or usual[1], right or usual[2]])


def go_to_frame(nodes: ResultNodes, frame: int, worst_spot: bool = False) -> None:
    count = nodes.browser.GetNumberOfItems()
    if not (isinstance(frame, numbers.Integral) and 0 <= frame < count):
        raise InputError("frame", f"there is no frame {frame}", f"Use 0 to {count - 1}")
    nodes.browser.SetPlaybackActive(False)
    nodes.browser.SetSelectedItemNumber(int(frame))
    if worst_spot:
        spot = np.array([nodes.frames[frame].metrics.get(f"worst_{axis}_mm") for axis in "xyz"], float)
        if np.isfinite(spot).all():
            views.jump_slices(nodes.scene, flipped(spot))


def show_target(nodes: ResultNodes, name: str) -> None:
    targets = targets_of(nodes)
    if name not in targets:
        raise InputError("name", f"the result has no target {name!r}", "Track it first")
    show_charts(nodes, right=targets[name].chart)
    if np.isfinite(centre := targets[name].path_ras[nodes.frame]).all():
        views.jump_slices(nodes.scene, centre)


def show_cavity(nodes: ResultNodes) -> slicer.vtkMRMLSegmentationNode:
    cavity = nodes.part("cavity")
    if cavity is None or nodes.reference is None:
        raise InputError(nodes.browser.GetName(), "it has no body cavity", "Reconstruct with sliding switched on")
    set_overlay(nodes, "none")
    views.show_images(nodes.reference)
    cavity.SetDisplayVisibility(True)
    return cavity


def _put_away(nodes: ResultNodes) -> None:
    """A result's contours would be taken for those of any other image that they were drawn over."""
    nodes.browser.SetPlaybackActive(False)
    remove_overlay(nodes)
    _set_marks_visible(nodes, False)


def _set_marks_visible(nodes: ResultNodes, visible: bool) -> None:
    marks = [nodes.seed, nodes.box, nodes.draft, nodes.part("cavity")]
    for target in targets_of(nodes).values():
        marks += [target.contour, target.itv, target.path]
    for mark in filter(None, marks):
        mark.SetDisplayVisibility(visible)
    if visible:
        show_draft_on_its_frame(nodes)
