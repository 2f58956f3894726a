"""From measurements to `pass`, `review` or `fail`, with reasons in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.reconstruction import FrameRecord, Verdict

Metrics = Mapping[str, float | None]

METRIC_LABELS = {
    "vic": "Correlation with the acquired image (VIC)",
    "local_shift_mm": "Worst local shift (mm)",
    "local_residual": "Worst local residual (share of tissue signal)",
    "wall_shift_mm": "Worst shift in the body wall and spine (mm)",
    "diaphragm_left_mm": "Left diaphragm mismatch (mm)",
    "diaphragm_right_mm": "Right diaphragm mismatch (mm)",
    "t2_diaphragm_mm": "Diaphragm mismatch in T2, worse side (mm)",
    "jacobian_min": "Smallest Jacobian",
    "jacobian_max": "Largest Jacobian",
    "folded_percent": "Folded tissue (%)",
    "inverse_consistency_mm": "Inverse consistency error of the field (mm)",
    "covered_percent": "Body that the reference covers (%)",
    "ccc": "Cross-consistency (CCC)",
    "ccc_outlier": "Outside Li's CCC band (1 for yes)",
    "second_shift_mm": "Worst shift between the two breath-holds' results (mm)",
    "worst_x_mm": "Worst spot, left (mm)",
    "worst_y_mm": "Worst spot, posterior (mm)",
    "worst_z_mm": "Worst spot, superior (mm)",
}


@dataclass(frozen=True)
class Limit:
    """Past ``review`` or ``fail``, a metric's size gives that verdict. ``finding`` is formatted with the size."""

    metric: str
    review: float
    fail: float | None
    finding: str
    is_minimum: bool = False

    def verdict(self, size: float) -> Verdict:
        sign = -1 if self.is_minimum else 1
        if self.fail is not None and sign * size > sign * self.fail:
            return "fail"
        return "review" if sign * size > sign * self.review else "pass"


LIMITS = (
    Limit("local_shift_mm", 2.8, 5.0, "Part of the anatomy is about {:.1f} mm from where the acquired image shows it"),
    Limit("diaphragm_left_mm", 2.8, 5.0, "The left diaphragm is {:.1f} mm from where the acquired image shows it"),
    Limit("diaphragm_right_mm", 2.8, 5.0, "The right diaphragm is {:.1f} mm from where the acquired image shows it"),
    Limit("t2_diaphragm_mm", 4.0, 8.0, "In T2 the diaphragm is {:.1f} mm from where the acquired image shows it"),
    Limit("wall_shift_mm", 5.0, None, "Part of the body wall or spine is about {:.0f} mm out of place"),
    Limit("local_residual", 0.11, 0.45, "One region differs from the acquired image by {:.0%} of the tissue signal"),
    Limit("vic", 0.75, 0.5, "The correlation with the acquired image is only {:.2f}", is_minimum=True),
    Limit("folded_percent", 0.1, 2.0, "The motion folds {:.1f}% of the body over itself"),
    Limit("jacobian_max", 8.0, None, "The motion squeezes some tissue {:.1f} times, which can hide a structure"),
    Limit("inverse_consistency_mm", 2.0, 5.0, "Points carried to the reference and back miss by {:.1f} mm"),
    Limit(
        "covered_percent", 70, 40, "Only {:.0f}% of the body in view comes from inside the reference", is_minimum=True
    ),
    Limit("second_shift_mm", 3.0, None, "The results from the two breath-holds lie {:.1f} mm apart in one region"),
)
CCC_DROP = 0.04
"""A frame needs review if its CCC is this far below 1 or the series' median, whichever is higher.

A CCC above 1 only says that the two results are more like each other than like a noisy or shaded cine.
"""
VIC_DROP = 0.03
"""A frame needs review if its VIC is this far below the series' median."""

_NOT_RUN = {
    "diaphragm_left_mm": "The left diaphragm was not checked: it was not found in both images",
    "diaphragm_right_mm": "The right diaphragm was not checked: it was not found in both images",
    "t2_diaphragm_mm": "The T2 image was not checked: no diaphragm was found in both it and the acquired image",
    "inverse_consistency_mm": "Inverse consistency was not checked: too little of the body is in view",
    "folded_percent": "Folding was not checked: too little of the body is in view",
    "second_shift_mm": "The two breath-holds' results were not compared locally: they share too little of the body",
    "ccc": "The cross-consistency check could not run: the two results have nothing to compare",
}
_ORDER: tuple[Verdict, ...] = ("fail", "review", "pass")


def worst_is_shift(shift_mm: float, residual: float) -> bool:
    """Whether the local shift is nearer to, or further past, its limit than the local residual."""
    review = {limit.metric: limit.review for limit in LIMITS}
    return shift_mm / review["local_shift_mm"] >= residual / review["local_residual"]


def judge(times_s: Sequence[float], series: Sequence[Metrics]) -> list[FrameRecord]:
    """A record for each frame. Some rules compare a frame with the rest, so all are judged together."""
    correlations, consistencies = (_measured(series, name) for name in ("vic", "ccc"))
    usual_vic = float(np.median(correlations)) if correlations else None
    usual_ccc = max(1.0, float(np.median(consistencies))) if consistencies else 1.0
    band = float(np.std(consistencies, ddof=1)) if len(consistencies) > 1 else 0.0
    records = []
    for time_s, measured in zip(times_s, series, strict=True):
        metrics = dict(measured)
        if (ccc := metrics.get("ccc")) is not None:
            metrics["ccc_outlier"] = float(abs(ccc - 1) > band)
        findings = sorted(_findings(metrics, usual_vic, usual_ccc), key=lambda finding: _ORDER.index(finding[0]))
        verdict = findings[0][0] if findings else "pass"
        records.append(FrameRecord(time_s, verdict, tuple(f"{text}." for _, text in findings), metrics))
    return records


def _findings(metrics: Metrics, usual_vic: float | None, usual_ccc: float) -> Iterator[tuple[Verdict, str]]:
    if not metrics:
        yield "fail", "The frame or its motion holds values that are not numbers, so nothing could be checked"
        return
    if metrics.get("local_shift_mm") is None:
        yield "review", "Positions were not checked: there is no separate acquired image with structure to compare"
    elif metrics.get("vic") is None:
        yield "pass", "There is no acquired image, so the motion was only compared with the frame's own image"
    for limit in LIMITS:
        value = metrics.get(limit.metric)
        if value is not None:
            size = value if limit.is_minimum else abs(value)
            if (verdict := limit.verdict(size)) != "pass":
                yield verdict, limit.finding.format(size)
    correlation, ccc = metrics.get("vic"), metrics.get("ccc")
    if correlation is not None and usual_vic is not None and correlation < usual_vic - VIC_DROP:
        yield (
            "review",
            f"The correlation is {correlation:.2f}, against {usual_vic:.2f} in most frames: look for an artefact",
        )
    if ccc is not None and ccc < usual_ccc - CCC_DROP:
        yield "review", f"The results from the two breath-holds are not consistent (CCC {ccc:.2f}, not {usual_ccc:.2f})"
    if (covered := metrics.get("covered_percent")) is not None and covered < 97:
        yield (
            "pass",
            f"{100 - covered:.0f}% of the body lies beyond the reference: it is blank or smeared, and unchecked",
        )
    for name, text in _NOT_RUN.items():
        if name in metrics and metrics[name] is None:
            yield "pass", text


def _measured(series: Sequence[Metrics], name: str) -> list[float]:
    return [value for metrics in series if (value := metrics.get(name)) is not None]
