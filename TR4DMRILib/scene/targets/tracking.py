"""From the seed to a draft contour, and from a contour to a target that is stored with the result."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import numpy as np
import slicer

from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import read_target, target_names
from TR4DMRILib.core.child import flag, setting_flags
from TR4DMRILib.core.compiled import without_compiling
from TR4DMRILib.core.errors import Cancelled, InputError, failing_in_ras
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Source
from TR4DMRILib.methods.track import grow
from TR4DMRILib.methods.track_settings import TrackSettings
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.decisions.renewal import renew
from TR4DMRILib.scene.images import flipped, local_volume
from TR4DMRILib.scene.inputs.running import drawn_mask, stage_image, stage_registration
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets import drafts, seeding
from TR4DMRILib.scene.targets.adding import add_target, drop_target, prepare_target
from TR4DMRILib.scene.targets.edits import stage_edits
from TR4DMRILib.scene.targets.nodes import TargetNodes, target_named, targets_of
from TR4DMRILib.scene.targets.segments import digests, segment_mask
from TR4DMRILib.scene.worker import Worker

_ROUND_SEED_MM = 30.0


def grow_draft(nodes: ResultNodes, threshold: float | None, series: str) -> drafts.Draft:
    point = seeding.seed_point(nodes)
    if point is None:
        raise InputError("seed", "none is placed", "Place one inside the tumour")
    seeding.check_unmoved(nodes)
    frame, box = seeding.note_seed_frame(nodes), seeding.box_corners(nodes)
    series = nodes.made(series)
    include, exclude = seeding.settle_clicks(nodes)
    choices: dict[str, Any] = {"include": include, "exclude": exclude} if include or exclude else {}
    with without_compiling(), failing_in_ras():
        growth = grow(nodes.result, flipped(point), frame=frame, series=series, box=box, threshold=threshold, **choices)
    limits = (float(growth.limits[0]), float(growth.limits[1]))
    draft = drafts.Draft(frame, series, float(growth.threshold), limits, 0, growth.warnings, threshold is not None)
    return drafts.put_draft(nodes, growth.mask, draft)


def threshold_limits(nodes: ResultNodes) -> tuple[float, float]:
    """The thresholds worth trying: the draft's or, where none could be grown, the grey values round the seed."""
    if (draft := drafts.draft_of(nodes)) and draft.threshold is not None:
        return draft.limits
    if (point := seeding.seed_point(nodes)) is None:
        raise InputError("seed", "none is placed", "Place one inside the tumour")
    image = local_volume(nodes.present(nodes.made(nodes.shown)))
    centre = np.clip(image.grid.to_index(flipped(point)), 0, np.subtract(image.grid.shape, 1))
    reach = _ROUND_SEED_MM / image.grid.spacing
    near = image.array[
        tuple(slice(max(int(at - far), 0), int(at + far) + 1) for at, far in zip(centre, reach, strict=True))
    ]
    return float(np.nanmin(near)), float(np.nanmax(near))


def regrow_draft(nodes: ResultNodes) -> drafts.Draft:
    """Grow again after a change of the clicks, on the same contrast and with any threshold that the user chose."""
    draft = drafts.draft_of(nodes)
    if draft is None:
        return grow_draft(nodes, None, nodes.shown)
    return grow_draft(nodes, draft.threshold if draft.is_threshold_chosen else None, draft.series)


def take_click(nodes: ResultNodes) -> drafts.Draft:
    """Grow again with the newest click, which is dropped if it is refused."""
    try:
        if nodes.frame != (frame := seeding.note_seed_frame(nodes)):
            raise InputError("click", f"it is on frame {nodes.frame}, and the seed on {frame}", "Click on that frame")
        return regrow_draft(nodes)
    except InputError:
        seeding.drop_last_click(nodes)
        raise


def draft_from_target(nodes: ResultNodes, name: str) -> drafts.Draft:
    """Make a draft of the contour on the frame that is shown or, if only others were edited, on the first of those."""
    target = target_named(nodes, name)
    if target.contours is None or nodes.reference is None:
        raise InputError(name, "part of it was deleted from the scene", "Open the result again")
    edited = target.edited_frames
    frame = nodes.frame if nodes.frame in edited or not edited else edited[0]
    mask = segment_mask(target.contours.GetNthDataNode(frame), nodes.result.reference.grid, "gtv")
    seeding.start_afresh(nodes)
    tree.remove(nodes.box)
    return drafts.put_draft(nodes, mask, drafts.Draft(frame, nodes.made(nodes.shown)))


def taken_name(nodes: ResultNodes, name: str) -> str | None:
    """The target, in the scene or only in the result's folder, that tracking under this name would replace."""
    names = (*targets_of(nodes), *target_names(nodes.result))
    return next((each for each in names if each.casefold() == checked_name(name).casefold()), None)


def track_node(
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
    state, series = None, []
    if contour is nodes.draft and (draft := drafts.draft_of(nodes)):
        if frame not in (None, draft.frame):
            raise InputError("frame", f"the draft lies on frame {draft.frame}", "Leave the frame out")
        frame, mask = draft.frame, dataclasses.replace(mask, source=Source(contour.GetName(), notes=draft.warnings))
        state, series = (
            digests(contour),
            [flag("series", draft.series)] * (draft.threshold is not None or draft.is_drawn),
        )
    with Worker() as worker:
        words = [flag("mask", stage_image(worker, "contour", mask, progress)), *_place(frame), *series]
        target = yield from run_track(nodes, worker, name, [*words, *setting_flags(settings)], progress)
    if state is not None and contour is nodes.draft:
        drafts.mark_safe(nodes, state)
        drafts.set_aside(nodes, True)
    return target


def track_file(
    nodes: ResultNodes,
    name: str,
    path: str | os.PathLike[str],
    structure: str | None,
    frame: int | None,
    registration: tuple[Any, bool],
    settings: TrackSettings,
    progress: Progress,
) -> Steps[TargetNodes]:
    """``registration`` is a path, a transform node or None, and whether to invert it."""
    with Worker() as worker:
        words = [flag("mask", os.path.abspath(path)), *([] if frame is None else _place(frame))]
        words += [flag("structure", structure)] if structure else []
        if registration[0]:
            words += [flag("registration", stage_registration(worker, registration[0]))]
            words += [flag("invert_registration", True)] * registration[1]
        return (yield from run_track(nodes, worker, checked_name(name), [*words, *setting_flags(settings)], progress))


def remove(nodes: ResultNodes, name: str, progress: Progress) -> Steps[None]:
    result = nodes.result
    in_scene_only = name in targets_of(nodes) and name not in target_names(result)
    if not in_scene_only:
        with Worker() as worker:
            yield from worker.run(["track", str(result.folder), flag("remove", name)], progress)
    _check_still_there(nodes)
    drop_target(nodes, name)
    renew(nodes)


def _place(frame: int | None) -> list[str]:
    return [] if frame is None else [flag("frame", frame)]


def run_track(
    nodes: ResultNodes, worker: Worker, name: str, words: list[str], progress: Progress
) -> Steps[TargetNodes]:
    result = nodes.result
    yield from worker.run(["track", str(result.folder), flag("name", name), *words], progress.part(0, 0.9))
    return (yield from show_stored(nodes, name, dataclasses.replace(progress, is_cancelled=None).part(0.9, 1)))


def update(nodes: ResultNodes, name: str, words: list[str], progress: Progress) -> Steps[TargetNodes]:
    """Store a target's edits by hand, and measure it again with the settings in ``words``."""
    seeding.check_unmoved(nodes)
    shown = next((each for own, each in targets_of(nodes).items() if own.casefold() == name.casefold()), None)
    with Worker() as worker:
        contours, itv = ([], []) if shown is None else (yield from stage_edits(nodes, shown, worker))
        if itv and (contours or words):  # it was painted on the old ITV, and must not undo what those change
            yield from worker.run(["track", str(nodes.result.folder), flag("name", name), *itv], progress.part(0, 0.5))
            itv, progress = [], progress.part(0.5, 1)
        return (yield from run_track(nodes, worker, name, [*contours, *itv, *words], progress))


def show_stored(nodes: ResultNodes, name: str, progress: Progress) -> Steps[TargetNodes]:
    """Have the scene show a target as the result's folder has it."""
    _check_still_there(nodes)
    master = nodes.browser.GetMasterSequenceNode()
    prepared = yield from prepare_target(master, read_target(nodes.result, name), progress)
    _check_still_there(nodes)
    with tree.all_or_nothing(nodes.scene):
        target = add_target(nodes, prepared)
    renew(nodes)
    return target


def _check_still_there(nodes: ResultNodes) -> None:
    """The user may have deleted the result, or closed the scene, while the worker ran."""
    if nodes.scene is None or not nodes.scene.IsNodePresent(nodes.browser) or not nodes.is_whole:
        raise Cancelled
