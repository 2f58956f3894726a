"""A result's breathing trace as the scene keeps it, and the frames that a reviewer jumps to."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.core.compiled import without_compiling
from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.verdict_section import worst_of
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.targets.current import current_target

JUMPS = ("exhale", "inhale", "flagged")
_BREATHING = PREFIX + "Breathing"
_LEAST_TURN = 0.25
"""A peak counts as the end of a breath if it stands out by this share of the trace's range."""


class BreathingRecord(NamedTuple):
    """Of the most mobile edges. ``depth_mm`` is from the deepest exhale, and is empty where it is not known."""

    depth_mm: Sequence[float] = ()
    breaths: int = 0
    period_s: float | None = None


def measured_breathing(result: Result) -> BreathingRecord:
    with without_compiling():
        trace = breathing_trace(result)
    depth, period = trace.depth_mm - trace.depth_mm.min(), trace.statistics["period_s"]
    return BreathingRecord(depth.round(2).tolist(), len(trace.statistics["breaths"]), period and period["mean"])


def keep_breathing(nodes: ResultNodes, breathing: BreathingRecord) -> None:
    nodes.browser.SetAttribute(_BREATHING, json.dumps(breathing))


def breathing_of(nodes: ResultNodes) -> BreathingRecord:
    return _parsed(nodes.browser.GetAttribute(_BREATHING) or "[]")


def add_missing_breathing(nodes: ResultNodes) -> None:
    """A scene from before traces were kept gets one, if its result's folder is there."""
    if not breathing_of(nodes).depth_mm:
        with contextlib.suppress(TR4DMRIError):
            keep_breathing(nodes, measured_breathing(nodes.result))


@functools.lru_cache(maxsize=4)
def _parsed(text: str) -> BreathingRecord:
    return BreathingRecord(*json.loads(text))


def shown_verdicts(nodes: ResultNodes) -> list[str]:
    """Each frame's own verdict or, where that is worse, the current target's in that frame."""
    own, target = [frame.verdict for frame in nodes.frames], current_target(nodes)
    return list(map(worst_of, zip(own, target.frame_verdicts or own, strict=True))) if target else list(own)


def shown_left_out(nodes: ResultNodes) -> tuple[int, ...]:
    target = current_target(nodes)
    return nodes.left_out if target is None else target.left_out


def next_frame(nodes: ResultNodes, kind: str) -> int:
    """The next frame of a kind in `JUMPS`, going round at the end. One that is left out ends no breath."""
    if kind == "flagged":
        frames = [number for number, verdict in enumerate(shown_verdicts(nodes)) if verdict != "pass"]
    else:
        depth = np.multiply(breathing_of(nodes).depth_mm, 1 if kind == "inhale" else -1)
        kept = np.setdiff1d(np.arange(len(depth)), shown_left_out(nodes))
        frames = kept[_turns(depth[kept])].tolist() if len(kept) else []
    if not frames:
        cause = "all frames passed" if kind == "flagged" else "the scene holds no breathing trace"
        raise InputError("frame", cause, "Choose a frame by its number")
    return next((frame for frame in frames if frame > nodes.frame), frames[0])


def _turns(depth: np.ndarray) -> np.ndarray:
    """The peaks, and the highest point even if that is at an end."""
    return np.union1d(signal.find_peaks(depth, prominence=_LEAST_TURN * np.ptp(depth))[0], [np.argmax(depth)])
