"""What can be chosen about the phantom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.settings import Settings, setting

if TYPE_CHECKING:
    from TR4DMRILib.phantom.breathing import BreathingCurve

ACQUISITIONS = ("cine", "slices", "radial", "stars", "rcaspr", "phases", "linac")
"""Each is a module of this package with a function ``write_NAME(folder, settings, progress)``."""

SIZES = {"clinical": (2.0, 5.0), "small": (4.0, 8.0)}
"""Voxel sizes in millimetres, of the sharp images and of the cine."""


@dataclass(frozen=True, kw_only=True)
class PhantomSettings(Settings):
    size: str = setting("clinical", "clinical: 2 mm images, 5 mm cine; small: 4 and 8 mm", choices=tuple(SIZES))
    seed: int = setting(0, "picks the anatomy, breathing and noise", within=(0, 2**31))
    frames: int = setting(80, "number of cine frames", within=(2, 10_000))
    frame_interval: float = setting(0.5, "seconds from one cine frame to the next", within=(0.01, 10))
    amplitude: float = setting(30.0, "mean diaphragm motion of a breath, in mm", within=(0, 80))
    bh_depth: float = setting(0.0, "diaphragm descent in the breath-hold, in mm from exhale", within=(-10, 100))
    noise: float = setting(0.02, "cine noise as a share of fat's signal; sharp images get half", within=(0, 0.5))
    trace: str | None = setting(None, "a recorded breathing trace (CSV) to follow, in place of a synthetic one")
    hard: bool = setting(False, "a harder torso: varied bodies, one coil field, a heartbeat, wall and liver tumours")
    quick: bool = setting(False, "simulate coarsely and without motion blur: to look at, not to measure on")
    treatment: bool = setting(False, "add a plan and a later 2D cine to the breath-hold and cine study")
    dicom: bool = setting(False, "write that study as a scanner's DICOM export, and its plan as RTSTRUCT and RTDOSE")

    def breathing(self, duration_s: float) -> BreathingCurve:
        """The breathing that these settings ask for, lasting at least ``duration_s``."""
        from TR4DMRILib.phantom.hard.breathing import HardBreathing

        breaths = self._breaths(duration_s)
        return HardBreathing.of(breaths, self.seed) if self.hard else breaths

    def _breaths(self, duration_s: float) -> BreathingCurve:
        from TR4DMRILib.io.trace import read_trace
        from TR4DMRILib.phantom.breathing import BreathingCurve

        if self.trace is None:
            return BreathingCurve.synthetic(duration_s, self.amplitude, self.seed)
        try:
            breathing = BreathingCurve.from_trace(*read_trace(self.trace), self.amplitude)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(self.trace, str(error), "Give a trace of breathing") from error
        if breathing.duration_s < duration_s:
            cause = f"the trace lasts {breathing.duration_s:.0f} s and the scan {duration_s:.0f} s"
            raise InputError(self.trace, cause, "Give a longer trace or ask for a shorter scan")
        return breathing
