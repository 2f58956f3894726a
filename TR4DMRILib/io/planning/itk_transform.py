"""Transforms of ITK, Slicer, ANTs and plastimatch. They take a fixed image's LPS points to the moving one's."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np
import scipy
from scipy import ndimage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.images.image_file import format_of
from TR4DMRILib.io.planning.point_maps import TwoWay, deformable, displaced, linear
from TR4DMRILib.io.planning.transform_files import (
    COMPOSITE,
    SAVE_AGAIN,
    StoredTransform,
    read_stored_transforms,
    through_itk,
)
from TR4DMRILib.io.read import read_fields

_OLDER_BSPLINE = "BSplineDeformableTransform"
_KERNELS = {"ThinPlateSplineKernelTransform": "linear", "ThinPlateR2LogRSplineKernelTransform": "thin_plate_spline"}
_CONVERT = "Convert it to a displacement field, as Slicer's Transforms module can"
_FLAT_MM = 0.1


def read_itk_transform(path: Path) -> TwoWay:
    if format_of(path):
        fields = read_fields(path)
        if len(fields) > 1:
            raise InputError(path, f"it holds {len(fields)} fields", "Give the one field between the CT and the MR")
        return displaced(path, fields[0])
    stored = read_stored_transforms(path)
    try:
        if len(stored) > 1 and stored[0].kind == COMPOSITE:  # its last part is applied first
            return functools.reduce(TwoWay.then, [_two_way(path, part) for part in stored[:0:-1]])
        if len(stored) == 2 and sum(part.kind.endswith(_OLDER_BSPLINE) for part in stored) == 1:
            return _two_way(path, *sorted(stored, key=lambda part: not part.kind.endswith(_OLDER_BSPLINE)))
        if len(stored) > 1:
            cause = f"it lists {len(stored)} transforms, and does not say how they combine"
            raise InputError(path, cause, "Save them as one composite transform")
        return _two_way(path, stored[0])
    except InputError:
        raise
    except (IndexError, ValueError):
        raise InputError(path, "it does not hold the parameters that its transforms need", SAVE_AGAIN) from None


def _two_way(path: Path, stored: StoredTransform, bulk: StoredTransform | None = None) -> TwoWay:
    """Slicer stores the inverse of a warp as that warp, under a name that begins with Inverse."""
    kind = stored.kind.removeprefix("Inverse")
    if kind in ("BSplineTransform", _OLDER_BSPLINE):
        way = _bspline(path, stored, np.eye(4) if bulk is None else _matrix(path, bulk))
    elif kind.endswith("DisplacementFieldTransform"):
        grid = _grid(stored)
        way = displaced(path, Field(stored.parameters.astype(np.float32).reshape(*grid.shape, 3), grid))
    elif kind in _KERNELS:
        way = _thin_plate(path, stored, _KERNELS[kind])
    else:
        return linear(path, _matrix(path, stored))
    return way if kind == stored.kind else way.inverse()


def _matrix(path: Path, stored: StoredTransform) -> np.ndarray:
    """ITK knows what the parameters of its many linear kinds mean."""
    parameters, fixed = (" ".join(map(repr, each.tolist())) for each in (stored.parameters, stored.fixed))
    lines = [f"Transform: {stored.kind}_double_3_3", f"Parameters: {parameters}", f"FixedParameters: {fixed}"]
    try:
        transform = through_itk("\n".join(["#Insight Transform File V1.0", *lines, ""]).encode(), ".tfm")
    except RuntimeError:
        cause = f"its {stored.kind} is damaged, or of a kind that cannot be read"
        raise InputError(path, cause, f"{SAVE_AGAIN}. Or: {_CONVERT}") from None
    if transform.GetNumberOfParameters() != len(stored.parameters) or stored.kind == COMPOSITE:
        raise ValueError("ITK passes over parameters that are missing")
    if not transform.IsLinear():
        raise InputError(path, f"its {stored.kind} is of a kind that cannot be read", _CONVERT)
    origin, *ends = np.array([transform.TransformPoint(point) for point in np.eye(4, 3, -1).tolist()])
    return np.vstack([np.column_stack([*(ends - origin), origin]), (0, 0, 0, 1)])


def _grid(stored: StoredTransform) -> Grid:
    """The fixed parameters are the size, origin, spacing and, since ITK 3.12, direction."""
    size, origin, spacing = stored.fixed[:9].reshape(3, 3)
    if 3 * np.prod(size) != len(stored.parameters):
        raise ValueError("the vectors do not fill the grid")
    direction = stored.fixed[9:].reshape(3, 3) if len(stored.fixed) > 9 else np.eye(3)
    return Grid(size[::-1].astype(int), np.vstack([np.column_stack([direction * spacing, origin]), (0, 0, 0, 1)]))


def _bspline(path: Path, stored: StoredTransform, bulk: np.ndarray) -> TwoWay:
    """It is defined from the second control point to the last but one. Its offsets are added to the ``bulk`` map."""
    grid, matrix = _grid(stored), linear(path, bulk)
    coefficients, last = stored.parameters.astype(float).reshape(3, *grid.shape), np.subtract(grid.shape, 2)

    def forward(points: np.ndarray) -> np.ndarray:
        index = np.clip(grid.to_index(points), 1, last).T
        offsets = [ndimage.map_coordinates(part, index, order=3, prefilter=False) for part in coefficients]
        return matrix.forward(points) + np.stack(offsets, axis=-1)

    def is_defined(points: np.ndarray) -> np.ndarray:
        index = grid.to_index(points)
        return np.all((index > 0.99) & (index < last + 0.01), axis=-1)

    return deformable(path, forward, is_defined)


def _thin_plate(path: Path, stored: StoredTransform, kernel: str) -> TwoWay:
    """The parameters are the landmarks, and the fixed parameters are where they go."""
    pairs = np.unique(np.hstack([stored.parameters.reshape(-1, 3), stored.fixed.reshape(-1, 3)]), axis=0)
    sources, targets = pairs[:, :3], pairs[:, 3:]
    if len(pairs) < 4 or np.linalg.svd(sources - sources.mean(axis=0), compute_uv=False)[-1] < _FLAT_MM:
        cause = "its landmarks lie in one plane, so they do not say where the rest of the patient goes"
        raise InputError(path, cause, "Add landmarks on other slices, or give a rigid registration")
    if len(np.unique(sources, axis=0)) < len(sources):
        raise InputError(path, "two of its landmarks lie in one place, and go to two", "Delete one of them")
    return deformable(path, scipy.interpolate.RBFInterpolator(sources, targets, kernel=kernel, degree=1))
