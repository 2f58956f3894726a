"""The driven result, format 3: a compact result that stores no frame's motion or uncertainty either.

A frame's motion is the model's field for its weights, and its squared radius a weighted sum of a few maps. The
record's ``driven`` item holds those weights, and says in which plane each frame's 2D image lies.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.deformed import Deformed
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.io.images.image_file import check_readable
from TR4DMRILib.io.images.stored_image import StoredImage
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.result import packed
from TR4DMRILib.io.result.compact import described

PARTS_FILE = "uncertainty-parts" + packed.SUFFIX
PLANE_FILES = tuple(f"plane-{number}{packed.SUFFIX}" for number in (1, 2, 3))
MOST_MM = 50.0


@dataclass(frozen=True)
class Radii:
    """Frame n's radius is the root of the sum of the squared ``parts`` (mm, on ``grid``), each times ``shares[n]``."""

    parts: np.ndarray
    grid: Grid
    shares: np.ndarray

    def __getitem__(self, frame: int) -> Volume:
        squared = np.tensordot(self.shares[frame].astype(np.float32), self._squared, 1)
        return Volume(np.minimum(np.sqrt(squared), np.float32(MOST_MM)), self.grid)

    @functools.cached_property
    def _squared(self) -> np.ndarray:
        return np.square(self.parts, dtype=np.float32)


@dataclass(frozen=True)
class Driven:
    """All frames of a driven result. ``images`` are its series as the field ``example`` deforms them.

    ``planes`` hold the 2D images, of which ``plane_of`` gives each frame's. A trace has none.
    """

    model: MotionModel
    weights: np.ndarray
    radii: Radii
    images: Mapping[str, Deformed]
    example: Field
    planes: Sequence[Series] = ()
    plane_of: Sequence[int] = ()

    @property
    def size(self) -> int:
        """About the bytes of its files."""
        images = sum(len(plane) * packed.packed_size(math.prod(plane.grid.shape)) for plane in self.planes)
        sharp = sum(image.deformer.sharp.array.nbytes for image in self.images.values())
        return images + sharp + 2 * self.example.vectors.nbytes * (2 + len(self.model.modes))

    def write(self, folder: Path) -> dict[str, Any]:
        """Store the 2D images and the uncertainty. Returns the record's item."""
        _write_packed(folder / PARTS_FILE, self.radii.parts)
        for name, plane in zip(PLANE_FILES, self.planes, strict=False):
            _write_packed(folder / name, map(plane.load, range(len(plane))))
        return {
            "planes": [described(plane.grid) for plane in self.planes],
            "plane_of_frame": list(self.plane_of),
            "uncertainty_shares": self.radii.shares.round(5),
        }


def _write_packed(path: Path, arrays: Iterable[np.ndarray]) -> None:
    with path.open("wb") as file:
        for array in arrays:
            file.write(packed.pack(array).data)


class DrivenFolder:
    """``item`` is the record's, and ``record`` its file, for messages."""

    def __init__(self, record: Path, item: Any, count: int) -> None:
        self._folder, self._opened = record.parent, dict[int, StoredImage]()
        try:
            self.planes = [Grid(each["size"][::-1], np.array(each["index_to_lps"], float)) for each in item["planes"]]
            self.plane_of = np.array(item["plane_of_frame"], int).reshape(count if self.planes else 0)
            self._shares = np.array(item["uncertainty_shares"], float).reshape(count, -1)
            is_placed = np.isin(self.plane_of, range(min(len(self.planes), len(PLANE_FILES)))).all()
            if not (is_placed and (self._shares >= 0).all() and np.isfinite(self._shares).all()):
                raise ValueError(record)
        except (LookupError, TypeError, ValueError, OverflowError):
            raise InputError(record, "what it says of its planes or uncertainty is damaged", COPY_AGAIN) from None

    def image(self, frame: int) -> Volume | None:
        if not self.planes:
            return None
        plane = int(self.plane_of[frame])
        own = self.plane_of == plane
        if plane not in self._opened:
            self._opened[plane] = self._open(PLANE_FILES[plane], self.planes[plane], int(own.sum()))
        return Volume(self._opened[plane].load(int(own[:frame].sum())), self.planes[plane])

    def radii(self, grid: Grid) -> Radii:
        stored = self._open(PARTS_FILE, grid, self._shares.shape[1])
        return Radii(np.array([stored.load(part) for part in range(stored.count)]), grid, self._shares)

    def _open(self, name: str, grid: Grid, count: int) -> StoredImage:
        check_readable(self._folder / name)
        return packed.open_packed(self._folder / name, grid, count, 1)
