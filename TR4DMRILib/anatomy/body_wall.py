"""Where the viscera must be, from the body's outline alone, so that no engine's own cavity is trusted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.outline import NARROWEST_TRUNK_MM
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import between

WALL_MM = 30.0
SPINE_HALF_WIDTH_MM = 30.0
SPINE_DEPTH = 0.4
"""The share of the body's depth, from the back, that the spine is taken to reach."""


def filled_body(body: Volume) -> Volume:
    """A body mask in axial order, with the lung that the edge of the image has cut open.

    An image too small to hold a trunk is all body.
    """
    mask = body.array
    if body.grid.extent[1:].max() < NARROWEST_TRUNK_MM or not mask.any():
        return body.with_array(np.ones_like(mask))
    return body.with_array(between(mask, 1) | between(mask, 2))


def inside_wall(body: Volume) -> np.ndarray:
    """A `filled_body` less the layer under the skin and the column of the spine, unless that leaves little."""
    mask, spacing = body.array, body.grid.spacing
    if mask.all():
        return mask
    inner = ndimage.distance_transform_edt(mask, spacing) > WALL_MM
    for level, section in zip(inner, mask, strict=True):
        rows, columns = np.flatnonzero(section.any(axis=1)), np.flatnonzero(section.any(axis=0))
        if len(rows) > 1 and len(columns) * spacing[2] > NARROWEST_TRUNK_MM:
            middle = np.abs(np.arange(section.shape[1]) - columns.mean()) * spacing[2] < SPINE_HALF_WIDTH_MM
            level[int(rows[-1] - SPINE_DEPTH * len(rows)) + 1 :, middle] = False
    return inner if inner.sum() > 0.25 * mask.sum() else mask


def heart_region(lungs: Volume) -> Volume:
    """What lies between the axial ``lungs``, in front of their middle and below the top quarter. It beats."""
    levels, rows = (np.flatnonzero(lungs.array.any(axis=axes)) for axes in ((1, 2), (0, 2)))
    region = between(lungs.array, 2) & ~lungs.array
    if len(levels):
        region[levels[3 * len(levels) // 4] + 1 :] = region[:, rows[2 * len(rows) // 3] + 1 :] = False
        region &= _near_middle(lungs)  # a dome or a tumour lies between two parts of one lung
    return lungs.with_array(region)


def _near_middle(lungs: Volume) -> np.ndarray:
    """For each column, whether the heart may reach it: it lies a little to the left."""
    columns = np.flatnonzero(lungs.array.any(axis=(0, 1)))
    across = (np.arange(lungs.grid.shape[2]) - columns[0]) / max(np.ptp(columns), 1)
    return (across > 0.38) & (across < 0.75) & (np.ptp(columns) * lungs.grid.spacing[2] > NARROWEST_TRUNK_MM)
