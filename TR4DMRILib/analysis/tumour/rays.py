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
    """The array's values by ray and radius. Past its edge they stay as at the edge."""
    indices = (origin + rays[:, None] * radii[:, None]) / spacing
    return ndimage.map_coordinates(array, np.moveaxis(indices, -1, 0), np.float32, order=1, mode="nearest")


def positions(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    """Every voxel's position, with the coordinates last."""
    return np.moveaxis(np.indices(shape, np.float32), 0, -1) * spacing.astype(np.float32)
