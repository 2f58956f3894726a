"""What the radial method tells of its work: the numbers and curves in ``result.json``, the report and the panel."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.motion.trace_comparison import compare_with_trace
from TR4DMRILib.analysis.sharpness import dome_sharpness
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.breathing.cycles import find_cycles
from TR4DMRILib.breathing.polarity import Polarity
from TR4DMRILib.breathing.self_gating import GatingSignal
from TR4DMRILib.breathing.sorting import Sorting
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.plots import Curve, Plot, Span
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.io.trace import open_trace
from TR4DMRILib.kspace.radial.scan import RadialScan

_MUCH_DROPPED = 0.35  # the paper dropped 5 to 16%


def scan_record(scan: RadialScan, gating: GatingSignal, polarity: Polarity, sorting: Sorting) -> dict[str, Any]:
    """How the file was read and sorted."""
    dropped, counts = sorting.dropped_shares(), sorting.counts
    if sum(dropped.values()) > _MUCH_DROPPED:
        scan.raw.notes.append(
            f"{sum(dropped.values()):.0%} of the spokes were dropped, so the phases may not stand for this breathing."
        )
    source = f"principal component {gating.component}" if gating.component else "the belt"
    summary = {
        "Trajectory": scan.trajectory_origin,
        **_stack_summary(scan),
        "Coils": f"{scan.raw.coils}, as {len(scan.mixing)} virtual ones with {scan.energy_kept:.1%} of the energy",
        "Lines": f"{len(scan.k)} spokes, {len(scan.raw.gating)} for gating, {scan.raw.skipped} others skipped",
        "Breathing signal": f"{source}, at {gating.frequency_hz:.2f} Hz",
        **_belt_summary(scan, gating),
        "Exhale told by": polarity.evidence,
        "Breaths kept": f"{len(sorting.cycles) - len(sorting.rejected)} of {len(sorting.cycles)}",
        "Mean breath (s)": round(sorting.period_s, 2),
        "Spokes in a phase": f"{counts.min()} to {counts.max()}",
        "Spokes moved to a neighbouring phase (%)": round(100 * sorting.reassigned / len(scan.k), 1),
        "Spokes dropped (%)": round(100 * sum(dropped.values()), 1),
        **{f"Dropped, {reason} (%)": round(100 * share, 1) for reason, share in dropped.items()},
    }
    rejected = sorted(Span(cycle.start_s, cycle.stop_s, reason.label) for cycle, reason in sorting.rejected.items())
    curves = [Curve("Position", gating.times_s, gating.position)]
    plot = Plot("Self-gating signal and rejected breaths", "Time (s)", "Position index (inhale up)", curves, rejected)
    return {
        "summary": summary,
        "plots": [plot.record()],
        "period_s": sorting.period_s,
        "time_shares": sorting.time_shares.tolist(),
        "spokes_per_phase": counts.tolist(),
        "dropped": dropped,
    }


def _stack_summary(scan: RadialScan) -> dict[str, str]:
    if scan.stack is None:
        return {}
    partitions = scan.stack.partitions
    return {
        "Stack of stars": f"{np.count_nonzero(partitions == 0)} spokes in {len(np.unique(partitions))} partitions",
        "Gradient delays (samples)": str(scan.delays or "not corrected"),
    }


def _belt_summary(scan: RadialScan, gating: GatingSignal) -> dict[str, float]:
    """A belt that was not used is an independent check."""
    belt = scan.raw.belt() if gating.component else None
    if belt is None:
        return {}
    position = gating.position_at(belt.times_s)
    position, values = position[np.isfinite(position)], belt.values[np.isfinite(position)]
    if len(values) < 2 or not np.ptp(values):
        return {}
    return {"Correlation with the belt": round(float(np.corrcoef(position, values)[0, 1]), 3)}


class MotionRecord:
    """The paper's measurements on the finished phases. The trace and point are checked before the long work."""

    def __init__(self, grid: Grid, trace: str | os.PathLike[str] | None, point: Sequence[float] | None) -> None:
        self._trace = None if trace is None else open_trace(trace)
        if trace is not None and self._trace is not None and not find_cycles(self._trace.times_s, self._trace.heights):
            raise InputError(trace, "it holds no whole breath", "Give a longer trace")
        if point is not None and not (np.shape(point) == (3,) and grid.contains(point)):
            raise InputError("trace_point", f"{point} is not in the field of view", "Give X,Y,Z in LPS millimetres")
        self._point = point

    def follow(self, reconstruction: Reconstruction, period_s: float) -> Iterator[Frame]:
        """Pass the frames on, and after the last add sharpness and displacement to the details."""
        details, domes = reconstruction.details, dome_columns(reconstruction.reference)
        side = next((side for side in ("right", "left") if side in domes), None)
        sharpness = None if side is None else dome_sharpness(reconstruction.reference, domes[side])
        details["sharpness_per_mm"] = sharpness
        details["summary"]["Sharpness of the dome at exhale (1/mm)"] = _rounded(sharpness, 3)
        if self._point is not None:
            place, points = "the given point", np.array([self._point], float)
        elif side is not None:
            place, points = f"the {side} dome", domes[side]
        else:
            if self._trace is not None:
                reconstruction.warnings.append("No diaphragm was found to compare with the trace. Give --trace-point.")
            yield from reconstruction.frames
            return
        descents = []
        for frame in reconstruction.frames:
            descents.append(float(np.median((points - to_frame(frame.motion, points))[:, 2])))
            yield frame
        curves = self._record(details, place, np.array(descents), np.array(reconstruction.times_s) / period_s)
        details["plots"].append(Plot(f"Descent of {place}", "Phase", "Descent (mm)", curves).record())

    def _record(self, details: dict[str, Any], place: str, descents: np.ndarray, fractions: np.ndarray) -> list[Curve]:
        numbers = np.arange(len(descents))
        curves = [Curve("4D MRI", numbers, descents)]
        details["descent_mm"] = descents.tolist()
        details["summary"][f"Amplitude of {place} (mm)"] = round(float(np.ptp(descents)), 2)
        if self._trace is None:
            return curves
        trace = self._trace
        compared = compare_with_trace(descents, fractions, trace.times_s, trace.heights)
        if not trace.in_millimetres:
            gain = compared.amplitude_mm / (compared.trace_amplitude_mm or 1)
            compared = compare_with_trace(descents, fractions, trace.times_s, gain * trace.heights)
            details["summary"]["Unit of the trace"] = "none: scaled to the phases, so only its shape compares"
        curves.append(Curve(f"Trace, mean of {compared.breaths} breaths", numbers, compared.trace_mm))
        labels = {
            "trace_amplitude_mm": "Amplitude of the trace (mm)",
            "mean_difference_mm": "Trace minus phases, mean (mm)",
            "mean_absolute_difference_mm": "Trace minus phases, mean absolute (mm)",
            "correlation": "Correlation with the trace",
        }
        details["trace"] = {name: getattr(compared, name) for name in labels}
        details["summary"] |= {label: _rounded(details["trace"][name], 3) for name, label in labels.items()}
        details["trace"] |= {
            "mean_mm": compared.trace_mm.tolist(),
            "deviation_mm": compared.trace_deviation_mm.tolist(),
        }
        return curves


def _rounded(value: float | None, digits: int) -> float | str:
    return "not measurable" if value is None else round(value, digits)
