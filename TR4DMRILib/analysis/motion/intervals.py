"""95% intervals of figures that rest on a few breaths. Each is a JSON-ready pair of its low and high ends.

One breath is much like the next, so they count as fewer independent samples than they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

LEAST_DRIFT_S, LEAST_DRIFT_BREATHS = 30.0, 6
"""Over less, the baseline's wandering would pass for drift."""
_WIDEST_DRIFT_MM = 3.0
"""No drift is given that is less certain than this in a minute, unless it is clearly larger."""


def mean_interval(
    samples: ArrayLike, centre: ArrayLike | None = None, *, least: float = -np.inf, most: float = np.inf
) -> list[Any]:
    """Student's interval of the mean of (breaths, ...) samples, about ``centre`` if that is given."""
    values = np.asarray(samples, float)
    middle, count = values.mean(axis=0), _independent(values - values.mean(axis=0), 1)
    error = _student(np.maximum(count - 1, 1)) * values.std(axis=0, ddof=1) / np.sqrt(count)
    middle = middle if centre is None else np.asarray(centre)
    return np.clip([middle - error, middle + error], least, most).tolist()


def range_interval(lows: np.ndarray, highs: np.ndarray, range_mm: ArrayLike) -> list[Any]:
    """From the range that was seen, to what it may be with one more breath. The (breaths, 3) ends are each breath's."""
    count = len(lows)
    reach = _student(np.array(count - 1)) * np.sqrt(1 + 1 / count)
    low = np.minimum(lows.mean(axis=0) - reach * lows.std(axis=0, ddof=1), lows.min(axis=0))
    high = np.maximum(highs.mean(axis=0) + reach * highs.std(axis=0, ddof=1), highs.max(axis=0))
    return [np.asarray(range_mm).tolist(), np.maximum(high - low, range_mm).tolist()]


def drift_with_interval(times_s: np.ndarray, exhales_mm: np.ndarray) -> tuple[list[float] | None, list[Any] | None]:
    """The slope, in mm a minute, of a line through (n, 3) end-exhale positions. None if they cannot support one."""
    if len(times_s) <= LEAST_DRIFT_BREATHS or np.ptp(times_s) < LEAST_DRIFT_S:
        return None, None
    minutes = (times_s - times_s.mean()) / 60
    slope = minutes @ exhales_mm / (minutes @ minutes)
    left = exhales_mm - exhales_mm.mean(axis=0) - np.outer(minutes, slope)
    count = _independent(left, 2)
    variance = np.sum(left**2, axis=0) / (len(left) - 2) * len(left) / count
    error = _student(np.maximum(count - 2, 2)) * np.sqrt(variance / (minutes @ minutes))
    if error.max() > max(_WIDEST_DRIFT_MM, np.abs(slope).max()):
        return None, None
    return slope.tolist(), [(slope - error).tolist(), (slope + error).tolist()]


def _independent(left: np.ndarray, fitted: int) -> np.ndarray:
    """How many independent samples the (n, ...) residuals of a fit are worth, by their correlation with the next."""
    likeness = np.sum(left[1:] * left[:-1], axis=0) / (np.sum(left**2, axis=0) + 1e-30)
    likeness = np.clip(
        likeness + fitted * (1 + 4 * np.maximum(likeness, 0)) / len(left), 0, 0.8
    )  # short series understate it
    return np.maximum(len(left) * (1 - likeness) / (1 + likeness), min(len(left), 2))


def _student(freedom: np.ndarray) -> np.ndarray:
    return special.stdtrit(freedom, 0.975)
