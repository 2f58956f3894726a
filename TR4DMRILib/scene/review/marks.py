"""Which of a result's contours and points are visible. Each belongs to certain images and frames only.

Besides the targets' nodes, a result may keep others in two roles: a `MOVING` mark fits only the frame that is shown,
and a `LASTING` one, such as an envelope, also fits a still image of the result.
"""

from __future__ import annotations

from collections.abc import Sequence

import slicer
from numpy.typing import ArrayLike

from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.review.drawings import add_drawing, keep_unsaved, remove_drawing
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.current import is_outlining
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.translation import _

MOVING, LASTING = "moving_mark", "lasting_mark"
_AWAY, _FRAME, _STILL = PREFIX + "Away", PREFIX + "Frame", PREFIX + "StillShown"
_OF_STILL = "mark_of_still"


def is_away(nodes: ResultNodes) -> bool:
    return nodes.browser.GetAttribute(_AWAY) == "1"


def still_shown(nodes: ResultNodes) -> str | None:
    """The name of the still image that stands in the frames' place, if one does."""
    return nodes.browser.GetAttribute(_STILL)


def set_away(nodes: ResultNodes, away: bool) -> None:
    """Hide the marks, which would be taken for those of any other image that they were drawn over; or show them."""
    nodes.browser.SetAttribute(_AWAY, "1" if away else None)
    set_still(nodes, None)


def set_still(nodes: ResultNodes, name: str | None, own_marks: Sequence[slicer.vtkMRMLNode] = ()) -> None:
    """Show the marks that fit a still image, with those that are its own; or, with None, those of the frames."""
    for mark in nodes.parts(_OF_STILL):
        mark.SetDisplayVisibility(False)
    nodes.browser.RemoveNodeReferenceIDs(PREFIX + _OF_STILL)
    if "mid-position" in (name, still_shown(nodes)):
        for itv in filter(None, (target.itv for target in targets_of(nodes).values())):
            itv.GetDisplayNode().SetSegmentVisibility("mid_position", name == "mid-position")
    nodes.browser.SetAttribute(_STILL, name)
    show_marks(nodes)
    for mark in own_marks:
        nodes.keep(_OF_STILL, mark).SetDisplayVisibility(True)


def show_marks(nodes: ResultNodes) -> None:
    """Give each mark, new ones too, the visibility that suits what the views show."""
    targets = targets_of(nodes).values()
    for mark in filter(None, (*nodes.parts(MOVING), *(target.contour for target in targets))):
        mark.SetDisplayVisibility(_has_frames(nodes))
    for mark in filter(None, (*nodes.parts(LASTING), *(each for one in targets for each in (one.itv, one.path)))):
        mark.SetDisplayVisibility(not is_away(nodes))
    show_outlining(nodes)


def show_outlining(nodes: ResultNodes) -> None:
    """The seed, the clicks and the box show while theirs is the current structure."""
    for mark in filter(None, (nodes.seed, nodes.clicks, nodes.box)):
        mark.SetDisplayVisibility(_has_outlining(nodes))
    follow_frame(nodes)


def follow_frame(nodes: ResultNodes) -> None:
    """On any other frame than its own, the draft would lie beside the tumour and invite a wrong correction."""
    drafts.keep_blank_on_show(nodes)
    if draft := drafts.draft_of(nodes):
        nodes.draft.SetDisplayVisibility(draft.frame == nodes.frame and _has_outlining(nodes))
    if spot := nodes.part("spot"):
        spot.SetDisplayVisibility(spot.GetAttribute(_FRAME) == str(nodes.frame) and _has_frames(nodes))


def _has_frames(nodes: ResultNodes) -> bool:
    return not is_away(nodes) and still_shown(nodes) is None


def _has_outlining(nodes: ResultNodes) -> bool:
    return _has_frames(nodes) and is_outlining(nodes) and not drafts.is_aside(nodes)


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
