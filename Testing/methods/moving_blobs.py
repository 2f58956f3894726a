"""Stacks of a small analytic body, unlike the torso phantom: blobs and a ball that move inside a still ellipsoid."""

import numpy as np
from scipy import special

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series
from TR4DMRILib.imaging.warp import sample

AXES = {"axial": [2, 1, 0], "sagittal": [0, 2, 1], "coronal": [1, 2, 0]}
BALL = np.array([22.0, -6.0, 4.0])
PATH = np.array([0.0, -2.0, -10.0])
_WAVES = np.random.default_rng(5).normal(size=(3, 8)).astype(np.float32) * 0.16


def body(points, depth):
    radius = np.linalg.norm(points / (56, 44, 75), axis=-1)
    moved = (points - (depth * special.expit((0.8 - radius) * 16))[..., None] * PATH).astype(np.float32)
    ball = special.expit(9 - np.linalg.norm(moved - BALL, axis=-1))
    return special.expit((1 - radius) * 50) * (
        (1 - ball) * (100 + 12 * np.sin(moved @ _WAVES).sum(axis=-1)) + 400 * ball
    )


def stack_grid(name, centre=(0, 0, 0), turn=None):
    axes = np.eye(3)[AXES[name]]
    return Grid.centred((18, 40, 40), (6, 3, 3), centre, axes if turn is None else turn.apply(axes))


def breaths(seed, dynamics=10):
    """The depth of every (dynamic, slice)."""
    return np.sin(np.random.default_rng(seed).uniform(0, np.pi, (dynamics, 18))) ** 4


def acquire(grid, depths, look=body, gain=1.0):
    """A series without times. Slices average two planes, and have noise."""
    planes = [grid.points() + side * grid.steps[0] / 4 for side in (-1, 1)]
    images = np.array([sum(look(points, depth[:, None, None]) for points in planes) / 2 for depth in depths])
    noise = np.random.default_rng(int(1e6 * depths.sum())).normal(0, 3, images.shape)
    return Series.from_arrays((gain * np.abs(images + noise)).astype(np.float32), grid)


def ball_centre(volume):
    points = Grid.centred((48, 40, 40), 1, BALL + PATH / 2).points()
    return points[sample(volume, points) > 260].mean(axis=0, dtype=float)
