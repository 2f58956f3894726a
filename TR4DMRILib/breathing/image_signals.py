"""Respiratory signals from the repeated images of one slice (Freedman 2018, "Binning").

Images are (dynamic, row, column). Their order in time is never used, so no timing is needed.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

BODY_THRESHOLD = 2 / 5
_GREY_LEVELS = 16


def principal_signal(images: np.ndarray) -> np.ndarray:
    """The first principal component of the five `image_signals`, with unit variance. Its sign is arbitrary.

    Each signal is standardised, then weighted by how much of the images' variance it explains. One that follows only
    noise (body area does, under a surface coil's shading) would otherwise count as much as the best.
    """
    signals = image_signals(images)
    centred = signals - signals.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    varies = spread > 1e-9 * np.abs(signals).max(axis=1, keepdims=True)
    standard = np.divide(centred, spread, out=np.zeros_like(centred), where=varies)
    explained = np.square(standard @ images.reshape(len(images), -1)).sum(axis=1, keepdims=True)
    if not explained.any():
        return np.zeros(len(images))
    return np.linalg.svd(standard * explained, full_matrices=False)[2][0] * np.sqrt(len(images))


def image_signals(images: np.ndarray) -> np.ndarray:
    """Rows: body area, mutual information, and the k-space magnitudes at (0, 0), (0, 1) and (1, 0)."""
    area = body_area(images)
    return np.vstack([area, mutual_information(images, int(area.argmin())), k_space_samples(images)])


def body_area(images: np.ndarray) -> np.ndarray:
    """Pixels in the largest connected region above two fifths of each image's mean."""
    regions = (ndimage.label(image > BODY_THRESHOLD * image.mean())[0] for image in images)
    return np.array([np.bincount(labels.ravel(), minlength=2)[1:].max() for labels in regions], dtype=float)


def mutual_information(images: np.ndarray, reference: int) -> np.ndarray:
    """What each image shares with the one at an end of the breath, in nats.

    That image shares its noise too with itself, which would make it an outlier. It gets the best of the others' values.
    """
    top = float(np.percentile(images[reference], 99.5)) or 1.0
    levels = np.clip(images * (_GREY_LEVELS / top), 0, _GREY_LEVELS - 1).astype(np.intp).reshape(len(images), -1)
    pairs = levels + _GREY_LEVELS * levels[reference]
    joint = np.array([np.bincount(pair, minlength=_GREY_LEVELS**2) for pair in pairs]) / levels.shape[1]
    table = joint.reshape(-1, _GREY_LEVELS, _GREY_LEVELS)
    shared = _entropy(table.sum(axis=1)) + _entropy(table.sum(axis=2)) - _entropy(joint)
    shared[reference] = np.delete(shared, reference).max()
    return shared


def k_space_samples(images: np.ndarray) -> np.ndarray:
    """Magnitudes of the 2D Fourier transform at its centre and one step along each axis, as three rows."""
    across = np.abs(np.fft.rfft(images.sum(axis=1, dtype=float)))
    down = np.abs(np.fft.rfft(images.sum(axis=2, dtype=float)))
    return np.array([across[:, 0], across[:, 1], down[:, 1]])


def _entropy(shares: np.ndarray) -> np.ndarray:
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1)
