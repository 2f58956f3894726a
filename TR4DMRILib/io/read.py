"""The one reader of images, for the command line, Python and the panel."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, ToolkitImage, Volume, is_toolkit_image
from TR4DMRILib.io.catalogue import find_entries
from TR4DMRILib.io.choice import choose, split_address
from TR4DMRILib.io.images.image_file import open_image_file
from TR4DMRILib.io.images.in_memory import open_in_memory, series_in_memory
from TR4DMRILib.io.images.stored_image import StoredImage


def read_series(
    path: str | os.PathLike[str] | ToolkitImage,
    *,
    series: int | str | None = None,
    echo: int | None = None,
    progress: Progress = SILENT,
) -> Series:
    """Open an image or a series of them: a file of any supported format, a folder or a zip archive.

    Frames are read on demand, as float32 in the file's own axis order. Where the path holds several series,
    ``series`` chooses one by the name that `list_series` gives, and so does a path that ends in ``#NAME``.
    ``echo`` chooses among several echoes, counted from 1. A SimpleITK or nibabel image may stand for the path, and
    keeps its type if that is an integer.
    """
    if is_toolkit_image(path):
        if series is not None or echo is not None:
            raise InputError("image", "one in memory has no series or echoes to choose from", "Give it by itself")
        return series_in_memory(open_in_memory(path, "image"), "image")
    root, choice = split_address(path)
    choice = ":".join(filter(None, ("" if series is None else str(series), choice)))
    return choose(find_entries(root, progress), choice, echo).open().series


def read_volume(
    path: str | os.PathLike[str] | ToolkitImage,
    *,
    series: int | str | None = None,
    echo: int | None = None,
    progress: Progress = SILENT,
) -> Volume:
    """Read a single image. The arguments are those of `read_series`."""
    return single_volume(read_series(path, series=series, echo=echo, progress=progress))


def single_volume(series: Series) -> Volume:
    if len(series) > 1:
        cause = f"it has {len(series)} frames where one volume is needed"
        raise InputError(series.source.label, cause, "Give a single volume")
    return series[0]


def as_volume(image: Volume | str | os.PathLike[str] | ToolkitImage) -> Volume:
    return image if isinstance(image, Volume) else read_volume(image)


class FieldSeries:
    """Displacement fields on one grid, each read when asked for."""

    def __init__(self, image: StoredImage) -> None:
        self._image = image
        self.grid: Grid = image.grid
        self.times_s: tuple[float, ...] | None = image.times_s

    def __len__(self) -> int:
        return self._image.count

    def __getitem__(self, index: int) -> Field:
        return Field(self._image.load(range(len(self))[index]), self.grid)

    def __iter__(self) -> Iterator[Field]:
        return (self[index] for index in range(len(self)))


def read_fields(path: str | os.PathLike[str]) -> FieldSeries:
    """Open a displacement field, or a sequence of them."""
    image = open_image_file(Path(path))
    _check_vectors(image, path)
    return FieldSeries(image)


def read_field(path: str | os.PathLike[str] | ToolkitImage) -> Field:
    """Read one displacement field from a NIfTI, NRRD or MetaImage file, or from a SimpleITK or nibabel image."""
    if is_toolkit_image(path):
        return single_field(open_in_memory(path, "field"), "field")
    return single_field(open_image_file(Path(path)), path)


def single_field(image: StoredImage, subject: str | os.PathLike[str]) -> Field:
    _check_vectors(image, subject)
    if image.count > 1:
        raise InputError(subject, f"it has {image.count} fields where one is needed", "Give a single field")
    return Field(image.load(0), image.grid)


def _check_vectors(image: StoredImage, subject: str | os.PathLike[str]) -> None:
    if image.components != 3:
        remedy = "Give three values per voxel. NIfTI needs the shape (x, y, z, 1, 3) and a vector intent"
        raise InputError(subject, "it is an image, not a displacement field", remedy)
