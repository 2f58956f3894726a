"""Making the stacks agree: in intensity, and in place once each is at the mid-position (Freedman 2018, Fig. 1g)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.methods.slices.copies import Copy
from TR4DMRILib.methods.slices.geometry import coverage, enclosing_grid, shrink
from TR4DMRILib.methods.slices.sorting import SortedStack
from TR4DMRILib.registration.api import Smooth, register

_VOXEL_MM = 3.0
_KNOT_MM = 40.0
_STIFFNESS = 30.0
_BLUR_IN_SLICES = 0.6
"""The deviation of a copy's blur across its slices: their profile, and interpolation between them."""


@dataclass(frozen=True)
class Alignment:
    """``size_mm`` is the field's 95th percentile in tissue."""

    field: Field
    size_mm: float


def match_gain(stack: SortedStack, leading: SortedStack) -> SortedStack:
    """The stack on the leading one's intensity scale, judged where they overlap."""
    shared = stack.valid.array & (coverage(leading.valid, stack.grid) > 0)
    if not shared.any():
        subject = f"{leading.source.label} and {stack.source.label}"
        raise InputError(subject, "the stacks overlap only where one is blank", "Give stacks of the same region")
    own = stack.mean.array[shared].mean(dtype=float)
    wanted = resample(leading.mean, stack.grid).array[shared].mean(dtype=float)
    return stack.with_images(each.array * np.float32(wanted / own) for each in stack) if own * wanted > 0 else stack


def align(copy: Copy, leading: Copy) -> Alignment:
    """The smooth 3D field that lays a copy on the leading one."""
    grid = enclosing_grid([leading.image.grid], _VOXEL_MM)
    if copy is leading:
        return Alignment(Field.zero(grid), 0.0)
    weight = coverage(copy.covered, grid) * coverage(leading.covered, grid)
    (box,) = ndimage.find_objects((weight > 0).view(np.uint8))
    grid, weight = grid.window([part.start for part in box], [part.stop for part in box]), weight[box]
    moving, target = _blurred_like(copy, leading, grid), _blurred_like(leading, copy, grid)
    field = register(
        Volume(target + weight * (moving - target), grid), Volume(target, grid), Smooth(_KNOT_MM, _STIFFNESS)
    )
    tissue = (weight > 0) & (target >= target[weight > 0].mean())
    return Alignment(field, float(np.percentile(np.linalg.norm(field.vectors[tissue], axis=1), 95)))


def _blurred_like(copy: Copy, other: Copy, grid: Grid) -> np.ndarray:
    """Each stack is sharp where the other is not, and registration would take that for displacement."""
    across = _BLUR_IN_SLICES * other.slice_spacing_mm * np.abs(grid.axes @ other.image.grid.axes[0])
    return ndimage.gaussian_filter(resample(shrink(copy.image, _VOXEL_MM), grid).array, across / grid.spacing)
