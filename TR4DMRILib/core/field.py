"""Displacement fields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.grid import Grid


@dataclass(frozen=True, eq=False)
class Field:
    """A displacement u that means frame(x) = reference(x + u(x)).

    ``vectors`` is float32 (z, y, x, 3), with components (L, P, S) in millimetres whatever the grid's orientation.
    Between voxels the field is linear, and past the grid's edge it keeps the edge's value.
    """

    vectors: np.ndarray
    grid: Grid

    def __post_init__(self) -> None:
        if self.vectors.shape != (*self.grid.shape, 3):
            raise ValueError(f"vectors of shape {self.vectors.shape} do not fit a grid of shape {self.grid.shape}")
        object.__setattr__(self, "vectors", np.ascontiguousarray(self.vectors, dtype=np.float32))

    @classmethod
    def zero(cls, grid: Grid) -> Field:
        return cls(np.zeros((*grid.shape, 3), np.float32), grid)
