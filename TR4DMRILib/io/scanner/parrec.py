"""Turns a Philips PAR/REC pair, versions 4 to 4.2, into a scan of slices."""

from __future__ import annotations

import functools
import re
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.stores import COPY_AGAIN, truncated
from TR4DMRILib.io.limits import MAX_FILES
from TR4DMRILib.io.scanner.pixels import PixelFormat, read_pixels
from TR4DMRILib.io.scanner.slices import Clocks, Contrast, Counters, Plane, Scan, Slice, philips_scale

# The columns that all versions share. Triples are ordered anterior-posterior, feet-head, right-left.
_ECHO, _DYNAMIC, _PHASE, _TYPE, _SEQUENCE, _INDEX, _BITS = range(1, 8)
_COLUMNS, _ROWS, _INTERCEPT, _SLOPE, _SCALE_SLOPE = range(9, 14)
_ANGULATION, _OFFCENTRE, _SPACING = slice(16, 19), slice(19, 22), slice(28, 30)
_THICKNESS, _GAP, _ORIENTATION, _ECHO_TIME, _DYNAMIC_TIME, _TRIGGER_TIME, _B_VALUE = 22, 23, 25, 30, 31, 32, 33
_LABEL = 48  # from version 4.2
_SHARED_COLUMNS = 41

# The LPS directions of a row and a column before angulation: transverse, sagittal, coronal.
_PLANES = {1: ((1, 0, 0), (0, 1, 0)), 2: ((0, 1, 0), (0, 0, -1)), 3: ((1, 0, 0), (0, 0, -1))}
_REAL_IMAGINARY_PHASE = (1, 2, 3)


def partner(path: Path, extension: str) -> Path:
    """The other file of a pair, whatever the case of its extension."""
    for ending in (extension.upper(), extension.lower(), extension.title()):
        if (other := path.with_suffix(ending)).is_file():
            return other
    raise InputError(path, f"its {extension.upper()} file is missing", "Keep the .PAR and .REC files together")


def read_par(path: Path) -> Scan:
    """The scan that a ``.PAR`` file describes. Its ``problem`` is set if it cannot be read."""
    scan = Scan("PAR/REC", 0, "", {}, other_files=[str(path)])
    try:
        _fill(scan, path, _text(path))
    except InputError as error:
        scan.problem = error
    except OSError as error:
        scan.problem = InputError(path, f"it cannot be read ({error.strerror})", "Check the rights")
    except (ValueError, KeyError, IndexError, OverflowError):
        scan.problem = InputError(path, "it is truncated or damaged, or not a PAR file of version 4", COPY_AGAIN)
    return scan


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_FILES * 400)
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _fill(scan: Scan, path: Path, content: str) -> None:
    lines = [line.strip() for line in re.split(r"[\r\n]+", content)]
    entries = (line[1:].partition(":") for line in lines if line.startswith("."))
    general = {re.split(r"[\[(<]", name)[0].strip().lower(): value.strip() for name, _, value in entries}
    scan.number = int(general["acquisition nr"]) * 100 + int(general["reconstruction nr"])
    scan.description = general.get("protocol name", "")
    scan.identity = {"PatientName": general["patient name"]} if general.get("patient name") else {}
    scan.declared_slices = float(general.get("max. number of slices/locations", 0))
    scan.declared_frames = float(general.get("max. number of dynamics", 0))
    table = np.array([line.replace(",", ".").split() for line in lines if line[:1].isdigit()], dtype=float)
    if table.shape[1] < _SHARED_COLUMNS or not np.isfinite(table[:, :_SHARED_COLUMNS]).all():
        raise ValueError("the table of images is not whole")
    scan.thickness_mm, scan.slice_step_mm = table[0, _THICKNESS], table[0, _THICKNESS] + table[0, _GAP]

    rec = partner(path, ".rec").absolute()
    status = rec.stat()
    table = table[np.argsort(table[:, _INDEX])]
    if not np.array_equal(table[:, _INDEX], np.arange(len(table))) and len(np.unique(table[:, [_ROWS, _COLUMNS]])) > 2:
        raise ValueError("images of several sizes cannot be found in the REC file unless all are listed")
    if not np.isin(table[:, _BITS], (8, 16)).all() or table[:, [_ROWS, _COLUMNS]].min() < 1 or table[0, _INDEX] < 0:
        raise ValueError("the sizes are not possible")
    sizes = table[:, _ROWS] * table[:, _COLUMNS] * table[:, _BITS] / 8
    ends = np.cumsum(sizes * np.diff(table[:, _INDEX], prepend=-1))
    if ends[-1] > status.st_size:
        raise truncated(rec, status.st_size, int(ends[-1]))
    if ends[-1] < status.st_size:
        raise InputError(path, "it is truncated: it lists fewer images than its REC file holds", COPY_AGAIN)
    middle = [float(word) for word in general["angulation midslice"].replace(",", ".").split()]
    for row, size, end in zip(table.tolist(), sizes, ends, strict=True):
        form = PixelFormat(int(row[_ROWS]), int(row[_COLUMNS]), np.dtype(f"<u{row[_BITS] / 8:.0f}"), int(row[_BITS]))
        pieces = [(int(end - size), int(size))]
        read = functools.partial(read_pixels, str(rec), (status.st_size, status.st_mtime_ns), pieces, form)
        scan.slices.append(_slice(str(rec), row, middle, read))


def _slice(file: str, row: list[float], middle: list[float], read: functools.partial[np.ndarray]) -> Slice:
    # The general header gives the same angles with one more decimal.
    same = all(abs(coarse - fine) < 0.006 for coarse, fine in zip(row[_ANGULATION], middle, strict=True))
    directions = _directions(int(row[_ORIENTATION]), *(middle if same else row[_ANGULATION]))
    across, down = row[_SPACING]
    if min(across, down) <= 0 or not row[_SLOPE]:
        raise ValueError("a pixel size or slope is zero")
    plane = Plane(int(row[_ROWS]), int(row[_COLUMNS]), (down, across), tuple(directions.ravel().tolist()))
    posterior, superior, left = row[_OFFCENTRE]
    half = np.array([(plane.columns - 1) * across, (plane.rows - 1) * down]) / 2
    image_type = (f"TYPE{row[_TYPE]:.0f}", f"SEQUENCE{row[_SEQUENCE]:.0f}")
    return Slice(
        file,
        read,
        (file, row[_INDEX]),
        tuple(((left, posterior, superior) - half @ directions).tolist()),
        plane,
        Contrast(row[_TYPE] not in _REAL_IMAGINARY_PHASE, image_type, row[_ECHO], row[_ECHO_TIME], row[_B_VALUE]),
        Counters(row[_DYNAMIC], 0, row[_PHASE], row[_LABEL] if len(row) > _LABEL else 0),
        Clocks(row[_DYNAMIC_TIME], trigger=row[_TRIGGER_TIME] / 1e3),
        (row[_SLOPE], row[_INTERCEPT]),
        philips_scale(row[_SLOPE], row[_INTERCEPT], row[_SCALE_SLOPE]),
    )


@functools.lru_cache(maxsize=64)
def _directions(orientation: int, about_ap: float, about_fh: float, about_rl: float) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("XYZ", (about_rl, about_ap, about_fh), degrees=True).apply(_PLANES[orientation])
