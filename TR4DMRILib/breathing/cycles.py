"""The breaths in a one-dimensional signal that rises on inhaling."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

_FASTEST_HZ = 1.0
_SAMPLES_PER_BREATH = 64
_HARMONICS_KEPT = 4.5
_SHALLOWEST = 0.2  # of a typical breath's depth
_PAUSE = 0.1  # the lowest tenth of a breath counts as its end-exhale pause
_FRAMES_PER_BREATH = 2.9
_LONGEST_INTERVAL_S = 1.34
"""Up to this interval, only a breath of under 2 s can pass for a slower one that has three frames."""


@dataclass(frozen=True)
class Cycle:
    """One breath, from end-exhale through end-inhale (the peak) to the next end-exhale.

    ``start``, ``peak`` and ``stop`` are the nearest samples, and the times lie between samples. ``exhale_level`` is
    the mean of the signal at the two ends, and ``amplitude`` the peak's height above it, which drift does not alter.
    """

    start: int
    peak: int
    stop: int
    start_s: float
    peak_s: float
    stop_s: float
    exhale_level: float
    amplitude: float

    @property
    def period_s(self) -> float:
        return self.stop_s - self.start_s


def find_cycles(times_s: ArrayLike, signal: ArrayLike, *, least_amplitude: float = 0.0) -> list[Cycle]:
    """Every whole breath. Times rise, at any intervals; a breath that spans a long gap in them is left out.

    A rise counts as a breath if it is a fifth of the typical one, and at least ``least_amplitude``.
    """
    times = np.asarray(times_s, dtype=float)
    curve = _Signal.of(times, signal, least_amplitude)
    if curve is None:
        return []
    cycles = []
    for peak, (start, stop) in zip(curve.peaks, itertools.pairwise(curve.exhales()), strict=True):
        if start is None or stop is None:
            continue
        instants = (start.time_s, float(curve.times[peak]), stop.time_s)
        first, top, last = (_nearest(times, instant) for instant in instants)
        spanned = times[max(np.searchsorted(times, start.time_s) - 1, 0) : np.searchsorted(times, stop.time_s) + 1]
        if last > first and np.diff(spanned).max() <= (stop.time_s - start.time_s) / 2:
            level = (start.level + stop.level) / 2
            cycles.append(Cycle(first, top, last, *instants, level, float(curve.values[peak]) - level))
    return cycles


def has_both_turns(signal: np.ndarray, least_amplitude: float) -> bool:
    """Whether a signal too short for a whole breath still shows both ends of one: a peak, and a trough or a pause."""
    rise = max(_SHALLOWEST * float(np.ptp(signal)), least_amplitude)
    if len(signal) < 4 or not len(_peaks(signal, rise / 2)):
        return False
    lowest = int(np.argmin(signal))
    return bool(0 < lowest < len(signal) - 1 or np.abs(np.diff(signal))[min(lowest, len(signal) - 2)] < rise)


def too_slow(interval_s: float, period_s: float | None) -> str | None:
    """Why samples so far apart cannot be trusted to follow breaths that seem to have this period; None if they can."""
    if interval_s > _LONGEST_INTERVAL_S:
        return f"{interval_s:.3g} s apart, so that quick breaths could pass for slow ones"
    if period_s is not None and period_s < _FRAMES_PER_BREATH * interval_s:
        return f"{interval_s:.3g} s apart, which leaves fewer than three to a breath"
    return None


def undersampling(times_s: np.ndarray, signal: np.ndarray, least_amplitude: float) -> str | None:
    """`too_slow` for a signal, whose samples may come in bursts. A pause in the scan does not count."""
    intervals = np.diff(times_s)
    if not len(intervals):
        return None
    periods = [cycle.period_s for cycle in find_cycles(times_s, signal, least_amplitude=least_amplitude)]
    typical = float(np.median(intervals))
    if len(times_s) > 5 and np.ptp(signal) > 3 * least_amplitude:
        # Breaths of two samples are not found at all, so the few that are would give too long a period.
        swings = len(_peaks(signal, max(_SHALLOWEST * np.ptp(signal), 2 * least_amplitude)))
        periods = [len(intervals) * typical / swings] if swings > max(1.5 * len(periods), len(periods) + 2) else periods
    bursts = too_slow(float(np.quantile(intervals, 0.75, method="lower")), None)
    return too_slow(typical, float(np.median(periods)) if periods else None) or bursts


def phase_of(times_s: ArrayLike, cycles: Sequence[Cycle]) -> np.ndarray:
    """How far through its breath each time is, from 0 at end-exhale up to 1; NaN outside the given breaths."""
    times = np.asarray(times_s, dtype=float)
    phases = np.full(times.shape, np.nan)
    for cycle in cycles:
        inside = (times >= cycle.start_s) & (times < cycle.stop_s)
        phases[inside] = (times[inside] - cycle.start_s) / cycle.period_s
    return phases


@dataclass(frozen=True)
class _Exhale:
    time_s: float
    level: float


@dataclass(frozen=True)
class _Signal:
    """The signal, evenly and finely sampled and freed of noise, with its end-inhale peaks."""

    times: np.ndarray
    values: np.ndarray
    peaks: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, signal: ArrayLike, least_amplitude: float) -> _Signal | None:
        samples = np.asarray(signal, dtype=float)
        if times.ndim != 1 or samples.shape != times.shape:
            raise ValueError("a breathing signal needs one value for each time")
        if not (np.isfinite(times).all() and np.isfinite(samples).all()) or (np.diff(times) <= 0).any():
            raise ValueError("a breathing signal must be finite, and its times must rise")
        if len(times) < 4 or np.ptp(samples) <= 1e-9 * np.abs(samples).max():
            return None
        duration, interval = times[-1] - times[0], float(np.median(np.diff(times)))
        even = np.linspace(times[0], times[-1], round(duration / interval) + 1)
        frequency = _breathing_frequency(even, np.interp(even, times, samples))
        step = min(interval, 1 / (frequency * _SAMPLES_PER_BREATH))
        fine = np.linspace(times[0], times[-1], round(duration / step) + 1)
        in_gap = np.diff(times)[np.clip(np.searchsorted(times, fine) - 1, 0, len(times) - 2)] > 3.5 * interval
        values = np.where(in_gap, np.interp(fine, times, samples), scipy.interpolate.CubicSpline(times, samples)(fine))
        values = _low_pass(values, _HARMONICS_KEPT * frequency * (fine[1] - fine[0]))
        span = round(1.5 / (frequency * step))
        depth = np.median([np.ptp(part) for part in np.array_split(values, max(len(values) // span, 1))])
        # The second term keeps noise from counting when most of the record is a breath-hold.
        spread = np.subtract(*np.percentile(values, (98, 2)))
        peaks = _peaks(values, max(_SHALLOWEST * depth, 0.08 * spread, least_amplitude))
        return cls(fine, values, peaks) if len(peaks) else None

    def exhales(self) -> list[_Exhale | None]:
        """The end-exhale before each peak and after the last; None where the record cuts it off.

        It is timed at the middle of the pause, since noise decides where on a flat pause the lowest value falls.
        """
        edges = [0, *self.peaks, len(self.values) - 1]
        pauses = [self._pause(start, stop) for start, stop in itertools.pairwise(edges)]
        whole = [last - first for first, _, last in pauses if first > 0 and last < edges[-1]]
        slack = 0.03 * len(self.values) / len(self.peaks)
        exhales: list[_Exhale | None] = []
        for (first, lowest, last), (start, stop) in zip(pauses, itertools.pairwise(edges), strict=True):
            middle = (first + last) / 2
            if first == 0 or last == edges[-1]:
                half = np.median(whole) / 2 if whole else None
                middle = lowest if half is None else last - half if first == 0 else first + half
                slopes = np.abs(np.diff(self.values[start : stop + 1]))
                settled = slopes[min(lowest - start, len(slopes) - 1)] < 0.3 * slopes.max()
                if not settled or not -slack <= middle <= edges[-1] + slack:
                    exhales.append(None)
                    continue
            time = np.interp(middle, np.arange(len(self.times)), self.times)
            exhales.append(_Exhale(float(time), float(self.values[lowest])))
        return exhales

    def _pause(self, start: int, stop: int) -> tuple[int, int, int]:
        """The first, the lowest and the last sample of the pause between two peaks, or a peak and an end."""
        values = self.values[start : stop + 1]
        lowest = int(np.argmin(values))
        height = min(self.values[end] for end in (start, stop) if end in self.peaks) - values[lowest]
        low = np.flatnonzero(values <= values[lowest] + _PAUSE * height)
        return start + int(low[0]), start + lowest, start + int(low[-1])


def _breathing_frequency(times: np.ndarray, values: np.ndarray) -> float:
    """The strongest frequency, weighted so that drift and steps do not win."""
    level = np.polyval(np.polyfit(times - times[0], values, 1), times - times[0])
    frequencies = np.fft.rfftfreq(4 * len(times), times[1] - times[0])
    power = np.abs(np.fft.rfft(values - level, 4 * len(times))) ** 2 * frequencies
    power[frequencies > max(_FASTEST_HZ, frequencies[8])] = 0
    return float(frequencies[max(int(np.argmax(power)), 4)])


def _low_pass(values: np.ndarray, cut_off: float) -> np.ndarray:
    """A flat-topped, zero-phase filter; ``cut_off`` is in cycles per sample. The ends keep their slope."""
    margin = min(len(values) - 1, round(4 / cut_off))
    padded = np.pad(values, margin, mode="reflect", reflect_type="odd")
    mirrored = np.concatenate([padded, padded[::-1]])
    gain = 1 / (1 + (np.fft.rfftfreq(len(mirrored)) / cut_off) ** 8)
    return np.fft.irfft(np.fft.rfft(mirrored) * gain, len(mirrored))[margin : margin + len(values)]


def _peaks(values: np.ndarray, rise: float) -> np.ndarray:
    """The maxima that the signal climbs to, and then falls from, by at least ``rise``."""
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
    peaks, extreme, climbing = [], 0, False
    for index in (*turns, len(values) - 1):
        change = (values[index] - values[extreme]) * (1 if climbing else -1)
        if change > 0:
            extreme = index
        elif -change >= rise:
            if climbing:
                peaks.append(extreme)
            extreme, climbing = index, not climbing
    return np.array(peaks, dtype=int)


def _nearest(times: np.ndarray, instant: float) -> int:
    after = int(np.clip(np.searchsorted(times, instant), 1, len(times) - 1))
    return after - int(instant - times[after - 1] < times[after] - instant)
