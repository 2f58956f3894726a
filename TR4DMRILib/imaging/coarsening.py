"""What a scan with larger voxels would have seen of an image."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import remembered, transform
from TR4DMRILib.imaging.warp import resample

_OVERSAMPLING = 1.5


def coarsen(volume: Volume, grid: Grid) -> Volume:
    """The volume on ``grid``, without the detail that its voxels cannot hold. Edges are repeated.

    The filter is a Lanczos window, which is close to cutting k-space. It takes three small matrix products where
    the grids' axes are parallel, in any order, and one cubic resampling more where they are not.
    """
    if volume.grid.matches(grid):
        return Volume(volume.array.astype(np.float32, copy=False), grid, volume.source)
    mapping = grid.index_map(volume.grid)
    linear, widths = mapping[:, :3], _widths(volume.grid, grid)
    partner = np.abs(linear / np.linalg.norm(linear, axis=0)).argmax(axis=1)
    stray = np.abs(linear) * grid.shape
    stray[range(3), partner] = 0
    if len(set(partner)) == 3 and stray.max() < 0.02:
        positions = [
            mapping[axis, 3] + linear[axis, other] * np.arange(grid.shape[other]) for axis, other in enumerate(partner)
        ]
        array = _filtered(volume.array, positions, widths).transpose(np.argsort(partner))
        return Volume(np.ascontiguousarray(array), grid, volume.source)
    between = oversampled(volume.grid, grid)
    mapping = between.index_map(volume.grid)
    positions = [mapping[axis, 3] + mapping[axis, axis] * np.arange(between.shape[axis]) for axis in range(3)]
    return resample(Volume(_filtered(volume.array, positions, widths), between, volume.source), grid, cubic=True)


def oversampled(fine: Grid, coarse: Grid) -> Grid:
    """The field of view of ``fine``, in voxels just small enough to be resampled onto ``coarse``."""
    return fine.with_spacing(fine.spacing * np.maximum(_widths(fine, coarse) / _OVERSAMPLING, 1))


def low_passed(volume: Volume, grid: Grid) -> Volume:
    """The volume in its own voxels, without the detail that those of ``grid`` cannot hold."""
    own = [np.arange(size) for size in volume.grid.shape]
    return volume.with_array(_filtered(volume.array, own, _widths(volume.grid, grid)))


def _widths(fine: Grid, coarse: Grid) -> np.ndarray:
    """How many voxels of ``fine`` one of ``coarse`` spans along each axis of the first, and at least 1."""
    return np.maximum(np.linalg.norm(coarse.index_map(fine)[:, :3], axis=1), 1)


def _filtered(array: np.ndarray, positions: list[np.ndarray], widths: np.ndarray) -> np.ndarray:
    return transform(array.astype(np.float32, copy=False), list(map(_lanczos, positions, widths, array.shape)))


@remembered
def _lanczos(positions: np.ndarray, width: float, size: int) -> np.ndarray:
    distance = (np.arange(size) - np.clip(positions, 0, size - 1)[:, None]) / width
    weights = np.sinc(distance) * np.sinc(distance / 3) * (np.abs(distance) < 3)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
