"""Mask arithmetic."""

from __future__ import annotations

import math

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
    mask = mask.copy()
    for axis, reach in enumerate(np.broadcast_to(voxels, 3)):
        size, stride = mask.shape[axis], math.prod(mask.shape[axis + 1 :])
        line = mask.reshape(-1)  # shifting the whole line is quicker than shifting its short rows
        for _ in range(round(reach) * (size > 1 and mask.size > 0)):
            for source, target, border in ((np.s_[:-stride], np.s_[stride:], -1), (np.s_[stride:], np.s_[:-stride], 0)):
                moving = mask.copy()
                moving.reshape(-1, size, stride)[:, border] = False
                line[target] |= moving.reshape(-1)[source]
    return mask


def largest_parts(mask: np.ndarray, share: float) -> np.ndarray:
    """The connected parts that are at least ``share`` of the largest."""
    labels, count = scipy.ndimage.label(mask)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    sizes[0] = 0
    return (sizes >= max(share * sizes.max(), 1))[labels]


def between(mask: np.ndarray, axis: int) -> np.ndarray:
    """A boolean mask, with all that lies between two of its voxels along an axis."""
    return np.logical_or.accumulate(mask, axis) & np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
