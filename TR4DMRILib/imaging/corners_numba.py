"""The compiled steps that every linear sampling shares.

Sampling is split into short loops over a block of points. All but the look-up of the corners are plain arithmetic,
which the compiler vectorises; that is about twice as fast as one loop that does everything.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint64

from TR4DMRILib.core.jit import jit


def flattened(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voxels in a line, in which each has a successor to read, and the image's shape."""
    flat = image.ravel()
    return np.append(flat, flat[-1]) if image.shape[2] == 1 else flat, np.array(image.shape)


@jit
def look_up(
    flat: np.ndarray, shape: np.ndarray, count: int, positions: np.ndarray, cells: np.ndarray, corners: np.ndarray
) -> None:
    """Turn ``positions`` (3, n) into fractions of their cells, and fill ``corners`` (4, 2n) with pairs along x.

    Positions are clamped to the image, and NaN lands on its first voxel.
    """
    for n in range(count):
        cells[n] = 0
    for axis in range(3):
        size = int32(shape[axis])
        top, last = float32(size - 1), int32(max(size - 2, 0))
        for n in range(count):
            position = min(positions[axis, n], top) if positions[axis, n] > float32(0) else float32(0)
            cell = min(int32(position), last)
            positions[axis, n] = position - float32(cell)
            cells[n] = cells[n] * size + cell
    one, dy, dz = uint64(1), uint64(shape[2] * (shape[1] > 1)), uint64(shape[1] * shape[2] * (shape[0] > 1))
    for n in range(count):
        at = uint64(cells[n])
        corners[0, 2 * n], corners[0, 2 * n + 1] = flat[at], flat[at + one]
        corners[1, 2 * n], corners[1, 2 * n + 1] = flat[at + dy], flat[at + dy + one]
        corners[2, 2 * n], corners[2, 2 * n + 1] = flat[at + dz], flat[at + dz + one]
        corners[3, 2 * n], corners[3, 2 * n + 1] = flat[at + dz + dy], flat[at + dz + dy + one]
