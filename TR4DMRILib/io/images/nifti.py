"""Reads NIfTI-1 and NIfTI-2: single files or header and image pairs, plain or gzipped."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import RAS_TO_LPS, Grid
from TR4DMRILib.core.product import NAME
from TR4DMRILib.io.images import nifti_header as nifti
from TR4DMRILib.io.images.stored_image import (
    DEFAULT_INTERVAL,
    NO_ORIENTATION,
    Layout,
    StoredImage,
    grid_from,
    times_in_seconds,
)
from TR4DMRILib.io.images.stores import COPY_AGAIN, Deflated, Plain
from TR4DMRILib.io.limits import MAX_HEADER_BYTES

ANALYZE = ("it is Analyze, which cannot tell left from right", "Convert the original to NIfTI")
_MM_PER_UNIT = {1: 1000.0, 3: 1e-3}
_TIME_UNITS = {8: "s", 16: "ms", 24: "us"}


def open_nifti(path: Path) -> StoredImage:
    """Open a ``.nii`` or ``.nii.gz`` file, or either file of a ``.hdr`` and ``.img`` pair."""
    if re.search(r"\.img(\.gz)?$", path.name, re.IGNORECASE):
        path = _partner(path, "hdr")
    header = nifti.parse_header(_first_bytes(path, 540))
    if header is None:
        raise InputError(path, "it has no whole NIfTI header; it is truncated or of another format", COPY_AGAIN)
    if header["magic"] not in (b"n+1", b"n+2", b"ni1", b"ni2"):
        raise InputError(path, *ANALYZE)
    layout = layout_of(path, header)
    with np.errstate(all="ignore"):
        grid, grid_notes = _grid(path, header, layout.shape)
        times, time_notes = times_of(header, layout.count, lambda: _extensions(path, header))
    single = b"+" in header["magic"]
    data = path if single else _partner(path, "img")
    if not 0 <= header["vox_offset"] <= MAX_HEADER_BYTES * 16:
        raise InputError(path, "its NIfTI header is damaged", COPY_AGAIN)
    start = max(int(header["vox_offset"]), header.dtype.itemsize + 4 if single else 0)
    gzipped = _is_gzip(data) if single else data.suffix.lower() == ".gz"
    store = Deflated(data, 0, layout.byte_count, start) if gzipped else Plain(data, start, layout.byte_count)
    stored = layout.loader(path, store)
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    scaled = np.isfinite([slope, intercept]).all() and slope != 0 and (slope, intercept) != (1, 0)

    def load(frame: int) -> np.ndarray:
        values = stored(frame)
        if scaled:
            with np.errstate(over="ignore", invalid="ignore"):
                values *= slope
                values += intercept
        if layout.components == 3 and header["intent_code"] == nifti.DISPLACEMENT_INTENT:
            values[..., :2] *= -1
        return values

    files = (path,) if single else (path, data)
    return StoredImage(load, layout.count, grid, files, layout.components, times, grid_notes + time_notes)


def _partner(path: Path, extension: str) -> Path:
    stem = re.sub(r"\.(hdr|img)(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    for ending in (extension, f"{extension}.gz", extension.upper(), f"{extension.upper()}.GZ"):
        if (partner := path.with_name(f"{stem}.{ending}")).is_file():
            return partner
    raise InputError(path, f"its .{extension} file is missing", "Keep the .hdr and .img files together")


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        with gzip.open(path) if _is_gzip(path) else path.open("rb") as file:
            return file.read(count)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(path, "its compressed data are truncated or damaged", COPY_AGAIN) from None


def layout_of(path: str | Path, header: np.void) -> Layout:
    dimension = int(header["dim"][0])
    if not 2 <= dimension <= 7:
        raise InputError(path, f"its header gives {dimension} dimensions", "Give a 2D, 3D or 4D image")
    if header["datatype"] not in nifti.DATA_TYPES:
        cause = f"its voxels are not grey values (NIfTI data type {header['datatype']})"
        raise InputError(path, cause, "Save one grey value per voxel")
    dtype = np.dtype(nifti.DATA_TYPES[int(header["datatype"])]).newbyteorder(header.dtype["sizeof_hdr"].byteorder)
    sizes = (*header["dim"][1 : dimension + 1].tolist(), 1, 1, 1)[: max(dimension, 5)]
    vectors = sizes[4] == 3 and header["intent_code"] in (nifti.DISPLACEMENT_INTENT, nifti.VECTOR_INTENT)
    further = [size for size in ((sizes[3], *sizes[5:]) if vectors else sizes[3:]) if size != 1]
    if len(further) > 1:
        cause = f"it has more than one axis besides space ({' x '.join(map(str, sizes))})"
        raise InputError(path, cause, "Save one echo or component as a 4D file")
    frames = further[0] if further else 1
    layout = Layout(dtype, (*sizes[:3], frames, 3 if vectors else 1), frame_axis=3, component_axis=4)
    layout.check(path)
    return layout


def mm_per_unit(header: np.void) -> float:
    return _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)


def _grid(path: Path, header: np.void, shape: tuple[int, ...]) -> tuple[Grid, tuple[str, ...]]:
    """Of two placements that differ, the one that Slicer shows: the sform if it is in scanner space."""
    unit = mm_per_unit(header)
    spacing = np.abs(header["pixdim"][1:4]).astype(float)
    forms = {}
    if header["sform_code"] > 0:
        forms["sform"] = header["srow"].T.astype(float)
    if header["qform_code"] > 0 and np.isfinite(header["quatern"]).all():
        steps = (
            nifti.rotation_of(header["quatern"].astype(float)) * spacing * (1, 1, -1 if header["pixdim"][0] < 0 else 1)
        )
        forms["qform"] = np.vstack([steps.T, header["qoffset"]])
    if not forms:
        return grid_from(path, shape, np.diag(spacing) * unit, np.zeros(3)), (NO_ORIENTATION,)
    grids, refusals = {}, []
    for name, form in forms.items():
        try:
            grids[name] = grid_from(path, shape, form[:3] * RAS_TO_LPS * unit, form[3] * RAS_TO_LPS * unit)
        except InputError as error:
            refusals.append(error)
    # A sheared sform is true, and the qform beside it only its nearest rotation.
    if not grids or ("sform" in forms and "sform" not in grids and np.linalg.det(forms["sform"][:3])):
        raise refusals[0]
    first, *others = grids.values()
    if not others or first.matches(others[0], tolerance_mm=0.5):
        return first, ()
    used = "sform" if header["sform_code"] == nifti.SCANNER_SPACE else "qform"
    return grids[used], (f"The file's qform and sform place it differently. The {used} was used, as Slicer does.",)


def _extensions(path: Path, header: np.void) -> bytes:
    return _first_bytes(path, int(header["vox_offset"])) if 352 < header["vox_offset"] < MAX_HEADER_BYTES else b""


def times_of(
    header: np.void, count: int, extensions: Callable[[], bytes]
) -> tuple[tuple[float, ...] | None, tuple[str, ...]]:
    """The frame times and their warnings."""
    if count == 1 or header["dim"][4] != count:
        return None, ()
    step, offset = (float(str(value)) for value in (header["pixdim"][4], np.nan_to_num(header["toffset"])))
    unit = _TIME_UNITS.get(int(header["xyzt_units"]) & 56, "")
    times = times_in_seconds(offset + step * np.arange(count), unit, count)
    interval = times[1] - times[0] if times else 0.0
    ours = header["descrip"].startswith(NAME.encode())
    if ours:
        comment = extensions().partition(nifti.TIMES_COMMENT)[2].partition(b"\0")[0]
        listed = times_in_seconds(comment.decode("latin-1").split(), "s", count)
        # Another program may have changed the header's timing and kept the comment.
        if listed and np.isclose(nifti.frame_interval(listed), interval):
            return listed, ()
    return times, (DEFAULT_INTERVAL,) if interval == 1 and not ours else ()
