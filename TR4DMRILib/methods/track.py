"""Tumour motion from any result: outline a target, follow it through the frames, measure it and store it."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.organs.organs import Organ
from TR4DMRILib.analysis.seeding.growing import checked_points
from TR4DMRILib.analysis.stored import stored_names
from TR4DMRILib.analysis.tumour.edits import Edits
from TR4DMRILib.analysis.tumour.measuring import frames_left_out, measure
from TR4DMRILib.analysis.tumour.t2_fidelity import t2_fidelity
from TR4DMRILib.analysis.tumour.target_masks import MaskFile, default_name
from TR4DMRILib.analysis.tumour.target_writer import free_name, write_target
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_target, target_names
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.decisions.organs import ALL, track_organs, update_distances, wanted_organs
from TR4DMRILib.methods.track_edits import Corrections, Mask, follow_corrected, joined
from TR4DMRILib.methods.track_outline import Outlined, check_frame, from_mask, from_seed, from_target, grow
from TR4DMRILib.methods.track_settings import MEASURING, TrackSettings
from TR4DMRILib.report.page import write_report

__all__ = ["TrackSettings", "grow", "track"]

T = TypeVar("T")

_SEED_OR_MASK = (
    "Give a seed, with any further points, box and threshold; or a mask, with any structure and registration; or, to "
    "measure a stored target again, only its name"
)


@overload
def track(result: Result | str | os.PathLike[str], *, organ: None = None, **more: Any) -> Target: ...
@overload
def track(result: Result | str | os.PathLike[str], *, organ: Any, **more: Any) -> Target | list[Organ]: ...
def track(
    result: Result | str | os.PathLike[str],
    *,
    seed: ArrayLike | None = None,
    include: ArrayLike = (),
    exclude: ArrayLike = (),
    mask: Mask | None = None,
    structure: str | None = None,
    organ: str | int | Sequence[str | int] | None = None,
    registration: str | os.PathLike[str] | None = None,
    invert_registration: bool = False,
    name: str | None = None,
    frame: int | None = None,
    series: str | None = None,
    box: ArrayLike | None = None,
    corrections: Corrections | None = None,
    itv: Mask | None = None,
    progress: Progress = SILENT,
    **settings: Any,
) -> Target | list[Organ]:
    """Follow a target through every frame, store it in the result's ``targets`` folder and update the report.

    Give a ``seed`` to grow the target from, or a ``mask``: a volume, an image file, an RTSTRUCT or a SEG, of which
    ``structure`` picks one by name or label. Seed, ``box`` (two or more corners) and mask are in LPS millimetres,
    on the reference image or else on ``frame``, counted from 0. ``series`` is the contrast to grow on, or that a mask
    was drawn on, such as ``t2``. ``name`` defaults to the structure's, or GTV; a target of that name is replaced.
    ``include`` and ``exclude`` are further points that are, and are not, tumour. ``drawn_on`` says that a mask or
    seed lies on the ``mid-position`` image; a mask that seems to lie elsewhere than on the reference needs it.
    A mask on the planning CT needs the clinic's ``registration``: a DICOM object, or a transform with the CT as its
    fixed image or, with ``invert_registration``, as its moving one.
    With neither seed nor mask, the stored target of that ``name`` is measured again, with the settings that it had
    unless others are given.
    ``corrections`` gives masks that were drawn by hand, by the number of their frame or as ``"reference"``. They are
    kept, and carried to the frames like theirs. None takes one back, and ``corrections="none"`` all.
    ``itv`` is a mask that replaces the ITV, until ``itv="none"``.
    ``organ`` takes structures of the mask as organs at risk: a name, ``STRUCTURE=NAME``, a list, or ``all``. They are
    returned, unless a ``seed`` or a ``structure`` gives a target too.
    Further keywords are the fields of `TrackSettings`.
    """
    if not isinstance(settings.get("leave_out"), str | None):
        settings["leave_out"] = ",".join(map(str, np.ravel(settings["leave_out"]))) or "none"
    chosen = TrackSettings(**settings)
    result, allowed = as_result(result), chosen.allow_different_patients
    check_frame(result, frame)
    organs, earlier, is_edited = None, Edits(), corrections is not None or itv is not None
    if organ is not None:
        way, has_target = (registration, invert_registration), seed is not None or structure is not None
        names = [] if has_target or name is None else [name]
        organs = organ_job(result, mask, organ, [structure] if structure else [], names, way, frame, chosen)
        if not has_target and is_edited:
            raise InputError("organ", "only a target takes corrections or an ITV", "Track the organs by themselves")
        if not has_target:
            return _finished(result, organs(progress.part(0, 0.9))[0], progress)
        mask, registration = (mask, registration) if seed is None else (None, None)
    is_stored = bool(target_names(result) and (name is not None or settings or is_edited))
    name = default_name(structure) if name is None else name
    frames_left_out(result, chosen.leave_out)
    progress.update(0.0, "Outlining the target")
    clicks = len(checked_points(include, "include", 0)) + len(checked_points(exclude, "exclude", 0))
    for_a_seed = seed is not None or clicks or box is not None or chosen.threshold is not None
    for_a_mask = mask is not None or structure is not None or registration is not None
    if seed is not None and not for_a_mask:
        name, outlined = free_name(result, name), from_seed(result, seed, include, exclude, box, frame, series, chosen)
    elif mask is not None and not for_a_seed:
        name, place = free_name(result, name), chosen.drawn_on if frame is None else int(frame)
        file = MaskFile.for_result(result, mask, registration, allowed)
        outlined = from_mask(result, file, structure, (registration, invert_registration), place, series)
    elif for_a_seed or for_a_mask or (frame, series, chosen.drawn_on) != (None,) * 3 or not is_stored:
        raise InputError("target", "it needs either a seed or a mask", _SEED_OR_MASK)
    else:
        stored = read_target(result, name)
        name, outlined, earlier = stored.name, from_target(result, stored), Edits.of(stored)
        chosen = dataclasses.replace(
            settings_of(stored), **{key: settings[key] for key in MEASURING if key in settings}
        )
    split = 0.5 if organs or stored_names(Organ, result) else 0.9
    edits = joined(result, name, earlier, corrections, itv, allowed, outlined.origin["notes"])
    target = stored_target(result, name, outlined, chosen, progress.part(0.1, split), edits)
    rest = dataclasses.replace(progress, is_cancelled=None).part(split, 0.9)
    if organs:
        organs(rest)
    else:
        update_distances(result, [target], rest)
    return _finished(result, target, progress)


def organ_job(
    result: Result, mask: Volume | str | os.PathLike[str] | None, organ: str | int | Sequence[str | int],
    besides: Sequence[str], names: Sequence[str], registration: tuple[str | os.PathLike[str] | None, bool],
    frame: int | None, settings: TrackSettings,
) -> Callable[[Progress], tuple[list[Organ], list[str]]]:  # fmt: skip
    """The tracking of organs, to be run later. A wrong name is refused now, before any target is stored."""
    if mask is None:
        raise InputError("organ", "it picks from a mask, and there is none", "Give ", Setting("mask"))
    organs = [str(organ)] if isinstance(organ, str | int | np.integer) else list(map(str, organ))
    if names and (len(names) != len(organs) or ALL in map(str.casefold, organs)):
        raise InputError("name", "it does not fit the organs", "Rename each as STRUCTURE=NAME in ", Setting("organ"))
    file = MaskFile.for_result(result, mask, registration[0], settings.allow_different_patients)
    left_out = frames_left_out(result, settings.leave_out)
    renamed = [f"{each}={name}" for each, name in zip(organs, names, strict=False)]
    wanted = wanted_organs(result, file, renamed or organs, besides)
    return lambda progress: track_organs(
        result, file, wanted, registration=registration[0], invert_registration=registration[1],
        place=settings.drawn_on if frame is None else int(frame), prv_mm=settings.prv_mm, left_out=left_out,
        progress=progress,
    )  # fmt: skip


def _finished(result: Result, stored: T, progress: Progress) -> T:
    write_report(result)
    dataclasses.replace(progress, is_cancelled=None).update(1.0, "Done")  # it is stored, so it is too late to cancel
    return stored


def stored_target(
    result: Result,
    name: str,
    outlined: Outlined,
    settings: TrackSettings,
    progress: Progress,
    edits: Edits | None = None,
) -> Target:
    """Follow, measure and write an outlined target. The report is left as it is."""
    edits = edits or Edits()
    followed, corrected = follow_corrected(result, outlined, edits.contours, settings.leave_out, progress.part(0, 0.8))
    progress.update(0.8, "Sweeping the ITV")
    measured, origin = measure(result, followed, corrected, edits, settings), outlined.origin
    volumes, masks = dict(measured.volumes), {"masks": measured.masks}
    used = {key: value for key, value in vars(settings).items() if key not in ("prv_mm", "allow_different_patients")}
    record = {
        "origin": origin,
        "settings": {key: v if isinstance(v, str | None) else float(v) for key, v in used.items()},
        **measured.record,
    }
    record["warnings"] = [*origin["notes"], *measured.record["warnings"]]
    if (series := origin.get("series")) in result.schema.names("carried") and result.schema.series[
        series
    ].modality == "MR":
        offset = (origin.get("contrast_offset") or {}).get("offset_mm", 0)
        record["t2_fidelity"] = t2_fidelity(result, series, followed.path_mm - followed.corrections_mm - offset)
    if edits.contours:
        masks["corrections"] = edits.contours_as_series(result.reference.grid)
    if corrected.shape is not outlined.shape:
        record["is_gtv_corrected"], volumes["first_outline"] = True, outlined.shape.shares
    progress.update(1, "Writing the target and the report")
    return write_target(result, name, record, volumes, masks, outlined.points)


def settings_of(target: Target) -> TrackSettings:
    known = {field.name for field in dataclasses.fields(TrackSettings)}
    return TrackSettings(**{key: value for key, value in target.record["settings"].items() if key in known})
