"""Solid lumps in the lung, also where they touch its wall."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.separable import blurred_onto

_WIDEST_DENT_MM = 36.0
_SOLID = 0.4  # of typical tissue
_LONGEST = 2.2  # of the diameter of a ball of the same volume


def lung_lumps(image: Volume, outline: Outline) -> Volume:
    """What is thicker than a vessel, compact, and in the lung or a dent of it. Tissue is near 1 in ``image``."""
    grid = outline.lungs.grid
    reach = _WIDEST_DENT_MM / 2 / grid.spacing
    solid = ~grown(~grown(outline.lungs.array, reach), reach) & (blurred_onto(image, grid, 1.5).array > _SOLID)
    small = (blurred_onto(image, grid, 2.5).array > _SOLID) & ndimage.binary_erosion(outline.lungs.array)
    labels, _ = ndimage.label(small | ndimage.binary_opening(solid, np.ones(np.minimum(grid.shape, 2), bool)))
    axes, lumps = np.array(grid.shape) > 1, outline.nodules.array.copy()
    for number, box in enumerate(ndimage.find_objects(labels), start=1):
        lump = labels[box] == number
        diameter = 1.2 * (lump.sum() * grid.spacing[axes].prod()) ** (1 / axes.sum())
        if (lump.shape * grid.spacing)[axes].max() < _LONGEST * diameter:
            lumps[box] |= lump
    return Volume(lumps, grid)
