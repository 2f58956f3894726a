"""Where a planned dose lies in a result's coordinates, and whether it belongs there."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from TR4DMRILib.analysis.dose.room import RoomDose
from TR4DMRILib.analysis.tumour.placement import space_of
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.export.dicom_study import completed_source
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.planning.dose import PlannedDose
from TR4DMRILib.io.planning.registration import GIVE_REGISTRATION, SAME_COORDINATES, Registration, read_registration
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.carry_inputs import placed
from TR4DMRILib.methods.decisions.settings import DoseSettings

_UNCHECKED = (
    "The result has no DICOM frame of reference, so the dose's coordinates were applied unchecked. "
    "If it was planned on a CT or in another session, give the registration."
)
_BENT = "The registration is not rigid, so the planned dose was deformed with it before any breathing."
_HOT = 0.8
_POINTS_AT_ONCE = 2**19


@dataclass(frozen=True)
class PlacedDose:
    """``aim_mm`` is the middle of its high dose. ``identity`` is the patient, study and space of the exports."""

    planned: PlannedDose
    room: RoomDose
    aim_mm: np.ndarray
    registration: Registration
    warnings: list[str]
    identity: Mapping[str, str] = field(repr=False)

    def on_plan(self, accumulated: Volume) -> Volume | None:
        """The accumulated dose on the planned one's grid, if that is DICOM in another frame of reference."""
        plan = self.planned.volume
        own = plan.source.dicom.get("FrameOfReferenceUID")
        if own in (None, self.identity["FrameOfReferenceUID"]) or "StudyInstanceUID" not in plan.source.dicom:
            return None
        points, parts = plan.grid.points().reshape(-1, 3), []
        for part in np.array_split(points, len(points) // _POINTS_AT_ONCE + 1):
            there = self.registration.to_mr(part.astype(float))
            parts.append(sample(accumulated, there) * accumulated.grid.contains(there))
        return Volume(np.concatenate(parts).reshape(plan.grid.shape), plan.grid)


def place_dose(
    result: Result, planned: PlannedDose, registration: str | os.PathLike[str] | None, settings: DoseSettings
) -> PlacedDose:
    dose, grid, identity = planned.volume, result.reference.grid, completed_source(result, ExportSettings())
    subject, own = dose.source.label, dose.source.dicom.get("FrameOfReferenceUID")
    sources = {"the result": Source(dicom=result.dicom_source), "the dose": dose.source}
    warnings = check_same_patient({**sources, "the registration": registration}, settings.allow_different_patients)
    is_on_export = own == identity["FrameOfReferenceUID"]
    if own and not is_on_export and not result.dicom_source.get("PatientID"):
        warnings.append("The result names no patient, so it was not checked that the dose is this patient's.")
    if registration is None and settings.invert_registration:
        raise InputError("invert_registration", "there is no registration to invert", "Give ", Setting("registration"))
    if registration is None and own and not is_on_export:
        if result.frame_of_reference:
            raise InputError(subject, "the dose has another frame of reference than the result", *GIVE_REGISTRATION)
        warnings.append(_UNCHECKED)
    spaces = {"ct": Space(own, planned.images), "mr": space_of(result)}
    way = read_registration(registration or SAME_COORDINATES, **spaces, invert=settings.invert_registration)

    hot = np.argwhere(dose.array >= _HOT * dose.array.max())
    hot = dose.grid.to_world(hot[:: len(hot) // 2000 + 1])
    if not (seen := grid.contains(way.to_mr(hot))).any():
        if way.direction_assumed and grid.contains(way.to_ct(hot)).any():
            cause = "the registration takes its high dose outside the image, but its inverse takes it inside"
            raise InputError(subject, cause, "Check which image was fixed, and change ", Setting("invert_registration"))
        remedy = ("Check that it is this patient's, and give or check the ", Setting("registration"))
        raise InputError(subject, "its high dose lies wholly outside the result's image", *remedy)
    warnings += way.check_on_ct("the high dose", hot[seen])
    if seen.mean() < 0.9:
        warnings.append(f"{1 - seen.mean():.0%} of the high dose lies outside the result's image, and is left out.")
    moved, bend = (dose, None) if registration is None else placed(dose, way.to_ct, grid)
    warnings += [*(note.replace("the contours", "the dose") for note in way.notes), *[_BENT] * (bend is not None)]
    return PlacedDose(planned, RoomDose(moved, bend, grid), way.to_mr(hot).mean(axis=0), way, warnings, identity)
