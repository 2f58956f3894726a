"""A target's record as rows: one for each frame, and one for each breath."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from TR4DMRILib.io.result.reader import Result

PATH_COLUMNS = ("time_s", "x_mm", "y_mm", "z_mm", "volume_ml")
FRAME_COLUMNS = (
    *("frame", *PATH_COLUMNS, "verdict", "uncertainty_mm", "target_verdict"),
    *("uncertainty_x_mm", "uncertainty_y_mm", "uncertainty_z_mm", "left_out"),
)
BREATH_COLUMNS = (
    *("breath", "start_s", "period_s", "amplitude_x_mm", "amplitude_y_mm", "amplitude_z_mm", "amplitude_3d_mm"),
    *("drift_x_mm", "drift_y_mm", "drift_z_mm", "hysteresis_mm", "duty_cycle", "missed_share", "frames_not_passed"),
)


def rows_by_frame(result: Result, record: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    """What an older target did not store is None."""
    radii, axes, verdicts = (record.get(key) for key in ("uncertainty_mm", "axis_uncertainty_mm", "frame_verdicts"))
    left_out = set(record.get("left_out", ()))
    for n, frame in enumerate(result.frames):
        yield (
            *(n, frame.time_s, *record["path_mm"][n], record["volumes_ml"][n], frame.verdict),
            *(radii[n] if radii else None, verdicts[n] if verdicts else frame.verdict),
            *(axes[n] if axes else [None] * 3),
            int(n in left_out),
        )


def rows_by_breath(record: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    for number, breath in enumerate(record["statistics"]["breaths"], start=1):
        yield (
            *(number, breath["start_s"], breath["period_s"], *breath["amplitude_mm"], breath["amplitude_3d_mm"]),
            *(breath["drift_mm"] or [None] * 3),
            *(breath.get(column) for column in BREATH_COLUMNS[-4:]),
        )
