"""Doses and plans as a planning system might write them."""

import numpy as np
from pydicom.uid import RTDoseStorage, RTPlanStorage, generate_uid

from Testing.io.scanner_files import item

PLAN_UID, SPACE = "1.2.3.99", "1.2.3.4"


def save_rtdose(path, gy, grid, *, beam=None, plan_class=RTPlanStorage, **changes):
    """``gy`` lies on ``grid``. ``changes`` replace attributes, and None leaves one out."""
    scale, normal = max(float(gy.max()), 1e-6) / 4e9, np.cross(grid.axes[2], grid.axes[1])
    plan = item(ReferencedSOPClassUID=plan_class, ReferencedSOPInstanceUID=PLAN_UID)
    if beam or changes.get("DoseSummationType", "PLAN") != "PLAN":
        beams = {"ReferencedBeamSequence": [item(ReferencedBeamNumber=beam)]} if beam else {}
        plan.ReferencedFractionGroupSequence = [item(ReferencedFractionGroupNumber=1, **beams)]
    attributes = {
        "SOPClassUID": RTDoseStorage,
        "SOPInstanceUID": generate_uid(),
        "Modality": "RTDOSE",
        "PatientID": "P1",
        "StudyInstanceUID": "1.2.3.7",
        "FrameOfReferenceUID": SPACE,
        "ImagePositionPatient": [f"{value:.4f}" for value in grid.origin],
        "ImageOrientationPatient": [f"{value:.7f}" for value in grid.axes[[2, 1]].ravel()],
        "PixelSpacing": [f"{value:.4f}" for value in grid.spacing[1:]],
        "GridFrameOffsetVector": [f"{value:.4f}" for value in np.arange(grid.shape[0]) * (grid.steps[0] @ normal)],
        **dict(zip(("NumberOfFrames", "Rows", "Columns"), grid.shape, strict=True)),
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "PixelRepresentation": 0,
        "BitsAllocated": 32,
        "BitsStored": 32,
        "HighBit": 31,
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DoseSummationType": "BEAM" if beam else "PLAN",
        "DoseGridScaling": f"{scale:.8e}",
        "ReferencedRTPlanSequence": [plan],
        "PixelData": np.rint(gy.astype(float) / scale).astype("<u4").tobytes(),
    }
    item(**{key: value for key, value in (attributes | changes).items() if value is not None}).save_as(
        path, implicit_vr=True
    )
    return path


def save_plan(path, radiation="PHOTON", beams=(1, 2), fractions=5):
    listed = [item(ReferencedBeamNumber=number) for number in beams]
    item(
        SOPClassUID=RTPlanStorage,
        SOPInstanceUID=PLAN_UID,
        Modality="RTPLAN",
        FractionGroupSequence=[
            item(FractionGroupNumber=1, NumberOfFractionsPlanned=fractions, ReferencedBeamSequence=listed)
        ],
        BeamSequence=[item(BeamNumber=number, RadiationType=radiation) for number in beams],
    ).save_as(path, implicit_vr=True)
    return path
