"""Phase-resolved displacement beside a real-time trace (Deng 2016, "Data Analysis" and Table 1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.breathing.cycles import find_cycles


@dataclass(frozen=True, eq=False)
class TraceComparison:
    """Displacements are millimetres from the first phase. Differences are the trace's minus the phases'."""

    phases_mm: np.ndarray
    trace_mm: np.ndarray
    trace_deviation_mm: np.ndarray
    breaths: int

    @property
    def amplitude_mm(self) -> float:
        return float(np.ptp(self.phases_mm))

    @property
    def trace_amplitude_mm(self) -> float:
        return float(np.ptp(self.trace_mm))

    @property
    def mean_difference_mm(self) -> float:
        return float(np.mean(self.trace_mm - self.phases_mm))

    @property
    def mean_absolute_difference_mm(self) -> float:
        return float(np.mean(np.abs(self.trace_mm - self.phases_mm)))

    @property
    def correlation(self) -> float | None:
        """None if either curve is flat."""
        if min(self.amplitude_mm, self.trace_amplitude_mm) == 0:
            return None
        return float(np.corrcoef(self.trace_mm, self.phases_mm)[0, 1])


def compare_with_trace(
    descents_mm: ArrayLike,
    fractions: ArrayLike,
    times_s: np.ndarray,
    trace_mm: np.ndarray,
    breathing: np.ndarray | None = None,
) -> TraceComparison:
    """Cut a trace into breaths, and average them at the phases' ``fractions`` of a breath.

    The breaths are those of ``breathing``, or else of the trace itself, which must rise on inhaling.
    """
    cycles = find_cycles(times_s, trace_mm if breathing is None else breathing)
    if not cycles:
        raise ValueError("the trace holds no whole breath")
    instants = [cycle.start_s + np.multiply(fractions, cycle.period_s) for cycle in cycles]
    breaths = np.interp(instants, times_s, trace_mm)
    mean, phases = breaths.mean(axis=0), np.asarray(descents_mm, dtype=float)
    return TraceComparison(phases - phases[0], mean - mean[0], breaths.std(axis=0), len(cycles))
