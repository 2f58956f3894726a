"""Whether a motion field could be the motion of tissue: no folds, and a way back."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at, jacobian, solve_map
from TR4DMRILib.imaging.masks import grown, mask_on

_ROUND_TRIPS = 1000


def round_trip_error(field: Field, points: np.ndarray) -> float:
    """The mean distance by which (n, 3) points miss home, once carried to the reference and back by inversion.

    The search for the inverse does not know where a point came from. It ends elsewhere if the field lays two
    pieces of the frame on one piece of the reference, or is too rough to invert. This is not Li's ICE: a smooth
    field passes however wrong it is.
    """
    return float(np.linalg.norm(carried_back(field, points + field_at(field, points)) - points, axis=1).mean())


def carried_back(field: Field, points: np.ndarray) -> np.ndarray:
    """Where (n, 3) points of the reference lie in the frame, without the slow second search of `to_frame`."""
    return solve_map(lambda trial: trial + field_at(field, trial), points, points - field_at(field, points))


def sliding_surface(cavity: Volume | None, grid: Grid) -> np.ndarray:
    """The two voxels on either side of the cavity's surface, across which a field may jump."""
    if cavity is None:
        return np.zeros(grid.shape, bool)
    inside = mask_on(cavity, grid).array
    return grown(inside, 2) & grown(~inside, 2)


def field_metrics(field: Field, region: np.ndarray) -> dict[str, float | None]:
    """Jacobian range, folding and round-trip error in a boolean ``region`` on the field's grid."""
    voxels = np.flatnonzero(region)
    if not voxels.size:
        return dict.fromkeys(("jacobian_min", "jacobian_max", "folded_percent", "inverse_consistency_mm"))
    determinant = jacobian(field).take(voxels)
    chosen = np.random.default_rng(0).choice(voxels, min(_ROUND_TRIPS, voxels.size), replace=False)
    points = field.grid.to_world(np.stack(np.unravel_index(chosen, region.shape), axis=-1))
    return {
        "jacobian_min": float(determinant.min()),
        "jacobian_max": float(determinant.max()),
        "folded_percent": 100 * float(np.mean(determinant <= 0)),
        "inverse_consistency_mm": round_trip_error(field, points),
    }
