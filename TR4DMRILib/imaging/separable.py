"""Linear filters that act on each array axis in turn, as three small matrix products."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

Matrices = Sequence[np.ndarray]
"""One float32 (new size, old size) matrix for each of the axes z, y and x."""
_LARGE_PRODUCT, _ROWS = 10**7, 16


def transform(array: np.ndarray, matrices: Matrices) -> np.ndarray:
    """Apply the matrices to the last three axes."""
    z, y, x = matrices
    if array.shape[-3:] != (z.shape[1], y.shape[1], x.shape[1]):
        raise ValueError(f"the matrices are not for an array of shape {array.shape}")
    if y.shape == (1, 1) and z.shape != (1, 1):  # a coronal slice is one plane, not many of one row
        *stacks, rows, _, columns = array.shape
        return transform(array.reshape(*stacks, 1, rows, columns), (y, z, x)).reshape(*stacks, len(z), 1, len(x))
    is_single = array.dtype == z.dtype == y.dtype == x.dtype == np.float32
    apply = along_axes if is_single and array.shape[-1] > 1 else along_axes.twin
    return apply(array.reshape(-1, *array.shape[-3:]), z, y, x).reshape(*array.shape[:-3], len(z), len(y), len(x))


@compiled_in(
    "TR4DMRILib.imaging.kernels.separable_numba", array="stacks? z y x", along_z="i z", along_y="j y", along_x="k x"
)
def along_axes(array: np.ndarray, along_z: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> np.ndarray:
    """The `transform` of a (stacks, z, y, x) array. The compiled twin takes float32."""
    stacks = len(array)
    growing = len(along_z) * len(along_y) * len(along_x) > math.prod(array.shape[1:])
    for axis in (2, 1, 0) if growing else (0, 1, 2):  # this order keeps the arrays between the steps small
        z, y, x = array.shape[1:]
        if axis == 0:
            array = _product(along_z, array.reshape(stacks, z, y * x)).reshape(stacks, -1, y, x)
        elif axis == 1:
            array = _product(along_y, array)
        else:
            array = _product(along_x, array.reshape(-1, x).T, "F").T.reshape(stacks, z, y, -1)
    return array


def _product(matrix: np.ndarray, array: np.ndarray, order: Literal["C", "F"] = "C") -> np.ndarray:
    """``matrix @ array``. A large one goes a few rows at a time, with only the columns in which they are not zero."""
    out = np.empty((*array.shape[:-2], len(matrix), array.shape[-1]), np.result_type(matrix, array), order)
    if matrix.shape == (1, 1):
        return np.multiply(matrix, array, out=out)
    if array.size * len(matrix) < _LARGE_PRODUCT:
        return np.matmul(matrix, array, out=out)
    for start in range(0, len(matrix), _ROWS):
        rows = slice(start, start + _ROWS)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        columns = slice(used[0], used[-1] + 1) if len(used) else slice(None)
        np.matmul(matrix[rows, columns], array[..., columns, :], out=out[..., rows, :])
    return out


def remembered(weights: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Decorates what makes one axis's matrix from positions and numbers. Every frame asks for the same few."""
    kept = functools.lru_cache(maxsize=64)(lambda at, *numbers: weights(np.frombuffer(at), *numbers))
    return lambda at, *numbers: kept(np.asarray(at, np.float64).tobytes(), *numbers).copy()


def transposed(matrices: Matrices) -> Matrices:
    return [np.ascontiguousarray(matrix.T) for matrix in matrices]


def positions(grid: Grid, within: Grid) -> list[np.ndarray]:
    """The indices in ``within`` of a parallel grid's planes, along each axis."""
    return [at.copy() for at in _positions(grid, within)]


@functools.lru_cache(maxsize=64)
def _positions(grid: Grid, within: Grid) -> list[np.ndarray]:
    mapping = grid.index_map(within)
    return [mapping[axis, axis] * np.arange(size) + mapping[axis, 3] for axis, size in enumerate(grid.shape)]


def gaussian_matrices(source: Grid, grid: Grid, sigma_mm: ArrayLike) -> Matrices:
    """Blur, and sample on a parallel grid. Near an edge the mean is over the voxels that exist."""
    sigmas = np.maximum(np.divide(sigma_mm, source.spacing), 0.05)
    return list(map(_gaussian_weights, _positions(grid, source), source.shape, sigmas))


@remembered
def _gaussian_weights(at: np.ndarray, size: int, sigma: float) -> np.ndarray:
    exponent = -0.5 * ((np.arange(size) - at[:, None]) / sigma) ** 2
    weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    weights[weights < 1e-6] = 0  # denormal numbers would slow the products a hundredfold
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def linear_matrices(source: Grid, grid: Grid) -> Matrices:
    """Interpolate onto a parallel grid."""
    return list(map(_linear_weights, _positions(grid, source), source.shape))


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
