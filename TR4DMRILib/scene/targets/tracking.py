"""From the seed to a draft contour, and from a contour to a target that is stored with the result."""

from __future__ import annotations

import dataclasses

import slicer

from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import read_target, target_names
from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.errors import Cancelled, InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Source
from TR4DMRILib.methods.track import grow
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import flipped
from TR4DMRILib.scene.inputs.running import drawn_mask, stage_image
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets import seeding
from TR4DMRILib.scene.targets.nodes import TargetNodes, add_target, drop_target, targets_of
from TR4DMRILib.scene.worker import Worker


def grow_draft(nodes: ResultNodes, threshold: float | None) -> seeding.Draft:
    point = seeding.seed_point(nodes)
    if point is None:
        raise InputError("seed", "none is placed", "Place one inside the tumour")
    seeding.check_unmoved(nodes)
    frame = seeding.note_seed_frame(nodes)
    series = nodes.series_names[0] if nodes.shown == "cine" else nodes.shown
    box = seeding.box_corners(nodes)
    growth = grow(nodes.result, flipped(point), frame=frame, series=series, box=box, threshold=threshold)
    return seeding.put_draft(nodes, growth, frame, series)


def track(
    nodes: ResultNodes,
    name: str,
    contour: slicer.vtkMRMLNode,
    segment: str | None,
    frame: int | None,
    settings: TrackSettings,
    progress: Progress,
) -> Steps[TargetNodes]:
    name, result = checked_name(name), nodes.result
    seeding.check_unmoved(nodes)
    mask = drawn_mask(contour, result.reference.grid, segment)
    if contour is nodes.draft and (draft := seeding.draft_of(nodes)):
        if frame not in (None, draft.frame):
            raise InputError("frame", f"the draft lies on frame {draft.frame}", "Leave the frame out")
        frame, mask = draft.frame, dataclasses.replace(mask, source=Source(contour.GetName(), notes=draft.warnings))
    with Worker() as worker:
        words = [flag("mask", stage_image(worker, "contour", mask, progress)), flag("name", name)]
        words += [] if frame is None else [flag("frame", frame)]
        yield from worker.run(["track", str(result.folder), *words, *setting_flags(settings)], progress)
    _check_still_there(nodes)
    with tree.all_or_nothing(nodes.scene):
        return add_target(nodes, read_target(result, name))


def remove(nodes: ResultNodes, name: str, progress: Progress) -> Steps[None]:
    result = nodes.result
    in_scene_only = name in targets_of(nodes) and name not in target_names(result)
    if not in_scene_only:
        with Worker() as worker:
            yield from worker.run(["track", str(result.folder), flag("remove", name)], progress)
    _check_still_there(nodes)
    drop_target(nodes, name)


def _check_still_there(nodes: ResultNodes) -> None:
    """The user may have deleted the result, or closed the scene, while the worker ran."""
    if nodes.scene is None or not nodes.scene.IsNodePresent(nodes.browser) or not nodes.is_whole:
        raise Cancelled
