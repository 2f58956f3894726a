"""Compiled twins of the kernels in `solver`, `descent`, `multilevel` and `similarity`.

In NumPy each is dozens of short calls, and at every one the threads of two frames hand over the interpreter.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int64

from TR4DMRILib.core.jit import inline, jit
from TR4DMRILib.imaging.kernels.separable_numba import transform_share


@jit
def sum_over_levels(
    array: np.ndarray, weights: np.ndarray, shapes: np.ndarray, matrices: np.ndarray, out: np.ndarray
) -> None:
    stacks, count = len(array) // (shapes[0, 0] * shapes[0, 1] * shapes[0, 2]), len(shapes)
    levels, spare = np.empty(len(weights), np.float32), np.empty(len(weights), np.float32)
    for n in range(len(array)):
        levels[n] = array[n]
    # One loop goes down and then up, so that the transform is compiled into this only once.
    at, used = int64(0), int64(0)
    for turn in range(2 * count - 1):
        falling = turn < count - 1
        here = turn if falling else 2 * count - 2 - turn
        z, y, x = shapes[here, 0], shapes[here, 1], shapes[here, 2]
        size = stacks * z * y * x
        source = levels[at : at + size]
        if not falling:
            _weigh(source, weights[at:])
        if turn >= count:
            _add(source, 1, spare[at:])
        if turn == 2 * count - 2:
            break
        there = here + 1 if falling else here - 1
        to_z, to_y, to_x = shapes[there, 0], shapes[there, 1], shapes[there, 2]
        new_size, one_way = stacks * to_z * to_y * to_x, to_z * z + to_y * y + to_x * x
        first = used if falling else used - one_way
        second, third = first + to_z * z, first + to_z * z + to_y * y
        at, used = (at + size, used + 2 * one_way) if falling else (at - new_size, used - 2 * one_way)
        target = (levels if falling else spare)[at : at + new_size]
        transform_share(
            int64(0), int64(1), source.reshape(stacks, z, y, x), matrices[first:second].reshape(to_z, z),
            matrices[second:third].reshape(to_y, y), matrices[third : first + one_way].reshape(to_x, x),
            target.reshape(stacks, to_z, to_y, to_x),
        )  # fmt: skip
    for n in range(len(out)):
        out[n] = levels[n]


@jit
def record(
    step: np.ndarray, gradient: np.ndarray, new_gradient: np.ndarray, smoothed: np.ndarray, new_smoothed: np.ndarray,
    row: np.ndarray,
) -> tuple[float, float]:  # fmt: skip
    moved, turned, smooth_turn = row[0], row[1], row[2]
    for n in range(len(step)):
        moved[n] = step[n]
    for n in range(len(step)):
        turned[n] = new_gradient[n] - gradient[n]
    for n in range(len(step)):
        smooth_turn[n] = new_smoothed[n] - smoothed[n]
    return _dot(turned, moved), _dot(turned, smooth_turn)


@jit
def direction(
    gradient: np.ndarray, smoothed: np.ndarray, scale: float, history: np.ndarray, products: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray:  # fmt: skip
    rest, step = np.empty(len(gradient), np.float32), np.empty(len(gradient), np.float32)
    shares = np.empty(len(history), np.float32)
    for n in range(len(step)):
        rest[n], step[n] = -gradient[n], -float32(scale) * smoothed[n]
    for turn in range(len(kept)):
        row = kept[len(kept) - 1 - turn]
        shares[row] = _dot(history[row, 0], rest) / products[row]
        _add(rest, -shares[row], history[row, 1])
        _add(step, -scale * shares[row], history[row, 2])
    for row in kept:
        _add(step, shares[row] - _dot(history[row, 1], step) / products[row], history[row, 0])
    return step


@jit
def mixed(unknowns: np.ndarray, mean: np.ndarray, modes: np.ndarray) -> np.ndarray:
    out = np.empty(len(mean), np.float32)
    for n in range(len(out)):
        out[n] = unknowns[n] + mean[n]
    for mode in range(len(modes)):
        _add(out, unknowns[len(out) + mode], modes[mode])
    return out


@jit
def strain(
    moves: np.ndarray, here: np.ndarray, following: np.ndarray, per_mm: np.ndarray, weight: float, force: np.ndarray
) -> float:
    total = 0.0
    for n in range(len(here)):
        for part in range(3):
            for axis in range(3):
                shear = (moves[part, following[axis, n]] - moves[part, here[n]]) * per_mm[axis]
                shear = (shear + (moves[axis, following[part, n]] - moves[axis, here[n]]) * per_mm[part]) / 2
                total += shear * shear
                if following[axis, n] != here[n]:
                    force[part, here[n]] -= weight * shear * per_mm[axis]
                    force[part, following[axis, n]] += weight * shear * per_mm[axis]
    return 0.5 * weight * total


def joint_histogram(
    values: np.ndarray, voxels: np.ndarray, rows: np.ndarray, low: float, per_unit: float, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    counts, cells = np.zeros(bins * bins), np.empty(len(voxels), np.int64)
    _count(values, voxels, rows, low, per_unit, bins, counts, cells)
    return counts, cells


@jit
def _count(
    values: np.ndarray, voxels: np.ndarray, rows: np.ndarray, low: float, per_unit: float, bins: int,
    counts: np.ndarray, cells: np.ndarray,
) -> None:  # fmt: skip
    for n in range(len(voxels)):
        place = (values[voxels[n]] - low) * per_unit
        kept = min(place, bins - 1.001) if place > 0 else 0.0
        cell, upper = rows[n] + int64(kept), kept - int64(kept)
        counts[cell] += 1 - upper
        counts[cell + 1] += upper
        cells[n] = cell if 0 < place < bins - 1 else bins * bins


@inline
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = float32(0)
    for n in range(len(first)):
        total += first[n] * second[n]
    return total


@inline
def _add(line: np.ndarray, share: float, other: np.ndarray) -> None:
    for n in range(len(line)):
        line[n] += float32(share) * other[n]


@inline
def _weigh(line: np.ndarray, weights: np.ndarray) -> None:
    for n in range(len(line)):
        line[n] *= weights[n]
