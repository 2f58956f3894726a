"""Compiled twins of the kernels in `warp`."""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint64

from TR4DMRILib.core.jit import inline, jit, threaded


def interpolate(channels: np.ndarray, index: np.ndarray) -> np.ndarray:
    out = np.empty((len(index), channels.shape[3]), np.float32)
    threaded(_interpolate, len(index), channels, index, out, work=len(index))
    return out


def pull(
    image: np.ndarray, steps: np.ndarray, to_image: np.ndarray, to_steps: np.ndarray, cubic: bool, out: np.ndarray
) -> None:
    threaded(_pull_cubic if cubic else _pull_linear, len(out), image, steps, to_image, to_steps, out, work=out.size)


@inline
def _cell(position: float, size: int) -> tuple[int, int, float]:
    """The two voxels round a position along one axis, and the weight of the second. NaN lands on the first."""
    position = min(position, size - 1.0) if position > 0.0 else 0.0
    low = int(position)
    return uint64(low), uint64(min(low + 1, size - 1)), float32(position - low)


@jit
def _blend(channels: np.ndarray, index: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    for n in range(start, stop):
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
def _interpolate(first: int, step: int, channels: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    _blend(channels, index, out, len(index) * first // step, len(index) * (first + 1) // step)


@jit
def _row_positions(
    z: int, y: int, steps: np.ndarray, to_image: np.ndarray, to_steps: np.ndarray, index: np.ndarray,
    moves: np.ndarray, positions: np.ndarray,
) -> None:  # fmt: skip
    """Fill ``positions`` (3, n) with the image indices that one output row reads; the other two are scratch."""
    count, nodes = positions.shape[1], steps.shape[2]
    sz = to_steps[0, 0] * z + to_steps[0, 1] * y + to_steps[0, 3]
    sy = to_steps[1, 0] * z + to_steps[1, 1] * y + to_steps[1, 3]
    sx = to_steps[2, 0] * z + to_steps[2, 1] * y + to_steps[2, 3]
    if (abs(to_steps[0, 2]) + abs(to_steps[1, 2])) * count < 1e-3:
        # The row runs along a row of the field: blend four field rows once, then interpolate along it.
        z0, z1, fz = _cell(sz, steps.shape[0])
        y0, y1, fy = _cell(sy, steps.shape[1])
        a, b, d, e = steps[z0, y0].ravel(), steps[z0, y1].ravel(), steps[z1, y0].ravel(), steps[z1, y1].ravel()
        line = moves.ravel()
        for n in range(3 * nodes):
            near = a[n] + fy * (b[n] - a[n])
            line[n] = near + fz * (d[n] + fy * (e[n] - d[n]) - near)
        for x in range(count):
            x0, x1, fx = _cell(sx + to_steps[2, 2] * x, nodes)
            for c in range(3):
                low = line[uint64(3) * x0 + uint64(c)]
                positions[c, x] = low + fx * (line[uint64(3) * x1 + uint64(c)] - low)
    else:
        for x in range(count):
            index[x, 0] = sz + to_steps[0, 2] * x
            index[x, 1] = sy + to_steps[1, 2] * x
            index[x, 2] = sx + to_steps[2, 2] * x
        _blend(steps, index, moves, int32(0) + 0, count)
        for x in range(count):
            for c in range(3):
                positions[c, x] = moves[x, c]
    for c in range(3):
        start, stride = float32(to_image[c, 0] * z + to_image[c, 1] * y + to_image[c, 3]), float32(to_image[c, 2])
        for x in range(count):
            positions[c, x] += start + stride * float32(int32(x))


@jit
def _pull_linear(
    first: int, step: int, image: np.ndarray, steps: np.ndarray, to_image: np.ndarray, to_steps: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    count = out.shape[2]
    index, moves = np.empty((count, 3)), np.empty((max(count, steps.shape[2]), 3), np.float32)
    positions, cells = np.empty((3, count), np.float32), np.empty((3, count), np.int32)
    flat = image.ravel()
    plane, row = image.shape[1] * image.shape[2], image.shape[2]
    dz, dy, dx = uint64(plane * (image.shape[0] > 1)), uint64(row * (image.shape[1] > 1)), uint64(row > 1)
    for z in range(len(out) * first // step, len(out) * (first + 1) // step):
        for y in range(out.shape[1]):
            _row_positions(z, y, steps, to_image, to_steps, index, moves, positions)
            for c in range(3):  # apart from the look-ups below, so that it vectorises
                top, last = float32(image.shape[c] - 1), int32(max(image.shape[c] - 2, 0))
                for x in range(count):
                    position = min(positions[c, x], top) if positions[c, x] > float32(0) else float32(0)
                    cells[c, x] = min(int32(position), last)
                    positions[c, x] = position - float32(cells[c, x])
            for x in range(count):
                at = uint64(cells[0, x] * plane + cells[1, x] * row + cells[2, x])
                fz, fy, fx = positions[0, x], positions[1, x], positions[2, x]
                a = flat[at] + fx * (flat[at + dx] - flat[at])
                b = flat[at + dy] + fx * (flat[at + dy + dx] - flat[at + dy])
                at += dz
                d = flat[at] + fx * (flat[at + dx] - flat[at])
                e = flat[at + dy] + fx * (flat[at + dy + dx] - flat[at + dy])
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
    first: int, step: int, image: np.ndarray, steps: np.ndarray, to_image: np.ndarray, to_steps: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    count = out.shape[2]
    index, moves = np.empty((count, 3)), np.empty((max(count, steps.shape[2]), 3), np.float32)
    positions = np.empty((3, count), np.float32)
    for z in range(len(out) * first // step, len(out) * (first + 1) // step):
        for y in range(out.shape[1]):
            _row_positions(z, y, steps, to_image, to_steps, index, moves, positions)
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
