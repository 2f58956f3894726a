"""The grids that the stacks are worked on, and where each stack has data."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.separable import blurred_onto
from TR4DMRILib.imaging.warp import resample

_FEATHER_MM = 6.0


def orientation(grid: Grid) -> str:
    return ("sagittal", "coronal", "axial")[int(np.abs(grid.axes[0]).argmax())]


def slice_thickness(source: Source, spacing_mm: float) -> float:
    """DICOM's Slice Thickness where there is a believable one, and else the spacing."""
    try:
        stated = float(source.dicom.get("SliceThickness", ""))
    except ValueError:
        return spacing_mm
    return stated if spacing_mm / 3 <= stated <= 3 * spacing_mm else spacing_mm


def enclosing_grid(grids: Sequence[Grid], voxel_mm: float) -> Grid:
    """Cubic voxels along the patient's axes, over every field of view."""
    corners = np.vstack(
        [grid.to_world(list(itertools.product(*[(-0.5, size - 0.5) for size in grid.shape]))) for grid in grids]
    )
    low, high = corners.min(axis=0), corners.max(axis=0)
    return Grid.centred(np.ceil((high - low)[::-1] / voxel_mm - 0.01), voxel_mm, (low + high) / 2)


def coarse_grid(grid: Grid, pixel_mm: float) -> Grid:
    """The same slices in larger pixels."""
    return grid.with_spacing((grid.spacing[0], *np.maximum(grid.spacing[1:], pixel_mm)))


def shrink(volume: Volume, pixel_mm: float) -> Volume:
    """A stack on its `coarse_grid`, smoothed within slices so that it does not alias."""
    grid = coarse_grid(volume.grid, pixel_mm)
    return blurred_onto(volume, grid, (0, *(0.45 * grid.spacing[1:])))


def coverage(covered: Volume, grid: Grid) -> np.ndarray:
    """A weight on ``grid``: 0 outside a mask and its field of view, small at its border, and 1 further in."""
    mask = np.pad(covered.array, 1).astype(np.float32)
    width = 2 * np.ceil(_FEATHER_MM / covered.grid.spacing).astype(int) + 1
    weight = mask * np.clip(2 * ndimage.uniform_filter(mask, width, mode="constant") - 1, 1e-3, 1)
    padded = covered.grid.window((-1, -1, -1), np.add(covered.grid.shape, 1))
    inside = resample(Volume(mask, padded), grid).array >= 0.5
    return resample(Volume(weight, padded), grid).array * inside
