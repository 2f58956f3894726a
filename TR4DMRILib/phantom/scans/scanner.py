"""Turning the torso into magnitude images the way a scanner does."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.phantom.body import Body
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.coils import CoilArray

_FINEST_MM = 1.4
_COARSEST_MM = 2.5
_QUICK_MM = (3.0, 5.0)
_ROOM_COILS = 8
_ISOCENTRE_GAIN = 0.85  # which makes the mean gain in the body about 1


def coil_shading(grid: Grid, strength: float, random: np.random.Generator) -> np.ndarray:
    """A smooth gain that departs from 1 by about ``strength``: a tilt, and brighter tissue near four surface coils."""
    points = grid.points()
    shading = points @ (random.normal(size=3) / 400).astype(np.float32)
    for x, y in ((-90, -150), (90, -150), (-90, 150), (90, 150)):
        offsets = points - (np.array([x, y, 0]) + random.normal(size=3) * (20, 10, 70)).astype(np.float32)
        shading += random.uniform(1.5, 2.5) / (1 + np.einsum("...i,...i", offsets, offsets) / 130**2) ** 1.5
    return np.exp(strength * (shading - np.median(shading)))


def room_shading(grid: Grid, seed: int) -> np.ndarray:
    """The gain of one body array that is fixed in the room: the root sum of squares of its loops, on any grid."""
    coils = CoilArray(_ROOM_COILS, seed)

    def combined(grid: Grid) -> np.ndarray:
        return np.sqrt(sum(np.abs(coils.sensitivity(coil, grid)) ** 2 for coil in range(coils.count)))

    return combined(grid) * (_ISOCENTRE_GAIN / combined(Grid.centred((1, 1, 1), 1)).item())


def truncate_kspace(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Keep the middle of k-space, giving a smaller matrix over the same field of view."""
    for axis, size in enumerate(shape):
        full = image.shape[axis]
        if size < full:
            lines = np.moveaxis(fft.rfft(image, axis=axis, norm="forward"), axis, -1)[..., : size // 2 + 1]
            # The first coarse voxel's centre lies further in than the first fine one's.
            phase = np.exp(2j * np.pi * np.arange(size // 2 + 1) * (0.5 / size - 0.5 / full)).astype(np.complex64)
            image = np.moveaxis(fft.irfft(lines * phase, size, norm="forward"), -1, axis)
    return np.ascontiguousarray(image)


def expose(torso: Body, grid: Grid, states: Sequence[BreathState], contrast: str) -> np.ndarray:
    """The signal of an acquisition during which the body passes through ``states``."""
    if torso.quick:
        sampled = grid.with_spacing(np.clip(grid.spacing, *_QUICK_MM))
        return coarsen(torso.image(sampled, BreathState.mean(states), contrast), grid).array
    fine_mm = np.clip(grid.spacing / 2, _FINEST_MM, _COARSEST_MM)
    fine_shape = np.maximum(np.round(grid.extent / fine_mm), grid.shape)
    fine = Grid.centred(fine_shape, grid.extent / fine_shape, grid.centre, grid.axes)
    total = torso.image(fine, states[0], contrast).array
    for state in states[1:]:
        total += torso.image(fine, state, contrast).array
    return truncate_kspace(total, grid.shape) / len(states)


def receive(signal: np.ndarray, grid: Grid, noise: float, random: np.random.Generator) -> Volume:
    """The magnitude after complex Gaussian noise of deviation ``noise``, which makes it Rician."""
    real, imaginary = noise * random.standard_normal((2, *signal.shape), np.float32)
    return Volume(np.hypot(signal + real, imaginary).astype(np.float32), grid)
