"""Radial spokes: the golden-means order, and the share of k-space that each sample stands for."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

GOLDEN_MEANS = (0.465571231876768, 0.682327803828019)
"""Deng 2016 prints four digits, with which the spokes repeat after 10,000."""
SPOKES_PER_SEGMENT = 15
"""A pair of superior-inferior gating lines comes before each segment."""
_NEIGHBOURS = 12


def golden_directions(numbers: ArrayLike, means: tuple[float, float] = GOLDEN_MEANS) -> np.ndarray:
    """Unit vectors (z, y, x) of spokes m = 1, 2, ... (Deng 2016, "Sequence Design"). z is the polar axis."""
    height, turn = (np.multiply(numbers, mean) % 1 for mean in means)
    across = np.sqrt(1 - height**2)
    return np.stack([height, across * np.sin(2 * np.pi * turn), across * np.cos(2 * np.pi * turn)], axis=-1)


def radii(k: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", k, k))


def density_weights(k: np.ndarray, object_voxels: float | None = None) -> np.ndarray:
    """The k-space volume of each sample of 3D spokes (spokes, samples, 3), in cycles per voxel cubed.

    With these weights, gridding keeps the image's scale. Spokes are taken to be evenly spread, unless the object's
    size is given. Then a sample shares one Nyquist cell with the spokes that really pass through it: sorting leaves
    clumps and gaps, and far out a lone sample tells only of its own cell. This keeps the normal operator's
    eigenvalues near 1, and so its solvers quick.
    """
    radius, step = radii(k), radii(np.gradient(k, axis=1))
    tip = -1 if radius[0, -1] > radius[0, 0] else 0
    rays = k[:, tip] / radius[:, tip, None]
    if min(radius[0, 0], radius[0, -1]) > 2 * step[0].max():
        rays = np.concatenate([rays, -rays])
    density = len(rays) / (4 * np.pi * np.maximum(radius, step / 10) ** 2)
    if object_voxels is None:
        return step / density
    cell = float(object_voxels) ** (-2 / 3)
    angles = scipy.spatial.KDTree(rays).query(rays[: len(k)], min(_NEIGHBOURS, len(rays)))[0].astype(np.float32)
    falloff, nearby = -np.pi / cell * radius**2, np.zeros_like(radius)
    for angle in angles.T:
        overlap = np.exp(np.maximum(falloff * angle[:, None] ** 2, -30))
        nearby += overlap
    return step / (nearby / cell + density * overlap)  # beyond the last neighbour, spokes count as evenly spread
