"""Sorting artefacts: slabs or slices of a phase that were taken at another depth of breath."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.grid import SIDES, Grid
from TR4DMRILib.core.orientation import Reordering, axial_order
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.registration.misbinning import seams, unlikeness

_PLANES = ("axial", "coronal", "sagittal")
_CLEAR_SEAM = 0.05
_CLEAR_STEP = 0.6
_LEAST_BODY_VIC = 0.6
_FEWEST_SLICES = 5
_NARROWEST_SLICE_MM = 60.0
_MOST_NAMED = 6


@dataclass(frozen=True)
class Artefact:
    """``at_mm`` is the LPS coordinate across its ``plane``. A ``score`` of 1 is just enough to count."""

    phase: int
    plane: str
    at_mm: float
    score: float


def sorting_artefacts(phases: Iterable[Volume]) -> list[Artefact]:
    """Seams between axial slabs and, in MR, between coronal or sagittal slices that are out of step."""
    curves: dict[int, list[np.ndarray]] = defaultdict(list)
    for phase in phases:
        image = axial_order(as_signal(phase))
        for axis in searched_axes(phase):
            curves[axis].append(unlikeness(image, axis) if axis else seams(image))
    found = []
    for axis, rows in curves.items():
        scores = (_across_phases if axis else _beyond_anatomy)(np.array(rows))
        is_peak = (scores > 1) & (scores >= np.roll(scores, 1, axis=1)) & (scores > np.roll(scores, -1, axis=1))
        found += [_placed(image.grid, n, axis, pair, scores[n, pair]) for n, pair in np.argwhere(is_peak).tolist()]
    return found


def searched_axes(scan: Series | Volume) -> list[int]:
    """The axes, in axial order, along which slices may have been taken, and are large and many enough to judge."""
    grid = Reordering.to_axial(scan.grid).grid(scan.grid)
    upright = [
        axis for axis in (1, 2) if scan.source.modality != "CT" and 1.2 * grid.spacing[axis] > grid.spacing.max()
    ]
    return [
        axis
        for axis in (0, *upright)
        if grid.shape[axis] >= _FEWEST_SLICES and np.delete(grid.extent, axis).min() >= _NARROWEST_SLICE_MM
    ]


def _beyond_anatomy(curves: np.ndarray) -> np.ndarray:
    """Scores (phase, pair) of axial seams. What every phase has in one place is anatomy, or left by resampling."""
    return (curves - np.maximum(curves.min(axis=0), np.median(curves))) / _CLEAR_SEAM


def _across_phases(curves: np.ndarray) -> np.ndarray:
    """Scores (phase, pair) of upright slices. Anatomy stays within them, so a pair is as alike in every phase."""
    in_body, scores = np.median(curves, axis=0) < np.log(1 - _LEAST_BODY_VIC), np.zeros(curves.shape)
    for number, own in enumerate(curves[:, in_body] if in_body.any() else ()):
        others = np.delete(curves[:, in_body], number, axis=0)
        excess = own - np.quantile(others, 0.5, axis=0, method="higher")
        scores[number, in_body] = (excess - np.median(excess)) / _CLEAR_STEP
    return scores


def in_words(artefacts: Sequence[Artefact]) -> str:
    """Where a phase's worst artefacts are, as in "between axial slices at 31 mm inferior and 9 mm superior"."""
    places, artefacts = [], sorted(artefacts, key=lambda one: -one.score)[:_MOST_NAMED]
    for plane, sides in zip(_PLANES, SIDES[::-1], strict=True):
        if at := sorted(one.at_mm for one in artefacts if one.plane == plane):
            listed = " and ".join(", ".join(f"{abs(mm):.0f} mm {sides[int(mm >= 0)]}" for mm in at).rsplit(", ", 1))
            places.append(f"between {plane} slices at {listed}")
    return ", and ".join(places)


def _placed(grid: Grid, phase: int, axis: int, pair: int, score: float) -> Artefact:
    middle = np.where(np.arange(3) == axis, pair + 0.5, (np.array(grid.shape) - 1) / 2)
    return Artefact(phase, _PLANES[axis], round(float(grid.to_world(middle)[2 - axis]), 1), round(float(score), 2))
