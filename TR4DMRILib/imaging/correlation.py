"""The correlation of two images."""

from __future__ import annotations

import math

import numpy as np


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
