"""Sharpness across the lung-liver interface (Deng 2016, "Data Analysis")."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample

_REACH_MM = 12.0
_STEP_MM = 0.1
_LOCATIONS = 3
_APART_MM = 8.0


def edge_sharpness(profile: np.ndarray, step_mm: float) -> float | None:
    """One over the distance in which a falling edge goes from 80% to 20% of its height; None if there is no edge."""
    steepest = int(np.argmin(np.diff(profile)))
    high, low = profile[: steepest + 1].max(), profile[steepest + 1 :].min()
    if not high > 1.5 * abs(low):
        return None
    level = (profile - low) / (high - low)
    upper = np.flatnonzero(level[: steepest + 1] >= 0.8)[-1]
    lower = steepest + 1 + np.flatnonzero(level[steepest + 1 :] <= 0.2)[0]
    start = upper + (level[upper] - 0.8) / (level[upper] - level[upper + 1])
    stop = lower - (0.2 - level[lower]) / (level[lower - 1] - level[lower])
    return float(1 / ((stop - start) * step_mm))


def dome_sharpness(volume: Volume, dome: np.ndarray) -> float | None:
    """The mean `edge_sharpness`, per millimetre, of upward lines through the three highest separate points of a dome.

    ``dome`` holds (n, 3) LPS points on the interface. At its top, an upward line crosses it squarely.
    """
    places: list[np.ndarray] = []
    for point in dome[np.argsort(-dome[:, 2], kind="stable")]:
        if all(np.linalg.norm(point - place) >= _APART_MM for place in places):
            places.append(point)
    reach = max(_REACH_MM, 2.5 * float(volume.grid.spacing.max()))
    shape = (round(2 * reach / _STEP_MM), 1, 1)
    lines = [resample(volume, Grid.centred(shape, _STEP_MM, at), cubic=True) for at in places[:_LOCATIONS]]
    values = [value for line in lines if (value := edge_sharpness(line.array.ravel(), _STEP_MM)) is not None]
    return float(np.mean(values)) if values else None
