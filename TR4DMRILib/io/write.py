"""Writes volumes, series and fields as NRRD or NIfTI, chosen by the file's extension."""

from __future__ import annotations

import contextlib
import gzip
import itertools
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source, ToolkitImage, Volume
from TR4DMRILib.io.disk import check_free_space, whole_file
from TR4DMRILib.io.images.nifti_writer import check_fits_nifti, nifti_header
from TR4DMRILib.io.images.nrrd_writer import nrrd_header

FLOAT = np.dtype("<f4")


def write_volume(
    path: str | os.PathLike[str], volume: Volume | Field | ToolkitImage, *, identity: bool = False
) -> None:
    """Write a ``.nrrd``, ``.nii`` or ``.nii.gz`` file. Masks and integers of up to 32 bits keep their type.

    With ``identity``, a NRRD file also carries the source's DICOM patient and study, for `read_volume` to restore.
    Slicer and ITK read a displacement field as a resampling transform.
    """
    if isinstance(volume, Field):
        _write(Path(path), volume.grid, [volume.vectors], vectors=True)
    else:
        _write(Path(path), volume.grid, [volume.array], source=volume.source if identity else None)


def write_series(
    path: str | os.PathLike[str], series: Series | ToolkitImage, *, identity: bool = False, progress: Progress = SILENT
) -> None:
    """Write a ``.seq.nrrd``, ``.nii`` or ``.nii.gz`` file, holding one frame in memory at a time."""
    frames = progress.over((frame.array for frame in series), len(series), "Writing frames")
    source = series.source if identity else None
    _write(Path(path), series.grid, frames, count=len(series), times_s=series.times_s, source=source)


def check_extension(path: Path) -> None:
    """Refuse a name that no writer serves."""
    if not path.name.lower().endswith((".nrrd", ".nii", ".nii.gz")):
        raise InputError(path, "this format cannot be written", "End the name in .nii.gz, .nii, .seq.nrrd or .nrrd")


def write_voxels(file: Any, array: np.ndarray, dtype: np.dtype = FLOAT) -> None:
    """Append an array to an open file, with no copy if it is already contiguous and of that type."""
    file.write(np.ascontiguousarray(array, dtype).data.cast("B"))


def _stored_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    return dtype.newbyteorder("<") if dtype.kind in "iu" and dtype.itemsize <= 4 else FLOAT


def _write(
    path: Path,
    grid: Grid,
    arrays: Iterable[np.ndarray],
    *,
    vectors: bool = False,
    count: int | None = None,
    times_s: Sequence[float] | None = None,
    source: Source | None = None,
) -> None:
    check_extension(path)
    is_nrrd, gzipped = path.suffix.lower() == ".nrrd", path.suffix.lower() == ".gz"
    if not is_nrrd:
        check_fits_nifti(path, grid, count)
    arrays = iter(arrays)
    first = next(arrays)
    dtype = _stored_type(first.dtype)
    if not gzipped:
        check_free_space(path, math.prod(first.shape) * dtype.itemsize * (count or 1))
    if is_nrrd:
        header = nrrd_header(grid, dtype, vectors=vectors, count=count, times_s=times_s, source=source)
    else:
        header = nifti_header(grid, dtype, vectors=vectors, count=count, times_s=times_s)
    with whole_file(path) as partial, partial.open("wb") as plain:
        with gzip.GzipFile("", "wb", 1, plain, mtime=0) if gzipped else contextlib.nullcontext(plain) as file:
            file.write(header)
            for array in itertools.chain([first], arrays):
                if vectors and not is_nrrd:
                    array = np.stack([-array[..., 0], -array[..., 1], array[..., 2]])
                write_voxels(file, array, dtype)
        plain.flush()
