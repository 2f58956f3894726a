"""The patient, study and equipment that all objects of a DICOM export share."""

from __future__ import annotations

import datetime
import hashlib
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from pydicom import config
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset, FileMetaDataset, validate_file_meta
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element
from pydicom.uid import UID, ExplicitVRLittleEndian

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.product import NAME, VERSION
from TR4DMRILib.export.dicom_values import fitted, item, new_uid
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.io.result.reader import Result

_FIRST_SERIES_NUMBER = 10001  # above those that scanners give
_IDENTITY = ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID")
_REQUIRED = (
    "PatientBirthDate",
    "PatientSex",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
    "PositionReferenceIndicator",
)
_OPTIONAL = ("IssuerOfPatientID", "PatientAge", "PatientWeight", "StudyDescription")
_GIVEN = {"PatientID": "patient_id", "PatientName": "patient_name", "PatientPosition": "patient_position"}


class DicomStudy:
    """Starts each new series in the source's study and frame of reference, or else in a new one.

    ``source`` holds that image's attributes by keyword. ``texts`` are the names that the objects will hold, for the
    choice of a character set. ``times_s`` are those of all the result's frames.
    """

    def __init__(self, source: Mapping[str, str], texts: Iterable[str], times_s: Sequence[float] = ()) -> None:
        self.times_s = times_s
        self.warnings: list[str] = []
        self.source = source
        self._series_number = _FIRST_SERIES_NUMBER
        self.now = datetime.datetime.now()
        # Any change to these would file the export under another patient or study, so they go out as they came.
        self._shared = [_element(keyword, self.source[keyword], config.IGNORE) for keyword in _IDENTITY]
        self.warnings += [
            f"The input's {keyword} is not valid DICOM. It was kept, so that the export joins the same study."
            for keyword in _IDENTITY
            if not _is_valid(keyword, self.source[keyword])
        ]
        self._shared += self.inherited(_REQUIRED, required=True) + self.inherited(_OPTIONAL)
        if self.source.get("PatientIdentityRemoved") == "YES" and self.inherited(["DeidentificationMethod"]):
            self._shared += self.inherited(["PatientIdentityRemoved", "DeidentificationMethod"])
        # Older planning systems know no UTF-8, so it is used only where Latin-1 falls short.
        latin = all(ord(letter) < 256 for text in (*self.source.values(), *texts) for letter in text)
        self._character_set = "ISO_IR 100" if latin else "ISO_IR 192"

    def inherited(self, keywords: Iterable[str], *, required: bool = False) -> list[DataElement]:
        """The source's valid values. Those ``required`` (Type 2) are present even if empty."""
        elements = []
        for keyword in keywords:
            value = self.source.get(keyword, "")
            if not _is_valid(keyword, value):
                self.warnings.append(f"The input's {keyword} is not valid DICOM, and was left out.")
                value = ""
            if value or required:
                elements.append(_element(keyword, value, config.RAISE))
        return elements

    def new_series(self, sop_class: UID, modality: str, description: str) -> Dataset:
        """The first instance of a new series, with the modules that every object has."""
        date, time = f"{self.now:%Y%m%d}", f"{self.now:%H%M%S}"
        dataset = item(
            SpecificCharacterSet=self._character_set,
            SOPClassUID=sop_class,
            SOPInstanceUID=new_uid(),
            InstanceCreationDate=date,
            InstanceCreationTime=time,
            InstanceNumber=1,
            Modality=modality,
            SeriesInstanceUID=new_uid(),
            SeriesNumber=self._series_number,
            SeriesDate=date,
            SeriesTime=time,
            SeriesDescription=fitted(description),
            Manufacturer=NAME,
            ManufacturerModelName=f"{NAME} research software",
            DeviceSerialNumber="0",
            SoftwareVersions=VERSION,
        )
        for element in self._shared:
            dataset.add(element)
        self._series_number += 1
        return dataset


def save(dataset: Dataset, path: Path, syntax: UID = ExplicitVRLittleEndian) -> None:
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def save_each(dataset: Dataset, files: Iterable[tuple[Path, str, Sequence[DataElement]]]) -> None:
    """As `save`, of instances that each have a path, a UID and a few elements of their own.

    What they share is encoded once, since encoding a slice's header takes far longer than writing its pixels.
    """
    meta = FileMetaDataset()
    meta.TransferSyntaxUID = ExplicitVRLittleEndian
    meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
    validate_file_meta(meta)  # which also completes it

    def encoded(elements: Iterable[DataElement]) -> dict[int, bytes]:
        return {int(element.tag): _encoded(element, dataset.SpecificCharacterSet) for element in elements}

    shared, in_meta = encoded([*meta, *dataset]), [int(element.tag) for element in meta]
    for path, uid, own in files:
        uids = [DataElement(keyword, "UI", uid) for keyword in ("MediaStorageSOPInstanceUID", "SOPInstanceUID")]
        parts = shared | encoded([*uids, *own])
        parts |= encoded([DataElement("FileMetaInformationGroupLength", "UL", sum(len(parts[tag]) for tag in in_meta))])
        path.write_bytes(b"".join([bytes(128), b"DICM", *(parts[tag] for tag in sorted(parts))]))


def _encoded(element: DataElement, character_set: str) -> bytes:
    buffer = DicomBytesIO()
    buffer.is_implicit_VR, buffer.is_little_endian = False, True
    write_data_element(buffer, element, character_set)
    return buffer.getvalue()


def completed_source(result: Result, settings: ExportSettings) -> dict[str, str]:
    """The source's attributes, with those given and those made up where it has none."""
    source = {keyword: str(value) for keyword, value in result.dicom_source.items() if value}
    for keyword, name in _GIVEN.items():
        if value := (getattr(settings, name) or "").strip():
            if source.get(keyword, value) != value:
                raise InputError(name, "the input's DICOM files state another", f"Leave {name} out")
            if value != fitted(value) or not _is_valid(keyword, value):
                raise InputError(name, "DICOM cannot hold it", "Use one line of up to 64 bytes, with no backslash")
            source[keyword] = value
    return dict(_made_up(result, source)) | source


def _made_up(result: Result, source: Mapping[str, str]) -> Mapping[str, str]:
    """Values drawn from the reference image, so that every export of a result lands in one study."""
    reference = result.reference
    digest = hashlib.sha256(reference.array.tobytes() + reference.grid.affine.round(3).tobytes()).hexdigest()

    def uid(role: str) -> str:
        return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{NAME} {role} {digest} ' + source.get('PatientID', '')).int}"

    values = {"PatientName": "", "PatientID": "", "FrameOfReferenceUID": uid("frame of reference")}
    if "StudyInstanceUID" not in source:
        label = digest[:8].upper()
        values |= {
            "PatientName": f"Research^{label}",
            "PatientID": f"{NAME}-{label}",
            "StudyInstanceUID": uid("study"),
            "StudyID": label,
            "StudyDescription": f"{NAME} research",
        }
    return values


def _element(keyword: str, value: str, validation: int) -> DataElement:
    return DataElement(keyword, dictionary_VR(keyword), value, validation_mode=validation)


def _is_valid(keyword: str, value: str) -> bool:
    try:
        _element(keyword, value, config.RAISE)
    except (ValueError, OverflowError, TypeError):
        return False
    return not re.search(r"[\x00-\x1f]", value) and (keyword != "PatientSex" or value in ("", "M", "F", "O"))
