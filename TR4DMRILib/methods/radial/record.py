"""What the radial method tells of its work: the numbers and curves in ``result.json``, the report and the panel."""

from __future__ import annotations

from typing import Any

import numpy as np

from TR4DMRILib.breathing.polarity import Polarity
from TR4DMRILib.breathing.self_gating import GatingSignal
from TR4DMRILib.breathing.sorting import Sorting
from TR4DMRILib.core.plots import Curve, Plot, Span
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
