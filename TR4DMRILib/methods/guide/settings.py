"""The settings of `methods.guide`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from TR4DMRILib.core.settings import MethodSettings, setting


def _has_cine(given: Mapping[str, Any]) -> bool:
    return given.get("cine") is not None


@dataclass(frozen=True, kw_only=True)
class GuideSettings(MethodSettings):
    compact: bool = setting(True, "store the model and its weights, and draw frames when they are asked for")
    frame_interval: float | None = setting(
        None,
        "seconds from one image to the next, with the planes taking turns (default: the files' times; for a trace 0.2)",
        within=(0.01, 100),
    )
    source_trace_start_s: float = setting(
        0.0,
        "seconds into the source's trace at which the source's first frame was taken",
        within=(0, 1e5),
        applies=lambda given: given.get("source_trace"),
    )
    targets: bool = setting(True, "track the source's targets in the new result")
    organs: bool = setting(True, "track the source's organs in the new result")
    echo: int | None = setting(
        None, "which echo to read from scans that have several", within=(1, 1000), applies=_has_cine
    )
    allow_different_patients: bool = setting(
        False, "go on although the cine names another patient than the source", applies=_has_cine
    )
