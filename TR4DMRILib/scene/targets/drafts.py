"""The draft: a contour on one frame, which can be corrected and then tracked."""

from __future__ import annotations

import dataclasses
import json

import numpy as np
import slicer

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import local_volume
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.targets.segments import add_segmentation, digests, measure, set_segment, show_in_3d
from TR4DMRILib.scene.translation import _

_GROWN, _SAFE, _ASIDE = PREFIX + "Grown", PREFIX + "Safe", PREFIX + "Aside"
_COLOUR = (0.2, 0.9, 0.9)


@dataclasses.dataclass(frozen=True)
class Draft:
    """How the draft was grown. Thresholds worth trying lie within ``limits``, and ``volume_ml`` includes corrections.

    A draft that ``is_drawn`` by hand from nothing, or was copied from a tracked target, has no threshold.
    """

    frame: int
    series: str
    threshold: float | None = None
    limits: tuple[float, float] = (0.0, 0.0)
    volume_ml: float = 0.0
    warnings: tuple[str, ...] = ()
    is_threshold_chosen: bool = False
    is_drawn: bool = False


def put_draft(nodes: ResultNodes, mask: Volume, draft: Draft) -> Draft:
    node = nodes.draft or add_segmentation(_("GTV draft"), mask.grid, nodes.browser)
    _describe(node, draft)
    set_segment(node, "draft", _("GTV draft"), mask, _COLOUR)
    show_in_3d(node)
    if nodes.draft is None:
        tree.fold(nodes.keep("draft", tree.tuck_away(node, nodes.browser)))
    mark_safe(nodes, digests(node))
    set_aside(nodes, False)
    return dataclasses.replace(draft, volume_ml=draft_volume_ml(nodes))


def _describe(node: slicer.vtkMRMLSegmentationNode, draft: Draft) -> None:
    node.SetName(_("GTV draft on frame {frame}").format(frame=draft.frame))
    node.SetAttribute(_GROWN, json.dumps(vars(draft)))


def blank_draft(nodes: ResultNodes) -> Draft:
    """An empty draft to draw in, on the frame and the series that are shown."""
    grid = (local_volume(nodes.reference) if nodes.reference else nodes.result.reference).grid
    draft = Draft(nodes.frame, nodes.made(nodes.shown), is_drawn=True)
    return put_draft(nodes, Volume(np.zeros(grid.shape, bool), grid), draft)


def keep_blank_on_show(nodes: ResultNodes) -> None:
    """Until something is drawn in it, a draft lies on whichever frame and series are shown."""
    if (draft := draft_of(nodes)) and not draft.volume_ml and nodes.series_names:
        blank = Draft(nodes.frame, nodes.made(nodes.shown), is_drawn=True)
        if blank != draft:
            _describe(nodes.draft, blank)


def draft_of(nodes: ResultNodes) -> Draft | None:
    if nodes.draft is None:
        return None
    facts = json.loads(nodes.draft.GetAttribute(_GROWN))
    present = {"limits": tuple(facts["limits"]), "warnings": tuple(facts["warnings"])}
    return Draft(**facts | present | {"volume_ml": draft_volume_ml(nodes)})


def draft_volume_ml(nodes: ResultNodes) -> float:
    return sum(each.volume_ml for each in measure(nodes.draft).values())


def draft_centre(nodes: ResultNodes) -> np.ndarray | None:
    """In RAS, unless the draft is empty."""
    return next((np.array(each.centre_ras) for each in measure(nodes.draft).values()), None)


def has_corrections(nodes: ResultNodes) -> bool:
    """Whether the draft holds work that was neither grown nor tracked, and so would be lost with it."""
    present = {} if nodes.draft is None else digests(nodes.draft)
    return bool(present) and present != json.loads(nodes.draft.GetAttribute(_SAFE) or "null")


def is_pending(nodes: ResultNodes) -> bool:
    """Whether there is a contour that has yet to be tracked."""
    return has_corrections(nodes) or (nodes.draft is not None and not is_aside(nodes) and draft_volume_ml(nodes) > 0)


def mark_safe(nodes: ResultNodes, state: dict[str, str]) -> None:
    """Note the `digests` of a state of the draft that can be had again."""
    nodes.draft.SetAttribute(_SAFE, json.dumps(state))


def is_aside(nodes: ResultNodes) -> bool:
    """Whether the draft is tracked, and has made way for its target."""
    return nodes.draft is not None and nodes.draft.GetAttribute(_ASIDE) == "1"


def set_aside(nodes: ResultNodes, aside: bool) -> None:
    nodes.draft.SetAttribute(_ASIDE, "1" if aside else None)
