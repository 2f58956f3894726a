"""When the beam is on, and where it points: free breathing, gating or tracking, after a set-up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.motion.beam_timing import earlier
from TR4DMRILib.analysis.motion.statistics import Track
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.errors import InputError, Setting


@dataclass(frozen=True)
class Delivery:
    """Each frame's share of the beam's time, and the (frames, 3) LPS shift of the planned dose in it."""

    weights: np.ndarray
    shifts_mm: np.ndarray
    duty_cycle: float = 1.0

    @classmethod
    def free(cls, time_shares: np.ndarray) -> Delivery:
        return cls(time_shares, np.zeros((len(time_shares), 3)))

    @classmethod
    def gated(cls, target: Target, track: Track, gate_mm: float, latency_s: float) -> Delivery:
        """The beam is on if the target was within ``gate_mm`` of its end-exhale depth a latency ago."""
        depth = earlier(track, latency_s) @ target.statistics["main_axis"]
        on = track.time_shares * (depth <= target.statistics["gating"]["exhale_level_mm"] + gate_mm)
        if not on.any():
            raise InputError(target.name, "no frame lies within the gate", "Give a wider ", Setting("gate_mm"))
        return cls(on / on.sum(), np.zeros((len(on), 3)), float(on.sum()))

    @classmethod
    def tracking(cls, track: Track, planned_mm: np.ndarray, latency_s: float) -> Delivery:
        """The dose follows the target's centre a latency behind, with no prediction."""
        return cls(track.time_shares, earlier(track, latency_s) - planned_mm)

    def set_up(self, shift_mm: np.ndarray) -> Delivery:
        return Delivery(self.weights, self.shifts_mm + shift_mm, self.duty_cycle)
