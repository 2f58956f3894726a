"""Tables as plain columns, which pandas and NumPy take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]


def named_columns(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Columns:
    """As `as_columns`. Without any rows the columns are still there."""
    return {name: np.empty(0) for name in names} | as_columns(dict(zip(names, row, strict=True)) for row in rows)


def as_columns(rows: Iterable[Mapping[str, Any]]) -> Columns:
    """The rows' keys, in the order in which they first appear. A missing number is NaN, and missing text is empty."""
    rows = list(rows)
    columns = {}
    for key in dict.fromkeys(key for row in rows for key in row):
        cells = [row.get(key) for row in rows]
        missing = "" if any(isinstance(cell, str) for cell in cells) else np.nan
        columns[key] = np.array([missing if cell is None else cell for cell in cells])
    return columns
