"""Brings a result folder into the scene."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.tumour.targets import read_targets
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import grey_range, hold_window, set_field, set_volume
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.memory import check_memory
from TR4DMRILib.scene.results.nodes import (
    FINGERPRINT,
    FOLDER,
    LARGEST_MOTION,
    RECORD,
    ResultNodes,
    fingerprint,
    results_in,
)
from TR4DMRILib.scene.review.charts import add_result_charts
from TR4DMRILib.scene.sequences import add_browser, add_to_browser, build_image_sequence, build_sequence
from TR4DMRILib.scene.targets.nodes import add_target, targets_of
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment
from TR4DMRILib.scene.translation import _

SERIES_LABELS = {"t1": _("T1"), "t2": _("T2"), "phases": _("Phases"), "cine": _("Cine")}
_CAVITY_COLOUR = (0.35, 0.7, 0.9)


def open_in_scene(scene: slicer.vtkMRMLScene, result: Result, progress: Progress) -> Steps[ResultNodes]:
    """Add a result or, if the scene has it already, take its folder and its unedited targets from this copy."""
    for nodes in results_in(scene):
        if nodes.browser.GetAttribute(FINGERPRINT) == fingerprint(result) and nodes.is_complete:
            edited = {name.casefold() for name, shown in targets_of(nodes).items() if shown.is_edited}
            for target in read_targets(result):
                if target.name.casefold() not in edited:
                    add_target(nodes, target)
            nodes.browser.SetAttribute(FOLDER, str(result.folder))
            return nodes
    check_memory(str(result.folder), _bytes_in_scene(result))
    return (yield from _add_result(scene, result, progress))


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


def _bytes_in_scene(result: Result) -> int:
    values = sum(math.prod(result.series(name).grid.shape) for name in result.series_names)
    return 4 * (values + result.motion(0).vectors.size) * (len(result.frames) + 1)


def _add_result(scene: slicer.vtkMRMLScene, result: Result, progress: Progress) -> Steps[ResultNodes]:
    """Everything is read before the first node is added, so that a failure or a cancel leaves the scene as it was."""
    shares = len(result.series_names) + 1
    sequences = {}
    for number, name in enumerate(result.series_names):
        part = progress.part(number / shares, (number + 1) / shares)
        sequences[name] = yield from build_image_sequence(result.series(name), part)
    lengths = []

    def fill(node: slicer.vtkMRMLTransformNode, frame: int) -> None:
        field = result.motion(frame)
        set_field(node, field)
        lengths.append(np.percentile(np.linalg.norm(field.vectors[::2, ::2, ::2], axis=-1), 99.5))

    # Slicer reads a saved sequence of transforms as this class, and abandons a proxy of any other.
    sequences["motion"] = yield from build_sequence(
        slicer.vtkMRMLTransformNode, len(result.frames), result.times_s, fill, progress.part(1 - 1 / shares, 1)
    )
    targets = read_targets(result)
    volumes = {name: result.volume(name) for name in ("reference", *result.volume_names)}

    with tree.all_or_nothing(scene):
        browser = add_browser(scene, _("TR4DMRI result"), result.times_s)
        tree.new_folder(browser.GetName(), browser)
        nodes = ResultNodes(browser)
        for name, sequence in sequences.items():
            add_to_browser(browser, sequence, SERIES_LABELS.get(name, _("Motion")))
            nodes.keep(name, sequence)
        for name, volume in volumes.items():
            nodes.keep(name, (_add_cavity if name == "cavity" else _add_volume)(nodes, name, volume))
        # SlicerRT exports a transform only if it names the images that it joins.
        motion = nodes.proxy("motion")
        motion.SetNodeReferenceID(motion.GetMovingNodeReferenceRole(), nodes.reference.GetID())
        motion.SetNodeReferenceID(motion.GetFixedNodeReferenceRole(), nodes.proxy(nodes.shown).GetID())
        add_result_charts(nodes, result)
        record: dict[str, Any] = {"warnings": []} | result.record | {"series": result.series_names, "details": {}}
        browser.SetAttribute(LARGEST_MOTION, f"{max(lengths):.1f}")
        browser.SetAttribute(FOLDER, str(result.folder))
        browser.SetAttribute(FINGERPRINT, fingerprint(result))
        browser.SetAttribute(RECORD, json.dumps(record))
        for target in targets:
            add_target(nodes, target)
    return nodes


def _add_volume(nodes: ResultNodes, name: str, volume: Volume) -> slicer.vtkMRMLScalarVolumeNode:
    label = _("Reference") if name == "reference" else name.replace("_", " ").capitalize()
    node = tree.add(nodes.scene, "vtkMRMLScalarVolumeNode", label, nodes.browser)
    if name != "reference":
        tree.tuck_away(node, nodes.browser)
    set_volume(node, volume)
    hold_window(node, *grey_range(volume.array))
    return node


def _add_cavity(nodes: ResultNodes, name: str, mask: Volume) -> slicer.vtkMRMLSegmentationNode:
    """Hidden, and ready to be corrected and given to the next run."""
    node = add_segmentation(_("Body cavity"), mask.grid, nodes.browser)
    set_segment(node, name, _("Body cavity"), mask, _CAVITY_COLOUR)
    node.SetDisplayVisibility(False)
    return tree.tuck_away(node, nodes.browser)
