"""A frame's motion as a Deformable Spatial Registration object."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import DeformableSpatialRegistrationStorage

from TR4DMRILib.core.field import Field
from TR4DMRILib.export.content import Subject
from TR4DMRILib.export.dicom_images import WrittenSeries
from TR4DMRILib.export.dicom_study import DicomStudy, save
from TR4DMRILib.export.dicom_values import coded, decimals, item, orientation


def write_deformation(
    path: Path, study: DicomStudy, subject: Subject, field: Field, frame: WrittenSeries, reference: WrittenSeries
) -> None:
    """Write a field that lies on a right-handed grid.

    DICOM adds the offsets to a point of the registered image to reach the point of the source image that it samples
    (PS3.3 C.20.3.1.1). That is the direction of a `Field`, with the frame as registered and the reference as source.
    The two share a frame of reference, so each is told by its list of images.
    """
    dataset = study.new_series(DeformableSpatialRegistrationStorage, "REG", subject.title("motion"))
    space = dataset.FrameOfReferenceUID
    registered = _registration(space, frame, coded("125021", "Frame of Reference Identity"))
    source = _registration(space, reference, coded("125024", "Image Content-based Alignment"))
    source.PreDeformationMatrixRegistrationSequence = [_identity()]
    source.PostDeformationMatrixRegistrationSequence = [_identity()]
    source.DeformableRegistrationGridSequence = [
        item(
            ImagePositionPatient=decimals(field.grid.origin),
            ImageOrientationPatient=orientation(field.grid),
            GridDimensions=list(field.grid.shape[::-1]),
            GridResolution=field.grid.spacing[::-1].tolist(),
            VectorGridData=field.vectors.astype("<f4").tobytes(),
        )
    ]
    dataset.update(
        item(
            ContentDate=dataset.SeriesDate,
            ContentTime=dataset.SeriesTime,
            ContentLabel="RESEARCH",
            ContentDescription=dataset.SeriesDescription,
            ContentCreatorName="",
            Laterality="",
            DeformableRegistrationSequence=[registered, source],
            ReferencedSeriesSequence=[
                item(SeriesInstanceUID=images.series_uid, ReferencedInstanceSequence=images.references())
                for images in (frame, reference)
            ],
        )
    )
    save(dataset, path)


def _registration(space: str, images: WrittenSeries, method: Dataset) -> Dataset:
    return item(
        SourceFrameOfReferenceUID=space,
        ReferencedImageSequence=images.references(),
        RegistrationTypeCodeSequence=[method],
    )


def _identity() -> Dataset:
    return item(
        FrameOfReferenceTransformationMatrix=decimals(np.eye(4)), FrameOfReferenceTransformationMatrixType="RIGID"
    )
