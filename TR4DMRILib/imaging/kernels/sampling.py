"""Samples of a volume in NumPy alone, for the kernels' twins. In batches, they are several times quicker than SciPy's.

Positions are (3, n) indices, and volumes are contiguous float32 arrays. Outside its voxels a volume is level.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

_BATCH = 2**15
"""So many samples at a time keep the arrays between the steps in the processor's cache."""
_CUBIC_WEIGHTS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]], np.float32) / 6
"""The four pieces of the cubic B-spline, by rising power."""


def batches(count: int, each: int = 1) -> list[slice]:
    """Ranges that share out ``count`` items of ``each`` samples."""
    step = -(-_BATCH // each)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def linear(volume: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Linear samples (c, n) of a (z, y, x, c) array."""
    values, fractions = _corners(volume, positions)
    for fraction in fractions:
        values = _between(values, fraction)
    return values


def linear_with_slopes(image: np.ndarray, positions: np.ndarray) -> list[np.ndarray]:
    """Linear samples (n) of a (z, y, x) array, and then their derivatives by each of the indices."""
    values, fractions = _corners(image[..., None], positions)
    parts = [values[..., 0, :]]
    for fraction in fractions:
        (low, high), *slopes = parts
        high -= low
        low += fraction * high
        parts = [low, *(_between(slope, fraction) for slope in slopes), high]
    for slope, position, size in zip(parts[1:], positions, image.shape, strict=True):
        slope *= (position > 0) & (position < size - 1)
    return parts


class CubicSpline:
    """Samples (n) of the B-spline with (z, y, x) ``coefficients``, which are mirrored at the edges."""

    def __init__(self, coefficients: np.ndarray) -> None:
        self._shape, self._padded = coefficients.shape, np.pad(coefficients, (1, 2), mode="reflect")

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        _, rows, columns = self._padded.shape
        first, fractions = _cells(positions, self._shape, (rows * columns, columns, 1))
        by_z, by_y, by_x = (_CUBIC_WEIGHTS @ np.array([np.ones_like(t), t, t * t, t * t * t]) for t in fractions)
        line, total = self._padded.reshape(-1), np.zeros(len(first), np.float32)
        for z, y in itertools.product(range(4), repeat=2):
            row = _taken(line, first, [(z * rows + y) * columns + x for x in range(4)])
            total += by_z[z] * by_y[y] * np.einsum("xn,xn->n", row, by_x)
        return total


class AlongAxis:
    """Linear samples at the indices ``at`` along one ``axis`` of ``size``, and all voxels along the others."""

    def __init__(self, at: np.ndarray, axis: int, size: int) -> None:
        at = np.clip(at, 0, size - 1)
        self._axis, self._ends = axis, (np.floor(at).astype(int), np.ceil(at).astype(int))
        self._fraction = (at % 1).astype(np.float32)

    def __call__(self, array: np.ndarray, some: slice = slice(None)) -> np.ndarray:
        fraction = self._fraction[some].reshape(-1, *[1] * (array.ndim - self._axis - 1))
        return _between((array.take(end[some], self._axis) for end in self._ends), fraction)


def _cells(positions: np.ndarray, shape: Sequence[int], strides: Sequence[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The flat index of each position's cell, and how far into it the position lies along each axis."""
    first: np.ndarray = np.zeros(positions.shape[1], np.int32 if shape[0] * strides[0] < 2**31 else np.intp)
    fractions = []
    for position, size, stride in zip(positions, shape, strides, strict=True):
        fraction = position.clip(0.0, size - 1.0)
        low = np.floor(fraction).clip(0.0, max(size - 2.0, 0.0))
        fraction -= low
        first += low.astype(first.dtype) * stride
        fractions.append(fraction.astype(np.float32, copy=False))
    return first.astype(np.intp), fractions


def _corners(volume: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The voxels (2, 2, 2, c, n) of each position's cell, and the fractions of `_cells`."""
    *shape, channels = volume.shape
    strides = (shape[1] * shape[2] * channels, shape[2] * channels, channels)
    first, fractions = _cells(positions, shape, strides)
    steps = [(0, stride if size > 1 else 0) for size, stride in zip(shape, strides, strict=True)]
    offsets = list(map(sum, itertools.product(*steps, range(channels))))
    return _taken(volume.reshape(-1), first, offsets).reshape(2, 2, 2, channels, -1), fractions


def _taken(line: np.ndarray, indices: np.ndarray, offsets: Sequence[int]) -> np.ndarray:
    """``line[offset + indices]``, a row for each offset."""
    values = np.empty((len(offsets), len(indices)), np.float32)
    for row, offset in zip(values, offsets, strict=True):
        line[offset:].take(indices, out=row, mode="clip")
    return values


def _between(pair: Iterable[np.ndarray], fraction: np.ndarray) -> np.ndarray:
    """The value at a fraction of the way from the first to the second, which it overwrites."""
    low, high = pair
    high -= low
    high *= fraction
    high += low
    return high
