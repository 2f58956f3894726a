"""The 2D images that drove a result, each plane in a slice view that is turned and placed onto it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import slicer
from scipy.optimize import linear_sum_assignment

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.result.reader import Result, acquired_frame, acquired_planes
from TR4DMRILib.io.scanner.parts import plane_name
from TR4DMRILib.scene.images import flipped, local_volume, matrix_array
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes, plane_roles
from TR4DMRILib.scene.review import views
from TR4DMRILib.scene.sequences import build_image_sequence
from TR4DMRILib.scene.translation import _

_HIDDEN = PREFIX + "PlanesHidden"
_VIEWS = ("Red", "Yellow", "Green")


def plane_labels(record: Mapping[str, Any]) -> dict[str, str]:
    """By role."""
    labels = {}
    for number, role in enumerate(plane_roles(record)):
        plane = record["driven"]["planes"][number]
        axes = Grid(plane["size"][::-1], np.array(plane["index_to_lps"], float)).axes
        labels[role] = _("2D cine, {plane}").format(plane=plane_name(axes[1:].ravel().tolist()))
    return labels


def latest_image(result: Result, role: str, frame: int) -> Volume:
    """A plane's image of that frame or, where the planes take turns, its last one before; or else its first."""
    frames = acquired_planes(result)[plane_roles(result.record).index(role)][1]
    return _image(result, frames[max(int(np.searchsorted(frames, frame, "right")) - 1, 0)])


def build_planes(result: Result, frames: range, progress: Progress) -> Steps[dict[str, slicer.vtkMRMLSequenceNode]]:
    """A sequence for each plane, in no scene yet. Slicer holds each of its images until the next."""
    sequences = {}
    for role, (grid, own) in zip(plane_roles(result.record), acquired_planes(result), strict=True):
        every = Series(lambda frame: _image(result, frame).array, len(result.frames), grid, result.times_s)
        if chosen := [int(frame) for frame in own if frame in frames]:
            sequences[role] = yield from build_image_sequence(every.select(chosen), progress)
    return sequences


def _image(result: Result, frame: int) -> Volume:
    image = acquired_frame(result, int(frame))
    assert image is not None
    return image


def wants_planes(nodes: ResultNodes) -> bool:
    """Whether they stand in for the frames, as they do until the user chooses a series."""
    return bool(nodes.planes) and nodes.browser.GetAttribute(_HIDDEN) is None


def are_planes_shown(nodes: ResultNodes) -> bool:
    return any(image in nodes.planes for image in views.backgrounds(nodes.scene))


def want_planes(nodes: ResultNodes, wanted: bool) -> None:
    nodes.browser.SetAttribute(_HIDDEN, None if wanted or not nodes.planes else "1")


def place_planes(nodes: ResultNodes) -> None:
    """Each takes the view that is most nearly parallel to it. The other views keep the frame."""
    scene = nodes.scene
    found = list(filter(None, (scene.GetSingletonNode(name, "vtkMRMLSliceNode") for name in _VIEWS)))
    if not found or nodes.blank_because:
        return
    images = nodes.planes
    grids = [local_volume(image).grid for image in images]
    normals = np.array([matrix_array(view.GetSliceToRAS())[:3, 2] for view in found])
    likeness = np.abs(flipped([grid.axes[0] for grid in grids]) @ normals.T)
    for plane, number in zip(*linear_sum_assignment(likeness, maximize=True), strict=True):
        view, grid = found[number], grids[plane]
        views.stand_on_plane(view, flipped(grid.centre), flipped(grid.axes))
        if layers := scene.GetSingletonNode(view.GetLayoutName(), "vtkMRMLSliceCompositeNode"):
            layers.SetBackgroundVolumeID(images[plane].GetID())
