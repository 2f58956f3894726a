"""The settings of `methods.slices`."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import MethodSettings, setting


@dataclass(frozen=True, kw_only=True)
class SlicesSettings(MethodSettings):
    bins: int = setting(8, "number of phases, from exhale to inhale", within=(2, 32))
    voxel_mm: float = setting(1.0, "voxel size of the result", within=(0.5, 10))
    dynamics: int | None = setting(None, "use only the first dynamics of each stack", within=(2, 100_000))
    slice_thickness_mm: float | None = setting(
        None,
        "width of the slice profile at half height, in place of DICOM's or else the slice spacing",
        within=(0.5, 30),
    )
    iterations: int = setting(12, "rounds of back-projection: more are sharper and noisier", within=(0, 200))
    sliding: bool = setting(True, "let lungs and abdomen slide along the body wall")
    isocentre_mm: float = setting(
        0.0,
        "superior coordinate of the magnet's isocentre, for the gradient correction",
        within=(-3000, 3000),
        applies=lambda run: run.get("gradient_file"),
    )
    allow_different_patients: bool = setting(False, "go on although the stacks' patient name or ID differs")
