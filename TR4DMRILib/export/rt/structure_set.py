"""Structures as an RT Structure Set on one series of images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydicom import config
from pydicom.dataset import Dataset
from pydicom.uid import UID, ImplicitVRLittleEndian, RTStructureSetStorage

from TR4DMRILib.export.content import Structure, Subject
from TR4DMRILib.export.dicom_images import WrittenSeries
from TR4DMRILib.export.dicom_study import DicomStudy, save
from TR4DMRILib.export.dicom_values import SHORT_TEXT, decimals, distinct, fitted, item, orientation
from TR4DMRILib.export.rt.contours import outlines

_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"  # Detached Study Management: retired, but what planning systems write here


def write_rtstruct(
    path: Path, study: DicomStudy, subject: Subject, structures: Sequence[Structure], images: WrittenSeries
) -> None:
    """The structures' masks lie on the images' grid."""
    dataset = study.new_series(RTStructureSetStorage, "RTSTRUCT", subject.title("contours"))
    space = dataset.FrameOfReferenceUID
    series = item(SeriesInstanceUID=UID(images.series_uid, config.IGNORE), ContourImageSequence=images.references())
    in_study = item(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=dataset.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    numbered = list(enumerate(structures, start=1))
    names = distinct(structure.name for structure in structures)
    dataset.update(
        item(
            OperatorsName="",
            StructureSetLabel=fitted(subject.label, 16),
            StructureSetName=dataset.SeriesDescription,
            StructureSetDescription=fitted(subject.comment(), SHORT_TEXT),
            StructureSetDate=dataset.SeriesDate,
            StructureSetTime=dataset.SeriesTime,
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[item(FrameOfReferenceUID=space, RTReferencedStudySequence=[in_study])],
            StructureSetROISequence=[_roi(number, one, names[number - 1], space, images) for number, one in numbered],
            ROIContourSequence=[_contours(number, one, images) for number, one in numbered],
            RTROIObservationsSequence=[_observation(number, one) for number, one in numbered],
        )
    )
    # With explicit VRs, the points of one contour could not pass 64 kB.
    save(dataset, path, ImplicitVRLittleEndian)


def _roi(number: int, structure: Structure, name: str, space: str, images: WrittenSeries) -> Dataset:
    sizes = [np.count_nonzero(mask) * images.sheet(index).voxel_ml for index, mask in enumerate(structure.mask.array)]
    return item(
        ROINumber=number,
        ReferencedFrameOfReferenceUID=space,
        ROIName=name,
        ROIDescription=fitted(structure.description, SHORT_TEXT),
        ROIVolume=decimals(sum(sizes)),
        ROIGenerationAlgorithm="SEMIAUTOMATIC",
    )


def _observation(number: int, structure: Structure) -> Dataset:
    kind = "AVOIDANCE" if structure.kind == "PRV" else structure.kind  # DICOM has no term for a PRV here
    return item(ObservationNumber=number, ReferencedROINumber=number, RTROIInterpretedType=kind, ROIInterpreter="")


def _contours(number: int, structure: Structure, images: WrittenSeries) -> Dataset:
    grid = images.grid
    contours = [
        item(
            ContourImageSequence=images.references([index]),
            ContourGeometricType="CLOSED_PLANAR",
            NumberOfContourPoints=len(polygon),
            ContourData=decimals(images.sheet(index).to_world(np.insert(polygon, 0, 0, axis=1))),
        )
        for index, mask in enumerate(structure.mask.array)
        for polygon in outlines(mask)
    ]
    planes = item(
        PixelSpacing=decimals(grid.spacing[1:], places=8),
        SpacingBetweenSlices=decimals(grid.spacing[0]),
        ImageOrientationPatient=orientation(grid),
        ImagePositionPatient=decimals(grid.origin),
        NumberOfFrames=grid.shape[0],
        Rows=grid.shape[1],
        Columns=grid.shape[2],
    )
    return item(
        ReferencedROINumber=number,
        ROIDisplayColor=list(structure.colour),
        **{"SourcePixelPlanesCharacteristicsSequence": [planes]} if images.positions is None else {},
        ContourSequence=contours,
    )
