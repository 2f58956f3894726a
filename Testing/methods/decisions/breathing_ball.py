"""The breathing of the ball in these tests, and a dose that is known as a formula."""

import csv

import numpy as np
from scipy.special import expit

from Testing.analysis.moving_ball import CENTRE, RADIUS, breathing
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume

TIMES = 0.5 * np.arange(37)
PATH = breathing(TIMES, (12, 9, 14, 11))
PATIENT = {"PatientID": "P1", "PatientName": "Doe^Jane", "StudyInstanceUID": "1.2.8", "FrameOfReferenceUID": "1.2.8.1"}
BALL = CENTRE + np.array(
    [p for p in np.mgrid[-9:9.1:0.6, -9:9.1:0.6, -9:9.1:0.6].reshape(3, -1).T if p @ p <= RADIUS**2]
)
DOSE_GRID = Grid.centred((90, 60, 70), 1.5)


def planned(points, centre=CENTRE):
    return 50 * expit((RADIUS + 8 - np.linalg.norm(points - centre, axis=-1)) / 3)


def planned_image(grid=DOSE_GRID):
    return Volume(planned(grid.points()).astype(np.float32), grid)


def d95(shifts):
    """Of the ball, when it spends equal times at these shifts from where the dose was aimed."""
    return np.percentile(np.mean([planned(BALL + shift) for shift in shifts], axis=0), 5)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
