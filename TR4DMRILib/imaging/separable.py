"""Linear filters that act on each array axis in turn, as three small matrix products."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

Matrices = Sequence[np.ndarray]
"""One float32 (new size, old size) matrix for each of the axes z, y and x."""


def transform(array: np.ndarray, matrices: Matrices) -> np.ndarray:
    """Apply the matrices to the last three axes, in the order that keeps the intermediate arrays small."""
    lead = array.shape[:-3]
    growing = math.prod(map(len, matrices)) > math.prod(array.shape[-3:])
    for axis in (0, 1, 2) if growing else (2, 1, 0):
        matrix, (z, y, x) = matrices[axis], array.shape[-3:]
        if axis == 0:
            array = (matrix @ array.reshape(-1, z, y * x)).reshape(*lead, -1, y, x)
        elif axis == 1:
            array = matrix @ array
        else:
            array = (array.reshape(-1, x) @ matrix.T).reshape(*lead, z, y, -1)
    return array


def transposed(matrices: Matrices) -> Matrices:
    return [np.ascontiguousarray(matrix.T) for matrix in matrices]


def positions(grid: Grid, within: Grid) -> list[np.ndarray]:
    """The indices in ``within`` of a parallel grid's planes, along each axis."""
    mapping = grid.index_map(within)
    return [mapping[axis, axis] * np.arange(size) + mapping[axis, 3] for axis, size in enumerate(grid.shape)]


def gaussian_matrices(source: Grid, grid: Grid, sigma_mm: ArrayLike) -> Matrices:
    """Blur, and sample on a parallel grid. Near an edge the mean is over the voxels that exist."""
    matrices = []
    sigmas = np.maximum(np.divide(sigma_mm, source.spacing), 0.05)
    for at, size, sigma in zip(positions(grid, source), source.shape, sigmas, strict=True):
        exponent = -0.5 * ((np.arange(size) - at[:, None]) / sigma) ** 2
        weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        weights[weights < 1e-6] = 0  # denormal numbers would slow the products a hundredfold
        matrices.append((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
    return matrices


def linear_matrices(source: Grid, grid: Grid) -> Matrices:
    """Interpolate onto a parallel grid."""
    return [linear_weights(at, size) for at, size in zip(positions(grid, source), source.shape, strict=True)]


def linear_weights(at: ArrayLike, size: int) -> np.ndarray:
    """The matrix that interpolates ``size`` samples at the given indices, and is level past the ends."""
    return np.maximum(1 - np.abs(np.arange(size) - np.clip(np.reshape(at, (-1, 1)), 0, size - 1)), 0).astype(np.float32)


def blurred(volume: Volume, sigma_mm: ArrayLike, spacing_mm: ArrayLike = 0) -> Volume:
    """The volume under a Gaussian, on a grid no finer than ``spacing_mm``."""
    return blurred_onto(volume, volume.grid.with_spacing(np.maximum(volume.grid.spacing, spacing_mm)), sigma_mm)


def blurred_onto(volume: Volume, grid: Grid, sigma_mm: ArrayLike) -> Volume:
    """The volume under a Gaussian, on a parallel grid."""
    matrices = gaussian_matrices(volume.grid, grid, sigma_mm)
    return Volume(transform(np.asarray(volume.array, np.float32), matrices), grid, volume.source)
