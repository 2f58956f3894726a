"""Compiled twins of the kernels in `warp`."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from TR4DMRILib.core.jit import inline, jit, threaded
from TR4DMRILib.imaging.corners_numba import flattened, look_up


def interpolate(channels: np.ndarray, index: np.ndarray) -> np.ndarray:
    out = np.empty((len(index), channels.shape[3]), np.float32)
    threaded(_interpolate, len(index), channels, index, out, work=len(index))
    return out


def pull(
    image: np.ndarray, rows: np.ndarray, to_rows: np.ndarray, to_image: np.ndarray, cubic: bool, out: np.ndarray
) -> None:
    if cubic:
        threaded(_pull_cubic, len(out), image, rows, to_rows, to_image, out, work=out.size)
    else:
        threaded(_pull_linear, len(out), *flattened(image), rows, to_rows, to_image, out, work=out.size)


@inline
def _cell(position: float, size: int) -> tuple[int, int, float]:
    """The two voxels round a position along one axis, and the weight of the second. NaN lands on the first."""
    position = min(position, size - 1.0) if position > 0.0 else 0.0
    low = int(position)
    return uint64(low), uint64(min(low + 1, size - 1)), float32(position - low)


@jit
def _interpolate(first: int, step: int, channels: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(index) * first // step, len(index) * (first + 1) // step):
        z0, z1, fz = _cell(index[n, 0], channels.shape[0])
        y0, y1, fy = _cell(index[n, 1], channels.shape[1])
        x0, x1, fx = _cell(index[n, 2], channels.shape[2])
        gx = float32(1) - fx
        for c in range(channels.shape[3]):
            a = channels[z0, y0, x0, c] * gx + channels[z0, y0, x1, c] * fx
            b = channels[z0, y1, x0, c] * gx + channels[z0, y1, x1, c] * fx
            d = channels[z1, y0, x0, c] * gx + channels[z1, y0, x1, c] * fx
            e = channels[z1, y1, x0, c] * gx + channels[z1, y1, x1, c] * fx
            near = a + fy * (b - a)
            out[n, c] = near + fz * (d + fy * (e - d) - near)


@jit
def _row_positions(
    z: int, y: int, rows: np.ndarray, to_rows: np.ndarray, to_image: np.ndarray, positions: np.ndarray
) -> None:
    """Fill ``positions`` (3, n) with the image indices that one output row reads."""
    z0, z1, fz = _cell(to_rows[0, 0] * z + to_rows[0, 1], rows.shape[0])
    y0, y1, fy = _cell(to_rows[1, 0] * y + to_rows[1, 1], rows.shape[1])
    for c in range(3):
        start = float32(to_image[c, 0] * z + to_image[c, 1] * y)
        for x in range(rows.shape[3]):
            near = rows[z0, y0, c, x] + fy * (rows[z0, y1, c, x] - rows[z0, y0, c, x])
            far = rows[z1, y0, c, x] + fy * (rows[z1, y1, c, x] - rows[z1, y0, c, x])
            positions[c, x] = start + near + fz * (far - near)


@jit
def _pull_linear(
    first: int, step: int, flat: np.ndarray, shape: np.ndarray, rows: np.ndarray, to_rows: np.ndarray,
    to_image: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    count = out.shape[2]
    positions, cells, corners = (
        np.empty((3, count), np.float32),
        np.empty(count, np.int32),
        np.empty((4, 2 * count), np.float32),
    )
    for z in range(len(out) * first // step, len(out) * (first + 1) // step):
        for y in range(out.shape[1]):
            _row_positions(z, y, rows, to_rows, to_image, positions)
            look_up(flat, shape, count, positions, cells, corners)
            for x in range(count):
                fz, fy, fx = positions[0, x], positions[1, x], positions[2, x]
                a = corners[0, 2 * x] + fx * (corners[0, 2 * x + 1] - corners[0, 2 * x])
                b = corners[1, 2 * x] + fx * (corners[1, 2 * x + 1] - corners[1, 2 * x])
                d = corners[2, 2 * x] + fx * (corners[2, 2 * x + 1] - corners[2, 2 * x])
                e = corners[3, 2 * x] + fx * (corners[3, 2 * x + 1] - corners[3, 2 * x])
                near = a + fy * (b - a)
                out[z, y, x] = near + fz * (d + fy * (e - d) - near)


@inline
def _taps(position: float, size: int) -> tuple[tuple[int, int, int, int], tuple[float, float, float, float]]:
    """The four coefficients round a position, mirrored at the ends, and their cubic B-spline weights."""
    low, high, f = _cell(position, size)
    g, last = float32(1) - f, size - 1
    before = uint64(min(abs(int(low) - 1), last))
    high = high if high > low else before
    after = uint64(max(last - abs(last - int(low) - 2), 0))
    sixth, two_thirds, half = float32(1 / 6), float32(2 / 3), float32(0.5)
    inner = two_thirds - f * f * (float32(1) - half * f), two_thirds - g * g * (float32(1) - half * g)
    return (before, low, high, after), (g * g * g * sixth, inner[0], inner[1], f * f * f * sixth)


@jit
def _pull_cubic(
    first: int, step: int, image: np.ndarray, rows: np.ndarray, to_rows: np.ndarray, to_image: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    count = out.shape[2]
    positions = np.empty((3, count), np.float32)
    for z in range(len(out) * first // step, len(out) * (first + 1) // step):
        for y in range(out.shape[1]):
            _row_positions(z, y, rows, to_rows, to_image, positions)
            for x in range(count):
                zs, wz = _taps(positions[0, x], image.shape[0])
                ys, wy = _taps(positions[1, x], image.shape[1])
                xs, wx = _taps(positions[2, x], image.shape[2])
                total = float32(0)
                for i in range(4):
                    for j in range(4):
                        k, m = zs[i], ys[j]
                        left = wx[0] * image[k, m, xs[0]] + wx[1] * image[k, m, xs[1]]
                        total += wz[i] * wy[j] * (left + wx[2] * image[k, m, xs[2]] + wx[3] * image[k, m, xs[3]])
                out[z, y, x] = total
