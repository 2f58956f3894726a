"""Compiled twins of the kernels in `sampler`. They work on blocks of a plane's voxels that fit the fastest cache."""

from __future__ import annotations

import functools

import numpy as np
from numba import float32

from TR4DMRILib.core.jit import jit, threaded
from TR4DMRILib.imaging.corners_numba import flattened, locate, look_up
from TR4DMRILib.registration.sampler import GAIN_STEP

_BLOCK = 256


def sample_with_gradient(image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray) -> np.ndarray:
    out = np.empty((4, *weight.shape), np.float32)
    _run(image, geometry, moves, weight, weight, 0, out)
    return out


def misfit(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, target: np.ndarray, knee: float,
    force: np.ndarray,
) -> float:  # fmt: skip
    return _run(image, geometry, moves, weight, target, knee, force)


@functools.lru_cache(maxsize=32)
def _plane_indices(shape: tuple[int, int]) -> np.ndarray:
    return np.indices(shape, np.float32).reshape(2, -1)


def _run(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, target: np.ndarray, knee: float,
    out: np.ndarray,
) -> float:  # fmt: skip
    """Both kernels are one function, to halve the time to compile; a ``knee`` of 0 asks for the samples."""
    shape = weight.shape
    planes = (shape[0], -1)
    costs = np.zeros(planes[0])
    threaded(
        _sweep, planes[0], *flattened(image), geometry, _plane_indices(shape[1:]), moves.reshape(len(moves), *planes),
        weight.reshape(planes), target.reshape(planes), np.float32(knee), np.float32(GAIN_STEP),
        out.reshape(len(out), *planes), costs, work=weight.size // 4,
    )  # fmt: skip
    return float(costs.sum())


@jit
def _sweep(
    first: int, step: int, flat: np.ndarray, shape: np.ndarray, geometry: np.ndarray, indices: np.ndarray,
    moves: np.ndarray, weights: np.ndarray, targets: np.ndarray, knee: float, gain_step: float, out: np.ndarray,
    costs: np.ndarray,
) -> None:  # fmt: skip
    positions, slopes = np.empty((3, _BLOCK), np.float32), np.empty((4, _BLOCK), np.float32)
    cells, corners = np.empty(_BLOCK, np.int32), np.empty((4, 2 * _BLOCK), np.float32)
    zero, one, gains = float32(0), float32(1), np.ones(_BLOCK, np.float32)
    for z in range(first, len(weights), step):
        for start in range(0, weights.shape[1], _BLOCK):
            count = min(_BLOCK, weights.shape[1] - start)
            weight, target = weights[z, start:], targets[z, start:]
            total = zero
            for n in range(count):
                total += weight[n]
            if total == 0 and knee > 0:
                continue

            for axis in range(3):
                move, index = moves[axis, z, start:], indices[max(axis - 1, 0), start:]
                scale, offset, per_mm = geometry[axis, 0], geometry[axis, 1], geometry[axis, 2]
                if axis == 0:
                    scale, offset = zero, offset + scale * float32(z)
                top = float32(shape[axis] - 1)
                for n in range(count):
                    position = scale * index[n] + offset + per_mm * move[n]
                    positions[axis, n] = position
                    slopes[axis + 1, n] = per_mm if (position > zero) & (position < top) else zero
            locate(shape, count, positions, cells)
            for n in range(count):  # voxels that do not count all read one place, which costs nothing
                cells[n] = cells[n] if weight[n] != 0 else 0
            look_up(flat, shape, count, cells, corners)
            for n in range(count):
                fz, fy, fx = positions[0, n], positions[1, n], positions[2, n]
                a, b, d, e = corners[0, 2 * n], corners[1, 2 * n], corners[2, 2 * n], corners[3, 2 * n]
                da, db = corners[0, 2 * n + 1] - a, corners[1, 2 * n + 1] - b
                dd, de = corners[2, 2 * n + 1] - d, corners[3, 2 * n + 1] - e
                a, b, d, e = a + fx * da, b + fx * db, d + fx * dd, e + fx * de
                near, far = a + fy * (b - a), d + fy * (e - d)
                near_x, far_x = da + fy * (db - da), dd + fy * (de - dd)
                slopes[0, n] = near + fz * (far - near)
                slopes[1, n] *= far - near
                slopes[2, n] *= b - a + fz * (e - d - b + a)
                slopes[3, n] *= near_x + fz * (far_x - near_x)

            if knee == 0:
                for part in range(4):
                    samples = out[part, z, start:]
                    for n in range(count):
                        samples[n] = slopes[part, n] if weight[n] != 0 else zero
                continue
            cost, softness = zero, one / (knee * knee)
            if len(moves) > 3:
                move = moves[3, z, start:]
                for n in range(count):
                    gains[n] = one + gain_step * move[n]
            for n in range(count):
                residual = slopes[0, n] * gains[n] - target[n]
                root = np.sqrt(one + residual * residual * softness)
                cost += weight[n] * residual * residual / (one + root)
                pull = weight[n] * residual / root
                positions[0, n], slopes[0, n] = pull * gain_step * slopes[0, n], pull * gains[n]
            costs[z] += cost
            if len(moves) > 3:
                force = out[3, z, start:]
                for n in range(count):
                    force[n] += positions[0, n]
            for axis in range(3):
                force = out[axis, z, start:]
                for n in range(count):
                    force[n] += slopes[0, n] * slopes[axis + 1, n]
