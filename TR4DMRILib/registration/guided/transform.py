"""The transform of a guided fit: a motion model's weights, a shift of the body, and a free correction near a plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.motion_model import MotionModel

MOST_MODES = 8
"""Later modes hold little but the noise of the scan that taught them."""
_HALVES_MM, _TRUNK_MM = 30.0, 100.0
"""One half of the diaphragm gives way to the other over the first. Trends and turns count over the second."""


@dataclass(frozen=True)
class Habit:
    """How far a parameter's mean over a scan may lie from 0, how far it strays from that, and how long it stays."""

    lasting: float
    passing: float
    seconds: float


_BREATH, _MODE, _SHARE = Habit(1.5, 1.5, 3.0), Habit(1.0, 1.2, 2.0), Habit(0.15, 0.2, 3.0)
_BASELINE, _SHIFT, _TURN = Habit(0.7, 0.3, 120.0), Habit(5.0, 1.5, 600.0), Habit(0.45, 0.15, 600.0)
_SHARES = 7


class ModelTransform:
    """u(x) = offset + mean(x + offset) + sum(parameters[n] * fields[n](x + offset)), for the viscera and the wall.

    The fields are the model's modes; then parts of the first mode, since breathing shares itself differently from day
    to day between the two halves, the wall, front and back; then a shift of the viscera alone; and last a shift and a
    small turn of the body about ``middle``, all in mm. ``offset`` takes the patient on the couch to the reference,
    however far that is.
    """

    def __init__(self, model: MotionModel, middle: np.ndarray, offset: np.ndarray) -> None:
        self.model, self.middle, self.offset = model, middle, offset
        self.modes = min(len(model.modes), MOST_MODES)
        self.habits = [_BREATH, *[_MODE] * (self.modes - 1), *[_SHARE] * _SHARES]
        self.habits += [*[_BASELINE] * 3, *[_SHIFT] * 3, *[_TURN] * 3]
        self.shift, self.turn = slice(-6, -3), slice(-3, None)

    def fields(self, points: np.ndarray, is_viscera: bool) -> np.ndarray:
        """(1 + parameters, n, 3) at (n, 3) points: one side's motion for no parameters, then what each adds."""
        points = points + self.offset
        parts = (self.model.mean, *self.model.modes[: self.modes])
        mean, *modes = (field_at(part.side(is_viscera), points) for part in parts)
        wall = field_at(parts[1].wall, points) if self.model.surface is not None else 0 * mean
        slide, place = modes[0] - wall, (points - self.middle).astype(np.float32)
        left, back, up = np.tanh(place[:, :1] / _HALVES_MM), place[:, 1:2] / _TRUNK_MM, place[:, 2:] / _TRUNK_MM
        forwards = slide[:, 2:] * np.array((0, 0.5, 0), np.float32)
        shares = [slide * left, slide * back, slide * up, forwards, 2 * wall, wall * up, wall * left]
        shifts = [np.broadcast_to(axis, mean.shape) for axis in np.eye(3, dtype=np.float32)]
        turns = [np.cross(axis, place) / _TRUNK_MM for axis in np.eye(3, dtype=np.float32)]
        baseline = [shift * (is_viscera and self.model.surface is not None) for shift in shifts]
        return np.array([mean + self.offset, *modes, *shares, *baseline, *shifts, *turns], np.float32)


class Waves:
    """A free motion within a plane (1, rows, columns), as cosines whose coefficients are each expected to be about 1.

    They are the ``count`` longest waves of a Matern process (3/2) of deviation ``size_mm``. Away from the plane each
    fades as that process's mean does, so a long wave reaches far and a short one does not.
    """

    def __init__(self, plane: Grid, count: int, size_mm: float, reach_mm: float) -> None:
        self._plane, self._extent = plane, plane.extent[1:] + reach_mm
        orders = np.indices((count, count)).reshape(2, -1).T
        squared = ((np.pi * orders / self._extent) ** 2).sum(axis=1) + 3 / reach_mm**2
        longest = np.argsort(squared, kind="stable")[:count]
        self._orders, self._fading = orders[longest], np.sqrt(squared[longest]).astype(np.float32)
        power = squared[longest] ** -2.5 * 2.0 ** np.count_nonzero(self._orders, axis=1)
        mean_square = 0.5 ** np.count_nonzero(self._orders, axis=1)
        self._heights = (size_mm * np.sqrt(power / (power @ mean_square))).astype(np.float32)
        self.count = count

    def at(self, points: np.ndarray) -> np.ndarray:
        """(waves, n) at (n, 3) LPS points."""
        local = ((points - self._plane.centre) @ self._plane.axes.T).astype(np.float32)
        angles = np.pi * np.clip(local[:, 1:] / self._extent + 0.5, 0, 1).astype(np.float32)
        down, across = (
            np.cos(np.arange(orders.max() + 1, dtype=np.float32)[:, None] * angle)[orders]
            for orders, angle in zip(self._orders.T, angles.T, strict=True)
        )
        away = self._fading[:, None] * np.abs(local[:, 0])
        return self._heights[:, None] * down * across * (1 + away + away * away / 3) * np.exp(-away)
