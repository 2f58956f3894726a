"""Writes a result folder, frame by frame."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import math
import os
import re
import shutil
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import MOST_WORKERS
from TR4DMRILib.core.product import DISCLAIMER, NAME, VERSION
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import applying
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Deformed
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.dicom.identity import identity_of_inputs
from TR4DMRILib.io.disk import check_free_space, long_path, write_failure
from TR4DMRILib.io.images.checksums import SummedFile
from TR4DMRILib.io.images.nrrd_writer import nrrd_header
from TR4DMRILib.io.lock import locked
from TR4DMRILib.io.publish import publish, staged
from TR4DMRILib.io.result import packed, uncertainty
from TR4DMRILib.io.result.compact import Recipe, described
from TR4DMRILib.io.result.driven import Driven
from TR4DMRILib.io.result.label import LABEL_FILE
from TR4DMRILib.io.result.model_files import write_model
from TR4DMRILib.io.result.reader import COMPACT_FORMAT, DICOM_FILE, DRIVEN_FORMAT, FORMAT, RECORD_FILE, Result
from TR4DMRILib.io.result.records import sums_of, write_stored_record
from TR4DMRILib.io.result.schema import ACQUIRED, Driver, new_schema
from TR4DMRILib.io.write import FLOAT, write_volume, write_voxels

_ROOM_FOR_REPORT = 8 * 2**20
_NOT_CHECKED = (RECORD_FILE, "report.html", LABEL_FILE)
"""The report and its label are written anew at any time."""


class _Staged(Result):
    """Draws parts of frames anew. That is quicker than finding them in gigabytes that may have left the cache."""

    def __init__(self, folder: Path, record: dict[str, Any], recipes: Mapping[str, Recipe]) -> None:
        super().__init__(folder, record=record)
        self._recipes = {name: recipe for name, recipe in recipes.items() if not recipe.own_motion}
        self._motion = functools.lru_cache(MOST_WORKERS)(Result(folder, record=record).motion)  # all series share it

    def _for_cropping(self, name: str, frame: int) -> Volume:
        if name not in self._recipes:
            return super()._for_cropping(name, frame)
        return self._recipes[name].frame(self._motion(frame))


class ResultWriter:
    """A context manager: call `begin`, `add` for each frame or `add_driven` once, then `commit`.

    Everything goes into a staging folder, which is removed unless it gets finished. The reconstruction's settings say
    whether the result is compact.
    """

    def __init__(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        self._out = long_path(out).resolve()
        self._overwrite = overwrite
        self._files = contextlib.ExitStack()
        self._sequences: dict[str, tuple[SummedFile, Grid]] = {}
        self._summed: dict[str, SummedFile] = {}
        self._recipes: dict[str, Recipe] = {}
        self._layout: dict[str, Any] = {}
        self._series: dict[str, str] = {}  # the modality of each
        self._records: list[FrameRecord] = []
        self._timings: Mapping[str, float] = {}
        self._weights: list[list[float | None]] | None = None
        self._driven: dict[str, Any] = {}
        self._stage = staged(self._out)

    def __enter__(self) -> ResultWriter:
        check_destination(self._out, self._overwrite)
        self._staging = self._stage.__enter__()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with contextlib.suppress(OSError):
            self._files.close()
        self._stage.__exit__(kind, error, trace)

    def begin(self, reconstruction: Reconstruction) -> None:
        """Write what is known before the first frame."""
        self._reconstruction = reconstruction
        self._is_compact = getattr(reconstruction.settings, "compact", False)
        sources = reconstruction.inputs
        check_destination(self._out, self._overwrite, [source.label for source in sources.values()])
        self._inputs = {
            role: {"sha256": source.checksum() if source.checksum else None} for role, source in sources.items()
        }
        for name, volume in {"reference": reconstruction.reference, **reconstruction.volumes}.items():
            write_volume(self._staging / f"{name}.nrrd", volume)
        if identity := identity_of_inputs(list(sources.values())):
            write_json(self._staging / DICOM_FILE, identity)

    def add(self, frame: Frame, frame_record: FrameRecord) -> None:
        """Append one frame. The first shows how large the result will be, and is refused if the disk lacks room."""
        images = dict(frame.images)
        # An output that is its own acquired image would look like a perfect fit in every overlay.
        if frame.observed is not None and frame.observed not in frame.images.values():
            images[ACQUIRED] = frame.observed
        if not self._records:
            self._series = {name: image.source.modality for name, image in images.items()}
            self._series[next(iter(images))] = self._reconstruction.reference.source.modality
            drawn = {name: each for name, each in images.items() if isinstance(each, Deformed)}
            self._recipes = {name: Recipe(name, image, frame.motion) for name, image in drawn.items()}
        if images.keys() != set(self._series):
            raise ValueError(f"a frame has {sorted(images)}, but the first had {sorted(self._series)}")
        stored = [name for name in images if not (self._is_compact and name in self._recipes)]
        arrays = {name: (images[name].array, images[name].grid) for name in stored}
        for name, recipe in self._recipes.items():
            field = recipe.field(images[name], frame.motion)
            if self._is_compact and recipe.own_motion:
                arrays[recipe.own_motion] = (field.vectors, field.grid)
        arrays["motion"] = (frame.motion.vectors, frame.motion.grid)
        if frame.uncertainty is not None:
            arrays[uncertainty.SEQUENCE] = (uncertainty.encoded(frame.uncertainty.array), frame.uncertainty.grid)
        if not self._records:
            self._start_sequences(arrays)
        if arrays.keys() != self._sequences.keys():
            raise ValueError(f"a frame has {sorted(arrays)}, but the first had {sorted(self._sequences)}")
        for name, (array, grid) in arrays.items():
            file, first_grid = self._sequences[name]
            if grid is not first_grid and not grid.matches(first_grid):
                raise ValueError(f"the grid of {name} differs between frames")
            if name in self._layout:
                file.write(packed.pack(array).data)
            else:
                write_voxels(file, array, _stored_type(name))
        self._records.append(frame_record)

    def add_driven(self, driven: Driven, records: Sequence[FrameRecord]) -> None:
        """Add all frames of a driven result, which is always compact."""
        check_free_space(self._out, driven.size + _ROOM_FOR_REPORT)
        self._is_compact, self._records = True, list(records)
        self._series = {name: image.source.modality for name, image in driven.images.items()}
        for name, image in driven.images.items():
            self._layout[name] = Recipe(name, image, driven.example).write(
                self._staging, self._reconstruction.reference
            )
        write_model(self._staging, driven.model)
        self._weights, self._driven = _json_ready(driven.weights), driven.write(self._staging)

    def preview(
        self, records: Sequence[FrameRecord] | None = None, timings: Mapping[str, float] | None = None
    ) -> Result:
        """The staged result, once all frames are in. Files written into its folder are published with it.

        ``records`` replaces the records that were added.
        """
        reconstruction = self._reconstruction
        count = len(reconstruction.times_s)
        if len(self._records) != count or (records is not None and len(records) != count):
            raise ValueError(f"the frames or their records are not {count} in number")
        self._records = list(records or self._records)
        self._timings = timings or self._timings
        self._files.close()
        notes = [f"{role}: {note}" for role, source in reconstruction.inputs.items() for note in source.notes]
        driver: Driver = "" if not self._driven else "cine" if self._driven["planes"] else "trace"
        has_uncertainty = bool(driver) or uncertainty.SEQUENCE in self._sequences
        record = {
            "format": DRIVEN_FORMAT if driver else COMPACT_FORMAT if self._is_compact else FORMAT,
            "product": NAME,
            "version": VERSION,
            "disclaimer": DISCLAIMER,
            "method": reconstruction.method,
            "cyclic": reconstruction.cyclic,
            "settings": reconstruction.settings,
            "unused_settings": _unused_settings(reconstruction),
            "inputs": self._inputs,
            "series": list(self._series),
            "schema": new_schema(self._series, reconstruction.reference_kind, driver),
            "uncertainty": has_uncertainty,
            "uncertainty_is_calibrated": has_uncertainty and reconstruction.is_calibrated,
            **({"driven": self._driven} if driver else {}),
            **({"compact": self._layout} if self._is_compact else {}),
            "volumes": list(reconstruction.volumes),
            "timings": self._timings,
            "warnings": list(dict.fromkeys([*notes, *reconstruction.warnings])),
            "details": reconstruction.details,
            "frames": self._records,
        }
        result = _Staged(self._staging, _json_ready(record), self._recipes)
        if self._weights is None:
            write_model(self._staging, result.model)
            self._weights = _json_ready(result.weights)
        result.record["model"] = {"weights": self._weights}
        return result

    def commit(self, timings: Mapping[str, float] | None = None, found: Mapping[str, Any] | None = None) -> Result:
        """Mark the folder as whole and move it into place. ``found`` are further items of its record."""
        record = self.preview(timings=timings).record | dict(found or {})
        sums = {name: file.sums for name, file in self._summed.items()}
        spared = (*sums, *_NOT_CHECKED)
        others = [path for path in self._staging.iterdir() if unicodedata.normalize("NFC", path.name) not in spared]
        write_stored_record(self._staging / RECORD_FILE, record, sums | sums_of(others, self._staging))
        try:
            # Checked again, since another run may have finished there meanwhile.
            with locked(self._out):
                publish(self._staging, self._out, check_destination(self._out, self._overwrite))
        except (InputError, OSError) as error:
            cause = (error if isinstance(error, InputError) else write_failure(self._out, error)).cause
            raise TR4DMRIError(self._out, cause, f"The new result is whole, and kept in {self._keep()}") from error
        return Result(self._out)

    def _keep(self) -> Path:
        """Spare a finished result that could not take its place."""
        kept = self._staging.with_name(self._staging.name.replace(".partial-", ".new-"))
        return Path(shutil.move(self._staging, kept))

    def _start_sequences(self, arrays: Mapping[str, tuple[np.ndarray, Grid]]) -> None:
        times = self._reconstruction.times_s
        values = sum(array.size for array, _ in arrays.values())
        size = len(times) * (packed.packed_size(values) if self._is_compact else values * FLOAT.itemsize)
        check_free_space(self._out, size + _ROOM_FOR_REPORT)
        for name, recipe in self._recipes.items() if self._is_compact else ():
            self._layout[name] = recipe.write(self._staging, self._reconstruction.reference)
        for name, (_, grid) in arrays.items():
            if self._is_compact and name != uncertainty.SEQUENCE:
                self._layout[name] = described(grid)
                file = self._open(f"{name}{packed.SUFFIX}")
            else:
                file = self._open(f"{name}.seq.nrrd")
                kind = _stored_type(name)
                file.write(nrrd_header(grid, kind, vectors=name == "motion", count=len(times), times_s=times))
            self._sequences[name] = (file, grid)

    def _open(self, name: str) -> SummedFile:
        file = SummedFile(self._files.enter_context((self._staging / name).open("wb")))
        self._summed[unicodedata.normalize("NFC", name)] = file
        return file


def _unused_settings(reconstruction: Reconstruction) -> list[str]:
    """Those that had no effect. A rule knows the inputs ``t2_1`` and ``carried CT`` as ``t2`` and ``carry``."""
    given = {"carry" if role.startswith("carried ") else re.sub(r"_\d+$", "", role) for role in reconstruction.inputs}
    settings = reconstruction.settings
    used = applying(type(settings), vars(settings) | dict.fromkeys(given, True))
    return [name for name in vars(settings) if name not in used]


def _stored_type(sequence: str) -> np.dtype:
    return np.dtype(np.uint8) if sequence == uncertainty.SEQUENCE else FLOAT


def _json_ready(value: Any) -> Any:
    """Plain Python values. JSON has no NaN or infinity, so they become null."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(dict(content), indent=1, allow_nan=False) + "\n", encoding="utf-8")
