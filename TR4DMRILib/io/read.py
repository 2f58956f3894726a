"""The one reader of images, for the command line, Python and the panel."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.image_file import open_image_file, read_image_file
from TR4DMRILib.io.stored_image import StoredImage


def read_series(path: str | os.PathLike[str]) -> Series:
    """Open an image or a series of them. Frames are read on demand, as float32 in the file's own axis order."""
    return read_image_file(Path(path))


def read_volume(path: str | os.PathLike[str]) -> Volume:
    """Read a single image."""
    series = read_series(path)
    if len(series) > 1:
        raise InputError(path, f"it has {len(series)} frames where one volume is needed", "Give a single volume")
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
