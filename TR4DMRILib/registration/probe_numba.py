"""Compiled twins of the kernels in `probe`."""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint64

from TR4DMRILib.core.jit import inline, jit, threaded


def probe(image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray) -> np.ndarray:
    out = np.empty((4, *weight.shape), np.float32)
    threaded(_probe, len(weight), image, geometry, moves, weight, out, work=weight.size // 4)
    return out


def misfit(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, target: np.ndarray, knee: float,
    force: np.ndarray,
) -> float:  # fmt: skip
    costs = np.zeros(len(weight))
    arguments = image, geometry, moves, weight, target, np.float32(knee), force, costs
    threaded(_misfit, len(weight), *arguments, work=weight.size // 4)
    return float(costs.sum())


@inline
def _scratch(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros((3, count), np.int32), np.zeros((3, count), np.float32), np.zeros((4, count), np.float32)


@jit
def _probe_row(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, z: int, y: int, cells: np.ndarray,
    fractions: np.ndarray, row: np.ndarray,
) -> bool:  # fmt: skip
    """Fill ``row`` (4, n) with one row's samples and gradients. False, with nothing done, if it has no weight."""
    count = weight.shape[2]
    total = float32(0)
    for x in range(count):
        total += weight[z, y, x]
    if total == 0:
        return False
    for c in range(3):  # apart from the look-ups below, so that it vectorises
        top, last, per_mm = float32(image.shape[c] - 1), int32(max(image.shape[c] - 2, 0)), geometry[c, 2]
        start = geometry[c, 1] + geometry[c, 0] * float32(z if c == 0 else y if c == 1 else 0)
        stride = geometry[c, 0] if c == 2 else float32(0)
        for x in range(count):
            position = start + stride * float32(int32(x)) + per_mm * moves[c, z, y, x]
            row[c + 1, x] = per_mm if (position > float32(0)) & (position < top) else float32(0)
            position = min(position, top) if position > float32(0) else float32(0)
            cell = min(int32(position), last)
            cells[c, x] = cell
            fractions[c, x] = position - float32(cell)
    flat = image.ravel()
    plane, line = image.shape[1] * image.shape[2], image.shape[2]
    dz, dy, dx = uint64(plane * (image.shape[0] > 1)), uint64(line * (image.shape[1] > 1)), uint64(line > 1)
    for x in range(count):
        if weight[z, y, x] == 0:
            row[0, x] = row[1, x] = row[2, x] = row[3, x] = 0
            continue
        at = uint64(cells[0, x] * plane + cells[1, x] * line + cells[2, x])
        fz, fy, fx = fractions[0, x], fractions[1, x], fractions[2, x]
        a, b, d, e = flat[at], flat[at + dy], flat[at + dz], flat[at + dz + dy]
        at += dx
        da, db, dd, de = flat[at] - a, flat[at + dy] - b, flat[at + dz] - d, flat[at + dz + dy] - e
        a, b, d, e = a + fx * da, b + fx * db, d + fx * dd, e + fx * de
        near, far = a + fy * (b - a), d + fy * (e - d)
        near_x, far_x = da + fy * (db - da), dd + fy * (de - dd)
        row[0, x] = near + fz * (far - near)
        row[1, x] *= far - near
        row[2, x] *= b - a + fz * (e - d - b + a)
        row[3, x] *= near_x + fz * (far_x - near_x)
    return True


@jit
def _probe(
    first: int, step: int, image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    cells, fractions, row = _scratch(weight.shape[2])
    for z in range(first, len(weight), step):
        for y in range(weight.shape[1]):
            used = _probe_row(image, geometry, moves, weight, z, y, cells, fractions, row)
            for c in range(4):
                for x in range(weight.shape[2]):
                    out[c, z, y, x] = row[c, x] if used else float32(0)


@jit
def _misfit(
    first: int, step: int, image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray,
    target: np.ndarray, knee: float, force: np.ndarray, costs: np.ndarray,
) -> None:  # fmt: skip
    cells, fractions, row = _scratch(weight.shape[2])
    one, softness = float32(1), float32(1) / (knee * knee)
    for z in range(first, len(weight), step):
        for y in range(weight.shape[1]):
            if not _probe_row(image, geometry, moves, weight, z, y, cells, fractions, row):
                continue
            cost = float32(0)
            for x in range(weight.shape[2]):
                residual = row[0, x] - target[z, y, x]
                root = np.sqrt(one + residual * residual * softness)
                cost += weight[z, y, x] * residual * residual / (one + root)
                row[0, x] = weight[z, y, x] * residual / root
            costs[z] += cost
            for c in range(3):
                for x in range(weight.shape[2]):
                    force[c, z, y, x] += row[0, x] * row[c + 1, x]
