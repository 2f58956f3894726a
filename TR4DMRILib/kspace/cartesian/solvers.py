"""The three reconstructions of Bruijnen 2022: low-rank phases, a gated image, and the motion-compensated image.

Each takes weights for the lines of the whole scan. ``weight``, the prior's, is in the image's own units.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense
from TR4DMRILib.kspace.cartesian.low_rank import shrink_low_rank
from TR4DMRILib.kspace.cartesian.warp import gather, scatter, to_spline, to_spline_adjoint
from TR4DMRILib.kspace.cartesian.wavelet import shrink_wavelets
from TR4DMRILib.kspace.solvers import fista


def low_rank_phases(
    sense: CartesianSense,
    weights: np.ndarray,
    *,
    weight: float,
    iterations: int,
    expected: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Eq. 1: one image for each row of (phases, lines) ``weights``.

    The prior fills what a phase did not sample from the other phases, which hides some of the motion. Given
    ``expected`` images, it acts only on the difference from them, so it hides only some of their error.
    """
    capped = sense.data.capped(weights)
    density, target = sense.data.density(capped), sense.back_projection(capped)
    if expected is None:
        start = np.repeat(sense.back_projection(sense.data.capped(weights.sum(axis=0)[None])), len(weights), axis=0)
    else:
        target -= sense.normal(expected, density)
        start = np.zeros_like(target)
    rng = np.random.default_rng(0)
    found = fista(
        lambda images: sense.normal(images, density) - target,
        lambda images, step: shrink_low_rank(images, weight * step, rng),
        start,
        step=1.0,
        iterations=iterations,
        progress=progress,
    )
    return found if expected is None else found + expected


def gated_image(
    sense: CartesianSense, weights: np.ndarray, *, weight: float, iterations: int, progress: Progress = SILENT
) -> np.ndarray:
    """Eq. 3, with the soft weights that it omits. Weights of 1 give the image without correction."""
    capped = sense.data.capped(weights[None])
    density, target = sense.data.density(capped), sense.back_projection(capped)[0]
    rng = np.random.default_rng(0)
    return fista(
        lambda image: sense.normal(image[None], density)[0] - target,
        lambda image, step: shrink_wavelets(image, weight * step, rng),
        target,
        step=1.0,
        iterations=iterations,
        progress=progress,
    )


class MovingSense:
    """F S U of Eq. 2. Row n of (states, lines) ``weights`` picks the lines that see the image through ``shifts[n]``."""

    def __init__(self, sense: CartesianSense, weights: np.ndarray, shifts: Sequence[np.ndarray]) -> None:
        self._sense = sense
        self._shifts = shifts
        self._weights = sense.data.capped(weights, jointly=True)

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """U^H S^H F^H W (F S U x - y)."""
        spline = to_spline(image)
        return self._sum_at_exhale(
            lambda n: self._sense.gradient(gather(spline, self._shifts[n])[None], self._weights[[n]])
        )

    def crowding(self) -> np.ndarray:
        """How many voxels each exhale voxel stands for, on average over the lines and at least 1."""
        shares = self._weights.sum(axis=1) / self._weights.sum()
        spread = self._sum_at_exhale(lambda n: np.full((1, *self._sense.data.shape), shares[n], np.complex64))
        return np.maximum(spread.real, 1)

    def _sum_at_exhale(self, of_state: Callable[[int], np.ndarray]) -> np.ndarray:
        total = np.zeros(np.add(self._sense.data.shape, 3), np.complex64)
        for state, shifts in enumerate(self._shifts):
            scatter(of_state(state)[0], shifts, total)
        return to_spline_adjoint(total)


def compensated_image(
    moving: MovingSense, start: np.ndarray, *, weight: float, iterations: int, progress: Progress = SILENT
) -> np.ndarray:
    """Eq. 2: the exhale image that, once warped, explains the lines of every state.

    Warping can raise the problem's curvature above 1. Finding the largest beforehand would cost as much as solving,
    so the step shrinks whenever two successive gradients show a larger one than was met before.
    """
    crowding, rng = moving.crowding(), np.random.default_rng(0)
    curvature, last = 1.0, None

    def gradient(image: np.ndarray) -> np.ndarray:
        nonlocal curvature, last
        slope = moving.gradient(image) / crowding
        if last is not None and (moved := float(np.linalg.norm(image - last[0]))):
            curvature = max(curvature, float(np.linalg.norm(slope - last[1])) / moved)
        last = image.copy(), slope
        return slope / curvature

    def shrink(image: np.ndarray, step: float) -> np.ndarray:
        return shrink_wavelets(image, weight * step / curvature, rng)

    return fista(gradient, shrink, start, step=1.0, iterations=iterations, progress=progress)
