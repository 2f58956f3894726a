"""A target's mask as users bring it: an image, a label map, an RT Structure Set or a DICOM Segmentation."""

from __future__ import annotations

import os
from collections.abc import Collection

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.dicom.structures import is_dicom_target, read_target_masks
from TR4DMRILib.io.read import read_volume

_MOST_LABELS = 64


def read_mask(
    mask: Volume | str | os.PathLike[str], structure: str | None, grid: Grid, frame_of_reference: str | None
) -> Volume:
    """A boolean mask that is not empty. ``structure`` picks one of several: by name, or by a label map's number.

    DICOM structures are drawn on ``grid``; images keep their own.
    """
    if not isinstance(mask, Volume) and is_dicom_target(mask):
        masks = read_target_masks(mask, grid, frame_of_reference=frame_of_reference)
        chosen = masks[_choose(masks, structure, os.fspath(mask))]
        if not chosen.array.any():
            raise does_not_overlap(os.fspath(mask))
        return Volume(chosen.array, chosen.grid, Source(os.fspath(mask), notes=chosen.source.notes))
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
        raise InputError(subject, "the mask is empty", "Give a mask that is not 0 inside the target")
    return Volume(inside, image.grid, Source(subject, notes=image.source.notes))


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
