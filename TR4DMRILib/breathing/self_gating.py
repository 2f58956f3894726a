"""The breathing in repeated superior-inferior projections (Deng 2016, "Extraction of the respiratory signal")."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.linalg
from scipy import ndimage, signal

BREATHING_HZ = (0.1, 0.5)
_PASS_BAND_HZ = (0.125, 0.5)
_DRIFT_HZ = 0.05
_HEARTBEAT_HZ = 0.9
_COMPONENTS = 8
_LEAST_SHARE = 0.5  # of a component's power, drift aside, that must be in the breathing band
_ABOVE_NOISE = 10
_LONGEST_GAP_S = 0.6
_SHORTEST_S = 15.0
_BELT_INTERVAL_S = 0.02


class NoBreathing(ValueError):
    """The projections give no usable breathing signal. The message says why."""


@dataclass(frozen=True, eq=False)
class GatingSignal:
    """One principal component, at even ``times_s``, in units of its standard deviation. A belt is component 0.

    ``position`` keeps drift and the shape of each breath, and places a spoke. ``band_passed`` has neither, and
    times the breaths. ``stamps_s`` are the times at which it was really measured. A component's sign is arbitrary.
    """

    times_s: np.ndarray
    position: np.ndarray
    band_passed: np.ndarray
    stamps_s: np.ndarray
    component: int
    frequency_hz: float

    def negated(self) -> GatingSignal:
        return replace(self, position=-self.position, band_passed=-self.band_passed)

    def position_at(self, times_s: np.ndarray) -> np.ndarray:
        """NaN where no gating line is near."""
        edges = np.concatenate([[-np.inf], self.stamps_s, [np.inf]])
        after = np.searchsorted(edges, times_s)
        near = np.minimum(edges[after] - times_s, times_s - edges[after - 1]) <= _LONGEST_GAP_S / 2
        return np.where(near, np.interp(times_s, self.times_s, self.position), np.nan)


def gating_signal(lines: np.ndarray, times_s: np.ndarray) -> GatingSignal:
    """The strongest principal component of the projections whose main frequency is one of breathing.

    ``lines`` is k-space (coils, times, samples). Only the projections' magnitudes count, so neither the line's
    direction nor the place of its echo matters.
    """
    stamps, first = np.unique(times_s, return_index=True)
    times = _even_times(stamps, "gating lines")
    components = _principal_components(_projections(lines[:, first]), 1 / (times[1] - times[0]))
    return _first_breathing(enumerate(components, start=1), stamps, times, "gating lines")


def belt_signal(times_s: np.ndarray, values: np.ndarray) -> GatingSignal:
    """The same from a belt's samples, whose times rise."""
    source = "belt's samples"
    return _first_breathing([(0, values)], times_s, _even_times(times_s, source, _BELT_INTERVAL_S), source)


def _even_times(stamps: np.ndarray, source: str, finest_s: float = 0.0) -> np.ndarray:
    if len(stamps) < 2 or stamps[-1] - stamps[0] < _SHORTEST_S:
        raise NoBreathing(f"its {source} span less than {_SHORTEST_S:.0f} s")
    interval = float(np.median(np.diff(stamps)))
    if interval > _LONGEST_GAP_S:
        raise NoBreathing(f"its {source} are {interval:.2g} s apart, too far to follow breathing")
    return np.linspace(stamps[0], stamps[-1], round((stamps[-1] - stamps[0]) / max(interval, finest_s)) + 1)


def _first_breathing(
    components: Iterable[tuple[int, np.ndarray]], stamps: np.ndarray, times: np.ndarray, source: str
) -> GatingSignal:
    rate = 1 / (times[1] - times[0])
    for number, component in components:
        curve = np.interp(times, stamps, component)
        frequency = _breathing_frequency(curve, rate)
        if frequency is not None and np.ptp(curve) > 0:
            # The published band is widened only for a rate near its edge.
            band = min(_PASS_BAND_HZ[0], 0.6 * frequency), max(_PASS_BAND_HZ[1], 1.5 * frequency)
            position = _filtered(curve, rate, None, max(_HEARTBEAT_HZ, 2.5 * frequency))
            band_passed = _filtered(curve, rate, *band) / position.std()
            position = (position - position.mean()) / position.std()
            return GatingSignal(times, position, band_passed, stamps, number, frequency)
    raise NoBreathing(f"its {source} show no breathing between {BREATHING_HZ[0]} and {BREATHING_HZ[1]} Hz")


def _projections(lines: np.ndarray) -> np.ndarray:
    """(times, features) about their mean, and without a common gain, which changes as the steady state sets in."""
    profiles = np.concatenate([np.abs(scipy.fft.ifft(coil)) for coil in lines], axis=1)
    mean = profiles.mean(axis=0, dtype=float)
    if not mean.any():
        raise NoBreathing("its gating lines hold only zeros")
    profiles = (profiles / mean.max()).astype(np.float32)
    typical = (mean / mean.max()).astype(np.float32)
    profiles /= np.maximum(profiles @ typical / (typical @ typical), 1e-6)[:, None]
    return profiles - profiles.mean(axis=0)


def _principal_components(profiles: np.ndarray, rate: float) -> np.ndarray:
    """Time courses, strongest first. Their directions are found without the drift, but the courses keep it."""
    moving = profiles - ndimage.uniform_filter1d(profiles, max(round(rate / _DRIFT_HZ), 3), axis=0)
    basis = np.random.default_rng(0).standard_normal((profiles.shape[1], 3 * _COMPONENTS), np.float32)
    for _ in range(4):  # subspace iteration: a full decomposition of thousands of features would take far longer
        basis = scipy.linalg.qr(moving.T @ (moving @ basis), mode="economic")[0]
    directions = np.linalg.svd(moving @ basis, full_matrices=False)[2][:_COMPONENTS] @ basis.T
    return (directions @ profiles.T).astype(float)


def _breathing_frequency(curve: np.ndarray, rate: float) -> float | None:
    """The major Fourier mode, if it is one of breathing and stands clear of noise."""
    length = min(len(curve), round(60 * rate))
    frequencies, power = signal.welch(curve, rate, nperseg=length, nfft=4 * length, detrend="linear")
    power[frequencies < _DRIFT_HZ] = 0
    slack = 0.5 * rate / length
    band = (frequencies >= BREATHING_HZ[0] - slack) & (frequencies <= BREATHING_HZ[1] + slack)
    peak = int(np.argmax(power))
    clear = power[band].mean() > _ABOVE_NOISE * np.median(power[frequencies > BREATHING_HZ[1]])
    return float(frequencies[peak]) if band[peak] and clear and power[band].sum() > _LEAST_SHARE * power.sum() else None


def _filtered(curve: np.ndarray, rate: float, low_hz: float | None, high_hz: float) -> np.ndarray:
    """A Butterworth filter, run both ways so that it delays nothing."""
    high_hz = min(high_hz, 0.45 * rate)
    edges, kind = (high_hz, "lowpass") if low_hz is None else ((low_hz, high_hz), "bandpass")
    sections = signal.butter(3, edges, kind, fs=rate, output="sos")
    return signal.sosfiltfilt(sections, curve, padtype="even", padlen=min(len(curve) - 1, round(20 * rate)))
