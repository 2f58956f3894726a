"""What a gated or tracking beam knows of a target: where it was a moment ago."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from TR4DMRILib.analysis.motion.statistics import Track
from TR4DMRILib.analysis.tumour.targets import Target


def track_of(target: Target) -> Track:
    """Frames that were left out of the target have no share of its time."""
    return replace(Track.of(target.result, target.path_mm), time_shares=target.time_shares)


def earlier(track: Track, latency_s: float) -> np.ndarray:
    """For each frame, the target's position so long before. Before the scan began, it is the first frame's.

    Phases of one breath go round in a circle. If their period is unknown, no delay can be applied to them.
    """
    times, path = track.times_s, track.path_mm
    if not latency_s or len(times) < 3 or not knows_seconds(track):
        return path
    if track.cyclic:
        knots = (track.period_s or 1.0) * np.append(
            0, np.cumsum(track.time_shares + np.roll(track.time_shares, -1)) / 2
        )
        knots += 1e-9 * np.arange(len(knots))  # phases that were left out take no time
        return scipy.interpolate.CubicSpline(knots, np.vstack([path, path[:1]]), bc_type="periodic")(
            knots[:-1] - latency_s
        )
    used = track.time_shares > 0
    times_then = np.maximum(times - latency_s, times[used][0])
    found = scipy.interpolate.CubicSpline(times[used], path[used])(times_then) if used.sum() > 2 else path.copy()
    gaps = np.diff(times[used], prepend=times[used][0])
    in_gap = gaps[np.minimum(np.searchsorted(times[used], times_then), len(gaps) - 1)] > 3.5 * np.median(gaps)
    return np.where(in_gap[:, None], path, found)


def knows_seconds(track: Track) -> bool:
    return not track.cyclic or bool(track.period_s)


def latency_doubts(track: Track, latency_s: float, undersampled: str | None) -> list[str]:
    if latency_s and not knows_seconds(track):
        return ["The period of these phases is unknown, so gating and tracking are taken to have no latency."]
    if latency_s and undersampled:
        return ["The frames are too far apart to show what happens during the latency, so its effect is too small."]
    return []
