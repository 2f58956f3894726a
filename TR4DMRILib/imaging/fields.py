"""Arithmetic on displacement fields: sampling, composing, inverting and the Jacobian."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.separable import linear_matrices, transform
from TR4DMRILib.imaging.warp import sample_channels

TOLERANCE_MM = 2e-3


def field_at(field: Field, points: ArrayLike) -> np.ndarray:
    """The displacement at (..., 3) LPS points."""
    return sample_channels(field.vectors, field.grid, points)


def resample_field(field: Field, grid: Grid) -> Field:
    if field.grid.matches(grid):
        return field
    if np.abs(field.grid.axes - grid.axes).max() > 1e-7:
        return Field(field_at(field, grid.points()), grid)
    z, y, x = linear_matrices(field.grid, grid)  # on a parallel grid, which is several times quicker
    rows = field.vectors.reshape(*field.grid.shape[:2], -1)
    return Field(transform(rows, (z, y, np.kron(x, np.eye(3, dtype=np.float32)))).reshape(*grid.shape, 3), grid)


def compose(first: Field, then: Field) -> Field:
    """The field, on the first's grid, that takes x to y = x + first(x) and on to y + then(y)."""
    return Field(first.vectors + field_at(then, first.grid.points() + first.vectors), first.grid)


def solve_map(
    mapping: Callable[[np.ndarray], np.ndarray], goals: np.ndarray, start: np.ndarray, within_mm: float = TOLERANCE_MM
) -> np.ndarray:
    """The (n, 3) points that ``mapping`` takes to ``goals``, or the nearest that Newton's method finds.

    Plain fixed-point steps come first: they are cheaper, and enough where the map is near a translation.
    """
    found = np.array(start, dtype=np.float64)
    index: np.ndarray = np.arange(len(found))
    reach: np.ndarray = np.ones(len(found))
    points: np.ndarray = found
    miss = mapping(found) - goals
    size = _lengths(miss)
    for iteration in range(30):
        keep = np.flatnonzero((size > within_mm) & (reach > 0.01))
        if not len(keep):
            break
        by_newton = iteration >= 4
        if by_newton or len(keep) < len(size) / 2:  # else setting points aside takes longer than their step
            index, points, goals, miss, size, reach = (
                each.take(keep, axis=0) for each in (index, points, goals, miss, size, reach)
            )
        step = miss
        if by_newton:
            slope = np.stack([(mapping(points + 0.1 * axis) - goals - miss) / 0.1 for axis in np.eye(3)], axis=2)
            slope[np.abs(np.linalg.det(slope)) < 1e-2] = np.eye(3)
            step = np.linalg.solve(slope, miss[..., None])[..., 0]
        trial = points - reach[:, None] * step
        trial_miss = mapping(trial) - goals
        trial_size = _lengths(trial_miss)
        worse = np.flatnonzero(~(trial_size < size))
        trial[worse], trial_miss[worse], trial_size[worse] = points[worse], miss[worse], size[worse]
        halved, reach = reach[worse] / 2, np.minimum(2 * reach, 1)
        points, miss, size, reach[worse] = trial, trial_miss, trial_size, halved
        found[index] = points
    return found


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("nc,nc->n", vectors, vectors))


def to_frame(field: Field, reference_points: ArrayLike, within_mm: float = TOLERANCE_MM) -> np.ndarray:
    """Where (..., 3) points of the reference lie in the frame: the x with x + u(x) at each point."""
    goals = np.asarray(reference_points, dtype=np.float64).reshape(-1, 3)

    def mapping(points: np.ndarray) -> np.ndarray:
        return points + field_at(field, points)

    def miss(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return _lengths(mapping(points) - wanted)

    found = solve_map(mapping, goals, goals - field_at(field, goals), within_mm)
    lost = np.flatnonzero(miss(found, goals) > 0.1)
    if len(lost):
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        # Beside a sliding surface the search can start on the wrong side. Start again from the node that lands nearest.
        nodes = field.grid.points().reshape(-1, 3)
        landed = nodes + field.vectors.reshape(-1, 3)
        margin = 3 * field.grid.spacing.max()
        near = ((landed > goals[lost].min(axis=0) - margin) & (landed < goals[lost].max(axis=0) + margin)).all(axis=1)
        if near.any():
            nearest = KDTree(landed[near], balanced_tree=False, compact_nodes=False).query(goals[lost])[1]
            again = solve_map(mapping, goals[lost], nodes[near][nearest])
            better = miss(again, goals[lost]) < miss(found[lost], goals[lost])
            found[lost[better]] = again[better]
    return found.reshape(np.shape(reference_points))


def invert(field: Field, grid: Grid | None = None) -> Field:
    """The true inverse v, with reference(y) = frame(y + v(y)), on ``grid`` (default: the field's own)."""
    grid = grid or field.grid
    points = grid.points()
    return Field(to_frame(field, points) - points, grid)


def one_way_error(first: Field, then: Field, mask: Volume | None = None) -> float:
    """The mean distance by which the voxels of ``first`` in ``mask`` miss home after both fields; 0 for none."""
    miss = np.linalg.norm(compose(first, then).vectors, axis=-1)
    miss = miss if mask is None else miss[mask_on(mask, first.grid).array]
    return float(miss.sum() / max(miss.size, 1))


def jacobian(field: Field) -> np.ndarray:
    """The determinant of x + u(x) by central differences: reference volume per frame volume, folded where <= 0."""
    moves = field.grid.per_mm.T.astype(np.float32) @ field.vectors.reshape(-1, 3).T
    return determinants(moves.reshape(3, *field.grid.shape).astype(np.float32, copy=False))


@compiled_in("TR4DMRILib.imaging.kernels.warp_numba", moves="3 z y x")
def determinants(moves: np.ndarray) -> np.ndarray:
    """The `jacobian` of contiguous float32 (3, z, y, x) displacements in voxels."""
    (a, b, c), (d, e, f), (g, h, i) = (
        [np.gradient(part, axis=axis) if size > 1 else np.zeros_like(part) for axis, size in enumerate(part.shape)]
        for part in moves
    )
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
