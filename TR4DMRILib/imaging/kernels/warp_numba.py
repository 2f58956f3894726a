"""Compiled twins of the kernels in `warp` and `fields`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float32, int64, uint64

from TR4DMRILib.core.jit import helper, inline, jit, threaded
from TR4DMRILib.imaging.kernels.lanes_numba import WIDTH, corners, if_less, load, store, store_cells, whole_part


def interpolate(channels: np.ndarray, points: np.ndarray, to_index: np.ndarray) -> np.ndarray:
    out = np.empty((len(points), channels.shape[3]), np.float32)
    threaded(_interpolate, len(points), channels, points, to_index, out, work=len(points))
    return out


def pull(
    image: np.ndarray, vectors: np.ndarray, per_mm: np.ndarray, to_field: np.ndarray, to_image: np.ndarray,
    cubic: bool, out: np.ndarray,
) -> None:  # fmt: skip
    if out.shape[2] < min(WIDTH, out.shape[1]) // 2:  # a sagittal plane is drawn along y, so that its rows are long
        turned, order = np.empty(out.swapaxes(1, 2).shape, np.float32), [0, 2, 1]
        maps = to_field[order], to_image.take([*order, 3], axis=1)
        pull(image, vectors.swapaxes(1, 2).copy(), per_mm, *maps, cubic, turned)
        out[:] = turned.swapaxes(1, 2)
        return
    kernel: Callable[..., None] = _pull_cubic if cubic else _pull_linear
    source = (image,) if cubic else flattened(image)

    def share(first: int, step: int) -> None:
        held, planes = np.full(2, -1), np.empty((3, 3, vectors.shape[1], out.shape[2]), np.float32)
        kernel(first, step, *source, vectors, per_mm, to_field, to_image, held, planes, out)

    threaded(share, len(out), work=out.size)


def determinants(moves: np.ndarray) -> np.ndarray:
    out = np.empty(moves.shape[1:], np.float32)
    threaded(_determinants, len(out), moves, out, work=out.size // 10)
    return out


def flattened(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voxels in a line, in which each has a successor to read, and the image's shape."""
    flat = image.ravel()
    return np.append(flat, flat[-1]) if image.shape[2] == 1 else flat, np.array(image.shape)


@inline
def strides(shape: np.ndarray) -> tuple[int, int]:
    """The steps to the next voxel along z and y, which are none where there is only one."""
    return shape[1] * shape[2] * (shape[0] > 1), shape[2] * (shape[1] > 1)


@inline
def located(positions: Any, size: int) -> tuple[Any, Any]:
    """The first voxels of the cells that hold lanes of positions, and the fractions. NaN lands on the first voxel."""
    positions = if_less(0, positions, positions, 0)
    positions = if_less(positions, size - 1, positions, size - 1)
    cells = whole_part(if_less(positions, max(size - 2, 0), positions, max(size - 2, 0)))
    return cells, positions - cells


@inline
def _sides(at: int, size: int) -> tuple[int, int, float]:
    """The voxels that a central difference is taken between, and one over their distance."""
    before, after = max(at - 1, 0), min(at + 1, size - 1)
    return uint64(before), uint64(after), float32(1) / float32(max(after - before, 1))


@jit
def _determinants(first: int, step: int, moves: np.ndarray, out: np.ndarray) -> None:
    depth, height, width = out.shape
    slopes, one = np.empty((9, width), np.float32), float32(1)
    for z in range(depth * first // step, depth * (first + 1) // step):
        z0, z1, per_z = _sides(z, depth)
        for y in range(height):
            y0, y1, per_y = _sides(y, height)
            for c in range(3):
                for x in range(width):
                    slopes[3 * c, x] = (moves[c, z1, y, x] - moves[c, z0, y, x]) * per_z
                    slopes[3 * c + 1, x] = (moves[c, z, y1, x] - moves[c, z, y0, x]) * per_y
                for x in range(width - 2):
                    slopes[3 * c + 2, x + 1] = (moves[c, z, y, x + 2] - moves[c, z, y, x]) * float32(0.5)
                slopes[3 * c + 2, 0] = moves[c, z, y, min(1, width - 1)] - moves[c, z, y, 0]
                slopes[3 * c + 2, -1] = moves[c, z, y, -1] - moves[c, z, y, max(width - 2, 0)]
            for x in range(width):
                a, b, k = slopes[0, x] + one, slopes[1, x], slopes[2, x]
                d, e, f = slopes[3, x], slopes[4, x] + one, slopes[5, x]
                g, h, i = slopes[6, x], slopes[7, x], slopes[8, x] + one
                out[z, y, x] = a * (e * i - f * h) - b * (d * i - f * g) + k * (d * h - e * g)


@inline
def _cell(position: float, size: int) -> tuple[int, int, float]:
    """The two voxels round a position along one axis, and the weight of the second. NaN lands on the first."""
    position = min(position, size - 1.0) if position > 0.0 else 0.0
    low = int(position)
    return uint64(low), uint64(min(low + 1, size - 1)), float32(position - low)


@jit
def _interpolate(
    first: int, step: int, channels: np.ndarray, points: np.ndarray, to_index: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(points) * first // step, len(points) * (first + 1) // step):
        left, back, up = points[n, 0] - to_index[3, 0], points[n, 1] - to_index[3, 1], points[n, 2] - to_index[3, 2]
        z0, z1, fz = _cell(left * to_index[0, 0] + back * to_index[1, 0] + up * to_index[2, 0], channels.shape[0])
        y0, y1, fy = _cell(left * to_index[0, 1] + back * to_index[1, 1] + up * to_index[2, 1], channels.shape[1])
        x0, x1, fx = _cell(left * to_index[0, 2] + back * to_index[1, 2] + up * to_index[2, 2], channels.shape[2])
        gx = float32(1) - fx
        for c in range(channels.shape[3]):
            a = channels[z0, y0, x0, c] * gx + channels[z0, y0, x1, c] * fx
            b = channels[z0, y1, x0, c] * gx + channels[z0, y1, x1, c] * fx
            d = channels[z1, y0, x0, c] * gx + channels[z1, y0, x1, c] * fx
            e = channels[z1, y1, x0, c] * gx + channels[z1, y1, x1, c] * fx
            near = a + fy * (b - a)
            out[n, c] = near + fz * (d + fy * (e - d) - near)


@helper
def _widen(
    vectors: np.ndarray, per_mm: np.ndarray, to_field: np.ndarray, to_image: np.ndarray, plane: np.ndarray
) -> None:
    """Fill ``plane`` (3, y', x) with the image indices that a plane of the field gives, less the part of z and y."""
    steps = np.empty((vectors.shape[1], 3), np.float32)
    lows, highs = np.empty(plane.shape[2], np.uint64), np.empty(plane.shape[2], np.uint64)
    parts, starts = np.empty(plane.shape[2], np.float32), np.empty((3, plane.shape[2]), np.float32)
    for x in range(plane.shape[2]):
        lows[x], highs[x], parts[x] = _cell(to_field[2, 0] * x + to_field[2, 1], vectors.shape[1])
        for c in range(3):
            starts[c, x] = to_image[c, 2] * x + to_image[c, 3]
    for y in range(len(vectors)):
        for x in range(len(steps)):
            left, back, up = vectors[y, x, 0], vectors[y, x, 1], vectors[y, x, 2]
            for c in range(3):
                steps[x, c] = left * per_mm[0, c] + back * per_mm[1, c] + up * per_mm[2, c]
        for x in range(plane.shape[2]):
            low, high, part = lows[x], highs[x], parts[x]
            for c in range(3):
                plane[c, y, x] = starts[c, x] + steps[low, c] + part * (steps[high, c] - steps[low, c])


@helper
def _plane_positions(
    z: int, vectors: np.ndarray, per_mm: np.ndarray, to_field: np.ndarray, to_image: np.ndarray, held: np.ndarray,
    planes: np.ndarray,
) -> None:  # fmt: skip
    """Fill ``planes[2]`` for one output plane. The other two keep the field's planes that are named in ``held``."""
    z0, z1, fz = _cell(to_field[0, 0] * z + to_field[0, 1], len(vectors))
    for wanted in (int64(z0), int64(z1)):
        if held[wanted % 2] != wanted:
            held[wanted % 2] = wanted
            _widen(vectors[wanted], per_mm, to_field, to_image, planes[wanted % 2])
    flat = planes.reshape(3, -1)
    near, far, between = flat[int64(z0) % 2], flat[int64(z1) % 2], flat[2]
    for n in range(len(between)):
        between[n] = near[n] + fz * (far[n] - near[n])


@inline
def _row_positions(
    z: int, y: int, plane: np.ndarray, to_field: np.ndarray, to_image: np.ndarray, positions: np.ndarray
) -> None:
    """Fill ``positions`` (3, x) with the image indices that one output row reads."""
    _, rows, width = plane.shape
    y0, y1, fy = _cell(to_field[1, 0] * y + to_field[1, 1], rows)
    for c in range(3):
        start = float32(to_image[c, 0] * z + to_image[c, 1] * y)
        low, high = (c * rows + int64(y0)) * width, (c * rows + int64(y1)) * width
        for x in range(0, width, WIDTH):
            near, far = load(plane, low + x, width - x), load(plane, high + x, width - x)
            store(positions, c * width + x, width - x, start + near + fy * (far - near))


@jit
def _pull_linear(
    first: int, step: int, flat: np.ndarray, shape: np.ndarray, vectors: np.ndarray, per_mm: np.ndarray,
    to_field: np.ndarray, to_image: np.ndarray, held: np.ndarray, planes: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = out.shape
    (per_z, per_y), size_z, size_y, size_x = strides(shape), shape[0], shape[1], shape[2]
    plane, positions, cells = planes[2], np.empty((3, width), np.float32), np.empty(width + WIDTH, np.int32)
    for z in range(depth * first // step, depth * (first + 1) // step):
        _plane_positions(z, vectors, per_mm, to_field, to_image, held, planes)
        for y in range(height):
            _row_positions(z, y, plane, to_field, to_image, positions)
            for x in range(0, width, WIDTH):
                count = width - x
                cz, fz = located(load(positions, x, count), size_z)
                cy, fy = located(load(positions, width + x, count), size_y)
                cx, fx = located(load(positions, 2 * width + x, count), size_x)
                store_cells(cells, x, cz, cy, cx, per_z, per_y)
                store(positions, x, count, fz)
                store(positions, width + x, count, fy)
                store(positions, 2 * width + x, count, fx)
            for x in range(0, width, WIDTH):  # in one loop, the look-up would wait for the arithmetic
                count = width - x
                fz, fy = load(positions, x, count), load(positions, width + x, count)
                fx = load(positions, 2 * width + x, count)
                a, a1, b, b1, d, d1, e, e1 = corners(flat, cells, x, per_z, per_y)
                a, b, d, e = a + fx * (a1 - a), b + fx * (b1 - b), d + fx * (d1 - d), e + fx * (e1 - e)
                near = a + fy * (b - a)
                store(out, (z * height + y) * width + x, count, near + fz * (d + fy * (e - d) - near))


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
    first: int, step: int, image: np.ndarray, vectors: np.ndarray, per_mm: np.ndarray, to_field: np.ndarray,
    to_image: np.ndarray, held: np.ndarray, planes: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    count = out.shape[2]
    positions = np.empty((3, count), np.float32)
    for z in range(len(out) * first // step, len(out) * (first + 1) // step):
        _plane_positions(z, vectors, per_mm, to_field, to_image, held, planes)
        for y in range(out.shape[1]):
            _row_positions(z, y, planes[2], to_field, to_image, positions)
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
