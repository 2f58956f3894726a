"""Putting a result before the user: its images, its plots, a frame, a target."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.results.nodes import SHOWN, ResultNodes, results_in
from TR4DMRILib.scene.results.planes import want_planes
from TR4DMRILib.scene.review import breathing, layouts, marks, views
from TR4DMRILib.scene.review.charts import restore_curves
from TR4DMRILib.scene.review.overlays import beside_shown, check_overlay, overlay_of, remove_overlay, set_overlay
from TR4DMRILib.scene.review.playback import follow
from TR4DMRILib.scene.sequences import browser_of, proxies, sequence_behind
from TR4DMRILib.scene.targets.current import is_outlining
from TR4DMRILib.scene.targets.drafts import draft_centre
from TR4DMRILib.scene.targets.nodes import chosen_target, keep_edits, target_named, targets_of


def show(nodes: ResultNodes, series: str | None, overlay: str | None, *, is_new: bool) -> None:
    """``is_new`` is whether another result, or none, was under review."""
    if series is not None and series not in nodes.series_names:
        raise InputError("series", f"the result has no {series!r}", f"Use one of {', '.join(nodes.series_names)}")
    if overlay is not None:
        check_overlay(nodes, overlay)
    nodes.browser.SetAttribute(SHOWN, series or nodes.shown)
    if series is not None:
        want_planes(nodes, False)
    if is_new:
        for other in results_in(nodes.scene):
            if other != nodes:
                _put_away(other)
        show_charts(nodes)
    if is_new or marks.is_away(nodes) or marks.still_shown(nodes):
        marks.set_away(nodes, False)
    _hide_cavity(nodes)
    set_overlay(nodes, overlay or overlay_of(nodes))
    follow(nodes)


def arrange(nodes: ResultNodes, plots: bool, side_by_side: bool) -> None:
    """Choose the layout, and only then fit the views, whose sizes it changes."""
    beside = beside_shown(nodes) if side_by_side else []
    if side_by_side and (plots or not beside):
        cause = "the plots leave no room for it" if plots else "the result has only one series"
        raise InputError("side_by_side", cause, "Leave it out")
    layouts.use_layout(nodes.scene, "plots" if plots else ("slices", "two rows", "three rows")[len(beside)])
    show_charts(nodes, middle=_middle_chart(nodes))
    views.fit_views(nodes.proxy(nodes.shown))
    views.prepare_3d(nodes.scene, with_slice=True)
    if is_outlining(nodes) and nodes.draft is not None and (point := draft_centre(nodes)) is not None:
        close_in(nodes, point)
    elif target := chosen_target(nodes):
        show_target(nodes, target.name)
    set_overlay(nodes, overlay_of(nodes))


def show_still(
    nodes: ResultNodes, name: str, image: slicer.vtkMRMLVolumeNode, foreground: slicer.vtkMRMLVolumeNode | None = None,
    opacity: float = 0.0, own_marks: Sequence[slicer.vtkMRMLNode] = (),
) -> None:  # fmt: skip
    """Put a still image in the place of the frames of the result under review, with only the marks that fit it."""
    nodes.browser.SetPlaybackActive(False)
    set_overlay(nodes, "none")
    if layouts.is_side_by_side(nodes.scene):
        layouts.use_layout(nodes.scene, "slices")
    views.show_images(image, foreground, opacity)
    marks.set_still(nodes, name, own_marks)


def show_inputs(scene: slicer.vtkMRMLScene, inputs: Iterable[Any]) -> slicer.vtkMRMLNode | None:
    """``inputs`` are as the parameters give them. The first image among them is shown, and returned."""
    items = [item for each in inputs for item in (each if isinstance(each, list) else [each])]
    nodes = [item for item in items if isinstance(item, slicer.vtkMRMLNode)]
    shown = [each for node in nodes for each in (proxies(node) if node.IsA("vtkMRMLSequenceNode") else [node])]
    if image := next((node for node in shown if node.IsA("vtkMRMLScalarVolumeNode")), None):
        for result in results_in(scene):
            _put_away(result)
        if layouts.layout_of(scene) not in (None, "slices"):  # the other views would be blank, or of other images
            layouts.use_layout(scene, "slices")
        views.show_images(image)
        views.fit_views(image)
        if browser := browser_of(image):
            desktop.show_browser(browser)
    return image and (sequence_behind(image) or image)


def resume(nodes: ResultNodes, *, is_current: bool) -> None:
    for chart in nodes.charts:
        restore_curves(chart)
    breathing.add_missing_breathing(nodes)
    for target in targets_of(nodes).values():
        keep_edits(nodes, target)
    is_lost = nodes.is_on_demand and None in views.backgrounds(nodes.scene)  # its images are not saved either
    if is_current and (is_lost or (overlay_of(nodes) != "none" and nodes.part("overlay") is None)):
        set_overlay(nodes, overlay_of(nodes))
    if is_current:
        views.unclip(nodes.scene)
        desktop.show_browser(nodes.browser)
    follow(nodes)


def show_charts(nodes: ResultNodes, middle: slicer.vtkMRMLPlotChartNode | None = None) -> None:
    """The first chart on the left, the second in the middle, and the chosen target's or the newest on the right."""
    charts, target = nodes.charts, chosen_target(nodes)
    usual = [*charts[:2], *charts[2:][-1:], None, None, None]
    views.show_charts(nodes.scene, [usual[0], middle or usual[1], usual[2] if target is None else target.chart])


def go_to_frame(nodes: ResultNodes, frame: int | str, worst_spot: bool = False) -> None:
    count = nodes.browser.GetNumberOfItems()
    frame = breathing.next_frame(nodes, frame) if isinstance(frame, str) and frame in breathing.JUMPS else frame
    if not (isinstance(frame, numbers.Integral) and 0 <= frame < count):
        raise InputError("frame", f"there is no frame {frame}", f"Use 0 to {count - 1}, {', '.join(breathing.JUMPS)}")
    nodes.browser.SetPlaybackActive(False)
    nodes.browser.SetSelectedItemNumber(int(frame))
    if worst_spot:
        spot = np.array([nodes.frames[int(frame)].metrics.get(f"worst_{axis}_mm") for axis in "xyz"], float)
        if np.isfinite(spot).all():
            marks.mark_spot(nodes, flipped(spot))
            _project_path(nodes, None)
            views.centre_views(nodes.scene, flipped(spot))


def show_target(nodes: ResultNodes, name: str, *, centre: bool = True) -> None:
    target = target_named(nodes, name)
    show_charts(nodes, middle=_middle_chart(nodes))
    _project_path(nodes, name)
    if centre and np.isfinite(point := target.path_ras[nodes.frame]).all():
        close_in(nodes, point, name)


def close_in(nodes: ResultNodes, point_ras: np.ndarray, name: str | None = None) -> None:
    """Centre all views on a tumour, which no slice then hides in the 3D view."""
    _project_path(nodes, name)
    views.centre_views(nodes.scene, point_ras, zoom=True)
    views.prepare_3d(nodes.scene, with_slice=False)


def show_cavity(nodes: ResultNodes) -> slicer.vtkMRMLSegmentationNode:
    cavity = nodes.part("cavity")
    if cavity is None or nodes.reference is None:
        raise InputError(nodes.browser.GetName(), "it has no body cavity", "Reconstruct with sliding switched on")
    set_overlay(nodes, "none")
    _put_away(nodes)
    views.show_images(nodes.reference)
    views.fit_views(nodes.reference)
    cavity.SetDisplayVisibility(True)
    return cavity


def _project_path(nodes: ResultNodes, name: str | None) -> None:
    """A path is projected onto every slice, however far, so only that of the target in the middle stays on them."""
    for target in targets_of(nodes).values():
        if target.path is not None:
            target.path.GetDisplayNode().SetVisibility2D(target.name == name)


def _middle_chart(nodes: ResultNodes) -> slicer.vtkMRMLPlotChartNode | None:
    return next((chart for chart in nodes.charts if chart.GetID() == views.middle_chart(nodes.scene)), None)


def _hide_cavity(nodes: ResultNodes) -> None:
    """It fits the reference only."""
    if (cavity := nodes.part("cavity")) is not None:
        cavity.SetDisplayVisibility(False)


def _put_away(nodes: ResultNodes) -> None:
    nodes.browser.SetPlaybackActive(False)
    remove_overlay(nodes)
    _hide_cavity(nodes)
    marks.set_away(nodes, True)
