"""The one reader of images, for the command line, Python and the panel."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.catalogue import find_entries
from TR4DMRILib.io.choice import choose, split_address
from TR4DMRILib.io.images.image_file import open_image_file
from TR4DMRILib.io.images.stored_image import StoredImage


def read_series(
    path: str | os.PathLike[str],
    *,
    series: int | str | None = None,
    echo: int | None = None,
    progress: Progress = SILENT,
) -> Series:
    """Open an image or a series of them: a file of any supported format, a folder or a zip archive.

    Frames are read on demand, as float32 in the file's own axis order. Where the path holds several series,
    ``series`` chooses one by the name that `list_series` gives, and so does a path that ends in ``#NAME``.
    ``echo`` chooses among several echoes, counted from 1.
    """
    root, choice = split_address(path)
    choice = ":".join(filter(None, ("" if series is None else str(series), choice)))
    return choose(find_entries(root, progress), choice, echo).open().series


def read_volume(
    path: str | os.PathLike[str],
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
    if image.components != 3:
        raise InputError(path, "it is an image, not a displacement field", "Give a file with three values per voxel")
    return FieldSeries(image)
