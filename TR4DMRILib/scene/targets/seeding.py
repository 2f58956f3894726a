"""The seed, the further clicks and the box from which a GTV is grown, and the frame that they lie on."""

from __future__ import annotations

import json

import numpy as np
import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.inputs.volumes import parent_matrix
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.targets.drafts import is_aside
from TR4DMRILib.scene.translation import _

_PLACED = PREFIX + "Placed"
_INCLUDE, _EXCLUDE = "+", "-"


def start_afresh(nodes: ResultNodes) -> None:
    """Remove the seed's point, the clicks and the draft; and the box, if that belongs to a tumour that is done."""
    for node in (nodes.box if is_aside(nodes) else None, nodes.draft, nodes.clicks):
        tree.remove(node)
    if nodes.seed is not None:
        nodes.seed.RemoveAllControlPoints()
        nodes.seed.RemoveAttribute(_PLACED)


def empty_seed(nodes: ResultNodes) -> slicer.vtkMRMLMarkupsFiducialNode:
    """The result's seed node, after `start_afresh`."""
    start_afresh(nodes)
    if nodes.seed is None:
        seed = _add_points(nodes, "seed", _("Seed"))
        seed.SetMaximumNumberOfControlPoints(1)
        seed.GetDisplayNode().SetPointLabelsVisibility(False)
    return nodes.seed


def await_click(nodes: ResultNodes, include: bool) -> slicer.vtkMRMLMarkupsFiducialNode:
    """The node of the clicks, whose next point says "tumour too" or "not tumour" by its label."""
    if seed_point(nodes) is None:
        raise InputError("seed", "none is placed", "Place one inside the tumour")
    clicks = nodes.clicks or _add_points(nodes, "clicks", _("Clicks"))
    clicks.GetDisplayNode().SetSelectedColor(0.3, 1.0, 0.3)
    clicks.GetDisplayNode().SetColor(1.0, 0.3, 0.3)
    clicks.SetControlPointLabelFormat(_INCLUDE if include else _EXCLUDE)
    return clicks


def settle_clicks(nodes: ResultNodes) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Colour and lock the clicks. Returns those to include and those to exclude, in LPS."""
    include: list[np.ndarray] = []
    exclude: list[np.ndarray] = []
    for index in _placed_clicks(nodes):
        is_tumour = nodes.clicks.GetNthControlPointLabel(index) != _EXCLUDE
        nodes.clicks.SetNthControlPointSelected(index, is_tumour)
        nodes.clicks.SetNthControlPointLocked(index, True)
        (include if is_tumour else exclude).append(flipped(list(nodes.clicks.GetNthControlPointPositionWorld(index))))
    return include, exclude


def click_count(nodes: ResultNodes) -> int:
    return len(_placed_clicks(nodes))


def drop_last_click(nodes: ResultNodes) -> None:
    if not (placed := _placed_clicks(nodes)):
        raise InputError("clicks", "there is none to take back", "Place the seed again to start afresh")
    nodes.clicks.RemoveNthControlPoint(placed[-1])


def _placed_clicks(nodes: ResultNodes) -> list[int]:
    clicks = nodes.clicks
    indices = range(0 if clicks is None else clicks.GetNumberOfControlPoints())
    return [index for index in indices if clicks.GetNthControlPointPositionStatus(index) == clicks.PositionDefined]


def _add_points(nodes: ResultNodes, role: str, name: str) -> slicer.vtkMRMLMarkupsFiducialNode:
    points = nodes.keep(role, tree.add_support("vtkMRMLMarkupsFiducialNode", name, nodes.browser))
    points.CreateDefaultDisplayNodes()
    points.GetDisplayNode().SetGlyphScale(2)
    return points


def checked_point(subject: str, point_ras: ArrayLike) -> np.ndarray:
    point = np.asarray(point_ras, float)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise InputError(subject, "it is not a point", "Give R, A and S in millimetres")
    return point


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
    point = checked_point("seed", point_ras)
    empty_seed(nodes).AddControlPointWorld(*point)
    note_seed_frame(nodes)


def put_box(nodes: ResultNodes, size_mm: ArrayLike, centre_ras: ArrayLike | None) -> None:
    centre = seed_point(nodes) if centre_ras is None else centre_ras
    if centre is None:
        raise InputError("box", "there is no seed to put it round", "Place the seed first")
    if nodes.box is None:
        box = nodes.keep("box", tree.add_support("vtkMRMLMarkupsROINode", _("GTV box"), nodes.browser))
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
