"""What a result's images are. Whatever reads a result asks this, and goes by no series' or method's name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.reconstruction import REDRAWN, ReferenceKind
from TR4DMRILib.io.disk import WINDOWS_DEVICE

Role = Literal["main", "carried", "acquired"]
"""Frames in the reference's contrast; another image, taken along the motion; what the motion was fitted to."""

Driver = Literal["", "cine", "trace"]
"""What drove the model of an earlier result, if this one was made so: 2D images, or a breathing trace."""

ACQUIRED = "cine"
OWN_SERIES = {"t1": "T1", "t2": "T2", "phases": "Phases", ACQUIRED: "Cine"}
"""The names that methods give their series, with their labels as MR images."""
SHARP = "-sharp"
"""Ends the name of the volume that a carried series is made from."""

_DEFORMED_CT = (
    "This is one CT, deformed. Its Hounsfield units travel unchanged with the tissue, so it shows where lung is, but "
    "not how its density changes with the breath. Lung mass is not conserved: it gives no ventilation or proton range."
)
_NAME = re.compile(r"[^\W_]([\w +-]{0,30}[\w+])?")
_RESERVED = re.compile(
    rf"({ACQUIRED}|reference|{REDRAWN}|overlay|none|model(-wall)?|uncertainty-log|uncertainty-parts|plane-[123]|.*motion|.*mid-position)$|{WINDOWS_DEVICE}"
)


@dataclass(frozen=True)
class SeriesKind:
    """``modality`` is DICOM's, and ``label`` is what people are shown."""

    role: Role
    modality: str
    label: str

    @property
    def contrast(self) -> str:
        """The label, where it says what the images show."""
        return "" if self.label == OWN_SERIES["phases"] else self.label


@dataclass(frozen=True)
class Schema:
    series: Mapping[str, SeriesKind]
    reference_kind: ReferenceKind
    driven: Driver = ""

    def __post_init__(self) -> None:
        is_sound = self.driven in get_args(Driver) and all(
            _NAME.fullmatch(name) and kind.role in get_args(Role) and {type(kind.label), type(kind.modality)} == {str}
            for name, kind in self.series.items()
        )
        if not is_sound or len(self.names("main")) != 1 or self.reference_kind not in get_args(ReferenceKind):
            raise ValueError("these are not the series and the reference of a result")

    def names(self, *roles: Role) -> list[str]:
        return [name for name, kind in self.series.items() if kind.role in roles]

    @property
    def main(self) -> str:
        return self.names("main")[0]

    @property
    def acquired(self) -> str | None:
        """None where the frames are themselves what was acquired, and where they are driven."""
        return next(iter(self.names("acquired")), None)

    def caution(self, name: str) -> str:
        """What must be said of a series wherever it is shown, if anything."""
        role = self.series[name].role
        is_deformed = role == "carried" or (role == "main" and bool(self.acquired or self.driven))
        return _DEFORMED_CT if is_deformed and self.series[name].modality == "CT" else ""

    @property
    def modality(self) -> str:
        """The reference's."""
        return self.series[self.main].modality


def schema_of(record: Mapping[str, Any], names: Iterable[str]) -> Schema:
    """The stored schema or, for a result from before there was one, what its method and its series' names imply."""
    if (stored := record.get("schema")) is not None:
        series = {name: SeriesKind(**stored["series"][name]) for name in names}
        return Schema(series, stored["reference_kind"], stored.get("driven", ""))
    kind: ReferenceKind = "exhale" if record.get("cyclic") else "breath-hold"
    return new_schema(dict.fromkeys(names, "MR"), "mid-position" if record.get("method") == "slices" else kind)


def new_schema(modalities: Mapping[str, str], reference_kind: ReferenceKind, driven: Driver = "") -> Schema:
    """The schema of series with these names and modalities, of which the first has the reference's contrast."""
    series: dict[str, SeriesKind] = {}
    for name, modality in modalities.items():
        role: Role = "acquired" if name == ACQUIRED else "carried" if series else "main"
        series[name] = SeriesKind(role, modality, _label(name, modality))
    return Schema(series, reference_kind, driven)


def has_seconds(record: Mapping[str, Any]) -> bool:
    """Whether the frames' times are seconds. Those of phases whose period is unknown only put them in order."""
    return not record.get("cyclic") or bool((record.get("details") or {}).get("period_s"))


def _label(name: str, modality: str) -> str:
    if modality == "MR":
        return OWN_SERIES.get(name, name)
    if name == ACQUIRED:
        return f"Acquired {modality}"
    if name in OWN_SERIES or name.upper() == modality:
        return modality
    return name if modality in name else f"{name} ({modality})"


def checked_series_name(name: str, taken: Iterable[str] = ()) -> str:
    """A user's name for a series, with its accents composed. It names files, so not every text will do.

    ``taken`` are the result's other series. Some file systems do not tell capitals from small letters.
    """
    clean = unicodedata.normalize("NFC", str(name))
    if not _NAME.fullmatch(clean):
        remedy = "Use up to 32 letters and digits, with any spaces, _, + or - between them"
        raise InputError(repr(name), "a series cannot have this name", remedy)
    if _RESERVED.match(clean.casefold()) or clean.casefold() in {other.casefold() for other in taken}:
        raise InputError(clean, "the result already uses this name", "Choose another name for the series")
    return clean
