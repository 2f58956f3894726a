"""Colour-intensity projections, which show a whole series' motion in one picture (Freedman 2018, Fig. 5)."""

from __future__ import annotations

import numpy as np


def colour_intensity_projection(images: np.ndarray, white: float) -> np.ndarray:
    """The uint8 RGB picture of images (time, row, column) that stand for equal times.

    Brightness is a pixel's maximum. It is grey if the pixel never changes; otherwise its hue tells the share of the
    time for which it is bright, from blue (briefly) through green (half) to red (nearly always).
    """
    low, mean, high = np.maximum(images.min(axis=0), 0), images.mean(axis=0), np.maximum(images.max(axis=0), 1e-12)
    share = np.clip((mean - low) / np.maximum(high - low, 1e-12), 0, 1)[..., None]
    hue = np.clip(2 - np.abs(4 * share - (4, 2, 0)), 0, 1)
    saturation = ((high - low) / high)[..., None]
    colour = np.clip(high / white, 0, 1)[..., None] * (1 - saturation * (1 - hue))
    return np.round(255 * colour).astype(np.uint8)
