"""Changing the order in which voxels are stored, without moving any."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume


@dataclass(frozen=True)
class Reordering:
    """New array axis n is old axis ``order[n]``, reversed where ``flips[n]``."""

    order: tuple[int, ...]
    flips: tuple[bool, ...]

    @classmethod
    def to_axial(cls, grid: Grid) -> Reordering:
        """The reordering whose array axes run most nearly towards superior, posterior and left."""
        along = grid.axes[:, ::-1]
        # Unequal weights settle a 45-degree tie by direction in the patient, not by storage order.
        closeness = np.abs(along) * (1.002, 1.001, 1.0) + 1e-4 * np.abs(along.sum(axis=1, keepdims=True)) * (2, 1, 0)
        order = max(itertools.permutations(range(3)), key=lambda axes: closeness[axes, range(3)].sum())
        return cls(order, tuple(bool(along[old, new] < 0) for new, old in enumerate(order)))

    @classmethod
    def all(cls) -> list[Reordering]:
        """The 48 ways to store a volume."""
        flips = list(itertools.product((False, True), repeat=3))
        return [cls(order, flip) for order in itertools.permutations(range(3)) for flip in flips]

    def array(self, array: np.ndarray) -> np.ndarray:
        """Reorder the first three axes."""
        turned = array.transpose(*self.order, *range(3, array.ndim))
        return np.ascontiguousarray(turned[tuple(slice(None, None, -1 if flip else 1) for flip in self.flips)])

    def grid(self, grid: Grid) -> Grid:
        order = list(self.order)
        axes = grid.axes[order] * np.where(self.flips, -1, 1)[:, None]
        return Grid.centred(np.array(grid.shape)[order], grid.spacing[order], grid.centre, axes)

    def volume(self, volume: Volume) -> Volume:
        return Volume(self.array(volume.array), self.grid(volume.grid), volume.source)

    def series(self, series: Series) -> Series:
        return replace(series, load=lambda index: self.array(series.load(index)), grid=self.grid(series.grid))


def axial_order(volume: Volume) -> Volume:
    """The same voxels, stored so that the array's axes run most nearly towards superior, posterior and left."""
    return Reordering.to_axial(volume.grid).volume(volume)
