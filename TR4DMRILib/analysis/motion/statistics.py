"""What a target's path says about its motion, breath by breath and overall.

Vectors are (left, posterior, superior) in millimetres. A figure that the path cannot give is None.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy import ndimage

from TR4DMRILib.analysis.motion.intervals import drift_with_interval, mean_interval, range_interval
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.breathing.cycles import Cycle, find_cycles, has_both_turns, too_slow, undersampling
from TR4DMRILib.io.result.reader import Result

PHASES = 10
MARGINS_MM = (2.0, 3.0, 5.0)
LEAST_BREATH_MM = 0.7

_TOWARDS_INHALE = np.array([0.0, -0.5, -1.0])
_STEPS_BETWEEN_FRAMES = 16
_MARGIN_STEPS = 100_000


@dataclass(frozen=True)
class Track:
    """A target's centre in each frame, with the share of the time that the frame stands for.

    ``reach_mm[frame, n]`` is how far the target's surface extends along direction n; a mere point has none.
    The phases of a ``cyclic`` track stand for one breath, whose length is ``period_s`` if the method knows it,
    from a breathing signal with samples ``interval_s`` apart.
    """

    times_s: np.ndarray
    path_mm: np.ndarray
    time_shares: np.ndarray
    verdicts: Sequence[str]
    reach_mm: np.ndarray | None = None
    cyclic: bool = False
    period_s: float | None = None
    interval_s: float | None = None

    @classmethod
    def of(cls, result: Result, path_mm: np.ndarray, reach_mm: np.ndarray | None = None) -> Track:
        verdicts = [frame.verdict for frame in result.frames]
        timing = [result.record.get("details", {}).get(key) for key in ("period_s", "shot_interval_s")]
        return cls(np.array(result.times_s), path_mm, time_shares(result), verdicts, reach_mm, result.cyclic, *timing)

    def only(self, frames: np.ndarray) -> Track:
        shares, reach = self.time_shares[frames], None if self.reach_mm is None else self.reach_mm[frames]
        kept = {"times_s": self.times_s[frames], "path_mm": self.path_mm[frames], "time_shares": shares / shares.sum()}
        return replace(self, **kept, verdicts=[self.verdicts[frame] for frame in frames], reach_mm=reach)


def motion_statistics(
    track: Track, *, gate_mm: float = 5.0, tolerance_mm: float = 1.0, share: float = 0.95
) -> dict[str, Any]:
    """The JSON-ready statistics of a track. The manual's page on targets defines each.

    Frames without a share of the time are left out.
    """
    kept = np.flatnonzero(track.time_shares)
    track = track if len(kept) == len(track.times_s) else track.only(kept)
    axis = _main_axis(track.times_s, track.path_mm, track.cyclic)
    undersampled = _undersampled(track, axis)
    if track.cyclic:
        track = replace(track, period_s=None) if undersampled else track
        curve = _Trajectory.round_trip(track, axis)
    elif undersampled or len(track.times_s) < 4:
        curve = _Trajectory(track.times_s, track.path_mm, track.time_shares, [])
    else:
        curve = _Trajectory.through(track, axis)
    depth = curve.points @ axis
    exhale_level = float(np.median([cycle.exhale_level for cycle in curve.cycles]) if curve.cycles else depth.min())
    in_gate = depth <= exhale_level + gate_mm
    breaths = [_breath(track, curve, cycle, axis, in_gate) for cycle in curve.cycles]
    statistics = {
        "main_axis": axis.tolist(),
        "mid_position_mm": (track.time_shares @ track.path_mm).tolist(),
        "range_mm": np.ptp(track.path_mm, axis=0).tolist(),
        "frames_not_passed": sum(verdict != "pass" for verdict in track.verdicts),
        **{name: _spread(breaths, name) for name in ("period_s", "amplitude_mm", "amplitude_3d_mm", "hysteresis_mm")},
        "drift_mm_per_min": None,
        "mean_cycle": _mean_cycle(curve),
        "gating": {
            "window_mm": gate_mm,
            "exhale_level_mm": exhale_level,
            "duty_cycle": float(np.average(in_gate, weights=curve.weights)),
            "residual_mm": np.ptp(curve.points[in_gate], axis=0).tolist(),
        },
        "single_breath_itv": None,
        "undersampled": undersampled,
        "holds_a_breath": track.cyclic or bool(breaths) or has_both_turns(track.path_mm @ axis, LEAST_BREATH_MM),
        "breaths": breaths,
        "intervals": {},
    }
    for breath in breaths:
        breath["drift_mm"] = (
            None if track.cyclic else np.subtract(breath["exhale_mm"], breaths[0]["exhale_mm"]).tolist()
        )
    if len(breaths) > 1 and track.reach_mm is not None:
        statistics["single_breath_itv"] = _single_breath_itv(
            track.reach_mm, track.time_shares, breaths, tolerance_mm, share
        )
    if len(breaths) > 1:
        statistics["drift_mm_per_min"], statistics["intervals"] = _intervals(statistics, curve)
    for breath in breaths:
        breath |= {end: int(kept[breath[end]]) for end in ("first_frame", "last_frame")}
    return statistics


def _intervals(statistics: dict[str, Any], curve: _Trajectory) -> tuple[list[float] | None, dict[str, Any]]:
    """The drift, and the 95% interval of each figure. Breaths are the samples."""
    breaths = statistics["breaths"]
    loops = np.array([curve.during(cycle, 101) for cycle in curve.cycles])
    intervals: dict[str, list[Any] | None] = {
        name: mean_interval([breath[name] for breath in breaths], least=0)
        for name in ("period_s", "amplitude_mm", "amplitude_3d_mm", "hysteresis_mm")
    }
    intervals["mid_position_mm"] = mean_interval(loops.mean(axis=1), statistics["mid_position_mm"])
    intervals["range_mm"] = range_interval(loops.min(axis=1), loops.max(axis=1), statistics["range_mm"])
    shares = {"duty_cycle": statistics["gating"]["duty_cycle"], "missed_share": None}
    for name in list(shares)[: 1 + bool(statistics["single_breath_itv"])]:
        intervals[name] = mean_interval([breath[name] for breath in breaths], shares[name], least=0, most=1)
    exhales_s = np.unique([(cycle.start_s, cycle.stop_s) for cycle in curve.cycles])
    drift, intervals["drift_mm_per_min"] = drift_with_interval(exhales_s, curve.at(exhales_s))
    return drift, {name: interval for name, interval in intervals.items() if interval}


def _undersampled(track: Track, axis: np.ndarray) -> str | None:
    if track.cyclic:
        why = track.interval_s and too_slow(track.interval_s, track.period_s)
        return f"The shots are {why}. No period is given." if why else None
    why = undersampling(track.times_s, track.path_mm @ axis, LEAST_BREATH_MM)
    return why and (
        f"The frames are too far apart for the breathing: {why}. No period or figures for single breaths are given, "
        "and the range may miss the ends of the breath."
    )


def _main_axis(times_s: np.ndarray, path_mm: np.ndarray, cyclic: bool) -> np.ndarray:
    """The unit vector along which breathing moves a point most, towards inhale. Slow drift does not count."""
    swing = path_mm - path_mm.mean(axis=0)
    if not cyclic and len(times_s) > 2:
        swing -= ndimage.gaussian_filter1d(swing, max(3 / np.median(np.diff(times_s)), 2), axis=0, mode="nearest")
    if np.abs(swing).max() < 1e-6:
        return np.array([0.0, 0.0, -1.0])
    axis = np.linalg.eigh(swing.T @ swing)[1][:, -1]
    return axis if axis @ _TOWARDS_INHALE >= 0 else -axis


@dataclass(frozen=True)
class _Trajectory:
    """The path between the frames as well, with the time that each sample stands for, and its whole breaths."""

    times: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    cycles: list[Cycle]
    is_loop: bool = True

    @classmethod
    def through(cls, track: Track, axis: np.ndarray) -> _Trajectory:
        """A spline, since at two frames a second the frames miss the turning points."""
        frames = track.times_s
        times = _subdivided(frames)
        intervals = np.diff(frames)
        in_gap = np.append(np.repeat(intervals > 3.5 * np.median(intervals), _STEPS_BETWEEN_FRAMES), False)
        points = scipy.interpolate.CubicSpline(frames, track.path_mm)(times)
        points[in_gap] = _between(times[in_gap], frames, track.path_mm)
        cycles = find_cycles(frames, track.path_mm @ axis, least_amplitude=LEAST_BREATH_MM)
        return cls(times, points, np.gradient(times) * ~in_gap, cycles)

    @classmethod
    def round_trip(cls, track: Track, axis: np.ndarray) -> _Trajectory:
        """The phases of one breath as a closed polygon from end-exhale. Each is an average, so none is overshot."""
        count = len(track.times_s)
        if count < 2:
            return cls(track.times_s, track.path_mm, track.time_shares, [])
        depth = track.path_mm @ axis
        order = (np.arange(count + 1) + np.argmin(depth)) % count
        period = track.period_s or 1.0
        shares = track.time_shares[order]
        knots = period * np.concatenate([[0], np.cumsum(shares[:-1] + shares[1:]) / 2])
        times = _subdivided(knots)
        peak_s = float(knots[np.argmax(depth[order])])
        cycle = Cycle(0, int(np.argmax(depth)), count - 1, 0.0, peak_s, period, depth.min(), np.ptp(depth))
        # Amplitude bins run one way, from exhale to inhale, and tell nothing of the way back.
        is_loop = count > 3 and abs(depth[-1] - depth[0]) < 0.8 * cycle.amplitude
        cycles = [cycle] if cycle.amplitude >= LEAST_BREATH_MM else []
        return cls(times, _between(times, knots, track.path_mm[order]), np.gradient(times), cycles, is_loop)

    def at(self, times: Any) -> np.ndarray:
        first, last = np.searchsorted(self.times, (np.min(times), np.max(times)))
        near = slice(max(first - 1, 0), last + 1)  # NumPy would copy the whole path for each breath
        return _between(times, self.times[near], self.points[near])

    def during(self, cycle: Cycle, count: int) -> np.ndarray:
        return self.at(np.linspace(cycle.start_s, cycle.stop_s, count))


def _breath(track: Track, curve: _Trajectory, cycle: Cycle, axis: np.ndarray, in_gate: np.ndarray) -> dict[str, Any]:
    within = slice(
        np.searchsorted(curve.times, cycle.start_s), np.searchsorted(curve.times, cycle.stop_s + 1e-9, "right")
    )
    points = curve.points[within]
    loop = curve.during(cycle, 201)
    return {
        "start_s": cycle.start_s,
        "first_frame": cycle.start,
        "last_frame": cycle.stop,
        "period_s": track.period_s if track.cyclic else cycle.period_s,
        "amplitude_mm": np.ptp(points, axis=0).tolist(),
        "amplitude_3d_mm": float(np.linalg.norm(loop[:, None] - loop, axis=-1).max()),
        "exhale_mm": loop[0].tolist(),
        "hysteresis_mm": _hysteresis(loop, axis) if curve.is_loop else None,
        "duty_cycle": float(np.average(in_gate[within], weights=curve.weights[within] + 1e-12)),
        "missed_share": None,
        "frames_not_passed": sum(verdict != "pass" for verdict in track.verdicts[cycle.start : cycle.stop + 1]),
    }


def _hysteresis(loop: np.ndarray, axis: np.ndarray) -> float:
    """The widest gap between the ways in and out at equal depth, once drift over the breath is taken out."""
    loop = loop - np.linspace(0, 1, len(loop))[:, None] * (loop[-1] - loop[0])
    depth = loop @ axis
    turn = int(np.argmax(depth))
    levels = depth[0] + np.linspace(0.1, 0.9, 33) * (depth[turn] - depth[0])
    way_in, way_out = (
        _between(levels, np.maximum.accumulate(depth[leg]), loop[leg])
        for leg in (np.arange(turn + 1), np.arange(len(loop) - 1, turn - 1, -1))
    )
    return float(np.linalg.norm(way_in - way_out, axis=1).max())


def _mean_cycle(curve: _Trajectory) -> dict[str, Any] | None:
    if not curve.cycles or not curve.is_loop:
        return None
    phases = np.array([curve.during(cycle, PHASES + 1)[:-1] for cycle in curve.cycles])
    return {
        "position_mm": phases.mean(axis=0).tolist(),
        "sd_mm": phases.std(axis=0, ddof=1).tolist() if len(phases) > 1 else None,
    }


def _single_breath_itv(
    reach_mm: np.ndarray, shares: np.ndarray, breaths: list[dict[str, Any]], tolerance_mm: float, share: float
) -> dict[str, Any]:
    """How long the target is partly outside the ITV of one breath, for each breath in turn.

    Surfaces are compared along each direction rather than voxel by voxel: that is finer than a voxel, and does not
    count the notches between one frame's mask and the next, which the target passes through.
    """
    # The time spent at each distance outside, over all breaths' ITVs. A table of breaths by frames would be too large.
    time_at, step_mm = np.zeros(_MARGIN_STEPS + 2), np.ptp(reach_mm, axis=0).max() / _MARGIN_STEPS or 1.0
    missed, furthest = np.empty((len(breaths), 1 + len(MARGINS_MM))), 0.0
    for breath, own in zip(breaths, missed, strict=True):
        outside = (reach_mm - reach_mm[breath["first_frame"] : breath["last_frame"] + 1].max(axis=0)).max(axis=1)
        own[:] = (outside > np.array([tolerance_mm, *MARGINS_MM])[:, None]) @ shares
        breath["missed_share"], furthest = float(own[0]), max(furthest, float(outside.max()))
        steps = np.ceil(np.maximum(outside, 0) / step_mm).astype(int)
        time_at += np.bincount(steps, shares, len(time_at))
    margin_mm = np.quantile(step_mm * np.arange(len(time_at)), share, weights=time_at, method="inverted_cdf")
    plain, *by_margin = missed.T
    return {
        "tolerance_mm": tolerance_mm,
        "missed_share": {"mean": float(plain.mean()), "min": float(plain.min()), "max": float(plain.max())},
        "missed_share_by_margin": [
            {"margin_mm": margin, "mean": float(each.mean())}
            for margin, each in zip(MARGINS_MM, by_margin, strict=True)
        ],
        "margin_for_share_mm": min(float(margin_mm), furthest),
        "furthest_mm": furthest,
    }


def _spread(breaths: Sequence[dict[str, Any]], name: str) -> dict[str, Any] | None:
    values = np.array([breath[name] for breath in breaths if breath[name] is not None])
    if not len(values):
        return None
    return {
        "mean": values.mean(axis=0).tolist(),
        "sd": values.std(axis=0, ddof=1).tolist() if len(values) > 1 else None,
        "min": values.min(axis=0).tolist(),
        "max": values.max(axis=0).tolist(),
    }


def _subdivided(times: np.ndarray) -> np.ndarray:
    steps = np.arange((len(times) - 1) * _STEPS_BETWEEN_FRAMES + 1) / _STEPS_BETWEEN_FRAMES
    return np.interp(steps, np.arange(len(times)), times)


def _between(at: Any, knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.stack([np.interp(at, knots, coordinate) for coordinate in points.T], axis=-1)
