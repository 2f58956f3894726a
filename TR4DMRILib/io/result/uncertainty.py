"""Radii of uncertainty in one byte each: code n stands for 0.05 mm times 1.033 to the power n, up to 197 mm."""

from __future__ import annotations

import numpy as np

SEQUENCE = "uncertainty-log"
RADII_MM = (0.05 * 1.033 ** np.arange(256)).astype(np.float32)


def encoded(radii_mm: np.ndarray) -> np.ndarray:
    """The nearest codes. A radius that is not a number gets the largest."""
    steps = np.log(np.maximum(radii_mm, RADII_MM[0]) / RADII_MM[0]) / np.log(RADII_MM[1] / RADII_MM[0])
    return np.rint(np.fmin(steps, 255)).astype(np.uint8)
