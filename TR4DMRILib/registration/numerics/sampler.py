"""Sampling an image, with its gradient, at displaced voxels: the inner loop of the fast engine."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.kernels.sampling import batches, linear, linear_with_slopes

_KERNELS = "TR4DMRILib.registration.numerics.sampler_numba"
_SAMPLING: dict[str, Any] = {"image": "i j k", "geometry": "3 3", "moves": "channels z y x", "weight": "z y x"}
CHANNELS_WITH_GAIN = 4
GAIN_STEP = 0.01
"""The change of gain that is as likely as a millimetre of motion of the same extent."""


def gain_of(moves: np.ndarray) -> np.ndarray | np.float32:
    """The factor (z, y, x) on the intensities that ``moves`` holds after its three displacements, or else 1."""
    return 1 + np.float32(GAIN_STEP) * moves[3] if len(moves) > 3 else np.float32(1)


@compiled_in(_KERNELS, lambda image, geometry, moves, *_: len(moves) in (3, 4), **_SAMPLING)
def sample_with_gradient(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, gradient: bool = True
) -> np.ndarray:
    """The linear sample and, if wanted, its gradient per millimetre, as (4 or 1, z, y, x); zero where ``weight`` is.

    Along axis n, voxel i reads the image at ``geometry[n] @ (i, 1, moves[n])``. Outside, the image is level.
    """
    out = np.zeros((4 if gradient else 1, weight.size), np.float32)
    for voxels, positions in _displaced(geometry, moves, weight):
        if gradient:
            samples = np.array(linear_with_slopes(image, positions))
            samples[1:] *= geometry[:, 2:]
        else:
            samples = linear(image[..., None], positions)
        for line, values in zip(out, samples, strict=True):
            line[voxels] = values
    return out.reshape(-1, *weight.shape)


def _displaced(geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A batch at a time, the flat indices of the voxels that have weight, and the (3, n) places that they read."""
    positions = geometry[:, 2, None, None, None] * moves[:3]
    indices: tuple[np.ndarray, ...] = np.indices(weight.shape, np.float32, sparse=True)
    for position, (scale, offset, _), index in zip(positions, geometry, indices, strict=True):
        position += scale * index + offset
    voxels = np.flatnonzero(weight != 0)
    for some in batches(len(voxels)):
        yield voxels[some], positions.reshape(3, -1).take(voxels[some], axis=1, mode="clip")


def _takes_force(*arguments: Any) -> bool:
    *_, knee, force = arguments
    return knee > 0 and len(force) in (3, 4) and force.flags.c_contiguous


@compiled_in(_KERNELS, _takes_force, **_SAMPLING, target="z y x", force="channels z y x")
def misfit(
    image: np.ndarray, geometry: np.ndarray, moves: np.ndarray, weight: np.ndarray, target: np.ndarray, knee: float,
    force: np.ndarray,
) -> float:  # fmt: skip
    """The weighted pseudo-Huber cost of the samples against ``target``. Adds its gradient to ``force``.

    ``moves`` and ``force`` are (3, z, y, x), or (4, z, y, x) with a change of gain in steps of `GAIN_STEP`.
    """
    cost, gains, lines = 0.0, np.ravel(gain_of(moves)), force.reshape(len(force), -1)
    for voxels, positions in _displaced(geometry, moves, weight):
        values, *slopes = linear_with_slopes(image, positions)
        gain = gains.take(voxels, mode="clip")  # without a change of gain there is only one
        residual = values * gain - target.take(voxels)
        root = np.sqrt(1 + np.square(residual / np.float32(knee)))
        pull = weight.take(voxels) * residual
        cost += float(np.dot(pull, residual / (1 + root)))
        pull /= root
        if len(lines) > 3:
            np.add.at(lines[3], voxels, pull * np.float32(GAIN_STEP) * values)
        pull *= gain
        for line, slope, per_mm in zip(lines, slopes, geometry[:, 2], strict=False):
            np.add.at(line, voxels, pull * per_mm * slope)
    return cost


@functools.lru_cache(maxsize=8)
def _ones(shape: tuple[int, ...]) -> np.ndarray:
    return np.ones(shape, np.float32)


class Sampler:
    """An image as seen from the voxels of a parallel grid. ``known`` masks what was imaged of it, unless all was."""

    def __init__(self, image: Volume, grid: Grid, known: Volume | None = None) -> None:
        self._known = None if known is None else Sampler(known, grid)
        mapping = grid.index_map(image.grid)
        self.image = np.require(image.array, np.float32, ["C", "W"])
        self.geometry = np.column_stack([mapping.diagonal(), mapping[:, 3], 1 / image.grid.spacing]).astype(np.float32)
        self._everywhere = _ones(grid.shape)

    def sample_with_gradient(self, moves: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        return sample_with_gradient(self.image, self.geometry, moves, self._everywhere if weight is None else weight)

    def __call__(self, moves: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
        weight = self._everywhere if weight is None else weight
        return sample_with_gradient(self.image, self.geometry, moves, weight, False)[0]

    def shaded(self, moves: np.ndarray) -> np.ndarray:
        """The samples under the gain that ``moves`` holds."""
        return self(moves) * gain_of(moves)

    def seen(self, moves: np.ndarray, margin_mm: float) -> np.ndarray:
        """Which displaced voxels land on what is known, at least ``margin_mm`` inside the outer voxel centres."""
        inside = np.ones(moves.shape[1:], bool)
        for axis, (scale, offset, per_mm) in enumerate(self.geometry):
            last = self.image.shape[axis] - 1
            if last:
                rest = (scale * np.arange(inside.shape[axis], dtype=np.float32) + offset - last / 2) / per_mm
                reach = max(last / 2 / per_mm - margin_mm, last / 4 / per_mm) + 1e-2
                inside &= np.abs(moves[axis] + rest.reshape([-1, 1, 1][: 3 - axis])) <= reach
        return inside if self._known is None else inside & (self._known(moves) > 0.9)
