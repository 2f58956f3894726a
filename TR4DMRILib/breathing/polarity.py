"""Which end of a breathing signal is exhale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_CLEAR_MOTION = 0.3
_CLEAR_SKEW = 0.2


@dataclass(frozen=True)
class Polarity:
    """``doubt`` is a warning for the user, or None."""

    rises_on_inhale: bool
    evidence: str
    doubt: str | None = None


def descent(before: np.ndarray, after: np.ndarray, superior: np.ndarray) -> float:
    """How unanimously two images show a move towards the feet, from -1 (towards the head) to 1.

    ``superior`` is that direction along the arrays' axes, per voxel.
    """
    before, after = before / before.mean(), after / after.mean()
    slope = np.tensordot(superior, np.gradient(before + after), 1)
    change = after - before
    votes = slope * change * np.abs(change)  # still edges are steep too, but hardly change
    return float(votes.sum() / max(float(np.abs(votes).sum()), 1e-30))


def dwell(signal: np.ndarray) -> float:
    """The skewness: positive if the signal lingers at its low end, as people do at exhale."""
    centred = np.clip(signal, *np.percentile(signal, (2, 98)))
    centred -= centred.mean()
    return float(np.mean(centred**3) / centred.std() ** 3)


def polarity(
    signal: np.ndarray, low_image: np.ndarray, high_image: np.ndarray, superior: np.ndarray, known: bool = False
) -> Polarity:
    """Decide from images of the signal's two ends: organs descend on inhaling. The pause at exhale is the check.

    ``known`` says that the signal is a belt's that rises on inhaling, which then takes the place of the pause.
    """
    motion, pause = descent(low_image, high_image, superior), dwell(signal)
    if known and motion < -_CLEAR_MOTION:
        doubt = (
            "The organs rise as the belt does, which is unusual. The images were used. If they are upside down, "
            "the file's k-space runs the other way: negate the trajectory."
        )
        return Polarity(False, "the organs' descent", doubt)
    if known:
        return Polarity(True, "the belt, which rises on inhaling")
    if abs(motion) < _CLEAR_MOTION:
        doubt = (
            "The images show little motion along the body, so exhale was taken to be where the breathing pauses. "
            "Check that the first phase is exhale; if not, swap exhale and inhale."
        )
        return Polarity(pause > 0, "the pause at exhale", doubt)
    if motion * pause < 0 and abs(pause) > _CLEAR_SKEW:
        doubt = (
            "The breathing pauses where the organs are lowest, which is unusual. If the image is upside down, the "
            "file's k-space runs the other way: negate the trajectory."
        )
        return Polarity(motion > 0, "the organs' descent", doubt)
    return Polarity(motion > 0, "the organs' descent")
