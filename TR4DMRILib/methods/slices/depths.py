"""How deep a breath each sorted slice shows, on one scale for all slices.

Bins are made slice by slice, so bin 5 of one slice is not as deep as bin 5 of the next: that is what stitching is.
With ten dynamics a slice may also never see a full breath, and the model then moves too little there. The slices of
another stack cross all of these at one instant, so they show by how much.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage, optimize

from TR4DMRILib.breathing.bins import equal_count_bins
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.methods.slices.geometry import shrink
from TR4DMRILib.methods.slices.motion_model import BreathPath, refit_motion_model
from TR4DMRILib.methods.slices.sorting import SortedStack, no_breathing

_TRIED = np.linspace(-0.4, 1.6, 21)
_FINE = np.linspace(_TRIED[0], _TRIED[-1], 201)
_OFFSETS, _GAINS = np.meshgrid(np.linspace(-0.25, 0.25, 21), np.linspace(0.6, 1.6, 41))
_ROUNDS = 3
_REFIT_BINS = 8
_PIXEL_MM = 4.0
_MODEL_BLUR_MM = 1.3
_TELLING_RATIO = 1.5
_SLAB_SMOOTHING_MM = 5.0
_ORDERED = 0.6
"""The share of a slice's variance in depth that must rise with its own signal. Ten random depths seldom do."""
_ASIDE = 25  # steps of the fine depths: a quarter of a breath
_SUREST = 3.0
_QUANTILES = 32
_IN_STEP = 0.8


@dataclass(frozen=True, eq=False)
class Depths:
    """For each stack, ``of_images`` is (rank, slice) as sorted, and ``measured`` is (dynamic, slice) as acquired.

    The latter leaves out slices whose depths cannot be trusted, and ``weights`` says how sure each of the rest is.
    """

    of_images: list[np.ndarray]
    measured: list[np.ndarray]
    weights: list[np.ndarray]
    bins: int

    @property
    def mid_position(self) -> float:
        """The time-weighted mean: every image stands for the same time."""
        return float(np.concatenate(self.measured, axis=None).mean())

    @property
    def of_phases(self) -> list[float]:
        """The means of bins that each hold an equal share of the time."""
        depths = np.concatenate([_typical(*each, self.bins) for each in zip(self.measured, self.weights, strict=True)])
        bins = equal_count_bins(depths, self.bins)
        return (np.bincount(bins, depths) / np.bincount(bins)).tolist()


def _typical(depths: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """Evenly spaced quantiles of a stack's (dynamic, slice) depths, as many for each dynamic.

    Pooling the slices would put their errors into the outer bins, and so widen the breath. The median over the slices
    of their i-th lowest of n depths has no such bias, and is the quantile (i - 1/3) / (n + 1/3) of any distribution.
    """
    count = len(depths)
    shares = (np.arange(_QUANTILES * count) + 0.5) / (_QUANTILES * count)
    ranks = (np.arange(count) + 2 / 3) / (count + 1 / 3)
    medians = [_quantiles(each, weights, 0.5) for each in np.sort(depths, axis=0)]
    typical = interpolate.make_interp_spline(ranks, medians, k=1)(shares)  # the outer ranks' slopes go on
    pooled = _quantiles(depths.ravel(), np.tile(weights, count), shares)
    outer = len(shares) // bins
    spans = [each[-outer:].mean() - each[:outer].mean() for each in (typical, pooled)]
    # Dynamics in step with the breath show each slice only a part of it.
    return typical if spans[0] > _IN_STEP * spans[1] else pooled


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: float | np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(np.multiply(shares, weights.sum()), np.cumsum(weights[order]) - weights[order] / 2, values[order])


def settle_model(model: BreathPath, stacks: Sequence[SortedStack], progress: Progress = SILENT) -> BreathPath:
    """Depths are measured against the model, and it is fitted to slices of equal depth, so each improves the other."""
    model = level_model(model, stacks, progress.part(0, 0.15))
    depths = measure_depths(model, stacks, _REFIT_BINS, progress.part(0.15, 0.35))
    exhale, *_, deep, deepest = depths.of_phases
    if deepest > exhale:
        model = refit_motion_model(model, stacks, depths.of_images, (exhale, deep, deepest), progress.part(0.35, 0.85))
    return level_model(model, stacks, progress.part(0.85, 1))


def level_model(model: BreathPath, stacks: Sequence[SortedStack], progress: Progress = SILENT) -> BreathPath:
    """Give the model an offset and a gain in each slice of the first stack, to fit the other stacks' images."""
    leading = stacks[0].grid
    slabs = np.arange(leading.shape[0])
    offset, gain = np.zeros(len(slabs)), np.ones(len(slabs))
    tables = _mismatches(model, stacks[1:], leading, progress)
    for _ in range(_ROUNDS):
        cost = np.zeros((len(slabs), _OFFSETS.size))
        for table in map(_refined, itertools.chain(*tables)):
            depth = _FINE[table[:, slabs, _nearest(offset + gain * _FINE[:, None])].sum(axis=2).argmin(axis=1)]
            tried = _nearest(_OFFSETS.ravel() + _GAINS.ravel() * depth[:, None])
            cost += table[np.arange(len(table))[:, None], :, tried].sum(axis=0).T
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
    of_images, measured, weights = [], [], []
    for stack, table in zip(stacks, _mismatches(model, stacks, None, progress), strict=True):
        cost = _refined(table[:, :, 0])
        values = _FINE[cost.argmin(axis=2)]
        telling = np.median(cost.max(axis=2) / np.maximum(cost.min(axis=2), 1e-30), axis=0) > _TELLING_RATIO
        if not telling.any():
            raise no_breathing(stack.source, "no slice changes as the motion of the whole would predict")
        values[:, ~telling] = values[:, telling].mean(axis=1, keepdims=True)
        of_images.append(values)
        # Where little moves, a slice fits best at some depth all the same, which has nothing to do with breathing.
        ordered = np.array([_ordered_share(each) for each in values.T])
        trusted = telling & (ordered >= min(_ORDERED, np.median(ordered[telling])))
        measured.append(np.take_along_axis(values, stack.dynamics.argsort(axis=0), axis=0)[:, trusted])
        # The model is surest at strong edges. Elsewhere it moves too little, and a slice then seems too deep.
        weights.append(np.clip(_sureness(cost)[trusted] - 1, 1e-3, _SUREST))
    return Depths(of_images, measured, weights, bins)


def _ordered_share(depths: np.ndarray) -> float:
    return 1 - float(np.var(depths - optimize.isotonic_regression(depths).x) / max(np.var(depths), 1e-12))


def _sureness(cost: np.ndarray) -> np.ndarray:
    """For each slice of a (rank, slice, depth) cost: how many times worse it fits a little to either side."""
    aside = np.clip(cost.argmin(axis=2)[..., None] + (-_ASIDE, _ASIDE), 0, cost.shape[2] - 1)
    return np.median(np.take_along_axis(cost, aside, 2).mean(axis=2) / np.maximum(cost.min(axis=2), 1e-30), axis=0)


def _mismatches(
    model: BreathPath, stacks: Sequence[SortedStack], slabs: Grid | None, progress: Progress
) -> list[np.ndarray]:
    """For each stack, its robust difference from the model, as (rank, slice, slab, tried depth)."""
    descent = Volume(model.path.vectors[..., 2] / model.excursion_mm(), model.path.grid)
    comparisons = [_Comparison(stack, slabs, descent) for stack in stacks]
    image = blurred(model.image, _MODEL_BLUR_MM)
    views = ordered_map(lambda field: [each.view(image, field) for each in comparisons], model.rough_fields(_TRIED))
    step, tables = "Measuring the depth of each slice", []
    by_stack = zip(*progress.part(0, 0.5).over(views, len(_TRIED), step), strict=True)
    for number, (stack, comparison, expected) in enumerate(zip(stacks, comparisons, by_stack, strict=True)):
        costs = ordered_map(functools.partial(comparison.cost, expected), stack)
        part = progress.part(0.5, 1).part(number / len(stacks), (number + 1) / len(stacks))
        tables.append(np.array(list(part.over(costs, len(stack), step))))
    return tables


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
        self._weight = np.square(resample(descent, self._grid).array.ravel()[self._used]) + 1e-3
        self._knee = 0.3 * np.abs(self._pixels(stack.mean)).mean()

    def view(self, image: Volume, field: Field) -> np.ndarray:
        """The pixels that the stack would show of a deformed image."""
        return warp(image, field, self._grid).array.ravel()[self._used]

    def cost(self, views: Sequence[np.ndarray], volume: Volume) -> np.ndarray:
        """(slice, slab, view). Differences count squared below the knee and linearly above it."""
        seen, table = self._pixels(volume), np.zeros((self._shape[0] * self._shape[1], len(views)), np.float32)
        for column, expected in zip(table.T, views, strict=True):
            cost = np.sqrt(1 + np.square((seen - expected) / self._knee)) - 1
            column[self._cells] = np.add.reduceat(self._weight * cost, self._starts)
        return table.reshape(*self._shape, -1)

    def _pixels(self, volume: Volume) -> np.ndarray:
        return shrink(volume, _PIXEL_MM).array.ravel()[self._used]


def _refined(table: np.ndarray) -> np.ndarray:
    return table @ interpolate.CubicSpline(_TRIED, np.eye(len(_TRIED)))(_FINE).T.astype(np.float32)


def _nearest(depths: np.ndarray) -> np.ndarray:
    return np.clip(np.round((depths - _FINE[0]) / (_FINE[1] - _FINE[0])), 0, len(_FINE) - 1).astype(int)
