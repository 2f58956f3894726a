"""A dose as an RT Dose object (DICOM PS3.3 A.18)."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.tag import Tag
from pydicom.uid import UID, ImplicitVRLittleEndian, RTDoseStorage, RTPlanStorage

from TR4DMRILib.core.product import DISCLAIMER, NAME
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.dicom_study import DicomStudy, save
from TR4DMRILib.export.dicom_values import SHORT_TEXT, decimals, fitted, item, new_uid, orientation
from TR4DMRILib.export.geometry import Regridder, axial_grid
from TR4DMRILib.io.planning.dose import PlannedDose

_LEVELS = 65_000
_OF_WHOLE_PLANS = ("PLAN", "MULTI_PLAN")
_OF_PARTS = ("FRACTION", "FRACTION_SESSION", "BEAM", "BEAM_SESSION", "CONTROL_POINT")


def write_rtdose(
    path: Path, dose: Volume, planned: PlannedDose, source: Mapping[str, str], name: str, comment: str
) -> list[str]:
    """Write it on axial planes, in the patient, study and frame of reference of ``source``. Gives any warnings."""
    study = DicomStudy({"PatientName": "", "PatientID": "", **source}, [name, comment])
    title = f"{fitted(name, 32)} accumulated {NAME} research"
    dataset = rtdose(dose, planned, study, title, "Accumulated over breathing. Research only")
    dataset.ImageComments = fitted(f"{DISCLAIMER} {comment}", SHORT_TEXT)
    save(dataset, path, ImplicitVRLittleEndian)
    return study.warnings


def rtdose(dose: Volume, planned: PlannedDose, study: DicomStudy, title: str, comment: str) -> Dataset:
    """A new series of the study, which refers to the same plans as ``planned``."""
    grid = axial_grid(dose.grid)
    gy = Regridder(dose.grid, grid)(dose)
    (scale,) = decimals(max(float(gy.max()), 1e-3) / _LEVELS, places=12)
    dataset = study.new_series(RTDoseStorage, "RTDOSE", title)
    summation, plans = _references(planned)
    dataset.update(
        item(
            OperatorsName="",
            ContentDate=dataset.SeriesDate,
            ContentTime=dataset.SeriesTime,
            ImagePositionPatient=decimals(grid.origin),
            ImageOrientationPatient=orientation(grid),
            PixelSpacing=decimals(grid.spacing[1:], places=8),
            SliceThickness=decimals(grid.spacing[0]),
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            NumberOfFrames=grid.shape[0],
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            Rows=grid.shape[1],
            Columns=grid.shape[2],
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
            DoseUnits="GY",
            DoseType=planned.kind,
            DoseComment=comment,
            DoseSummationType=summation,
            ReferencedRTPlanSequence=plans,
            GridFrameOffsetVector=decimals(grid.spacing[0] * np.arange(grid.shape[0])),
            DoseGridScaling=scale,
            PixelData=np.rint(np.maximum(gy, 0) / float(scale)).astype("<u2").tobytes(),
        )
    )
    return dataset


def _references(planned: PlannedDose) -> tuple[str, list[Dataset]]:
    """The summation type and the plans. DICOM requires a plan, so a dose without one refers to a new UID."""
    plans = [
        item(
            ReferencedSOPClassUID=UID(plan.get("ReferencedSOPClassUID") or RTPlanStorage),
            ReferencedSOPInstanceUID=plan.get("ReferencedSOPInstanceUID") or new_uid(),
        )
        for plan in planned.plans
    ]
    groups = planned.plans[0].get("ReferencedFractionGroupSequence") if planned.plans else None
    if planned.summation in _OF_PARTS and groups:
        plans[0].ReferencedFractionGroupSequence = groups
        return planned.summation, plans[:1]
    plans = plans or [item(ReferencedSOPClassUID=RTPlanStorage, ReferencedSOPInstanceUID=new_uid())]
    return _OF_WHOLE_PLANS[len(plans) > 1], plans
