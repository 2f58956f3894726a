"""The label by which a user tells one result from another, such as "Fraction 3"."""

from __future__ import annotations

import unicodedata
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import whole_file

LABEL_FILE = "label.txt"
_LONGEST = 80


def checked_label(label: str) -> str:
    """One line of printable text."""
    clean = _line(str(label))
    if len(clean) > _LONGEST:
        raise InputError("label", "it is too long", f"Use up to {_LONGEST} characters")
    return clean


def read_label(folder: Path) -> str:
    """Empty if there is none."""
    try:
        with (folder / LABEL_FILE).open(encoding="utf-8-sig", errors="replace") as file:
            return _line(file.read(4 * _LONGEST))[:_LONGEST]
    except OSError:
        return ""


def write_label(folder: Path, label: str) -> None:
    """An empty one removes it."""
    if not (clean := checked_label(label)):
        (folder / LABEL_FILE).unlink(missing_ok=True)
        return
    with whole_file(folder / LABEL_FILE) as partial:
        partial.write_text(clean + "\n", encoding="utf-8")


def _line(text: str) -> str:
    plain = (" " if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in text)
    return " ".join(unicodedata.normalize("NFC", "".join(plain)).split())
