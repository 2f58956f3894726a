"""A target's mask as users bring it: an image, a label map, a Slicer segmentation, an RTSTRUCT or a SEG."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.dicom.structures import DrawnStructure, is_dicom_target, read_structures
from TR4DMRILib.io.planning.registration import GIVE_REGISTRATION, read_registration
from TR4DMRILib.io.planning.segments import read_segments
from TR4DMRILib.io.read import read_volume

_MOST_LABELS = 64
_SMALL_VOXELS = 8
_UNCHECKED = (
    "The MR has no DICOM frame of reference, so the structure's coordinates were applied unchecked. "
    "If it was drawn on a CT or in another session, give the registration."
)


def read_mask(
    mask: Volume | str | os.PathLike[str],
    structure: str | None,
    grid: Grid,
    frame_of_reference: str | None,
    registration: str | os.PathLike[str] | None = None,
    invert_registration: bool = False,
) -> Volume:
    """A boolean mask that is not empty. ``structure`` picks one of several: by name, or by a label map's number.

    ``grid`` and ``frame_of_reference`` are the MR's. With a ``registration``, the mask lies on the planning CT.
    An image keeps its own grid if it needs no registration and is not tiny; all else is drawn on ``grid``.
    """
    if invert_registration and registration is None:
        raise InputError("invert_registration", "there is no registration to invert", "Give ", Setting("registration"))
    if not isinstance(mask, Volume) and is_dicom_target(mask):
        subject, structures = os.fspath(mask), read_structures(mask)
        drawn = structures[_choose(structures, structure, subject)]
        notes = _check_space(subject, drawn, frame_of_reference) if registration is None else ()
        region, space = drawn.region(grid), drawn.space
    else:
        image = _image_mask(mask, structure)
        subject, notes = image.source.label, ()
        region, space = Region.of_mask(image), Space(image.source.dicom.get("FrameOfReferenceUID"))
        if registration is None and (image.grid.matches(grid) or region.at_centres(grid).sum() > _SMALL_VOXELS):
            return image
    if registration is None:
        placed = region.on(grid)
    else:
        way = read_registration(registration, ct=space, mr=Space(frame_of_reference), invert=invert_registration)
        placed, notes = region.carried(way.to_mr, way.to_ct).on(grid), way.notes
        if not placed.array.any() and way.direction_assumed and grid.contains(way.to_ct(region.solid())).any():
            cause = "the registration takes it outside the image, but its inverse takes it inside"
            raise InputError(subject, cause, "Check which image was fixed, and change ", Setting("invert_registration"))
    if not placed.array.any():
        raise does_not_overlap(subject) if len(region.solid()) else _empty(subject)
    return Volume(placed.array, grid, Source(subject, notes=(*notes, *placed.source.notes)))


def referred_images(mask: Volume | str | os.PathLike[str], structure: str | None) -> Collection[str]:
    """The UIDs of the images that a DICOM structure was drawn on. Other masks name none."""
    if isinstance(mask, Volume) or not is_dicom_target(mask):
        return ()
    structures = read_structures(mask)
    return structures[_choose(structures, structure, os.fspath(mask))].space.images


def structure_names(path: str | os.PathLike[str]) -> list[str]:
    """The named structures in an RTSTRUCT, a SEG or a Slicer segmentation. Other masks have none."""
    return list(read_structures(path) if is_dicom_target(path) else read_segments(Path(path))[0])


def _check_space(subject: str, drawn: DrawnStructure, frame_of_reference: str | None) -> tuple[str, ...]:
    own = drawn.space.frame_of_reference
    if own and frame_of_reference:
        if own == frame_of_reference:
            return ()
    elif not drawn.on_ct:
        return (_UNCHECKED,) if own else ()
    where = "on a CT, in" if drawn.on_ct else "in"
    cause = f"the structure was drawn {where} another frame of reference, so its coordinates do not apply here"
    raise InputError(subject, cause, *GIVE_REGISTRATION)


def _empty(subject: str) -> InputError:
    return InputError(subject, "the mask is empty", "Give a mask that is not 0 inside the target")


def _image_mask(mask: Volume | str | os.PathLike[str], structure: str | None) -> Volume:
    segments, labelled = ({}, {}) if isinstance(mask, Volume) else read_segments(Path(mask))
    if segments:
        wanted = structure if structure in segments else labelled.get(str(structure), structure)
        mask, structure = segments[_choose(segments, wanted, str(mask))](), None
    image = mask if isinstance(mask, Volume) else read_volume(mask)
    subject = "mask" if image.source.label == Source.label else image.source.label
    values = np.unique(image.array[image.array != 0]).astype(float)
    is_whole = bool((values == np.round(values)).all())
    if len(values) and not is_whole and values[0] > 0 and values[-1] <= 1 + 1e-3:
        inside = image.array >= 0.5  # the share of each voxel that is inside
    elif not is_whole or len(values) > _MOST_LABELS or (values < 0).any():
        raise InputError(subject, "it is an image, not a mask", "Give a mask that is 0 outside the target")
    elif len(values):
        inside = image.array == int(_choose([f"{value:.0f}" for value in values], structure, subject))
    else:
        inside = np.zeros(image.grid.shape, bool)
    if not inside.any():
        raise _empty(subject)
    return Volume(inside, image.grid, Source(subject, dicom=image.source.dicom, notes=image.source.notes))


def does_not_overlap(subject: str) -> InputError:
    return InputError(
        subject,
        "the mask does not overlap the image",
        "Draw it on this result's images, or register it to them first; check that it was saved with its geometry",
    )


def _choose(names: Collection[str], wanted: str | None, subject: str) -> str:
    if wanted is None:
        matches = list(names)
        cause = f"it holds {len(names)} structures"
    else:
        wanted = str(wanted).strip()
        matches = [wanted] if wanted in names else [name for name in names if name.casefold() == wanted.casefold()]
        cause = f"it holds no structure {wanted!r}"
    if len(matches) != 1:
        raise InputError(subject, cause, f"Name the structure, one of: {', '.join(names)}")
    return matches[0]
