"""NIfTI-1 headers. Little-endian voxels follow, frame after frame; a field's RAS components one after another."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import RAS_TO_LPS, Grid
from TR4DMRILib.core.product import NAME
from TR4DMRILib.io.images import nifti_header as nifti
from TR4DMRILib.io.limits import is_credible

_MAX_AXIS = 2**15 - 1
_MILLIMETRES, _SECONDS = 2, 8


def check_fits_nifti(subject: str | Path, grid: Grid, count: int | None) -> None:
    if max(*grid.shape, count or 1) > _MAX_AXIS:
        raise InputError(subject, f"NIfTI holds at most {_MAX_AXIS:,} frames, or voxels along an axis", "Write NRRD")


def nifti_header(
    grid: Grid,
    dtype: np.dtype,
    *,
    vectors: bool = False,
    count: int | None = None,
    times_s: Sequence[float] | None = None,
) -> bytes:
    """The header of a volume, a field or ``count`` frames.

    NIfTI has room for one frame interval. Times that it cannot give go into a comment, which `open_nifti` reads.
    """
    header = np.zeros((), nifti.NIFTI_1)
    header["sizeof_hdr"], header["magic"] = nifti.NIFTI_1.itemsize, b"n+1"
    header["descrip"] = f"{NAME}: research use only".encode()
    header["dim"] = (5 if vectors else 4 if count else 3, *grid.shape[::-1], count or 1, 3 if vectors else 1, 1, 1)
    header["intent_code"] = nifti.DISPLACEMENT_INTENT if vectors else 0
    header["datatype"] = next(code for code, name in nifti.DATA_TYPES.items() if np.dtype(name).name == dtype.name)
    header["bitpix"], header["scl_slope"], header["xyzt_units"] = dtype.itemsize * 8, 1, _MILLIMETRES

    ras = grid.affine[:3] * RAS_TO_LPS[:, None]
    turn = ras[:, :3] / grid.spacing[::-1]
    handedness = np.sign(np.linalg.det(turn))
    header["qform_code"] = header["sform_code"] = nifti.SCANNER_SPACE
    header["srow"], header["qoffset"] = ras, ras[:, 3]
    header["quatern"] = nifti.quaternion_of(turn * (1, 1, handedness))
    header["pixdim"] = (handedness, *grid.spacing[::-1], 1, 1, 1, 1)

    extension = bytes(4)
    if times_s is not None and len(times_s) > 1:
        if interval := nifti.frame_interval(times_s):
            header["pixdim"][4], header["toffset"] = interval, times_s[0]
            header["xyzt_units"] = _MILLIMETRES | _SECONDS
        if np.ptp(np.diff(times_s)) > 1e-7 or not is_credible(interval):
            comment = b" ".join([nifti.TIMES_COMMENT, *(repr(float(time)).encode() for time in times_s)])
            size = (len(comment) + 24) // 16 * 16
            extension = np.array([1, size, nifti.COMMENT_EXTENSION], "<i4").tobytes() + comment.ljust(size - 8, b"\0")
    header["vox_offset"] = nifti.NIFTI_1.itemsize + len(extension)
    return header.data.tobytes() + extension
