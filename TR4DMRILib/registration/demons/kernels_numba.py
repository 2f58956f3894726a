"""Compiled versions of `demons_kernels`. Each thread takes every n-th slice."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.jit import inline, jit, threaded
from TR4DMRILib.registration.demons.kernels import FLAT


def displace(image: np.ndarray, field: np.ndarray) -> np.ndarray:
    out = np.empty_like(image)
    threaded(_displace, len(image), image, field, out, work=image.size)
    return out


def demons_force(moved: np.ndarray, static: np.ndarray, region: np.ndarray, alpha: float) -> tuple[np.ndarray, float]:
    force, sums = np.zeros((3, *moved.shape), np.float32), np.zeros(len(moved))
    threaded(_force, len(moved), moved, static, region, np.float32(alpha), force, sums, work=moved.size)
    return force, float(sums.sum())


def smooth(field: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.zeros_like(field)
    threaded(_smooth, field.shape[1], field, weights, out, work=field.size)
    return out


@inline
def _cell(position: float, size: int) -> tuple[int, int, float]:
    position = min(max(position, 0.0), size - 1.0)
    low = int(position)
    return low, min(low + 1, size - 1), position - low


@jit
def _displace(first: int, step: int, image: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    depth, height, width = image.shape
    for z in range(first, depth, step):
        for y in range(height):
            for x in range(width):
                z0, z1, tz = _cell(z + field[0, z, y, x], depth)
                y0, y1, ty = _cell(y + field[1, z, y, x], height)
                x0, x1, tx = _cell(x + field[2, z, y, x], width)
                a = image[z0, y0, x0] + tx * (image[z0, y0, x1] - image[z0, y0, x0])
                b = image[z0, y1, x0] + tx * (image[z0, y1, x1] - image[z0, y1, x0])
                c = image[z1, y0, x0] + tx * (image[z1, y0, x1] - image[z1, y0, x0])
                d = image[z1, y1, x0] + tx * (image[z1, y1, x1] - image[z1, y1, x0])
                near, far = a + ty * (b - a), c + ty * (d - c)
                out[z, y, x] = near + tz * (far - near)


@inline
def _pull(image: np.ndarray, z: int, y: int, x: int, difference: float, alpha: float) -> tuple[float, float, float]:
    depth, height, width = image.shape
    gz = 0.5 * (image[min(z + 1, depth - 1), y, x] - image[max(z - 1, 0), y, x])
    gy = 0.5 * (image[z, min(y + 1, height - 1), x] - image[z, max(y - 1, 0), x])
    gx = 0.5 * (image[z, y, min(x + 1, width - 1)] - image[z, y, max(x - 1, 0)])
    scale = -difference / (gz * gz + gy * gy + gx * gx + alpha * alpha * difference * difference + FLAT)
    return scale * gz, scale * gy, scale * gx


@jit
def _force(
    first: int,
    step: int,
    moved: np.ndarray,
    static: np.ndarray,
    region: np.ndarray,
    alpha: float,
    force: np.ndarray,
    sums: np.ndarray,
) -> None:
    depth, height, width = moved.shape
    for z in range(first, depth, step):
        total = 0.0
        for y in range(height):
            for x in range(width):
                if region[z, y, x]:
                    difference = moved[z, y, x] - static[z, y, x]
                    total += abs(difference)
                    active = _pull(moved, z, y, x, difference, alpha)
                    counter = _pull(static, z, y, x, difference, alpha)
                    force[0, z, y, x] = active[0] + counter[0]
                    force[1, z, y, x] = active[1] + counter[1]
                    force[2, z, y, x] = active[2] + counter[2]
        sums[z] = total


@inline
def _add(total: np.ndarray, row: np.ndarray, weight: float) -> None:
    for x in range(len(total)):
        total[x] += weight * row[x]


@jit
def _smooth(first: int, step: int, field: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    components, depth, height, width = field.shape
    radius = len(weights) // 2
    plane = np.empty((height, width), np.float32)
    row = np.empty(width + 2 * radius, np.float32)
    for z in range(first, depth, step):
        for component in range(components):
            plane[:] = 0
            for tap in range(len(weights)):
                source = field[component, min(max(z + tap - radius, 0), depth - 1)]
                for y in range(height):
                    _add(plane[y], source[y], weights[tap])
            for y in range(height):
                row[:] = 0
                for tap in range(len(weights)):
                    _add(row[radius : radius + width], plane[min(max(y + tap - radius, 0), height - 1)], weights[tap])
                row[:radius] = row[radius]
                row[radius + width :] = row[radius + width - 1]
                for tap in range(len(weights)):
                    _add(out[component, z, y], row[tap : tap + width], weights[tap])
