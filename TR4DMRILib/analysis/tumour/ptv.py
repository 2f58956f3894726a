"""The margin from ITV to PTV."""

from __future__ import annotations

import numpy as np
from scipy import signal

from TR4DMRILib.core.volume import Volume


def with_margin(mask: Volume, axial_mm: float, head_foot_mm: float) -> Volume:
    """The mask grown by an ellipsoid along the patient's axes, as far as its grid reaches.

    The margin counts from the mask's surface, half a voxel past its outer centres.
    """
    grid, filled = mask.grid, np.argwhere(mask.array)
    if not len(filled):
        return mask
    reach = np.minimum(np.ceil(max(axial_mm, head_foot_mm) / grid.spacing + 0.5), np.subtract(grid.shape, 1))
    offsets = np.moveaxis(np.indices((2 * reach + 1).astype(int)), 0, -1) - reach
    offsets *= 1 - 0.5 / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1)
    radii = np.maximum((axial_mm, axial_mm, head_foot_mm), 1e-3)
    ellipsoid = np.linalg.norm((grid.to_world(offsets) - grid.origin) / radii, axis=-1) <= 1 + 1e-6
    # An ellipsoid thinner than a voxel would slip between the centres of an oblique grid: add its axis and its equator.
    steps = np.linspace(-1, 1, 4 * int(reach.max()) + 1)
    disc = np.stack(np.meshgrid(steps, steps, [0.0]), axis=-1).reshape(-1, 3)
    thin = np.vstack([disc[np.linalg.norm(disc, axis=1) <= 1], np.outer(steps, (0, 0, 1))]) * radii
    index = np.clip(np.rint(grid.to_index(grid.origin + thin)), -reach, reach) + reach
    ellipsoid[tuple(index.astype(int).T)] = True
    ends = zip(filled.min(axis=0) - reach, filled.max(axis=0) + reach + 1, strict=True)
    box = tuple(slice(max(int(low), 0), int(high)) for low, high in ends)
    grown = np.zeros(grid.shape, bool)
    grown[box] = signal.fftconvolve(mask.array[box].astype(float), ellipsoid.astype(float), "same") > 0.5
    return mask.with_array(grown)
