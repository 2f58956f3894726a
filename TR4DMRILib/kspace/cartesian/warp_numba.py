"""Compiled twins of the kernels in `warp`.

They see a complex array as a flat run of real and imaginary parts, so a voxel's four taps along a row are one run.
"""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.jit import inline, jit, threaded
from TR4DMRILib.imaging.kernels.lanes_numba import WIDTH, if_less, load, spread, store, whole_part

_RUN = 8


def gather(spline: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    warped = np.empty(shifts.shape[1:], np.complex64)
    threaded(_gather, len(warped), spline.reshape(-1).view(np.float32), _contiguous(shifts), warped, work=warped.size)
    return warped


def scatter(image: np.ndarray, shifts: np.ndarray, spline: np.ndarray) -> None:
    reach, sums = np.array([shifts[0].min(), shifts[0].max()]), spline.reshape(-1).view(np.float32)
    threaded(_scatter, len(spline), image, _contiguous(shifts), reach, sums, work=image.size)


def _contiguous(shifts: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(shifts, np.float32)


@inline
def _place_row(shifts: np.ndarray, i: int, j: int, counting: np.ndarray, placed: np.ndarray) -> None:
    """Fill ``placed`` (axes, 5, columns) for a row of voxels: the weights of the four taps, then the first's index."""
    _, planes, rows, columns = shifts.shape
    for k in range(0, columns, WIDTH):
        unmoved = spread(i), spread(j), load(counting, k, columns - k)
        for axis in range(3):
            last = shifts.shape[axis + 1] - 1
            position = unmoved[axis] + load(shifts, ((axis * planes + i) * rows + j) * columns + k, columns - k)
            position = if_less(0, position, if_less(position, last, position, last), 0)
            t = position - whole_part(position)
            s = 1 - t
            second, third = 2 / 3 - t * t * (1 - t * 0.5), 2 / 3 - s * s * (1 - s * 0.5)
            values = s * s * s * (1 / 6), second, third, t * t * t * (1 / 6), whole_part(position)
            for n in range(5):
                store(placed, (5 * axis + n) * columns + k, columns - k, values[n])


@jit
def _gather(first: int, step: int, spline: np.ndarray, shifts: np.ndarray, warped: np.ndarray) -> None:
    planes, rows, columns = warped.shape
    counting, placed = np.arange(columns).astype(np.float32), np.empty((3, 5, columns), np.float32)
    taps, per_y, per_z = np.empty((columns, _RUN), np.float32), 2 * (columns + 3), 2 * (columns + 3) * (rows + 3)
    for i in range(first, planes, step):
        for j in range(rows):
            _place_row(shifts, i, j, counting, placed)
            for k in range(columns):
                at = int(placed[0, 4, k]) * per_z + int(placed[1, 4, k]) * per_y + int(placed[2, 4, k]) * 2
                total = spread(0)
                for a in range(4):
                    plane = spread(0)
                    for b in range(4):
                        plane += placed[1, b, k] * load(spline, at + a * per_z + b * per_y, _RUN)
                    total += placed[0, a, k] * plane
                store(taps, _RUN * k, _RUN, total)
            for k in range(columns):
                real = imaginary = np.float32(0)
                for c in range(4):
                    real += placed[2, c, k] * taps[k, 2 * c]
                    imaginary += placed[2, c, k] * taps[k, 2 * c + 1]
                warped[i, j, k] = complex(real, imaginary)


@jit
def _scatter(
    first: int, step: int, image: np.ndarray, shifts: np.ndarray, reach: np.ndarray, spline: np.ndarray
) -> None:
    """Each thread has a slab of the output, so no two add to one voxel."""
    planes, rows, columns = image.shape
    counting, placed = np.arange(columns).astype(np.float32), np.empty((3, 5, columns), np.float32)
    taps, per_y, per_z = np.empty((columns, _RUN), np.float32), 2 * (columns + 3), 2 * (columns + 3) * (rows + 3)
    low, high = (planes + 3) * first // step, (planes + 3) * (first + 1) // step
    for i in range(planes):
        if max(i + reach[1], 0) + 4 < low or min(i + reach[0], planes - 1) > high:
            continue
        for j in range(rows):
            _place_row(shifts, i, j, counting, placed)
            for k in range(columns):
                value = image[i, j, k]
                for c in range(4):
                    taps[k, 2 * c], taps[k, 2 * c + 1] = placed[2, c, k] * value.real, placed[2, c, k] * value.imag
            for k in range(columns):
                if image[i, j, k] == 0:
                    continue
                z, values = int(placed[0, 4, k]), load(taps, _RUN * k, _RUN)
                along_y = placed[1, 0, k], placed[1, 1, k], placed[1, 2, k], placed[1, 3, k]
                corner = z * per_z + int(placed[1, 4, k]) * per_y + int(placed[2, 4, k]) * 2
                for a in range(4):
                    if low <= z + a < high:
                        plane = placed[0, a, k] * values
                        for b in range(4):
                            at = corner + a * per_z + b * per_y
                            store(spline, at, _RUN, load(spline, at, _RUN) + along_y[b] * plane)
