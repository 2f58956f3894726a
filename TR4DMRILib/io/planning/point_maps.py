"""Maps between two patient coordinate systems, with their inverses."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.regions import PointMap

_LATTICE_MM = 2.0
_MOST_NODES = 40
_MOST_STEPS = 60
_TOLERANCE_MM = 0.01
_ROUND_TRIP_MM = 2.0


def _everywhere(points: np.ndarray) -> np.ndarray:
    return np.ones(np.shape(points)[:-1], bool)


@dataclass(frozen=True)
class TwoWay:
    """Functions of (..., 3) LPS points.

    ``has_forward`` and ``has_backward`` tell where each way is defined. Elsewhere it goes on as at the nearest such
    place, so that it stays whole; what that gives is a guess.
    """

    forward: PointMap
    backward: PointMap
    has_forward: PointMap = _everywhere
    has_backward: PointMap = _everywhere

    def inverse(self) -> TwoWay:
        return TwoWay(self.backward, self.forward, self.has_backward, self.has_forward)

    def then(self, other: TwoWay) -> TwoWay:
        return TwoWay(
            lambda x: other.forward(self.forward(x)),
            lambda y: self.backward(other.backward(y)),
            lambda x: self.has_forward(x) & other.has_forward(self.forward(x)),
            lambda y: other.has_backward(y) & self.has_backward(other.backward(y)),
        )


IDENTITY = TwoWay(np.asarray, np.asarray)


def linear(subject: str | os.PathLike[str], matrix: np.ndarray) -> TwoWay:
    """A 4 x 4 matrix. One that no registration of a patient gives, such as a mirror between RAS and LPS, is refused."""
    if not np.isfinite(matrix).all() or np.abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-4:
        raise InputError(subject, "its matrix is damaged, or stored by columns", "Export the registration again")
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if np.linalg.det(matrix[:3, :3]) <= 0 or scales.max() > 2 or scales.min() < 0.5:
        cause = "it mirrors the patient, or changes a length more than twofold"
        raise InputError(subject, cause, "Give the registration between the CT and the MR, in millimetres")
    inverse = np.linalg.inv(matrix[:3, :3])
    return TwoWay(lambda x: x @ matrix[:3, :3].T + matrix[:3, 3], lambda y: (y - matrix[:3, 3]) @ inverse.T)


def displaced(
    subject: str | os.PathLike[str], field: Field, before: TwoWay = IDENTITY, after: TwoWay = IDENTITY
) -> TwoWay:
    """after(before(x) + field(x)). It is undefined outside the field's grid, and where a vector is not a number."""
    grid, holes = field.grid, ~np.isfinite(field.vectors).all(axis=-1)
    if holes.all():
        raise InputError(subject, "its field holds no values that are numbers", "Export the registration again")
    if holes.any():
        nearest = ndimage.distance_transform_edt(holes, grid.spacing, return_distances=False, return_indices=True)
        field = Field(field.vectors[tuple(nearest)], grid)

    def is_defined(points: np.ndarray) -> np.ndarray:
        index = np.clip(np.rint(grid.to_index(points)), 0, np.subtract(grid.shape, 1)).astype(int)
        return grid.contains(points) & ~holes[tuple(np.moveaxis(index, -1, 0))]

    return deformable(subject, lambda x: after.forward(before.forward(x) + field_at(field, x)), is_defined)


def deformable(subject: str | os.PathLike[str], forward: PointMap, is_defined: PointMap = _everywhere) -> TwoWay:
    """A smooth map of (n, 3) points. Its inverse is solved on a lattice round the points, and interpolated."""

    def solved(targets: np.ndarray) -> np.ndarray:
        points = targets - (forward(targets) - targets).mean(axis=0)
        slope = np.linalg.lstsq(np.column_stack([forward(points), np.ones(len(points))]), points, rcond=None)[0][:3]
        left = np.arange(len(points))
        for step in range(_MOST_STEPS):
            misses = targets[left] - forward(points[left])
            points[left] += misses @ slope * (1 if step < 8 else 0.5)
            if not (left := left[np.linalg.norm(misses, axis=1) > _TOLERANCE_MM]).size:
                break
        if len(left) > 0.1 * len(points):
            cause = "its deformation folds near the target, so it has no inverse there"
            raise InputError(subject, cause, "Give a smoother or a rigid registration")
        return points

    def there(points: np.ndarray) -> np.ndarray:
        return forward(np.reshape(points, (-1, 3)).astype(float)).reshape(np.shape(points))

    def back(points: np.ndarray) -> np.ndarray:
        if not np.size(points):
            return points
        rough = _on_lattice(solved, np.reshape(points, (-1, 3)))
        found = rough(points)
        return 2 * found - rough(there(found))  # which takes out what the lattice is too coarse for

    def has_back(points: np.ndarray) -> np.ndarray:
        found = back(points)
        return is_defined(found) & (np.linalg.norm(there(found) - points, axis=-1) < _ROUND_TRIP_MM)

    return TwoWay(there, back, is_defined, has_back)


def _on_lattice(exact: PointMap, around: np.ndarray) -> PointMap:
    low, size = around.min(axis=0) - _LATTICE_MM, np.ptp(around, axis=0) + 2 * _LATTICE_MM
    counts = np.minimum(np.ceil(size / _LATTICE_MM).astype(int) + 1, _MOST_NODES)
    steps = size / (counts - 1)
    parts = exact(low + np.indices(tuple(counts)).reshape(3, -1).T * steps).T.reshape(3, *counts)

    def interpolated(points: np.ndarray) -> np.ndarray:
        index = ((np.reshape(points, (-1, 3)) - low) / steps).T
        mapped = [ndimage.map_coordinates(part, index, order=1, mode="nearest") for part in parts]
        return np.stack(mapped, axis=-1).reshape(np.shape(points))

    return interpolated
