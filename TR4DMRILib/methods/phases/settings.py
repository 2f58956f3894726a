"""The settings of `methods.phases`."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import MethodSettings, setting

MOST_PHASES = 40


@dataclass(frozen=True, kw_only=True)
class PhasesSettings(MethodSettings):
    reference: int | None = setting(
        None, "the phase that the motion points into, counted from 0 (default: end-exhale)", within=(0, MOST_PHASES - 1)
    )
    modality: str = setting("auto", "of the images, if the files do not tell", choices=("auto", "MR", "CT"))
    period_s: float | None = setting(None, "seconds of the mean breath, if you know them", within=(0.2, 60))
    sliding: bool = setting(True, "let the viscera slide along the body wall")
    echo: int | None = setting(None, "which echo to read from scans that have several", within=(1, 1000))
    allow_missing_phases: bool = setting(False, "go on although the stated phases leave a gap in the breath")
    interpolation: str = setting(
        "linear",
        "of carried images; cubic is sharper",
        choices=("linear", "cubic"),
        applies=lambda run: run.get("carry"),
    )
    allow_different_patients: bool = setting(False, "go on although a carried image names another patient")
