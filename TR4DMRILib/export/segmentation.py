"""Structures as a DICOM Segmentation of one series of images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import highdicom
import numpy as np
from pydicom.dataset import Dataset
from pydicom.sr.coding import Code
from pydicom.uid import CTImageStorage, SegmentationStorage

from TR4DMRILib.core.product import NAME, VERSION
from TR4DMRILib.export.content import Structure, Subject
from TR4DMRILib.export.dicom_images import WrittenSeries
from TR4DMRILib.export.dicom_study import DicomStudy, save
from TR4DMRILib.export.dicom_values import SHORT_TEXT, decimals, distinct, fitted, item, new_uid, orientation

_TARGET = Code("130041", "DCM", "RT Target")
_FOR_DOSE = Code("130042", "DCM", "RT Dose Calculation Structure")
_DEVICE = Code("260787004", "SCT", "Physical object")
_KINDS = {
    "GTV": (_TARGET, Code("228791009", "SCT", "GTV")),
    "CTV": (_TARGET, Code("228792002", "SCT", "CTV")),
    "ITV": (_TARGET, Code("130056", "DCM", "ITV")),
    "PTV": (_TARGET, Code("228793007", "SCT", "PTV")),
    "ORGAN": (_FOR_DOSE, Code("130060", "DCM", "Organ At Risk")),
    "AVOIDANCE": (_FOR_DOSE, Code("130058", "DCM", "Avoidance Volume")),
    "PRV": (_FOR_DOSE, Code("130057", "DCM", "Planning Organ At Risk Volume")),
    "EXTERNAL": (Code("130047", "DCM", "External Body Model"), Code("130067", "DCM", "Patient Anatomy Model")),
}
"""Category and type, from PS3.16 CID 9502. Any other kind is a support, a fixation or a bolus."""
_ALGORITHM = Code("123111", "DCM", "Deformable Models")
_BLANK = ("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID")


def write_segmentation(
    path: Path, study: DicomStudy, subject: Subject, structures: Sequence[Structure], images: WrittenSeries
) -> None:
    """The structures' masks lie on the images' grid, and none is empty."""
    shared = study.new_series(SegmentationStorage, "SEG", subject.title("segments"))
    used = np.flatnonzero(np.any([structure.mask.array.any(axis=(1, 2)) for structure in structures], axis=0))
    span = slice(used[0], used[-1] + 1)
    names = distinct(structure.name for structure in structures)
    # highdicom refuses some names and UIDs that scanners write, so it gets stand-ins and the true ones go in after.
    stand_in = new_uid()
    dataset = highdicom.seg.Segmentation(
        source_images=[_header(images, number, stand_in) for number in range(span.start, span.stop)],
        pixel_array=np.stack([structure.mask.array[span] for structure in structures], axis=-1),
        segmentation_type="BINARY",
        segment_descriptions=[_segment(index + 1, names[index], one) for index, one in enumerate(structures)],
        series_instance_uid=shared.SeriesInstanceUID,
        series_number=shared.SeriesNumber,
        sop_instance_uid=shared.SOPInstanceUID,
        instance_number=1,
        manufacturer=NAME,
        manufacturer_model_name=NAME,
        software_versions=VERSION,
        device_serial_number=shared.DeviceSerialNumber,
        content_label="RESEARCH",
        content_description=shared.SeriesDescription,
    )
    dataset.update(shared)
    dataset.ImageComments = fitted(subject.comment(), SHORT_TEXT)
    save(dataset, path)


def _segment(number: int, name: str, structure: Structure) -> highdicom.seg.SegmentDescription:
    category, kind = _KINDS.get(structure.kind, (_DEVICE, _DEVICE))
    segment = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=name,
        segmented_property_category=category,
        segmented_property_type=kind,
        algorithm_type="SEMIAUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(NAME, _ALGORITHM, VERSION),
        display_color=highdicom.color.CIELabColor.from_rgb(*structure.colour),
    )
    segment.SegmentDescription = fitted(structure.description, SHORT_TEXT)
    return segment


def _header(images: WrittenSeries, number: int, stand_in: str) -> Dataset:
    grid = images.grid
    return item(
        **dict.fromkeys(_BLANK, ""),
        StudyDate=None,
        StudyTime=None,
        StudyInstanceUID=stand_in,
        FrameOfReferenceUID=stand_in,
        PositionReferenceIndicator="",
        Modality="CT" if images.sop_class == CTImageStorage else "MR",
        SOPClassUID=images.sop_class,
        SOPInstanceUID=images.slice_uids[number],
        SeriesInstanceUID=images.series_uid,
        ImagePositionPatient=decimals(grid.to_world((number, 0, 0))),
        ImageOrientationPatient=orientation(grid),
        PixelSpacing=decimals(grid.spacing[1:], places=8),
        SliceThickness=decimals(grid.spacing[0]),
        SpacingBetweenSlices=decimals(grid.spacing[0]),
        Rows=grid.shape[1],
        Columns=grid.shape[2],
    )
