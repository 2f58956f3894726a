"""Measuring the height of the diaphragm's domes, in any contrast in which lung is darker than what lies below."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.masks import Outline
from TR4DMRILib.registration.warp import sample

SIDES = ("left", "right")
Columns = dict[str, np.ndarray]
"""For each side on which a dome was found, (n, 3) LPS points on it."""

_REACH_MM = 110
_SOLID_BELOW_MM = 50
"""A tumour also has lung above it, but is seldom this deep."""
_MOST_COLUMNS = 80


def dome_columns(reference: Volume) -> Columns:
    """Points on the floor of each lung, where the lung is tallest and so away from the wall and the heart."""
    outline = Outline.of(reference)
    lungs, grid = outline.lungs.array, outline.lungs.grid
    if not lungs.any() or grid.shape[0] == 1:
        return {}
    height, floor = lungs.sum(axis=0), lungs.argmax(axis=0)
    points = grid.to_world(np.stack([floor, *np.indices(floor.shape)], axis=-1))
    middle = grid.to_world(np.argwhere(outline.body.array).mean(axis=0))[0]
    # A sagittal slice shows one side only.
    is_left = points[..., 0] > middle if grid.shape[2] > 1 else np.full(floor.shape, grid.centre[0] > 0)
    columns = {}
    for side, half in zip(SIDES, (is_left, ~is_left), strict=True):
        tall = half & (floor > 1) & (height * grid.spacing[0] > 20) & (height > 0.6 * height[half].max(initial=0))
        depth = ndimage.distance_transform_edt(tall)
        if tall.any():
            chosen = points[depth >= 0.25 * depth.max()]
            columns[side] = chosen[:: -(-len(chosen) // _MOST_COLUMNS)]
    return columns


def diaphragm_offsets(a: Volume, b: Volume, columns: Columns) -> dict[str, float | None]:
    """How many millimetres higher each dome is in ``b`` than in ``a``; None where either does not show it."""
    offsets: dict[str, float | None] = dict.fromkeys(SIDES)
    for side, points in columns.items():
        rise = _heights(b, points) - _heights(a, points)
        if np.isfinite(rise).sum() > len(points) / 3:
            offsets[side] = float(np.nanmedian(rise))
    return offsets


def _heights(volume: Volume, points: np.ndarray) -> np.ndarray:
    """In each column, the height above its point of the highest step from solid tissue up to lung, or NaN."""
    rise = np.arange(-_REACH_MM - _SOLID_BELOW_MM, _REACH_MM + 1.0)
    lines = points[:, None] + rise[:, None] * (0, 0, 1)
    profiles = ndimage.gaussian_filter1d(sample(volume, lines), 1.5, axis=1)
    seen = volume.grid.contains(lines)
    heights = np.full(len(points), np.nan)
    if not seen.any():
        return heights
    dark = np.percentile(profiles[seen], 10)
    tissue = np.median(profiles[profiles > dark + 0.15 * (np.percentile(profiles, 90) - dark) - 1e-6])
    solid = profiles > dark + 0.3 * (tissue - dark)
    for column, (profile, is_solid) in enumerate(zip(profiles, solid, strict=True)):
        for top in np.flatnonzero(is_solid[:-1] & ~is_solid[1:] & seen[column, 1:])[::-1]:
            if top < _SOLID_BELOW_MM or is_solid[top - _SOLID_BELOW_MM : top].mean() < 0.95:
                continue
            # The edge is where the signal is halfway between its two sides, whatever the blur.
            near = profile[top - 9 : top + 9]
            half = (near[:3].mean() + near[-3:].mean()) / 2
            crossings = np.flatnonzero((near[:-1] >= half) & (near[1:] < half))
            if len(crossings):
                at = crossings[-1]
                heights[column] = rise[top - 9 + at] + (near[at] - half) / (near[at] - near[at + 1])
            break
    return heights
