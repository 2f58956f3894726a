"""The draft: a contour on one frame, which can be corrected and then tracked."""

from __future__ import annotations

import dataclasses
import json

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.targets.segments import add_segmentation, digests, measure, set_segment, show_in_3d
from TR4DMRILib.scene.translation import _

_GROWN, _SAFE, _ASIDE = PREFIX + "Grown", PREFIX + "Safe", PREFIX + "Aside"
_COLOUR = (0.2, 0.9, 0.9)


@dataclasses.dataclass(frozen=True)
class Draft:
    """How the draft was grown. Thresholds worth trying lie within ``limits``, and ``volume_ml`` includes corrections.

    A draft that was copied from a tracked target has no threshold.
    """

    frame: int
    series: str
    threshold: float | None = None
    limits: tuple[float, float] = (0.0, 0.0)
    volume_ml: float = 0.0
    warnings: tuple[str, ...] = ()
    is_threshold_chosen: bool = False


def put_draft(nodes: ResultNodes, mask: Volume, draft: Draft) -> Draft:
    node = nodes.draft or add_segmentation(_("GTV draft"), mask.grid, nodes.browser)
    node.SetName(_("GTV draft on frame {frame}").format(frame=draft.frame))
    node.SetAttribute(_GROWN, json.dumps(vars(draft)))
    set_segment(node, "draft", _("GTV draft"), mask, _COLOUR)
    show_in_3d(node)
    if nodes.draft is None:
        tree.fold(nodes.keep("draft", tree.tuck_away(node, nodes.browser)))
    mark_safe(nodes, digests(node))
    set_aside(nodes, False)
    return dataclasses.replace(draft, volume_ml=draft_volume_ml(nodes))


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
    return nodes.draft is not None and digests(nodes.draft) != json.loads(nodes.draft.GetAttribute(_SAFE) or "null")


def mark_safe(nodes: ResultNodes, state: dict[str, str]) -> None:
    """Note the `digests` of a state of the draft that can be had again."""
    nodes.draft.SetAttribute(_SAFE, json.dumps(state))


def is_aside(nodes: ResultNodes) -> bool:
    """Whether the draft is tracked, and has made way for its target."""
    return nodes.draft is not None and nodes.draft.GetAttribute(_ASIDE) == "1"


def set_aside(nodes: ResultNodes, aside: bool) -> None:
    nodes.draft.SetAttribute(_ASIDE, "1" if aside else None)
