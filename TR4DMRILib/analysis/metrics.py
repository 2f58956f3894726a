"""Measures of agreement between images and between masks, as Li 2018 and Nie 2020 use them.

Masks are boolean volumes, or volumes that give the share (0 to 1) of each voxel that is inside.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import require_same_shape, vic


def cross_consistency(first: np.ndarray, second: np.ndarray, cine: np.ndarray, mask: np.ndarray | None = None) -> float:
    """The CCC of one frame made from two breath-holds (Li 2018, Eq. 6). NaN if they do not resemble the cine."""
    with_cine = vic(first, cine, mask) + vic(second, cine, mask)
    return 2 * vic(first, second, mask) / with_cine if with_cine > 0 else math.nan


def ssim(image: np.ndarray, original: np.ndarray, *, data_range: float | None = None) -> float:
    """Mean structural similarity, with Gaussian windows of sigma 1.5 voxels and constants 0.01 and 0.03.

    ``data_range`` defaults to that of ``original``. Windows that would cross the border are left out, along every
    axis that is long enough to hold one. NaN if the range is zero.
    """
    require_same_shape(image, original)
    a, b = np.asarray(image, dtype=np.float64), np.asarray(original, dtype=np.float64)
    span = float(np.ptp(b)) if data_range is None else data_range
    if span == 0:
        return math.nan
    radius = 5
    mean_a, mean_b, squares, product = (
        ndimage.gaussian_filter(values, 1.5, radius=radius) for values in (a, b, a * a + b * b, a * b)
    )
    power = mean_a**2 + mean_b**2
    c1, c2 = (0.01 * span) ** 2, (0.03 * span) ** 2
    index = (2 * mean_a * mean_b + c1) * (2 * (product - mean_a * mean_b) + c2) / (power + c1) / (squares - power + c2)
    return float(index[tuple(slice(radius, -radius) if size > 2 * radius else slice(None) for size in a.shape)].mean())


def volume_ml(mask: Volume) -> float:
    return float(mask.array.sum(dtype=np.float64)) * mask.grid.voxel_ml


def volume_ratio(mask: Volume, original: Volume) -> float:
    """Nie's %V: the volume of ``mask`` over that of ``original``. The grids may differ. NaN if that is empty."""
    size = volume_ml(original)
    return volume_ml(mask) / size if size else math.nan


def centre_of_mass(mask: Volume) -> np.ndarray:
    """The LPS centre of a mask, or NaNs if it is empty."""
    index = np.nonzero(mask.array)
    if not index[0].size:
        return np.full(3, np.nan)
    return mask.grid.to_world(np.average(index, axis=1, weights=mask.array[index].astype(np.float64)))


def centre_distance(first: Volume, second: Volume) -> float:
    """Nie's COM difference in millimetres. The grids may differ."""
    return float(np.linalg.norm(centre_of_mass(first) - centre_of_mass(second)))


def dice(first: Volume, second: Volume, *, align_centres: bool = False) -> float:
    """The Dice index, after moving ``second`` onto the centre of ``first`` if asked. NaN if both are empty.

    The grids may differ; ``second`` is then interpolated onto the lattice of ``first``.
    """
    sizes = volume_ml(first), volume_ml(second)
    if not all(sizes):
        return 0.0 if any(sizes) else math.nan
    if first.grid.matches(second.grid) and not align_centres:
        a, b = first.array, second.array
    else:
        offset = centre_of_mass(second) - centre_of_mass(first) if align_centres else np.zeros(3)
        ends = first.grid.to_index(np.concatenate([_bounds(first).corners(), _bounds(second).corners() - offset]))
        single = np.array(first.grid.shape) == 1
        lattice = first.grid.window(
            np.where(single, 0, np.floor(ends.min(axis=0))).astype(int),
            np.where(single, 1, np.ceil(ends.max(axis=0)) + 1).astype(int),
        )
        a, b = _mask_on(first, lattice, np.zeros(3)), _mask_on(second, lattice, offset)
    return float(2 * np.minimum(a, b).sum(dtype=np.float64) / (a.sum(dtype=np.float64) + b.sum(dtype=np.float64)))


def _bounds(mask: Volume) -> Grid:
    index = np.array(np.nonzero(mask.array))
    return mask.grid.window(index.min(axis=1) - 1, index.max(axis=1) + 2)


def _mask_on(mask: Volume, grid: Grid, offset: np.ndarray) -> np.ndarray:
    index = np.moveaxis(mask.grid.to_index(grid.points() + offset), -1, 0)
    share = ndimage.map_coordinates(mask.array.astype(np.float32), index, order=1, mode="grid-constant")
    return share >= 0.5 if mask.array.dtype.kind in "biu" else share
