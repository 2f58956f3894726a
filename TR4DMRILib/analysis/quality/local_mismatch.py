"""Where two images of one moment disagree most, as a displacement and as a difference in intensity.

In every window of about 30 mm, the difference is fitted by least squares with the image gradient (a shift), the
Laplacian (a difference in blur) and the image itself (gain and offset). The fit needs only sums of products, which
are taken once for each cell of half a window.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.quality.uncertainty import Evidence, inverse
from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.separable import gaussian_matrices, linear_matrices, linear_weights, transform

_KERNELS = "TR4DMRILib.analysis.quality.kernels_numba"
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
_RIDGE = np.diag([EDGE_FLOOR**2] * 3 + [1e-5, 1e-2, 1e-2, 0])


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
        middle = grid.to_world((self._counts * self._cell - 1) / 2)
        self._cells = Grid.centred(self._counts, grid.spacing * self._cell, middle, grid.axes)
        windows = Grid.centred(self._counts - self._window + 1, self._cells.spacing, middle, grid.axes)
        self._to_cells, self._cubes = linear_matrices(windows, self._cells), grid.voxel_ml / 0.125

        sparse = grid.with_spacing(2 * grid.spacing)
        self._thin, self._fill = linear_matrices(grid, sparse), linear_matrices(sparse, grid)
        nodes = sparse.with_spacing(np.maximum(sparse.spacing, 0.7 * SHADING_MM))
        self._wide, self._back = gaussian_matrices(sparse, nodes, SHADING_MM), linear_matrices(nodes, sparse)
        self._body = body
        # (1, 2, 1) / 4 along each axis takes out ringing and most of the noise.
        self._soften = [
            (linear_weights(np.arange(size) - 0.5, size) + linear_weights(np.arange(size) + 0.5, size)) / 2
            for size in grid.shape
        ]

    def compare(self, expected: np.ndarray, observed: np.ndarray, inner: np.ndarray, covered: np.ndarray) -> Comparison:
        """Of the boolean ``inner`` and of the rest of the body, as far as they are ``covered``.

        A mismatch is None where too little is left, or if an image is flat.
        """
        scaled = self._on_one_scale(transform(expected, self._soften), transform(observed, self._soften), covered)
        sides = (self._body & covered & (scaled is not None)) * (np.uint8(2) - inner)
        expected, observed = scaled or (expected, observed)
        images = np.array([expected, observed, transform(expected, self._soften)], np.float32)
        moments = cell_moments(images, sides, (1 / self._grid.spacing).astype(np.float32), self._cell)
        found = [self._mismatch(side) for side in moments]
        return Comparison(expected, observed, [side[0] for side in found], [side[1] for side in found])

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
            gain *= transform(np.clip(1 + excess / (power + 1e-3), 0.5, 2), self._back)
        return (expected - low) / (high - low), (observed - floor) / transform(gain * (top - floor), self._fill)

    def _mismatch(self, moments: np.ndarray) -> tuple[Mismatch | None, Evidence]:
        edges = np.multiply(moments[_SHIFT, _SHIFT], np.float32(self._cubes), order="C")
        full = _window_sums(moments[_ONE, _ONE], self._window) >= _LEAST_FILL * (self._cell * self._window).prod()
        if not full.any():
            return None, Evidence(self._cells, 0 * edges, np.zeros(self._counts, np.float32))
        corners = np.argwhere(full)
        shift, residual, unexplained = window_fits(moments, self._window, corners, _RIDGE, DOUBT_MM)
        centres = self._grid.to_world((corners + self._window / 2) * self._cell - 0.5)

        spread = np.zeros((3, *full.shape), np.float32)
        spread[:, full] = np.ones(len(shift)), shift, unexplained
        count, shifts, noise = transform(spread, self._to_cells)
        usual = float(np.median(unexplained)) + _LEAST_NOISE**2
        noise = np.maximum(noise / (count + 1e-3), usual)
        return Mismatch(centres, shift, residual), Evidence(self._cells, edges / noise, shifts / (count + 1e-3))


@compiled_in(_KERNELS, lambda *given: given[3].min() > 0, images="3 z y x", sides="z y x", per_mm="3", cell="3")
def cell_moments(images: np.ndarray, sides: np.ndarray, per_mm: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """The sums (2, 7, 7, z, y, x) of the products of the fit's terms, for each side and cell.

    ``images`` (3, z, y, x) are the expected, the observed and the expected softened once more. ``sides`` is 1 or 2
    in the voxels that count. ``per_mm`` is one over the spacing, and ``cell`` a cell's size in voxels.
    """
    expected, observed, softer = images
    mean, counts = (expected + observed) / 2, -(-np.array(sides.shape) // cell)
    slopes = [np.gradient(mean, axis=n) * per_mm[n] if size > 1 else 0 * mean for n, size in enumerate(sides.shape)]
    terms = np.array([*slopes, softer - expected, np.ones_like(mean), expected, observed - expected, sides], np.float32)
    terms = np.pad(terms, [(0, 0), *((0, extra) for extra in counts * cell - sides.shape)])
    terms = terms.reshape(8, *np.column_stack([counts, cell]).ravel()).transpose(1, 3, 5, 0, 2, 4, 6)
    terms = terms.reshape(*counts, 8, -1)
    sums = [(terms[..., :7, :] * (terms[..., 7:, :] == side)) @ terms[..., :7, :].swapaxes(3, 4) for side in (1, 2)]
    return np.moveaxis(np.array(sums), (4, 5), (1, 2))


def _has_windows(moments: np.ndarray, window: np.ndarray, corners: np.ndarray, *_: object) -> bool:
    return bool(((corners >= 0) & (corners + window <= moments.shape[2:])).all() and window.min() > 0)


@compiled_in(_KERNELS, _has_windows, moments="7 7 z y x", window="3", corners="n? 3", ridge="7 7")
def window_fits(
    moments: np.ndarray, window: np.ndarray, corners: np.ndarray, ridge: np.ndarray, doubt_mm: float
) -> np.ndarray:
    """(3, n): each window's shift in mm, its RMS difference, and the variance that the fit leaves.

    ``moments`` are one side's, and ``corners`` (n, 3) the windows' first cells. The difference is a share of the tissue
    signal, or of the window's own if that is brighter.
    """
    moments = _window_sums(moments, window)[(..., *corners.T)]
    moments = moments / moments[_ONE, _ONE].astype(np.float64)
    residual = np.sqrt(moments[_DIFFERENCE, _DIFFERENCE] / np.maximum(moments[_EXPECTED, _EXPECTED], 1))
    order = [_DIFFERENCE, 0, 1, 2, _BLUR, _ONE, _EXPECTED]
    left = (moments + ridge[..., None])[np.ix_(order, order)]
    for last in (6, 5, 4):  # Gaussian elimination of all but the shift
        left = left[:last, :last] - left[:last, last, None] * (left[last, :last] / left[last, last])
    normal, products = left[1:, 1:], left[0, 1:]
    unexplained = np.maximum(left[0, 0] - ((inverse(normal) * products).sum(axis=1) * products).sum(axis=0), 0)
    shift = (inverse(normal + np.eye(3)[..., None] * (unexplained / doubt_mm**2)) * products).sum(axis=1)
    return np.array([np.linalg.norm(shift, axis=0), residual, unexplained])


def _window_sums(cells: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Over one or two cells along each of the last three axes."""
    for axis in np.flatnonzero(window == 2).tolist():
        cells = np.delete(cells, 0, axis - 3) + np.delete(cells, -1, axis - 3)
    return cells
