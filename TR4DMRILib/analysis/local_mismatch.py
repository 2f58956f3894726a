"""Where two images of one moment disagree most, as a displacement and as a difference in intensity.

In every window of about 30 mm, the difference is fitted by least squares with the image gradient (a shift), the
Laplacian (a difference in blur) and the image itself (gain and offset). The fit needs only sums of products, which
are taken once for each cell of half a window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid

CELL_MM = 15.0
SHADING_MM = 45.0
"""Differences in gain that vary more slowly than a Gaussian of this width are taken for coil shading."""
EDGE_FLOOR = 0.004
"""Where the RMS gradient (share of the tissue signal per mm) is below this, a window's shift is drawn to zero."""

_SHIFT, _BLUR, _ONE, _EXPECTED, _DIFFERENCE = slice(0, 3), 3, 4, 5, 6


@dataclass(frozen=True)
class Mismatch:
    """The largest shift and residual of any window, and the LPS centres of those two windows.

    ``residual`` is the RMS difference as a share of the tissue signal.
    """

    shift_mm: float
    shift_at: np.ndarray
    residual: float
    residual_at: np.ndarray


class LocalComparison:
    """Compares images on ``grid`` within a boolean ``region``. ``centres`` are the LPS centres of its cells."""

    def __init__(self, grid: Grid, region: np.ndarray) -> None:
        self._grid = grid
        self._cell = np.clip(np.round(CELL_MM / grid.spacing), 1, grid.shape).astype(int)
        self._counts = tuple(-(-np.array(grid.shape) // self._cell))
        padding = [(0, extra) for extra in self._counts * self._cell - grid.shape]
        weights = self._by_cell(np.pad(region, padding))
        self._used = np.flatnonzero(weights.any(axis=1))
        self._weights = weights[self._used].astype(np.float32)
        self._voxels = self._by_cell(np.pad(np.arange(region.size).reshape(grid.shape), padding))[self._used]
        self._window = np.minimum(self._counts, 2)
        cells = np.stack(np.unravel_index(self._used, self._counts), axis=-1)
        self.centres = grid.to_world(np.minimum((cells + 0.5) * self._cell - 0.5, np.array(grid.shape) - 1))

    def compare(self, expected: np.ndarray, observed: np.ndarray, cells: np.ndarray) -> Mismatch | None:
        """The mismatch within the ``cells`` that are true, or None if too little is left or an image is flat."""
        weights = self._weights * cells[:, None]
        inside = self._voxels[weights > 0]
        if inside.size < self._cell.prod():
            return None
        scaled = _on_one_scale(_softened(expected), _softened(observed), inside[:: 1 + inside.size // 20_000])
        if scaled is None:
            return None
        moments = self._moments(*scaled, weights)
        gain, offset = self._shading(moments)
        for axis in np.flatnonzero(self._window == 2).tolist():
            moments, gain, offset = (_pair_sums(values, axis) for values in (moments, gain / 2, offset / 2))
        windows = np.argwhere(moments[..., _ONE, _ONE] >= 0.5 * (self._cell * self._window).prod())
        if not len(windows):
            return None
        where = tuple(windows.T)
        shift, residual = _fit(moments[where].astype(np.float64), gain[where], offset[where])
        centres = self._grid.to_world(
            (windows[[shift.argmax(), residual.argmax()]] + self._window / 2) * self._cell - 0.5
        )
        return Mismatch(float(shift.max()), centres[0], float(residual.max()), centres[1])

    def _by_cell(self, array: np.ndarray) -> np.ndarray:
        split = array.reshape(np.column_stack([self._counts, self._cell]).ravel())
        return split.transpose(0, 2, 4, 1, 3, 5).reshape(-1, self._cell.prod())

    def _moments(self, expected: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each cell, the 7 x 7 sums of products of the terms of the fit."""
        terms = np.zeros((7, *weights.shape), np.float32)
        mean = (expected + observed) / 2
        for axis, spacing in enumerate(self._grid.spacing):
            if mean.shape[axis] > 1:
                terms[axis] = np.gradient(mean, float(spacing), axis=axis).take(self._voxels)
        terms[_EXPECTED] = expected.take(self._voxels)
        terms[_BLUR] = _softened(expected).take(self._voxels) - terms[_EXPECTED]
        terms[_ONE] = 1
        terms[_DIFFERENCE] = observed.take(self._voxels) - terms[_EXPECTED]
        moments = np.zeros((np.prod(self._counts), 7, 7), np.float32)
        moments[self._used] = (terms * weights).transpose(1, 0, 2) @ terms.transpose(1, 2, 0)
        return moments.reshape(*self._counts, 7, 7)

    def _shading(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the line that gives the difference from the expected intensity in a wide neighbourhood."""
        sums = moments[
            ..., [_ONE, _ONE, _ONE, _EXPECTED, _EXPECTED], [_ONE, _EXPECTED, _DIFFERENCE, _EXPECTED, _DIFFERENCE]
        ]
        sigma = SHADING_MM / (self._cell * self._grid.spacing)
        sums = np.moveaxis(ndimage.gaussian_filter(sums, (*sigma, 0), mode="constant", truncate=2.5), -1, 0)
        expected, difference, square, product = sums[1:] / np.maximum(sums[0], 1e-6)
        gain = (product - expected * difference) / (square - expected**2 + 1e-3)
        return gain, difference - gain * expected


def _fit(moments: np.ndarray, gain: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each window's shift in mm and RMS residual, once the shading's ``gain`` and ``offset`` are taken out."""
    moments = moments / moments[:, _ONE, _ONE, None, None]
    unshaded = np.zeros((len(moments), 7))
    unshaded[:, _DIFFERENCE], unshaded[:, _EXPECTED], unshaded[:, _ONE] = 1, -gain, -offset
    products = np.einsum("nij,nj->ni", moments, unshaded)
    power = np.maximum((products * unshaded).sum(axis=1), 0)
    ridge = np.diag([EDGE_FLOOR**2] * 3 + [1e-5, 1e-2, 1e-2])
    solution = np.linalg.solve(moments[:, :6, :6] + ridge, products[:, :6, None])[..., 0]
    return np.linalg.norm(solution[:, _SHIFT], axis=1), np.sqrt(power)


def _on_one_scale(
    expected: np.ndarray, observed: np.ndarray, voxels: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Both images with the same mean and spread in ``voxels``, where the expected one then runs from about 0 to 1."""
    model, data = expected.take(voxels), observed.take(voxels)
    low, high = (float(level) for level in np.percentile(model, (2, 90)))
    if not (high > low and data.std() > 0):
        return None
    gain = float(model.std() / data.std())
    offset = float(model.mean() - gain * data.mean())
    return (expected - low) / (high - low), observed * (gain / (high - low)) + (offset - low) / (high - low)


def _softened(array: np.ndarray) -> np.ndarray:
    """Filtered with (1, 2, 1) / 4 along each axis, which takes out ringing and most of the noise."""
    for axis in range(3):
        if array.shape[axis] > 1:
            pairs = np.moveaxis(_pair_sums(array, axis), axis, 0)
            source, array = np.moveaxis(array, axis, 0), np.empty_like(array)
            result = np.moveaxis(array, axis, 0)
            np.add(pairs[1:], pairs[:-1], out=result[1:-1])
            result[0], result[-1] = pairs[0] + 2 * source[0], pairs[-1] + 2 * source[-1]
            array *= 0.25
    return array


def _pair_sums(array: np.ndarray, axis: int) -> np.ndarray:
    before = (slice(None),) * axis
    return array[(*before, slice(1, None))] + array[(*before, slice(-1))]
