"""Margins round a mask, which are not rounded to its voxels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown, moved

_SMOOTHING_VOXELS = 0.7
_SAMPLES = 20_000
_SAG_MM = 0.1
"""How far the grown surface may sag between the ellipsoids round neighbouring points."""


def with_margin(mask: Volume, axial_mm: float, head_foot_mm: float) -> Volume:
    """`with_margins` that are the same all round in the axial plane, and the same towards head and feet."""
    return with_margins(mask, (axial_mm, axial_mm, head_foot_mm))


def with_margins(mask: Volume, lps_mm: ArrayLike, opposite_mm: ArrayLike | None = None) -> Volume:
    """The mask grown by an ellipsoid, as far as its grid reaches: by ``lps_mm`` to the left, the back and the head,
    and by ``opposite_mm`` (default: the same) to the right, the front and the feet.

    The margin counts from a smooth surface through the mask's faces. The voxels nearest to that are added until they
    have the volume of the grown shape, so a margin that is thinner than a voxel still counts.
    """
    plus = np.broadcast_to(np.asarray(lps_mm, float), 3)
    minus = plus if opposite_mm is None else np.broadcast_to(np.asarray(opposite_mm, float), 3)
    if not mask.array.any() or not (plus + minus).any():
        return mask
    spacing, solid = mask.grid.spacing, np.array(mask.grid.shape) > 1
    widest = max(plus.max(), minus.max()) + spacing[solid].max()
    part = cropped(mask, widest + 3 * spacing)
    depth = min(float(spacing[solid].min()) / 2, 1.0)
    radii, voxel = (plus + minus) / 2 + depth, np.linalg.norm(spacing[solid])
    centres = (_just_inside(part, depth) + (plus - minus) / 2) / radii
    # Thin margins need points close together, and wide ones would be slow with them.
    centres = centres[np.unique(np.floor(centres * np.sqrt(radii.max() / (3 * _SAG_MM))), axis=0, return_index=True)[1]]
    tree = scipy.spatial.KDTree(centres, compact_nodes=False)

    def reach(points: np.ndarray) -> np.ndarray:
        """At most 1 within the margin."""
        return tree.query(points / radii, distance_upper_bound=1 + voxel / radii.min())[0]

    candidates = np.argwhere(grown(part.array, widest / spacing) & ~part.array)
    reaches = reach(part.grid.to_world(candidates))
    crossed = np.abs(reaches - 1) < voxel / 2 / radii.min()
    count = np.sum(reaches[~crossed] < 1) + _voxels_within(part, candidates[crossed], reach)
    levels, counts = np.unique(reaches.round(6), return_counts=True)  # a flat face is taken or left as a whole
    level = np.append(-1, levels)[np.abs(np.append(0, counts.cumsum()) - count).argmin()]
    part.array[tuple(candidates[reaches.round(6) <= level].T)] = True
    return mask.with_array(
        moved(part.array, np.rint(mask.grid.to_index(part.grid.origin)).astype(int), mask.grid.shape)
    )


def _voxels_within(mask: Volume, voxels: np.ndarray, reach: Callable[[np.ndarray], np.ndarray]) -> float:
    """How much of these voxels lies within the margin."""
    points = mask.grid.to_world(_scattered(voxels, mask))
    return float(np.mean(reach(points) <= 1)) * len(voxels) if len(voxels) else 0.0


def _scattered(voxels: np.ndarray, mask: Volume) -> np.ndarray:
    """Fractional indices at random within these voxels."""
    random = np.random.default_rng(0)
    within = random.uniform(-0.5, 0.5, (_SAMPLES // max(len(voxels), 1) + 1, len(voxels), 3))
    return (voxels + within * (np.array(mask.grid.shape) > 1)).reshape(-1, 3)


def _just_inside(mask: Volume, depth_mm: float) -> np.ndarray:
    """(n, 3) points so deep under a smooth surface that keeps the mask's volume, and the voxels that it loses."""
    grid, solid = mask.grid, np.array(mask.grid.shape) > 1
    smooth = ndimage.gaussian_filter(mask.array.astype(np.float32), _SMOOTHING_VOXELS * solid)
    band = grown(mask.array, 1) & grown(~mask.array, 1)
    values = ndimage.map_coordinates(smooth, _scattered(np.argwhere(band), mask).T, order=1)
    level = np.quantile(values, 1 - mask.array[band].mean())
    slopes = [np.gradient(smooth, axis=axis) if solid[axis] else 0 * smooth for axis in range(3)]
    faces = np.concatenate([np.argwhere(np.diff(mask.array, axis=n)) + np.eye(3)[n] / 2 for n in np.flatnonzero(solid)])
    index = np.concatenate([faces, _scattered(faces, mask)])
    for _ in range(4):  # Newton's steps onto the surface
        value, *slope = (ndimage.map_coordinates(each, index.T, order=1) for each in (smooth, *slopes))
        index += np.clip((level - value) * slope / (np.sum(np.square(slope), axis=0) + 1e-4), -0.5, 0.5).T
    inward = (np.transpose(slope) / grid.spacing) @ grid.axes
    inward /= np.linalg.norm(inward, axis=1, keepdims=True) + 1e-9
    found = (grid.to_world(index) + depth_mm * inward)[np.abs(value - level) < 0.05 * level]
    return np.concatenate([found, grid.to_world(np.argwhere(mask.array & (smooth < level)))])
