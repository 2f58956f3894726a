"""Where each phase lies in the breath: how deep it is, how much of the time it stands for, and which is exhale."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.breathing.polarity import descent
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.io.scanner.stated_phases import StatedPhase, cycle_positions

NEAR_EXHALE = 0.25
"""Of the whole depth. A phase this near serves as the reference if end-exhale itself has an artefact."""

_THUMBNAIL_MM = 6.0
_CLEAR_DESCENT = 0.15
_MOST_TRAVEL = 1.6  # in whole breaths, round the phases
_LEAST_AGREEMENT = 0.6
_INSTANTS = np.arange(0.5, 3600) / 3600


@dataclass(frozen=True)
class SortedBreath:
    """For each phase: its ``depths`` in the images, from 0 at end-exhale to 1, and its share of the time.

    ``timing`` says where the shares come from. ``percents`` count the breath's time from end-inhale.
    """

    depths: np.ndarray
    time_shares: np.ndarray
    percents: np.ndarray
    timing: str
    warnings: list[str]

    def exhale(self, spoiled: Collection[int]) -> int:
        """End-exhale or, if that is ``spoiled``, the next phase near it that is not."""
        order = np.argsort(self.depths, kind="stable").tolist()
        return next((phase for phase in order if phase not in spoiled and self.depths[phase] < NEAR_EXHALE), order[0])

    def times(self, period_s: float | None) -> tuple[float, ...]:
        """The middle of each phase, from the first. Without a period they are only the phases' numbers."""
        if period_s is None:
            return tuple(map(float, range(len(self.depths))))
        middles = np.cumsum(self.time_shares) - self.time_shares / 2
        return tuple((period_s * (middles - middles[0])).round(6).tolist())


def sorted_breath(phases: Iterable[Volume], stated: Sequence[StatedPhase] | None) -> SortedBreath:
    """What the names state is held against the images, since vendors and sites count differently."""
    depths, warnings = _depths(phases)
    count = len(depths)
    if np.abs(depths - np.roll(depths, 1)).sum() > 2 * _MOST_TRAVEL:
        warnings.append(
            "In this order the phases do not make one breath in and out, so hysteresis and mid-position may be wrong. "
            "Check that they are one sorted scan, and their order."
        )
    if stated and all(phase.limb for phase in stated):
        if vic(depths, np.array([phase.percent for phase in stated])) > _LEAST_AGREEMENT:
            return _by_depth(depths, stated, warnings)
        warnings.append("The phases are named as depths of breath, but the images do not follow those depths.")
        stated = None
    runs_one_way = count > 2 and abs(depths[-1] - depths[0]) > 0.8
    if runs_one_way:
        warnings.append(
            "The phases run one way, as amplitude bins do. Each is assumed to last equally long; if they are even "
            "steps of depth, the true mid-position lies nearer exhale."
        )
    if stated and not any(phase.limb for phase in stated):
        percents = np.array([phase.percent for phase in stated])
        shares, timing = _nearest(100 * _INSTANTS, percents), "from the stated phases"
    else:
        percents = np.arange(count) * (50 / (count - 1) if runs_one_way else 100 / count)
        shares, timing, stated = np.full(count, 1 / count), "assumed to be equal", None
    inhale = percents[depths.argmax()]
    if not stated or min(inhale, 100 - inhale) > 25:
        percents = (percents - inhale) % 100
    return SortedBreath(depths, shares, percents, timing, warnings)


def _by_depth(depths: np.ndarray, stated: Sequence[StatedPhase], warnings: list[str]) -> SortedBreath:
    """Bins of depth state no time. It is taken from a breath whose depth is cos^4 of the time (Lujan 1999)."""
    levels, is_in = np.array([phase.percent for phase in stated]), np.array([phase.limb == "In" for phase in stated])
    usual = 100 * np.cos(np.pi * _INSTANTS) ** 4
    if len({phase.limb for phase in stated}) > 1:
        shares = _nearest(np.where(_INSTANTS < 0.5, 100 - usual / 2, usual / 2), np.array(cycle_positions(stated)))
    else:
        shares = _nearest(usual / 2, levels / 2)
    from_inhale = 100 * np.arccos((levels / 100) ** 0.25) / np.pi
    warnings.append(
        "The phases are amplitude bins, which do not say how long each lasts. Their time shares, and so the "
        "mid-position, are assumed from a typical breath with a pause at exhale."
    )
    percents = np.where(is_in, 100 - from_inhale, from_inhale) % 100
    return SortedBreath(depths, shares, percents.round(1), "assumed from a usual breath", warnings)


def _nearest(instants: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The share of the instants that lie nearest each position, on a circle of 100. Ties share."""
    apart = np.abs((instants[:, None] - positions + 50) % 100 - 50)
    is_nearest = apart < apart.min(axis=1, keepdims=True) + 1e-9
    shares = (is_nearest / is_nearest.sum(axis=1, keepdims=True)).mean(axis=0) + 1e-6
    return shares / shares.sum()


def _depths(phases: Iterable[Volume]) -> tuple[np.ndarray, list[str]]:
    """The images' first principal component, turned so that it rises as the organs descend; and warnings."""
    small = [axial_order(blurred(as_signal(phase), _THUMBNAIL_MM / 2, _THUMBNAIL_MM)) for phase in phases]
    images = np.array([each.array / (np.abs(each.array).mean() or 1) for each in small], float)
    rows = (images - images.mean(axis=0)).reshape(len(images), -1)
    warnings = [
        f"Phases {first} and {second} are the same image. Export the scan again if they should differ."
        for second in range(len(images))
        for first in range(second)
        if np.array_equal(images[first], images[second])
    ][:1]
    if np.abs(rows).max() < 1e-6:
        return np.zeros(len(images)), warnings
    scores = np.linalg.eigh(rows @ rows.T)[1][:, -1]
    ends = images[[scores.argmin(), scores.argmax()]]
    ends = np.repeat(ends, 1 + (np.array(ends.shape[1:]) == 1).any(), axis=1 + int(np.argmin(ends.shape[1:])))
    way = descent(ends[0], ends[1], np.array([1.0, 0, 0]))
    if abs(way) < _CLEAR_DESCENT:
        warnings.append("The images show little motion along the body, so exhale and inhale may be mistaken.")
    scores = scores if way >= 0 else -scores
    return (scores - scores.min()) / np.ptp(scores), warnings
