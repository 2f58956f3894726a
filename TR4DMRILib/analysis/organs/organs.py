"""The organs that are stored in a result folder, and their distances from its targets."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from TR4DMRILib.analysis.organs.shapes import on_whole_grid
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.stored import Stored, record_file, stored_names
from TR4DMRILib.analysis.tumour.targets import as_result
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import range_in_words
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.tables.columns import Columns, named_columns

ORGAN_COLUMNS = ("frame", "time_s", "x_mm", "y_mm", "z_mm", "volume_ml", "verdict")


class Organ(Stored):
    """A tracked organ. Masks are read when asked for, and lie on the reference's grid."""

    _FOLDER, _NOUN = "organs", "organ"
    _FILES: ClassVar = {
        "mask": "{}.nrrd",
        "envelope": "envelopes/{}.nrrd",
        "prv": "prv/{}.nrrd",
        "points": "points/{}.npz",
    }
    _KEYS = ("kind", "colour", "path_mm", "volumes_ml", "sizes_ml", "range_mm", "prv_mm")

    @property
    def kind(self) -> str:
        """DICOM's interpreted type: ORGAN, or another that its structure set gave it, such as EXTERNAL or PTV."""
        return str(self.record["kind"])

    @property
    def is_at_risk(self) -> bool:
        return self.kind == "ORGAN"

    @property
    def colour(self) -> tuple[float, ...]:
        return tuple(self.record["colour"])

    @property
    def path_mm(self) -> np.ndarray:
        """Its centre in each frame, in LPS."""
        return np.array(self.record["path_mm"], float)

    @property
    def table(self) -> Columns:
        """A row for each frame, as in its CSV file."""
        return named_columns(ORGAN_COLUMNS, organ_rows(self.result, self.record))

    @property
    def mask(self) -> Volume:
        """The organ on the reference image."""
        return self._whole("mask")

    @property
    def envelope(self) -> Volume:
        """The union of its masks in all frames."""
        return self._whole("envelope")

    @property
    def prv(self) -> Volume:
        """Its planning volume: the envelope with a margin."""
        return self._whole("prv")

    @property
    def distances_mm(self) -> dict[str, np.ndarray]:
        """By target, the gap between the two surfaces in each frame. It is 0 where they touch or overlap."""
        found = {}
        for name in stored_names(Distances, self.result):
            with contextlib.suppress(InputError):
                if (gaps := Distances(self.result, name).to(self)) is not None:
                    found[name] = gaps
        return found

    def _facts(self) -> list[str]:
        return [f"{self.record['sizes_ml']['mask']:.1f} ml", f"moves {range_in_words(self.record['range_mm'])}"]

    def _whole(self, kind: str) -> Volume:
        part = read_volume(self._paths[kind])
        return on_whole_grid(part.with_array(part.array > 0), self.result.reference.grid)


class Distances(Stored):
    """Those of the target of this name from every organ."""

    _FOLDER, _NOUN = "organs/distances", "table of distances"
    _FILES: ClassVar = {}
    _KEYS = ("gaps_mm", "target_file", "made_from")

    def to(self, organ: Organ) -> np.ndarray | None:
        """None unless they were measured between the two as they are now."""
        files = (self.record["target_file"], record_file(organ))
        is_current = all(self.record["made_from"].get(file, "") == self._fingerprint(file) for file in files)
        return np.array(self.record["gaps_mm"][organ.name]) if is_current else None


def read_organs(result: Result | str | os.PathLike[str]) -> list[Organ]:
    """Every organ of a result, by name."""
    opened = as_result(result)
    return [Organ(opened, name) for name in stored_names(Organ, opened)]


def organ_rows(result: Result, record: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    for number, frame in enumerate(result.frames):
        yield number, frame.time_s, *record["path_mm"][number], record["volumes_ml"][number], frame.verdict


def drawn_points(organ: Organ) -> PointCloud | None:
    """As it was drawn, where that was finer than the reference's voxels."""
    return PointCloud.load(organ._paths["points"])
