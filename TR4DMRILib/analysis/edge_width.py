"""Resolution as the width of an edge (Freedman 2018, "Verification: image resolution")."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume

_HALF_ROI_MM = 20.0
_HALF_LINE_MM = 6.0


def edge_width(line: ArrayLike, spacing_mm: float) -> float | None:
    """The standard deviation of the Gaussian that best fits the derivative of a rising edge, or None if none does."""
    slope = np.diff(np.asarray(line, dtype=float))
    if len(slope) < 4 or slope.max() <= 0:
        return None
    slope /= slope.max()
    x = np.arange(len(slope))

    def misfit(gaussian: np.ndarray) -> np.ndarray:
        height, place, width = gaussian
        return height * np.exp(-0.5 * ((x - place) / width) ** 2) - slope

    bounds = ((0, -1, 0.1), (3, len(x), len(x)))
    fit = scipy.optimize.least_squares(misfit, (1, slope.argmax(), 1), bounds=bounds)
    return float(fit.x[2] * spacing_mm) if fit.success and fit.x[2] < len(x) / 2 else None


def skin_edge_width(volume: Volume, point: ArrayLike) -> float | None:
    """The mean `edge_width` of the skin in front of an LPS point, over 40 mm of its axial slice.

    It is None unless most of those lines start in air and cross a clear edge.
    """
    volume = axial_order(volume)
    grid = volume.grid
    if not grid.contains(point):
        return None
    level, _, middle = np.clip(np.round(grid.to_index(point)).astype(int), 0, np.subtract(grid.shape, 1))
    _, step, across = grid.spacing
    side, reach = round(_HALF_ROI_MM / across), max(round(_HALF_LINE_MM / step), 3)
    lines = volume.array[level, :, max(middle - side, 0) : middle + side + 1].T.astype(float)
    widths = []
    for line in lines:
        skin = int(np.argmax(ndimage.uniform_filter1d(line, 3) > 0.4 * np.percentile(line, 95)))
        if skin >= reach and (width := edge_width(line[skin - reach : skin + reach + 1], step)) is not None:
            widths.append(width)
    return float(np.mean(widths)) if len(widths) > len(lines) / 2 else None
