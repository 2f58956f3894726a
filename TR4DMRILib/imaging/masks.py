"""Mask arithmetic."""

from __future__ import annotations

import numpy as np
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
        view = np.moveaxis(mask, axis, 0)
        for _ in range(round(reach)):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return mask
