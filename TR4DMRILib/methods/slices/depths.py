"""How deep a breath each sorted slice shows, on one scale for all slices.

Bins are made slice by slice, so bin 5 of one slice is not as deep as bin 5 of the next: that is what stitching is.
With ten dynamics a slice may also never see a full breath, and the model then moves too little there. The slices of
another stack cross all of these at one instant, so they show by how much.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage

from TR4DMRILib.breathing.bins import equal_count_bins
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.methods.slices.geometry import shrink
from TR4DMRILib.methods.slices.motion_model import BreathPath
from TR4DMRILib.methods.slices.sorting import SortedStack, no_breathing

_TRIED = np.linspace(-0.4, 1.6, 21)
_FINE = np.linspace(_TRIED[0], _TRIED[-1], 201)
_OFFSETS, _GAINS = np.meshgrid(np.linspace(-0.25, 0.25, 21), np.linspace(0.6, 1.6, 41))
_ROUNDS = 3
_PIXEL_MM = 4.0
_MODEL_BLUR_MM = 1.3
_TELLING_RATIO = 1.5
_SLAB_SMOOTHING_MM = 5.0


@dataclass(frozen=True, eq=False)
class Depths:
    """For each stack, ``of_images`` is (rank, slice) as sorted, and ``measured`` is (dynamic, slice) as acquired.

    The latter leaves out slices that change too little with breathing to measure it.
    """

    of_images: list[np.ndarray]
    measured: list[np.ndarray]
    bins: int

    @property
    def mid_position(self) -> float:
        """The time-weighted mean: every image stands for the same time."""
        return float(self._pooled.mean())

    @property
    def of_phases(self) -> list[float]:
        """The means of bins of equal count over all images of all slices."""
        bins = equal_count_bins(self._pooled, self.bins)
        return (np.bincount(bins, self._pooled) / np.bincount(bins)).tolist()

    @property
    def _pooled(self) -> np.ndarray:
        return np.concatenate([each.ravel() for each in self.measured])


def level_model(model: BreathPath, stacks: Sequence[SortedStack], progress: Progress = SILENT) -> BreathPath:
    """Give the model an offset and a gain in each slice of the first stack, to fit the other stacks' images."""
    leading = stacks[0].grid
    tables = _mismatches(model, stacks[1:], leading, progress)
    table = _refined(np.concatenate([each.reshape(-1, *each.shape[2:]) for each in tables]))
    images, slabs = np.arange(len(table))[:, None], np.arange(leading.shape[0])
    offset, gain = np.zeros(len(slabs)), np.ones(len(slabs))
    for _ in range(_ROUNDS):
        depth = _FINE[table[:, slabs, _nearest(offset + gain * _FINE[:, None])].sum(axis=2).argmin(axis=1)]
        tried = _nearest(_OFFSETS.ravel() + _GAINS.ravel() * depth[:, None])
        cost = np.array([table[images, slab, tried].sum(axis=0) for slab in slabs])
        cost = ndimage.gaussian_filter1d(cost, _SLAB_SMOOTHING_MM / leading.spacing[0], axis=0, mode="nearest")
        # Slabs in which little moves keep the model as it is.
        cost += 0.05 * np.ptp(cost, axis=1).max() * (_OFFSETS**2 + (_GAINS - 1) ** 2).ravel()
        offset, gain = _OFFSETS.ravel()[cost.argmin(axis=1)], _GAINS.ravel()[cost.argmin(axis=1)]
    place = leading.to_index(model.path.grid.points())[..., 0]
    offset, gain = (np.interp(place, slabs, ndimage.gaussian_filter1d(each, 1.0)) for each in (offset, gain))
    moved = model.moved(model.field(offset))
    return replace(moved, path=Field(moved.path.vectors * gain[..., None], moved.path.grid))


def measure_depths(model: BreathPath, stacks: Sequence[SortedStack], bins: int, progress: Progress = SILENT) -> Depths:
    """For each image, the depth at which the model looks most like it."""
    of_images, measured = [], []
    for stack, table in zip(stacks, _mismatches(model, stacks, None, progress), strict=True):
        cost = _refined(table[:, :, 0])
        values = _FINE[cost.argmin(axis=2)]
        telling = np.median(cost.max(axis=2) / np.maximum(cost.min(axis=2), 1e-30), axis=0) > _TELLING_RATIO
        if not telling.any():
            raise no_breathing(stack.source, "no slice changes as the motion of the whole would predict")
        values[:, ~telling] = values[:, telling].mean(axis=1, keepdims=True)
        of_images.append(values)
        measured.append(np.take_along_axis(values, stack.dynamics.argsort(axis=0), axis=0)[:, telling])
    return Depths(of_images, measured, bins)


def _mismatches(
    model: BreathPath, stacks: Sequence[SortedStack], slabs: Grid | None, progress: Progress
) -> list[np.ndarray]:
    """For each stack, its robust difference from the model, as (rank, slice, slab, tried depth)."""
    descent = Volume(model.path.vectors[..., 2] / model.excursion_mm(), model.path.grid)
    comparisons = [_Comparison(stack, slabs, descent) for stack in stacks]
    image = blurred(model.image, _MODEL_BLUR_MM)
    costs = ordered_map(lambda field: [each.cost(image, field) for each in comparisons], model.rough_fields(_TRIED))
    by_depth = list(progress.over(costs, len(_TRIED), "Measuring the depth of each slice"))
    return [np.stack(tables, axis=-1) for tables in zip(*by_depth, strict=True)]


class _Comparison:
    """A stack's images in coarse pixels, grouped by slice and by the slice of ``slabs`` that they cross.

    Pixels count by how far they descend. The skin has the stronger edges, but the chest lags the diaphragm.
    """

    def __init__(self, stack: SortedStack, slabs: Grid | None, descent: Volume) -> None:
        valid = shrink(stack.valid, _PIXEL_MM)
        self._grid = valid.grid
        self._shape = (stack.grid.shape[0], slabs.shape[0] if slabs else 1)
        cell = np.indices(self._grid.shape)[0] * self._shape[1]
        if slabs:
            cell += np.clip(np.round(slabs.to_index(self._grid.points())[..., 0]), 0, slabs.shape[0] - 1).astype(int)
        used = np.flatnonzero(valid.array > 0.99)
        self._used = used[np.argsort(cell.ravel()[used], kind="stable")]
        self._cells, self._starts = np.unique(cell.ravel()[self._used], return_index=True)
        self._images = np.array(
            [shrink(stack.volume(image), _PIXEL_MM).array.ravel()[self._used] for image in stack.images]
        )
        self._weight = np.square(resample(descent, self._grid).array.ravel()[self._used]) + 1e-3
        self._knee = 0.3 * np.abs(self._images).mean()

    def cost(self, image: Volume, field: Field) -> np.ndarray:
        """Differences count squared below the knee and linearly above it."""
        expected = warp(image, field, self._grid).array.ravel()[self._used]
        table = np.zeros((len(self._images), self._shape[0] * self._shape[1]), np.float32)
        for row, seen in zip(table, self._images, strict=True):
            cost = np.sqrt(1 + np.square((seen - expected) / self._knee)) - 1
            row[self._cells] = np.add.reduceat(self._weight * cost, self._starts)
        return table.reshape(-1, *self._shape)


def _refined(table: np.ndarray) -> np.ndarray:
    return table @ interpolate.CubicSpline(_TRIED, np.eye(len(_TRIED)))(_FINE).T.astype(np.float32)


def _nearest(depths: np.ndarray) -> np.ndarray:
    return np.clip(np.round((depths - _FINE[0]) / (_FINE[1] - _FINE[0])), 0, len(_FINE) - 1).astype(int)
