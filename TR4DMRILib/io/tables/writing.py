"""Tables for spreadsheets, in which users' text stays text."""

from __future__ import annotations

import csv
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """The columns are the rows' keys, in the order in which they first appear. None is an empty cell."""
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = ([_rounded(row.get(key)) for key in columns] for row in rows)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([map(as_text, columns), *cells])


def as_text(value: Any) -> Any:
    """Text that a spreadsheet will not run, even one that splits the line at semicolons."""
    if not isinstance(value, str):
        return value
    parts = " ".join(value.split()).split(";")
    starts = (unicodedata.normalize("NFKC", part).lstrip(' "')[:1] for part in parts)
    return ";".join(f"'{part}" if start in tuple("=+-@") else part for part, start in zip(parts, starts, strict=True))


def _rounded(value: Any) -> Any:
    return f"{value:z.4f}" if isinstance(value, float) else as_text(value)
