"""A target's corrections and its edited ITV: read as users give them, and joined to those that it has."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from TR4DMRILib.analysis.motion.body_shift import body_shift
from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.analysis.tumour.carrying import TargetShape
from TR4DMRILib.analysis.tumour.corrections import Corrected, Likeness, Ways, with_corrections
from TR4DMRILib.analysis.tumour.edits import Edits, Place
from TR4DMRILib.analysis.tumour.following import Followed, follow
from TR4DMRILib.analysis.tumour.measuring import left_out_of
from TR4DMRILib.analysis.tumour.placement import image_referred_to, space_of
from TR4DMRILib.analysis.tumour.target_masks import MaskFile, does_not_overlap, read_mask
from TR4DMRILib.analysis.tumour.target_names import volume_name
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import ToolkitImage, Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.imaging.sliding import still
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.track_outline import Outlined

Mask = Volume | str | os.PathLike[str] | ToolkitImage
Corrections = Mapping[Any, Mask | None] | str
NONE = "none"


def joined(
    result: Result, name: str, earlier: Edits, corrections: Corrections | None, itv: Mask | None,
    allow_different_patients: bool, notes: list[str],
) -> Edits:  # fmt: skip
    """The ``earlier`` edits of a target, with those that `track` was given. Warnings are added to ``notes``."""

    def opened(mask: Mask) -> MaskFile:
        file = MaskFile.for_result(result, mask, None, allow_different_patients)
        notes.extend(note for note in file.notes if note not in notes)
        return file

    if not (corrections is None or isinstance(corrections, Mapping) or _is_none(corrections)):
        raise InputError("corrections", "they do not say which frame each mask is of", "Give them as {3: mask}")
    contours = {} if _is_none(corrections) else dict(earlier.contours)
    for key, mask in corrections.items() if isinstance(corrections, Mapping) else ():
        place = _checked_place(result, key)
        if mask is None or _is_none(mask):
            contours.pop(place, None)
        else:
            contours[place] = cropped(_read(result, opened(mask), name, place), 0)
    contours = dict(sorted(contours.items(), key=lambda item: -1 if item[0] == "reference" else item[0]))
    if itv is None or _is_none(itv):
        return Edits(contours, earlier.itv_changes if itv is None else None)
    return Edits(contours, earlier.itv_changes, _read(result, opened(itv), volume_name("ITV", name), None))


def follow_corrected(
    result: Result, outlined: Outlined, contours: Mapping[Place, Volume], leave_out: str | None, progress: Progress
) -> tuple[Followed, Corrected]:
    """The images are searched for the first outline, and again for a correction that takes its place."""
    shape = outlined.shape
    followed = follow(result, shape, outlined.placing_mm, progress.part(0, 0.4 if contours else 1))
    if not contours:
        return followed, Corrected.not_at_all(shape, followed)
    depths = breathing_trace(result).depth_mm
    first_mm, left_out = _depth_drawn_at(result, outlined.origin, depths), left_out_of(result, followed, leave_out)
    if (place := Likeness(depths, first_mm, contours, left_out).successor) is not None:
        better = Ways(result, shape, followed).back_by_itself(contours[place], place)
        again = follow(result, better, outlined.placing_mm, progress.part(0.4, 0.8))
        if again.sighting.is_seen or not followed.sighting.is_seen:  # a generous contour has no edge to be found by
            shape, followed, left_out = better, again, left_out_of(result, again, leave_out)
    likeness, shares = Likeness(depths, first_mm, contours, left_out), time_shares(result, left_out)
    return followed, with_corrections(result, shape, followed, contours, likeness, shares, progress.part(0.8, 1))


def _depth_drawn_at(result: Result, origin: Mapping[str, Any], depths_mm: np.ndarray) -> float:
    """A target that came from another result was drawn on none of these frames."""
    if origin.get("is_brought") or (origin.get("frame") or 0) >= len(depths_mm):
        return 0.0
    if origin.get("frame") is not None:
        return float(depths_mm[origin["frame"]])
    return float(time_shares(result) @ depths_mm) if origin.get("on_mid_position") else 0.0


def _is_none(given: object) -> bool:
    return isinstance(given, str) and given.strip().casefold() == NONE


def _checked_place(result: Result, key: object) -> Place:
    text = str(key).strip().casefold()
    if text == "reference":
        return "reference"
    if not (text.isdecimal() and int(text) < len(result.frames)):
        raise InputError("corrections", f"there is no frame {key}", f"Use 0 to {len(result.frames) - 1}, or reference")
    return int(text)


def _read(result: Result, file: MaskFile, name: str, place: Place | None) -> Volume:
    """A mask on the reference's grid. Of a file with several structures, it is the one of that ``name``."""
    grid = result.reference.grid
    structure = name if len(file.names) > 1 else None
    if structure and name.casefold() not in map(str.casefold, file.names):
        cause = f"it holds {len(file.names)} structures, and none is named {name}"
        raise InputError(file.subject, cause, "Give that structure this name, or a file of its own")
    try:
        image = image_referred_to(result, file.images(file.chosen(structure)), place, file.subject)
    except InputError as error:
        raise InputError(file.subject, error.cause, "Give a mask that was drawn on the image meant") from None
    drawn = read_mask(file, structure, grid, space_of(result))
    if place is None and image == "reference" and (shift := body_shift(result)):  # its export took that move out
        drawn = Region.of_mask(drawn).carried(shift.to_frames, shift.to_reference).on(grid)
    placed = _on_grid(drawn, grid) if drawn.array.any() else drawn.array
    if not placed.any():
        raise does_not_overlap(file.subject)
    return Volume(placed, grid)


def _on_grid(mask: Volume, grid: Grid) -> np.ndarray:
    """Voxels that are the grid's own, in whatever order or window, stay exactly as they are."""
    index = grid.to_index(mask.grid.to_world(np.argwhere(mask.array)))
    whole, placed = np.rint(index).astype(int), np.zeros(grid.shape, bool)
    steps = np.abs(mask.grid.steps @ grid.per_mm)[np.array(mask.grid.shape) > 1].sum(axis=1)
    if np.abs(index - whole).max() < 0.02 and np.allclose(steps, 1, atol=1e-3):
        placed[tuple(whole[((whole >= 0) & (whole < grid.shape)).all(axis=1)].T)] = True
        return placed
    shape = TargetShape.drawn(mask, grid, still(None))
    return placed if shape.is_empty else shape.gtv.array
