"""Brings a result folder into the scene."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.tumour.targets import Target, read_targets
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.label import read_label
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.result.schema import SHARP
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions.renewal import apply_changes, prepare_decisions
from TR4DMRILib.scene.images import grey_range, hold_window, set_volume
from TR4DMRILib.scene.job import Steps, in_thread
from TR4DMRILib.scene.memory import check_memory
from TR4DMRILib.scene.results.nodes import (
    FINGERPRINT,
    FOLDER,
    LARGEST_MOTION,
    LEFT_OUT,
    RECORD,
    ResultNodes,
    fingerprint,
    results_in,
    sequence_role,
)
from TR4DMRILib.scene.results.on_demand import attach
from TR4DMRILib.scene.results.ranges import add_sequence, build_sequences, bytes_in_scene, label_in, name_ends
from TR4DMRILib.scene.review.breathing import add_missing_breathing, keep_breathing, measured_breathing
from TR4DMRILib.scene.review.charts import add_result_charts
from TR4DMRILib.scene.sequences import add_browser, build_sequence
from TR4DMRILib.scene.targets.adding import Prepared, add_target, prepare_target
from TR4DMRILib.scene.targets.nodes import targets_of
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment
from TR4DMRILib.scene.translation import _

_TOO_LARGE = "Open it on demand, so that the scene holds one frame at a time"
_SHORT_DETAILS = ("stated_phases", "percents_from_inhale", "period_s", "summary")
_MOST_MEASURED = 100
"""Played on demand, so many frames set the colour scale of the displacement."""
_CAVITY_COLOUR = (0.35, 0.7, 0.9)


def open_in_scene(
    scene: slicer.vtkMRMLScene, result: Result, on_demand: bool, progress: Progress
) -> Steps[ResultNodes]:
    """Add a result or, if the scene has it already, take its folder and its unedited targets from this copy."""
    for nodes in results_in(scene):
        serves = on_demand and nodes.is_whole and nodes.reference if nodes.is_on_demand else nodes.is_complete
        if serves and nodes.browser.GetAttribute(FINGERPRINT) == fingerprint(result):
            edited = {name.casefold() for name, shown in targets_of(nodes).items() if shown.is_edited}
            stored = [target for target in read_targets(result) if target.name.casefold() not in edited]
            for prepared in (yield from _prepared(nodes.browser.GetMasterSequenceNode(), stored, progress)):
                add_target(nodes, prepared)
            changes = yield from prepare_decisions(result, nodes)
            nodes.browser.SetAttribute(FOLDER, str(result.folder))
            add_missing_breathing(nodes)
            if nodes.is_on_demand:
                attach(nodes)
            yield from apply_changes(nodes, changes)
            return nodes
    if not on_demand:
        check_memory(str(result.folder), bytes_in_scene(result, len(result.frames)), _TOO_LARGE)
    return (yield from _add_result(scene, result, on_demand, progress))


def name_result(nodes: ResultNodes, result: Result) -> None:
    """Call a result that has a label by that, as its report does."""
    if (label := read_label(result.folder)) and label != nodes.browser.GetName():
        tree.rename_with_folder(nodes.browser, label)


def mend_motion(nodes: ResultNodes) -> None:
    """In a scene of the first release, put the proxy that Slicer has made anew in the place of the one it abandoned."""
    nodes.browser.Modified()  # renews the proxies
    proxy = nodes.proxy("motion")
    if proxy is None or nodes.reference is None or proxy.GetNodeReference(proxy.GetMovingNodeReferenceRole()):
        return
    for old in tree.all_of(nodes.scene, "vtkMRMLGridTransformNode"):
        if old.GetNodeReference(old.GetMovingNodeReferenceRole()) is nodes.reference:
            for role in (old.GetMovingNodeReferenceRole(), old.GetFixedNodeReferenceRole()):
                proxy.SetNodeReferenceID(role, old.GetNodeReferenceID(role))
            for node in tree.all_of(nodes.scene, "vtkMRMLTransformableNode"):
                if node.GetParentTransformNode() is old:
                    node.SetAndObserveTransformNodeID(proxy.GetID())
            proxy.SetName(old.GetName())
            tree.file_beside(proxy, old)
            tree.remove(old)
            return


def _add_result(scene: slicer.vtkMRMLScene, result: Result, on_demand: bool, progress: Progress) -> Steps[ResultNodes]:
    """Everything is read before the first node is added, so that a failure or a cancel leaves the scene as it was."""
    count, lengths = len(result.frames), []

    def measure(field: Field) -> None:
        lengths.append(np.percentile(np.linalg.norm(field.vectors[::2, ::2, ::2], axis=-1), 99.5))

    if on_demand:
        for name in result.series_names:
            result.series(name).load(0)  # refuses a folder that lacks a part
        for frame in np.unique(np.linspace(0, count - 1, _MOST_MEASURED).round()):
            measure(result.motion(int(frame)))
            yield None
        clock = yield from build_sequence(slicer.vtkMRMLTableNode, count, result.times_s, lambda *item: None, progress)
        sequences = {"clock": clock}
    else:
        sequences = yield from build_sequences(result, range(count), progress, measure)
    done = progress.part(1, 1)
    targets = yield from _prepared(next(iter(sequences.values())), read_targets(result), done)
    breathing = yield from in_thread(lambda: measured_breathing(result))
    decisions = yield from prepare_decisions(result)
    volumes = {name: result.volume(name) for name in ("reference", *result.volume_names) if not name.endswith(SHARP)}

    with tree.all_or_nothing(scene):
        browser = add_browser(scene, _("TR4DMRI result"), result.times_s)
        tree.new_folder(browser.GetName(), browser)
        nodes = ResultNodes(browser)
        for name, sequence in sequences.items():
            label = _("Time") if on_demand else label_in(result, name)
            proxy = add_sequence(browser, sequence, result.schema, name, label)
            if on_demand:
                tree.tuck_away(proxy, browser)
            nodes.keep(name if on_demand else sequence_role(name), sequence)
        for name, volume in volumes.items():
            nodes.keep(name, (_add_cavity if name == "cavity" else _add_volume)(nodes, name, volume))
        add_result_charts(nodes, result)
        record: dict[str, Any] = {"warnings": []} | result.record | {"series": result.series_names}
        record["details"] = {key: value for key, value in record.get("details", {}).items() if key in _SHORT_DETAILS}
        browser.SetAttribute(LARGEST_MOTION, f"{max(lengths):.1f}")
        browser.SetAttribute(FOLDER, str(result.folder))
        browser.SetAttribute(FINGERPRINT, fingerprint(result))
        browser.SetAttribute(RECORD, json.dumps(record))
        browser.SetAttribute(
            LEFT_OUT, json.dumps(sorted({frame for each in targets for frame in each.target.left_out}))
        )
        keep_breathing(nodes, breathing)
        if on_demand:
            attach(nodes)
        name_ends(nodes.proxy("motion"), nodes.reference, nodes.proxy(nodes.shown))
        for target in targets:
            add_target(nodes, target)
        name_result(nodes, result)
    yield from apply_changes(nodes, decisions)
    return nodes


def _prepared(master: slicer.vtkMRMLSequenceNode, targets: list[Target], progress: Progress) -> Steps[list[Prepared]]:
    prepared = []
    for number, target in enumerate(targets):
        part = progress.part(number / len(targets), (number + 1) / len(targets))
        prepared.append((yield from prepare_target(master, target, part)))
    return prepared


def _add_volume(nodes: ResultNodes, name: str, volume: Volume) -> slicer.vtkMRMLScalarVolumeNode:
    label = _("Reference") if name == "reference" else re.sub("[-_]", " ", name).capitalize()
    node = tree.add(nodes.scene, "vtkMRMLScalarVolumeNode", label, nodes.browser)
    if name != "reference":
        tree.tuck_away(node, nodes.browser)
    set_volume(node, volume)
    hold_window(node, *grey_range(volume.array, volume.source.modality))
    return node


def _add_cavity(nodes: ResultNodes, name: str, mask: Volume) -> slicer.vtkMRMLSegmentationNode:
    """Hidden, and ready to be corrected and given to the next run."""
    node = add_segmentation(_("Body cavity"), mask.grid, nodes.browser)
    set_segment(node, name, _("Body cavity"), mask, _CAVITY_COLOUR)
    node.SetDisplayVisibility(False)
    return tree.tuck_away(node, nodes.browser)
