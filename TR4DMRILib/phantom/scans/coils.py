"""A simulated body array: loops in rings round the torso, with smooth complex sensitivities and coupled noise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.core.grid import Grid

_HALF_WIDTH_MM, _HALF_DEPTH_MM, _LENGTH_MM = 205.0, 150.0, 340.0
_LOOP_RADIUS_MM = 120.0
_WAVELENGTH_MM = 700.0


class CoilArray:
    """``count`` loops that stay still round the origin while the body breathes inside them."""

    def __init__(self, count: int, seed: int = 0) -> None:
        rng = np.random.default_rng([seed, count])
        rings = max(1, round(math.sqrt(count / 2)))
        ring, place = np.arange(count) % rings, np.arange(count) // rings
        angle = 2 * np.pi * (place + 0.25 + 0.5 * ring + rng.uniform(-0.1, 0.1, count)) / math.ceil(count / rings)
        height = _LENGTH_MM * ((ring + 0.5) / rings - 0.5)
        self.count = count
        self.centres = np.column_stack([_HALF_WIDTH_MM * np.sin(angle), -_HALF_DEPTH_MM * np.cos(angle), height])
        self._gains = rng.uniform(0.8, 1.2, count) * np.exp(2j * np.pi * rng.random(count))
        apart = np.linalg.norm(self.centres[:, None] - self.centres, axis=-1)
        coupling = self._gains[:, None] * (0.5 * np.eye(count) + 0.5 * np.exp(-apart / 250)) * self._gains.conj()
        self._colouring = np.linalg.cholesky(coupling).astype(np.complex64)

    def sensitivity(self, coil: int, grid: Grid) -> np.ndarray:
        """One loop's complex64 sensitivity. It falls off as on a loop's axis, and its phase grows with distance."""
        to_first = grid.axes @ (grid.origin - self.centres[coil])
        z, y, x = (
            ((start + step * np.arange(size)) ** 2).astype(np.float32)
            for start, step, size in zip(to_first, grid.spacing, grid.shape, strict=True)
        )
        squared = z[:, None, None] + y[:, None] + x + _LOOP_RADIUS_MM**2
        distance = np.sqrt(squared)
        phase = distance * (2 * math.pi / _WAVELENGTH_MM) + float(np.angle(self._gains[coil]))
        strength = float(abs(self._gains[coil])) * _LOOP_RADIUS_MM**3 / (squared * distance)
        return strength * (np.cos(phase) + 1j * np.sin(phase))

    def sensitivities(self, grid: Grid) -> np.ndarray:
        return np.stack([self.sensitivity(coil, grid) for coil in range(self.count)])

    def noise(self, shape: Sequence[int], sigma: float, rng: np.random.Generator) -> np.ndarray:
        """Complex noise (coils, *shape) of about ``sigma`` in each channel, correlated between neighbours."""
        white = rng.standard_normal((self.count, *shape, 2), np.float32).view(np.complex64)[..., 0]
        return np.tensordot(self._colouring * (float(sigma) / math.sqrt(2)), white, 1)
