"""The radius that holds a point's true position 95% of the time, whichever engine found the motion.

Its parts add in quadrature. The first is a share of the motion nearby, along each direction without an image gradient.
``Testing/benchmarks/trust/radii.py`` fits the weights, and tests them on subjects that it leaves out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.separable import blurred_onto, gaussian_matrices, linear_matrices, positions, transform

MOST_MM = 50.0
"""The radius where nothing is known."""
_NEARBY_MM, _EDGES_MM = 11.0, 5.0
"""The Gaussian deviations over which motion and edges are taken."""
_HALVING_INFORMATION = 0.1
"""So much information, per square millimetre, halves the variance along its direction."""
_OF_LARGEST = 0.3
"""The share of a frame's largest motion that is expected even where little is found."""
_WALL_SHARE = 0.3
"""Ribs and spine stray so much less than the viscera."""
_MOST_DRAG_MM, _BODY_SHIFT_MM = 2.0, 2.0


@dataclass(frozen=True)
class Weights:
    unconstrained: float = 0.35
    """Of the motion nearby, along directions in which the image has no gradient."""
    shift: float = 0.9
    """Of the shift that the images still show."""
    drag: float = 1.85
    """Of the wall's head-foot motion, up to 2 mm. That is hard to see, and often dragged along by the viscera."""
    floor_mm: float = 0.8
    """Heart and bowel move where breathing does not."""
    phases_mm: float = 1.4
    """Added for the phases of one averaged breath, each of which mixes several."""


CALIBRATED = Weights()


@dataclass(frozen=True)
class Evidence:
    """What the images say of one side of the sliding surface, for each cell of ``grid``.

    ``information`` (3, 3, z, y, x) is the sum of the gradient's outer products over the residual's variance, for
    each 5 mm cube. ``shift_mm`` (z, y, x) is the displacement that they still show.
    """

    grid: Grid
    information: np.ndarray
    shift_mm: np.ndarray


def radii(
    motion: Field, inside: np.ndarray, slides: bool, alone: bool, cyclic: bool, viscera: Evidence, wall: Evidence,
    weights: Weights = CALIBRATED,
) -> Volume:  # fmt: skip
    """On the motion's grid, of which the boolean ``inside`` are viscera. A single slice's holds within its plane.

    ``slides`` says that the motion jumps at the viscera's edge, and ``alone`` that no second opinion will show where
    it should.
    """
    grid, cells = motion.grid, viscera.grid
    sparse = grid.with_spacing(2 * grid.spacing)
    voxels = np.ravel_multi_index(np.ix_(*(at.round().astype(int) for at in positions(sparse, grid))), grid.shape)
    vectors = np.moveaxis(motion.vectors.reshape(-1, 3).take(voxels, axis=0), 3, 0).copy()
    side = inside.take(voxels).astype(np.float32)
    nearby = gaussian_matrices(sparse, cells, _NEARBY_MM)
    within, without = (
        transform(vectors * part, nearby) / (transform(part, nearby) + 1e-4) for part in (side, 1 - side)
    )

    shift = _body_shift(without, wall)
    within, without = within - shift, without - shift
    expected = _OF_LARGEST * np.linalg.norm(within, axis=0).max()
    shared = (weights.drag * np.minimum(np.abs(without[2]), _MOST_DRAG_MM)) ** 2 + cyclic * weights.phases_mm**2
    variances = []
    for evidence, mean, share in ((viscera, within, 1), (wall, without, _WALL_SHARE)):
        size = np.linalg.norm(mean, axis=0) + expected
        loose = (weights.unconstrained * size) ** 2 * _unconstrained(evidence, grid)
        variances.append(share**2 * (loose + weights.floor_mm**2) + (weights.shift * evidence.shift_mm) ** 2 + shared)
    slip = np.linalg.norm(within - without, axis=0)
    inner, outer, slip = transform(np.array([*np.sqrt(variances), slip], np.float32), linear_matrices(cells, grid))
    variance = np.square(np.where(inside, inner, outer))
    if slides:  # a point of the viscera's outermost voxels may be the wall's
        variance += (slip * (inside & grown(~inside, 1))) ** 2
    elif alone:
        # One smooth field spreads a slip over both sides, and drags the wall along.
        head_foot = np.abs(motion.vectors[..., 2] - shift[2].item())
        most = blurred_onto(Volume(np.abs(vectors[2] - shift[2]) ** 4, sparse), cells, 2 * _NEARBY_MM).array ** 0.25
        lag = np.maximum(transform(most, linear_matrices(cells, grid)) - head_foot, 0)
        variance += np.where(inside, lag, head_foot + lag / 2) ** 2
    return Volume(np.minimum(np.sqrt(variance), MOST_MM), grid)


def _body_shift(moves: np.ndarray, wall: Evidence) -> np.ndarray:
    """(3, 1, 1, 1): the wall's (3, z, y, x) ``moves`` at the back, if they are large. Those are no breathing."""
    edges, back = np.trace(wall.information), wall.grid.points()[..., 1]
    if not (edges > 0).any():
        return np.zeros((3, 1, 1, 1), np.float32)
    clear = edges >= np.median(edges[edges > 0])
    shift = np.median(moves[:, clear & (back >= np.percentile(back[clear], 80))], axis=1)
    return (shift * (np.linalg.norm(shift) > _BODY_SHIFT_MM)).reshape(3, 1, 1, 1)


def _unconstrained(evidence: Evidence, grid: Grid) -> np.ndarray:
    """From 0 to 1 (z, y, x): the share of a prior variance that the edges leave, over the directions of ``grid``."""
    cells, solid = evidence.grid, np.array(grid.shape) > 1
    information = transform(evidence.information.astype(np.float32), gaussian_matrices(cells, cells, _EDGES_MM))
    left = inverse(np.eye(3).reshape(3, 3, 1, 1, 1) + information / _HALVING_INFORMATION)
    return np.mean(np.diagonal(left)[..., solid | ~solid.any()], axis=-1)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric (3, 3, ...) matrices; many times quicker than NumPy's general one."""
    (a, b, c), (_, d, e), (_, _, f) = matrices.astype(np.float64)
    first, mixed = (d * f - e * e, c * e - b * f, b * e - c * d), b * c - a * e
    adjugate = np.array([first, (first[1], a * f - c * c, mixed), (first[2], mixed, a * d - b * b)])
    return adjugate / (a * first[0] + b * first[1] + c * first[2])
