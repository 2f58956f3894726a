"""Reads a result folder."""

from __future__ import annotations

import functools
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.frame_lists import frame_number
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import MOST_WORKERS, single_threaded_blas
from TR4DMRILib.core.reconstruction import FrameRecord
from TR4DMRILib.core.volume import Series, Source, ToolkitImage, Volume
from TR4DMRILib.imaging.motion_model import MotionModel, principal_modes
from TR4DMRILib.imaging.sliding import SlidingField, sliding_surface, still, within_reach
from TR4DMRILib.io.arguments import checked
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.images.checksums import RECORD_FILE, check_file
from TR4DMRILib.io.images.image_file import open_image_file, read_image_file
from TR4DMRILib.io.images.stored_image import StoredImage
from TR4DMRILib.io.publish import recover
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.io.result.compact import CompactFolder
from TR4DMRILib.io.result.driven import DrivenFolder, Radii
from TR4DMRILib.io.result.model_files import MODEL_FILES, read_model
from TR4DMRILib.io.result.moving import is_label_map, moved_image, moved_labels, moved_points
from TR4DMRILib.io.result.records import RESTORE_OR_CONFIRM, read_stored_record, without_checksums
from TR4DMRILib.io.result.schema import OWN_SERIES, SHARP, schema_of
from TR4DMRILib.io.result.uncertainty import RADII_MM, SEQUENCE
from TR4DMRILib.io.tables.columns import Columns, as_columns

if TYPE_CHECKING:
    from TR4DMRILib.analysis.tumour.targets import Target

FORMAT, COMPACT_FORMAT, DRIVEN_FORMAT = 1, 2, 3
DICOM_FILE = "dicom-source.json"
MOTION_FILE = "motion.seq.nrrd"
T2_BIN = "t2" + SHARP
"""The volume that the T2 frames are made from: the chosen bin, repaired."""

_RUN_AGAIN = "Copy the folder again, or repeat the reconstruction"


def read_record(folder: Path, *, checked: bool = True) -> dict[str, Any]:
    """The content of a folder's ``result.json``. Unless ``checked``, it need not match its checksum."""
    if not folder.is_dir():
        raise InputError(folder, "there is no such folder", "Give the folder of a result")
    recover(folder)
    if not (folder / RECORD_FILE).is_file():
        cause = f"it has no {RECORD_FILE}, so it is not a result or was not finished"
        raise InputError(folder, cause, "Give the folder of a finished result")
    record = _read_json(folder / RECORD_FILE, checked)
    version = record.get("format")
    if isinstance(version, int) and version > DRIVEN_FORMAT:
        cause = f"it has format {version}, from a newer TR4DMRI; this one reads up to {DRIVEN_FORMAT}"
        raise InputError(folder, cause, "Update TR4DMRI")
    is_known = version in (FORMAT, COMPACT_FORMAT, DRIVEN_FORMAT)
    if not is_known or not isinstance(record.get("frames"), list) or not record["frames"]:
        raise InputError(folder / RECORD_FILE, "it is not the record of a TR4DMRI result", _RUN_AGAIN)
    return record


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether a path is a result's folder or its record, and so no image."""
    return Path(path).name == RECORD_FILE or (long_path(path) / RECORD_FILE).is_file()


def full_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """The record as it is once the result has been expanded, apart from its checksums."""
    return {key: value for key, value in without_checksums(record).items() if key != "compact"} | {"format": FORMAT}


def _read_json(path: Path, checked: bool = False) -> dict[str, Any]:
    try:
        content = read_stored_record(path) if checked else json.loads(path.read_bytes())
    except InputError:
        raise
    except (OSError, ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise InputError(path, "it is damaged or cannot be read", _RUN_AGAIN)
    return content


class Result:
    """A result folder. Images are read when asked for.

    ``record`` is the content of ``result.json``; passing one opens a folder that is still being written.
    ``schema`` says what each series and the reference are.
    """

    @checked
    def __init__(self, folder: str | os.PathLike[str], *, record: dict[str, Any] | None = None) -> None:
        path = long_path(folder).absolute()
        self.folder = path.parent if path.name == RECORD_FILE and not path.is_dir() else path
        self.record = read_record(self.folder) if record is None else record
        self._sequences: dict[str, StoredImage] = {}
        try:
            self.frames = tuple(
                FrameRecord(
                    float(item["time_s"]), item["verdict"], tuple(item.get("reasons", ())), item.get("metrics", {})
                )
                for item in self.record["frames"]
            )
        except (KeyError, TypeError, ValueError):
            raise InputError(self.folder / RECORD_FILE, "its list of frames is damaged", _RUN_AGAIN) from None
        if not np.isfinite(self.times_s).all() or (np.diff(self.times_s) <= 0).any():
            raise InputError(self.folder / RECORD_FILE, "its frame times do not rise", _RUN_AGAIN)
        try:
            self.schema = schema_of(self.record, self.series_names)
        except (LookupError, TypeError, ValueError):
            raise InputError(self.folder / RECORD_FILE, "what it says of its series is damaged", _RUN_AGAIN) from None
        layout = self.record.get("compact")
        self._compact = CompactFolder(self.folder / RECORD_FILE, layout, len(self.frames), self.schema)
        self._driven = None
        if self.schema.driven:
            self._driven = DrivenFolder(self.folder / RECORD_FILE, self.record.get("driven"), len(self.frames))
            self._compact.motion = self._modelled_motion

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{n} {verdict}" for verdict, n in Counter(f.verdict for f in self.frames).most_common())
        frames = f"{len(self.frames)} {'phases' if self.cyclic else 'frames'} ({verdicts})"
        return f"<Result of {self.method}: {frames}, series {', '.join(self.series_names)}, in {self.folder}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Open files stay behind when a result is sent to another process."""
        return functools.partial(Result, record=self.record), (self.folder,)

    @property
    def method(self) -> str:
        return self.record.get("method", "")

    @property
    def cyclic(self) -> bool:
        """Whether the frames are the phases of one averaged breath."""
        return bool(self.record.get("cyclic"))

    @property
    def is_compact(self) -> bool:
        """Whether frames are drawn from the sharp images and the motion, and not stored."""
        return self.record.get("format") in (COMPACT_FORMAT, DRIVEN_FORMAT)

    @property
    def times_s(self) -> tuple[float, ...]:
        return tuple(frame.time_s for frame in self.frames)

    @property
    def table(self) -> Columns:
        """A row for each frame: its time, verdict, reasons and the metrics of its quality checks."""
        return as_columns(
            {"frame": n, "time_s": each.time_s, "verdict": each.verdict, "reasons": " ".join(each.reasons)}
            | dict(each.metrics)
            for n, each in enumerate(self.frames)
        )

    @property
    def targets(self) -> dict[str, Target]:
        """The targets that are stored now, by name."""
        from TR4DMRILib.analysis.tumour.targets import read_targets

        return {target.name: target for target in read_targets(self)}

    @functools.cached_property
    def reference(self) -> Volume:
        """The image that the motion points into."""
        return self.volume("reference")

    @property
    def series_names(self) -> tuple[str, ...]:
        """Such as ``t1``, ``t2``, ``phases`` and ``cine``."""
        found = (name for name in OWN_SERIES if (self.folder / f"{name}.seq.nrrd").is_file())
        return tuple(self.record.get("series", found))

    @property
    def volume_names(self) -> tuple[str, ...]:
        """The method's further images."""
        return tuple(self.record.get("volumes", ()))

    @checked
    def series(self, name: str) -> Series:
        if name not in self.series_names:
            raise InputError(self.folder, f"it has no series {name!r}", f"Use one of {', '.join(self.series_names)}")
        image = self._sequence(name)
        source = Source(str(image.files[0]), modality=self.schema.series[name].modality)
        return Series(image.load, image.count, image.grid, self.times_s, source)

    @checked
    def volume(self, name: str) -> Volume:
        """``reference``, or one of `volume_names`."""
        volume = read_image_file(self.folder / f"{name}.nrrd")[0]
        kind = self.schema.series.get(self.schema.main if name == "reference" else name.removesuffix(SHARP))
        return replace(volume, source=replace(volume.source, modality=kind.modality)) if kind else volume

    def motion(self, frame: int) -> Field:
        """The field u of a frame, counted from 0: frame(x) = reference(x + u(x))."""
        image = self._sequence("motion")
        return Field(image.load(frame_number(frame, image.count)), image.grid)

    @property
    def model(self) -> MotionModel:
        """The motion as a mean and modes. ``model.field(weights[n])`` is close to ``motion(n)``."""
        return self._modelled[0]

    @property
    def weights(self) -> np.ndarray:
        """(frames, modes), each mode's with mean 0 and variance 1. A frame whose motion is not finite has NaN."""
        return self._modelled[1]

    @overload
    def move(self, what: np.ndarray | Sequence[float] | Sequence[Sequence[float]], source: int | str,
             destination: int | str) -> np.ndarray: ...  # fmt: skip
    @overload
    def move(self, what: Volume | str | os.PathLike[str] | ToolkitImage, source: int | str, destination: int | str, *,
             grid: Grid | None = None, labels: bool | None = None) -> Volume: ...  # fmt: skip
    @checked
    def move(
        self, what: ArrayLike | Volume | str | os.PathLike[str] | ToolkitImage, source: int | str,
        destination: int | str, *, grid: Grid | None = None, labels: bool | None = None,
    ) -> np.ndarray | Volume:  # fmt: skip
        """Take (n, 3) LPS points, or a mask or image, between any two of the frames and ``"reference"``.

        Where the viscera slide along the body wall, each side moves by its own motion. An image or a mask, which may
        be a file, comes back on ``grid`` (default: its own). ``labels`` says whether its values are labels, which are
        never mixed and whose pieces are not torn; by default the values tell.
        """
        ends = [sliding_motion(self, place) for place in (source, destination)]
        if source == destination:
            ends = [still(None)] * 2
        what = read_volume(what) if isinstance(what, str | os.PathLike) else what
        if not isinstance(what, Volume):
            return moved_points(what, *ends)
        mover = moved_labels if (is_label_map(what.array) if labels is None else labels) else moved_image
        return mover(what, ends[0], ends[1], grid or what.grid)

    @property
    def has_uncertainty(self) -> bool:
        """Whether `uncertainty` can be asked for. Results of the first release have none."""
        return bool(self.record.get("uncertainty"))

    @property
    def has_calibrated_uncertainty(self) -> bool:
        """Whether that was held against known motion for this method, inputs and settings. Older results do not say."""
        return bool(self.record.get("uncertainty_is_calibrated"))

    def uncertainty(self, frame: int) -> Volume:
        """At each place of a frame, the radius in mm that holds the true position 95% of the time.

        It lies on the motion's grid, and is stored in steps of 3.3%.
        """
        if not self.has_uncertainty:
            cause = "it holds no uncertainty, since it was made by a version that did not estimate one"
            raise InputError(self.folder, cause, "Repeat the reconstruction with this version")
        frame = frame_number(frame, len(self.frames))
        if self._radii is not None:
            return self._radii[frame]
        image = self._sequence(SEQUENCE)
        return Volume(RADII_MM[image.load(frame).astype(np.uint8)], image.grid)

    @checked
    def mapped(self, name: str, frame: int) -> np.ndarray:
        """A frame of a series, or of ``motion``, as a read-only memory map: cheap where only a few planes are read.

        The file stays open as long as the array lives. A compact result gives an ordinary array.
        """
        image = self._sequence(name)
        return (image.mapped or image.load)(frame_number(frame, image.count))

    @functools.cached_property
    def dicom_source(self) -> Mapping[str, str]:
        """The patient, and the first input's study and frame of reference, by DICOM keyword, as far as known."""
        path = self.folder / DICOM_FILE
        try:
            check_file(path)
        except InputError as error:
            raise InputError(path, error.cause, RESTORE_OR_CONFIRM) from None
        return _read_json(path) if path.exists() else {}

    @property
    def frame_of_reference(self) -> str | None:
        """DICOM's UID of the coordinates, if known. It leads to the patient, so it is not in the record."""
        return self.dicom_source.get("FrameOfReferenceUID")

    @functools.cached_property
    def _surface(self) -> Volume | None:
        return sliding_surface(self.volume("cavity")) if "cavity" in self.volume_names else None

    @functools.cached_property
    def _radii(self) -> Radii | None:
        return None if self._driven is None else self._driven.radii(self.model.grid)

    def _modelled_motion(self) -> StoredImage:
        model, weights = self._modelled

        @functools.lru_cache(MOST_WORKERS)  # all series share it
        def kept(frame: int) -> np.ndarray:
            return model.field(weights[frame]).vectors

        return StoredImage(
            lambda frame: kept(frame).copy(), len(weights), model.grid, (self.folder / MODEL_FILES[0],), 3
        )

    @functools.cached_property
    def _modelled(self) -> tuple[MotionModel, np.ndarray]:
        """A result from before models were stored gets one from its fields."""
        if "model" not in self.record:
            with single_threaded_blas():
                return principal_modes(self.motion, len(self.frames), self.reference, self._surface)
        try:
            weights = np.array(self.record["model"]["weights"], float)
            (modes,) = weights.reshape(len(self.frames), *weights.shape[1:]).shape[1:]
        except (LookupError, TypeError, ValueError):
            raise InputError(self.folder / RECORD_FILE, "its model's weights are damaged", _RUN_AGAIN) from None
        return read_model(self.folder, modes, self._surface), weights

    def _for_cropping(self, name: str, frame: int) -> Volume:
        if self.is_compact:
            return self._compact.image(name, frame)
        return Volume(self.mapped(name, frame), self._sequence(name).grid)

    def _sequence(self, name: str) -> StoredImage:
        if self.is_compact and name != SEQUENCE:
            return self._compact.sequence(name)
        if name not in self._sequences:
            path = self.folder / f"{name}.seq.nrrd"
            image = open_image_file(path)
            if image.count != len(self.frames):
                cause = f"it has {image.count} frames, but {RECORD_FILE} lists {len(self.frames)}"
                raise InputError(path, cause, _RUN_AGAIN)
            if image.components != (3 if name == "motion" else 1):
                raise InputError(path, "it has the wrong number of values in each voxel", _RUN_AGAIN)
            self._sequences[name] = image
        return self._sequences[name]


def sliding_motion(result: Result, place: int | str, around: np.ndarray | None = None) -> SlidingField:
    """The motion of a frame or of ``reference``, with its sides apart.

    Given (n, 3) points of the frame or the reference, it holds only ``around`` those, which is much quicker.
    """
    if isinstance(place, str) and place == "reference":
        return still(result._surface)
    if isinstance(place, bool) or not isinstance(place, int | np.integer) or not 0 <= place < len(result.frames):
        raise InputError("frame", f"there is no frame {place!r}", f"Use 0 to {len(result.frames) - 1}, or reference")
    if result.schema.driven:
        return result.model.sides(result.weights[place])
    field = result.motion(place)
    if not np.isfinite(field.vectors).all():
        cause = f"the motion of frame {place} holds values that are not numbers"
        raise InputError(result.folder, cause, "Repeat the reconstruction without that frame")
    return SlidingField.of(field if around is None else within_reach(field, around), result._surface)


def for_cropping(result: Result, name: str, frame: int) -> Volume:
    """A frame of a series, of which `imaging.deformed.cropped` reads or draws no more than it is asked for."""
    return result._for_cropping(name, frame)


def acquired_frame(result: Result, frame: int) -> Volume | None:
    """The image that a frame's motion was fitted to, on its own grid. None where only a trace drove the motion."""
    if result._driven is not None:
        return result._driven.image(frame)
    return result.series(result.schema.acquired or result.schema.main)[frame]


def acquired_planes(result: Result) -> list[tuple[Grid, np.ndarray]]:
    """Each plane of the 2D cine that drove a result, and the frames whose images lie in it."""
    driven = result._driven
    return [(grid, np.flatnonzero(driven.plane_of == n)) for n, grid in enumerate(driven.planes)] if driven else []
