"""How far a motion field puts the phantom's tumours and domes from their true places."""

import functools

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label

_BALL = np.array([point for point in Grid.centred((7, 7, 7), 0.3).points().reshape(-1, 3) if point @ point < 1])


@functools.cache
def _exhaled_domes(torso):
    domes = []
    for side in (1, -1):
        centre = (side * 0.47 * torso.build.half_width, -2, torso.build.dome_z - 20)
        columns = Grid.centred((240, 4, 4), (0.25, 4, 4), centre)
        lung = torso.labels(columns, BreathState()).array == Label.LUNG
        index = np.stack([lung.argmax(axis=0) - 0.5, *np.indices((4, 4))], axis=-1)
        domes.append(columns.to_world(index[lung.any(axis=0)]))
    return domes


def dome_points(torso, state):
    """Points on the top of the left and of the right dome."""
    return [torso.carry(points, BreathState(), state) for points in _exhaled_domes(torso)]


def dome_errors(field, torso, state, bh_state, bh_torso=None):
    """How much too high, in mm, the field puts the left and the right dome."""
    pairs = zip(dome_points(bh_torso or torso, bh_state), dome_points(torso, state), strict=True)
    return np.array([to_frame(field, held)[:, 2].mean() - true[:, 2].mean() for held, true in pairs])


def tumour_errors(field, torso, state, bh_state, bh_torso=None):
    """The distance in mm of each carried tumour's centre from the true one."""
    held = (bh_torso or torso).tumour_centres(bh_state)
    balls = np.array([centre + tumour.radius_mm() * _BALL for centre, tumour in zip(held, torso.tumours, strict=True)])
    return np.linalg.norm(to_frame(field, balls).mean(axis=1) - torso.tumour_centres(state), axis=1)
