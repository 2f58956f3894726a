"""How a target may breathe in the minutes after its scan, and how well each way to treat then covers it.

A PTV that is fitted to a scan covers that scan. Later the baseline has moved, the breaths have another depth, and the
baseline wanders more than a short scan shows. Sessions are simulated from the scan with these three changes. Their
sizes are those in real recordings of liver and lung tumours, which ``Testing/benchmarks/decisions/coverage.py`` prints.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.margins.recipe import MarginRecipe
from TR4DMRILib.analysis.margins.strategies import Moments, Strategy

_SESSIONS, _MOMENTS = 400, 250
_RANGE = (0.05, 0.95)
_USUAL_S = 40.0
_SHIFT_MM, _SHIFT_SHARE = 0.45, 0.25
"""After a scan of 40 s, the SD of the change of the mean position along the main axis: so many mm, and so much of
the breathing's own SD."""
_ACROSS = 0.3
"""Changes across the main axis, against those along it."""
_DEPTH = 0.16
"""The SD of the logarithm of the change in depth."""
_SHIFT_POWER, _DEPTH_POWER = -0.14, -0.22
"""Both fall so with the scan's length."""
_WANDER, _WANDER_SEEN_S = 0.78, 60.0
"""The SD of the baseline within a session, against the shift's. A scan of that length has shown most of it."""


@dataclass(frozen=True)
class Forecast:
    """Shares of the time. ``low`` and ``high`` hold 90% of the sessions.

    ``with_errors`` is the mean coverage when the recipe's systematic and random errors are made too.
    """

    coverage: float
    low: float
    high: float
    with_errors: float
    duty_cycle: float


class Sessions:
    """Simulated sessions of the patient whose scan of ``seconds`` showed the ``free`` breathing."""

    def __init__(self, free: Moments, axis: np.ndarray, seconds: float) -> None:
        self._mean, length = free.weights @ free.now_mm, np.clip(seconds, 3, 4 * _USUAL_S) / _USUAL_S
        sd_mm = np.sqrt(free.weights @ np.sum((free.now_mm - self._mean) ** 2, axis=1))
        along = np.outer(axis, axis)
        spread = (_SHIFT_MM + _SHIFT_SHARE * sd_mm) * (along + _ACROSS * (np.eye(3) - along))
        random = np.random.default_rng(0)
        self._depths = np.exp(_DEPTH * length**_DEPTH_POWER * random.normal(size=(_SESSIONS, 1, 1)))
        shifts = length**_SHIFT_POWER * random.normal(size=(_SESSIONS, 1, 3))
        wander = _WANDER * np.exp(-seconds / _WANDER_SEEN_S) * random.normal(size=(_SESSIONS, _MOMENTS, 3))
        self._baseline = (shifts + wander) @ spread
        self._systematic = random.normal(size=(_SESSIONS, 1, 3))
        self._random, self._scatter = random.normal(size=(2, _SESSIONS, _MOMENTS, 3))
        self._draws = (np.arange(_MOMENTS) + random.uniform(size=(_SESSIONS, 1))) / _MOMENTS

    def forecast(self, strategy: Strategy, moments: Moments, recipe: MarginRecipe, tolerance_mm: float) -> Forecast:
        drawn = np.minimum(np.searchsorted(np.cumsum(moments.weights), self._draws), len(moments.weights) - 1)
        now, before = (
            self._mean + self._depths * (each[drawn] - self._mean) + self._baseline
            for each in (moments.now_mm, moments.before_mm)
        )
        points, on = strategy.under_beam(Moments(now, before, np.full(_MOMENTS, 1 / _MOMENTS)))
        points, duty = points + strategy.scatter_mm * self._scatter, on.sum(axis=1)
        errors = self._systematic * recipe.systematic_mm + self._random * recipe.random_mm
        covered, with_errors = (
            np.sum(on * strategy.holds(each, tolerance_mm), axis=1)[duty > 0] / duty[duty > 0]
            for each in (points, points + errors)
        )
        low, high = np.quantile(covered, _RANGE).tolist()
        mean = float(covered.mean())
        return Forecast(mean, min(low, mean), max(high, mean), float(with_errors.mean()), float(duty.mean()))

    def seen(self, strategy: Strategy, moments: Moments, tolerance_mm: float) -> float:
        """The coverage in the scan itself, which flatters."""
        points, on = strategy.under_beam(moments)
        scattered = points + strategy.scatter_mm * self._scatter[:, :1] if strategy.scatter_mm else points[None]
        return float(strategy.holds(scattered, tolerance_mm).mean(axis=0) @ on / on.sum())
