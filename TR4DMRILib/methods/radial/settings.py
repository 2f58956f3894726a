"""The radial method's settings. They load without the ``kspace`` extra."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import MethodSettings, setting
from TR4DMRILib.kspace.radial.trajectory import UNITS

ITERATIONS = {"temporal": 7, "tikhonov": 15}
WEIGHTS = {"temporal": 0.002, "tikhonov": 0.01}


def _defaults(values: dict[str, int] | dict[str, float]) -> str:
    return f"(default: {', '.join(f'{value:g} for {name}' for name, value in values.items())})"


@dataclass(frozen=True, kw_only=True)
class RadialSettings(MethodSettings):
    phases: int = setting(10, "number of respiratory phases", within=(2, 40))
    bins: str = setting(
        "phase", "sort by time within the breath, as published, or by its depth", choices=("phase", "amplitude")
    )
    regulariser: str = setting(
        "temporal",
        "total variation across the phases, or each phase alone by CG-SENSE, as published",
        choices=tuple(WEIGHTS),
    )
    weight: float | None = setting(None, f"weight of the regulariser {_defaults(WEIGHTS)}", within=(0, 10))
    iterations: int | None = setting(None, f"iterations of the solver {_defaults(ITERATIONS)}", within=(1, 500))
    virtual_coils: int = setting(8, "number of coils after compression", within=(1, 256))
    body_only: bool = setting(True, "leave the air round the body empty; turn off to keep small markers in it")
    trajectory_units: str = setting("auto", "units of the file's trajectory", choices=("auto", *UNITS))
    negate_trajectory: bool = setting(False, "for files whose image comes out mirrored along all three axes")
    swap_exhale: bool = setting(False, "take the other end of the breathing signal for exhale")
    tick_ms: float = setting(2.5, "milliseconds in one tick of the time stamps", within=(1e-6, 1000))
