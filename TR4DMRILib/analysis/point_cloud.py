"""A region as evenly scattered points. Unlike voxels they favour no plane, so thin layers are counted rightly."""

from __future__ import annotations

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.images.checksums import check_file, is_stored

_POINTS, _MASK_POINTS, _MOST_TRIED = 60_000, 25_000, 1_500_000
_FINE_ML = 250.0
_STEPS = 1 / 1.2207440846057596 ** np.arange(1, 4)
"""The powers of the root of x^4 = x + 1. Their multiples fill a cube with low discrepancy."""


@dataclass(frozen=True)
class PointCloud:
    """(n, 3) LPS points, each standing for ``ml``."""

    points: np.ndarray
    ml: float

    @classmethod
    def of_region(cls, region: Region, wanted: int = _POINTS) -> PointCloud:
        room = np.ptp(region.probes, axis=0) / 16
        low, size = region.probes.min(axis=0) - room / 2, np.ptp(region.probes, axis=0) + room
        box_ml = float(np.prod(size)) / 1000
        count = int(min(wanted * box_ml / (max(len(region.solid()), 1) * region.probe_ml), _MOST_TRIED))
        points = low + size * scattered(count)
        return cls(points[region.contains(points)], box_ml / count)

    @classmethod
    def of_mask(cls, mask: Volume) -> PointCloud:
        """A mask that is not empty. One of many voxels is given by their centres."""
        if np.count_nonzero(mask.array) < _MASK_POINTS:
            points = cls.of_region(Region.of_mask(mask), _MASK_POINTS).points
            if len(points):
                return cls(points, np.count_nonzero(mask.array) * mask.grid.voxel_ml / len(points))
        return cls(mask.grid.to_world(np.argwhere(mask.array)), mask.grid.voxel_ml)

    @classmethod
    def of_contours(cls, region: Region, grid: Grid) -> PointCloud | None:
        """The part of a region within a grid. None where the grid's own voxels serve: for a large one, or a slice."""
        if grid.is_slice or len(region.solid()) * region.probe_ml > _FINE_ML:
            return None
        cloud = cls.of_region(region)
        return cls(points, cloud.ml) if len(points := cloud.points[grid.contains(cloud.points)]) else None

    @classmethod
    def load(cls, path: Path) -> PointCloud | None:
        """None if no such file was stored."""
        if not is_stored(path):
            return None
        try:
            check_file(path)
            with path.open("rb") as file, np.load(file) as arrays:
                return cls(arrays["points"].astype(float).reshape(-1, 3), float(arrays["ml"]))
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(path, "it is missing or damaged", "Track the structure again") from None

    def save(self, path: Path) -> None:
        np.savez(path, points=self.points.astype(np.float32), ml=self.ml)

    def thinned(self, most: int) -> PointCloud:
        """The same volume in fewer points."""
        kept = self.points[:: math.ceil(len(self.points) / most)]
        return PointCloud(kept, self.ml * len(self.points) / len(kept))


def scattered(count: int) -> np.ndarray:
    """(count, 3) points that fill the unit cube evenly."""
    return (0.5 + np.arange(1, count + 1)[:, None] * _STEPS) % 1
