"""The clinic's own registration between its planning CT and the MR."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.io.dicom.objects import Space, modality_of
from TR4DMRILib.io.images.image_file import check_readable
from TR4DMRILib.io.planning.itk_transform import read_itk_transform
from TR4DMRILib.io.planning.point_maps import IDENTITY, TwoWay
from TR4DMRILib.io.planning.spatial_registration import read_spatial_registration

SAME_COORDINATES = "identity"
GIVE_REGISTRATION = (
    "Give the clinic's registration of CT and MR (DICOM Spatial Registration, or an ITK or Slicer transform) with ",
    Setting("registration"),
    f", or give {SAME_COORDINATES} there if their coordinates agree",
)


_NOTED_SHARE, _REFUSED_SHARE = 0.01, 0.5


class UndefinedRegistration(InputError):
    """Most of something lies where the registration does not say where it goes."""


@dataclass(frozen=True)
class Registration:
    """``way`` leads from the CT to the MR. ``direction_assumed`` is true if the file does not say which is which."""

    subject: str
    way: TwoWay
    notes: tuple[str, ...] = ()
    direction_assumed: bool = False

    def to_mr(self, points: np.ndarray) -> np.ndarray:
        return self.way.forward(points)

    def to_ct(self, points: np.ndarray) -> np.ndarray:
        return self.way.backward(points)

    def inverse(self) -> Registration:
        return replace(self, way=self.way.inverse())

    def check_on_ct(self, what: str, points: np.ndarray, refuse: bool = True) -> list[str]:
        """Warn if it is undefined at some of the (n, 3) points that fill ``what``, and refuse if at most of them."""
        share = 1 - self.way.has_forward(points).mean() if len(points) else 0
        if share > _REFUSED_SHARE and refuse:
            cause = f"the registration is undefined at {share:.0%} of {what}: it has no vectors there"
            raise UndefinedRegistration(self.subject, cause, "Give a registration that covers it, or a rigid one")
        note = f"The registration is undefined at {share:.0%} of {what}, where its nearest vectors were used: check it."
        return [note] if share > _NOTED_SHARE else []

    def check_on_mr(self, what: str, points: np.ndarray, refuse: bool = True) -> list[str]:
        return self.inverse().check_on_ct(what, points, refuse)


def read_registration(path: str | os.PathLike[str], *, ct: Space, mr: Space, invert: bool = False) -> Registration:
    """Where the file does not say which image is which, the CT is the fixed one or, with ``invert``, the moving one."""
    if os.fspath(path).lower() == SAME_COORDINATES and not os.path.isfile(path):
        return Registration(SAME_COORDINATES, IDENTITY)
    path = Path(path)
    check_readable(path)
    if path.is_dir():
        raise InputError(path, "it is a folder", "Give the registration's file itself")
    modality = modality_of(path)
    if modality not in ("", "REG"):
        raise InputError(path, f"it is DICOM {modality}, not a Spatial Registration", "Give the REG file")
    way, told, notes = read_spatial_registration(path, ct, mr) if modality else (read_itk_transform(path), False, [])
    if told and invert:
        cause = "its frames of reference already tell its direction"
        raise InputError(path, cause, "Leave out ", Setting("invert_registration"))
    if told:
        unchecked = "The MR has no DICOM frame of reference, so it was taken for the registration's other image."
        return Registration(str(path), way, (*notes, *[unchecked] * (not mr.frame_of_reference)))
    fixed, moving, way = ("MR", "CT", way.inverse()) if invert else ("CT", "MR", way)
    note = f"The registration was read with the {fixed} as its fixed image and the {moving} as its moving one. "
    return Registration(str(path), way, (note + "Check the contours on the images.", *notes), True)
