"""Parts of space, however they were drawn, and the voxels that they fill on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume

PointMap = Callable[[np.ndarray], np.ndarray]

_CELLS = 32
_FEW_VOXELS = 8
_SMOOTHING_VOXELS = 0.5
_POINTS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Region:
    """``contains`` tells which (n, 3) LPS points are inside.

    ``probes`` are (n, 3) points spread evenly through a box round the region, each standing for ``probe_ml``.
    """

    contains: Callable[[np.ndarray], np.ndarray]
    probes: np.ndarray
    probe_ml: float
    notes: tuple[str, ...] = ()

    @classmethod
    def within(
        cls, axes: np.ndarray, low: ArrayLike, high: ArrayLike, contains: PointMap, notes: tuple[str, ...] = ()
    ) -> Region:
        """A region that lies from ``low`` to ``high`` along the unit vectors in the rows of ``axes``."""
        middle = np.linalg.solve(axes, np.add(low, high) / 2)
        box = Grid.centred((_CELLS,) * 3, np.maximum(np.subtract(high, low), 1e-3) / _CELLS, middle, axes)
        return cls(contains, box.points().reshape(-1, 3).astype(float), box.voxel_ml, notes)

    @classmethod
    def of_mask(cls, mask: Volume) -> Region:
        """A mask that is not empty, with a smooth surface that keeps its volume and all of its voxels' centres."""
        (box,) = ndimage.find_objects(mask.array.astype(np.uint8))
        inside = np.pad(mask.array[box].astype(bool), 2)
        grid = mask.grid.window([part.start - 2 for part in box], [part.stop + 2 for part in box])
        is_speck = inside.sum() <= _FEW_VOXELS  # which interpolation would shrink to nothing
        shares = ndimage.gaussian_filter(inside.astype(np.float32), 0 if is_speck else _SMOOTHING_VOXELS)

        def share_at(points: np.ndarray) -> np.ndarray:
            return ndimage.map_coordinates(shares, grid.to_index(points).T, order=0 if is_speck else 1)

        ends = grid.to_world(np.array([np.full(3, 1.25), np.subtract(grid.shape, 2.25)])) @ grid.axes.T
        whole = cls.within(grid.axes, ends.min(axis=0), ends.max(axis=0), share_at)
        filled = inside.sum() / np.prod(np.subtract(inside.shape, 3.5))
        level = np.clip(np.quantile(share_at(whole.probes), 1 - filled), 0.4, min(0.5, shares[inside].min() - 0.01))
        return cls(lambda points: share_at(points) >= level, whole.probes, whole.probe_ml, mask.source.notes)

    def carried(self, there: PointMap, back: PointMap) -> Region:
        """The region in another space, which ``there`` leads to. Volumes are taken to stay about the same."""
        return Region(lambda points: self.contains(back(points)), there(self.probes), self.probe_ml, self.notes)

    def solid(self) -> np.ndarray:
        """The probes that are inside."""
        return self.probes[self.contains(self.probes)]

    def at_centres(self, grid: Grid) -> np.ndarray:
        """The voxels whose centres are inside."""
        index = grid.to_index(self.probes)
        margin = 1 + np.ptp(index, axis=0) / (_CELLS - 1)
        low = np.clip(np.floor(index.min(axis=0) - margin), 0, grid.shape).astype(int)
        high = np.clip(np.ceil(index.max(axis=0) + margin) + 1, 0, grid.shape).astype(int)
        mask = np.zeros(grid.shape, bool)
        if (high > low).all():
            points = grid.window(low, high).points().reshape(-1, 3)
            parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
            found = np.concatenate([self.contains(part.astype(float)) for part in parts])
            mask[tuple(map(slice, low, high))] = found.reshape(high - low)
        return mask

    def on(self, grid: Grid) -> Volume:
        """As `at_centres`, but a region that holds hardly any centres gets the voxels that it fills most."""
        mask, notes = self.at_centres(grid), self.notes
        solid = self.solid()
        seen = grid.contains(solid)
        if seen.any() and not grid.is_slice and seen.mean() < 0.98:
            notes += (f"{1 - seen.mean():.0%} of the mask lies outside the image, and was left out.",)
        if seen.any() and np.count_nonzero(mask) <= _FEW_VOXELS:
            index = np.clip(np.rint(grid.to_index(solid[seen])).astype(int), 0, np.subtract(grid.shape, 1))
            voxels, counts = np.unique(index, axis=0, return_counts=True)
            size_ml = seen.sum() * self.probe_ml
            mask[:] = False
            mask[tuple(voxels[np.argsort(-counts, kind="stable")[: max(round(size_ml / grid.voxel_ml), 1)]].T)] = True
            if size_ml < 0.9 * grid.voxel_ml:
                notes += (
                    f"At {size_ml * 1e3:.2g} mm³ the structure is smaller than a voxel. "
                    "The voxel that holds most of it stands for it, so its volumes are too large.",
                )
        return Volume(mask, grid, Source(notes=notes))
