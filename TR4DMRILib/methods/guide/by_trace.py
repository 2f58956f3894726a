"""From a model and a breathing trace to the motion of many breaths. No image shows any of it."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from TR4DMRILib.analysis.quality.verdicts import judge
from TR4DMRILib.breathing.cycles import undersampling
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.limits import MAX_FRAMES
from TR4DMRILib.io.result.driven import Radii
from TR4DMRILib.io.trace import RecordedTrace, open_trace
from TR4DMRILib.methods.guide.modes import folded_percent, principal_rows, sliding_fields
from TR4DMRILib.methods.guide.outcome import DrivenFrames, median_radii, radius_parts
from TR4DMRILib.methods.guide.relation import Breaths, Relation
from TR4DMRILib.methods.guide.settings import GuideSettings
from TR4DMRILib.methods.guide.source import ModelSource

AnyPath = str | os.PathLike[str]

DRIFT_MM, OF_BREATH, OF_EXCESS = 3.0, 0.25, 0.5
"""The radius of a trace: this much anywhere, this share of the usual breath's motion there, and this share of the
motion beyond the source's range. They come from ``Testing/benchmarks/guide/trace.py``."""
_INTERVAL_S, _LONGEST_GAP_S = 0.2, 1.0
_LEAST_CORRELATION, _FEWEST_TO_LEARN = 0.8, 6
_ASSUMED = (
    "No trace of the source's scan was given, so this trace's typical breath was assumed to be as deep as the source's."
)


def by_trace(
    source: ModelSource, path: AnyPath, source_path: AnyPath | None, settings: GuideSettings, progress: Progress
) -> DrivenFrames:
    progress.update(0, "Relating the trace to the model")
    earlier = None if source_path is None else open_trace(source_path)
    trace = open_trace(path, like=earlier)
    traces = {"the trace": trace} | ({"the source's trace": earlier} if earlier else {})
    sources = {"the source": source.origin} | {role: each.source for role, each in traces.items()}
    warnings = check_same_patient(sources, settings.allow_different_patients)
    warnings += dict.fromkeys(warning for each in traces.values() for warning in each.warnings)
    breaths, times = _breaths(path, trace), _frame_times(path, trace, settings.frame_interval)
    relation, how = _relation(source, trace, breaths, earlier, settings.source_trace_start_s)
    driving = breaths.at(times) @ relation.matrix
    depths, parts = driving[:, 0], (source.model.mean, *source.model.modes)

    def motion(rows: np.ndarray, points: np.ndarray, is_viscera: bool) -> np.ndarray:
        return np.tensordot(rows.astype(np.float32), [field_at(part.side(is_viscera), points) for part in parts], 1)

    progress.update(0.3, "Driving the model")
    surface, grid = source.model.surface, source.grid(np.zeros(3))
    rows, weights = principal_rows(np.column_stack([np.ones(len(times)), driving]), motion, source.body, surface)
    mean, *modes = sliding_fields(rows, motion, grid, surface)
    model, beyond = MotionModel(mean, tuple(modes)), source.beyond(depths)

    def radius_at(points: np.ndarray) -> np.ndarray:
        return np.array([*source.radii(points, depths[:0])[0], source.breath_mm(points), np.ones(len(points))], "f")

    shares = [source.radii(source.body[:0], depths)[1], breath_share(beyond) ** 2, np.full(len(times), DRIFT_MM**2)]
    radii = Radii(radius_parts(radius_at, grid), grid, np.column_stack(shares))
    columns = {
        "beyond_model_percent": 100 * beyond,
        "folded_percent": folded_percent(model, weights, source.body),
        "uncertainty_mm": np.array(median_radii(radii, source.body)),
    }
    metrics = [{name: round(float(values[n]), 4) for name, values in columns.items()} for n in range(len(times))]
    records = judge(times.tolist(), metrics, doubts=dict.fromkeys(range(len(times)), source.doubts))
    warnings += [_ASSUMED] * (source_path is None)
    if len(times) < 0.95 * np.ptp(times) / np.median(np.diff(times)):
        warnings.append("The trace has gaps, and there are no frames within them.")
    return DrivenFrames(model, weights, radii, records, _details(source, how, times, depths), warnings)


def breath_share(beyond: np.ndarray) -> np.ndarray:
    """The radius, as a share of the usual breath's motion, for breaths that go so far ``beyond`` the source's range."""
    return np.hypot(OF_BREATH, OF_EXCESS * beyond)


def _breaths(path: AnyPath, trace: RecordedTrace) -> Breaths:
    if cause := undersampling(trace.times_s, trace.heights, 0.0):
        raise InputError(path, f"its samples are {cause}", "Export it at its full rate")
    if trace.times_s[-1] > MAX_FRAMES * _INTERVAL_S:
        raise InputError(path, f"it lasts {trace.times_s[-1] / 3600:.0f} hours", "Check its unit of time, or split it")
    if (breaths := Breaths(trace.times_s, trace.heights)).levels is None:
        raise InputError(path, "it holds no whole breath", "Give a longer trace of breathing")
    return breaths


def _frame_times(path: AnyPath, trace: RecordedTrace, interval_s: float | None) -> np.ndarray:
    """Even steps, or the trace's own samples if they are no closer; none within a gap."""
    own = trace.times_s
    if interval_s is None and np.median(np.diff(own)) > 0.9 * _INTERVAL_S:
        return own.round(6)
    times = np.arange(0, own[-1] + 1e-6, interval_s or _INTERVAL_S).round(6)
    times = times[np.diff(own)[np.clip(np.searchsorted(own, times) - 1, 0, len(own) - 2)] <= _LONGEST_GAP_S]
    if not 2 <= len(times) <= MAX_FRAMES:
        raise InputError(path, f"it would give {len(times):,} frames", "Change ", Setting("frame_interval"))
    return times


def _relation(
    source: ModelSource, trace: RecordedTrace, breaths: Breaths, earlier: RecordedTrace | None, start_s: float
) -> tuple[Relation, str]:
    result = source.result
    times = np.array(result.times_s)[source.frames] - result.times_s[0]
    path = "" if earlier is None else earlier.source.label
    if earlier is not None:
        breaths = _breaths(path, earlier)
        if earlier.in_millimetres != trace.in_millimetres:
            raise InputError(path, "only one of the two traces is in millimetres", "Give traces of the same device")
    if earlier is None or result.cyclic or len(times) < _FEWEST_TO_LEARN:
        is_whole = result.method != "slices"  # its phases are depths, and reach only from exhale to inhale
        relation = Relation.by_usual_breath(
            breaths, times, source.weights, cyclic=result.cyclic, has_direction=is_whole
        )
        return (
            relation,
            f"the source's breath is the usual one of {'this trace' if earlier is None else 'its own trace'}",
        )
    start = Setting("source_trace_start_s")
    if start_s + times[-1] > earlier.times_s[-1] + _LONGEST_GAP_S:
        cause = f"it ends at {earlier.times_s[-1]:.1f} s, and the source's frames at {start_s + times[-1]:.1f} s"
        raise InputError(path, cause, "Give the trace of the whole scan, or correct ", start)
    relation = Relation.learnt(breaths, start_s + times, source.weights)
    if (relation.correlation or 0) < _LEAST_CORRELATION or _upright(relation, breaths) < _LEAST_CORRELATION**2:
        cause = "the source's frames do not rise and fall with it"
        raise InputError(
            path, cause, "Give the trace of that scan, and say when its first frame was taken with ", start
        )
    return relation, f"learnt from the source's trace, with a correlation of {relation.correlation:.3f}"


def _upright(relation: Relation, breaths: Breaths) -> float:
    """The cosine of the breath's lag behind the trace. A height and a slope would fit a trace that is any time late."""
    assert breaths.levels is not None
    height, slope = relation.matrix[1:, 0] * (np.ptp(breaths.levels) / 8**0.5, breaths.speed)
    return float(height / np.hypot(height, slope))


def _details(source: ModelSource, how: str, times: np.ndarray, depths: np.ndarray) -> dict[str, Any]:
    percents = 100 * (depths - source.weights[:, 0].min()) / np.ptp(source.weights[:, 0])
    plot = Plot(
        "Depth of breath: the model's range is 0 to 100%", "Time (s)", "Depth (%)", [Curve("", times, percents)]
    )
    summary = {
        "Relation": how,
        "Depth of breath": f"{percents.min():z.0f} to {percents.max():z.0f}% of the model's range",
    }
    return {"summary": summary, "plots": [plot.record()]}
