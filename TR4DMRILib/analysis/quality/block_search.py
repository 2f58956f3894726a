"""Whether a difference between two images is something out of place, or only a change of signal."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from TR4DMRILib.core.grid import Grid

_BLOCK_MM = 35.0
_REACH_MM = (45.0, 15.0, 15.0)
"""Along z, y and x: breathing is mostly head to foot."""
_LEFT_SHARE = 0.25
"""A shift accounts for a difference if it leaves less than this share of its power."""


def misplacement(expected: np.ndarray, observed: np.ndarray, grid: Grid, centre: np.ndarray) -> float:
    """How far, in mm, ``expected`` has what ``observed`` shows round the LPS ``centre``; 0 if it has it nowhere near.

    Both are (z, y, x) on the axial ``grid``, on one scale. Flow, gas and artefacts are found nowhere. The search is
    repeated with the images exchanged, because a tumour that has gone leaves only even lung to look for.
    """
    middle = np.round(grid.to_index(centre)).astype(int)
    half, reach = (np.round(np.divide(mm, grid.spacing)).astype(int) for mm in (_BLOCK_MM / 2 - 2, _REACH_MM))
    start, stop = np.maximum(middle - half, 0), np.minimum(middle + half + 1, grid.shape)
    low, high = np.maximum(start - reach, 0), np.minimum(stop + reach, grid.shape)
    blocks = [image[tuple(map(slice, start, stop))] for image in (expected, observed)]
    # The block with more structure is the one that can be recognised.
    block, other = (blocks[1], expected) if blocks[1].var() > blocks[0].var() else (blocks[0], observed)
    trials = sliding_window_view(other[tuple(map(slice, low, high))], block.shape)
    differences = (trials - block).reshape(*trials.shape[:3], -1)
    left = np.einsum("...v,...v->...", differences, differences) / block.size - differences.mean(axis=3) ** 2
    here = start - low
    fitting = np.argwhere(left <= min(_LEFT_SHARE * min(left[tuple(here)], block.var()), 1.5 * left.min()))
    return float(np.linalg.norm((fitting - here) * grid.spacing, axis=1).min()) if len(fitting) else 0.0
