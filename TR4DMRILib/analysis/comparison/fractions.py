"""A target's motion in a later result, against the first result's ITV and PTV."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from TR4DMRILib.analysis.margins.strategies import within_sweep
from TR4DMRILib.analysis.margins.tables import columns_by_axis
from TR4DMRILib.analysis.tumour.targets import Target


@dataclass(frozen=True)
class AlignedTarget:
    """A target with its path, and its mean end-exhale position, in the coordinates of the first result's frames."""

    label: str
    target: Target
    path_mm: np.ndarray
    exhale_mm: np.ndarray
    time_shares: np.ndarray

    @property
    def mean_mm(self) -> np.ndarray:
        return np.asarray(self.time_shares @ self.path_mm)

    @property
    def swept_mm(self) -> np.ndarray:
        return np.asarray(self.path_mm[self.time_shares > 0])


def fraction_row(
    own: AlignedTarget, first: AlignedTarget, ptv: tuple[np.ndarray, np.ndarray], tolerance_mm: float
) -> dict[str, Any]:
    """``ptv`` is the positions at which the first target is grown, and the margins.

    The first result's contour is moved along the later path, so that a change of the contour does not count as a miss.
    """
    statistics, shift = own.target.statistics, own.mean_mm - first.mean_mm

    def inside(path_mm: np.ndarray, anchors_mm: np.ndarray, margins_mm: np.ndarray) -> float:
        return min(float(own.time_shares @ within_sweep(path_mm, anchors_mm, margins_mm + tolerance_mm)), 1.0)

    def spread(name: str, key: str) -> float | None:
        return statistics[name][key] if statistics[name] else None

    return {
        "result": own.label,
        "target": first.target.name,
        **columns_by_axis("shift_{}_mm", shift),
        "shift_mm": float(np.linalg.norm(shift)),
        **columns_by_axis("exhale_shift_{}_mm", own.exhale_mm - first.exhale_mm),
        "amplitude_mm": spread("amplitude_3d_mm", "mean"),
        "amplitude_sd_mm": spread("amplitude_3d_mm", "sd"),
        **columns_by_axis("range_{}_mm", np.ptp(own.swept_mm, axis=0)),
        "period_s": spread("period_s", "mean"),
        "period_sd_s": spread("period_s", "sd"),
        "inside_itv": inside(own.path_mm, first.swept_mm, np.zeros(3)),
        "inside_ptv": inside(own.path_mm, *ptv),
        "inside_itv_after_shift": inside(own.path_mm - shift, first.swept_mm, np.zeros(3)),
        "inside_ptv_after_shift": inside(own.path_mm - shift, *ptv),
        "gtv_ml": statistics["volumes_ml"]["gtv"],
        "verdict": own.target.verdict,
    }
