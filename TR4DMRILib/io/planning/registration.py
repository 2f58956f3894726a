"""The clinic's own registration between its planning CT and the MR."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.imaging.regions import PointMap
from TR4DMRILib.io.dicom.objects import Space, modality_of
from TR4DMRILib.io.images.image_file import check_readable
from TR4DMRILib.io.planning.itk_transform import read_itk_transform
from TR4DMRILib.io.planning.point_maps import IDENTITY
from TR4DMRILib.io.planning.spatial_registration import read_spatial_registration

SAME_COORDINATES = "identity"
GIVE_REGISTRATION = (
    "Give the clinic's registration of CT and MR (DICOM Spatial Registration, or an ITK or Slicer transform) with ",
    Setting("registration"),
    f", or give {SAME_COORDINATES} there if their coordinates agree",
)


@dataclass(frozen=True)
class Registration:
    """Functions of (..., 3) LPS points. ``direction_assumed`` is true if the file does not say which image is which."""

    to_mr: PointMap
    to_ct: PointMap
    notes: tuple[str, ...] = ()
    direction_assumed: bool = False


def read_registration(path: str | os.PathLike[str], *, ct: Space, mr: Space, invert: bool = False) -> Registration:
    """Where the file does not say which image is which, the CT is the fixed one or, with ``invert``, the moving one."""
    if os.fspath(path).lower() == SAME_COORDINATES and not os.path.isfile(path):
        return Registration(IDENTITY.forward, IDENTITY.backward)
    path = Path(path)
    check_readable(path)
    if path.is_dir():
        raise InputError(path, "it is a folder", "Give the registration's file itself")
    modality = modality_of(path)
    if modality not in ("", "REG"):
        raise InputError(path, f"it is DICOM {modality}, not a Spatial Registration", "Give the REG file")
    way, told = read_spatial_registration(path, ct, mr) if modality else (read_itk_transform(path), False)
    if told and invert:
        cause = "its frames of reference already tell its direction"
        raise InputError(path, cause, "Leave out ", Setting("invert_registration"))
    if told:
        unchecked = "The MR has no DICOM frame of reference, so it was taken for the registration's other image."
        return Registration(way.forward, way.backward, () if mr.frame_of_reference else (unchecked,))
    fixed, moving, way = ("MR", "CT", way.inverse()) if invert else ("CT", "MR", way)
    note = f"The registration was read with the {fixed} as its fixed image and the {moving} as its moving one. "
    return Registration(way.forward, way.backward, (note + "Check the contours on the images.",), True)
