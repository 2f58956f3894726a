"""A recorded breathing trace, read as one signal."""

from __future__ import annotations

import bisect
import logging
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.tables.gating_logs import read_gating_log
from TR4DMRILib.io.tables.recording import Recording
from TR4DMRILib.io.tables.table import read_text
from TR4DMRILib.io.tables.trace_table import FEWEST_SAMPLES, LAYOUT, read_trace_table

_log = logging.getLogger(__name__)

_DRIFT_S = 20.0
_TURNED = (
    "The trace does not say which way is inhale. It was inverted, so that it pauses at exhale. "
    "If that is wrong, give it as a table whose position column is headed with 'inhale up' or 'inhale down'."
)


@dataclass(frozen=True)
class RecordedTrace:
    """Seconds from the first sample, and the height above end-exhale. A belt's pressure is not ``in_millimetres``.

    ``positions`` are the file's own columns, as (samples, coordinates), and ``direction`` is inhale's among them.
    ``is_turned`` says that a single column was judged to run the other way than is usual.
    """

    times_s: np.ndarray
    heights: np.ndarray
    in_millimetres: bool
    positions: np.ndarray
    direction: np.ndarray
    is_turned: bool
    source: Source

    @property
    def warnings(self) -> list[str]:
        return [*self.source.notes, *[_TURNED] * self.is_turned]


def open_trace(path: str | os.PathLike[str], like: RecordedTrace | None = None) -> RecordedTrace:
    """Read a table, a Varian RPM file, or a physiology log of Siemens or Philips.

    Several coordinates are projected on their principal direction. Inhale is up: as the file or its device says, or
    else as in ``like``, a trace of the same device, or else judged by the longer dwell at exhale. A few rows with a
    missing value or a time out of order are left out, and logged; many are refused.
    """
    path = Path(path)
    recording = read_gating_log(path, read_text(path)[0]) or read_trace_table(path)
    kept = _usable(path, recording)
    times = recording.times[kept] - recording.times[kept[0]]
    times *= recording.seconds or _seconds_by_sampling(path, times)
    positions = recording.positions[kept]
    direction = _inhale(path, times, positions, recording, like)
    is_turned = len(direction) == 1 and bool(direction[0] != recording.inhale)
    source = Source(str(path), lambda: checksum([path]), recording.identity, recording.notes)
    heights = positions @ direction - np.percentile(positions @ direction, 5)
    return RecordedTrace(times, heights, recording.in_millimetres, positions, direction, is_turned, source)


def read_trace(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """The times and heights of `open_trace`. Its warnings are logged."""
    trace = open_trace(path)
    for warning in trace.warnings:
        _log.warning("%s", warning)
    return trace.times_s, trace.heights


def _usable(path: Path, recording: Recording) -> np.ndarray:
    """Indices of the rows that are complete and in order."""
    times, positions, rows = recording.times, recording.positions, recording.lines
    complete = np.isfinite(times) & np.isfinite(positions).all(axis=1)
    if complete.sum() < FEWEST_SAMPLES:
        raise InputError(path, f"it has fewer than {FEWEST_SAMPLES} usable samples", "Give a longer trace")
    zero = np.count_nonzero(positions, axis=1) == 0
    distances = np.linalg.norm(positions[complete & ~zero], axis=1)
    if distances.size and distances.min() > np.ptp(distances):  # far from the origin, zeros mean a lost marker
        complete &= ~zero
    kept = np.flatnonzero(complete)[_longest_rise(times[complete])]
    closing = {len(rows) - 1} if zero[-1] and times[-1] == 0 else set()
    lost = sorted(set(range(len(rows))) - set(kept.tolist()) - closing)
    if lost:
        cause = f"{len(lost)} of {len(rows)} rows lack a value or are out of order, first on line {rows[lost[0]]}"
        if len(lost) > max(2, 0.05 * len(rows)):
            raise InputError(path, cause, "Keep one recording, in the order of time")
        _log.warning("Left out of the breathing trace: %s.", cause)
    return kept


def _longest_rise(values: np.ndarray) -> list[int]:
    """Indices of the longest strictly rising subsequence, by patience sorting."""
    tails: list[int] = []
    previous = []
    for index, value in enumerate(values):
        length = bisect.bisect_left(tails, value, key=values.__getitem__)
        previous.append(tails[length - 1] if length else -1)
        tails[length : length + 1] = [index]
    chain = tails[-1:]
    while chain and previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return chain[::-1]


def _seconds_by_sampling(path: Path, times: np.ndarray) -> float:
    """The unit, s or ms, in which the sampling could have caught a breath."""
    step = float(np.median(np.diff(times)))
    units = [unit for unit in (1.0, 1e-3) if 5e-4 <= step * unit <= 1.5 and times[-1] * unit >= 2]
    if len(units) != 1:
        cause = f"the unit of time is unclear, with steps of {step:g}"
        raise InputError(path, cause, "Head the column time_s or time_ms")
    return units[0]


def _inhale(
    path: Path, times: np.ndarray, positions: np.ndarray, recording: Recording, like: RecordedTrace | None
) -> np.ndarray:
    """A unit vector in the file's coordinates."""
    window = int(np.clip(_DRIFT_S / np.median(np.diff(times)), 2, len(times)))
    breaths = positions - uniform_filter1d(positions, window, axis=0)
    if not np.ptp(positions, axis=0).any():
        raise InputError(path, "the position never changes", LAYOUT)
    direction = np.linalg.svd(breaths, full_matrices=False)[2][0]
    direction *= recording.inhale * np.sign(direction[np.abs(direction).argmax()])
    if recording.is_certain:
        return direction
    if like is not None and len(like.direction) == len(direction) and abs(like.direction @ direction) > 0.5:
        return direction * np.sign(like.direction @ direction)
    along = breaths @ direction
    # Dwelling at exhale skews the signal towards inhale. A symmetric one keeps the file's own sign.
    skewness = np.mean((along - along.mean()) ** 3) / along.std() ** 3
    return -direction if skewness < -0.1 else direction
