"""From a row of coefficients for each frame to the new result's own model: a mean, modes and weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import jacobian, resample_field
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.imaging.warp import sample

Motion = Callable[[np.ndarray, np.ndarray, bool], np.ndarray]
"""From (rows, coefficients), (n, 3) points and whether those are viscera, to (rows, n, 3) displacements, linearly."""

_ENOUGH_MM, _MOST_MODES = 0.12, 24
"""Modes are added until they give every frame to this, on average over the probes."""
_POINTS_AT_ONCE, _FRAMES_AT_ONCE = 30_000, 32
_FOLD_MM = 12.0


def principal_rows(
    rows: np.ndarray, motion: Motion, probes: np.ndarray, surface: Volume | None
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the mean and of each mode, and the (frames, modes) weights, as `MotionModel` wants them.

    The motion is looked at in (n, 3) ``probes``, each on its own side of the ``surface``.
    """
    mean, each = rows.mean(axis=0), np.eye(rows.shape[1])
    inside = np.ones(len(probes), bool)
    if surface is not None:
        inside = sample(surface, probes + motion(mean[None], probes, False)[0]) < 0
    parts = [motion(each, probes[inside == side], bool(side)) for side in np.unique(inside)]
    basis = np.concatenate(parts, axis=1).reshape(len(each), -1)
    sizes, directions = np.linalg.eigh(basis.astype(float) @ basis.T)
    scores = np.linalg.svd((rows - mean) @ (directions * np.sqrt(np.maximum(sizes, 0))), full_matrices=False)[0]
    scores = scores[:, : min(len(rows) - 1, _MOST_MODES)] * np.sqrt(len(rows))
    moved = (scores.T @ (rows - mean) / len(rows)) @ basis
    signs = np.where(moved[:, 2::3].sum(axis=1) >= 0, 1, -1)  # a positive weight moves tissue towards the feet
    scores, moved = scores * signs, (moved * signs[:, None]).astype(np.float32)
    worst_mm = np.zeros(len(moved))  # what is left of any frame before each mode
    for part in np.array_split(np.arange(len(rows)), len(rows) // _FRAMES_AT_ONCE + 1):
        left = (rows[part] - mean).astype(np.float32) @ basis
        for mode, score in enumerate(scores[part].T.astype(np.float32)):
            errors = np.linalg.norm(left.reshape(len(part), -1, 3), axis=2).mean(axis=1)
            worst_mm[mode] = max(worst_mm[mode], errors.max())
            left -= np.outer(score, moved[mode])
    count = next((mode for mode, mm in enumerate(worst_mm) if mm < (_ENOUGH_MM if mode else 1e-3)), len(moved))
    return np.vstack([mean, scores[:, :count].T @ (rows - mean) / len(rows)]), scores[:, :count]


def on_grid(motion: Motion, rows: np.ndarray, grid: Grid, is_viscera: bool) -> list[Field]:
    points = grid.points().reshape(-1, 3)
    parts = [motion(rows, part, is_viscera) for part in np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)]
    return [Field(vectors.reshape(*grid.shape, 3), grid) for vectors in np.concatenate(parts, axis=1)]


def sliding_fields(
    rows: np.ndarray, motion: Motion, grid: Grid, surface: Volume | None, smooth: Motion | None = None
) -> list[SlidingField]:
    """One for each row. The wall, and a ``smooth`` motion that is added to both sides, need few voxels."""
    coarse = grid.with_spacing(2 * grid.spacing)
    sides = []
    for is_viscera, own in ((True, grid), (False, coarse))[: 1 if surface is None else 2]:
        sides.append(on_grid(motion, rows, own, is_viscera))
        for field, added in zip(sides[-1], on_grid(smooth, rows, coarse, is_viscera) if smooth else (), strict=False):
            field.vectors[:] += resample_field(added, own).vectors
    return [SlidingField(*pair, surface) for pair in zip(sides[0], sides[-1], strict=True)]


def folded_percent(model: MotionModel, weights: np.ndarray, body: np.ndarray) -> np.ndarray:
    """For each frame, the share of the viscera at the (n, 3) points ``body`` that its motion folds."""
    grid = model.grid.with_spacing(np.maximum(model.grid.spacing, _FOLD_MM))
    fields = np.array([resample_field(part.viscera, grid).vectors for part in (model.mean, *model.modes)])
    inside = model.mean.holds(body)
    index = np.clip(grid.to_index(body[inside] if inside.any() else body).round(), 0, np.array(grid.shape) - 1)
    voxels = tuple(index.astype(int).T)
    mixed = (Field(np.tensordot(np.array([1, *row], np.float32), fields, 1), grid) for row in weights)
    return np.array([100 * np.mean(jacobian(field)[voxels] <= 0) for field in mixed])
