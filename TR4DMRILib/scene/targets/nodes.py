"""Tracked targets in the scene: a contour that plays, the ITV, the path, a plot and statistics."""

from __future__ import annotations

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.analysis.tumour.targets import Target, named_itv, read_target
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.results.nodes import MARGIN, PREFIX, PTV_FROM, TARGET, WITH_UNCERTAINTY, ResultNodes
from TR4DMRILib.scene.targets.segments import (
    digests,
    measure,
    set_segment,
)
from TR4DMRILib.scene.translation import _

FACTS = PREFIX + "Target"
_AS_TRACKED = PREFIX + "AsTracked"
VOLUMES = ("itv", "itv_share", "mid_position", "itv_uncertainty")
_PTV_COLOUR = (0.95, 0.3, 0.3)


def _part(role: str, description: str) -> Any:
    return property(lambda target: target.statistics.GetNodeReference(PREFIX + role), doc=description)


@dataclass(frozen=True)
class TargetNodes:
    """The nodes of one tracked target. They hang from ``statistics``, the table of its main figures."""

    statistics: slicer.vtkMRMLTableNode

    contours = _part("contours", "The sequence of segmentations, one for each frame.")
    contour = _part("contour", "The segmentation that shows the current frame's contour.")
    itv = _part("itv", "The segments ``itv``, ``itv_share``, ``mid_position``, ``itv_uncertainty`` and ``ptv``.")
    path = _part("path", "The model of the centre's path.")
    chart = _part("chart", "The plot of the centre's motion.")

    @property
    def name(self) -> str:
        return self._facts["name"]

    @property
    def summary(self) -> list[list[str]]:
        """The main figures as rows of label and text."""
        return self._facts["summary"]

    @property
    def warnings(self) -> list[str]:
        return self._facts["warnings"]

    @property
    def path_ras(self) -> np.ndarray:
        """The centre in each frame."""
        return flipped(self._facts["path_mm"])

    @property
    def verdict(self) -> str | None:
        """The target's own, with `reasons`. None in a scene that the first release saved."""
        return self._facts.get("verdict")

    @property
    def reasons(self) -> list[str]:
        return self._facts.get("reasons", [])

    @property
    def frame_verdicts(self) -> list[str]:
        """Its own in each frame. Empty in a scene from before they were kept."""
        return self._facts.get("frame_verdicts", [])

    @property
    def left_out(self) -> tuple[int, ...]:
        """The frames that count for none of its ITVs and statistics."""
        return tuple(self._facts.get("left_out", ()))

    @property
    def corrected_frames(self) -> tuple[int, ...]:
        """The frames whose edits were applied, and are stored with the result."""
        return tuple(self._facts.get("corrected_frames", ()))

    @property
    def visibility_text(self) -> str:
        """Whether the images show the target, or its motion is inferred from its surroundings."""
        return self._facts.get("visibility_text", "")

    @property
    def ptv_ml(self) -> float | None:
        ptv = None if self.itv is None else measure(self.itv).get("ptv")
        return None if ptv is None else ptv.volume_ml

    @property
    def edited_frames(self) -> list[int]:
        """The frames whose contour was changed by hand, and differs from the stored one."""
        pairs = zip(_frame_digests(self), _as_tracked(self).get("frames", ()), strict=False)
        return [frame for frame, (present, tracked) in enumerate(pairs) if present != tracked]

    @property
    def is_edited(self) -> bool:
        """Whether a contour, or a segment of the ITV, holds changes that the result's folder does not."""
        return bool(self.edited_frames or edited_volumes(self))

    @property
    def _facts(self) -> dict[str, Any]:
        return facts_of(self)


def facts_of(target: TargetNodes) -> dict[str, Any]:
    return _parsed(target.statistics.GetAttribute(FACTS))


_parsed = functools.lru_cache(maxsize=32)(json.loads)  # they are asked for at every step of playback


def targets_of(nodes: ResultNodes) -> dict[str, TargetNodes]:
    return {target.name: target for target in map(TargetNodes, nodes.parts("target"))}


def target_named(nodes: ResultNodes, name: str) -> TargetNodes:
    if name not in (targets := targets_of(nodes)):
        raise InputError("name", f"the result has no target {name!r}", "Track it first")
    return targets[name]


def chosen_target(nodes: ResultNodes) -> TargetNodes | None:
    """The one target that the table, the plot and the views are about."""
    targets = targets_of(nodes)
    return targets.get(nodes.browser.GetAttribute(TARGET)) or next(iter(targets.values()), None)


def keep_edits(nodes: ResultNodes, target: TargetNodes) -> None:
    """Let an edit of the moving contour outlast its frame, and note how things are now, so that edits are found."""
    if not _as_tracked(target):
        state = {"frames": _frame_digests(target), "itv": {} if target.itv is None else digests(target.itv)}
        target.statistics.SetAttribute(_AS_TRACKED, json.dumps(state))
    if target.contours is not None and nodes.browser.IsSynchronizedSequenceNode(target.contours):
        nodes.browser.SetSaveChanges(target.contours, True)


def set_margin(nodes: ResultNodes, margin: tuple[float, float], itv: str) -> None:
    result = nodes.result
    ptvs = {target: ptv_of(read_target(result, name), margin, itv) for name, target in targets_of(nodes).items()}
    nodes.browser.SetAttribute(MARGIN, json.dumps(margin))
    nodes.browser.SetAttribute(PTV_FROM, itv)
    for target, ptv in ptvs.items():
        set_ptv(target, ptv)


def include_uncertainty(nodes: ResultNodes, included: bool) -> None:
    nodes.browser.SetAttribute(WITH_UNCERTAINTY, "1" if included else None)
    for target in targets_of(nodes).values():
        if target.itv is not None and target.itv.GetSegmentation().GetSegment("itv_uncertainty") is not None:
            target.itv.GetDisplayNode().SetSegmentVisibility("itv_uncertainty", included)


def set_ptv(target: TargetNodes, ptv: Volume | None) -> None:
    if target.itv is None:
        return
    if ptv is not None:
        set_segment(target.itv, "ptv", _("{name} PTV").format(name=target.name), ptv, _PTV_COLOUR)
        target.itv.GetDisplayNode().SetSegmentOpacity3D("ptv", 0.5)
    elif target.itv.GetSegmentation().GetSegment("ptv") is not None:
        target.itv.RemoveSegment("ptv")
    if state := _as_tracked(target):
        state["itv"]["ptv"] = digests(target.itv).get("ptv")
        target.statistics.SetAttribute(_AS_TRACKED, json.dumps(state))


def edited_volumes(target: TargetNodes) -> list[str]:
    """The segments of the ITV's node that were changed by hand, or wiped out."""
    if target.itv is None or not (state := _as_tracked(target)):
        return []
    present = digests(target.itv)
    return [key for key in target.itv.GetSegmentation().GetSegmentIDs() if state["itv"].get(key) != present.get(key)]


def ptv_of(target: Target, margin: tuple[float, float], itv: str) -> Volume | None:
    return with_margin(named_itv(target, itv), *margin) if any(margin) else None


def _as_tracked(target: TargetNodes) -> dict[str, Any]:
    return json.loads(target.statistics.GetAttribute(_AS_TRACKED) or "{}")


def _frame_digests(target: TargetNodes) -> list[list[str]]:
    frames = range(0 if target.contours is None else target.contours.GetNumberOfDataNodes())
    return [sorted(digests(target.contours.GetNthDataNode(frame)).values()) for frame in frames]
