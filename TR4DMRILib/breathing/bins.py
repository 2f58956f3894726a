"""Sorting samples of a respiratory signal into bins by their value. Bin 0 holds the lowest values."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def equal_count_bins(signal: ArrayLike, count: int) -> np.ndarray:
    """Each sample's bin, with edges at percentiles of the signal (Freedman 2018, "Binning").

    Sizes differ by one at most and no bin is empty, even where values tie. The larger bins lie evenly among the rest.
    """
    values = _checked(signal, count)
    if len(values) < count:
        raise ValueError(f"{len(values)} samples cannot fill {count} bins")
    bins = np.empty(len(values), np.intp)
    bins[np.argsort(values, kind="stable")] = (2 * np.arange(len(values)) + 1) * count // (2 * len(values))
    return bins


def amplitude_bins(signal: ArrayLike, count: int, *, tail_percent: float = 2.5) -> np.ndarray:
    """Each sample's bin, with bins of equal width. A bin may be empty.

    The range leaves out ``tail_percent`` of the samples at each end, so that one sigh does not set the width.
    Those samples join the outer bins.
    """
    values = _checked(signal, count)
    low, high = np.percentile(values, [tail_percent, 100 - tail_percent])
    return np.digitize(values, np.linspace(low, high, count + 1)[1:-1], right=True)


def _checked(signal: ArrayLike, count: int) -> np.ndarray:
    values = np.asarray(signal, dtype=float)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("a signal is one or more finite numbers in a row")
    if count < 1:
        raise ValueError("sorting needs at least one bin")
    return values
