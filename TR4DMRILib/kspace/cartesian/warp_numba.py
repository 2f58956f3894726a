"""Compiled twins of the kernels in `warp`. They see a complex array as a flat run of real and imaginary parts."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.jit import inline, jit, threaded

_SLABS = 8
_ONE, _HALF, _SIXTH, _TWO_THIRDS = np.float32(1), np.float32(1 / 2), np.float32(1 / 6), np.float32(2 / 3)


def gather(spline: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    warped = np.empty(shifts.shape[1:], np.complex64)
    threaded(_gather, len(warped), spline.reshape(-1).view(np.float32), shifts, warped, work=warped.size)
    return warped


def scatter(image: np.ndarray, shifts: np.ndarray, spline: np.ndarray) -> None:
    edges = np.linspace(0, len(spline), _SLABS + 1).astype(np.int64)
    reach = np.array([shifts[0].min(), shifts[0].max()])
    threaded(_scatter, _SLABS, image, shifts, edges, reach, spline.reshape(-1).view(np.float32), work=image.size)


@inline
def _place(index: int, shift: float, size: int) -> tuple[int, tuple]:
    """The first tap, and the four weights."""
    position = min(max(np.float32(index) + shift, np.float32(0)), np.float32(size - 1))
    corner = int(position)
    t = position - np.float32(corner)
    s = _ONE - t
    second, third = _TWO_THIRDS - t * t * (_ONE - t * _HALF), _TWO_THIRDS - s * s * (_ONE - s * _HALF)
    return corner, (s * s * s * _SIXTH, second, third, t * t * t * _SIXTH)


@jit
def _gather(first: int, step: int, spline: np.ndarray, shifts: np.ndarray, warped: np.ndarray) -> None:
    planes, rows, columns = warped.shape
    for i in range(first, planes, step):
        for j in range(rows):
            for k in range(columns):
                z, along_z = _place(i, shifts[0, i, j, k], planes)
                y, along_y = _place(j, shifts[1, i, j, k], rows)
                x, along_x = _place(k, shifts[2, i, j, k], columns)
                real = imaginary = np.float32(0)
                for a in range(4):
                    for b in range(4):
                        at = 2 * (((z + a) * (rows + 3) + y + b) * (columns + 3) + x)
                        row_real = row_imaginary = np.float32(0)
                        for c in range(4):  # unsigned indices spare the test for negative ones
                            row_real += along_x[c] * spline[np.uint64(at + 2 * c)]
                            row_imaginary += along_x[c] * spline[np.uint64(at + 2 * c + 1)]
                        real += along_z[a] * along_y[b] * row_real
                        imaginary += along_z[a] * along_y[b] * row_imaginary
                warped[i, j, k] = complex(real, imaginary)


@jit
def _scatter(
    first: int,
    step: int,
    image: np.ndarray,
    shifts: np.ndarray,
    edges: np.ndarray,
    reach: np.ndarray,
    spline: np.ndarray,
) -> None:
    """Each item is a slab of the output, so no two threads add to one voxel."""
    planes, rows, columns = image.shape
    for slab in range(first, len(edges) - 1, step):
        low, high = edges[slab], edges[slab + 1]
        for i in range(planes):
            if max(i + reach[1], 0) + 4 < low or min(i + reach[0], planes - 1) > high:
                continue
            for j in range(rows):
                for k in range(columns):
                    value = image[i, j, k]
                    z, along_z = _place(i, shifts[0, i, j, k], planes)
                    if value == 0 or z + 3 < low or z >= high:
                        continue
                    y, along_y = _place(j, shifts[1, i, j, k], rows)
                    x, along_x = _place(k, shifts[2, i, j, k], columns)
                    for a in range(max(low - z, 0), min(high - z, 4)):
                        for b in range(4):
                            at = 2 * (((z + a) * (rows + 3) + y + b) * (columns + 3) + x)
                            weight = along_z[a] * along_y[b]
                            for c in range(4):
                                spline[np.uint64(at + 2 * c)] += along_x[c] * value.real * weight
                                spline[np.uint64(at + 2 * c + 1)] += along_x[c] * value.imag * weight
