"""A breathing signal from repeated projections, by coil clustering (Zhang 2016, as used by Bruijnen 2022).

Each coil gives its own estimate of the motion. Breathing is what the largest group of them agrees on.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_EDGE_MM = 10.0
_AGREEMENT = 0.9
_MEMBER = 0.1
_SLOWEST_HZ = 0.08
_LEAST_IN_BAND = 0.3
_ABOVE_NOISE = 4.0


@dataclass(frozen=True, eq=False)
class ClusteredSignal:
    """``values`` has zero mean, unit deviation and either sign. ``coils`` are those that it is the mean of, if any."""

    values: np.ndarray
    coils: tuple[int, ...]


def clustered_signal(projections: np.ndarray, times_s: np.ndarray, spacing_mm: float) -> ClusteredSignal | None:
    """From (coils, shots, positions) magnitudes; None if no coil shows breathing."""
    # Changes of gain from shot to shot, as on the way to the steady state, are not motion.
    levelled = projections / np.maximum(projections.sum(axis=(0, 2), keepdims=True, dtype=float), 1e-30)
    found = {coil: _coil_signal(profiles, times_s, spacing_mm) for coil, profiles in enumerate(levelled)}
    coils = np.array([coil for coil, signal in found.items() if signal is not None])
    if not len(coils):
        return None
    signals = np.array([found[coil] for coil in coils])
    correlation = signals @ signals.T / len(times_s)
    closeness = np.where(np.abs(correlation) > _AGREEMENT, np.abs(correlation), 0)
    membership = np.abs(np.linalg.eigh(closeness)[1][:, -1])
    cluster = membership > _MEMBER * membership.max()
    mean = np.sign(correlation[membership.argmax(), cluster]) @ signals[cluster]
    return ClusteredSignal(mean / mean.std(), tuple(coils[cluster].tolist()))


def _coil_signal(profiles: np.ndarray, times_s: np.ndarray, spacing_mm: float) -> np.ndarray | None:
    """The first principal component that stands out of the noise and is quick enough to be breathing, not drift."""
    changes = profiles - profiles.mean(axis=0)
    strengths = np.linalg.svd(changes, compute_uv=False)
    floor = max(_ABOVE_NOISE * strengths[len(strengths) // 4], 1e-4 * np.linalg.norm(profiles))
    # Edges move with the diaphragm. The profile's level follows the chest wall, as it nears the coils.
    edges = ndimage.gaussian_filter1d(changes, max(_EDGE_MM / spacing_mm, 1), order=1)
    for component in np.linalg.svd(edges, full_matrices=False)[0].T[:2]:
        stands_out = np.linalg.norm(component @ changes) > floor
        if stands_out and _quick_share(component, times_s) > _LEAST_IN_BAND and _recurs(component):
            return component / component.std()
    return None


def _quick_share(signal: np.ndarray, times_s: np.ndarray) -> float:
    """The share of the variance that cosines slower than breathing do not explain."""
    elapsed = times_s - times_s[0]
    count = min(int(2 * _SLOWEST_HZ * elapsed[-1]) + 1, len(signal) // 2)
    slow = np.cos(np.pi * np.outer(elapsed / elapsed[-1], np.arange(count)))
    return float(np.var(signal - slow @ np.linalg.lstsq(slow, signal)[0]) / np.var(signal))


def _recurs(signal: np.ndarray) -> bool:
    """A few spikes or a single jump leave most of the shots alike."""
    low, high = np.percentile(signal, (15, 85))
    return bool(high - low > 0.5 * signal.std())
