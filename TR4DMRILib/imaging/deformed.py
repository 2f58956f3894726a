"""Frames as a sharp image and a field. Their voxels are drawn when asked for, and only where."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen, low_passed, oversampled
from TR4DMRILib.imaging.fields import compose, field_at
from TR4DMRILib.imaging.warp import Warper, blank_beyond, sample


class Composed(Field):
    """What `compose` gives, worked out when its vectors are first asked for."""

    first: Field
    then: Field
    _vectors: np.ndarray | None

    def __init__(self, first: Field, then: Field) -> None:
        vars(self).update(first=first, then=then, grid=first.grid, _vectors=None)

    @property
    def vectors(self) -> np.ndarray:
        if (vectors := self._vectors) is None:
            vectors = vars(self)["_vectors"] = compose(self.first, self.then).vectors
        return vectors


class Deformer:
    """Deforms ``sharp`` onto ``grid`` (default: its own). With ``later``, its frames are not drawn yet.

    ``reach_mm`` is as in `blank_beyond`. Without it the edge's value goes on for ever.
    """

    def __init__(
        self, sharp: Volume, grid: Grid | None = None, *, cubic: bool = False, reach_mm: float | None = None,
        later: bool = False,
    ) -> None:  # fmt: skip
        self.sharp, self.grid, self.cubic, self.reach_mm = sharp, grid or sharp.grid, cubic, reach_mm
        self.bordered = sharp if reach_mm is None else blank_beyond(sharp, reach_mm)
        self.warper = Warper(self.bordered, cubic=cubic)
        self.bounds = bounds(sharp)
        self._later = later
        self._low_passed: dict[tuple[int, ...], Warper] = {}

    def __call__(self, field: Field) -> Volume:
        return Deformed(self, field, None if self._later else self.warper(field, self.grid).array)

    def coarsely(self, field: Field, grid: Grid) -> Volume:
        """A frame in fewer voxels of the same field of view, without the detail that they cannot hold."""
        if grid.shape not in self._low_passed:
            self._low_passed[grid.shape] = Warper(low_passed(self.bordered, grid), cubic=self.cubic)
        return self._low_passed[grid.shape](field, grid)


class Deformed(Volume):
    """A volume that is drawn when its array is first asked for. `cropped` draws only a part."""

    deformer: Deformer
    field: Field
    drawn: np.ndarray | None

    def __init__(self, deformer: Deformer, field: Field, drawn: np.ndarray | None = None) -> None:
        vars(self).update(deformer=deformer, field=field, grid=deformer.grid, source=deformer.sharp.source, drawn=drawn)

    @property
    def array(self) -> np.ndarray:
        if (drawn := self.drawn) is None:
            drawn = vars(self)["drawn"] = self.deformer.warper(self.field, self.grid).array
        return drawn

    def with_array(self, array: np.ndarray) -> Volume:
        return Volume(array, self.grid, self.source)


def bounds(volume: Volume) -> np.ndarray:
    """The least and the greatest voxel, or for a deformed frame its sharp image's. NaN if any voxel is."""
    if isinstance(volume, Deformed):
        return volume.deformer.bounds
    return np.array([volume.array.min(), volume.array.max()])


def cropped(volume: Volume, start: ArrayLike, stop: ArrayLike) -> Volume:
    """The voxels from index ``start`` up to ``stop``."""
    grid = volume.grid.window(start, stop)
    if isinstance(volume, Deformed) and volume.drawn is None:
        return volume.deformer.warper(_field_within(volume.field, grid), grid)
    return Volume(volume.array[tuple(map(slice, np.asarray(start), np.asarray(stop)))], grid, volume.source)


def coarsened(volume: Volume, grid: Grid) -> Volume:
    """As `coarsen`. A deformed frame is drawn for this in only as many voxels as it needs."""
    if isinstance(volume, Deformed):
        between = oversampled(volume.grid, grid)
        if 2 * math.prod(between.shape) < math.prod(volume.grid.shape):
            volume = volume.deformer.coarsely(volume.field, between)
    return coarsen(volume, grid)


def sampled(volume: Volume, points: np.ndarray) -> np.ndarray:
    """Linear samples at (..., 3) LPS points. Those of a frame not yet drawn come straight from its sharp image."""
    if not isinstance(volume, Deformed) or volume.drawn is not None:
        return sample(volume, points)
    grid, field = volume.grid, volume.field
    points = grid.to_world(np.clip(grid.to_index(points), 0, np.array(grid.shape) - 1))
    for part in (field.first, field.then) if isinstance(field, Composed) else (field,):
        points = points + field_at(part, points)
    return sample(volume.deformer.bordered, points)


def _field_within(field: Field, grid: Grid) -> Field:
    if isinstance(field, Composed):
        return compose(_field_within(field.first, grid), field.then)
    box, window = _box(field.grid, grid)
    return Field(field.vectors[box], window)


@functools.lru_cache(maxsize=64)
def _box(grid: Grid, other: Grid) -> tuple[tuple[slice, ...], Grid]:
    """The voxels that linear samples at another grid's voxels read."""
    index = np.clip(grid.to_index(other.corners()), 0, np.array(grid.shape) - 1)
    start, stop = np.floor(index.min(axis=0)).astype(int), np.ceil(index.max(axis=0)).astype(int) + 1
    return tuple(map(slice, start, stop)), grid.window(start, stop)
