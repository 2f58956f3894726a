"""Taking the receive coils' shading out of one image.

Shading is fixed in the room. Left in an image that is then deformed, it would travel with the tissue, and in an even
organ such as the liver its slope would be matched in place of the anatomy.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import TISSUE_FROM, signal_levels
from TR4DMRILib.imaging.separable import blurred, positions, transform

_SAMPLE_MM = 6.0
"""Neighbours are compared this far apart: past the noise, and within one organ."""
_DETAIL_MM = 60.0
"""The shading has one degree of freedom for this much length. A coil element is larger."""
_EVEN_STEPS = (0.08, 0.04, 0.025, 0.025)
"""In each round, neighbours that differ by more than this share are taken to lie in different tissues."""
_SMOOTHNESS = 0.003
"""The weight, in pairs of neighbours, that keeps the shading level where there is no tissue."""
_MOST_GAIN = 4.0
"""Either way. Beyond this, flattening would only enlarge noise."""


def flattened(volume: Volume) -> Volume:
    """The volume divided by its `shading`."""
    return volume.with_array(np.asarray(volume.array, np.float32) / shading(volume))


def shading(volume: Volume) -> np.ndarray:
    """The smooth gain (z, y, x), about 1, that best explains the slopes within even tissue. Air must be near 0.

    Steps between tissues count as outliers, so no tissue classes are assumed.
    """
    coarse = blurred(volume, _SAMPLE_MM / 4, _SAMPLE_MM)
    air, level = signal_levels(coarse.array)
    tissue = coarse.array > air + TISSUE_FROM * (level - air)
    if level <= 0 or air < -TISSUE_FROM * level or not tissue.any():
        return np.ones(volume.grid.shape, np.float32)
    logarithm = np.log(np.maximum(coarse.array, 1e-3 * level))
    degrees = np.minimum(volume.grid.extent // _DETAIL_MM + 1, np.array(coarse.grid.shape) - 1).astype(int)

    def polynomials(at: list[np.ndarray]) -> list[np.ndarray]:
        sizes = coarse.grid.shape
        return [
            np.polynomial.legendre.legvander((2 * x + 1) / n - 1, d) for x, n, d in zip(at, sizes, degrees, strict=True)
        ]

    basis = polynomials(positions(coarse.grid, coarse.grid))
    coefficients = np.zeros(degrees + 1)
    for even in _EVEN_STEPS:
        normal, right = 1e-6 * np.eye(coefficients.size), np.zeros(coefficients.size)
        for axis in np.flatnonzero(degrees).tolist():
            slopes = [np.diff(matrix, axis=0) if n == axis else matrix for n, matrix in enumerate(basis)]
            steps = np.diff(logarithm, axis=axis)
            both = np.delete(tissue, 0, axis) & np.delete(tissue, -1, axis)
            # The flanks of an edge are small steps of one sign, so a pair is judged with its neighbours.
            roughness = ndimage.uniform_filter((steps - transform(coefficients, slopes)) ** 2, 3, mode="nearest")
            weights = both / (1 + roughness / even**2) ** 2
            normal += _gram(weights + _SMOOTHNESS, slopes)
            right += transform(weights * steps, [matrix.T for matrix in slopes]).ravel()
        coefficients = np.linalg.solve(normal, right).reshape(coefficients.shape)
    coefficients[0, 0, 0] -= np.median(transform(coefficients, basis)[tissue])
    fine = [matrix.astype(np.float32) for matrix in polynomials(positions(volume.grid, coarse.grid))]
    return np.clip(np.exp(transform(coefficients.astype(np.float32), fine)), 1 / _MOST_GAIN, _MOST_GAIN)


def _gram(weights: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """The normal matrix of a weighted fit with a separable basis."""
    products = [(matrix[:, :, None] * matrix[:, None]).reshape(len(matrix), -1).T for matrix in matrices]
    z, y, x = (matrix.shape[1] for matrix in matrices)
    return transform(weights, products).reshape(z, z, y, y, x, x).transpose(0, 2, 4, 1, 3, 5).reshape(z * y * x, -1)
