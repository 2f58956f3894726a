"""Maps between two patient coordinate systems, with their inverses."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.imaging.regions import PointMap

_LATTICE_MM = 2.0
_MOST_NODES = 40
_MOST_STEPS = 60
_TOLERANCE_MM = 0.01


@dataclass(frozen=True)
class TwoWay:
    """Functions of (..., 3) LPS points."""

    forward: PointMap
    backward: PointMap

    def inverse(self) -> TwoWay:
        return TwoWay(self.backward, self.forward)

    def then(self, other: TwoWay) -> TwoWay:
        return TwoWay(lambda x: other.forward(self.forward(x)), lambda y: self.backward(other.backward(y)))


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


def deformable(subject: str | os.PathLike[str], forward: PointMap) -> TwoWay:
    """A smooth map of (n, 3) points. Both ways are computed on a lattice round the points, and interpolated."""

    def solved(targets: np.ndarray) -> np.ndarray:
        points = targets - (forward(targets) - targets).mean(axis=0)
        slope = np.linalg.lstsq(np.column_stack([forward(points), np.ones(len(points))]), points, rcond=None)[0][:3]
        left = np.arange(len(points))
        for step in range(_MOST_STEPS):
            misses = targets[left] - forward(points[left])
            points[left] += misses @ slope * (1 if step < 8 else 0.5)
            if not (left := left[np.linalg.norm(misses, axis=1) > _TOLERANCE_MM]).size:
                break
        # A field that ends abruptly has no inverse along its border.
        if len(left) > 0.1 * len(points):
            cause = "its deformation folds near the target, so it has no inverse there"
            raise InputError(subject, cause, "Give a smoother or a rigid registration")
        return points

    return TwoWay(lambda x: _interpolated(forward, x), lambda y: _interpolated(solved, y))


def _interpolated(exact: PointMap, points: np.ndarray) -> np.ndarray:
    flat = np.reshape(points, (-1, 3)).astype(float)
    if not len(flat):
        return points
    low, size = flat.min(axis=0) - _LATTICE_MM, np.ptp(flat, axis=0) + 2 * _LATTICE_MM
    counts = np.minimum(np.ceil(size / _LATTICE_MM).astype(int) + 1, _MOST_NODES)
    steps = size / (counts - 1)
    values = exact(low + np.indices(tuple(counts)).reshape(3, -1).T * steps)
    index = ((flat - low) / steps).T
    mapped = [ndimage.map_coordinates(part.reshape(counts), index, order=1, mode="nearest") for part in values.T]
    return np.stack(mapped, axis=-1).reshape(np.shape(points))
