"""From measurements to `pass`, `review` or `fail`, with reasons in plain words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.reconstruction import FrameRecord, Verdict

Metrics = Mapping[str, float | None]

METRIC_LABELS = {
    "vic": "Correlation with the acquired image (VIC)",
    "edge_agreement": "Edge agreement of a 2D image with the model, relative to its plane's usual",
    "correction_mm": "Deformation that a 2D image needed in addition to the model (mm)",
    "beyond_model_percent": "Extrapolation beyond the model's breathing range (% of that range)",
    "local_shift_mm": "Worst local shift (mm)",
    "local_residual": "Worst local residual (share of tissue signal)",
    "lung_residual": "The same in the lung",
    "pleura_residual": "The same in the wall beside the lung",
    "redrawn_local_shift_mm": "Worst local shift against the contrast-matched reference (mm)",
    "redrawn_lung_residual": "Worst residual in the lung against the contrast-matched reference",
    "misplaced_mm": "Displacement of a structure, by block matching (mm)",
    "heart_shift_mm": "Worst shift in the heart's region (mm)",
    "uncertainty_mm": "Median uncertainty in the body (mm)",
    "rival_organ_mm": "Largest regional difference from the default settings (mm)",
    "rival_lump_mm": "Largest difference of a small structure from the default settings (mm)",
    "wall_shift_mm": "Worst shift in the body wall and spine (mm)",
    "diaphragm_left_mm": "Left diaphragm mismatch (mm)",
    "diaphragm_right_mm": "Right diaphragm mismatch (mm)",
    "t2_diaphragm_mm": "Diaphragm mismatch in T2, worse side (mm)",
    "jacobian_min": "Smallest Jacobian",
    "jacobian_max": "Largest Jacobian",
    "folded_percent": "Folded tissue (%)",
    "inverse_consistency_mm": "Inversion error of the displacement field (mm)",
    "ice_viscera_mm": "Inverse consistency error (ICE) in the viscera (mm)",
    "ice_wall_mm": "The same in the body wall (mm)",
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
    remedy: str
    is_minimum: bool = False

    def verdict(self, size: float) -> Verdict:
        sign = -1 if self.is_minimum else 1
        if self.fail is not None and sign * size > sign * self.fail:
            return "fail"
        return "review" if sign * size > sign * self.review else "pass"


_LOOK = "Compare the two images at the worst spot, and leave the frame out if the target is near it"
_DEPTH = "Compare the two images at the domes; a reference nearer this depth of breath is easier to register"
_DEFAULTS = "Repeat the reconstruction with the default engine, sliding and cavity, and compare the two"
_ARTEFACT = "Look at the acquired image for ghosts, wrap or a cough, and leave the frame out if it has them"
_NEARER = "Use the fast engine, and a breath-hold nearer this depth of breath"
_FOLDS = "Do not propagate contours or dose through this frame; check the body cavity, if there is one"
_CONTRAST = "The two contrasts differ. Compare the images at the worst spot, and use a cine of the reference's contrast"
_MODEL = "Do not trust the motion outside the imaged planes; use a model from a scan with similar breathing"
_SHOWN = "from where the acquired image shows it"

LIMITS = (
    Limit("local_shift_mm", 3.0, 5.0, f"Part of the anatomy is about {{:.1f}} mm {_SHOWN}", _LOOK),
    Limit("redrawn_local_shift_mm", 5.0, 8.0, f"Part of the reference is about {{:.0f}} mm {_SHOWN}", _CONTRAST),
    Limit("redrawn_lung_residual", 0.2, 0.45, "Part of the lung differs from the reference by {:.0%}", _CONTRAST),
    Limit(
        "edge_agreement", 0.88, 0.7, "The model explains only {:.0%} as much of this image as usual", _ARTEFACT, True
    ),
    Limit("correction_mm", 3.0, 6.0, "In the imaged plane, the motion model is {:.1f} mm off", _MODEL),
    Limit(
        "beyond_model_percent",
        60,
        150,
        "The breath goes {:.0f}% beyond the motion model's range, so the motion is extrapolated",
        _MODEL,
    ),
    Limit("misplaced_mm", 5.5, 9.0, f"A structure is about {{:.0f}} mm {_SHOWN}", _LOOK),
    Limit(
        "heart_shift_mm",
        5.0,
        None,
        f"The heart's region is about {{:.0f}} mm {_SHOWN}, more than cardiac motion explains",
        _LOOK,
    ),
    Limit("diaphragm_left_mm", 2.8, 5.0, f"The left diaphragm is {{:.1f}} mm {_SHOWN}", _DEPTH),
    Limit("diaphragm_right_mm", 2.8, 5.0, f"The right diaphragm is {{:.1f}} mm {_SHOWN}", _DEPTH),
    Limit(
        "t2_diaphragm_mm",
        4.0,
        8.0,
        f"In T2 the diaphragm is {{:.1f}} mm {_SHOWN}",
        "Give a T2 bin nearer the breath-hold's depth, or measure on T1",
    ),
    Limit(
        "wall_shift_mm",
        7.0,
        None,
        "Part of the body wall or spine is about {:.0f} mm out of place",
        "Compare the two images before you measure in the wall; check the body cavity, if there is one",
    ),
    Limit(
        "rival_organ_mm",
        3.5,
        4.8,
        "An organ or the wall is on average {:.1f} mm from where the default settings put it",
        _DEFAULTS,
    ),
    Limit("rival_lump_mm", 3.5, 8.5, "A structure is {:.1f} mm from where the default settings put it", _DEFAULTS),
    Limit(
        "lung_residual",
        0.13,
        0.45,
        "Part of the lung differs from the acquired image by {:.0%} of the tissue signal",
        "Look at the worst spot for a tumour that only one image has, or for a ghost",
    ),
    Limit(
        "pleura_residual",
        0.22,
        0.45,
        "The wall beside the lung differs from the acquired image by {:.0%} of the tissue signal",
        "Look for a tumour that slides there; if there is a body cavity, it must hold that tumour",
    ),
    Limit(
        "local_residual",
        0.3,
        0.6,
        "One region differs from the acquired image by {:.0%} of the tissue signal",
        _ARTEFACT,
    ),
    Limit(
        "vic",
        0.75,
        0.5,
        "The correlation with the acquired image is only {:.2f}",
        "Check that both scans are of one patient and one session",
        True,
    ),
    Limit(
        "folded_percent",
        0.1,
        2.0,
        "The displacement field folds (Jacobian not positive) in {:.1f}% of the body",
        _FOLDS,
    ),
    Limit(
        "jacobian_max",
        8.0,
        None,
        "The displacement field compresses some tissue {:.1f} times, which can hide a structure",
        _FOLDS,
    ),
    Limit("inverse_consistency_mm", 2.0, 5.0, "The inversion error of the displacement field is {:.1f} mm", _FOLDS),
    Limit("ice_viscera_mm", 5.0, None, "The inverse consistency error in the viscera is {:.1f} mm", _NEARER),
    Limit("ice_wall_mm", 5.0, None, "The inverse consistency error in the body wall is {:.1f} mm", _NEARER),
    Limit(
        "covered_percent",
        70,
        40,
        "Only {:.0f}% of the body in view comes from inside the reference",
        "Scan a reference that covers the whole breath",
        True,
    ),
    Limit(
        "second_shift_mm",
        3.0,
        None,
        "The results from the two breath-holds lie {:.1f} mm apart in one region",
        "Trust the breath-hold that is nearer this depth of breath",
    ),
)
REVIEW_FROM = {limit.metric: limit.review for limit in LIMITS}
SIGNAL_CHANGE = 0.11
"""A residual above this share of the tissue signal is mentioned even if nothing is out of place."""
SETTLING_S = 1.5
"""For this long after a scan begins, the contrast is still on its way to the steady state."""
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
    "inverse_consistency_mm": "The inversion error was not checked: too little of the body is in view",
    "folded_percent": "Folding was not checked: too little of the body is in view",
    "second_shift_mm": "The two breath-holds' results were not compared locally: they share too little of the body",
    "ccc": "The cross-consistency check could not run: the two results have nothing to compare",
}
_ORDER: tuple[Verdict, ...] = ("fail", "review", "pass")


def judge(
    times_s: Sequence[float], series: Sequence[Metrics], cyclic: bool = False,
    doubts: Mapping[int, Sequence[str]] | None = None,
) -> list[FrameRecord]:  # fmt: skip
    """A record for each frame. Some rules compare a frame with the rest, so all are judged together.

    ``doubts`` are a method's own reasons, by frame, for a review.
    """
    correlations, consistencies = (_measured(series, name) for name in ("vic", "ccc"))
    usual_vic = float(np.median(correlations)) if correlations else None
    usual_ccc = max(1.0, float(np.median(consistencies))) if consistencies else 1.0
    band = float(np.std(consistencies, ddof=1)) if len(consistencies) > 1 else 0.0
    records: list[FrameRecord] = []
    for time_s, measured in zip(times_s, series, strict=True):
        metrics = dict(measured)
        if (ccc := metrics.get("ccc")) is not None:
            metrics["ccc_outlier"] = float(abs(ccc - 1) > band)
        settling = time_s - times_s[0] < SETTLING_S and not cyclic and len(series) > 1
        found: list[tuple[Verdict, str]] = [("review", doubt) for doubt in (doubts or {}).get(len(records), ())]
        found += _findings(metrics, usual_vic, usual_ccc, settling)
        findings = sorted(found, key=lambda finding: _ORDER.index(finding[0]))
        verdict = findings[0][0] if findings else "pass"
        records.append(FrameRecord(time_s, verdict, tuple(f"{text}." for _, text in findings), metrics))
    return records


def _findings(
    metrics: Metrics, usual_vic: float | None, usual_ccc: float, settling: bool
) -> Iterator[tuple[Verdict, str]]:
    if not metrics:
        yield (
            "fail",
            "The frame or its motion holds values that are not numbers, so nothing could be checked. Leave it out",
        )
        return
    if "beyond_model_percent" in metrics and not {"vic", "edge_agreement"} & metrics.keys():
        yield "review", "No image shows this frame: its motion is inferred from the trace. Allow for its uncertainty"
    elif metrics.get("local_shift_mm") is None:
        yield (
            "review",
            "Positions were not checked: no separate acquired image has structure to compare. Check them by eye",
        )
    elif metrics.get("vic") is None:
        yield "pass", "There is no acquired image, so the motion was only compared with the frame's own image"
    for limit in LIMITS:
        value = metrics.get(limit.metric)
        if value is not None:
            size = value if limit.is_minimum else abs(value)
            if (verdict := limit.verdict(size)) != "pass":
                yield verdict, f"{limit.finding.format(size)}. {limit.remedy}"
    correlation, ccc = metrics.get("vic"), metrics.get("ccc")
    if correlation is not None and usual_vic is not None and correlation < usual_vic - VIC_DROP:
        drop = f"The correlation is {correlation:.2f}, against {usual_vic:.2f} in most frames"
        if settling and (metrics.get("lung_residual") or 0) < REVIEW_FROM["lung_residual"]:
            yield "pass", f"{drop}, as before the steady state. To leave the first frames out, set the first frame"
        else:
            yield "review", f"{drop}. {_ARTEFACT}"
    if ccc is not None and ccc < usual_ccc - CCC_DROP:
        yield (
            "review",
            f"The two breath-holds' results are not consistent (CCC {ccc:.2f}, not {usual_ccc:.2f}). Compare them",
        )
    in_place = all(
        (metrics.get(name) or 0) <= REVIEW_FROM[name] for name in ("local_shift_mm", "misplaced_mm", "lung_residual")
    )
    if in_place and SIGNAL_CHANGE < (residual := metrics.get("local_residual") or 0) <= REVIEW_FROM["local_residual"]:
        yield (
            "pass",
            f"One region's signal differs by {residual:.0%} but is in place, as with flow or bowel gas. Accept it",
        )
    if REVIEW_FROM["local_shift_mm"] < (beat := metrics.get("heart_shift_mm") or 0) <= REVIEW_FROM["heart_shift_mm"]:
        yield "pass", f"The heart is {beat:.0f} mm off, from cardiac motion. Allow for that if the target touches it"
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
