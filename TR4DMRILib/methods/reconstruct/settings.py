"""The main job's settings, and the memory that it needs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import FRAMES_AHEAD, MOST_WORKERS, thread_count
from TR4DMRILib.core.settings import MethodSettings, setting


def _with_t2(run: Mapping[str, Any]) -> bool:
    return bool(run.get("t2"))


def _with_demons(run: Mapping[str, Any]) -> bool:
    return run["engine"] == "demons"


def _with_pseudo_force(run: Mapping[str, Any]) -> bool:
    return _with_demons(run) and run["pseudo_force"]


@dataclass(frozen=True, kw_only=True)
class ReconstructSettings(MethodSettings):
    engine: str = setting("fast", "registration engine; demons is the method of Li 2018", choices=("fast", "demons"))
    method: str = setting(
        "B", "for T2: A deforms T2 to the breath-hold, B the breath-hold to T2", choices=("A", "B"), applies=_with_t2
    )
    interpolation: str = setting("linear", "of the output; cubic is sharper and slower", choices=("linear", "cubic"))
    frame_interval: float | None = setting(
        None, "seconds between frames, in place of the cine's own", within=(1e-3, 600)
    )
    first_frame: int = setting(0, "first cine frame to use, counted from 0", within=(0, 1e6))
    last_frame: int | None = setting(None, "last cine frame to use", within=(0, 1e6))
    sliding: bool = setting(
        True, "let the viscera slide along the body wall (fast engine)", applies=lambda run: not _with_demons(run)
    )
    second_opinion: bool = setting(
        True,
        "with demons, a given cavity or no sliding, check the motion against that of the default settings",
        applies=lambda run: _with_demons(run) or run.get("cavity") or not run["sliding"],
    )
    inverse_check: bool = setting(False, "also register each frame backwards, for the inverse consistency error (slow)")
    demons_alpha: float = setting(
        0.4, "of the demons force: a larger one takes shorter steps", within=(0.05, 5), applies=_with_demons
    )
    demons_sigma: float = setting(
        1.6, "smoothing of the demons' field in each iteration, in voxels", within=(0.3, 10), applies=_with_demons
    )
    demons_iterations: int = setting(
        100, "most iterations of the demons on a level", within=(1, 10_000), applies=_with_demons
    )
    demons_tolerance: float = setting(
        1e-4, "a level of the demons ends once it gains less", within=(0, 1), applies=_with_demons
    )
    pseudo_force: bool = setting(True, "use the pseudo force on the coarse level (demons engine)", applies=_with_demons)
    pseudo_beta: float = setting(1.0, "strength of the pseudo force", within=(0, 10), applies=_with_pseudo_force)
    pseudo_weight_lr: float = setting(
        1.0, "left-right weight of the pseudo force", within=(0, 1), applies=_with_pseudo_force
    )
    pseudo_weight_ap: float = setting(
        1.0, "front-back weight of the pseudo force", within=(0, 1), applies=_with_pseudo_force
    )
    pseudo_weight_si: float = setting(
        1.0, "head-foot weight of the pseudo force", within=(0, 1), applies=_with_pseudo_force
    )
    t2_repair: bool = setting(True, "repair mis-binned T2 slices", applies=_with_t2)
    t2_plane: str = setting(
        "auto",
        "in which T2's slices were acquired",
        choices=("auto", "axial", "coronal", "sagittal"),
        applies=lambda run: _with_t2(run) and run["t2_repair"],
    )
    echo: int | None = setting(None, "which echo to read from scans that have several", within=(1, 1000))
    allow_different_patients: bool = setting(False, "go on although the inputs name or show different patients")


def memory_needed(bh_grid: Grid, cine_grid: Grid, frames: int, with_t2: bool) -> int:
    """About the most bytes that a run holds. Frames stream, so their number hardly matters."""
    sharp, blurry = 4 * math.prod(bh_grid.shape), 4 * math.prod(cine_grid.shape)
    contrasts = 2 if with_t2 else 1
    in_flight = 2 * min(thread_count(), MOST_WORKERS) + 3 + FRAMES_AHEAD
    return 350 * 2**20 + contrasts * (10 * sharp + 30 * blurry + in_flight * (sharp + 12 * blurry)) + 40_000 * frames
