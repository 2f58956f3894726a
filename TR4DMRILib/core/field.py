"""Displacement fields."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from TR4DMRILib.core.grid import Grid, check_grid, check_voxels, size_in_words

if TYPE_CHECKING:
    import nibabel
    import SimpleITK


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """A displacement u that means frame(x) = reference(x + u(x)).

    ``vectors`` is float32 (z, y, x, 3), with components (L, P, S) in millimetres whatever the grid's orientation.
    Between voxels the field is linear, and past the grid's edge it keeps the edge's value.
    """

    vectors: np.ndarray
    grid: Grid

    def __post_init__(self) -> None:
        check_voxels("vectors", self.vectors, self.grid, (3,))
        object.__setattr__(self, "vectors", np.ascontiguousarray(self.vectors, dtype=np.float32))

    def __repr__(self) -> str:
        longest = np.linalg.norm(self.vectors, axis=-1).max()
        return f"<Field: {size_in_words(self.grid)}, moving up to {longest:.1f} mm>"

    @classmethod
    def zero(cls, grid: Grid) -> Field:
        check_grid("grid", grid)
        return cls(np.zeros((*grid.shape, 3), np.float32), grid)

    def to_sitk(self) -> SimpleITK.Image:
        """A float64 vector image in LPS, which ``DisplacementFieldTransform`` takes."""
        from TR4DMRILib.io.images.in_memory import to_sitk

        return to_sitk(self)

    def to_nibabel(self) -> nibabel.Nifti1Image:
        """An (x, y, z, 1, 3) image with the intent "displacement vector", whose components are RAS."""
        from TR4DMRILib.io.images.in_memory import to_nibabel

        return to_nibabel(self)
