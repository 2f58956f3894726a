"""Simple head-foot displacements for every depth of breath, as initial guesses for a registration."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.volume import Volume

_DESCENTS_MM = np.arange(-100.0, 101.0, 10.0)
"""From a full inhale to a full exhale, and back."""
_LONGEST_SHIFT_MM = 50.0
"""A slab or an abdomen, which shows no apex that stays, is tried shifted by up to this much."""
_SHORTEST_LUNG_MM = 60.0
_MOST_SQUEEZE = 0.6
"""No breath shortens a lung by more than this share."""


def initial_breaths(lungs: Volume, planes: np.ndarray) -> list[np.ndarray]:
    """For each breath, the head-foot displacement in mm at ``planes``, which are indices of the axial ``lungs``.

    Either everything shifts, or the lung stretches evenly and all below it shifts.
    """
    breaths = [np.full(len(planes), mm) for mm in _DESCENTS_MM[np.abs(_DESCENTS_MM) <= _LONGEST_SHIFT_MM]]
    height, step = lungs.array.sum(axis=0), lungs.grid.spacing[0]
    if height.max() * step < _SHORTEST_LUNG_MM:
        return breaths
    floor = np.median(lungs.array.argmax(axis=0)[height > 0.6 * height.max()])
    top = np.flatnonzero(lungs.array.any(axis=(1, 2)))[-1]
    length = (top - floor) * step
    for descent in _DESCENTS_MM[-_MOST_SQUEEZE * length < _DESCENTS_MM]:
        breaths.append(descent * np.clip((top - planes) * step / (length + descent), 0, 1))
    return breaths
