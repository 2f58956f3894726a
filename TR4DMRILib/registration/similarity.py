"""Similarities: how unlike a scan is to what an observation expects. Each is minus a log-likelihood.

``image`` is the scan and ``region`` weights its voxels from 0 to 1, both (z, y, x) on the observation's grid. ``noise``
is the expected residual. Tissue is near 1 in both images.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.compiled import are_indices, compiled_in
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.separable import gaussian_matrices, linear_matrices, transform
from TR4DMRILib.registration.numerics.sampler import Sampler
from TR4DMRILib.registration.numerics.solver import PseudoHuber, Term
from TR4DMRILib.registration.observation import Level

_OUTLIER = 2.0
"""Residuals past this many noise deviations count linearly, not squared."""
_MOST_BINS = 64
_FEWEST_SAMPLES = 300
_LINE_MM, _FAINTEST, _UNRELATED = 8.0, 0.03, 0.05
"""Of `LocalLine`: its window, the share of the tissue signal that is no edge, and the least correlation, squared."""


class Similarity(Protocol):
    image: np.ndarray
    region: np.ndarray

    def term(self, level: Level, weight: np.ndarray, moves: np.ndarray) -> Term | None:
        """The cost for a stage that starts from ``moves``, or None if too little is in view.

        ``weight`` is the amount of tissue that each of the level's voxels stands for.
        """


@dataclass
class SquaredDifference:
    """The robust one, for images of one contrast. It takes the amount of motion blur that fits best."""

    image: np.ndarray
    region: np.ndarray
    noise: float

    def term(self, level: Level, weight: np.ndarray, moves: np.ndarray) -> Term:
        term = PseudoHuber(
            level.sampler, level.shrink(self.image), weight / np.float32(self.noise**2), _OUTLIER * self.noise
        )
        if not level.motion_blurred:
            return term
        samplers, force, some = [level.sampler, *level.motion_blurred], np.zeros_like(moves), np.zeros_like(weight)
        some[::4] = term.weight[::4]  # a quarter of the planes are plenty to choose one number
        costs = (replace(term, sampler=sampler, weight=some).cost(moves, force) for sampler in samplers)
        best = next((n for n, (this, following) in enumerate(pairwise(costs)) if this <= following), -1)
        return replace(term, sampler=samplers[best])


@dataclass
class LocalCorrelation:
    """Within ``window_mm``, one image is a rising or falling linear function of the other, so every shared edge pulls.

    That function is fitted anew for each stage.
    """

    image: np.ndarray
    region: np.ndarray
    noise: float
    window_mm: float

    def term(self, level: Level, weight: np.ndarray, moves: np.ndarray) -> Term:
        grid, moved, scan = level.grid, level.sampler(moves), level.shrink(self.image)
        cells = grid.with_spacing(np.maximum(grid.spacing, self.window_mm))
        window, back = gaussian_matrices(grid, cells, self.window_mm), linear_matrices(cells, grid)
        mean, scan_mean, square, scan_square, product = (
            transform(values, window) for values in (moved, scan, moved**2, scan**2, moved * scan)
        )
        variance, scan_variance = square - mean**2 + self.noise**2, scan_square - scan_mean**2 + self.noise**2
        covariance = product - mean * scan_mean
        slope = covariance / scan_variance
        shared = np.maximum(slope * covariance / variance, 0)
        slope, offset, shared = transform(np.array([slope, mean - slope * scan_mean, shared]), back)
        weight = weight * shared**2 * (shared**2 > 0.02) / np.float32(self.noise**2)
        return PseudoHuber(level.sampler, slope * scan + offset, weight, _OUTLIER * self.noise, channels=3)


@dataclass(frozen=True)
class LocalLine:
    """Nearby, scan = ``slope`` * expected + ``offset``, with a residual of variance ``left``. All are (z, y, x).

    This is local correlation as a likelihood. What the line cannot explain, such as a dark band or flowing blood,
    raises ``left`` and so counts for little. ``shared`` is the squared correlation.
    """

    slope: np.ndarray
    offset: np.ndarray
    left: np.ndarray
    shared: np.ndarray

    @classmethod
    def fitted(cls, grid: Grid, expected: np.ndarray, scan: np.ndarray, seen: np.ndarray) -> LocalLine:
        """To the voxels that are ``seen``, in Gaussian windows."""
        window_mm = max(_LINE_MM, 1.5 * float(grid.spacing[1:].min()))
        cells = grid.with_spacing(np.maximum(grid.spacing, window_mm / 1.5))
        terms = np.array([np.ones_like(scan), expected, scan, expected**2, scan**2, expected * scan])
        sums = transform(terms * seen, gaussian_matrices(grid, cells, window_mm))
        mean, scan_mean, square, scan_square, product = sums[1:] / (sums[0] + np.float32(1e-3))
        variance, scan_variance = square - mean**2 + _FAINTEST**2, scan_square - scan_mean**2 + _FAINTEST**2
        covariance = product - mean * scan_mean
        slope = covariance / variance
        parts = slope, scan_mean - slope * mean, scan_variance - slope * covariance, slope * covariance / scan_variance
        return cls(*transform(np.array(parts, np.float32), linear_matrices(cells, grid)))

    def residual(self, expected: np.ndarray, scan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line less the scan, and its weight in a robust least-squares fit."""
        residual = self.slope * expected + self.offset - scan
        return residual, (self.shared > _UNRELATED) / (self.left + np.square(residual / np.float32(_OUTLIER)))

    @property
    def agreement(self) -> float:
        """The mean of ``shared`` over the scan's edges, from 0 to 1."""
        edges = np.maximum(np.sqrt(self.left / (1 - self.shared)) - _FAINTEST, 0)
        return float(np.vdot(self.shared, edges) / (edges.sum() + 1e-9))


@dataclass
class MutualInformation:
    """For any two contrasts. It is multiplied by the amount of tissue, to weigh as the other similarities do."""

    image: np.ndarray
    region: np.ndarray

    def term(self, level: Level, weight: np.ndarray, moves: np.ndarray) -> Term | None:
        mask = weight > weight.max() / 2
        if mask.sum() < _FEWEST_SAMPLES:
            return None
        return _JointHistogram(level.sampler, level.shrink(self.image), mask, float(weight.max()))


class _JointHistogram:
    def __init__(self, sampler: Sampler, fixed: np.ndarray, mask: np.ndarray, cell: float) -> None:
        self._sampler, self._cell = sampler, cell
        self._weight = mask.astype(np.float32)
        self._voxels = np.flatnonzero(mask)
        values = fixed.ravel()[self._voxels]
        self._bins = bins = int(np.clip(np.sqrt(len(values)) / 3, 12, _MOST_BINS))
        low, high = np.percentile(values, (0.2, 99.8))
        self._rows = bins * np.clip((values - low) * (bins / (high - low + 1e-6)), 0, bins - 1).astype(np.intp)
        self._low, high = np.percentile(sampler.image.ravel()[::23], (0.2, 99.8)).tolist()
        self._per_unit = (bins - 1) / (high - self._low + 1e-6)

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        cost, pull = self._score(moves)
        force += self._cell * pull
        return self._cell * cost

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        """The squared score, which is Fisher's estimate."""
        return self._cell * self._score(moves)[1] ** 2

    def _score(self, moves: np.ndarray) -> tuple[float, np.ndarray]:
        bins, samples = self._bins, self._sampler.sample_with_gradient(moves, self._weight)
        lines = samples.reshape(4, -1)
        counts, cells = joint_histogram(lines[0], self._voxels, self._rows, self._low, self._per_unit, bins)
        joint = ndimage.gaussian_filter(counts.reshape(bins, bins), 0.7) + 1e-2
        information = np.log(joint * joint.sum() / np.outer(joint.sum(axis=1), joint.sum(axis=0)))
        smooth = ndimage.gaussian_filter(information, 0.7).ravel()
        slopes = np.zeros(samples[0].size, np.float32)
        slopes[self._voxels] = np.append(-self._per_unit * np.diff(smooth), (0, 0)).astype(np.float32).take(cells)
        samples[1:] *= slopes.reshape(samples[0].shape)
        return -float(np.sum(joint * information)), samples[1:]


def _has_cells(values: np.ndarray, voxels: np.ndarray, rows: np.ndarray, *scale: Any) -> bool:
    bins = scale[-1]
    return bins > 1 and are_indices(voxels, len(values)) and are_indices(rows, bins * (bins - 1) + 1)


@compiled_in("TR4DMRILib.registration.numerics.solver_numba", _has_cells, values="all", voxels="n?", rows="n?")
def joint_histogram(
    values: np.ndarray, voxels: np.ndarray, rows: np.ndarray, low: float, per_unit: float, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """The counts (bins squared), and for each of the ``voxels`` the lower of the two cells that share it.

    ``rows`` are the first cells of the voxels' rows. A value that is off the scale gets the cell past the last.
    """
    place = (values[voxels] - np.float64(low)) * per_unit
    within = (place > 0) & (place < bins - 1)
    place = np.clip(place, 0, bins - 1.001)
    column = place.astype(np.intp)
    cells = rows + column
    upper = np.bincount(cells, place - column, bins**2)
    return np.bincount(cells, minlength=bins**2) - upper + np.roll(upper, 1), np.where(within, cells, bins**2)
