"""The seed, the box and the draft contour of a GTV, and the frame that they lie on."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.tumour.growing import Growth
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.inputs.volumes import parent_matrix
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment
from TR4DMRILib.scene.translation import _

_PLACED, _GROWN = PREFIX + "Placed", PREFIX + "Grown"
_DRAFT_COLOUR = (0.2, 0.9, 0.9)


@dataclass(frozen=True)
class Draft:
    """How the draft contour was grown. Thresholds worth trying lie within ``limits``."""

    frame: int
    series: str
    threshold: float
    limits: tuple[float, float]
    volume_ml: float
    warnings: tuple[str, ...]


def empty_seed(nodes: ResultNodes) -> slicer.vtkMRMLMarkupsFiducialNode:
    """The result's seed node, without a point, and so without a draft."""
    tree.remove(nodes.draft)
    if nodes.seed is None:
        seed = nodes.keep("seed", tree.add(nodes.scene, "vtkMRMLMarkupsFiducialNode", _("Seed"), nodes.browser))
        seed.CreateDefaultDisplayNodes()
        seed.SetMaximumNumberOfControlPoints(1)
        seed.GetDisplayNode().SetPointLabelsVisibility(False)
        seed.GetDisplayNode().SetGlyphScale(2)
    nodes.seed.RemoveAllControlPoints()
    nodes.seed.RemoveAttribute(_PLACED)
    return nodes.seed


def seed_point(nodes: ResultNodes) -> list[float] | None:
    """The seed in RAS world coordinates, once it is placed."""
    seed = nodes.seed
    if seed is None or seed.GetNumberOfDefinedControlPoints() == 0:
        return None
    return list(seed.GetNthControlPointPositionWorld(0))


def note_seed_frame(nodes: ResultNodes) -> int:
    """The frame that was shown when the seed came to its place. A seed found in a new place is on the present frame."""
    point = seed_point(nodes)
    if point is None:
        return nodes.frame
    placed = json.loads(nodes.seed.GetAttribute(_PLACED) or "null")
    if placed is None or not np.allclose(placed["point"], point, atol=1e-3):
        placed = {"point": point, "frame": nodes.frame}
        nodes.seed.SetAttribute(_PLACED, json.dumps(placed))
    return placed["frame"]


def put_seed(nodes: ResultNodes, point_ras: ArrayLike) -> None:
    """Place the seed on the frame that is shown."""
    point = np.asarray(point_ras, float)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise InputError("seed", "it is not a point", "Give R, A and S in millimetres")
    empty_seed(nodes).AddControlPointWorld(*point)
    note_seed_frame(nodes)


def put_box(nodes: ResultNodes, size_mm: ArrayLike, centre_ras: ArrayLike | None) -> None:
    centre = seed_point(nodes) if centre_ras is None else centre_ras
    if centre is None:
        raise InputError("box", "there is no seed to put it round", "Place the seed first")
    if nodes.box is None:
        box = nodes.keep("box", tree.add(nodes.scene, "vtkMRMLMarkupsROINode", _("GTV box"), nodes.browser))
        box.CreateDefaultDisplayNodes()
        box.GetDisplayNode().SetFillVisibility(False)
        box.GetDisplayNode().SetTranslationHandleVisibility(False)  # it would cover the seed
        box.GetDisplayNode().SetInteractionHandleScale(1.5)
        box.GetDisplayNode().SetPropertiesLabelVisibility(False)
    nodes.box.SetCenterWorld(*np.asarray(centre, float))
    nodes.box.SetSizeWorld(*np.broadcast_to(size_mm, 3).astype(float))


def box_corners(nodes: ResultNodes) -> np.ndarray | None:
    """Two opposite corners in LPS."""
    if nodes.box is None:
        return None
    bounds = [0.0] * 6
    nodes.box.GetRASBounds(bounds)
    return flipped(np.reshape(bounds, (3, 2)).T)


def check_unmoved(nodes: ResultNodes) -> None:
    """What is drawn on a transformed image does not lie on the result in the folder."""
    for node in (*map(nodes.proxy, nodes.series_names), nodes.reference):
        if node is None or (node is nodes.reference and node.GetParentTransformNode() is nodes.proxy("motion")):
            continue
        if not np.allclose(parent_matrix(node), np.eye(4)):
            raise InputError(node.GetName(), "it is under a transform", "Take it out from under the transform")


def put_draft(nodes: ResultNodes, growth: Growth, frame: int, series: str) -> Draft:
    node = nodes.draft or add_segmentation(_("GTV draft"), growth.mask.grid, nodes.browser)
    low, high = growth.limits
    facts = Draft(frame, series, float(growth.threshold), (float(low), float(high)), growth.volume_ml, growth.warnings)
    node.SetName(_("GTV draft on frame {frame}").format(frame=frame))
    node.SetAttribute(_GROWN, json.dumps(vars(facts)))
    set_segment(node, "draft", _("GTV draft"), growth.mask, _DRAFT_COLOUR)
    if nodes.draft is None:
        nodes.keep("draft", node)
    return facts


def draft_of(nodes: ResultNodes) -> Draft | None:
    if nodes.draft is None:
        return None
    facts = json.loads(nodes.draft.GetAttribute(_GROWN))
    return Draft(**facts | {"limits": tuple(facts["limits"]), "warnings": tuple(facts["warnings"])})


def show_draft_on_its_frame(nodes: ResultNodes) -> None:
    """On any other frame the draft would lie beside the tumour, and invite a wrong correction."""
    if draft := draft_of(nodes):
        nodes.draft.SetDisplayVisibility(draft.frame == nodes.frame)
