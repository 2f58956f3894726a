"""The planes that the report shows, and quick sampling of volumes in them."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import cropped

_LARGEST_SIDE = 256
# By name: the axis of the axial-ordered grid across the plane, and the letters at its left, right, top and bottom.
_PLANES = {"Coronal": (1, "RLSI"), "Sagittal": (2, "APSI"), "Axial": (0, "RLAP")}


@dataclass(frozen=True)
class PicturePlane:
    """A picture's pixels as a grid of shape (1, rows, columns), oriented as radiologists read it."""

    name: str
    letters: str
    grid: Grid

    def in_pixels_of(self, other: Grid) -> PicturePlane:
        """The same plane in pixels of about the size of another grid's voxels, if those are larger."""
        pixel = 0.8 * other.spacing[np.abs(self.grid.axes @ other.axes.T).argmax(axis=1)]
        if (pixel[1:] <= self.grid.spacing[1:]).all():
            return self
        return PicturePlane(self.name, self.letters, self.grid.with_spacing(np.maximum(pixel, self.grid.spacing)))


def planes_through(point: np.ndarray, grid: Grid) -> list[PicturePlane]:
    """The grid's own planes nearest to coronal, sagittal and axial. A single slice has only one."""
    axial = Reordering.to_axial(grid).grid(grid)
    index = np.clip(np.round(axial.to_index(point)), 0, np.array(axial.shape) - 1)
    planes = []
    for name, (across, letters) in _PLANES.items():
        order = [across, *(axis for axis in range(3) if axis != across)]
        shape = np.array(axial.shape)[order]
        if shape[1:].min() == 1:
            continue
        centre = axial.to_world(np.where(np.arange(3) == across, index, (np.array(axial.shape) - 1) / 2))
        axes = axial.axes[order] * np.array([1, 1 if name == "Axial" else -1, 1])[:, None]
        pixels = Grid.centred((1, *shape[1:]), axial.spacing[order], centre, axes)
        if shape[1:].max() > _LARGEST_SIDE:
            pixels = pixels.with_spacing(np.maximum(pixels.spacing, pixels.extent[1:].max() / _LARGEST_SIDE))
        is_oblique = np.abs(axes[0]).max() < np.cos(np.radians(5))
        planes.append(PicturePlane(f"Oblique {name.lower()}" if is_oblique else name, letters, pixels))
    return planes


class PlaneSampler:
    """Linear samples of many volumes on one grid, reading only the voxels beside the plane. Beyond is ``outside``."""

    def __init__(self, plane: PicturePlane, grid: Grid, outside: float = 0.0) -> None:
        self._shape, self._outside = plane.grid.shape[1:], outside
        to_index, last = plane.grid.index_map(grid), np.array(grid.shape)[:, None] - 1
        index = to_index[:, 1:3] @ np.indices(self._shape, float).reshape(2, -1) + to_index[:, 3:]
        self._beyond = ((index < -0.5) | (index > last + 0.5)).any(axis=0)
        index = np.clip(index.round(2), 0, last)
        low = index.astype(np.intp)
        part = (index - low).astype(np.float32)
        start, stop = low.min(axis=1), np.ceil(index.max(axis=1)).astype(np.intp) + 1
        strides = np.cumprod([1, *(stop - start)[:0:-1]])[::-1]
        along = [
            [(at * stride, 1 - share), ((at + (share > 0)) * stride, share)][: 1 + share.any()]
            for at, share, stride in zip(low - start[:, None], part, strides, strict=True)
        ]
        self._box = (start, stop)
        self._terms = [(z + y + x, a * b * c) for (z, a), (y, b), (x, c) in itertools.product(*along)]

    def __call__(self, volume: Volume) -> np.ndarray:
        voxels = cropped(volume, *self._box).array.reshape(-1)
        terms = (voxels.take(where) * weights for where, weights in self._terms)
        picture = functools.reduce(np.add, terms).astype(np.float32, copy=False)
        picture[self._beyond] = self._outside
        return picture.reshape(self._shape)
