"""What the readers of NIfTI, NRRD and MetaImage share: from a header's axes to frames on a grid."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.images.stores import Plain, Spool, Store
from TR4DMRILib.io.limits import check_size

NO_ORIENTATION = "The file states no orientation, so it was taken as axial. Check left, right, head and feet."
DEFAULT_INTERVAL = "The frame interval is exactly 1 s, which many programs write by default. Check it."
MM_PER_UNIT = {"": 1.0, "mm": 1.0, "millimeter": 1.0, "millimeters": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3}
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    "us": 1e-6,
    "min": 60.0,
}


@dataclass(frozen=True)
class StoredImage:
    """An opened file. ``load(n)`` gives float32 (z, y, x), or (z, y, x, 3) in LPS where ``components`` is 3.

    ``mapped(n)`` gives the same as a memory map, where the file holds exactly those values. ``keys`` are the pairs
    of a NRRD header, and ``is_ct`` is true if it says so.
    """

    load: Callable[[int], np.ndarray]
    count: int
    grid: Grid
    files: tuple[Path, ...]
    components: int = 1
    times_s: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    dicom: Mapping[str, str] = field(default_factory=dict, repr=False)
    mapped: Callable[[int], np.ndarray] | None = None
    keys: Mapping[str, str] = field(default_factory=dict, repr=False)
    is_ct: bool = False


@dataclass(frozen=True)
class Layout:
    """How values lie in a file. ``sizes`` runs from the fastest axis; axes other than the two named are in space."""

    dtype: np.dtype
    sizes: tuple[int, ...]
    frame_axis: int | None = None
    component_axis: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        others = (self.frame_axis, self.component_axis)
        return (*(size for axis, size in enumerate(self.sizes) if axis not in others), 1, 1)[2::-1]

    @property
    def count(self) -> int:
        return 1 if self.frame_axis is None else self.sizes[self.frame_axis]

    @property
    def components(self) -> int:
        return 1 if self.component_axis is None else self.sizes[self.component_axis]

    @property
    def byte_count(self) -> int:
        return math.prod(self.sizes) * self.dtype.itemsize

    def check(self, path: str | Path) -> None:
        check_size(path, self.shape, self.count)
        if self.components not in (1, 3):
            raise InputError(path, f"it has {self.components} values in each voxel", "Save one grey value per voxel")

    def loader(self, path: Path, store: Store) -> Callable[[int], np.ndarray]:
        """A function from a frame's number to its values as float32; complex values give their magnitude."""
        axis = self.frame_axis if self.frame_axis is not None and self.count > 1 else len(self.sizes)
        run = math.prod(self.sizes[:axis]) * self.dtype.itemsize
        runs = math.prod(self.sizes[axis + 1 :])
        if runs > 3:
            store, run, runs = _frames_apart(path, store, runs, self.count, run), run * runs, 1
        sizes = [1 if axis == self.frame_axis else size for axis, size in enumerate(self.sizes)]

        def load(frame: int) -> np.ndarray:
            parts = [store.read((index * self.count + frame) * run, run) for index in range(runs)]
            values = (parts[0] if runs == 1 else np.concatenate(parts)).view(self.dtype).reshape(sizes[::-1])
            if self.component_axis is not None:
                values = np.moveaxis(values, -1 - self.component_axis, -1)
            with np.errstate(over="ignore", invalid="ignore"):
                values = np.ascontiguousarray(np.abs(values) if self.dtype.kind == "c" else values, np.float32)
            return values.reshape(self.shape if self.components == 1 else (*self.shape, 3))

        return load

    def mapper(self, store: Store) -> Callable[[int], np.ndarray] | None:
        """As `loader`, with memory maps, if the values are plain float32 in the order of our arrays."""
        ordered = self.frame_axis in (None, len(self.sizes) - 1) and self.component_axis in (None, 0)
        if not (isinstance(store, Plain) and self.dtype == np.float32 and ordered):
            return None
        size, shape = self.byte_count // self.count, self.shape if self.components == 1 else (*self.shape, 3)
        return lambda frame: store.map(frame * size, size).view(np.float32).reshape(shape)


def _frames_apart(path: Path, store: Store, runs: int, count: int, run: int) -> Store:
    """Copy interleaved frames one after another, in a single pass."""
    spool = Spool(path, runs * count * run)
    step = max(1, 2**25 // (count * run))
    for first in range(0, runs, step):
        block = store.read(first * count * run, min(step, runs - first) * count * run).view(f"V{run}")
        for frame in range(count):
            spool.write((frame * runs + first) * run, block[frame::count].tobytes())
    return spool


def grid_from(subject: str | os.PathLike[str], shape: Sequence[int], steps: ArrayLike, origin: ArrayLike) -> Grid:
    """The grid whose LPS ``steps`` are rows, fastest axis first. A single slice with no third step is 1 mm thick."""
    affine = np.eye(4)
    rows = np.asarray(steps, dtype=float)
    affine[:3, : len(rows)] = rows.T
    affine[:3, 3] = origin
    try:
        with np.errstate(all="ignore"):
            if shape[0] == 1 and (len(rows) == 2 or not rows[2].any()):
                normal = np.cross(rows[0], rows[1])
                affine[:3, 2] = normal / (np.linalg.norm(normal) or 1.0)
            return Grid(shape, affine)
    except ValueError as error:
        raise InputError(subject, str(error), "Export it again, or resample it to a regular grid") from None


def times_in_seconds(values: Iterable[str | float], unit: str, count: int) -> tuple[float, ...] | None:
    """Frame times, or None unless they are one rising number for each frame, in a known unit of time."""
    try:
        times = np.array([float(value) for value in values]) * _SECONDS_PER_UNIT[unit.strip().lower()]
    except (KeyError, ValueError, TypeError):
        return None
    if len(times) != count or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        return None
    return tuple(times.round(9).tolist())


def checksum(files: Sequence[Path]) -> str:
    """One file's SHA-256, or the SHA-256 of several files' sorted digests, which their names do not change."""
    digests = []
    for path in files:
        with open(path, "rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()
