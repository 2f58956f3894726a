"""The fine stage of Nie 2020's method A: lays the edges of another contrast on those of T1.

Mutual information learns that a rim is lung in T1 and tumour in T2, and then leaves it. Here each neighbourhood of one
image is instead taken to be a linear function of the other's, rising or falling, so every shared edge pulls.
"""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import compose, jacobian
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.separable import blurred_onto, gaussian_matrices, linear_matrices, transform
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.descent import SolverLimits
from TR4DMRILib.registration.layer import as_field
from TR4DMRILib.registration.sampler import Sampler
from TR4DMRILib.registration.solver import Match, fit_spline
from TR4DMRILib.registration.spline import Spline, cell_size

_SAMPLE_MM = 2.5
_BLUR_MM = 1.3
_KNOT_MM = 9.0
_WINDOW_MM = 4.0
_NOISE = 0.03  # of the tissue's signal
_STIFFNESS = 80.0
_TETHER_MM = 30.0
_ROUNDS, _ITERATIONS = 5, 10
_LEAST_JACOBIAN = 0.2


def with_edges_matched(moving: Volume, fixed: Volume, field: Field, region: Volume) -> Field:
    """``field``, which deforms ``moving`` to ``fixed``, refined within ``region``. Tissue is near 1 in both images."""
    voxels = np.argwhere(region.array)
    if not len(voxels):
        return field
    box = region.grid.window(voxels.min(axis=0), voxels.max(axis=0) + 1)
    grid = box.with_spacing(np.maximum(fixed.grid.spacing, _SAMPLE_MM))
    fine = box.with_spacing(fixed.grid.spacing)
    sampler = Sampler(blurred_onto(warp(moving, field, fine), fine, _BLUR_MM), grid)
    guide, inside = blurred_onto(fixed, grid, _BLUR_MM).array, mask_on(region, grid).array
    spline = Spline(grid, _KNOT_MM, tether_mm=_TETHER_MM)
    basis, coefficients = spline.basis(grid), spline.zeros()
    limits = SolverLimits(_STIFFNESS, _ITERATIONS, _SAMPLE_MM / 2, 0.01)
    for _ in range(_ROUNDS):
        target, trust = _as_guided(sampler(transform(coefficients, basis)), guide, grid)
        weight = trust * (inside & (trust > 0.02)) * np.float32(cell_size(grid) / _NOISE**2)
        found = fit_spline(spline, basis, [Match(sampler, target, weight, 2 * _NOISE, 3)], coefficients, limits)[0]
        if jacobian(as_field(transform(found, spline.basis(box)), box)).min() < _LEAST_JACOBIAN:
            break
        coefficients = found
    return compose(as_field(transform(coefficients, spline.basis(field.grid)), field.grid), field)


def _as_guided(image: np.ndarray, guide: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The image's brightness and contrast on the guide's edges, and from 0 to 1 how well the two correlate there."""
    cells = grid.with_spacing(np.maximum(grid.spacing, _WINDOW_MM))
    window, back = gaussian_matrices(grid, cells, _WINDOW_MM), linear_matrices(cells, grid)
    mean, guide_mean, square, guide_square, product = (
        transform(values, window) for values in (image, guide, image**2, guide**2, image * guide)
    )
    variance, guide_variance = square - mean**2 + _NOISE**2, guide_square - guide_mean**2 + _NOISE**2
    covariance = product - mean * guide_mean
    slope = covariance / guide_variance
    shared = np.maximum(slope * covariance / variance, 0)
    slope, offset, shared = transform(np.array([slope, mean - slope * guide_mean, shared]), back)
    return slope * guide + offset, shared**2
