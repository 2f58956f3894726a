"""The compact result, format 2. A frame that is a deformed sharp image is not stored, and the rest is `packed`.

Its record has a ``compact`` item, which gives each sequence's grid and says how the others are drawn.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Composed, Deformed, Deformer
from TR4DMRILib.io.images.image_file import check_readable, open_image_file, read_image_file
from TR4DMRILib.io.images.stored_image import StoredImage
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.result.packed import SUFFIX, open_packed
from TR4DMRILib.io.result.schema import Schema
from TR4DMRILib.io.write import write_volume

_OWN_FILES = ("{}" + SUFFIX, "{}-motion" + SUFFIX, "{}-sharp.nrrd", "{}-link.nrrd")
_MOST_REACH_MM = 100


def compact_files(series: str) -> list[str]:
    """The names that a sequence's files may have."""
    return [pattern.format(series) for pattern in _OWN_FILES]


def described(grid: Grid) -> dict[str, Any]:
    return {"size": grid.shape[::-1], "index_to_lps": grid.affine}


class Recipe:
    """How one series is drawn, as its first frame shows. ``own_motion`` names the sequence of its fields, if any."""

    def __init__(self, series: str, first: Deformed, motion: Field) -> None:
        self._series, self._deformer = series, first.deformer
        moving, self._link = _parts(first.field)
        self.own_motion = None if moving is motion else f"{series}-motion"

    def field(self, image: Volume, motion: Field) -> Field:
        """The part of a frame's field that changes from frame to frame."""
        if isinstance(image, Deformed) and image.deformer is self._deformer:
            moving, link = _parts(image.field)
            if link is self._link and (self.own_motion or moving is motion):
                return moving
        raise ValueError(f"a frame of {self._series} is not made as the first was")

    def frame(self, moving: Field) -> Deformed:
        """The frame of such a field, not yet drawn."""
        return Deformed(self._deformer, moving if self._link is None else Composed(moving, self._link))

    def write(self, folder: Path, reference: Volume) -> dict[str, Any]:
        """Store what all frames share. Returns the series' item in the record."""
        deformer = self._deformer
        if deformer.sharp is not reference:
            write_volume(folder / f"{self._series}-sharp.nrrd", deformer.sharp)
        if self._link is not None:
            write_volume(folder / f"{self._series}-link.nrrd", self._link)
        drawn = {
            "own_image": deformer.sharp is not reference,
            "own_motion": self.own_motion is not None,
            "link": self._link is not None,
            "cubic": deformer.cubic,
            "reach_mm": deformer.reach_mm,
        }
        return described(deformer.grid) | {"drawn": drawn}


def _parts(field: Field) -> tuple[Field, Field | None]:
    return (field.first, field.then) if isinstance(field, Composed) else (field, None)


class CompactFolder:
    """The sequences of a compact result. ``layout`` is the record's item, and ``record`` its file, for messages.

    ``motion`` may be set to what opens the motion, where that is not stored.
    """

    def __init__(self, record: Path, layout: Any, count: int, schema: Schema) -> None:
        self._record, self._folder, self._layout, self._count = record, record.parent, layout, count
        self._schema = schema
        self.motion: Callable[[], StoredImage] | None = None
        self._sequences: dict[str, StoredImage] = {}
        self._prepared: dict[str, tuple[Deformer, Field | None]] = {}
        self._preparing = threading.Lock()

    def sequence(self, name: str) -> StoredImage:
        if name == "motion" and self.motion and name not in self._sequences:
            self._sequences[name] = self.motion()
        if name not in self._sequences:
            grid, drawn = self._item(name)
            path = self._folder / f"{name}{SUFFIX}"
            if drawn:
                files = self.sequence("motion").files
                image = StoredImage(lambda frame: self.image(name, frame).array, self._count, grid, files)
            else:
                check_readable(path)
                image = open_packed(path, grid, self._count, 3 if name.endswith("motion") else 1)
            self._sequences[name] = image
        return self._sequences[name]

    def image(self, name: str, frame: int) -> Volume:
        """A frame of a series, not yet drawn if it is one that has to be."""
        grid, drawn = self._item(name)
        if not drawn:
            return Volume(self.sequence(name).load(frame), grid)
        fields = self.sequence(f"{name}-motion" if drawn["own_motion"] else "motion")
        field = Field(fields.load(frame), fields.grid)
        with self._preparing:
            if name not in self._prepared:
                self._prepared[name] = self._prepare(name, grid, drawn)
        deformer, link = self._prepared[name]
        return deformer(field if link is None else Composed(field, link))

    def _prepare(self, name: str, grid: Grid, drawn: Mapping[str, Any]) -> tuple[Deformer, Field | None]:
        sharp = read_image_file(self._folder / (f"{name}-sharp.nrrd" if drawn["own_image"] else "reference.nrrd"))[0]
        sharp = replace(sharp, source=replace(sharp.source, modality=self._schema.series[name].modality))
        deformer = Deformer(sharp, grid, cubic=drawn["cubic"], reach_mm=drawn["reach_mm"], later=True)
        if not drawn["link"]:
            return deformer, None
        link = open_image_file(self._folder / f"{name}-link.nrrd")
        if link.components != 3:
            raise InputError(link.files[0], "it is not a displacement field", COPY_AGAIN)
        return deformer, Field(link.load(0), link.grid)

    def _item(self, name: str) -> tuple[Grid, Mapping[str, Any]]:
        try:
            item = self._layout[name]
            grid, drawn = Grid(item["size"][::-1], np.array(item["index_to_lps"], float)), item.get("drawn", {})
            if drawn:
                flags = [drawn[key] for key in ("own_image", "own_motion", "link", "cubic")]
                is_sound = {type(flag) for flag in flags} == {bool} and 0 <= (drawn["reach_mm"] or 0) <= _MOST_REACH_MM
                if not is_sound or name.endswith("motion"):
                    raise ValueError(name)
        except (LookupError, TypeError, ValueError):
            raise InputError(self._record, f"what it says of {name} is damaged", COPY_AGAIN) from None
        return grid, drawn
