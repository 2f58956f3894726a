"""Where the patient lies today: the offset between 2D images and the reference, whatever their contrasts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.registration.observation import slab

REACH_MM = 80.0
_STEP_MM = 5.0
_EDGE = 0.05
"""A step between pixels counts as an edge from about this share of the tissue signal."""


def likeliest_offset(images: Sequence[Volume], reference: Volume) -> np.ndarray:
    """The LPS offset t, of up to `REACH_MM` along each axis, at which image(x) is most like reference(x + t).

    The likeness is that of the edges' directions (Haber and Modersitzki's normalised gradient fields). As a sum of
    products it is found for all offsets within a plane by one Fourier transform.
    """
    offsets = Grid.centred(np.full(3, 2 * round(REACH_MM / _STEP_MM) + 1), _STEP_MM)
    total = sum(resample(_likeness(image, reference), offsets).array for image in images)
    return offsets.to_world(np.unravel_index(np.argmax(total), offsets.shape))


def _likeness(image: Volume, reference: Volume) -> Volume:
    """Of one plane (1, rows, columns), on a grid of offsets."""
    plane = image.grid.with_spacing(_STEP_MM)
    around = slab(plane, np.full(3, -REACH_MM), np.full(3, REACH_MM)).with_spacing((_STEP_MM, *plane.spacing[1:]))
    known = reference.grid.contains(around.points())
    wanted, there = _directions(coarsen(image, plane).array), _directions(coarsen(reference, around).array) * known
    size = [fft.next_fast_len(length) for length in around.shape[1:]]
    sums = fft.ifft2(fft.fft2(there, size) * fft.fft2(wanted, size).conj()).real
    shape = np.subtract(around.shape, plane.shape) + 1
    return Volume(sums[:, : shape[1], : shape[2]], Grid.centred(shape, around.spacing, (0, 0, 0), around.axes))


def _directions(layers: np.ndarray) -> np.ndarray:
    """Twice each edge's angle, as a complex number of length up to 1: bright to dark then equals dark to bright."""
    slopes = np.gradient(layers, axis=1) + np.complex64(1j) * np.gradient(layers, axis=2)
    return slopes**2 / (np.abs(slopes) ** 2 + np.float32(_EDGE**2))
