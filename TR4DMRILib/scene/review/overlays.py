"""Ways to compare a frame with what was acquired. All but the uncertainty are drawn from the scene's frames."""

from __future__ import annotations

import numpy as np
import slicer
from scipy import ndimage

from TR4DMRILib.core.compiled import without_compiling
from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import REDRAWN
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.scene.images import (
    field_of,
    grey_range,
    hold_window,
    local_volume,
    resliced,
    set_field,
    set_volume,
)
from TR4DMRILib.scene.results.nodes import LARGEST_MOTION, PREFIX, ResultNodes
from TR4DMRILib.scene.results.planes import place_planes, wants_planes
from TR4DMRILib.scene.review import layouts, views
from TR4DMRILib.scene.review.drawings import add_drawing, keep_unsaved, remove_drawing
from TR4DMRILib.scene.translation import _

OVERLAYS = {
    "none": _("None"),
    "blend": _("Blend"),
    "difference": _("Difference"),
    "checkerboard": _("Checkerboard"),
    "displacement": _("Displacement"),
}
"""Those that every result has."""

_KIND, _DRAWN = PREFIX + "Overlay", PREFIX + "Drawn"
_SQUARE_MM = 40.0
_SHADING_MM = 50.0
_DIFFERENCE_PERCENT = 50.0
_STILL_MM = 1.0
_MOST_UNCERTAIN_MM = 6.0
_AIR = 0.04
"""Beside the body, signal is under this share of white."""


def overlay_of(nodes: ResultNodes) -> str:
    return nodes.browser.GetAttribute(_KIND) or "none"


def overlays_of(nodes: ResultNodes) -> dict[str, str]:
    return OVERLAYS | ({"uncertainty": _("Uncertainty")} if nodes.record.get("uncertainty") else {})


def check_overlay(nodes: ResultNodes, kind: str) -> None:
    if kind not in overlays_of(nodes):
        raise InputError("overlay", f"{kind!r} is not offered", f"Use one of {', '.join(overlays_of(nodes))}")
    if not _can_draw(nodes, kind):
        raise InputError(nodes.browser.GetName(), "part of it was deleted from the scene", "Open the result again")
    if kind == "uncertainty":
        nodes.result.uncertainty(nodes.frame)  # refuses a result whose folder is gone


def set_overlay(nodes: ResultNodes, kind: str) -> None:
    """Show the series under review in the slice views, with an overlay if the scene still has all of the result."""
    kind = kind if _can_draw(nodes, kind) else "none"
    remove_overlay(nodes)
    nodes.browser.SetAttribute(_KIND, kind)
    shown = nodes.proxy(nodes.shown)
    if kind == "none":
        views.show_images(shown)
        if wants_planes(nodes):
            place_planes(nodes)
    elif kind == "blend":
        views.show_images(nodes.proxy(nodes.made(nodes.shown)), _acquired(nodes), 0.5)
    else:
        node = slicer.vtkMRMLScalarVolumeNode()
        node.SetName(overlays_of(nodes)[kind])
        add_drawing(nodes, "overlay", node)
        node.SetAndObserveTransformNodeID(shown.GetTransformNodeID())
        redraw(nodes)
        if nodes.part("overlay") is None:
            set_overlay(nodes, "none")
            return
        _STYLES[kind](nodes, node)
        for each in (node, *nodes.parts("arrows")):
            keep_unsaved(each)
        views.show_images(shown, node, 0.4 if kind in ("displacement", "uncertainty") else 1.0)
    layouts.fill_lower_rows(nodes.scene, [nodes.proxy(name) for name in beside_shown(nodes)])


def beside_shown(nodes: ResultNodes) -> list[str]:
    """The series for the rows under the one that is shown: at most two, of which the acquired one comes last."""
    others = [name for name in nodes.series_names if name != nodes.shown]
    acquired = [name for name in others if name == nodes.schema.acquired]
    return [*[name for name in others if name not in acquired][: 2 - len(acquired)], *acquired]


def remove_overlay(nodes: ResultNodes) -> None:
    remove_drawing(nodes.part("overlay"))
    remove_drawing(nodes.part("arrows"))


def is_on_show(nodes: ResultNodes) -> bool:
    """Whether the slice views have the series under review, and not some other image."""
    expected = nodes.proxy(nodes.made(nodes.shown) if overlay_of(nodes) == "blend" else nodes.shown)
    return all(image is expected or image in nodes.planes for image in views.backgrounds(nodes.scene))


def redraw(nodes: ResultNodes) -> None:
    """Bring the overlay to the frame that is shown."""
    node = nodes.part("overlay")
    if node is None or node.GetAttribute(_DRAWN) == str(nodes.frame):
        return
    kind = overlay_of(nodes)
    if not _can_draw(nodes, kind):
        remove_overlay(nodes)
        return
    node.SetAttribute(_DRAWN, str(nodes.frame))
    try:
        set_volume(node, _DRAWINGS[kind](nodes))
    except TR4DMRIError:  # the last frame's would pass for this one's
        nodes.browser.SetAttribute(_KIND, "none")
        remove_overlay(nodes)


def _can_draw(nodes: ResultNodes, kind: str) -> bool:
    return kind == "none" or nodes.is_complete


def _acquired(nodes: ResultNodes, *, present: bool = False) -> slicer.vtkMRMLScalarVolumeNode:
    """The cine's proxy or its ``present`` frame or, where the method has no cine, the reference."""
    name = nodes.schema.acquired
    return nodes.reference if name is None else (nodes.present if present else nodes.proxy)(name)


def _signal(node: slicer.vtkMRMLScalarVolumeNode, modality: str) -> Volume:
    volume = local_volume(node)
    return as_signal(Volume(volume.array, volume.grid, Source(modality=modality)))


def _difference(nodes: ResultNodes) -> Volume:
    """Frame minus acquired image, in per cent of white, at the latter's resolution, gain and shading."""
    schema = nodes.schema
    acquired = _signal(_acquired(nodes, present=True), schema.series[schema.acquired or schema.main].modality)
    with without_compiling():
        if (redrawn := nodes.part(REDRAWN)) is not None:  # the cine has another contrast
            blurry = coarsen(local_volume(redrawn), acquired.grid)
            frame = warp(blurry, field_of(nodes.present("motion")), cubic=True).array
        else:
            frame = coarsen(_signal(nodes.present(schema.main), schema.modality), acquired.grid).array
    white = grey_range(acquired.array)[1]
    if nodes.schema.acquired:
        frame = frame * (white / grey_range(frame)[1])
        width = np.maximum(2 * _SHADING_MM / acquired.grid.spacing, 1).round()
        ours, theirs = (ndimage.uniform_filter(np.abs(each), width.astype(int)) for each in (frame, acquired.array))
        frame *= (theirs + 0.02 * white) / (ours + 0.02 * white)
    return acquired.with_array((frame - acquired.array) * np.float32(100 / white))


def _checkerboard(nodes: ResultNodes) -> Volume:
    """Cubes of the frame and of the acquired image in turn, each through its own window."""
    name = nodes.made(nodes.shown)
    frame = local_volume(nodes.present(name))
    ours = _through_window(frame.array, nodes.proxy(name))
    theirs = _through_window(resliced(_acquired(nodes, present=True), frame.grid), _acquired(nodes))
    return frame.with_array(np.where(_odd_cubes(frame.grid), theirs, ours))


def _through_window(array: np.ndarray, node: slicer.vtkMRMLScalarVolumeNode) -> np.ndarray:
    display = node.GetDisplayNode()
    return (array - np.float32(display.GetWindowLevelMin())) / np.float32(max(display.GetWindow(), 1e-20))


def _odd_cubes(grid: Grid) -> np.ndarray:
    z, y, x = (
        np.floor((np.arange(size) - size // 2) * spacing / _SQUARE_MM + 0.5) % 2 == 1
        for size, spacing in zip(grid.shape, grid.spacing, strict=True)
    )
    return z[:, None, None] ^ y[:, None] ^ x


def _displacement(nodes: ResultNodes) -> Volume:
    """How far the tissue at each place is from its place in the reference. The arrows, if any, follow."""
    field = field_of(nodes.present("motion"))
    if arrows := nodes.part("arrows"):
        # Slicer would invert the motion to draw it, which fails where tissue slides. Tissue at x has moved by -u(x).
        with slicer.util.NodeModify(arrows):
            set_field(arrows, Field(-field.vectors, field.grid))
            arrows.Inverse()
    return Volume(np.linalg.norm(field.vectors, axis=-1), field.grid)


def _uncertainty(nodes: ResultNodes) -> Volume:
    """The 95% radius in the body, and 0 beside it. It is read from the result's folder."""
    node = nodes.part("overlay")
    result = node.tr4dmri_result = getattr(node, "tr4dmri_result", None) or nodes.result
    with without_compiling():
        radii = result.uncertainty(nodes.frame)
    frame = Volume(
        resliced(nodes.present(nodes.schema.main), radii.grid), radii.grid, Source(modality=nodes.schema.modality)
    )
    signal = as_signal(frame).array
    body = signal > _AIR * grey_range(signal)[1]
    axial = np.abs(radii.grid.axes[:, 2]).argmax()
    within_slices = np.expand_dims(ndimage.generate_binary_structure(2, 1), axial)
    return radii.with_array(radii.array * ndimage.binary_fill_holes(body, within_slices))


def _style_difference(nodes: ResultNodes, node: slicer.vtkMRMLScalarVolumeNode) -> None:
    hold_window(node, -_DIFFERENCE_PERCENT, _DIFFERENCE_PERCENT)
    add_legend(node, "%")


def _style_checkerboard(nodes: ResultNodes, node: slicer.vtkMRMLScalarVolumeNode) -> None:
    hold_window(node, 0, 1)
    node.GetDisplayNode().SetInterpolate(False)


def _style_motion(nodes: ResultNodes, node: slicer.vtkMRMLScalarVolumeNode) -> None:
    """Colours for the length, on one scale for all frames, and Slicer's own arrows for the direction."""
    hold_window(node, 0, max(float(nodes.browser.GetAttribute(LARGEST_MOTION)), 1))
    node.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLPETProceduralColorNodePET-HotMetalBlue")
    node.GetDisplayNode().SetThreshold(_STILL_MM, 1e6)
    node.GetDisplayNode().ApplyThresholdOn()
    add_legend(node, _("mm"))
    drawn = slicer.vtkMRMLGridTransformNode()
    drawn.SetHideFromEditors(True)  # it is for drawing, and must not be offered as a transform
    add_drawing(nodes, "arrows", drawn)
    _displacement(nodes)
    drawn.CreateDefaultDisplayNodes()
    arrows = drawn.GetDisplayNode()
    if arrows.GetColorNode() is None:
        arrows.SetDefaultColors()
    arrows.GetColorNode().SetHideFromEditors(True)
    arrows.SetGlyphSpacingMm(20)
    arrows.SetVisibility(True)
    arrows.SetVisibility2D(True)
    arrows.SetVisibility3D(False)


def _style_uncertainty(nodes: ResultNodes, node: slicer.vtkMRMLScalarVolumeNode) -> None:
    hold_window(node, 0, _MOST_UNCERTAIN_MM)
    node.GetDisplayNode().SetAndObserveColorNodeID("vtkMRMLPETProceduralColorNodePET-Rainbow2")
    node.GetDisplayNode().SetThreshold(0.04, 1e6)
    node.GetDisplayNode().ApplyThresholdOn()
    add_legend(node, _("\N{PLUS-MINUS SIGN} mm"))


def add_legend(node: slicer.vtkMRMLScalarVolumeNode, unit: str, labels: str = "%.0f") -> None:
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(node)
    legend.SetTitleText(unit)
    legend.SetLabelFormat(labels)
    legend.SetSize(0.1, 0.35)


_DRAWINGS = {
    "difference": _difference,
    "checkerboard": _checkerboard,
    "displacement": _displacement,
    "uncertainty": _uncertainty,
}
_STYLES = {
    "difference": _style_difference,
    "checkerboard": _style_checkerboard,
    "displacement": _style_motion,
    "uncertainty": _style_uncertainty,
}
