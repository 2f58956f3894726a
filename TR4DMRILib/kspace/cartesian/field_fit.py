"""The motion's fields, corrected against the lines themselves. This goes beyond Bruijnen 2022.

A phase image borrows what it did not sample from the other phases, so registering it understates the motion, and most
of all that of a small target. The lines have no such bias.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.separable import transform
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense
from TR4DMRILib.kspace.cartesian.line_states import LineDepths, corrected, depth_field, depth_shares
from TR4DMRILib.kspace.cartesian.solvers import MovingSense, compensated_image
from TR4DMRILib.kspace.cartesian.warp import gather, to_spline, voxel_shifts
from TR4DMRILib.kspace.solvers import conjugate_gradient

_PASSES = 2
_STATES = 10
_STEPS = 6
_SMOOTH_MM = 20.0
_DAMPING = 0.5  # of the mean curvature


def fit_fields(
    sense: CartesianSense, image: np.ndarray, model: MotionModel, fitted: LineDepths, cavity: np.ndarray | None,
    *, weight: float, progress: Progress = SILENT,
) -> MotionModel:  # fmt: skip
    """Gauss-Newton steps on the model's modes, in turn with the exhale ``image``, whose prior has that ``weight``.

    Corrections are smooth, but not across the edge of the ``cavity``, which slides.
    """
    centres, weights = fitted.states(_STATES)
    for _ in progress.over(range(_PASSES), _PASSES, "Fitting the fields to the lines"):
        shifts = [voxel_shifts(depth_field(model, centre)) for centre in centres]
        image = compensated_image(MovingSense(sense, weights, shifts), image, weight=weight, iterations=2)
        spline = to_spline(image)
        predicted = np.array([gather(spline, shift) for shift in shifts])
        model = corrected(
            model, _step(sense, predicted, model, centres, sense.data.capped(1.0 * (weights > 0)), cavity)
        )
    return model


def _step(
    sense: CartesianSense, predicted: np.ndarray, model: MotionModel, centres: np.ndarray, weights: np.ndarray,
    cavity: np.ndarray | None,
) -> np.ndarray:  # fmt: skip
    """The change of the (modes, LPS, *image) that best explains what each state's ``predicted`` image leaves."""
    grid, density = model.grid, sense.data.density(weights)
    shares = np.array([depth_shares(centre) for centre in centres])
    to_lps = np.linalg.inv(grid.steps).astype(np.float32)
    blur = [  # mirrored edges keep it symmetric, as conjugate gradients need
        ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), _SMOOTH_MM / voxel_mm, truncate=2.5)
        for size, voxel_mm in zip(grid.shape, grid.spacing, strict=True)
    ]
    slopes = np.array([np.tensordot(to_lps, np.gradient(image), 1) for image in predicted])
    layers = [np.ones(grid.shape, bool)] if cavity is None else [cavity, ~cavity]

    def smooth(modes: np.ndarray) -> np.ndarray:
        smoothed = np.zeros_like(modes)
        for layer in layers:
            smoothed += layer * transform(modes * layer, blur)
        return smoothed

    def summed(factors: np.ndarray, fields: Iterable[np.ndarray]) -> np.ndarray:
        total = np.zeros((*shares.shape[1:], *grid.shape), np.float32)
        for factor, field in zip(factors, fields, strict=True):
            total += factor[..., None, None, None] * field
        return smooth(total)

    def pull(residuals: np.ndarray) -> np.ndarray:
        return summed(shares, ((slope * left.conj()).real for slope, left in zip(slopes, residuals, strict=True)))

    curvature = summed(shares**2 * density.mean(axis=(1, 2))[:, None, None], (np.abs(slope) ** 2 for slope in slopes))
    damping = _DAMPING * float(curvature[0].mean())
    if not damping > 0:  # nothing moves
        return np.zeros_like(curvature)
    scale = (curvature + damping) ** -0.5

    def normal(scaled: np.ndarray) -> np.ndarray:
        modes = smooth(scale * scaled)
        moves = (np.einsum("mc,mczyx->czyx", share, modes) for share in shares)
        changes = np.array([(slope * move).sum(axis=0) for slope, move in zip(slopes, moves, strict=True)])
        return scale * (pull(sense.normal(changes, density)) + damping * scale * scaled)

    right_side = -scale * pull(sense.gradient(predicted, weights))
    return smooth(scale * conjugate_gradient(normal, right_side, iterations=_STEPS))
