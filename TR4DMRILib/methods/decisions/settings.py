"""The settings of `margins`, `dose` and `compare`, apart from them so that listing them loads no analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from TR4DMRILib.core.settings import Settings, setting

_ERROR = (0, 20)


@dataclass(frozen=True, kw_only=True)
class _BeamSettings(Settings):
    latency_s: float = setting(
        0.3,
        "seconds by which gating and tracking lag behind the target",
        within=(0, 2),
        applies=lambda given: given.get("delivery") != "free",
    )


@dataclass(frozen=True, kw_only=True)
class DoseSettings(_BeamSettings):
    delivery: str = setting("free", "how the beam meets the breathing", choices=("free", "gating", "tracking"))
    setup: str = setting(
        "none",
        "move the dose onto the spine, or onto the target's mean position",
        choices=("none", "bone", "tumour"),
        applies=lambda given: given["delivery"] != "tracking",
    )
    gate_mm: float = setting(
        5.0,
        "depth of the gating window, from end-exhale",
        within=(0.1, 100),
        applies=lambda given: given["delivery"] == "gating",
    )
    planned_on: str | None = setting(
        None,
        "the anatomy that the plan was made on (default: where the target was drawn)",
        choices=("reference", "mid-position"),
    )
    figures: str | None = setting(None, "further figures, such as V20Gy,V5Gy,D50,D1cc")
    fractions: int | None = setting(None, "multiply the dose of a single fraction by so many", within=(1, 100))
    gy_per_unit: float | None = setting(
        None, "the Gy that a value of 1 stands for, in a relative dose or an image", within=(1e-9, 1000)
    )
    invert_registration: bool = setting(False, "the transform has the MR as its fixed image, not the CT")
    allow_different_patients: bool = setting(False, "accept a dose whose patient ID, birth date or name is another")


@dataclass(frozen=True, kw_only=True)
class MarginSettings(_BeamSettings):
    systematic: float | None = setting(None, "SD in mm of the clinic's systematic errors (default: 2)", within=_ERROR)
    random: float | None = setting(None, "SD in mm of its random errors, without breathing (default: 2)", within=_ERROR)
    systematic_ap_mm: float | None = setting(None, "the systematic error front to back, if it differs", within=_ERROR)
    systematic_si_mm: float | None = setting(None, "the systematic error head to foot, if it differs", within=_ERROR)
    random_ap_mm: float | None = setting(None, "the random error front to back, if it differs", within=_ERROR)
    random_si_mm: float | None = setting(None, "the random error head to foot, if it differs", within=_ERROR)
    penumbra_mm: float = setting(3.2, "SD of the beam's edge: about 3.2 in soft tissue, 6.4 in lung", within=(0, 20))
    isodose: float = setting(95.0, "the prescription isodose, in percent", within=(50, 99.9))
    confidence: float = setting(90.0, "percent of patients who are to get that isodose", within=(50, 99.9))
    gates: str = setting("3,5,8", "depths of the gating windows in mm, from end-exhale")
    hold_mm: float = setting(2.0, "SD by which the target's place differs between breath-holds", within=_ERROR)
    hold_share: float = setting(0.5, "share of the time for which the patient can hold", within=(0.05, 1))
    tolerance_mm: float = setting(1.0, "how far outside a PTV still counts as covered", within=(0, 50))


def _has_no_row(given: Mapping[str, Any]) -> bool:
    return given["strategy"] is None


@dataclass(frozen=True, kw_only=True)
class CompareSettings(Settings):
    align: str = setting(
        "spine", "align the results on the spine, or keep their coordinates", choices=("spine", "none")
    )
    ptv_mm: float = setting(
        5.0, "the first result's PTV is its ITV with this margin", within=(0, 50), applies=_has_no_row
    )
    ptv_head_foot_mm: float | None = setting(
        None, "the PTV's head-foot margin (default: the same)", within=(0, 50), applies=_has_no_row
    )
    strategy: str | None = setting(
        None, "take the PTV from this row of the first result's margins instead", choices=("itv", "mid-position")
    )
    tolerance_mm: float = setting(1.0, "how far outside the ITV or PTV still counts as inside", within=(0, 50))
    allow_different_patients: bool = setting(False, "accept results whose patient ID, birth date or name differ")


def with_lists_as_text(settings: Mapping[str, Any]) -> dict[str, Any]:
    """In Python, ``gates`` and ``figures`` may be lists."""
    lists = {key: settings[key] for key in ("gates", "figures") if not isinstance(settings.get(key), str | None)}
    return {**settings, **{key: ";".join(map(str, np.ravel(values))) for key, values in lists.items()}}
