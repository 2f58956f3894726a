"""Where the ribs and spine must be, from the body's outline alone, so that no engine's own cavity is trusted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.volume import Volume

WALL_MM = 30.0
SPINE_HALF_WIDTH_MM = 30.0
SPINE_DEPTH = 0.4
"""The share of the body's depth, from the back, that the spine is taken to reach."""

_SMALLEST_TRUNK_MM = 200.0


def body_wall(body: Volume) -> np.ndarray:
    """The layer under the skin and the column of the spine, in a body mask in axial order.

    It is empty where no skin is in view, or if it would leave little else, as in a small crop or a child.
    """
    mask, spacing = body.array, body.grid.spacing
    if mask.all():
        return ~mask
    wall = mask & (ndimage.distance_transform_edt(mask, spacing) <= WALL_MM)
    for level, section in zip(wall, mask, strict=True):
        rows, columns = np.flatnonzero(section.any(axis=1)), np.flatnonzero(section.any(axis=0))
        if len(rows) > 1 and len(columns) * spacing[2] > _SMALLEST_TRUNK_MM:
            middle = np.abs(np.arange(section.shape[1]) - columns.mean()) * spacing[2] < SPINE_HALF_WIDTH_MM
            front = int(rows[-1] - SPINE_DEPTH * len(rows)) + 1
            level[front:] |= section[front:] & middle
    return wall if wall.sum() < 0.75 * mask.sum() else np.zeros_like(mask)
