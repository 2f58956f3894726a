"""How a model's weights follow a breathing trace: linearly in its height and its slope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.breathing.cycles import find_cycles

_STEP_S, _SMOOTHING_S = 0.05, 0.1
_FEWEST_FOR_SLOPE = 5
_RIDGE = 0.05
"""Draws the slope's share to 0 where few frames show it."""


class Breaths:
    """A trace, freed of noise. ``levels`` are its `usual_levels`, and ``speed`` is its root mean square slope."""

    def __init__(self, times_s: np.ndarray, heights: np.ndarray) -> None:
        self._times = np.arange(times_s[0], times_s[-1] + _STEP_S, _STEP_S)
        fine = np.interp(self._times, times_s, heights)
        self._signal = [
            ndimage.gaussian_filter1d(fine, _SMOOTHING_S / _STEP_S, order=n, mode="nearest") for n in (0, 1)
        ]
        self._signal[1] /= _STEP_S
        self.levels = usual_levels(self._times, self._signal[0])
        self.speed = float(np.sqrt(np.mean(self._signal[1] ** 2)))

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """(times, 3): 1, the height and the slope."""
        return np.column_stack([np.ones(len(times_s)), *(np.interp(times_s, self._times, s) for s in self._signal)])


def usual_levels(times_s: np.ndarray, signal: np.ndarray) -> tuple[float, float] | None:
    """The median end-exhale and end-inhale, or None without a whole breath."""
    cycles = find_cycles(times_s, signal)
    if not cycles:
        return None
    exhale, amplitude = np.median([(cycle.exhale_level, cycle.amplitude) for cycle in cycles], axis=0).tolist()
    return exhale, exhale + amplitude


@dataclass(frozen=True)
class Relation:
    """weights = `Breaths.at` @ ``matrix``. The first weight rises on inhaling.

    ``correlation`` is that of the first weight with the trace that it was learnt from, if it was.
    """

    matrix: np.ndarray
    correlation: float | None = None

    @classmethod
    def learnt(cls, breaths: Breaths, times_s: np.ndarray, weights: np.ndarray) -> Relation:
        """From frames at known times of a trace."""
        terms = breaths.at(times_s)
        matrix = _regressed(terms, weights)
        explained = 1 - np.var(terms @ matrix[:, 0] - weights[:, 0]) / np.var(weights[:, 0])
        return cls(matrix, float(np.sqrt(max(explained, 0))))

    @classmethod
    def by_usual_breath(
        cls, breaths: Breaths, times_s: np.ndarray, weights: np.ndarray, *, cyclic: bool, has_direction: bool = True
    ) -> Relation:
        """The trace's usual breath is taken to be the frames'. Their own course tells inhaling from exhaling."""
        assert breaths.levels is not None
        depths, slopes = weights[:, 0], np.zeros(len(weights))
        low, high = (not cyclic and usual_levels(times_s, depths)) or (depths.min(), depths.max())
        if has_direction and len(depths) >= _FEWEST_FOR_SLOPE:
            slopes = np.roll(depths, -1) - np.roll(depths, 1) if cyclic else np.gradient(depths, times_s)
            slopes = slopes * breaths.speed / (np.sqrt(np.mean(slopes**2)) + 1e-30)
        heights = breaths.levels[0] + (depths - low) / (high - low) * np.ptp(breaths.levels)
        return cls(_regressed(np.column_stack([np.ones(len(depths)), heights, slopes]), weights))


def _regressed(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    ridge = np.array([[0, 0, np.sqrt(_RIDGE) * np.linalg.norm(terms[:, 2])]])
    return np.linalg.lstsq(np.vstack([terms, ridge]), np.pad(weights, ((0, 1), (0, 0))), rcond=None)[0]
