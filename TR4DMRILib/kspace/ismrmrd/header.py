"""The XML header of an ISMRMRD file.

It is read by element name, so that a header from a newer schema, or one that lacks what is not used here, still opens.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

_DICOM_KEYWORDS = {
    "subjectInformation/patientName": "PatientName",
    "subjectInformation/patientID": "PatientID",
    "subjectInformation/patientBirthdate": "PatientBirthDate",
    "subjectInformation/patientGender": "PatientSex",
    "studyInformation/studyDate": "StudyDate",
    "studyInformation/studyTime": "StudyTime",
    "studyInformation/studyID": "StudyID",
    "studyInformation/studyInstanceUID": "StudyInstanceUID",
    "measurementInformation/patientPosition": "PatientPosition",
    "measurementInformation/frameOfReferenceUID": "FrameOfReferenceUID",
}
_VENDORS = {"siemens": "siemens", "philips": "philips", "ge": r"^ge(?![a-z])|^gehc|^gems|general electric"}
THICKEST_SLICE_MM = 20.0


@dataclass(frozen=True)
class Encoding:
    """One encoding space. Shapes and fields of view are ordered (z, y, x): slice, phase, read.

    ``limits`` are (minimum, maximum, centre) by the header's names, such as ``kspace_encoding_step_1``.
    ``parameters`` are the header's numeric user parameters. ``vendor`` is ``siemens``, ``philips``, ``ge`` or empty.
    """

    trajectory: str
    encoded_shape: tuple[int, ...]
    encoded_fov_mm: tuple[float, ...]
    recon_shape: tuple[int, ...]
    recon_fov_mm: tuple[float, ...]
    limits: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    repetition_ms: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    vendor: str = ""

    def __post_init__(self) -> None:
        if not all(math.isfinite(size) and size > 0 for size in (*self.recon_shape, *self.recon_fov_mm)):
            raise ValueError("its matrix size or field of view is not positive")


def read_encoding(xml: bytes | str, index: int = 0) -> Encoding:
    """The header's encoding space of that number. Raises ValueError if it is missing or unreadable."""
    root = _parse(xml)
    encodings = root.findall("encoding")
    if index >= len(encodings):
        raise ValueError(f"it has no encoding space {index}")
    encoding = encodings[index]

    maker = root.findtext("acquisitionSystemInformation/systemVendor", "").strip().lower()
    vendor = next((name for name, pattern in _VENDORS.items() if re.search(pattern, maker)), "")

    def triple(path: str) -> tuple[float, ...]:
        return tuple(_number(encoding, f"{path}/{axis}") for axis in "zyx")

    def field_of_view(space: str, otherwise_mm: float = 0.0) -> tuple[float, ...]:
        """GE's converter gives the size of one slice, and may leave out that of the image's."""
        slices, name = triple(f"{space}/matrixSize")[0], f"{space}/fieldOfView_mm"
        rest = _number(encoding, f"{name}/y"), _number(encoding, f"{name}/x")
        if vendor == "ge" and not float(encoding.findtext(f"{name}/z") or 0):
            return otherwise_mm, *rest
        size = _number(encoding, f"{name}/z")
        return size * slices if vendor == "ge" and size <= THICKEST_SLICE_MM else size, *rest

    encoded_mm = field_of_view("encodedSpace")
    return Encoding(
        trajectory=encoding.findtext("trajectory", "other").strip().lower(),
        encoded_shape=tuple(map(int, triple("encodedSpace/matrixSize"))),
        encoded_fov_mm=encoded_mm,
        recon_shape=tuple(map(int, triple("reconSpace/matrixSize"))),
        recon_fov_mm=field_of_view("reconSpace", encoded_mm[0]),
        limits={
            limit.tag: tuple(int(limit.findtext(name) or 0) for name in ("minimum", "maximum", "center"))
            for limit in encoding.iterfind("encodingLimits/*")
        },
        repetition_ms=float(root.findtext("sequenceParameters/TR") or 0) or None,
        parameters={
            parameter.findtext("name", ""): float(parameter.findtext("value") or "nan")
            for kind in ("userParameterLong", "userParameterDouble")
            for parameter in root.iterfind(f"userParameters/{kind}")
        },
        vendor=vendor,
    )


def read_table_position(xml: bytes | str) -> tuple[float, ...] | None:
    """The isocentre's place from the landmark in LPS millimetres, if it is stated. Raises ValueError if unreadable."""
    root, path = _parse(xml), "measurementInformation/relativeTablePosition"
    return None if root.find(path) is None else tuple(_number(root, f"{path}/{axis}") for axis in "xyz")


def read_study(xml: bytes | str) -> dict[str, str]:
    """Patient, study and frame of reference by DICOM keyword, for export."""
    root = _parse(xml)
    study = {keyword: root.findtext(path, "").strip() for path, keyword in _DICOM_KEYWORDS.items()}
    for keyword, separator in (("PatientBirthDate", "-"), ("StudyDate", "-"), ("StudyTime", ":")):
        study[keyword] = study[keyword].replace(separator, "")[: 6 if separator == ":" else 8]
    return {keyword: value for keyword, value in study.items() if value}


def header_xml(encoding: Encoding) -> str:
    """A schema-valid header of a 3 T scan with this one encoding space."""
    from ismrmrd import xsd

    def space(shape: tuple[int, ...], fov_mm: tuple[float, ...]) -> xsd.encodingSpaceType:
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(**dict(zip("zyx", map(int, shape), strict=True))),
            fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("zyx", map(float, fov_mm), strict=True))),
        )

    limits = {
        name: xsd.limitType(minimum=int(least), maximum=int(most), center=int(centre))
        for name, (least, most, centre) in encoding.limits.items()
    }
    numbers = [xsd.userParameterDoubleType(name=name, value=float(x)) for name, x in encoding.parameters.items()]
    system = xsd.acquisitionSystemInformationType(systemVendor=encoding.vendor.upper()) if encoding.vendor else None
    header = xsd.ismrmrdHeader(
        acquisitionSystemInformation=system,
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=127_730_000),
        encoding=[
            xsd.encodingType(
                encodedSpace=space(encoding.encoded_shape, encoding.encoded_fov_mm),
                reconSpace=space(encoding.recon_shape, encoding.recon_fov_mm),
                encodingLimits=xsd.encodingLimitsType(**limits),
                trajectory=xsd.trajectoryType(encoding.trajectory),
            )
        ],
        sequenceParameters=xsd.sequenceParametersType(TR=[encoding.repetition_ms] if encoding.repetition_ms else []),
        userParameters=xsd.userParametersType(userParameterDouble=numbers),
    )
    return xsd.ToXML(header)


def _parse(xml: bytes | str) -> ElementTree.Element:
    """The tree without namespaces. Writers declare ASCII or UTF-8 whatever the letters of a patient's name."""
    encoded = xml if isinstance(xml, bytes) else xml.encode("utf-8")
    try:
        text = encoded.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = encoded.decode("latin-1")
    try:
        root = ElementTree.fromstring(text.strip("\0 \t\r\n"))
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _number(parent: ElementTree.Element, path: str) -> float:
    number = float(parent.findtext(path) or "nan")
    if not math.isfinite(number):
        raise ValueError(f"it lacks {path}")
    return number
