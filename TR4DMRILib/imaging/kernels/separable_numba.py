"""The compiled twin of the kernel in `separable`."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.jit import helper, inline, jit, threaded
from TR4DMRILib.imaging.kernels.lanes_numba import WIDTH, load, spread, store

_ROWS, _COLUMNS = 4, 2 * WIDTH
"""The tile of a product that is summed in registers."""
_PIECE = 16 * _COLUMNS
"""Long rows are taken in pieces, so that what neighbouring tiles share stays in the cache."""


def along_axes(array: np.ndarray, along_z: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> np.ndarray:
    out = np.empty((len(array), len(along_z), len(along_y), len(along_x)), np.float32)
    given = [_plain(each) for each in (array, along_z, along_y, along_x)]
    threaded(transform_share, len(along_z) // _ROWS, *given, out, work=max(array.size, out.size) // 20)
    return out


def _plain(array: np.ndarray) -> np.ndarray:
    """Any other layout would be compiled for anew."""
    return array if array.flags.carray else array.copy()


@jit
def transform_share(
    first: int, step: int, array: np.ndarray, along_z: np.ndarray, along_y: np.ndarray, along_x: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Each thread makes a slab of the result, from only the planes that this needs."""
    (stacks, z, y, x), (_, new_z, new_y, new_x) = array.shape, out.shape
    tiles = -(-new_z // _ROWS)
    start, stop = tiles * first // step * _ROWS, min(tiles * (first + 1) // step * _ROWS, new_z)
    across = np.empty((x, new_x), np.float32)
    for row in range(new_x):
        for column in range(x):
            across[column, row] = along_x[row, column]
    bands_z, bands_y = _bands(along_z[start:stop], _ROWS), _bands(along_y, _ROWS)
    bands_x = _bands(along_x, _COLUMNS)
    growing, (low, high) = out.size > array.size, _bands(along_z[start:stop], stop - start)[0]
    slab = np.empty((z, new_y * new_x) if growing else (stop - start, y * x), np.float32)
    plane = np.empty((y, new_x) if growing else (new_y, x), np.float32)
    for stack in range(stacks):
        source, target = array[stack].reshape(z, y * x), out[stack].reshape(new_z, new_y * new_x)[start:stop]
        if growing:
            for n in range(low, high):
                _product(array[stack, n], across, plane, bands_x, False)
                _product(along_y, plane, slab[n].reshape(new_y, new_x), bands_y, True)
            _product(along_z[start:stop], slab, target, bands_z, True)
        else:
            _product(along_z[start:stop], source, slab, bands_z, True)
            for n in range(stop - start):
                _product(along_y, slab[n].reshape(y, x), plane, bands_y, True)
                _product(plane, across, out[stack, start + n], bands_x, False)


@helper
def _bands(matrix: np.ndarray, group: int) -> np.ndarray:
    """For each group of rows, the start and stop of the columns that are not all zero. The last group may overlap."""
    rows, columns = matrix.shape
    bands = np.empty((-(-rows // group), 2), np.int64)
    for n in range(len(bands)):
        low, high = columns, 0
        stop = min((n + 1) * group, rows)
        for row in range(max(stop - group, 0), stop):
            for column in range(columns):
                if matrix[row, column] != 0:
                    low, high = min(low, column), max(high, column + 1)
        bands[n, 0], bands[n, 1] = low, high
    return bands


@helper
def _product(left: np.ndarray, right: np.ndarray, out: np.ndarray, bands: np.ndarray, of_left: bool) -> None:
    """``out = left @ right``, summed over the ``bands`` of the left's rows, or else of the right's columns."""
    rows, width = out.shape
    for piece in range(0, width, _PIECE):
        for row in range(0, rows, _ROWS):
            for column in range(piece, min(piece + _PIECE, width), _COLUMNS):
                band = row // _ROWS if of_left else column // _COLUMNS
                low, high = bands[band, 0], bands[band, 1]
                if width >= _COLUMNS:  # masks are slow, so the last tile overlaps the one before
                    _tile(left, right, out, row, min(column, width - _COLUMNS), _COLUMNS, low, high)
                else:
                    _tile(left, right, out, row, column, width, low, high)


@inline
def _tile(
    left: np.ndarray, right: np.ndarray, out: np.ndarray, row: int, column: int, count: int, low: int, high: int
) -> None:
    """Rows past the last one repeat it."""
    (rows, width), inner, rest = out.shape, left.shape[1], count - WIDTH
    second, third, fourth = min(row + 1, rows - 1), min(row + 2, rows - 1), min(row + 3, rows - 1)
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0)
    for k in range(low, high):
        near, far = load(right, k * width + column, count), load(right, k * width + column + WIDTH, rest)
        a, b = left.flat[np.uint64(row * inner + k)], left.flat[np.uint64(second * inner + k)]
        c, d = left.flat[np.uint64(third * inner + k)], left.flat[np.uint64(fourth * inner + k)]
        a0, a1, b0, b1 = a0 + a * near, a1 + a * far, b0 + b * near, b1 + b * far
        c0, c1, d0, d1 = c0 + c * near, c1 + c * far, d0 + d * near, d1 + d * far
    for at, near, far in ((row, a0, a1), (second, b0, b1), (third, c0, c1), (fourth, d0, d1)):
        store(out, at * width + column, count, near)
        if rest > 0:
            store(out, at * width + column + WIDTH, rest, far)
