"""Radii of uncertainty in one byte each: code n stands for 0.05 mm times 1.033 to the power n, up to 197 mm."""

from __future__ import annotations

import numpy as np

SEQUENCE = "uncertainty-log"
RADII_MM = (0.05 * 1.033 ** np.arange(256)).astype(np.float32)

_BOUNDS_MM = np.sqrt(RADII_MM[:-1] * RADII_MM[1:])


def encoded(radii_mm: np.ndarray) -> np.ndarray:
    """The nearest codes. A radius that is not a number gets the largest."""
    return np.searchsorted(_BOUNDS_MM, radii_mm).astype(np.uint8)
