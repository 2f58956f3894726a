"""The settings with which both k-space methods read a file. They load without the ``kspace`` extra."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import MethodSettings, setting
from TR4DMRILib.kspace.ismrmrd.placement import Placement


@dataclass(frozen=True, kw_only=True)
class RawSettings(MethodSettings):
    signal: str = setting(
        "auto",
        "source of the breathing signal; auto takes k-space, or else the belt in the file",
        choices=("auto", "kspace", "belt"),
    )
    negate_trajectory: bool = setting(False, "for files whose image comes out mirrored along all three axes")
    swap_exhale: bool = setting(False, "take the other end of the breathing signal for exhale")
    tick_ms: float = setting(2.5, "milliseconds in one tick of the time stamps", within=(1e-6, 1000))
    axes: str | None = setting(
        None, "for a file without orientation: the sides that read, phase and slice run towards, such as LPS"
    )
    table_mm: float | None = setting(
        None,
        "the isocentre's distance from the landmark, towards the head (default: as in the file)",
        within=(-3e3, 3e3),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.placement()

    def placement(self, usual_axes: str = "LPS") -> Placement:
        return Placement(self.axes, self.table_mm, usual_axes)
