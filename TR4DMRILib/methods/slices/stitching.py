"""Registering every slice of a volume on its own, in 2D, to the motion model (Freedman 2018, Fig. 1e).

A study has thousands of slices, each a millimetre or two from the model, so all slices of a volume take a few
Gauss-Newton steps together. One call of the general engine for each would take several minutes.
"""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.separable import gaussian_matrices, transform
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.methods.slices.geometry import coarse_grid
from TR4DMRILib.methods.slices.sorting import SortedStack

_FIELD_MM = 4.5
_PLACING_STEPS = 4
_STEPS = 3
_WINDOW_MM = 9.0
_DAMPING = 0.15
_LONGEST_STEP_MM = 2.0


def placement_grid(slices: Grid) -> Grid:
    return coarse_grid(slices, _FIELD_MM)


def placement(path: Field, slices: Grid, depths: np.ndarray) -> tuple[Field, Volume]:
    """How the model moves each slice, whose depth counts from the start of ``path``.

    For each pixel: the shift within the slice of the tissue that moves into it, and the height that it comes from.
    """
    grid = placement_grid(slices)
    points, normal = grid.points(), grid.axes[0].astype(np.float32)
    height = np.zeros(grid.shape, np.float32)
    for _ in range(_PLACING_STEPS):
        shift = field_at(path, points + height[..., None] * normal) * depths[:, None, None, None].astype(np.float32)
        height = -(shift @ normal)
    return Field(shift + height[..., None] * normal, grid), Volume(height, grid)


def nearest_images(stack: SortedStack, depths: np.ndarray, path: Field) -> Volume:
    """For the quality checks: each slice's image nearest to depth 0, moved in its plane by what little remains."""
    ranks = np.abs(depths).argmin(axis=0)
    return warp(stack[ranks], placement(path, stack.grid, depths[ranks, np.arange(len(ranks))])[0])


def register_slices(seen: Volume, expected: Volume, start: Field) -> Field:
    """The field within each slice with expected(x) = seen(x + u(x)), from a ``start`` that is near and in-plane.

    Each step is the shift that best explains the difference in a Gaussian window. ``start`` has the same slices.
    """
    grid, field = seen.grid, start
    window = gaussian_matrices(grid, start.grid, (0, _WINDOW_MM, _WINDOW_MM))
    knee = np.float32(0.5 * np.abs(expected.array).mean() or 1.0)
    for _ in range(_STEPS):
        moved = warp(seen, field).array
        difference = expected.array - moved
        down, along = np.gradient((moved + expected.array) / 2, *grid.spacing[1:].tolist(), axis=(1, 2))
        trust = 1 / np.sqrt(1 + np.square(difference / knee))
        pairs = ((down, down), (down, along), (along, along), (down, difference), (along, difference))
        dd, da, aa, pull_down, pull_along = (transform(trust * first * second, window) for first, second in pairs)
        damping = _DAMPING * (dd + aa).mean() + 1e-12
        dd, aa = dd / damping + 1, aa / damping + 1
        da, pull_down, pull_along = da / damping, pull_down / damping, pull_along / damping
        step = np.stack([aa * pull_down - da * pull_along, dd * pull_along - da * pull_down], axis=-1)
        step = np.clip(step / (dd * aa - da * da)[..., None], -_LONGEST_STEP_MM, _LONGEST_STEP_MM)
        field = Field(field.vectors + step @ grid.axes[1:].astype(np.float32), field.grid)
    return field
