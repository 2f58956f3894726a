"""Opens a NIfTI, NRRD or MetaImage file as a series of images or of fields."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.images.metaimage import open_metaimage
from TR4DMRILib.io.images.nifti import open_nifti
from TR4DMRILib.io.images.nrrd import open_nrrd
from TR4DMRILib.io.images.sidecar import Sidecar, read_sidecar
from TR4DMRILib.io.images.stored_image import DEFAULT_INTERVAL, StoredImage, checksum
from TR4DMRILib.io.limits import credible_times, is_credible

_FORMATS: dict[str, tuple[tuple[str, ...], Callable[[Path], StoredImage]]] = {
    "NIfTI": ((".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"), open_nifti),
    "NRRD": ((".nrrd", ".nhdr"), open_nrrd),
    "MetaImage": ((".mha", ".mhd"), open_metaimage),
}
NOT_AN_IMAGE = "it holds vectors, not an image"


def format_of(path: Path) -> str:
    """The format that a file's name announces, or an empty string."""
    return next((name for name, (endings, _) in _FORMATS.items() if path.name.lower().endswith(endings)), "")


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
    if not format_of(path) or path.is_dir():
        raise InputError(path, "it is not a NIfTI, NRRD or MetaImage file", "Give a file of one of those formats")
    try:
        with path.open("rb") as file:
            if format_of(path) != "NIfTI" and file.read(2) in (b"\xff\xfe", b"\xfe\xff"):
                raise InputError(path, "its header is UTF-16 text, which its format forbids", "Save it as UTF-8")
        return _FORMATS[format_of(path)][1](path)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the rights and disks") from None


def check_grey(image: StoredImage, subject: str | Path) -> None:
    if image.components != 1:
        raise InputError(subject, NOT_AN_IMAGE, "Give an image with one grey value per voxel")


def read_image_file(path: Path) -> Series:
    image = open_image_file(path)
    check_grey(image, path)
    files = [file.absolute() for file in image.files]
    sidecar = read_sidecar(path)
    times, notes = _times(image, sidecar)
    times, doubts = credible_times(times)
    dicom = image.dicom or sidecar.dicom
    notes, modality = (*notes, *sidecar.notes, *doubts), "CT" if image.is_ct else "MR"
    source = Source(str(path), functools.cache(lambda: checksum(files)), dicom, notes, modality)
    return Series(image.load, image.count, image.grid, times, source)


def _times(image: StoredImage, sidecar: Sidecar) -> tuple[tuple[float, ...] | None, tuple[str, ...]]:
    """The frame times and the file's warnings. A sidecar's list of times comes first, and its interval last."""
    if image.count == 1 or not sidecar.values:
        return image.times_s, image.notes
    notes = tuple(note for note in image.notes if note != DEFAULT_INTERVAL)
    if listed := sidecar.listed_times(image.count):
        return listed, notes
    own = credible_times(image.times_s)[0] if DEFAULT_INTERVAL not in image.notes else None
    stated = sidecar.repetition_s
    differs = own is not None and abs(own[1] - own[0] - stated) > 0.01 * stated
    if sidecar.repeats_excitations and not differs:
        return None, (*notes, f"The repetition time of {stated * 1e3:g} ms is not this 3D scan's frame interval.")
    if sidecar.repeats_excitations or not is_credible(stated):
        return image.times_s, image.notes
    if own and differs:
        notes += (f"The JSON file has frames {stated:g} s apart, but the image {own[1] - own[0]:g} s, which was used.",)
    return own or tuple(round(frame * stated, 9) for frame in range(image.count)), notes
