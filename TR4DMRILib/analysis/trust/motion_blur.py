"""What a path loses because each frame takes time, and may share its data with its neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from TR4DMRILib.imaging.view_sharing import HARMLESS_S, SHARED_FROM, frames_spanned
from TR4DMRILib.io.result.reader import Result

_NOISE_S = 0.2
"""A path's acceleration is averaged over this long, since quicker changes are noise."""


@dataclass(frozen=True)
class MotionBlur:
    """Each frame stands for ``span_s``, and ``is_shared`` if sharing data makes that long enough to matter.

    ``lag_mm`` (frames, 3) is how far a frame may then show the target from where it was at the frame's own time.
    ``hidden_mm`` (frames) is how far the target went beyond a frame's mean position, at the ends of a breath.
    """

    span_s: float
    is_shared: bool
    lag_mm: np.ndarray
    hidden_mm: np.ndarray
    range_lost_mm: float = 0.0


def motion_blur(result: Result, path_mm: np.ndarray) -> MotionBlur:
    """Phases have none that their path could show."""
    times, none = np.array(result.times_s), np.zeros_like(path_mm)
    if result.cyclic or len(times) < 4 or result.schema.acquired is None:
        return MotionBlur(0.0, False, none, none[:, 0])
    spanned = (result.record.get("details") or {}).get("frames_spanned")
    spanned = spanned or frames_spanned(result.series(result.schema.acquired))
    interval, path = float(np.median(np.diff(times))), scipy.interpolate.CubicSpline(times, path_mm, bc_type="natural")
    span_s = interval * (spanned if spanned >= SHARED_FROM else 1)
    if span_s == interval or span_s < HARMLESS_S:
        # The mean over a time T lies T^2 / 24 times the acceleration from the middle instant's place.
        smooth = ndimage.gaussian_filter1d(path(times, 2), max(_NOISE_S / interval, 0.1), axis=0, mode="nearest")
        hidden = -smooth * span_s**2 / 24
        lost = np.ptp(path_mm + hidden, axis=0) - np.ptp(path_mm, axis=0)
        return MotionBlur(span_s, False, none, np.linalg.norm(hidden, axis=1), float(np.linalg.norm(lost)))
    # Whether the scanner took the shared data from before a frame or after is not known.
    reach = span_s / 2
    others = path(np.clip(times + np.linspace(-reach, reach, 7)[:, None], times[0], times[-1]))
    lag = np.abs(others - path_mm).max(axis=0)
    # At either end of the scan one side is missing, and the path is taken to go on as fast as anywhere.
    lag[(times - times[0] < reach) | (times[-1] - times < reach)] = lag.max(axis=0)
    return MotionBlur(span_s, True, lag, none[:, 0])
