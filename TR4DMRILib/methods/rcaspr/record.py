"""What an rCASPR result says of itself: its figures, curves and doubts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.gradient_entropy import gradient_entropy
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.breathing.coil_clustering import ClusteredSignal
from TR4DMRILib.breathing.soft_weights import phase_weights
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.kspace.cartesian.scan import CartesianScan
from TR4DMRILib.methods.rcaspr.motion import Motion
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings

_NAMES = {"uncorrected": "no correction", "soft_gated": "soft gating", "compensated": "motion compensation"}
_LEAST_MOTION_MM = 2.0
_SLOWEST_SHOTS_S = 2.0


def rcaspr_record(
    scan: CartesianScan,
    breathing: ClusteredSignal,
    motion: Motion,
    images: Mapping[str, Volume],
    searched: Sequence[tuple[RcasprSettings, float]],
) -> dict[str, Any]:
    """``details`` of result.json. ``searched`` holds the settings that were tried, with their gradient entropies."""
    times_s, signal, inhale = scan.centre_times_s, breathing.values, motion.phases[-1]
    inhalations = int(((signal[:-1] < 0) & (signal[1:] >= 0)).sum())
    moved = np.linalg.norm(inhale.field.vectors, axis=3)[body_mask(inhale.image).array]
    details: dict[str, Any] = {
        "period_s": round(float(np.ptp(times_s)) / max(inhalations, 1), 2),
        "shot_interval_s": round(float(np.median(np.diff(times_s))), 3),
        "motion_mm": round(float(np.percentile(moved, 95)), 1) if moved.size else 0.0,
        "gradient_entropy": {name: round(gradient_entropy(image), 4) for name, image in images.items()},
        "plots": _breathing_plots(
            times_s, signal, len(motion.phases), "centre of k-space" if breathing.coils else "belt"
        ),
    }
    agreeing = {"Virtual coils that agree on the breathing": f"{len(breathing.coils)} of {len(scan.data)}"}
    details["summary"] = {
        "Shots": len(times_s),
        "Lines": len(scan.shots),
        **(agreeing if breathing.coils else {"Breathing signal": "the belt"}),
        "Mean breath (s)": details["period_s"],
        "Motion from exhale to inhale, 95th percentile in the body (mm)": details["motion_mm"],
        "Disagreement of the two directions of registration, mean in the worst phase (mm)": round(
            max(phase.inconsistency_mm for phase in motion.phases), 2
        ),
        **{f"Gradient entropy, {_NAMES[name]}": value for name, value in details["gradient_entropy"].items()},
    }
    if len(searched) > 1:
        details["grid_search"] = rows = [
            {
                "motion_mm": trial.motion_mm,
                "low_rank_weight": trial.low_rank_weight,
                "gradient_entropy": round(value, 4),
            }
            for trial, value in searched
        ]
        details["plots"].append(_search_plot(rows))
    return details


def phase_times_s(period_s: float, phases: int) -> tuple[float, ...]:
    """Each phase holds the same share of the time, so from exhale to inhale they divide half a breath evenly."""
    return tuple(phase * period_s / 2 / phases for phase in range(phases))


def doubts(details: Mapping[str, Any]) -> list[str]:
    entropy, found = details["gradient_entropy"], []
    if entropy["compensated"] >= min(entropy["uncorrected"], entropy["soft_gated"]):
        found.append(
            "By gradient entropy, motion compensation did not give the sharpest image. Compare reference.nrrd with "
            "soft_gated.nrrd and uncorrected.nrrd before using it."
        )
    if details["motion_mm"] < _LEAST_MOTION_MM:
        found.append(
            f"The phases differ by only {details['motion_mm']} mm. The signal that sorted them may not be breathing."
        )
    if details["shot_interval_s"] > _SLOWEST_SHOTS_S:
        found.append(
            f"Shots are {details['shot_interval_s']:g} s apart, too slow to follow single breaths, so the period and "
            "the phases' times are unreliable. If that interval is wrong, give the length of the time stamps' tick."
        )
    return found


def _breathing_plots(times_s: np.ndarray, signal: np.ndarray, phases: int, source: str) -> list[dict[str, Any]]:
    order = np.argsort(signal)
    weights = [Curve(f"Phase {n}", signal[order], row[order]) for n, row in enumerate(phase_weights(signal, phases))]
    label = "Breathing signal (inhale is high)"
    return [
        Plot(f"Breathing, from the {source}", "Time (s)", label, [Curve("Shots", times_s, signal)]).record(),
        Plot("Soft weights of the shots", label, "Weight", weights).record(),
    ]


def _search_plot(rows: Sequence[Mapping[str, float]]) -> dict[str, Any]:
    curves = []
    for weight in dict.fromkeys(row["low_rank_weight"] for row in rows):
        sizes, values = zip(
            *((r["motion_mm"], r["gradient_entropy"]) for r in rows if r["low_rank_weight"] == weight), strict=True
        )
        curves.append(Curve(f"Low-rank weight {weight:g}", sizes, values))
    return Plot("Grid search", "Voxel size of the 4D image (mm)", "Gradient entropy", curves).record()
