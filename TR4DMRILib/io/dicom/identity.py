"""Whose images these are: the patient, study and frame of reference, as text by DICOM keyword."""

from __future__ import annotations

import os
import warnings
from typing import Any

from TR4DMRILib.io.dicom import tags
from TR4DMRILib.io.dicom.parser import Parser, Values, private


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
