"""Where two images of one moment disagree most, as a displacement and as a difference in intensity.

In every window of about 30 mm, the difference is fitted by least squares with the image gradient (a shift), the
Laplacian (a difference in blur) and the image itself (gain and offset). The fit needs only sums of products, which
are taken once for each cell of half a window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.quality.uncertainty import Evidence
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.separable import gaussian_matrices, linear_matrices, transform

CELL_MM, SLICE_CELL_MM = 15.0, 20.0
"""A 20 mm tumour fills about the same share of a window in a volume and in a single slice."""
SHADING_MM = 30.0
"""Differences in gain that vary more slowly than a Gaussian of this width are taken for coil shading."""
EDGE_FLOOR = 0.004
"""Where the RMS gradient (share of the tissue signal per mm) is below this, a window's shift is drawn to zero."""
DOUBT_MM = 6.0
"""It is also drawn to zero where a shift of this size would change the image less than what the fit leaves."""
_LEAST_FILL = 0.5
"""A window counts for a side that has this share of its voxels."""
_LEAST_NOISE = 0.005
"""As a share of the tissue signal. Images that agree better than this were made from each other."""

_SHIFT, _BLUR, _ONE, _EXPECTED, _DIFFERENCE = slice(0, 3), 3, 4, 5, 6
_RIDGE = np.diag([EDGE_FLOOR**2] * 3 + [1e-5, 1e-2, 1e-2])


@dataclass(frozen=True)
class Mismatch:
    """For each window its LPS centre, its shift, and its RMS difference as a share of the tissue signal."""

    centres: np.ndarray
    shift_mm: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True)
class Comparison:
    """The two images (z, y, x) on one scale, and then what is found in the viscera and in the wall."""

    expected: np.ndarray
    observed: np.ndarray
    mismatches: list[Mismatch | None]
    evidence: list[Evidence]


class LocalComparison:
    """Compares images on ``grid`` within a boolean ``body``."""

    def __init__(self, grid: Grid, body: np.ndarray) -> None:
        self._grid = grid
        self._cell = np.clip(
            np.round((SLICE_CELL_MM if grid.is_slice else CELL_MM) / grid.spacing), 1, grid.shape
        ).astype(int)
        self._counts = tuple(-(-np.array(grid.shape) // self._cell))
        self._window = np.minimum(self._counts, 2)
        self._used = np.flatnonzero(self._by_cell(body).any(axis=1))
        self._voxels = self._by_cell(np.arange(body.size).reshape(grid.shape))[self._used]
        self._inside = self._by_cell(body)[self._used]
        middle = grid.to_world((self._counts * self._cell - 1) / 2)
        self._cells = Grid.centred(self._counts, grid.spacing * self._cell, middle, grid.axes)
        windows = Grid.centred(self._counts - self._window + 1, self._cells.spacing, middle, grid.axes)
        self._to_cells, self._cubes = linear_matrices(windows, self._cells), grid.voxel_ml / 0.125

        sparse = grid.with_spacing(2 * grid.spacing)
        self._thin, self._fill = linear_matrices(grid, sparse), linear_matrices(sparse, grid)
        self._wide = gaussian_matrices(sparse, sparse, SHADING_MM)
        self._body = body

    def compare(self, expected: np.ndarray, observed: np.ndarray, inner: np.ndarray, covered: np.ndarray) -> Comparison:
        """Of the boolean ``inner`` and of the rest of the body, as far as they are ``covered``.

        A mismatch is None where too little is left, or if an image is flat.
        """
        scaled = self._on_one_scale(_softened(expected), _softened(observed), covered)
        body, inner = self._inside & covered.take(self._voxels) & (scaled is not None), inner.take(self._voxels)
        expected, observed = scaled or (expected, observed)
        terms = self._terms(expected, observed)
        found = [self._mismatch(terms, region) for region in (body & inner, body & ~inner)]
        return Comparison(expected, observed, [side[0] for side in found], [side[1] for side in found])

    def _by_cell(self, array: np.ndarray) -> np.ndarray:
        padded = np.pad(array, [(0, extra) for extra in self._counts * self._cell - array.shape])
        split = padded.reshape(np.column_stack([self._counts, self._cell]).ravel())
        return split.transpose(0, 2, 4, 1, 3, 5).reshape(-1, self._cell.prod())

    def _on_one_scale(
        self, expected: np.ndarray, observed: np.ndarray, covered: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Both images with dark tissue at 0, bright tissue at 1, and the same shading."""
        body = transform((self._body & covered).astype(np.float32), self._thin) > 0.9
        if not body.any():
            return None
        model, data = transform(expected, self._thin), transform(observed, self._thin)
        (low, high), (floor, top) = (np.percentile(image[body], (2, 90)).tolist() for image in (model, data))
        if not (high - low > 1e-4 * abs(high) and top - floor > 1e-4 * abs(top)):
            return None
        model, data = (model - low) / (high - low), (data - floor) / (top - floor)
        gain = np.ones_like(model)
        for spread in (1, 0.3, 0.15, 0.15):  # differences past the spread count for less
            difference = data / gain - model
            weights = body * np.maximum(model, 0) / (1 + (difference / spread) ** 2)
            excess, power = transform(weights * difference, self._wide), transform(weights * model, self._wide)
            gain *= np.clip(1 + excess / (power + 1e-3), 0.5, 2)
        return (expected - low) / (high - low), (observed - floor) / transform(gain * (top - floor), self._fill)

    def _terms(self, expected: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The terms of the fit, indexed (cell, term, voxel)."""
        terms = np.zeros((7, *self._voxels.shape), np.float32)
        mean = (expected + observed) / 2
        for axis, spacing in enumerate(self._grid.spacing):
            if mean.shape[axis] > 1:
                terms[axis] = np.gradient(mean, float(spacing), axis=axis).take(self._voxels)
        terms[_EXPECTED] = expected.take(self._voxels)
        terms[_BLUR] = _softened(expected).take(self._voxels) - terms[_EXPECTED]
        terms[_ONE] = 1
        terms[_DIFFERENCE] = observed.take(self._voxels) - terms[_EXPECTED]
        return terms.transpose(1, 0, 2)

    def _mismatch(self, terms: np.ndarray, region: np.ndarray) -> tuple[Mismatch | None, Evidence]:
        cells = region.any(axis=1)
        terms = terms[cells]
        moments = np.zeros((np.prod(self._counts), 7, 7), np.float32)
        moments[self._used[cells]] = (terms * region[cells, None]) @ terms.transpose(0, 2, 1)
        moments = moments.reshape(*self._counts, 7, 7)
        edges = np.moveaxis(moments[..., _SHIFT, _SHIFT], (3, 4), (0, 1)) * np.float32(self._cubes)
        for axis in np.flatnonzero(self._window == 2).tolist():
            moments = _pair_sums(moments, axis)
        full = moments[..., _ONE, _ONE] >= _LEAST_FILL * (self._cell * self._window).prod()
        if not full.any():
            return None, Evidence(self._cells, 0 * edges, np.zeros(self._counts, np.float32))
        shift, residual, unexplained = _fit(moments[full].astype(np.float64))
        centres = self._grid.to_world((np.argwhere(full) + self._window / 2) * self._cell - 0.5)

        spread = np.zeros((3, *full.shape), np.float32)
        spread[:, full] = np.ones(len(shift)), shift, unexplained
        count, shifts, noise = transform(spread, self._to_cells)
        usual = np.median(unexplained) + _LEAST_NOISE**2
        noise = np.maximum(noise / (count + 1e-3), usual)
        return Mismatch(centres, shift, residual), Evidence(self._cells, edges / noise, shifts / (count + 1e-3))


def _fit(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's shift in mm, its RMS difference, and the variance that the fit leaves.

    The difference is a share of the tissue signal, or of the window's own if that is brighter.
    """
    moments = moments / moments[:, _ONE, _ONE, None, None]
    products, power = moments[:, :_DIFFERENCE, _DIFFERENCE], moments[:, _DIFFERENCE, _DIFFERENCE]
    normal = moments[:, :_DIFFERENCE, :_DIFFERENCE] + _RIDGE
    unexplained = np.maximum(power - (np.linalg.solve(normal, products[..., None])[..., 0] * products).sum(axis=1), 0)
    normal[:, _SHIFT, _SHIFT] += np.eye(3) * unexplained[:, None, None] / DOUBT_MM**2
    shift = np.linalg.solve(normal, products[..., None])[:, _SHIFT, 0]
    return np.linalg.norm(shift, axis=1), np.sqrt(power / np.maximum(moments[:, _EXPECTED, _EXPECTED], 1)), unexplained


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
