"""A result's organs in the scene. Their contours lie under the motion, so that they take no memory for each frame."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.organs.organs import Distances, Organ, read_organs
from TR4DMRILib.analysis.stored import stored_names
from TR4DMRILib.analysis.tumour.targets import target_names
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.decisions.organs_section import organ_table, warnings_of
from TR4DMRILib.scene.decisions import kept
from TR4DMRILib.scene.decisions.layers import SegmentLayers, add_outlines, reach_to_corners
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.tables import fill_table
from TR4DMRILib.scene.review.marks import LASTING, MOVING
from TR4DMRILib.scene.translation import _

_MOST_CURVES = 6
_NAMED_KINDS = {"GTV": "GTV", "CTV": "CTV", "ITV": "ITV", "PTV": "PTV", "BODY": "EXTERNAL", "EXTERNAL": "EXTERNAL"}
_FIXED_IN_ROOM = ("ITV", "PTV", "SUPPORT", "FIXATION")
"""These are hidden. A plan's PTV that went along with the tumour would always seem to cover it."""
_TITLE = _("Distance of organs from {name}")
_LABELS = {"contours": _("Organs"), "envelopes": _("Organ envelopes"), "prvs": _("Organ PRVs")}


class OrganNodes(kept.KeptNodes):
    """All organs of a result. ``charts`` show how far the nearest are from each target."""

    _ROLE = kept.ORGANS

    contours = kept.part("contours", "The segmentation of the organs on the reference, which lies under the motion.")
    envelopes = kept.part("envelopes", "The segmentation of all that each fills in any frame.")
    prvs = kept.part("prvs", "The segmentation of the envelopes with their margins.")

    @property
    def rows(self) -> dict[str, dict[str, Any]]:
        """By organ: ``kind``, ``volume_ml``, ``range_mm``, and by target its least and greatest ``distance_mm``."""
        return self._facts["rows"]

    def chart(self, target: str) -> slicer.vtkMRMLPlotChartNode | None:
        """None if no organ is ever apart from that target."""
        title = _TITLE.format(name=target)
        return next((chart for chart in self.charts if kept.marked(chart.GetTitle(), False) == title), None)

    def _has_changed_in_scene(self) -> bool:
        """An envelope holds the frames that counted when it was made."""
        is_of_other_frames = any(tuple(frames) != self.nodes.left_out for frames in self._facts["left_out"])
        return is_of_other_frames or super()._has_changed_in_scene()


def likely_kind(name: str, kind: str) -> str:
    """DICOM's interpreted type or, where that says nothing more, what the name's beginning does, as in AAPM TG-263."""
    named = (own for start, own in _NAMED_KINDS.items() if name.upper().startswith(start))
    return next(named, "ORGAN") if kind in ("", "ORGAN") else kind


def organs_of(nodes: ResultNodes) -> OrganNodes | None:
    return kept.kept_of(OrganNodes, nodes).get(kept.ORGANS)


def prepare_organs(*organs: Organ) -> Steps[kept.Change]:
    grid = organs[0].result.reference.grid
    layers = {role: SegmentLayers(grid) for role in _LABELS}
    for organ in organs:
        parts = {"contours": ("mask", "{name}"), "envelopes": ("envelope", _("{name} envelope"))}
        parts |= {"prvs": ("prv", _("{name} PRV"))} if organ.is_at_risk else {}
        for role, (kind, label) in parts.items():
            layers[role].add(organ.name, label.format(name=organ.name), getattr(organ, kind), organ.colour)
            yield None
    segmentations = {}
    for role, each in layers.items():
        segmentations[role] = yield from each.measured()
    return functools.partial(_add, organs, grid, segmentations)


def _add(organs: Sequence[Organ], grid: Grid, segmentations: Mapping[str, Any], nodes: ResultNodes) -> Steps[None]:
    earlier = organs_of(nodes)
    shown = shown_parts(earlier) if earlier is not None else ["contours"]
    facts = {"name": kept.ORGANS, "records": kept.records_of(organs), "warnings": warnings_of(organs)}
    facts["left_out"] = [organ.record["left_out"] for organ in organs if "left_out" in organ.record]
    added = yield from kept.add_kept(OrganNodes, nodes, _("Organ statistics"), facts, (), ())
    yield from _set_figures(added, organs[0].result, organs)
    rows = added.rows
    for role, segmentation in segmentations.items():
        yield None
        node = kept.own(added, add_outlines(segmentation, _LABELS[role], grid, nodes.browser), role)
        nodes.keep(MOVING if role == "contours" else LASTING, node)
        node.GetDisplayNode().SetSliceIntersectionThickness(2 if role == "contours" else 1)
        node.GetDisplayNode().SetOpacity2DOutline(0.9 if role == "contours" else 0.7)
        node.GetDisplayNode().SetVisibility2DFill(role == "prvs")
        node.GetDisplayNode().SetOpacity2DFill(0.08)
        for name in segmentation:
            node.GetDisplayNode().SetSegmentVisibility(name, rows[name]["kind"] not in _FIXED_IN_ROOM)
        show_parts(added, shown)
        follow_motion(added)
    kept.note_unedited(added, segmentations)


def renew_distances(organs: OrganNodes, result: Result) -> None:
    """The folder's distances are measured again whenever a target is tracked."""
    stored = read_organs(result)
    if organs._facts["records"] == kept.records_of(stored) and organs._facts["made_from"] != _sources(result, stored):
        with slicer.util.NodeModify(organs.nodes.browser):
            list(_set_figures(organs, result, stored))


def follow_motion(organs: OrganNodes) -> None:
    """A motion that is drawn on demand is a new node in each scene."""
    if organs.contours is not None:
        reach_to_corners(organs.contours)
        motion = organs.nodes.proxy("motion")
        organs.contours.SetAndObserveTransformNodeID(None if motion is None else motion.GetID())
        if motion is None:  # they would stand still over the frames
            organs.contours.GetDisplayNode().SetVisibility2D(False)


def shown_parts(organs: OrganNodes) -> list[str]:
    return [role for role in _LABELS if (node := getattr(organs, role)) and node.GetDisplayNode().GetVisibility2D()]


def show_parts(organs: OrganNodes, roles: Sequence[str]) -> None:
    for role in _LABELS:
        if (node := getattr(organs, role)) is not None:
            node.GetDisplayNode().SetVisibility2D(role in roles)


def _sources(result: Result, organs: Sequence[Organ]) -> dict[str, dict[str, str]]:
    distances = [Distances(result, name) for name in stored_names(Distances, result)]
    return {kept.OWN_FOLDER: kept.records_of([*organs, *distances])}


def _set_figures(added: OrganNodes, result: Result, organs: Sequence[Organ]) -> Steps[None]:
    gaps = {organ.name: organ.distances_mm for organ in organs}
    rows = {
        organ.name: {
            "kind": likely_kind(organ.name, organ.kind),
            "volume_ml": organ.record["sizes_ml"]["mask"],
            "range_mm": organ.record["range_mm"],
            "distance_mm": {target: [mm.min(), mm.max()] for target, mm in gaps[organ.name].items()},
        }
        for organ in organs
    }
    kept.note(added, rows=rows, made_from=_sources(result, organs), targets=target_names(result))
    fill_table(added.table, *organ_table(organs))
    x = range(len(result.frames)) if result.cyclic else result.times_s
    yield from kept.set_charts(added, _plots(result, organs, gaps, x), None if added.nodes.is_on_demand else x)


def _plots(
    result: Result, organs: Sequence[Organ], gaps: Mapping[str, Mapping[str, np.ndarray]], x: Sequence[float]
) -> Iterator[Plot]:
    for target in target_names(result):
        apart = [
            organ
            for organ in organs
            if likely_kind(organ.name, organ.kind) == "ORGAN" and np.any(gaps[organ.name].get(target, 0))
        ]
        nearest = sorted(apart, key=lambda organ: gaps[organ.name][target].min())[:_MOST_CURVES]
        curves = [Curve(organ.name, x, gaps[organ.name][target], kept.hex_colour(organ.colour)) for organ in nearest]
        yield Plot(_TITLE.format(name=target), _("Phase") if result.cyclic else _("Time (s)"), _("mm"), curves)
