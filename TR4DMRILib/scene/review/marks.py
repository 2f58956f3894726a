"""Which of a result's contours and points are visible. Each belongs to certain images and frames only."""

from __future__ import annotations

import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.review.drawings import add_drawing, keep_unsaved, remove_drawing
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.translation import _

_AWAY, _FRAME = PREFIX + "Away", PREFIX + "Frame"


def is_away(nodes: ResultNodes) -> bool:
    return nodes.browser.GetAttribute(_AWAY) == "1"


def set_away(nodes: ResultNodes, away: bool) -> None:
    """Hide the marks, which would be taken for those of any other image that they were drawn over; or show them."""
    nodes.browser.SetAttribute(_AWAY, "1" if away else None)
    for target in targets_of(nodes).values():
        for mark in filter(None, (target.contour, target.itv, target.path)):
            mark.SetDisplayVisibility(not away)
    show_outlining(nodes)


def show_outlining(nodes: ResultNodes) -> None:
    """The seed, the clicks and the box show until their draft is tracked."""
    for mark in filter(None, (nodes.seed, nodes.clicks, nodes.box)):
        mark.SetDisplayVisibility(not (is_away(nodes) or drafts.is_aside(nodes)))
    follow_frame(nodes)


def follow_frame(nodes: ResultNodes) -> None:
    """On any other frame than its own, the draft would lie beside the tumour and invite a wrong correction."""
    if draft := drafts.draft_of(nodes):
        nodes.draft.SetDisplayVisibility(draft.frame == nodes.frame and not (is_away(nodes) or drafts.is_aside(nodes)))
    if spot := nodes.part("spot"):
        spot.SetDisplayVisibility(spot.GetAttribute(_FRAME) == str(nodes.frame) and not is_away(nodes))


def mark_spot(nodes: ResultNodes, point_ras: ArrayLike) -> None:
    """Mark the place where the frame that is shown fits worst."""
    remove_drawing(nodes.part("spot"))
    spot = slicer.vtkMRMLMarkupsFiducialNode()
    spot.SetName(_("Worst spot"))
    spot.SetHideFromEditors(True)
    spot.SetAttribute(_FRAME, str(nodes.frame))
    add_drawing(nodes, "spot", spot).CreateDefaultDisplayNodes()
    spot.AddControlPoint(point_ras, _("Worst spot"))
    spot.SetLocked(True)
    display = spot.GetDisplayNode()
    display.SetGlyphType(display.StarBurst2D)  # open in the middle, where a circle is filled
    display.SetGlyphScale(10)
    display.SetSelectedColor(1.0, 0.45, 0.1)
    keep_unsaved(spot)
