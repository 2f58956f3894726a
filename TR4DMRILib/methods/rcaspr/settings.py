"""The rCASPR method's settings. They load without the ``kspace`` extra."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import setting
from TR4DMRILib.kspace.settings import RawSettings


@dataclass(frozen=True, kw_only=True)
class RcasprSettings(RawSettings):
    phases: int = setting(8, "number of respiratory phases, from exhale to inhale", within=(2, 20))
    motion_mm: float = setting(4.5, "voxel size of the 4D image that the motion is measured on", within=(1, 20))
    low_rank_weight: float = setting(0.002, "weight of the 4D image's locally low-rank prior", within=(0, 1))
    low_rank_iterations: int = setting(15, "iterations for the 4D image", within=(1, 500))
    wavelet_weight: float = setting(0.007, "weight of the sharp images' wavelet prior", within=(0, 1))
    iterations: int = setting(
        8, "iterations for the gated image; the compensated one adds half as many", within=(1, 500)
    )
    states: int = setting(
        16,
        "number of motion states that the lines are fitted to; 0 gives each shot its phase's field, as published",
        within=(0, 64),
    )
    grid_search: bool = setting(
        False, "try 5 voxel sizes and 5 low-rank weights, and keep the lowest gradient entropy (25 times the work)"
    )
    virtual_coils: int = setting(16, "number of coils after compression", within=(1, 256))
