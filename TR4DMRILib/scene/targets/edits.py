"""Work by hand that the scene shows, and that the result's folder does not hold yet."""

from __future__ import annotations

import numpy as np
import slicer

from TR4DMRILib.analysis.tumour.targets import Target, read_targets
from TR4DMRILib.core.child import flag
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import SILENT
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.inputs.running import stage_image
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets import drafts
from TR4DMRILib.scene.targets.current import draft_name
from TR4DMRILib.scene.targets.nodes import (
    VOLUMES,
    TargetNodes,
    edited_volumes,
    targets_of,
)
from TR4DMRILib.scene.targets.segments import (
    measure,
    segment_mask,
)
from TR4DMRILib.scene.translation import _
from TR4DMRILib.scene.worker import Worker


def check_as_stored(nodes: ResultNodes, result: Result) -> None:
    """Export, margins and dose work from the folder, so refuse while the screen shows anything else."""
    if drafts.has_corrections(nodes):
        cause = "it was drawn or corrected by hand, and is not exported until it is tracked"
        raise InputError(draft_name(nodes), cause, "Track it, or remove it")
    stored = {target.name: target for target in read_targets(result)}
    for name, target in targets_of(nodes).items():
        if target.is_edited:
            raise InputError(name, "its edits by hand are not exported until they are applied", "Apply or discard them")
        if name not in stored or not _same(target, stored[name]):
            cause = "it differs from the target in the result's folder, so what you see is not exported"
            raise InputError(name, cause, "Open the result again, or remove the target")


def _same(shown: TargetNodes, stored: Target) -> bool:
    if not np.allclose(shown.path_ras, flipped(stored.path_mm), equal_nan=True):
        return False
    for kind in VOLUMES:
        if shown.itv is not None and shown.itv.GetSegmentation().GetSegment(kind) is not None:
            if (mask := getattr(stored, kind)) is None:
                return False
            if mask.array.any() and not np.array_equal(segment_mask(shown.itv, mask.grid, kind).array, mask.array):
                return False
    return True


def stage_edits(nodes: ResultNodes, target: TargetNodes, worker: Worker) -> Steps[tuple[list[str], list[str]]]:
    """Write a target's edits for the worker. Returns the arguments for its contours, and those for its ITV."""
    if set(edited_volumes(target)) - {"itv"}:
        cause = "a volume that is made from its ITV, such as the PTV, was edited by hand"
        raise InputError(target.name, cause, "Discard the edits, and edit the contour or the ITV itself")
    grid = nodes.result.reference.grid
    words: list[str] = []

    def staged(node: slicer.vtkMRMLSegmentationNode, segment: str, label: str) -> str:
        if segment not in measure(node):
            raise InputError(label, "nothing is left of it", "Draw it again, or discard the edits")
        mask = Volume(segment_mask(node, grid, segment).array, grid, Source(label))
        return str(stage_image(worker, f"edit-{len(words)}", mask, SILENT))

    for frame in target.edited_frames:
        label = _("{name} on frame {frame}").format(name=target.name, frame=frame)
        words.append(flag("correct", f"{frame}={staged(target.contours.GetNthDataNode(frame), 'gtv', label)}"))
        yield None
    return words, [flag("itv", staged(target.itv, "itv", target.itv.GetName()))] if edited_volumes(target) else []
