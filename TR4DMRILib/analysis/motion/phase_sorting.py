"""Sorts a result's frames into the phases of a breath, as a 4D CT is sorted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.analysis.motion.statistics import LEAST_BREATH_MM
from TR4DMRILib.breathing.cycles import find_cycles, phase_of
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.io.result.reader import Result

_STILL_MM = 0.5


@dataclass(frozen=True)
class SortedPhase:
    """The ``frames`` nearest to ``percent`` of the way from one end-inhale to the next. ``frame`` stands for them.

    ``spread_mm`` is how far from their place in that frame the most mobile edges get in the others.
    """

    percent: float
    time_s: float
    frame: int
    frames: tuple[int, ...]
    spread_mm: float


def sort_into_phases(result: Result, count: int, frames: Sequence[int]) -> list[SortedPhase]:
    """``count`` phases of the given frames. Each is shown by its most typical frame, since a mean would be blurred."""
    if result.cyclic:
        raise InputError("phases", "the result holds the phases of one breath already", "Leave out ", Setting("phases"))
    trace, times = breathing_trace(result), np.array(result.times_s)
    if trace.statistics["undersampled"]:
        raise InputError("phases", "the frames are too far apart to be sorted by phase", "Export them as they are")
    between_inhales = find_cycles(times, -trace.depth_mm, least_amplitude=LEAST_BREATH_MM)
    between_exhales = find_cycles(times, trace.depth_mm, least_amplitude=LEAST_BREATH_MM)
    if not (cycles := between_inhales or between_exhales):
        raise InputError(
            "phases", "the scan holds no whole breath", "Export its frames as they are, or scan for longer"
        )
    shares = phase_of(times, between_inhales)
    for cycle in between_exhales:  # the half breaths at the scan's ends
        rest = np.isnan(shares) & (times >= cycle.start_s) & (times < cycle.stop_s)
        shares[rest] = (times[rest] - cycle.peak_s) / cycle.period_s
    bins, period_s = np.rint(shares * count) % count, float(np.mean([cycle.period_s for cycle in cycles]))
    phases = []
    for number in range(count):
        if not (own := [frame for frame in frames if bins[frame] == number]):
            cause = f"none of the frames falls in the phase at {100 * number / count:.3g}%"
            raise InputError("phases", cause, "Ask for fewer ", Setting("phases"), ", or sort more breaths")
        places = trace.path_mm[own]
        away = dict(zip(own, np.linalg.norm(places - places.mean(axis=0), axis=1), strict=True))
        typical = min(own, key=lambda frame: (result.frames[frame].verdict == "fail", away[frame]))
        spread_mm = float(np.linalg.norm(places - trace.path_mm[typical], axis=1).max())
        phases.append(SortedPhase(100 * number / count, period_s * number / count, typical, tuple(own), spread_mm))
    return phases


def percents_from_inhale(result: Result) -> list[float]:
    """How far each phase of one breath lies past end-inhale, which is how DICOM counts.

    A method whose phases are numbered so records that. The others begin at end-exhale.
    """
    details, count = result.record.get("details") or {}, len(result.frames)
    if recorded := details.get("percents_from_inhale"):
        return recorded
    if result.method in ("slices", "rcaspr"):  # depths that end at inhale, and stand for the way out as well
        return np.linspace(50, 0, count).round(3).tolist()
    period_s, path = details.get("period_s"), breathing_trace(result).path_mm
    percents = 100 * (np.array(result.times_s) / period_s if period_s else np.arange(count) / count)
    away = np.linalg.norm(path - path[0], axis=1)
    inhale = away.argmax() if away.max() > _STILL_MM else np.abs(percents - 50).argmin()
    return ((percents - percents[inhale]) % 100).round(3).tolist()
