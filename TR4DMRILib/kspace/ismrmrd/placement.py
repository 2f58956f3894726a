"""Where a scan lies in the patient: its lines' directions, and the move of the table that their positions leave out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError

_DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
_LETTERS = {letter: sign * axis for letters, axis in zip(("LR", "PA", "SI"), np.eye(3), strict=True)
            for letter, sign in zip(letters, (1, -1), strict=True)}  # fmt: skip
_OWN_FRAME = "An export gets a frame of reference of its own."


@dataclass(frozen=True)
class Placement:
    """What the user says of a scan's place. ``axes`` and ``usual_axes`` are letters for read, phase and slice."""

    axes: str | None = None
    table_mm: float | None = None
    usual_axes: str = "LPS"

    def __post_init__(self) -> None:
        if self.axes is not None:
            _directions(self.axes)

    def apply(self, heads: np.ndarray, table_mm: tuple[float, ...] | None, vendor: str, notes: list[str]) -> bool:
        """Put ``heads`` in the patient's coordinates. Returns whether those are known to be the scanner's DICOM ones.

        ``table_mm`` is the header's ``relativeTablePosition``. A line's ``position`` counts from the isocentre, and
        DICOM from the landmark, so the two add. ``patient_table_position`` is of no use: Siemens' converter fills it
        with the distance from the table's home, in the scanner's own units.
        """
        if self.table_mm is not None:
            table_mm = (0.0, 0.0, self.table_mm)
        if table_mm is not None:
            heads["position"] += np.array(table_mm, np.float32)
        if not any(heads[name].any() for name in _DIRECTIONS):
            letters = (self.axes or self.usual_axes).strip().upper()
            for name, direction in zip(_DIRECTIONS, _directions(letters), strict=True):
                heads[name] = direction
            taken = f"The file gives no orientation, so read, phase and slice were taken to run towards {letters}."
            check = "The image may be turned, mirrored or shifted: check every side, and state the true axes."
            notes.append(f"{taken} {check} {_OWN_FRAME}")
            return False
        if self.axes is not None:
            notes.append("The file gives its own orientation, so the axes that were stated were not used.")
        if table_mm is None and vendor == "siemens":
            unknown = "The header does not say how far the table moved, so positions may be off along the body."
            notes.append(f"{unknown} {_OWN_FRAME} To keep the scanner's, give the table's position.")
            return False
        return True


def side_directions(letters: str) -> np.ndarray | None:
    """An LPS unit vector for each letter, such as A for anterior. None unless each names another axis."""
    found = np.array([_LETTERS.get(letter, np.zeros(3)) for letter in letters.strip().upper()]).reshape(-1, 3)
    return found if 0 < len(found) == np.count_nonzero(found.any(axis=0)) else None


def _directions(letters: str) -> np.ndarray:
    if (found := side_directions(letters)) is None or len(found) != 3:
        remedy = "Give the sides that read, phase and slice run towards: one each of L or R, P or A, and S or I"
        raise InputError("axes", f"{letters!r} does not name three axes", remedy)
    return found
