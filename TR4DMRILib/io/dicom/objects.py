"""DICOM objects other than images, which are few and nested, and so are read with pydicom."""

from __future__ import annotations

import contextlib
import os
import struct
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import pydicom
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.errors import BytesLengthException, InvalidDicomError

from TR4DMRILib.core.errors import InputError

_DAMAGE = (
    *(AttributeError, BytesLengthException, EOFError, InvalidDicomError, LookupError),
    *(OSError, RuntimeError, TypeError, ValueError, struct.error),
)


@dataclass(frozen=True)
class Space:
    """What is known of a patient coordinate system: its Frame of Reference UID, and the UIDs of images in it.

    ``is_copy`` tells whether a further UID stands for the same image, as those of an export do.
    """

    frame_of_reference: str | None = None
    images: frozenset[str] = frozenset()
    is_copy: Callable[[str], bool] | None = field(default=None, compare=False)

    def is_among(self, uids: Collection[str]) -> bool | None:
        """Whether any of the images is among ``uids``. None if either side names no images."""
        if not self.images.isdisjoint(uids) or (self.is_copy and any(map(self.is_copy, uids))):
            return True
        return False if self.images and uids else None


def modality_of(path: str | os.PathLike[str]) -> str:
    """Such as RTSTRUCT, SEG or REG. Empty if the file is not DICOM."""
    try:
        with reading(path, "file"), open(path, "rb") as file:
            start = file.read(132)
            if start[128:] != b"DICM" and start[:2] not in (b"\x02\0", b"\x08\0"):  # older systems write no preamble
                return ""
            file.seek(0)
            return str(pydicom.dcmread(file, force=True, specific_tags=["Modality"]).Modality)
    except InputError:
        return ""


@contextlib.contextmanager
def reading(path: str | os.PathLike[str], what: str) -> Iterator[None]:
    """Turns whatever a damaged object raises into a refusal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # planning systems often write over-long numbers and names
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(path, f"the {what} cannot be read ({error})", f"Export the {what} again") from None


def read_whole(path: str | os.PathLike[str]) -> Dataset:
    """pydicom reads a cut file as far as it goes, which would pass for a smaller object."""
    dataset = pydicom.dcmread(path, force=True)
    for element in dataset.elements():
        if isinstance(element, RawDataElement) and len(element.value or b"") < element.length < 0xFFFFFFFF:
            raise ValueError("the file is cut short")
    return dataset


def nested(dataset: Dataset, *sequences: str) -> list[Dataset]:
    """The items at the end of a path of sequences, any of which may be absent."""
    items = [dataset]
    for keyword in sequences:
        items = [inner for item in items for inner in item.get(keyword) or ()]
    return items
