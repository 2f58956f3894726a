"""The settings of `track`, apart from it so that the command line can list them without loading the analysis."""

from __future__ import annotations

from dataclasses import dataclass

from TR4DMRILib.core.settings import Settings, setting

BOX_MM = 60.0
"""The side of a new box in the scene: Nie's 30 voxels of 2 mm."""
MEASURING = ("share", "gate_mm", "tolerance_mm", "leave_out")
"""The settings that can be changed for a stored target."""


@dataclass(frozen=True, kw_only=True)
class TrackSettings(Settings):
    threshold: float | None = setting(None, "the intensity at the tumour's edge (default: automatic)")
    box_mm: float | None = setting(None, "side of the box to grow in (default: from the tumour)", within=(10, 250))
    share: float = setting(0.95, "share of the time that the smaller ITV covers", within=(0.05, 1))
    gate_mm: float = setting(5.0, "depth of the gating window, from end-exhale", within=(0.1, 100))
    tolerance_mm: float = setting(1.0, "how far outside a single breath's ITV counts as a miss", within=(0, 50))
    leave_out: str | None = setting(
        None, "frames that count for no ITV or statistic: failed, flagged, none, or a list such as 4,10-19"
    )
    prv_mm: float = setting(3.0, "margin from an organ's envelope to its planning volume", within=(0, 50))
    allow_different_patients: bool = setting(False, "accept a mask or registration that names another patient")
    drawn_on: str | None = setting(
        None, "the image that a mask or seed lies on, if no frame is given", choices=("reference", "mid-position")
    )
