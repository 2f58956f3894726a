"""What to export."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import listed_frames
from TR4DMRILib.core.reconstruction import FrameRecord
from TR4DMRILib.core.settings import Settings, setting
from TR4DMRILib.io.result.schema import Schema

FORMATS = ("dicom", "nifti")
ITVS = ("itv", "itv-share", "itv-uncertainty")
_POSITIONS = ("HFS", "HFP", "HFDL", "HFDR", "FFS", "FFP", "FFDL", "FFDR")


def _in_dicom(run: Mapping[str, Any]) -> bool:
    return run.get("format") == "dicom"


@dataclass(frozen=True, kw_only=True)
class ExportSettings(Settings):
    """The choices of an export. The reference image is always written, since motion and contours refer to it."""

    planning: bool = setting(
        False, "write only the reference with one structure set, and the mid-position, MIP and average images"
    )
    frames: str = setting("all", "frames or phases, counted from 0: all, passed, none, or a list such as 0,4,10-19")
    series: str | None = setting(None, "series such as t1,t2 or carried ones (default: all but the acquired cine)")
    phases: int | None = setting(
        None, "sort the frames into so many phases, with average and maximum-intensity images", within=(2, 50)
    )
    targets: str | None = setting(None, "targets such as GTV,Node, or none (default: all)")
    organs: str | None = setting(None, "organs such as Liver,Cord, or none (default: all)")
    strategy: str | None = setting(None, "also write these rows of margins as structures, such as gating-5,tracking")
    axial: bool = setting(False, "resample to axial slices with square pixels")
    motion: bool = setting(True, "write each frame's motion", applies=lambda run: not run["planning"])
    mid_position: bool = setting(True, "write the mid-position image")
    itv_uncertainty: bool = setting(False, "also write the ITV with uncertainty, as ITV_U")
    ptv_mm: float = setting(0.0, "also write a PTV: the ITV with this margin", within=(0, 50))
    ptv_head_foot_mm: float | None = setting(None, "the PTV's head-foot margin (default: the same)", within=(0, 50))
    ptv_from: str = setting("itv", "the ITV that the PTV is grown from", choices=ITVS)
    patient_id: str | None = setting(None, "DICOM patient ID, where the input had none", applies=_in_dicom)
    patient_name: str | None = setting(
        None, "DICOM patient name as Family^Given, where the input had none", applies=_in_dicom
    )
    patient_position: str | None = setting(
        None, "the patient position, where the input did not state it", choices=_POSITIONS, applies=_in_dicom
    )
    ct: str | None = setting(None, "the planning CT as DICOM: also write the targets as a structure set on its slices")
    registration: str | None = setting(
        None, "registration of CT and MR: DICOM, an ITK or Slicer transform, or identity"
    )
    invert_registration: bool = setting(False, "the transform has the MR as its fixed image, not the CT")
    allow_different_patients: bool = setting(
        False, "accept a CT whose patient ID, birth date or name is not the MR's", applies=lambda run: run["ct"]
    )

    @property
    def margin(self) -> tuple[float, float]:
        """From ITV to PTV in millimetres: in the axial plane, and head-foot."""
        return self.ptv_mm, self.ptv_mm if self.ptv_head_foot_mm is None else self.ptv_head_foot_mm


def still_stem(schema: Schema, series: str, kind: str) -> str:
    """What the folder or file of a series' ``maximum``, ``average`` or ``mid-position`` image is called."""
    if kind == "mid-position" and series == schema.main:
        return kind
    return f"{series}-{'mip' if kind == 'maximum' else kind}"


def chosen_frames(choice: str, frames: Sequence[FrameRecord]) -> list[int]:
    """The frame numbers that the ``frames`` setting names, in order."""
    passed = [number for number, frame in enumerate(frames) if frame.verdict == "pass"]
    return listed_frames("frames", choice, len(frames), {"all": range(len(frames)), "passed": passed, "none": ()})


def chosen_names(what: str, choice: str, offered: Sequence[str]) -> list[str]:
    """The offered names that a list with commas holds, in any letter case."""
    known = {name.casefold(): name for name in offered}
    whole = choice.strip().casefold()
    parts = [whole] if whole in known else [] if whole == "none" else [part.strip() for part in whole.split(",")]
    for part in parts:
        if part not in known:
            raise InputError(what, f"the result has no {part!r}", f"Use {', '.join([*offered, 'none'])}")
    return [known[part] for part in dict.fromkeys(parts)]
