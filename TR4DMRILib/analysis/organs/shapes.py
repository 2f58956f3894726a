"""An organ's shape on the reference, and that shape in a frame."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.masks import moved
from TR4DMRILib.imaging.sliding import SlidingField, by_side
from TR4DMRILib.imaging.warp import Warper, sample

_SMOOTHING_VOXELS = 0.7
_MARKERS = 300
_ROOM_MM = 5.0


class OrganShape:
    """A mask on the reference that is not empty, in a part for each side of the sliding surface that it moves with.

    A piece goes whole with the side that holds most of it. Only one with much on both sides is parted.
    """

    def __init__(self, mask: Volume, still: SlidingField) -> None:
        self.mask, self._lattice = boxed(mask, 2), mask.grid
        pieces = by_side(self.mask, still)
        inside = still.viscera_on(self.mask.grid) if None in pieces else np.False_
        shared = pieces.get(None, np.False_)
        masks = {side: pieces.get(side, np.False_) | (shared & (inside == side)) for side in (True, False)}
        self._parts = {side: boxed(self.mask.with_array(part), 1) for side, part in masks.items() if part.any()}

    @functools.cached_property
    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, 3) points on it, and which of them move with the viscera."""
        points = surface_of(self.mask)
        shares = {side: sample(part, points) for side, part in self._shares.items()}
        return points, np.broadcast_to(shares.get(True, 0) > shares.get(False, 0), len(points))

    def shares_at(self, points: Mapping[bool, np.ndarray]) -> np.ndarray:
        """From 0 outside to 1 inside, for points of a frame that each side's motion has taken to the reference."""
        return np.max([sample(part, points[side]) for side, part in self._shares.items()], axis=0)

    def in_frame(self, motion: SlidingField) -> Volume:
        """The share of each voxel that it fills, on a window of the reference's grid that may reach past it."""
        reached = []
        for side, markers in self._markers.items():
            field, places = motion.side(side), markers
            for _ in range(3):  # near enough to the inverse, for a box with room to spare
                places = markers - field_at(field, places)
            reached.append(self._lattice.to_index(places))
        index, room, shape = (
            np.concatenate(reached),
            1 + _ROOM_MM / self._lattice.spacing,
            np.array(self._lattice.shape),
        )
        start = np.clip(np.floor(index.min(axis=0) - room), -(shape // 2), shape - 1)
        stop = np.clip(np.ceil(index.max(axis=0) + room) + 1, start + 1, shape + shape // 2)
        window = self._lattice.window(start, stop)
        images = (warper(motion.side(side), window).array for side, warper in self._warpers.items())
        return Volume(functools.reduce(np.maximum, images), window)

    def mask_in(self, motion: SlidingField) -> Volume:
        """The mask in a frame, on the whole of the reference's grid."""
        part = self.in_frame(motion)
        return on_whole_grid(part.with_array(filled(part.array)), self._lattice)

    @functools.cached_property
    def _shares(self) -> dict[bool, Volume]:
        return {side: part.with_array(part.array.astype(np.float32)) for side, part in self._parts.items()}

    @functools.cached_property
    def _warpers(self) -> dict[bool, Warper]:
        return {side: Warper(part) for side, part in self._shares.items()}

    @functools.cached_property
    def _markers(self) -> dict[bool, np.ndarray]:
        """For each part, a sample of its outer voxels, with the outermost along each axis."""
        markers = {}
        for side, part in self._parts.items():
            rim = np.argwhere(part.array & ~(np.roll(part.array, 1, 0) & np.roll(part.array, -1, 2)))
            rim = np.vstack([rim, np.argwhere(part.array & ~np.roll(part.array, -1, 0))])
            every = np.argwhere(part.array)
            ends = every[[*every.argmin(axis=0), *every.argmax(axis=0)]]
            markers[side] = part.grid.to_world(np.vstack([ends, rim[:: len(rim) // _MARKERS + 1]]))
        return markers


def filled(shares: np.ndarray, total: float | None = None) -> np.ndarray:
    """The voxels that are half full. A thin organ between two layers of voxels gets as many as keep its volume."""
    mask, count = shares >= 0.5, round(float(shares.sum(dtype=float)) if total is None else total)
    return mask if np.count_nonzero(mask) >= 0.8 * count else shares >= np.partition(shares.ravel(), -count)[-count]


def boxed(mask: Volume, border: int = 0) -> Volume:
    """The box round a mask that is not empty, with an empty border of so many voxels. A single slice stays one."""
    (box,) = ndimage.find_objects(mask.array.astype(bool).view(np.uint8))
    room = border * (np.array(mask.grid.shape) > 1)
    start, stop = np.array([part.start for part in box]) - room, np.array([part.stop for part in box]) + room
    return Volume(np.pad(mask.array[box], np.column_stack([room, room])), mask.grid.window(start, stop))


def on_whole_grid(part: Volume, lattice: Grid) -> Volume:
    """A mask on a window of a grid, as much of it as that grid holds."""
    return Volume(moved(part.array, np.rint(lattice.to_index(part.grid.origin)).astype(int), lattice.shape), lattice)


def surface_of(mask: Volume) -> np.ndarray:
    """(n, 3) points where the smoothed mask crosses a half, one between each two voxels that it parts.

    The mask has an empty border.
    """
    smooth = ndimage.gaussian_filter(mask.array.astype(np.float32), _SMOOTHING_VOXELS)
    smooth = np.where(mask.array, np.maximum(smooth, 0.55), np.minimum(smooth, 0.45))
    found = []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        first = np.argwhere(np.diff(mask.array, axis=axis))
        here, there = smooth[tuple(first.T)], smooth[tuple((first + step).T)]
        found.append(first + np.outer((here - 0.5) / (here - there), step))
    return mask.grid.to_world(np.concatenate(found))
