"""Freeing a thresholded tumour from the vessels and walls that it touches, in a 2D or 3D array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.tumour.rays import directions, positions, profiles

_THICKEST_VESSEL_MM = 10.0
_LEAST_FREE_SURFACE = 0.45
_LONGEST_SHAPE = 2.6


@dataclass(frozen=True)
class Lump:
    """The thick part of a mask around a seed, with the ball that fits it best.

    ``spine`` is the inner part of the lump and of all but the thinnest things that it is joined to.
    """

    mask: np.ndarray
    spine: np.ndarray
    centre: np.ndarray
    radius: float


def lump_at(mask: np.ndarray, spacing: np.ndarray, seed: np.ndarray) -> Lump | None:
    """Remove branches that are thin beside the lump, by a morphological opening. None if the seed is off the mask."""
    mask = _without_holes(mask)
    from_seed = np.linalg.norm(positions(mask.shape, spacing) - seed, axis=-1)
    if mask.all():
        return Lump(mask, mask, seed, float(from_seed.max()))
    depth = ndimage.distance_transform_edt(mask, sampling=spacing)
    candidates = np.argwhere(mask & (from_seed <= depth + spacing.min() / 2))
    if not len(candidates):
        return None
    middle = _snuggest_ball(candidates, depth, spacing)
    opening = min(0.45 * depth[middle], _THICKEST_VESSEL_MM / 2)
    core = _parts_touching(depth > opening, middle)
    opened = _parts_touching(mask & (_distance_to(core, spacing) <= opening + 0.75 * spacing.min()), middle)
    opened = _without_roots(opened, mask & ~opened, spacing, 0.3 * min(depth[middle], 15.0))
    return Lump(
        opened, _parts_touching(depth > 0.65 * opening, middle), np.multiply(middle, spacing), float(depth[middle])
    )


def _without_roots(lump: np.ndarray, branches: np.ndarray, spacing: np.ndarray, width_mm: float) -> np.ndarray:
    """Level the stumps that an opening leaves, until the surface there is as curved as it is elsewhere."""
    stumps = _distance_to(branches, spacing) <= width_mm + spacing.min() / 2
    inner, outer = (lump ^ change(lump) for change in (ndimage.binary_erosion, ndimage.binary_dilation))
    if not (stumps & inner).any() or not (inner & ~stumps).any() or not (outer & ~stumps).any():
        return lump
    for _ in range(4):
        blurred = ndimage.gaussian_filter(lump.astype(np.float32), width_mm / spacing, mode="nearest")
        level = (np.median(blurred[inner & ~stumps]) + np.median(blurred[outer & ~stumps])) / 2
        lump = lump & ~(stumps & (blurred < level))
    return lump


def _snuggest_ball(centres: np.ndarray, depth: np.ndarray, spacing: np.ndarray) -> tuple[np.intp, ...]:
    """Of the inscribed balls, the one that most of the surface hugs. The largest may lie mostly in a wall."""
    centres = centres[:: len(centres) // 20_000 + 1]
    radii = depth[tuple(centres.T)]
    probes = directions(depth.ndim, 64) * (1.1 * radii[:, None, None] + spacing.mean())
    beyond = ndimage.map_coordinates(depth, np.moveaxis(centres[:, None] + probes / spacing, -1, 0), order=0, cval=1)
    return tuple(centres[np.argmax(np.mean(beyond == 0, axis=1) * np.sqrt(radii))])


def cut_from_wall(
    lump: Lump, image: np.ndarray, spacing: np.ndarray, far: np.ndarray, noise: float
) -> np.ndarray | None:
    """The lump without whatever leads from it into ``far``; None if too little of its surface is free to tell.

    An ellipsoid fitted to the free surface continues it through the contact. Lobes that end before ``far`` stay.
    Where the wall's intensity differs from the tumour's, that decides inside the ellipsoid too.
    """
    height = _height_above_ellipsoid(lump, spacing)
    if height is None:
        return None
    voxel = float(spacing.min())
    branches = lump.spine & (height > voxel)
    wall_spine = _parts_touching(branches, far)
    to_wall = _distance_to(wall_spine, spacing)
    to_lobe = _distance_to(branches & ~wall_spine, spacing)
    wall = lump.mask & (height > 0) & (to_wall < to_lobe) & (to_wall <= _THICKEST_VESSEL_MM / 2 + voxel)
    kept = lump.mask & ~wall
    middle = lump.mask & (height < -0.4 * lump.radius)
    if not middle.any():
        return None
    beside = wall_spine & (height < 3 * voxel)
    if beside.any():
        own, other = np.median(image[middle]), np.median(image[beside])
        if abs(own - other) > 3 * max(noise, 1.4826 * np.median(np.abs(image[middle] - own))):
            like_wall = lump.mask & (np.abs(image - other) < np.abs(image - own))
            # The opening spares the tumour's blurred rim, which also has the wall's intensity.
            kept &= ~_parts_touching(ndimage.binary_opening(like_wall, np.ones((3,) * image.ndim)), wall)
    kept = _parts_touching(kept, middle)
    return kept if kept.any() else None


def _height_above_ellipsoid(lump: Lump, spacing: np.ndarray) -> np.ndarray | None:
    """Each voxel's distance outside the ellipsoid, along the line from its centre."""
    dimensions = lump.mask.ndim
    rays = directions(dimensions, 200 * (dimensions - 1))
    radii = np.arange(0, 4 * lump.radius, spacing.min() / 4)
    outside = profiles(lump.mask.astype(np.float32), spacing, lump.centre, rays, radii) < 0.5
    points = (rays * radii[outside.argmax(axis=1), None])[outside.any(axis=1)]
    form, centre = np.eye(dimensions) / lump.radius**2, np.zeros(dimensions)
    # Spheres come first: they find the middle from a one-sided patch of surface, which an ellipsoid cannot.
    for roundness in (100, 100, 100, 0.3, 0.3, 0.1, 0.1, 0.05, 0.05):
        heights = _heights(points - centre, form)
        free = points[np.abs(heights) < max(0.6 * spacing.mean(), 0.12 * lump.radius)]
        fitted = _fit_ellipsoid(free / lump.radius, roundness) if len(free) > len(rays) / 10 else None
        if fitted is None:
            return None
        form, centre = fitted[0] / lump.radius**2, fitted[1] * lump.radius
    if np.sum(heights < max(spacing.mean(), 0.25 * lump.radius)) < _LEAST_FREE_SURFACE * len(rays):
        return None
    return _heights(positions(lump.mask.shape, spacing) - lump.centre - centre, form)


def _fit_ellipsoid(points: np.ndarray, roundness: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Form F and centre c of (p - c) F (p - c) = 1, drawn towards a sphere. None for a wall's or a vessel's shape."""
    dimensions = points.shape[1]
    size = dimensions**2
    terms = np.column_stack([(points[:, :, None] * points[:, None]).reshape(-1, size), points])
    identity = np.eye(dimensions).ravel()
    unround = np.eye(size, size + dimensions)
    unround[:, :size] -= np.outer(identity, identity) / dimensions
    normal = terms.T @ terms / len(points) + roundness**2 * unround.T @ unround
    solution = np.linalg.lstsq(normal, terms.mean(axis=0), rcond=None)[0]
    form = solution[:size].reshape(dimensions, dimensions)
    curvatures = np.linalg.eigvalsh(form)
    if curvatures[0] * _LONGEST_SHAPE**2 <= curvatures[-1]:
        return None
    centre = np.linalg.solve(form, -solution[size:] / 2)
    return form / (1 + centre @ form @ centre), centre


def _heights(offsets: np.ndarray, form: np.ndarray) -> np.ndarray:
    offsets = offsets + 1e-6  # the centre itself has no direction
    return np.linalg.norm(offsets, axis=-1) * (1 - 1 / np.sqrt(np.sum(offsets @ form * offsets, axis=-1)))


def _distance_to(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~mask, sampling=spacing) if mask.any() else np.full(mask.shape, np.inf)


def _parts_touching(mask: np.ndarray, marker: np.ndarray | tuple[np.intp, ...]) -> np.ndarray:
    labels, _ = ndimage.label(mask)
    return mask & np.isin(labels, np.unique(labels[marker]))


def _without_holes(mask: np.ndarray) -> np.ndarray:
    """In one slice, vessels and walls enclose whole patches of lung, so only specks are filled there."""
    holes = ndimage.binary_fill_holes(mask) & ~mask
    if mask.ndim == 2:
        labels, _ = ndimage.label(holes)
        holes &= np.bincount(labels.ravel())[labels] <= 4
    return mask | holes
