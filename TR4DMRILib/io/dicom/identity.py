"""Whose files these are: the patient, study and frame of reference by DICOM keyword, and the check that all agree."""

from __future__ import annotations

import itertools
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.dicom import tags
from TR4DMRILib.io.dicom.parser import Parser, Values, private

PATIENT = ("PatientID", "IssuerOfPatientID", "PatientName", "PatientBirthDate", "PatientSex")
ONE_IMAGE = "ReferencedSOPInstanceUID"
"""The key of the UID of a volume's middle slice, by which other objects' lists of images are checked."""


def check_same_patient(inputs: Mapping[str, Source | str | os.PathLike[str] | None], allow: bool = False) -> list[str]:
    """Refuse inputs, keyed by role, of different patients, or with ``allow`` warn. Every command asks here.

    A path stands for its file's patient, if that is DICOM. No message holds a name or an identifier.
    """
    sources = {role: _source(given) for role, given in inputs.items()}
    for (role, one), (other_role, other) in itertools.combinations(sources.items(), 2):
        if difference := patient_difference(one.dicom, other.dicom):
            cause = f"{role} and {other_role} are of different patients: their {difference} differs"
            if allow:
                return [f"Inputs {cause}. This was allowed by a setting."]
            raise InputError(other.label, cause, "If they are one person, add ", Setting("allow_different_patients"))
    return []


def check_one_patient(parts: Mapping[str, Source | str | os.PathLike[str]], remedy: str) -> None:
    """The same for the parts of one input, for which no setting lifts the refusal."""
    try:
        check_same_patient(parts)
    except InputError as error:
        raise InputError(error.subject, error.cause, remedy) from None


def patient_difference(one: Mapping[str, str], other: Mapping[str, str]) -> str:
    """What tells two patients apart, in words. Empty if nothing does."""
    for keyword, label in (("PatientID", "ID"), ("PatientBirthDate", "birth date"), ("PatientName", "name")):
        values = [each.get(keyword, "").strip().casefold() for each in (one, other)]
        if keyword == "PatientName":  # systems differ in order, titles, middle names and accents
            plain = (re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", value)) for value in values)
            words = [set(re.findall(r"[^\W_]+", value)) for value in plain]
            differ = not (words[0] <= words[1] or words[1] <= words[0])
        else:
            differ = all(values) and values[0] != values[1]
        if differ:
            return label
    return ""


def identity_of_inputs(sources: Sequence[Source]) -> dict[str, str]:
    """The first one's. If that names no patient, it gets the patient, but not the study, of the first that does."""
    known = [dict(source.dicom) for source in sources] or [{}]
    named = next((each for each in known if each.get("PatientID") or each.get("PatientName")), {})
    return known[0] | {keyword: named[keyword] for keyword in PATIENT if keyword in named}


def _source(given: Source | str | os.PathLike[str] | None) -> Source:
    if not isinstance(given, str | os.PathLike):
        return given if isinstance(given, Source) else Source()
    try:
        return Source(os.fspath(given), dicom=identity_of(given))
    except OSError:  # its reader says what is wrong with it
        return Source()


def identity_of(path: str | os.PathLike[str]) -> dict[str, str]:
    """What `Source.dicom` holds for the series of this file. Empty if the file is not DICOM."""
    header = Parser().parse(os.fspath(path))
    return {} if header is None else identity(header.values | (header.frames[0] if header.frames else {}))


def identity(values: Values) -> dict[str, str]:
    found = {keyword: text(values, keyword) for _, keyword in tags.IDENTITY.values()}
    found["EchoTime"] = found["EchoTime"] or text(values, "EffectiveEchoTime")
    found["ImageType"] = "\\".join(filter(None, (found["ImageType"], private_image_type(values))))
    return {keyword: value for keyword, value in found.items() if value}


def private_image_type(values: Values) -> str:
    """Words that Siemens XA keeps out of Image Type, such as DIS2D for images whose distortion is corrected."""
    words = private(values, tags.SIEMENS_IMAGE_TYPE)
    return words if isinstance(words, str) else ""


def text(values: Values, keyword: str) -> str:
    """An attribute in the file's character set, with backslashes between its values. Empty if it is absent."""
    value: Any = values.get(keyword, "")
    if isinstance(value, float | tuple):
        numbers = value if isinstance(value, tuple) else (value,)
        return "\\".join(f"{number:.9g}" for number in numbers if number == number)
    if isinstance(value, str):
        return value
    if value.isascii() and b"\x1b" not in value:
        return value.decode()
    from pydicom.charset import convert_encodings, decode_bytes

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom falls back to Latin-1 or replacement characters
        encodings = convert_encodings(values.get("SpecificCharacterSet", "").split("\\"))
        return decode_bytes(value, encodings, set(b"^=\\"))
