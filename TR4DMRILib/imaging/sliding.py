"""Motion that slides: one smooth field for the body wall, one for the viscera, and the surface between them.

A stored field has the wall's or the viscera's motion at each voxel, so linear samples of it blend the two within a
voxel of the surface. Here each side's field goes on smoothly past the surface, and a point takes one side's alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import TOLERANCE_MM, field_at, resample_field, to_frame
from TR4DMRILib.imaging.separable import blurred, gaussian_matrices, linear_matrices, transform
from TR4DMRILib.imaging.warp import sample, warp

_SURFACE_BLUR_MM = 4.0
"""Bumps smaller than this would catch the viscera as they slide."""
_SURELY_WALL_MM = 4.0
"""The viscera keep to the surface only roughly, but a voxel that lands this far outside it is the wall's."""
_DOUBT_MM = 1.5
"""This near the surface, a voxel's side is told by whether it moves like the wall."""
_FAR_VOXELS = 3.0
_JUMP_MM = (1.0, 2.5)
"""Sides that differ by less than the first are one smooth field there, and from the second on they slide."""
_WHOLE_ML = 250.0
_NO_MOTION = Field.zero(Grid.centred((1, 1, 1), 1))


def sliding_surface(cavity: Volume) -> Volume:
    """Millimetres outside the cavity, from the blurred mask. It levels off some 12 mm from the surface."""
    smooth = blurred(cavity, _SURFACE_BLUR_MM, _SURFACE_BLUR_MM)
    return smooth.with_array(-_SURFACE_BLUR_MM * scipy.special.ndtri(np.clip(smooth.array, 1e-3, 1 - 1e-3)))


@dataclass(frozen=True, eq=False)
class SlidingField:
    """frame(x) = reference(x + u(x)), where u is ``viscera`` if the wall takes x inside ``surface``, else ``wall``.

    ``surface`` lies on the reference, and is negative inside. Without one nothing slides, and the two are one field.
    """

    viscera: Field
    wall: Field
    surface: Volume | None = None

    @classmethod
    def of(cls, field: Field, surface: Volume | None = None) -> SlidingField:
        """The two sides of a field whose every voxel has the motion of one of them."""
        if surface is None:
            return cls(field, field)
        grid = field.grid
        depth = warp(surface, field, grid).array
        if not (outside := depth > _SURELY_WALL_MM).any():
            return cls(field, field, surface)
        guess, unlike = _continued(field, outside)
        inside = warp(surface, guess, grid).array < np.minimum(unlike - _DOUBT_MM, _DOUBT_MM)
        inside |= depth < -_DOUBT_MM
        if not inside.any():
            return cls(field, field, surface)
        return cls(_continued(field, inside)[0], _continued(field, ~inside)[0], surface)

    def side(self, is_viscera: bool) -> Field:
        return self.viscera if is_viscera else self.wall

    def joined(self) -> Field:
        """One field, as a result stores it."""
        if self.surface is None:
            return self.viscera
        grid = self.viscera.grid
        whole = np.dtype((np.void, 12))  # choosing whole vectors is quicker than choosing their parts
        viscera, wall = (side.vectors.view(whole)[..., 0] for side in (self.viscera, resample_field(self.wall, grid)))
        return Field(np.where(self.viscera_on(grid), viscera, wall)[..., None].view(np.float32), grid)

    def viscera_on(self, grid: Grid) -> np.ndarray:
        """Which voxels of a grid show the viscera in the frame."""
        return np.ones(grid.shape, bool) if self.surface is None else warp(self.surface, self.wall, grid).array < 0

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of (..., 3) points of the frame are the viscera's."""
        if self.surface is None:
            return np.ones(points.shape[:-1], bool)
        return sample(self.surface, points + field_at(self.wall, points)) < 0

    def to_reference(self, points: np.ndarray, inside: np.ndarray | bool | None = None) -> np.ndarray:
        """Where (..., 3) points of the frame lie in the reference. ``inside`` overrules which are the viscera's."""
        inside = self.holds(points) if inside is None else inside
        return self._each_side(lambda field, some: some + field_at(field, some), points, inside)

    def to_frame(
        self, points: np.ndarray, inside: np.ndarray | bool | None = None, within_mm: float = TOLERANCE_MM
    ) -> np.ndarray:
        """The way back from `to_reference`, by each side's true inverse."""
        inside = still(self.surface).holds(points) if inside is None else inside
        return self._each_side(lambda field, some: to_frame(field, some, within_mm), points, inside)

    def _each_side(
        self, mapping: Callable[[Field, np.ndarray], np.ndarray], points: np.ndarray, inside: np.ndarray | bool
    ) -> np.ndarray:
        if isinstance(inside, bool):
            return mapping(self.side(inside), points)
        found = np.empty(points.shape)
        for side in np.unique(inside):
            found[inside == side] = mapping(self.side(side), points[inside == side])
        return found


def still(surface: Volume | None) -> SlidingField:
    """The motion of the reference itself."""
    return SlidingField(_NO_MOTION, _NO_MOTION, surface)


def within_reach(field: Field, points: np.ndarray) -> Field:
    """The part of a field that can take (n, 3) points either way, with room to tell its sides apart."""
    grid, index = field.grid, field.grid.to_index(points)
    reach = (max(field.vectors.max(), -field.vectors.min()) + _SURELY_WALL_MM) / grid.spacing + 2 * _FAR_VOXELS
    start = np.clip(np.floor(index.min(axis=0) - reach), 0, np.array(grid.shape) - 1).astype(int)
    stop = np.clip(np.ceil(index.max(axis=0) + reach), start + 1, grid.shape).astype(int)
    return Field(field.vectors[tuple(map(slice, start, stop))], grid.window(start, stop))


def by_side(labels: Volume, motion: SlidingField) -> dict[bool | None, np.ndarray]:
    """The voxels of a mask or label map that move with the viscera (True) and with the wall (False), if any do.

    ``motion`` is that of the image which it lies on. Each connected piece goes whole with its greater part, so that a
    tumour on the surface is not torn. Only what has much on both sides, as the body's outline has, is left to part
    at the surface (None).
    """
    marked, grid = labels.array != 0, labels.grid
    if motion.surface is None:
        return {True: marked}
    numbers = np.zeros(grid.shape, np.int32)
    numbers[marked] = 1 + np.unique(labels.array[marked], return_inverse=True)[1]
    parts: dict[bool | None, np.ndarray] = defaultdict(lambda: np.zeros(grid.shape, bool))
    for number, box in enumerate(scipy.ndimage.find_objects(numbers), start=1):
        pieces = scipy.ndimage.label(numbers[box] == number, np.ones((3, 3, 3)))[0]
        inside = motion.viscera_on(grid.window([part.start for part in box], [part.stop for part in box]))
        sizes = np.bincount(pieces.ravel())
        viscera = np.bincount(pieces[inside], minlength=len(sizes))
        is_whole = np.minimum(viscera, sizes - viscera) * grid.voxel_ml <= _WHOLE_ML
        is_viscera = 2 * viscera >= sizes
        for side, chosen in ((True, is_whole & is_viscera), (False, is_whole & ~is_viscera), (None, ~is_whole)):
            if chosen[1:].any():
                parts[side][box] |= chosen[pieces] & (pieces > 0)
    return dict(parts)


def _continued(field: Field, known: np.ndarray) -> tuple[Field, np.ndarray]:
    """The field where it is known, and elsewhere the mean of the known voxels nearby or, failing those, farther off.

    Also how far that mean is from the field. Where it is near, nothing slides, and the field itself is the better.
    """
    grid, vectors = field.grid, np.moveaxis(field.vectors, 3, 0)
    parts = np.empty((4, *grid.shape), np.float32)
    parts[3] = known
    np.multiply(vectors, parts[3], out=parts[:3])
    coarse = grid.with_spacing(_FAR_VOXELS * grid.spacing)
    far = transform(parts, gaussian_matrices(grid, coarse, grid.spacing))
    widths = (coarse.spacing, grid.extent / 4)
    far, farthest = (transform(far, gaussian_matrices(coarse, coarse, width)) for width in widths)
    far += 1e-4 * farthest
    far *= 1e-3 / far[3]
    sums = transform(parts, gaussian_matrices(grid, grid, 0.6 * grid.spacing))
    sums += transform(far, linear_matrices(coarse, grid))
    change = sums[:3]
    change /= sums[3]
    change -= vectors
    jump = np.sqrt(np.einsum("c...,c...", change, change))
    change *= np.clip((jump - _JUMP_MM[0]) / (_JUMP_MM[1] - _JUMP_MM[0]), 0, 1) * ~known
    return Field(field.vectors + np.moveaxis(change, 0, 3), grid), jump
