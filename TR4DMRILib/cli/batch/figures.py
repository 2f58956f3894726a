"""The figures by which the summary describes one result."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from TR4DMRILib.analysis.dose.doses import read_doses
from TR4DMRILib.analysis.margins.tables import read_margins
from TR4DMRILib.analysis.organs.organs import read_organs
from TR4DMRILib.analysis.tumour.targets import Target, read_targets
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.cli.batch.case import Figures
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.result.label import read_label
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
    found |= {"label": read_label(folder) or None, "organs": len(read_organs(result)) or None}
    return tuple(found | _target_figures(each) | _decisions(each) for each in read_targets(result)) or (found,)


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


def _decisions(target: Target) -> Figures:
    """Of several gates the middle one stands for all, and of several doses the first."""
    found: Figures = {}
    gaps = {organ.name: organ.distances_mm.get(target.name) for organ in read_organs(target.result) if organ.is_at_risk}
    if apart := {name: float(mm.min()) for name, mm in gaps.items() if mm is not None and mm.any()}:
        found |= {"nearest_organ": min(apart, key=apart.__getitem__), "nearest_organ_mm": min(apart.values())}
    for table in read_margins(target.result):
        if table.name == target.name and not table.is_out_of_date:
            rows = {key.replace("-", "_"): row for key, row in table.rows.items() if not key.startswith("gating")}
            if gates := [row for key, row in table.rows.items() if key.startswith("gating")]:
                gate = rows["gating"] = gates[len(gates) // 2]
                found |= {"gating": gate["strategy"], "gating_duty_percent": round(100 * gate["duty_cycle"], 1)}
            found |= {f"ptv_{key}_ml": round(row["ptv_ml"], 2) for key, row in rows.items()}
    for dose in [each for each in read_doses(target.result) if not each.is_out_of_date][:1]:
        found["dose_warnings"] = len(dose.warnings)
        if d95 := dose.figures.get(target.name, {}).get("D95"):
            found |= {f"d95_{key}_gy": round(d95[key], 2) for key in ("planned", "accumulated")}
    return found
