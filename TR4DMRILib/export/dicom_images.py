"""A volume as a derived MR or CT series, one file for each slice."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import config
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.uid import UID, CTImageStorage, MRImageStorage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.content import Subject
from TR4DMRILib.export.dicom_study import DicomStudy, save_each
from TR4DMRILib.export.dicom_values import SHORT_TEXT, decimals, fitted, item, new_uid, orientation
from TR4DMRILib.imaging.hounsfield import WINDOW_HU
from TR4DMRILib.io.dicom.own_uids import own_uid

_LARGEST = 2**15 - 1  # some readers take unsigned pixels for signed


@dataclass(frozen=True)
class Scale:
    """How values become 16-bit pixels, and the window in which they are shown."""

    slope: float
    signed: bool
    white: float
    black: float = 0.0
    is_ct: bool = False

    @classmethod
    def of(cls, images: Iterable[Volume]) -> Scale:
        """One scale for all a series' frames: whole Hounsfield units, or the power of ten that keeps most digits."""
        peak = white = 0.0
        signed = is_ct = False
        for image in images:
            array, is_ct = image.array, image.source.modality == "CT"
            low, high = float(array.min()), float(array.max())
            if not math.isfinite(high - low):
                raise InputError("result", "an image holds values that are not numbers", "Repeat the reconstruction")
            peak, signed = max(peak, high, -low), signed or low < 0
            white = white or float(np.percentile(array, 99.5))
        if is_ct:
            return cls(1.0, True, WINDOW_HU[1], WINDOW_HU[0], is_ct)
        slope = 10.0 ** math.ceil(math.log10(peak / _LARGEST)) if peak else 1.0
        return cls(slope, signed, white if white > 0 else peak or 1.0)

    def pixels(self, array: np.ndarray) -> np.ndarray:
        stored = array / self.slope
        np.rint(stored, out=stored).clip(-_LARGEST if self.signed else 0, _LARGEST, out=stored)
        return stored.astype("<i2" if self.signed else "<u2")


@dataclass(frozen=True)
class WrittenSeries:
    """What other objects need in order to refer to a series of images.

    ``positions`` has each slice's first pixel, where they are not evenly spaced as in ``grid``.
    """

    grid: Grid
    series_uid: str
    slice_uids: tuple[str, ...]
    sop_class: str = MRImageStorage
    frame_numbers: tuple[int, ...] | None = None
    positions: np.ndarray | None = None

    def references(self, slices: Iterable[int] | None = None) -> list[Dataset]:
        if slices is None:
            return [self._reference(uid) for uid in dict.fromkeys(self.slice_uids)]
        frames = self.frame_numbers
        return [
            self._reference(self.slice_uids[n], **{"ReferencedFrameNumber": frames[n]} if frames else {})
            for n in slices
        ]

    def _reference(self, uid: str, **more: int) -> Dataset:
        return item(ReferencedSOPClassUID=UID(self.sop_class), ReferencedSOPInstanceUID=UID(uid, config.IGNORE), **more)

    def sheet(self, number: int) -> Grid:
        """One slice, as thick as the mean of its distances to its neighbours."""
        sheet = self.grid.window((number, 0, 0), (number + 1, *self.grid.shape[1:]))
        if self.positions is None:
            return sheet
        affine = sheet.affine.copy()
        affine[:3, 2] = sheet.axes[0] * np.gradient(self.positions @ sheet.axes[0])[number]
        affine[:3, 3] = self.positions[number]
        return Grid(sheet.shape, affine)


def write_images(
    folder: Path, study: DicomStudy, subject: Subject, array: np.ndarray, grid: Grid, scale: Scale,
    record: Mapping[str, Any],
) -> WrittenSeries:  # fmt: skip
    """Write the slices along the first axis of a right-handed grid. ``record`` is their result's."""
    sop_class, modality = (CTImageStorage, "CT") if scale.is_ct else (MRImageStorage, "MR")
    dataset = study.new_series(sop_class, modality, subject.title())
    dataset.update(_acquisition(study, scale.is_ct))
    dataset.update(_derivation(subject, dataset))
    dataset.update(_timing(subject, study))
    dataset.update(pixel_layout(grid, scale))
    image = subject.label if subject.frame is None else subject.frame
    uids = tuple(new_uid() if subject.is_projection else own_uid(image, record) for _ in array)
    pixels = scale.pixels(array)

    def file(number: int) -> tuple[Path, str, list[DataElement]]:
        position = grid.to_world((number, 0, 0))
        return folder / f"{modality}{number + 1:04}.dcm", uids[number], [
            DataElement("InstanceNumber", "IS", number + 1),
            DataElement("ImagePositionPatient", "DS", decimals(position)),
            DataElement("SliceLocation", "DS", decimals(position @ grid.axes[0])),
            DataElement("PixelData", "OW", pixels[number].tobytes()),
        ]  # fmt: skip

    save_each(dataset, map(file, range(len(array))))
    return WrittenSeries(grid, dataset.SeriesInstanceUID, uids, sop_class)


def _acquisition(study: DicomStudy, is_ct: bool) -> Dataset:
    """No scanner made these images, so they claim no tube voltage, or are marked as research mode without TR or TE."""
    elements = study.inherited(["PatientPosition"], required=True)
    if is_ct:
        dataset = item(ImageType=["DERIVED", "SECONDARY", "AXIAL"], KVP=None)  # as opposed to a localiser
    else:
        elements += study.inherited(["MagneticFieldStrength"])
        dataset = item(
            ImageType=["DERIVED", "SECONDARY", "OTHER"],
            ScanningSequence="RM",
            SequenceVariant="NONE",
            ScanOptions="",
            MRAcquisitionType="3D",
            RepetitionTime=None,
            EchoTime=None,
            EchoTrainLength=None,
        )
    for element in elements:
        dataset.add(element)
    dataset.Laterality = ""
    return dataset


def _derivation(subject: Subject, series: Dataset) -> Dataset:
    return item(
        ContentDate=series.SeriesDate,
        ContentTime=series.SeriesTime,
        ProtocolName=fitted(f"{series.Manufacturer} {subject.contrast}"),
        DerivationDescription=fitted(subject.comment(), SHORT_TEXT),
        ImageComments=fitted(subject.comment(), SHORT_TEXT),
        BurnedInAnnotation="NO",
        AcquisitionNumber=subject.place + 1,
    )


def _timing(subject: Subject, study: DicomStudy) -> Dataset:
    """A frame's time counts from the moment of the export, since the result keeps no time of day."""
    if subject.frame is None:
        return Dataset()
    dataset = item(TemporalPositionIdentifier=subject.place + 1, NumberOfTemporalPositions=len(study.times_s))
    if subject.percent is not None:
        dataset.NominalPercentageOfRespiratoryPhase = subject.percent
    if subject.time_s is not None:
        moment = study.now.replace(microsecond=0) + datetime.timedelta(seconds=subject.time_s)
        dataset.AcquisitionDate, dataset.AcquisitionTime = f"{moment:%Y%m%d}", f"{moment:%H%M%S.%f}"
        dataset.TemporalPositionTimeOffset, steps = subject.time_s, np.diff(study.times_s)
        if steps.size and np.ptp(steps) < 0.01 * steps.mean():
            dataset.TemporalResolution = decimals(1e3 * steps.mean(), places=3)
    return dataset


def pixel_layout(grid: Grid, scale: Scale) -> Dataset:
    return item(
        ImageOrientationPatient=orientation(grid),
        PixelSpacing=decimals(grid.spacing[1:], places=8),
        SliceThickness=decimals(grid.spacing[0]),
        SpacingBetweenSlices=decimals(grid.spacing[0]),
        Rows=grid.shape[1],
        Columns=grid.shape[2],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=int(scale.signed),
        RescaleSlope=f"{scale.slope:g}",
        RescaleIntercept="0",
        RescaleType="HU" if scale.is_ct else "US",
        WindowCenter=f"{(scale.white + scale.black) / 2:.6g}",
        WindowWidth=f"{scale.white - scale.black:.6g}",
        VOILUTFunction="LINEAR" if scale.white >= 2 else "LINEAR_EXACT",
    )
