"""Sorting readouts into the phases of one averaged breath (Deng 2016, "Data sorting" and Fig. 3)."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.breathing.bins import amplitude_bins
from TR4DMRILib.breathing.cycles import Cycle, find_cycles, phase_of
from TR4DMRILib.breathing.self_gating import GatingSignal, NoBreathing

_FEWEST_BREATHS = 3
# Breathing as regular as a machine's has outliers too, by the published rule. These keep it from losing data.
_LEAST_SPREAD = 0.01


class Dropped(enum.IntEnum):
    """Why a readout is in no phase."""

    OUTSIDE = -1
    LENGTH = -2
    EXHALE = -3
    POSITION = -4

    @property
    def label(self) -> str:
        return ("outside whole breaths", "unusual length", "unusual end-exhale", "position fits no phase")[-self - 1]


@dataclass(frozen=True, eq=False)
class Sorting:
    """``phase`` holds each readout's phase, or a `Dropped`. Phase 0 is centred on end-exhale.

    ``times_s`` places the phases in a breath of the mean ``period_s``, and ``time_shares`` says how long each lasts.
    """

    phase: np.ndarray
    times_s: np.ndarray
    time_shares: np.ndarray
    period_s: float
    cycles: list[Cycle]
    rejected: dict[Cycle, Dropped]
    reassigned: int

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.phase[self.phase >= 0], minlength=len(self.times_s))

    def dropped_shares(self) -> dict[str, float]:
        return {reason.label: float(np.mean(self.phase == reason)) for reason in Dropped}


def sort_readouts(
    gating: GatingSignal, times_s: np.ndarray, count: int, *, by_amplitude: bool = False, deviations: float = 1.0
) -> Sorting:
    """Reject irregular breaths, then bin the readouts at ``times_s``. The signal must rise on inhaling.

    ``deviations`` is that of `tightened`.
    """
    cycles = find_cycles(gating.times_s, gating.band_passed)
    if len(cycles) < _FEWEST_BREATHS:
        raise NoBreathing(f"its gating lines show only {len(cycles)} whole breaths")
    rejected = irregular_cycles(cycles, gating.position)
    regular = [cycle for cycle in cycles if cycle not in rejected]
    position, fraction = gating.position_at(times_s), phase_of(times_s, regular)
    usable = np.isfinite(position) & np.isfinite(fraction)
    if not usable.any():
        raise NoBreathing("none of its spokes falls within a breath that the gating lines show")
    phase = np.full(len(times_s), Dropped.OUTSIDE.value)
    for cycle, reason in rejected.items():
        phase[(times_s >= cycle.start_s) & (times_s < cycle.stop_s)] = reason
    if by_amplitude:
        peaks = np.array([cycle.peak_s for cycle in regular])
        breath = np.searchsorted([cycle.start_s for cycle in regular], times_s[usable], side="right") - 1
        phase[usable] = nominal = _amplitude_phases(position[usable], times_s[usable] < peaks[breath], count)
        shares = np.bincount(nominal, minlength=count) / len(nominal)
    else:
        nominal = np.round(fraction[usable] * count).astype(int) % count
        phase[usable] = tightened(nominal, position[usable], count, deviations)
        shares = np.full(count, 1 / count)
    period = float(np.mean([cycle.period_s for cycle in regular]))
    middles = period * (np.cumsum(shares) - shares / 2 - shares[0] / 2)
    reassigned = int(((phase[usable] != nominal) & (phase[usable] >= 0)).sum())
    return Sorting(phase, middles, shares, period, cycles, rejected, reassigned)


def irregular_cycles(cycles: Sequence[Cycle], position: np.ndarray) -> dict[Cycle, Dropped]:
    """The breaths beyond two standard deviations from the mean, in length or in end-exhale position."""
    lengths = np.array([cycle.period_s for cycle in cycles])
    levels = np.array([(position[cycle.start] + position[cycle.stop]) / 2 for cycle in cycles])
    depth = float(np.mean([cycle.amplitude for cycle in cycles]))
    rejected: dict[Cycle, Dropped] = {}
    for reason, values, scale in ((Dropped.EXHALE, levels, depth), (Dropped.LENGTH, lengths, lengths.mean())):
        unusual = np.abs(values - values.mean()) > 2 * max(values.std(), _LEAST_SPREAD * scale)
        rejected |= dict.fromkeys(itertools.compress(cycles, unusual), reason)
    return rejected


def tightened(nominal: np.ndarray, position: np.ndarray, count: int, deviations: float = 1.0) -> np.ndarray:
    """Keep each phase within so many standard deviations of its mean position. The paper takes one.

    A readout outside its phase's range moves to the neighbouring phase whose range holds it (the nearer, if both do),
    or is dropped. One deviation leaves out a third of a phase, and about half of those fit no neighbour.
    """
    sizes = np.maximum(np.bincount(nominal, minlength=count), 1)
    means = np.bincount(nominal, position, count) / sizes
    spreads = np.sqrt(np.bincount(nominal, (position - means[nominal]) ** 2, count) / sizes)
    spreads = np.maximum(deviations * spreads, _LEAST_SPREAD * np.ptp(means))
    options = (nominal + np.array([[0], [-1], [1]])) % count
    distances = np.abs(position - means[options])
    distances[distances > spreads[options]] = np.inf
    choice = np.where(np.isfinite(distances[0]), 0, np.argmin(distances, axis=0))
    return np.where(np.isfinite(distances).any(axis=0), np.choose(choice, options), Dropped.POSITION)


def _amplitude_phases(position: np.ndarray, inhaling: np.ndarray, count: int) -> np.ndarray:
    """Levels of equal width, each split into its way in and its way out, so that hysteresis survives."""
    level = amplitude_bins(position, count // 2 + 1)
    return np.where(inhaling, level, count - level) % count
