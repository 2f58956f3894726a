"""The ITV that also holds the uncertainty of each frame."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.analysis.tumour.carrying import moved
from TR4DMRILib.analysis.tumour.ptv import with_margin
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume

_STEP = 1.05
_WIDEST_MM = 50.0


def grown_union(masks: Series, radii_mm: np.ndarray, grid: Grid) -> Volume:
    """The union of the masks, each grown by its radius, up to 50 mm. They lie on a window of ``grid``.

    Frames whose radii differ by under 5% are grown together, by the largest.
    """
    union = np.zeros(grid.shape, bool)
    start = np.rint(grid.to_index(masks.grid.origin)).astype(int)
    groups = np.floor(np.log(np.maximum(radii_mm, 0.1)) / np.log(_STEP))
    for group in np.unique(groups):
        frames = np.flatnonzero(groups == group)
        together = np.zeros(masks.grid.shape, bool)
        for frame in frames:
            together |= masks.load(int(frame))
        radius = min(float(radii_mm[frames].max()), _WIDEST_MM)
        union |= with_margin(Volume(moved(together, start, grid.shape), grid), radius, radius).array
    return Volume(union, grid)
