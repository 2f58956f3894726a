"""Lumps of the wall that reach into the lung, such as a tumour that has grown into it. Lung cannot slide past them."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import between, grown, mask_on

_TALLEST_MM = 70.0
"""A lump has sliding lung above and below it, no farther apart than this."""
_THINNEST_MM = 12.0
"""Thinner ones are ribs, or the roughness of the cavity's surface."""


def adhesions(cavity: Volume, lungs: Volume) -> Volume:
    """A mask on the grid of ``lungs``, which is in axial order."""
    inside, spacing = mask_on(cavity, lungs.grid).array, lungs.grid.spacing
    sliding = inside & grown(lungs.array, 1)
    half = (_TALLEST_MM / 2 / spacing[0], 0, 0)
    lumps = between(sliding, 0) & ~grown(~grown(sliding, half), half) & ~inside
    reach = np.maximum((_THINNEST_MM / spacing - 1) / 2, 0.51)
    return lungs.with_array(grown(~grown(~lumps, reach), reach + 1) & lumps)
