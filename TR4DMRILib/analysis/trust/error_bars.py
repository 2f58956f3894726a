"""A target's 95% error bars, from the covariance of its place in each frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from TR4DMRILib.core.grid import Grid

_NORMAL = 1.96
RADIUS_PER_DEVIATION = float(np.sqrt(special.chdtri(3, 0.05)))
"""Of an error that is alike along all three axes."""


@dataclass(frozen=True)
class ErrorBars:
    """For each frame: the radius, and the half-width along L, P and S, which is NaN across a single slice."""

    radii_mm: np.ndarray
    axes_mm: np.ndarray

    @classmethod
    def of(cls, covariances: np.ndarray, reference: Grid) -> ErrorBars:
        """A single slice is judged in its plane."""
        solid = reference.axes[np.array(reference.shape) > 1]
        within = solid.T @ solid @ covariances @ solid.T @ solid
        total, square = np.trace(within, axis1=1, axis2=2), np.sum(within**2, axis=(1, 2)) + 1e-30
        # The squared error is taken as a scaled chi-square with the same mean and variance (Satterthwaite).
        radii = np.sqrt(square / (total + 1e-15) * special.chdtri(np.clip(total**2 / square, 1, 3), 0.05))
        axes = _NORMAL * np.sqrt(np.maximum(np.diagonal(within, axis1=1, axis2=2), 0))
        axes[:, np.argsort(np.sum(solid**2, axis=0))[: 3 - len(solid)]] = np.nan
        return cls(radii, axes)
