"""Mask arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample


def mask_on(mask: Volume, grid: Grid) -> Volume:
    """A mask, or the share of each voxel that is inside, as a boolean mask on another grid."""
    return Volume((mask if mask.grid.matches(grid) else resample(mask, grid)).array > 0.5, grid)


def grown(mask: np.ndarray, voxels: ArrayLike) -> np.ndarray:
    """A boolean mask dilated by a box that reaches ``voxels`` along each axis; far quicker than SciPy."""
    given = np.broadcast_to(voxels, 3).tolist()
    reaches = [max(min(round(reach), size - 1), 0) for reach, size in zip(given, mask.shape, strict=True)]
    shape = [size + 2 * reach for size, reach in zip(mask.shape, reaches, strict=True)]
    # With a border, the whole line of voxels can be shifted, which is quicker than shifting its short rows.
    line = np.zeros(math.prod(shape), mask.dtype)
    line.reshape(shape)[tuple(slice(by, by + size) for by, size in zip(reaches, mask.shape, strict=True))] = mask
    for axis, reach in enumerate(reaches):
        covered = 1  # each voxel stands for so many, from itself onwards
        while (more := min(covered, 2 * reach + 1 - covered)) > 0:
            shift = more * math.prod(shape[axis + 1 :])
            line, covered = line[: len(line) - shift] | line[shift:], covered + more
    strides = [line.itemsize * math.prod(shape[axis + 1 :]) for axis in range(3)]
    return np.ndarray(mask.shape, mask.dtype, line, strides=strides).copy()


def largest_parts(mask: np.ndarray, share: float) -> np.ndarray:
    """The connected parts that are at least ``share`` of the largest."""
    labels, count = scipy.ndimage.label(mask)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    sizes[0] = 0
    return (sizes >= max(share * sizes.max(), 1))[labels]


def between(mask: np.ndarray, axis: int) -> np.ndarray:
    """A boolean mask, with all that lies between two of its voxels along an axis."""
    return np.logical_or.accumulate(mask, axis) & np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)


def moved(array: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Zeros of the given shape, with as much of the array as fits when its first voxel is put at ``offset``."""
    low = np.clip(offset, 0, shape)
    high = np.clip(offset + array.shape, low, shape)
    out = np.zeros(tuple(shape), array.dtype)
    if (high > low).all():
        out[tuple(map(slice, low, high))] = array[tuple(map(slice, low - offset, high - offset))]
    return out
