"""Gaussian soft weights that share shots between amplitude bins (Bruijnen 2022, sections 2.2 and 2.5)."""

from __future__ import annotations

import numpy as np

PHASE_SHARE = 1.5
GATE_SHARE = 0.5


def gaussian_weights(signal: np.ndarray, centre: float, total: float) -> np.ndarray:
    """A Gaussian of each sample's distance from ``centre``, with a peak of 1 and as wide as makes the sum ``total``."""
    distance = (signal - centre) / (np.ptp(signal) or 1.0)
    narrow, wide = 1e-6, 1e6
    for _ in range(50):
        width = np.sqrt(narrow * wide)
        weights = np.exp(-0.5 * np.minimum((distance / width) ** 2, 100))
        narrow, wide = (width, wide) if weights.sum() < total else (narrow, width)
    return weights * total / weights.sum()  # this matters only if more than ``total`` samples tie with the centre


def bin_centres(signal: np.ndarray, phases: int) -> np.ndarray:
    """The medians of amplitude bins that hold equal numbers of samples, in rising order."""
    return np.quantile(signal, (np.arange(phases) + 0.5) / phases)


def phase_weights(signal: np.ndarray, phases: int) -> np.ndarray:
    """The (phases, shots) weights W of Eq. 1, from low signal to high. Each row sums to 1.5 times an even share."""
    total = PHASE_SHARE * len(signal) / phases
    return np.array([gaussian_weights(signal, centre, total) for centre in bin_centres(signal, phases)])


def gate_weights(signal: np.ndarray, phases: int) -> np.ndarray:
    """The weights of Eq. 3: centred on the lowest bin, which is exhale, and summing to half the shots."""
    return gaussian_weights(signal, bin_centres(signal, phases)[0], GATE_SHARE * len(signal))
