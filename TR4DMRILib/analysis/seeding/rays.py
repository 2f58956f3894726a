"""Looking outwards from a point in a 2D or 3D array. Positions are millimetres along the array's axes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage


def directions(dimensions: int, count: int) -> np.ndarray:
    """Unit vectors spread evenly over the circle or the sphere."""
    middles = (np.arange(count) + 0.5) / count
    if dimensions == 2:
        return np.column_stack([np.cos(2 * np.pi * middles), np.sin(2 * np.pi * middles)])
    height, turn = 1 - 2 * middles, np.pi * (1 + 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([height, ring * np.cos(turn), ring * np.sin(turn)])


def profiles(
    array: np.ndarray, spacing: np.ndarray, origin: np.ndarray, rays: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    """The array's values by ray and radius; ``radii`` may differ by ray. Past its edge they stay as at the edge."""
    indices = (origin + rays[:, None] * radii[..., None]) / spacing
    return ndimage.map_coordinates(array, np.moveaxis(indices, -1, 0), np.float32, order=1, mode="nearest")


def around(
    shape: tuple[int, ...], spacing: np.ndarray, point: np.ndarray, reach_mm: float
) -> tuple[tuple[slice, ...], np.ndarray]:
    """The part of an array that lies within reach of a point along each axis, and the positions of its voxels."""
    start = np.clip(np.floor((point - reach_mm) / spacing), 0, np.array(shape) - 1).astype(int)
    stop = np.clip(np.ceil((point + reach_mm) / spacing) + 1, start + 1, shape).astype(int)
    index = np.moveaxis(np.indices(tuple(stop - start), np.float32), 0, -1)
    return tuple(map(slice, start, stop)), ((index + start) * spacing).astype(np.float32)


def distance_to(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~mask, sampling=spacing) if mask.any() else np.full(mask.shape, np.inf)


def parts_touching(mask: np.ndarray, marker: np.ndarray | tuple[int, ...]) -> np.ndarray:
    labels, _ = ndimage.label(mask)
    return mask & np.isin(labels, np.unique(labels[marker]))
