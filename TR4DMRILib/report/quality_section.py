"""The measurements behind the verdicts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.quality.verdicts import LIMITS, METRIC_LABELS
from TR4DMRILib.core.plots import Curve
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import chart
from TR4DMRILib.report.markup import Markup, figure, number, section, table, tag
from TR4DMRILib.report.motion_sections import verdicts_of
from TR4DMRILib.report.verdict_section import badge, frame_link

_MOST_ROWS = 1000
_MISMATCHES = {
    "local_shift_mm": "Worst local shift",
    "diaphragm_left_mm": "Left dome",
    "diaphragm_right_mm": "Right dome",
}
_PER_FRAME = {
    "vic": "VIC",
    "uncertainty_mm": "Median uncertainty (mm)",
    **{key: f"{name} (mm)" for key, name in _MISMATCHES.items()},
    "wall_shift_mm": "Wall shift (mm)",
    "local_residual": "Local residual",
    "folded_percent": "Folded (%)",
    "inverse_consistency_mm": "Inversion error (mm)",
    "ccc": "CCC",
}
_LIMITS = {limit.metric: limit for limit in LIMITS}


def quality_section(result: Result) -> Markup:
    unit = "Phase" if result.cyclic else "Frame"
    values = {
        key: np.array([frame.metrics.get(key) for frame in result.frames], dtype=float)
        for key in METRIC_LABELS
        if not key.startswith("worst_") and any(key in frame.metrics for frame in result.frames)
    }
    measured = {key: column for key, column in values.items() if np.isfinite(column).any()}
    frames, verdicts = np.arange(len(result.frames)), verdicts_of(result)
    figures = []
    if "vic" in measured:
        drawn = chart([Curve("", frames, values["vic"], verdicts=verdicts)], unit, "VIC", least_range=0.02)
        caption = "Correlation with the acquired image. The engine optimises it, so it alone never passes a frame."
        figures.append(figure(f"VIC by {unit.lower()}", drawn, caption))
    mismatches = [key for key in _MISMATCHES if key in measured]
    if mismatches:
        curves = [
            Curve(_MISMATCHES[key], frames, np.abs(values[key]), verdicts=verdicts if key == mismatches[0] else ())
            for key in mismatches
        ]
        drawn = chart(curves, unit, "Mismatch (mm)", levels=[(_LIMITS[mismatches[0]].review, "review limit")])
        figures.append(figure("Position against the acquired image", drawn))
    columns = ("Check", "Lowest", "Median", "Highest", "Review past", "Fail past", "Measured in")
    return section(
        "Quality checks",
        tag("div", figures, class_="columns"),
        table(columns, _ranges(values)) if values else tag("p", "This result records no measurements."),
        _every_frame(result, unit, {key: values[key] for key in _PER_FRAME if key in measured}),
        anchor="quality",
    )


def _ranges(values: dict[str, np.ndarray]) -> Iterator[Sequence[str]]:
    for key, column in values.items():
        known = column[np.isfinite(column)]
        spread = np.percentile(known, (0, 50, 100)) if len(known) else [None] * 3
        limit = _LIMITS.get(key)
        limits = ["" if at is None else f"{at:g}" for at in ((limit.review, limit.fail) if limit else (None, None))]
        counted = f"{len(known)} of {len(column)}" if len(known) else "could not run"
        yield (METRIC_LABELS[key], *(_figure(key, value) for value in spread), *limits, counted)


def _every_frame(result: Result, unit: str, values: dict[str, np.ndarray]) -> Markup:
    """Closed at first, and printed only if opened. A very long series keeps the frames that did not pass."""
    verdicts = verdicts_of(result)
    shown = sorted(sorted(range(len(verdicts)), key=lambda frame: verdicts[frame] == "pass")[:_MOST_ROWS])
    rows: Iterator[Sequence[Any]] = (
        (frame_link(frame), badge(verdicts[frame]), *(_figure(key, column[frame]) for key, column in values.items()))
        for frame in shown
    )
    title = f"Every {unit.lower()}" if len(shown) == len(verdicts) else f"{len(shown)} frames; result.json has all"
    columns = (unit, "Verdict", *(_PER_FRAME[key] for key in values))
    return tag("details", tag("summary", title), table(columns, rows, [verdicts[frame] for frame in shown]))


def _figure(key: str, value: float | None) -> str:
    return number(value if value is not None and np.isfinite(value) else None, 3 if key in ("vic", "ccc") else 2)
