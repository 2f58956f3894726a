"""Making a sharp image look as it would at another image's resolution."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.separable import linear_matrices, transform
from TR4DMRILib.imaging.warp import resample

_CUTOFFS = (1.0, 0.0, 1.4, 2.0)
"""The acquired voxel sizes that are tried, in stored voxels. 0 is a selected slice, which cuts no k-space."""
_WIDTHS = np.array([0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.5])
"""The Gaussian deviations that are tried, in stored voxels."""
_OVERSAMPLING = 2.25
"""Samples for each acquired voxel. With a whole number, all of a scan's voxels would fall between samples together."""


def parallel_to(volume: Volume, grid: Grid) -> Volume:
    """The volume on a grid whose axes are those of ``grid``, which is in axial order.

    If ``grid`` is a single slice, so is the result: the mean over that slice's thickness.
    """
    volume = axial_order(volume)
    own = volume.grid
    flat = np.array(grid.shape) == 1
    if np.abs(own.axes - grid.axes).max() < 1e-4 and (np.array(own.shape)[flat] == 1).all():
        return volume
    spacing = np.where(np.array(own.shape) > 1, own.spacing, own.spacing.min())
    reach = grid.to_index(own.corners()) * grid.spacing
    shape = np.round(np.ptp(reach, axis=0) / spacing) + 1
    middle = (reach.min(axis=0) + reach.max(axis=0)) / 2 / grid.spacing
    shape[flat], middle[flat] = np.ceil(grid.spacing / spacing - 1e-3)[flat], 0
    spacing[flat] = (grid.spacing / shape)[flat]
    turned = resample(volume, Grid.centred(shape, spacing, grid.to_world(middle), grid.axes), cubic=True)
    array = turned.array.mean(axis=tuple(np.flatnonzero(flat)), keepdims=True)
    plane = Grid.centred(array.shape, np.where(flat, grid.spacing, spacing), turned.grid.centre, grid.axes)
    return Volume(array, plane, volume.source)


@dataclass(frozen=True)
class PointSpread:
    """Along each array axis: k-space is cut as by voxels of ``voxel_mm``, and a Gaussian of ``sigma_mm`` follows."""

    voxel_mm: tuple[float, ...]
    sigma_mm: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __call__(self, volume: Volume) -> Volume:
        """The blurred volume, in voxels no finer than linear samples of it need."""
        own = volume.grid
        grid = own.with_spacing(np.maximum(own.spacing, np.divide(self.voxel_mm, _OVERSAMPLING)))
        matrices = list(map(_filter, own.shape, own.spacing, self.voxel_mm, self.sigma_mm, grid.shape))
        return Volume(transform(np.asarray(volume.array, np.float32), matrices), grid, volume.source)

    def onto(self, volume: Volume, grid: Grid) -> Volume:
        """The blurred volume at the voxels of a parallel grid."""
        filters = map(_filter, volume.grid.shape, volume.grid.spacing, self.voxel_mm, self.sigma_mm)
        matrices = [pick @ blur for pick, blur in zip(linear_matrices(volume.grid, grid), filters, strict=True)]
        return Volume(transform(np.asarray(volume.array, np.float32), matrices), grid)

    @classmethod
    def fitted(cls, sharp: Volume, observed: Volume, region: np.ndarray) -> PointSpread:
        """The point spread that makes ``sharp`` most like the registered, parallel ``observed`` within ``region``.

        Scanners filter and zero-fill k-space, so an image is often blurrier than its voxels. Across slices with
        gaps it is sharper, and aliased.
        """
        spacing, picks = observed.grid.spacing, linear_matrices(sharp.grid, observed.grid)
        voxels = np.flatnonzero(region)[:: 1 + 2 * int(region.sum() // 60_000)]
        wanted = observed.array.ravel()[voxels]

        @functools.cache
        def matrix(axis: int, choice: tuple[float, float]) -> np.ndarray:
            voxel, sigma = np.multiply(choice, spacing[axis])
            return picks[axis] @ _filter(sharp.grid.shape[axis], sharp.grid.spacing[axis], voxel, sigma)

        # All axes start a little blurred: from none, the first would take the blame for the others.
        chosen = [(1.0, 0.25 * (size > 1)) for size in observed.grid.shape]
        for axis in 2 * [axis for axis, size in enumerate(observed.grid.shape) if size > 1]:
            rest = [np.eye(size, dtype=np.float32) for size in sharp.grid.shape]
            rest = [rest[n] if n == axis else matrix(n, chosen[n]) for n in range(3)]
            lines = np.moveaxis(transform(np.asarray(sharp.array, np.float32), rest), axis, -1)
            index = list(np.unravel_index(voxels, observed.grid.shape))
            along = index.pop(axis)
            used, line = np.unique(np.ravel_multi_index(index, lines.shape[:2]), return_inverse=True)
            lines, places = lines.reshape(-1, lines.shape[2])[used], line * observed.grid.shape[axis] + along
            likeness = {}
            for cutoff in _CUTOFFS:
                last = -np.inf
                for width in _WIDTHS.tolist():
                    trial = lines @ matrix(axis, (cutoff, width)).T
                    likeness[cutoff, width] = np.nan_to_num(vic(trial.take(places), wanted))
                    if likeness[cutoff, width] < last:
                        break
                    last = likeness[cutoff, width]
            chosen[axis] = max(likeness, key=lambda choice: likeness[choice])
        voxel_mm, sigma_mm = np.round(np.transpose(chosen) * spacing, 3).tolist()
        return cls(tuple(voxel_mm), tuple(sigma_mm))


def band_limited(volume: Volume, voxel_mm: ArrayLike, sigma_mm: ArrayLike = 0) -> Volume:
    """The volume without the k-space that an acquisition at ``voxel_mm`` lacks, and under a further Gaussian."""
    limits = np.broadcast_to(voxel_mm, 3), np.broadcast_to(sigma_mm, 3)
    matrices = list(map(_filter, volume.grid.shape, volume.grid.spacing, *limits))
    return volume.with_array(transform(np.asarray(volume.array, np.float32), matrices))


@functools.lru_cache(maxsize=16)
def _cosines(size: int, samples: int) -> np.ndarray:
    """The orthonormal cosine basis of ``size`` voxels, at so many even samples of the same length."""
    cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(samples) + 0.5) / samples)
    return cosines * np.sqrt(np.where(np.arange(size), 2, 1) / size)[:, None]


def _filter(size: int, spacing: float, voxel_mm: float, sigma_mm: float, samples: int | None = None) -> np.ndarray:
    """The (samples, size) matrix of one axis, with mirrored ends.

    Fewer ``samples`` are sharpened by as much as interpolating linearly between them blurs more.
    """
    samples, waves = samples or size, np.arange(size)
    kept = np.clip(size * spacing / max(voxel_mm, 1e-3) - waves + 0.5, 0, 1) * (waves < samples)
    kept[0] = 1
    sharpening = (np.sinc(waves / (2 * size)) / np.sinc(np.minimum(waves / (2 * samples), 0.5))) ** 2
    response = kept * sharpening * np.exp(-2 * (np.pi * sigma_mm * waves / (2 * size * spacing)) ** 2)
    matrix = _cosines(size, samples).T @ (response[:, None] * _cosines(size, size))
    return np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)
