"""A planned dose that is fixed in the room, in the coordinates of a result."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.warp import Warper, sample, warp


class RoomDose:
    """Linear between the grid's points, and 0 from one step past them. ``bend`` is a registration's non-rigid part."""

    def __init__(self, dose: Volume, bend: Field | None, reference: Grid) -> None:
        self._stated, self._bend = dose.grid, bend
        self.volume = Volume(np.pad(dose.array, 1), dose.grid.window((-1, -1, -1), np.add(dose.grid.shape, 1)))
        if bend is not None:
            lattice = reference.with_spacing(np.maximum(np.minimum(reference.spacing, dose.grid.spacing.min()), 1.5))
            room = np.ceil(30 / lattice.spacing).astype(int)
            self.volume = warp(self.volume, bend, lattice.window(-room, lattice.shape + room))
        self.through = Warper(self.volume)

    def at(self, points: np.ndarray) -> np.ndarray:
        return sample(self.volume, points)

    def lacks(self, points: np.ndarray) -> np.ndarray:
        """Which points lie outside the planned grid."""
        return ~self._stated.contains(points if self._bend is None else points + field_at(self._bend, points))
