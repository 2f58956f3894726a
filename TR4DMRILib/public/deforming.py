"""Warping images, and the arithmetic of displacement fields."""

from __future__ import annotations

import os

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import ToolkitImage, Volume
from TR4DMRILib.imaging import fields
from TR4DMRILib.imaging.sliding import SlidingField, still
from TR4DMRILib.imaging.warp import Warper
from TR4DMRILib.io.read import as_volume, read_field
from TR4DMRILib.io.result.moving import is_label_map, moved_labels

AnyField = Field | str | os.PathLike[str] | ToolkitImage


def warp(
    volume: Volume | str | os.PathLike[str] | ToolkitImage, field: AnyField, grid: Grid | None = None, *,
    cubic: bool = False, labels: bool | None = None,
) -> Volume:  # fmt: skip
    """The image whose value at x is the volume's at x + u(x), on ``grid`` (default: the volume's own).

    An image is interpolated, and keeps its edge's value past its edge. A mask or label map keeps its type, takes each
    voxel's nearest label, and is 0 past its edge. ``labels`` says which it is. By default its values tell, unless
    ``cubic`` is asked for.
    """
    image, motion = as_volume(volume), _finite("field", field)
    if labels and cubic:
        raise InputError("cubic", "labels cannot be interpolated", "Leave out cubic or labels")
    if labels or (labels is None and not cubic and is_label_map(image.array)):
        return moved_labels(image, still(None), SlidingField.of(motion), grid or image.grid)
    return Warper(image, cubic=cubic)(motion, grid)


def invert(field: AnyField, grid: Grid | None = None) -> Field:
    """The true inverse v, with reference(y) = frame(y + v(y)), on ``grid`` (default: the field's own).

    Where the field folds or tears there is none, and v comes as near as it can: ``compose(v, field)`` is the miss.
    """
    return fields.invert(_finite("field", field), grid)


def compose(first: AnyField, then: AnyField) -> Field:
    """The field, on the first's grid, that takes x to y = x + first(x) and on to y + then(y).

    Warping by it is warping by ``then``, and the outcome by ``first``, with one interpolation.
    """
    return fields.compose(_finite("first", first), _finite("then", then))


def jacobian(field: AnyField) -> Volume:
    """The determinant of x + u(x): reference volume per frame volume. The field folds where it is 0 or less."""
    motion = _finite("field", field)
    return Volume(fields.jacobian(motion), motion.grid)


def _finite(name: str, given: AnyField) -> Field:
    field = given if isinstance(given, Field) else read_field(given)
    if not np.isfinite(field.vectors).all():
        raise InputError(name, "some of its vectors are not numbers", "Give a field without NaN or infinity")
    return field
