"""Corrects a region from further clicks, in a 2D or 3D array."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.seeding.rays import around, distance_to, parts_touching

_PAST_THE_GAP, _PAST_THE_DEPTH = 1.2, 1.5
"""How far the surface moves, as a multiple of its distance from the click."""
_WIDTH = 1.4  # of a bulge or dent, as a multiple of its height


def added(region: np.ndarray, likeness: np.ndarray, spacing: np.ndarray, click: np.ndarray) -> np.ndarray:
    """The region with a bulge that reaches past the click, of tissue as like the tumour as the click's is."""
    at = voxel_of(click, spacing, region.shape)
    gap = float(np.linalg.norm(np.argwhere(region) * spacing - click, axis=1).min())
    height = _PAST_THE_GAP * gap + spacing.mean() / 2
    width = _WIDTH * height
    part, places = around(region.shape, spacing, click, 2 * max(width, height))
    bulge = height * np.exp(-0.5 * (np.linalg.norm(places - click, axis=-1) / width) ** 2)
    values = likeness[part]
    alike = (values >= min(0.5, likeness[at] - 0.25)) & (values <= max(1.6, likeness[at] + 0.3))
    new = np.zeros_like(region)
    new[part] = alike & (distance_to(region[part], spacing) < bulge)
    new[at] = True
    return ndimage.binary_fill_holes(region | parts_touching(new & ~region, at))


def removed(region: np.ndarray, spacing: np.ndarray, click: np.ndarray, kept: list[np.ndarray]) -> np.ndarray:
    """The region with a dent that reaches past the click, and without what is then cut off from ``kept``."""
    at = voxel_of(click, spacing, region.shape)
    if not region[at]:
        return region
    depth = ndimage.distance_transform_edt(np.pad(region, 1), sampling=spacing)[(slice(1, -1),) * region.ndim]
    height = _PAST_THE_DEPTH * depth[at]
    width = _WIDTH * height
    part, places = around(region.shape, spacing, click, 2 * max(width, height))
    distance = np.linalg.norm(places - click, axis=-1)
    is_nearer = distance < np.min([np.linalg.norm(places - point, axis=-1) for point in kept], axis=0)
    left = region.copy()
    left[part] &= ~(is_nearer & (depth[part] < height * np.exp(-0.5 * (distance / width) ** 2)))
    left[at] = False
    marks = np.zeros_like(region)
    for point in kept:
        marks[around(region.shape, spacing, point, 0)[0]] = True
    return parts_touching(left, marks)


def voxel_of(point: np.ndarray, spacing: np.ndarray, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(np.clip(np.rint(point / spacing), 0, np.array(shape) - 1).astype(int))
