"""The radial method's settings. They load without the ``kspace`` extra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.settings import setting
from TR4DMRILib.kspace.ismrmrd.placement import side_directions
from TR4DMRILib.kspace.radial.trajectory import UNITS
from TR4DMRILib.kspace.settings import RawSettings

ITERATIONS = {"temporal": 7, "tikhonov": 15}
WEIGHTS = {"temporal": 0.002, "tikhonov": 0.01}


def _defaults(values: dict[str, int] | dict[str, float]) -> str:
    return f"(default: {', '.join(f'{value:g} for {name}' for name, value in values.items())})"


@dataclass(frozen=True, kw_only=True)
class RadialSettings(RawSettings):
    phases: int = setting(10, "number of respiratory phases", within=(2, 40))
    bins: str = setting(
        "phase", "sort by time within the breath, as published, or by its depth", choices=("phase", "amplitude")
    )
    position_range: float = setting(
        1.5,
        "standard deviations of position that a phase bin keeps; 1 is as published",
        within=(0.5, 10),
        applies=lambda run: run["bins"] == "phase",
    )
    regulariser: str = setting(
        "temporal",
        "total variation across the phases, or each phase alone by CG-SENSE, as in the paper",
        choices=tuple(WEIGHTS),
    )
    weight: float | None = setting(None, f"weight of the regulariser {_defaults(WEIGHTS)}", within=(0, 10))
    iterations: int | None = setting(None, f"iterations of the solver {_defaults(ITERATIONS)}", within=(1, 500))
    virtual_coils: int = setting(8, "number of coils after compression", within=(1, 256))
    body_only: bool = setting(True, "leave the air round the body empty; turn off to keep small markers in it")
    trajectory_units: str = setting("auto", "units of the file's trajectory", choices=("auto", *UNITS))
    turn_trajectory: float = setting(0.0, "degrees to turn the spokes by, from read towards phase", within=(-360, 360))
    mirror_trajectory: bool = setting(False, "reverse the spokes' phase axis before turning them")
    readout_oversampling: float | None = setting(
        None, "the readout's field of view over the image's (default: as in the file)", within=(0.5, 8)
    )
    correct_delays: bool = setting(True, "measure and correct the gradient delays of a stack of stars")
    trace_axes: str | None = setting(
        None,
        "the sides that the trace's columns grow towards, such as LPS or AI, to compare each axis",
        applies=lambda run: run.get("trace"),
    )
    allow_different_patients: bool = setting(False, "go on although the trace names another patient than the scan")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.trace_directions()

    def trace_directions(self) -> np.ndarray | None:
        """An LPS unit vector for each of the trace's columns."""
        if self.trace_axes is None:
            return None
        if (found := side_directions(self.trace_axes)) is None:
            remedy = "Give a letter for each position column: at most one each of L or R, P or A, and S or I"
            raise InputError("trace_axes", f"{self.trace_axes!r} does not name the columns' axes", remedy)
        return found
