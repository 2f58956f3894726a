"""Repairing each sorted slice in 2D and copying it to the mid-position (Freedman 2018, Fig. 1e to g)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.methods.slices.geometry import orientation, shrink
from TR4DMRILib.methods.slices.sorting import SortedStack
from TR4DMRILib.methods.slices.spooled import SpooledSlices
from TR4DMRILib.methods.slices.stitching import placement, placement_grid, register_slices

_COMPARED_MM = 3.0
_SPARE_PLANES = 3
"""Planes past each end of a stack. The outermost collect what lands beyond it."""

_Slices = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A volume's pixels, their heights above their slices in millimetres, and which of them were acquired."""


@dataclass(frozen=True, eq=False)
class Copy:
    """The time-weighted mean of one stack's images at the mid-position, and the mask of where any of them landed.

    Across the slices it is blurred by their profile and by linear interpolation over ``slice_spacing_mm``.
    """

    image: Volume
    covered: Volume
    slice_spacing_mm: float


def copy_to_mid_position(stack: SortedStack, depths: np.ndarray, path: Field, progress: Progress = SILENT) -> Copy:
    """``path`` starts at the mid-position, and ``depths`` (rank, slice) count from there.

    A first, coarse pass moves the images by the model alone. Their mean is free of stitching and has the stack's own
    blur, so the second pass registers each slice to it. Every slice is then resampled once, within its plane. What
    moved through the plane is laid down at the height that it came from: breathing samples the gaps between slices.
    """
    grid, ranks = stack.grid, range(len(depths))
    step = f"Repairing and copying the {orientation(grid)} slices"
    valid = Volume(np.pad(stack.valid.array, 1).astype(np.float32), grid.window((-1, -1, -1), np.add(grid.shape, 1)))
    placements = _Placements(stack, depths, path)

    def moved(image: Volume, field: Field, height: Volume, cubic: bool) -> _Slices:
        inside = warp(valid, field, image.grid).array >= 0.5
        return warp(image, field, cubic=cubic).array, resample(height, image.grid).array, inside

    def by_model(rank: int) -> _Slices:
        return moved(shrink(stack[rank], _COMPARED_MM), *placements[rank], cubic=False)

    def repaired(rank: int) -> _Slices:
        image, (start, height) = stack[rank], placements[rank]
        seen = shrink(image, _COMPARED_MM)
        expected = warp(model, Field(height.array[..., None] * grid.axes[0], height.grid), seen.grid)
        return moved(image, register_slices(seen, expected, start), height, cubic=True)

    mean = stack.mean
    coarse = progress.part(0, 0.3).over(ordered_map(by_model, ranks), len(ranks), step)
    model = _laid_down(coarse, len(ranks), shrink(mean, _COMPARED_MM)).image
    return _laid_down(progress.part(0.3, 1).over(ordered_map(repaired, ranks), len(ranks), step), len(ranks), mean)


class _Placements:
    """The `placement` of each rank, which both passes need."""

    def __init__(self, stack: SortedStack, depths: np.ndarray, path: Field) -> None:
        self._grid = placement_grid(stack.grid)
        self._spooled = SpooledSlices(stack.source.label, (len(stack), *self._grid.shape, 4))
        for rank, (field, height) in enumerate(ordered_map(lambda each: placement(path, stack.grid, each), depths)):
            self._spooled[rank] = np.concatenate([field.vectors, height.array[..., None]], axis=-1)

    def __getitem__(self, rank: int) -> tuple[Field, Volume]:
        both = self._spooled[rank]
        return Field(both[..., :3].copy(), self._grid), Volume(both[..., 3].copy(), self._grid)


def _laid_down(volumes: Iterable[_Slices], count: int, filler: Volume) -> Copy:
    """The mean of slices at their heights, on two planes for each slice. ``filler`` goes on where nothing landed."""
    own = filler.grid
    grid = Grid.centred(np.multiply(own.shape, (2, 1, 1)), own.spacing / (2, 1, 1), own.centre, own.axes)
    total, weight = np.zeros((2, grid.shape[0] + 2 * _SPARE_PLANES, *grid.shape[1:]), np.float32)
    pixels = np.arange(total[0].size).reshape(total[0].shape)
    for volume in volumes:
        for index, (image, height, valid) in enumerate(zip(*volume, strict=True)):
            place = np.clip(height / float(grid.spacing[0]) + (2 * index + 0.5 + _SPARE_PLANES), 0, len(total) - 2)
            below = np.floor(place)
            where, upper = below.astype(np.intp) * pixels.size + pixels, place - below
            for plane, share in ((where, (1 - upper) * valid), (where + pixels.size, upper * valid)):
                total.ravel()[plane] += share * image
                weight.ravel()[plane] += share
    # This widens the linear weights from one plane to one slice spacing.
    total, weight = (
        ndimage.correlate1d(each, (0.5, 1, 0.5), axis=0)[_SPARE_PLANES:-_SPARE_PLANES] / count
        for each in (total, weight)
    )
    mean = (total + 1e-4 * resample(filler, grid).array) / (weight + 1e-4)
    return Copy(Volume(mean, grid, filler.source), Volume(weight > 0.02, grid), float(own.spacing[0]))
