"""The figures by which the summary describes one result."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from TR4DMRILib.analysis.tumour.targets import Target, read_targets
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.cli.batch.case import Figures
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.result.reader import Result


def figures(folder: Path, seconds: float) -> tuple[Figures, ...]:
    """One row for each target, or a single row if there is none."""
    result = Result(folder)
    verdicts = [frame.verdict for frame in result.frames]
    found: Figures = {
        "method": result.method,
        "verdict": max(verdicts, key=("pass", "review", "fail").index),
        "frames": len(verdicts),
        **{verdict: verdicts.count(verdict) for verdict in ("pass", "review", "fail")},
        "warnings": len(result.record.get("warnings", ())),
        "tissue_motion_mm": _tissue_motion(result),
        "seconds": round(seconds, 1),
    }
    return tuple(found | _target_figures(target) for target in read_targets(result)) or (found,)


def _tissue_motion(result: Result) -> float | None:
    """The 95th percentile, over the body, of the field's superior-inferior range."""
    first = result.motion(0)
    low = high = first.vectors[..., 2]
    for number in range(1, len(result.frames)):
        superior = result.motion(number).vectors[..., 2]
        low, high = np.minimum(low, superior), np.maximum(high, superior)
    body = body_mask(resample(result.reference, first.grid)).array
    return round(float(np.percentile((high - low)[body], 95)), 2) if body.any() else None


def _target_figures(target: Target) -> Figures:
    def mean(name: str) -> float | None:
        spread = target.statistics[name]
        return round(spread["mean"], 2) if spread else None

    ranges = np.round(target.statistics["range_mm"], 2).tolist()
    volumes = target.statistics["volumes_ml"]
    return {
        "target": target.name,
        **dict(zip(("range_lr_mm", "range_ap_mm", "range_si_mm"), ranges, strict=True)),
        "amplitude_mm": mean("amplitude_3d_mm"),
        "period_s": mean("period_s"),
        "gtv_ml": round(volumes["gtv"], 2),
        "itv_ml": round(volumes["itv"], 2),
        "target_verdict": target.verdict,
        "visibility": target.visibility,
        "uncertainty_mm": None if target.uncertainty_mm is None else round(float(target.uncertainty_mm.max()), 1),
        "target_warnings": len(target.warnings),
    }
