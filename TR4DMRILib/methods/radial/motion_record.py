"""The measurements of Deng 2016 on finished phases: sharpness, a point's path, and that path beside a trace."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from TR4DMRILib.analysis.motion.trace_comparison import TraceComparison, compare_with_trace
from TR4DMRILib.analysis.sharpness import dome_sharpness
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.breathing.cycles import find_cycles
from TR4DMRILib.core.errors import InputError, Located, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.volume import Source
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.io.trace import RecordedTrace, open_trace

_AXES = {"inferior": (0, 0, -1), "anterior": (0, -1, 0), "left": (1, 0, 0)}
_LABELS = {
    "trace_amplitude_mm": "Amplitude of the trace{} (mm)",
    "mean_difference_mm": "Trace minus phases{}, mean (mm)",
    "mean_absolute_difference_mm": "Trace minus phases{}, mean absolute (mm)",
    "correlation": "Correlation with the trace{}",
}


class MotionRecord:
    """The trace and point are checked before the long work. ``directions`` are those of the trace's columns in LPS."""

    def __init__(
        self,
        grid: Grid,
        trace: str | os.PathLike[str] | None,
        point: Sequence[float] | None,
        directions: np.ndarray | None = None,
    ) -> None:
        self._trace = None if trace is None else _checked_trace(trace, directions)
        if point is not None and not (np.shape(point) == (3,) and grid.contains(point)):
            remedy = Located("Give X,Y,Z in LPS millimetres", "Place it inside the image")
            subject = Located.point("trace point", point) if np.shape(point) == (3,) else "trace point"
            raise InputError(subject, "it is not in the field of view", remedy)
        self._point, self._directions = point, directions
        self.source = Source() if self._trace is None else self._trace.source

    def follow(self, reconstruction: Reconstruction, period_s: float) -> Iterator[Frame]:
        """Pass the frames on, and after the last add sharpness and displacement to the details."""
        details, domes = reconstruction.details, dome_columns(reconstruction.reference)
        side = next((side for side in ("right", "left") if side in domes), None)
        sharpness = None if side is None else dome_sharpness(reconstruction.reference, domes[side])
        details["sharpness_per_mm"] = sharpness
        details["summary"]["Sharpness of the dome at exhale (1/mm)"] = _rounded(sharpness)
        if self._point is not None:
            place, points = "the given point", np.array([self._point], float)
        elif side is not None:
            place, points = f"the {side} dome", domes[side]
        else:
            if self._trace is not None:
                reconstruction.warnings.append(
                    "No diaphragm was found to compare with the trace. Give a point to compare it at."
                )
            yield from reconstruction.frames
            return
        moves = []
        for frame in reconstruction.frames:
            moves.append(np.median(to_frame(frame.motion, points) - points, axis=0))
            yield frame
        paths = {name: np.array(moves, float) @ axis for name, axis in _AXES.items()}
        details["displacement_mm"], details["descent_mm"] = np.array(moves).tolist(), paths["inferior"].tolist()
        details["summary"][f"Amplitude of {place} (mm)"] = round(float(np.ptp(paths["inferior"])), 2)
        compared = self._compare(reconstruction, paths, np.array(reconstruction.times_s) / period_s)
        details["plots"].extend(plot.record() for plot in _plots(place, paths, compared))

    def _compare(
        self, reconstruction: Reconstruction, paths: dict[str, np.ndarray], fractions: np.ndarray
    ) -> dict[str, TraceComparison]:
        if (trace := self._trace) is None:
            return {}
        details, compared = reconstruction.details, {}
        reconstruction.warnings.extend(trace.warnings)
        if self._directions is None and trace.positions.shape[1] > 1:
            note = "The trace's main direction was taken for superior-inferior. "
            reconstruction.warnings.append(note + "To compare each axis, state the trace's axes.")
        for name, values in self._along_axes(trace).items():
            found = compare_with_trace(paths[name], fractions, trace.times_s, values, trace.heights)
            if not trace.in_millimetres:
                gain = found.amplitude_mm / (found.trace_amplitude_mm or 1)
                found = compare_with_trace(paths[name], fractions, trace.times_s, gain * values, trace.heights)
                details["summary"]["Unit of the trace"] = "none: scaled to the phases, so only its shape compares"
            compared[name], figures = found, {figure: getattr(found, figure) for figure in _LABELS}
            axis = "" if name == "inferior" else f", {name}"
            details["summary"] |= {_LABELS[figure].format(axis): _rounded(value) for figure, value in figures.items()}
            figures |= {"mean_mm": found.trace_mm.tolist(), "deviation_mm": found.trace_deviation_mm.tolist()}
            details["trace" if name == "inferior" else f"trace_{name}"] = figures
        return compared

    def _along_axes(self, trace: RecordedTrace) -> dict[str, np.ndarray]:
        if self._directions is None:
            return {"inferior": trace.heights}
        shares = {name: self._directions @ axis for name, axis in _AXES.items()}
        return {name: trace.positions @ share for name, share in shares.items() if share.any()}


def _checked_trace(path: str | os.PathLike[str], directions: np.ndarray | None) -> RecordedTrace:
    """With a column along the body, that one says which way is inhale."""
    trace = open_trace(path)
    if directions is not None:
        if not trace.in_millimetres or len(directions) != trace.positions.shape[1]:
            held = f"{trace.positions.shape[1]} position columns" if trace.in_millimetres else "no millimetres"
            cause = f"it has {held}, and {len(directions)} axes were named"
            raise InputError(path, cause, "Correct or leave out ", Setting("trace_axes"))
        if np.ptp(descents := -trace.positions @ directions[:, 2]) > 0:
            trace = replace(trace, heights=descents, is_turned=False)
    if not find_cycles(trace.times_s, trace.heights):
        raise InputError(path, "it holds no whole breath", "Give a longer trace")
    return trace


def _plots(place: str, paths: dict[str, np.ndarray], compared: dict[str, TraceComparison]) -> Iterator[Plot]:
    """The descent, the other two axes, and the sagittal loop that shows hysteresis (Deng 2016, Fig. 7)."""
    numbers = np.arange(len(paths["inferior"]))
    descent = [Curve("4D MRI", numbers, paths["inferior"])]
    if found := compared.get("inferior"):
        descent.append(Curve(f"Trace, mean of {found.breaths} breaths", numbers, found.trace_mm))
    yield Plot(f"Descent of {place}", "Phase", "Descent (mm)", descent)
    across = [Curve(f"4D MRI, {name}", numbers, paths[name]) for name in ("anterior", "left")]
    across += [Curve(f"Trace, {name}", numbers, one.trace_mm) for name, one in compared.items() if name != "inferior"]
    yield Plot(f"Motion of {place} across the body", "Phase", "Displacement (mm)", across)
    closed = np.append(numbers, 0)
    loops = [Curve("4D MRI", paths["anterior"][closed], -paths["inferior"][closed])]
    if found and "anterior" in compared:
        loops.append(Curve("Trace", compared["anterior"].trace_mm[closed], -found.trace_mm[closed]))
    yield Plot(f"Sagittal path of {place}", "Anterior (mm)", "Superior (mm)", loops)


def _rounded(value: float | None) -> float | str:
    return "not measurable" if value is None else round(value, 3)
