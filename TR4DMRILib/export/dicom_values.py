"""Numbers, text and references in the forms that DICOM allows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydicom import config
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.uid import UID, generate_uid

from TR4DMRILib.core.grid import Grid

LONG_STRING = 64
SHORT_TEXT = 1024


def new_uid() -> UID:
    """A random UID under the root 2.25, which needs no registration."""
    return generate_uid(prefix=None)


def decimals(values: ArrayLike, places: int = 6) -> list[str]:
    """Decimal strings. Nine digits keep each within 16 characters, whatever its sign and exponent."""
    return [f"{value:.9g}" for value in (np.round(np.ravel(values).astype(float), places) + 0.0).tolist()]


def orientation(grid: Grid) -> list[str]:
    """Image Orientation (Patient): along a row, then down a column."""
    return decimals(grid.axes[[2, 1]], places=9)


def fitted(text: str, limit: int = LONG_STRING) -> str:
    """One line of at most ``limit`` bytes, with no backslash, which DICOM takes for the start of a further value."""
    line = re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text.replace("\\", "/")).strip()
    return line.encode("utf-8", "replace")[:limit].decode("utf-8", "ignore").rstrip()


def distinct(names: Iterable[str]) -> list[str]:
    """Names that fit a long string and still differ, in whatever letter case a planning system compares them."""
    taken: dict[str, str] = {}
    for name in names:
        short, copies = fitted(name), 1
        while short.casefold() in taken:
            copies += 1
            short = f"{fitted(name, LONG_STRING - 4)}_{copies}"
        taken[short.casefold()] = short
    return list(taken.values())


def item(**attributes: Any) -> Dataset:
    """A dataset with the given attributes, by keyword."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        if isinstance(value, UID):  # a source's faulty UID has been reported once already
            dataset.add(DataElement(keyword, "UI", value, validation_mode=config.IGNORE))
        else:
            setattr(dataset, keyword, value)
    return dataset


def coded(value: str, meaning: str) -> Dataset:
    """A concept from DICOM's own scheme, PS3.16."""
    return item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)
