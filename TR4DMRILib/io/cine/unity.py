"""Elekta Unity's own cine files: one ``.bin`` for each image, in .NET's binary format."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.cine import nrbf
from TR4DMRILib.io.entry import Entry, Opened
from TR4DMRILib.io.images.stored_image import checksum, grid_from
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import check_size, credible_times
from TR4DMRILib.io.roles import Traits
from TR4DMRILib.io.scanner.parts import plane_name

FORMAT = "Unity"
_TICKS_PER_S, _DAY_S = 10**7, 86_400
_MOST_PLANES = 64
_LARGEST_MM = 1e4


@dataclass(frozen=True)
class _UnityFile:
    file: Path
    grid: Grid
    ticks: int


def is_unity_file(path: Path) -> bool:
    if path.suffix.lower() != ".bin" or not path.is_file():
        return False
    with path.open("rb") as file:
        return nrbf.is_nrbf(file.read(nrbf.SIGNATURE_BYTES))


def read_unity_file(path: Path) -> tuple[np.ndarray, Grid, int]:
    """The float32 (1, rows, columns) pixels, their place, and the time of acquisition in ticks of 100 ns."""
    with path.open("rb") as file:
        data = file.read(nrbf.MOST_BYTES + 1)
    try:
        return _image(path, _member(nrbf.parse(data), dict, "TwoDSlicedata"))
    except nrbf.NrbfError as error:
        raise InputError(path, f"it {error}", COPY_AGAIN) from None


def unity_entries(root: str, files: Sequence[Path]) -> list[Entry]:
    """A series for each plane, in order of time. A file that is there twice counts once."""
    planes: list[dict[int, _UnityFile]] = []
    for file in files:
        header = _UnityFile(file, *read_unity_file(file)[1:])
        plane = next((each for each in planes if next(iter(each.values())).grid.matches(header.grid, 0.05)), None)
        if plane is None:
            if len(planes) == _MOST_PLANES:
                raise InputError(root, f"it has over {_MOST_PLANES} planes", "Give the files of one fraction")
            planes.append(plane := {})
        plane[header.ticks] = header
    ordered = [[plane[ticks] for ticks in sorted(plane)] for plane in planes]
    return [
        Entry(root, (plane_name(plane[0].grid.axes[1:].ravel().tolist()),), FORMAT, Traits("", "cine", "MR"), opener)
        for plane in sorted(ordered, key=lambda plane: plane[0].ticks)
        for opener in [functools.partial(_opened, plane)]
    ]


def _opened(plane: Sequence[_UnityFile], subject: str) -> Opened:
    first, files = plane[0], [header.file for header in plane]
    check_size(subject, first.grid.shape, len(plane))
    times, notes = credible_times([(header.ticks - first.ticks) / _TICKS_PER_S for header in plane])

    def load(frame: int) -> np.ndarray:
        pixels, grid, _ = read_unity_file(files[frame])
        if grid.shape != first.grid.shape:
            raise InputError(files[frame], "it has changed since it was opened", "Start again")
        return pixels

    source = Source(subject, functools.cache(lambda: checksum(files)), notes=notes)
    start_s = first.ticks % (_DAY_S * _TICKS_PER_S) / _TICKS_PER_S
    return Opened(Series(load, len(plane), first.grid, times, source), start_s)


def _image(path: Path, image: dict[str, Any]) -> tuple[np.ndarray, Grid, int]:
    """Positions and directions are DICOM's: LPS, with the origin at the first pixel's centre."""
    shape = [_member(image, int, "Dimension", name) for name in ("Slices", "Rows", "Columns")]
    width, pixels = _member(image, int, "BytesPerVoxel"), _member(image, np.ndarray, "Data")
    check_size(path, shape, 1)
    if shape[0] != 1 or _member(image, int, "NoOfComponents") != 1 or width not in (1, 2, 4):
        raise nrbf.NrbfError("does not hold one slice of grey values")
    if pixels.dtype != np.uint8 or pixels.size != shape[1] * shape[2] * width:
        raise nrbf.NrbfError(f"has {pixels.nbytes:,} bytes for {shape[2]} x {shape[1]} pixels")

    def vector(*names: str, parts: Sequence[str] = "XYZ") -> np.ndarray:
        values = np.array([_member(image, float, *names, part) for part in parts])
        if not (np.abs(values) < _LARGEST_MM).all():
            raise nrbf.NrbfError(f"has a damaged {names[-1]}")
        return values

    across, down = (vector("Orientation", f"{name}DirectionCosines") for name in ("Row", "Column"))
    sizes = vector("VoxelSize", parts=("XInmm", "YInmm", "ZInmm"))
    if sizes.min() <= 0 or np.abs(np.linalg.norm([across, down], axis=1) - 1).max() > 1e-2:
        raise nrbf.NrbfError("has a damaged pixel size or orientation")
    grid = grid_from(path, shape, np.array([across, down, np.cross(across, down)]) * sizes[:, None], vector("Origin"))
    kind = f"<{'u' if _member(image, bool, 'Unsigned') else 'i'}{width}"
    ticks = _member(image, int, "Elapsed100NanosecondInterval")
    return pixels.view(kind).reshape(shape).astype(np.float32), grid, ticks


def _member(holder: Any, kind: type, *names: str) -> Any:
    """A property, which .NET stores under the name of its hidden field."""
    for name in names:
        holder = holder.get(f"<{name}>k__BackingField") if isinstance(holder, dict) else None
    if not isinstance(holder, kind):
        raise nrbf.NrbfError(f"is no image of Elekta Unity: it has no {' '.join(names)}")
    return holder
