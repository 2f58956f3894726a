"""The correlation of two images."""

from __future__ import annotations

import math

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred

_WINDOW_MM, _NOISE = 6.0, 0.03


def vic(first: np.ndarray, second: np.ndarray, mask: np.ndarray | None = None) -> float:
    """Voxel intensity correlation (Li 2018, Eq. 7), within a boolean ``mask``. NaN if either image is flat."""
    require_same_shape(first, second)
    a, b = (np.array(image.ravel() if mask is None else image[mask], dtype=np.float64) for image in (first, second))
    if a.size < 2 or a.min() == a.max() or b.min() == b.max():
        return math.nan
    a -= a.mean()
    b -= b.mean()
    return float(np.clip(np.dot(a, b) / math.sqrt(np.dot(a, a) * np.dot(b, b)), -1, 1))


def require_same_shape(first: np.ndarray, second: np.ndarray) -> None:
    if first.shape != second.shape:
        raise ValueError(f"images of shapes {first.shape} and {second.shape} cannot be compared")


class LocalAgreement:
    """Of an image whose tissue is about 1, for comparing it with others on its grid."""

    def __init__(self, image: Volume) -> None:
        self._grid, self._values = image.grid, image.array
        self._mean = self._nearby(self._values)
        self._spread = self._nearby(self._values**2) - self._mean**2 + _NOISE**2

    def with_other(self, other: LocalAgreement) -> np.ndarray:
        """The squared local correlation: about 0 for unrelated images, and up to 1 in any two contrasts."""
        shared = self._nearby(self._values * other._values) - self._mean * other._mean
        return shared**2 / (self._spread * other._spread)

    def aside(self, axis: int, mm: float) -> LocalAgreement:
        """Of the image moved along an axis, by whole voxels."""
        steps = int(np.copysign(np.ceil(abs(mm) / self._grid.spacing[axis] - 0.5).clip(1), mm))
        moved = self._values.take(np.arange(self._grid.shape[axis]) - steps, axis, mode="clip")
        return LocalAgreement(Volume(moved, self._grid))

    def _nearby(self, values: np.ndarray) -> np.ndarray:
        return blurred(Volume(values, self._grid), _WINDOW_MM).array
