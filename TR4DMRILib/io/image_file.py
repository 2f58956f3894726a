"""Opens a NIfTI, NRRD or MetaImage file as a series of images or of fields."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.nifti import open_nifti
from TR4DMRILib.io.nrrd import open_nrrd
from TR4DMRILib.io.stored_image import StoredImage, checksum

_OPENERS: dict[tuple[str, ...], Callable[[Path], StoredImage]] = {
    (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"): open_nifti,
    (".nrrd", ".nhdr"): open_nrrd,
}


def is_image_file(path: Path) -> bool:
    return any(path.name.lower().endswith(endings) for endings in _OPENERS)


def check_readable(path: Path) -> None:
    """Refuse a path that is missing, or a file that is empty or closed to us."""
    try:
        if path.is_dir():
            return
        if path.is_file():
            with path.open("rb") as file:
                if file.read(1):
                    return
            raise InputError(path, "the file is empty", "Copy or export it again")
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the path and the rights") from None
    raise InputError(path, "there is no such file or folder", "Check the path")


def open_image_file(path: Path) -> StoredImage:
    check_readable(path)
    for endings, opener in _OPENERS.items():
        if path.name.lower().endswith(endings) and path.is_file():
            try:
                return opener(path)
            except OSError as error:
                raise InputError(path, f"it cannot be read ({error.strerror})", "Check the rights and disks") from None
    raise InputError(path, "it is not a NIfTI, NRRD or MetaImage file", "Give a file of one of those formats")


def read_image_file(path: Path) -> Series:
    image = open_image_file(path)
    if image.components != 1:
        raise InputError(path, "it holds vectors, not an image", "Give an image with one grey value per voxel")
    files = [file.absolute() for file in image.files]
    source = Source(str(path), functools.cache(lambda: checksum(files)), notes=image.notes)
    return Series(image.load, image.count, image.grid, image.times_s, source)
