"""Registering one image to another of the same contrast, with one smooth field."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.imaging.photometry import Photometry, normalised, residual_noise
from TR4DMRILib.imaging.point_spread import band_limited, parallel_to
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.registration.layer import FixedImage, Layer
from TR4DMRILib.registration.spline import Spline

_STIFFNESS = 300.0
_MOST_SAMPLES = 700_000


def register(
    reference: Volume, target: Volume, *, knot_mm: float = 15.0, stiffness: float = 1.0, start: Field | None = None
) -> Field:
    """The field u, on the target's grid, with target(x) = reference(x + u(x)).

    Gain and shading may differ. A single-slice target is registered in its plane. ``stiffness`` scales the weight
    of bending. Large targets are compared at a coarser spacing, which still has several samples for each knot.
    """
    fixed = axial_order(target)
    moving = band_limited(parallel_to(reference, fixed.grid), fixed.grid.spacing)
    spacing = float(np.cbrt(np.prod(fixed.grid.extent) / _MOST_SAMPLES))
    if fixed.array.size > _MOST_SAMPLES:
        fixed, moving = blurred(fixed, 0.4 * spacing, spacing), blurred(moving, 0.4 * spacing, spacing / 2)
    layer = Layer(moving.with_array(normalised(moving.array)), Spline(fixed.grid, knot_mm), stiffness * _STIFFNESS)
    image = np.asarray(fixed.array, np.float32)
    everywhere = np.ones(image.shape, bool)

    coefficients = layer.spline.zeros() if start is None else layer.coefficients_of(start)
    predicted = layer.image(coefficients)
    photometry = Photometry.guessed(image, predicted, fixed.grid)
    *coarse, fine = layer.pyramid(25, rigid_start=start is None)
    if coarse:
        coefficients = layer.fit(
            FixedImage(photometry.signal(image), everywhere, 0.05), coefficients, coarse
        ).coefficients
        predicted = layer.image(coefficients)
    photometry = photometry.retoned(image, predicted, everywhere).reshaded(image, predicted, everywhere)
    signal = photometry.signal(image)
    fixed_image = FixedImage(signal, everywhere, residual_noise(signal, predicted, predicted > 0.2))
    return resample_field(layer.field(layer.fit(fixed_image, coefficients, [fine]).coefficients), target.grid)
