"""A target's statistics in words, for the command line, the panel and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.grid import SIDES
from TR4DMRILib.io.result.schema import Schema

AXES = ("LR", "AP", "SI")


def trust_rows(
    verdict: str, uncertainty_mm: np.ndarray | None, visibility: str, kind: str = "95% radius"
) -> list[tuple[str, str]]:
    radius = "not estimated: repeat the reconstruction and the tracking with this version"
    if uncertainty_mm is not None:
        radius = f"median {np.median(uncertainty_mm):.1f} mm, at most {uncertainty_mm.max():.1f} mm ({kind})"
    return [("Verdict", verdict), ("Uncertainty", radius), ("In the images", visibility)]


def axis_rows(axis_uncertainty_mm: np.ndarray | None, order: int = 1) -> list[tuple[str, str]]:
    if axis_uncertainty_mm is None:
        return []
    medians = np.median(axis_uncertainty_mm, axis=0)
    parts = [f"{axis} {'unseen' if np.isnan(mm) else f'± {mm:.1f} mm'}" for axis, mm in zip(AXES, medians, strict=True)]
    return [("Uncertainty by axis, median", ", ".join(parts[::order]))]


def visibility_in_words(visibility: str | None, cyclic: bool) -> str:
    images, see = ("acquired phases", "show") if cyclic else ("cine", "shows")
    return {
        "seen": f"The {images} {see} this target.",
        "inferred": f"The {images} {see} no clear edge around it, so its motion is inferred from its surroundings.",
    }.get(visibility or "", f"Whether the {images} {see} it was not checked: track it again.")


def fidelity_rows(record: Mapping[str, Any], schema: Schema) -> list[tuple[str, str]]:
    """Only a target that was outlined on a carried series has one."""
    if "t2_fidelity" not in record:
        return []
    text = "not measured: that takes that image in the result, and a diaphragm in view"
    if found := record["t2_fidelity"]:
        text = "SSIM {ssim:.2f}, VIC {vic:.2f} around the tumour in frame {frame}".format(**found)
    return [(f"Likeness to the acquired {schema.series[record['origin']['series']].label}", text)]


def places_in_words(places: Sequence[int | str]) -> str:
    """Such as "the reference and frames 3, 9"."""
    frames = [place for place in places if isinstance(place, int)]
    named = [f"frame{'s' * (len(frames) > 1)} {frames_in_words(frames)}"] * bool(frames)
    return " and ".join(["the reference"] * (len(frames) < len(places)) + named)


def correction_rows(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not record.get("corrected"):
        return []
    count = len(record["corrections_reach"])
    reach = f"carried to {count or 'no'} other frame{'s' * (count != 1)}"
    return [("Corrected by hand", f"on {places_in_words(record['corrected'])}; {reach}")]


def summary_rows(
    statistics: Mapping[str, Any], share: float, *, ras: bool = False, is_itv_edited: bool = False
) -> list[tuple[str, str]]:
    """Rows of label and text. Figures that the path cannot give are left out, except the single-breath ITV.

    With ``ras``, as in Slicer, the position is in RAS and head-foot comes first.
    """
    volumes = statistics["volumes_ml"]
    sizes = [volumes[kind] for kind in ("gtv", "least", "most")]  # a breath-hold is none of the frames
    left, back, up = statistics["mid_position_mm"]
    position = (
        ("Mid-position (RAS)", f"S {decimal(up)}, A {decimal(-back)}, R {decimal(-left)} mm")
        if ras
        else ("Mid-position (LPS)", ", ".join(map(decimal, (left, back, up))) + " mm")
    )
    if interval := statistics.get("intervals", {}).get("mid_position_mm"):
        position = (position[0], f"{position[1]} (95% CI within {np.ptp(interval, axis=0).max() / 2:.1f} mm)")
    return [
        ("GTV", f"{volumes['gtv']:.2f} ml ({min(sizes):.2f} to {max(sizes):.2f} in the reference and the frames)"),
        ("ITV", f"{volumes['itv']:.2f} ml" + ", edited by hand" * is_itv_edited),
        (f"ITV for {100 * share:g}% of the time", f"{volumes['itv_share']:.2f} ml"),
        *([("ITV with uncertainty", f"{volumes['itv_uncertainty']:.2f} ml")] if "itv_uncertainty" in volumes else []),
        position,
        *breath_rows(statistics, -1 if ras else 1),
        ("ITV from a single breath", missed_in_words(statistics)),
    ]


def breath_rows(statistics: Mapping[str, Any], order: int = 1) -> list[tuple[str, str]]:
    """The rows that any moving point has. An ``order`` of -1 puts head-foot first."""
    gating, is_slow = statistics["gating"], statistics.get("undersampled")
    intervals, widest = statistics.get("intervals", {}), int(np.argmax(statistics["range_mm"]))

    def ci(name: str, form: str = ".1f", axis: int | None = None) -> str:
        if name not in intervals:
            return ""
        low, high = intervals[name] if axis is None else np.array(intervals[name])[:, axis]
        return f"; 95% CI {'' if axis is None else AXES[axis] + ' '}{low:z{form}} to {high:z{form}}"

    further = (
        f"; one more breath may widen {AXES[widest]} to {intervals['range_mm'][1][widest]:.1f}"
        if "range_mm" in intervals
        else ""
    )
    rows = [
        ("Range of motion", f"{_by_axis(statistics['range_mm'], order)} mm{further}"),
        ("Whole breaths", "cannot be told: the scan is too slow" if is_slow else str(len(statistics["breaths"]))),
    ]
    if statistics["period_s"]:
        rows.append(("Period", _spread(statistics["period_s"], "s") + ci("period_s")))
    if statistics["amplitude_mm"]:
        amplitude = f"{_by_axis(statistics['amplitude_mm']['mean'], order)} mm"
        rows.append(("Mean amplitude", amplitude + ci("amplitude_mm", axis=widest)))
        rows.append(("Amplitude in 3D", _spread(statistics["amplitude_3d_mm"], "mm") + ci("amplitude_3d_mm")))
    if statistics["hysteresis_mm"]:
        rows.append(("Hysteresis", _spread(statistics["hysteresis_mm"], "mm") + ci("hysteresis_mm")))
    if statistics["drift_mm_per_min"]:
        rows.append(("Drift a minute", _drift_in_words(statistics["drift_mm_per_min"], intervals, order)))
    gate = f"Duty cycle of a {gating['window_mm']:g} mm exhale gate"
    if statistics.get("holds_a_breath", True):
        rows.append((gate, f"{gating['duty_cycle']:.0%}" + ci("duty_cycle", ".0%")))
        rows.append(("Residual motion in that gate", f"{_by_axis(gating['residual_mm'], order)} mm"))
    if statistics["frames_not_passed"]:
        rows.append(("Frames that did not pass", f"{statistics['frames_not_passed']}, included in these figures"))
    return rows


def _drift_in_words(drift_mm: Sequence[float], intervals: Mapping[str, Any], order: int) -> str:
    """Only what stands out from its interval is called drift."""
    errors = np.ptp(intervals.get("drift_mm_per_min", np.zeros((2, 3))), axis=0) / 2
    parts = [
        f"{abs(mm):.1f}{f' ± {error:.1f}' * bool(error >= 0.05)} mm {ways[mm > 0]}"
        for mm, error, ways in zip(drift_mm, errors, SIDES, strict=True)
        if abs(mm) >= max(error, 0.05)
    ]
    return ", ".join(parts[::order]) or f"none found; under {max(np.max(np.abs(drift_mm) + errors), 0.1):.1f} mm"


def missed_in_words(statistics: Mapping[str, Any]) -> str:
    single = statistics["single_breath_itv"]
    if single is None:
        return "cannot be judged: that takes two or more whole breaths in real time"
    missed = single["missed_share"]
    return (
        f"misses part of the target by over {single['tolerance_mm']:g} mm for {missed['mean']:.0%} of the time "
        f"({missed['min']:.0%} to {missed['max']:.0%}, depending on the breath)"
    )


def decimal(value: float) -> str:
    """One decimal place, and no negative zero."""
    return f"{value:z.1f}"


def _by_axis(vector: Sequence[float], order: int) -> str:
    return ", ".join([f"{axis} {decimal(value)}" for axis, value in zip(AXES, vector, strict=True)][::order])


def _spread(spread: Mapping[str, Any], unit: str) -> str:
    if spread["sd"] is None:
        return f"{spread['mean']:.1f} {unit}"
    return f"{spread['mean']:.1f} ± {spread['sd']:.1f} {unit} ({spread['min']:.1f} to {spread['max']:.1f})"
