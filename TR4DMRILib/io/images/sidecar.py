"""The JSON file that dcm2niix writes beside a NIfTI file, with the keys of BIDS."""

from __future__ import annotations

import datetime
import json
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.stored_image import times_in_seconds
from TR4DMRILib.io.tables.table import read_text, readings

_TIME_LISTS = ("FrameTimesStart", "VolumeTiming", "FrameReferenceTime")
_LONGEST_3D_REPETITION_S = 0.1


@dataclass(frozen=True)
class Sidecar:
    """Empty where a file has none. Times are in seconds, but for the trigger delay."""

    values: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    def text(self, key: str) -> str:
        value = self.values.get(key)
        return value.strip() if isinstance(value, str) else ""

    def number(self, key: str, default: float = 0.0) -> float:
        value = self.values.get(key)
        if isinstance(value, str):
            value = next(iter(readings(value.strip()).values()), None)
        return float(value) if isinstance(value, int | float) and abs(value) < 1e300 else default

    @property
    def description(self) -> str:
        return self.text("SeriesDescription") or self.text("ProtocolName")

    @property
    def image_type(self) -> tuple[str, ...]:
        """As in DICOM. dcm2niix cuts its words at underscores, so that IN_PHASE has to be put together again."""
        lists = (self.values.get(key) for key in ("ImageType", "ImageTypeText"))
        text = "\\".join(str(word) for words in lists if isinstance(words, list) for word in words).upper()
        words = re.sub(r"\b(IN|OPP|OUT|OUT\\OF)\\PHASE", lambda found: found[0].replace("\\", "_"), text).split("\\")
        if self.values.get("NonlinearGradientCorrection") is True and not {"DIS2D", "DIS3D"} & set(words):
            words.append("DIS2D")
        return tuple(dict.fromkeys(filter(None, map(str.strip, words))))

    @property
    def dicom(self) -> dict[str, str]:
        """What `Source.dicom` can have of it."""
        found = {keyword: self.text(keyword) for keyword in ("PatientPosition", "PatientID", "PatientName")}
        found["PatientBirthDate"] = self.text("PatientBirthDate").replace("-", "")
        found["ImageType"] = "\\".join(self.image_type)
        return {keyword: value for keyword, value in found.items() if value}

    @property
    def start_s(self) -> float:
        """When the acquisition began, since midnight or, with a date, since the year 2000. NaN if it is not told."""
        text = self.text("AcquisitionDateTime") or self.text("AcquisitionTime")
        found = re.match(r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)", text)
        if not found:
            return math.nan
        try:
            days = (datetime.date.fromisoformat(found[1] or "") - datetime.date(2000, 1, 1)).days
        except ValueError:
            days = 0
        return days * 86400 + int(found[2]) * 3600 + int(found[3]) * 60 + float(found[4])

    def listed_times(self, count: int) -> tuple[float, ...] | None:
        """Each frame's own time, from the first."""
        lists = (self.values.get(key) for key in _TIME_LISTS)
        found = (times_in_seconds(values, "s", count) for values in lists if isinstance(values, list))
        times = next(filter(None, found), None)
        return times and tuple(round(time - times[0], 9) for time in times)

    @property
    def repetition_s(self) -> float:
        return self.number("RepetitionTime")

    @property
    def repeats_excitations(self) -> bool:
        """Whether the repetition time is that between a 3D scan's pulses, as against that between its volumes."""
        is_3d = self.text("MRAcquisitionType") == "3D" and "RepetitionTimeExcitation" not in self.values
        return is_3d and 0 < self.repetition_s < _LONGEST_3D_REPETITION_S


def sidecar_path(image: Path) -> Path | None:
    stem, found = re.subn(r"\.nii(\.gz)?$", "", image.name, flags=re.IGNORECASE)
    paths = (image.with_name(stem + ending) for ending in (".json", ".JSON") if found)
    return next(filter(Path.is_file, paths), None)


def read_sidecar(image: Path) -> Sidecar:
    """A damaged one is passed over, with a warning: the image is whole without it."""
    if (path := sidecar_path(image)) is None:
        return Sidecar()
    try:
        text = re.sub(r"(?<=[\s\[:,])-?(nan|inf)(?=\s*[,\]}])", "null", _text_of(path))  # as C prints them
        values = json.loads(text, strict=False)
    except (OSError, ValueError, RecursionError):
        values = None
    if isinstance(values, dict):
        return Sidecar(values)
    return Sidecar(notes=("The JSON file beside the image is damaged, so its times and image type were not used.",))


def _text_of(path: Path) -> str:
    try:
        return read_text(path)[0]
    except InputError:  # dcm2niix copies a description's bytes, in whatever character set
        return read_text(path, "latin-1")[0]
