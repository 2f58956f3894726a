"""Coil sensitivities from the scan's own low-resolution images."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def root_sum_of_squares(coil_first: np.ndarray) -> np.ndarray:
    return np.sqrt(sum(coil.real**2 + coil.imag**2 for coil in coil_first))


def coil_maps(coil_images: np.ndarray, shape: Sequence[int] | None = None, *, smoothing: float = 0.7) -> np.ndarray:
    """Maps whose root sum of squares is 1, from images (coils, ...), on any ``shape`` of the same field of view.

    Each is its coil's image, smoothed by a Gaussian of ``smoothing`` voxels, over the combined magnitude.
    The maps hold the object's smooth phase, so the image that goes with them is nearly real.
    """
    scaled = (coil_images / np.abs(coil_images).max()).astype(np.complex64)
    maps = _normalised(np.stack([ndimage.gaussian_filter(image, smoothing) for image in scaled]))
    return maps if shape is None else _normalised(resize(maps, shape))


def resize(images: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Interpolate smooth images (coils, ...) linearly to another shape of the same field of view, about N // 2."""
    positions = [
        (np.arange(new) - new // 2) * old / new + old // 2 for old, new in zip(images.shape[1:], shape, strict=True)
    ]
    return interpolate(images, positions)


def interpolate(images: np.ndarray, positions: Sequence[np.ndarray]) -> np.ndarray:
    """Images (coils, ...) at fractional indices along each axis, linearly, and constant past the edges."""
    result = np.empty((len(images), *map(len, positions)), images.dtype)
    for coil, image in enumerate(images):
        for axis in reversed(range(image.ndim)):
            last = image.shape[axis] - 1
            index = np.clip(positions[axis], 0, last)
            below = index.astype(int)
            share = (index - below).astype(np.float32).reshape(-1, *[1] * (image.ndim - 1 - axis))
            image = image.take(below, axis) * (1 - share) + image.take(np.minimum(below + 1, last), axis) * share
        result[coil] = image
    return result


def _normalised(maps: np.ndarray) -> np.ndarray:
    maps /= np.maximum(root_sum_of_squares(maps), 1e-18)
    return maps
