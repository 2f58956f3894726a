"""Linear filters that act on each array axis in turn, as three small matrix products."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

Matrices = Sequence[np.ndarray]
"""One float32 (new size, old size) matrix for each of the axes z, y and x."""

_FEW_PRODUCTS, _SHORTEST_ROW = 1_000_000, 16
"""Below these, skipping a matrix's zeros gains nothing."""


def transform(array: np.ndarray, matrices: Matrices) -> np.ndarray:
    """Apply the matrices to the last three axes, in the order that keeps the intermediate arrays small."""
    lead = array.shape[:-3]
    growing = len(matrices[0]) * len(matrices[1]) * len(matrices[2]) > math.prod(array.shape[-3:])
    for axis in (2, 1, 0) if growing else (0, 1, 2):  # along x no zeros are skipped, so it gets the smallest array
        matrix, (z, y, x) = matrices[axis], array.shape[-3:]
        if axis == 0:
            array = product(matrix, array.reshape(-1, z, y * x)).reshape(*lead, -1, y, x)
        elif axis == 1:
            array = product(matrix, array.reshape(-1, y, x)).reshape(*lead, z, -1, x)
        else:
            array = (array.reshape(-1, x) @ matrix.T).reshape(*lead, z, y, -1)
    return array


@compiled_in("TR4DMRILib.imaging.separable_numba")
def combine_rows(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """A float32 (m, k) matrix times each of a (stacks, k, n) array. The compiled twin skips the matrix's zeros."""
    return matrix @ array


def product(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """As `combine_rows`, for any type, by whichever twin is quicker."""
    is_large = array.size * len(matrix) > _FEW_PRODUCTS and array.shape[2] >= _SHORTEST_ROW
    if is_large and array.dtype == matrix.dtype == np.float32 and 2 * np.count_nonzero(matrix) < matrix.size:
        return combine_rows(matrix, array)
    return matrix @ array


def remembered(weights: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Decorates what makes one axis's matrix from positions and numbers. Every frame asks for the same few."""
    kept = functools.lru_cache(maxsize=64)(lambda at, *numbers: weights(np.frombuffer(at), *numbers))
    return lambda at, *numbers: kept(np.asarray(at, np.float64).tobytes(), *numbers).copy()


def transposed(matrices: Matrices) -> Matrices:
    return [np.ascontiguousarray(matrix.T) for matrix in matrices]


def positions(grid: Grid, within: Grid) -> list[np.ndarray]:
    """The indices in ``within`` of a parallel grid's planes, along each axis."""
    mapping = grid.index_map(within)
    return [mapping[axis, axis] * np.arange(size) + mapping[axis, 3] for axis, size in enumerate(grid.shape)]


def gaussian_matrices(source: Grid, grid: Grid, sigma_mm: ArrayLike) -> Matrices:
    """Blur, and sample on a parallel grid. Near an edge the mean is over the voxels that exist."""
    sigmas = np.maximum(np.divide(sigma_mm, source.spacing), 0.05)
    return list(map(_gaussian_weights, positions(grid, source), source.shape, sigmas))


@remembered
def _gaussian_weights(at: np.ndarray, size: int, sigma: float) -> np.ndarray:
    exponent = -0.5 * ((np.arange(size) - at[:, None]) / sigma) ** 2
    weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    weights[weights < 1e-6] = 0  # denormal numbers would slow the products a hundredfold
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def linear_matrices(source: Grid, grid: Grid) -> Matrices:
    """Interpolate onto a parallel grid."""
    return list(map(_linear_weights, positions(grid, source), source.shape))


def linear_weights(at: ArrayLike, size: int) -> np.ndarray:
    """The matrix that interpolates ``size`` samples at the given indices, and is level past the ends."""
    return np.maximum(1 - np.abs(np.arange(size) - np.clip(np.reshape(at, (-1, 1)), 0, size - 1)), 0).astype(np.float32)


_linear_weights = remembered(linear_weights)


def blurred(volume: Volume, sigma_mm: ArrayLike, spacing_mm: ArrayLike = 0) -> Volume:
    """The volume under a Gaussian, on a grid no finer than ``spacing_mm``."""
    return blurred_onto(volume, volume.grid.with_spacing(np.maximum(volume.grid.spacing, spacing_mm)), sigma_mm)


def blurred_onto(volume: Volume, grid: Grid, sigma_mm: ArrayLike) -> Volume:
    """The volume under a Gaussian, on a parallel grid."""
    matrices = gaussian_matrices(volume.grid, grid, sigma_mm)
    return Volume(transform(np.asarray(volume.array, np.float32), matrices), grid, volume.source)
