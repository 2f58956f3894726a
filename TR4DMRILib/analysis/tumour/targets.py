"""The targets that are stored in a result folder."""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.analysis.trust.verdict import VERDICTS
from TR4DMRILib.analysis.tumour.target_names import checked_name, name_of, stem_of
from TR4DMRILib.analysis.tumour.target_summary import (
    axis_rows,
    correction_rows,
    fidelity_rows,
    summary_rows,
    trust_rows,
    visibility_in_words,
)
from TR4DMRILib.analysis.tumour.target_tables import BREATH_COLUMNS, FRAME_COLUMNS, rows_by_breath, rows_by_frame
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.core.grid import range_in_words
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.masks import moved
from TR4DMRILib.io.arguments import checked
from TR4DMRILib.io.images.checksums import is_stored
from TR4DMRILib.io.publish import changing, publish, recover
from TR4DMRILib.io.read import read_series, read_volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.result.records import read_stored_record
from TR4DMRILib.io.tables.columns import Columns, named_columns

FOLDER = "targets"
FORMAT = 1
FILES = {
    "path": "{}.csv",
    "frames": "tables/{}.frames.csv",
    "breaths": "tables/{}.breaths.csv",
    "gtv": "{}.gtv.nrrd",
    "itv": "{}.itv.nrrd",
    "itv_share": "{}.itv_share.nrrd",
    "itv_uncertainty": "{}.itv_uncertainty.nrrd",
    "occupancy": "{}.occupancy.nrrd",
    "mid_position": "{}.mid_position.nrrd",
    "outline": "{}.outline.nrrd",
    "points": "{}.points.npz",
    "first_outline": "{}.first_outline.nrrd",
    "corrections": "{}.corrections.seq.nrrd",
    "itv_changes": "{}.itv_changes.nrrd",
    "masks": "{}.masks.seq.nrrd",
    "record": "{}.json",
}
"""A target's files. The record comes last, and marks the rest as whole."""
_NOT_JUDGED = "It was tracked before targets had verdicts of their own, so this is its frames'. Track it again."


class Target:
    """A tracked target. Images are read when asked for, and lie on the reference's grid.

    ``path_mm`` is its centre in each frame, in LPS. ``statistics`` and the rest of ``record`` are described in the
    manual's page on targets. ``share`` is the share of the time for which `itv_share` holds the whole target.
    ``verdicts`` are those of the result's frames; ``verdict``, ``reasons`` and ``frame_verdicts`` are the target's own,
    and its ``warnings`` repeat the reasons.
    ``uncertainty_mm`` is the 95% radius round its centre in each frame, and ``visibility`` is ``seen`` or ``inferred``.
    ``axis_uncertainty_mm`` (frames, 3) is the 95% half-width along each of L, P and S, and NaN across a single slice.
    Each is None where the result or target is too old to have it.
    ``corrections_mm`` (frames, 3) is how far the images, and contours drawn by hand, moved the path from where the
    result's motion takes the GTV. ``corrected_frames`` have such a contour, and ``is_itv_edited`` says that `itv` has.
    ``left_out`` are the frames that count for no ITV or statistic, and have no part in the ``time_shares``.
    """

    @checked
    def __init__(self, result: Result | str | os.PathLike[str], name: str) -> None:
        self.result = result = as_result(result)
        self.name = name
        self.stem = stem_of(name)
        self.times_s = result.times_s
        self.verdicts = tuple(frame.verdict for frame in result.frames)
        self._paths = target_paths(result, name)
        if not self._paths["record"].exists():
            _stored_name(result, name)  # which lists the names that there are
        try:
            self.record: dict[str, Any] = read_stored_record(self._paths["record"])
            is_newer = self.record["format"] > FORMAT
            if not is_newer:
                self.path_mm = np.array(self.record["path_mm"], dtype=float).reshape(len(self.times_s), 3)
                self.volumes_ml = np.array(self.record["volumes_ml"], dtype=float).reshape(len(self.times_s))
                self.statistics: dict[str, Any] = self.record["statistics"]
                self.share = float(self.record["settings"]["share"])
                self.warnings: tuple[str, ...] = tuple(self.record["warnings"])
                red, green, blue = map(float, self.record["colour"])
                self.colour = (red, green, blue)
                radii = self.record.get("uncertainty_mm")
                self.uncertainty_mm = None if radii is None else np.array(radii, float).reshape(len(self.times_s))
                axes, each = self.record.get("axis_uncertainty_mm"), self.path_mm.shape
                self.axis_uncertainty_mm = None if axes is None else np.array(axes, float).reshape(each)
                self.corrections_mm = np.array(self.record.get("corrections_mm", np.zeros(each)), float).reshape(each)
                self.left_out: tuple[int, ...] = tuple(map(int, self.record.get("left_out", ())))
                self.corrected_frames = tuple(int(at) for at in self.record.get("corrected", ()) if at != "reference")
                self.is_itv_edited = bool(self.record.get("is_itv_edited"))
                self.time_shares = time_shares(result, self.left_out)
                self.frame_verdicts: tuple[str, ...] = tuple(self.record.get("frame_verdicts", self.verdicts))
                self.verdict: str = self.record.get("verdict") or max(self.verdicts, key=VERDICTS.index)
                self.reasons: tuple[str, ...] = tuple(self.record.get("reasons", [_NOT_JUDGED]))
                self.visibility: str | None = self.record.get("visibility")
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            cause = "it is damaged, or belongs to another result"
            raise InputError(self._paths["record"], cause, "Track the target again, or remove it") from None
        if is_newer:
            raise InputError(self._paths["record"], "it is from a newer TR4DMRI", "Update TR4DMRI")

    def __repr__(self) -> str:
        size, moves = np.mean(self.volumes_ml), range_in_words(self.statistics["range_mm"])
        return f"<Target {self.name!r}: {size:.1f} ml, moves {moves} in {len(self.times_s)} frames, {self.verdict}>"

    @property
    def table(self) -> Columns:
        """A row for each frame, as in ``tables/NAME.frames.csv``."""
        return named_columns(FRAME_COLUMNS, rows_by_frame(self.result, self.record))

    @property
    def breath_table(self) -> Columns:
        """A row for each breath, as in ``tables/NAME.breaths.csv``."""
        return named_columns(BREATH_COLUMNS, rows_by_breath(self.record))

    @property
    def files(self) -> tuple[Path, ...]:
        optional = ("itv_uncertainty", "outline", "points", "first_outline", "corrections", "itv_changes")
        return tuple(path for kind, path in self._paths.items() if kind not in optional or path.exists())

    @property
    def visibility_text(self) -> str:
        """Whether the acquired images show the target, in a sentence."""
        return visibility_in_words(self.visibility, self.result.cyclic)

    @property
    def gtv(self) -> Volume:
        """The target on the reference image."""
        return self._mask("gtv")

    @property
    def itv(self) -> Volume:
        """What the target sweeps, in its frames and between them, with any edits by hand."""
        return self._mask("itv")

    @property
    def itv_share(self) -> Volume:
        """The ITV without the most outlying frames."""
        return self._mask("itv_share")

    @property
    def itv_uncertainty(self) -> Volume | None:
        """The ITV with each frame grown by its `uncertainty_mm`, and by what its motion blur hides."""
        return None if self.uncertainty_mm is None else self._mask("itv_uncertainty")

    @property
    def mid_position(self) -> Volume:
        """The GTV, moved to the time-weighted mean of its path."""
        return self._mask("mid_position")

    @property
    def occupancy(self) -> Volume:
        """The share of the time, 0 to 1, for which each voxel is inside the target."""
        return read_volume(self._paths["occupancy"])

    @functools.cached_property
    def masks(self) -> Series:
        """The boolean mask of each frame, on a window of the reference's grid around the ITV."""
        stored = read_series(self._paths["masks"])
        if len(stored) != len(self.times_s):
            raise InputError(self._paths["masks"], "it belongs to another result", "Track the target again")
        return Series(lambda frame: stored.load(frame) > 0, len(stored), stored.grid, self.times_s)

    def mask(self, frame: int) -> Volume:
        """The mask of a frame, counted from 0, on the whole of the reference's grid."""
        grid = self.result.reference.grid
        offset = np.rint(grid.to_index(self.masks.grid.origin)).astype(int)
        return Volume(moved(self.masks[frame].array, offset, grid.shape), grid)

    @checked
    def summary(self, *, ras: bool = False) -> list[tuple[str, str]]:
        """The main figures as rows of label and text. ``ras`` gives them as Slicer shows them."""
        kind = "95% radius" + " in the plane" * self.result.reference.grid.is_slice
        kind += ", not calibrated" * (not self.result.has_calibrated_uncertainty)
        kept = self.time_shares > 0
        radii, axes = (each if each is None else each[kept] for each in (self.uncertainty_mm, self.axis_uncertainty_mm))
        trust = [*trust_rows(self.verdict, radii, self.visibility_text, kind), *axis_rows(axes, -1 if ras else 1)]
        trust += [("Frames left out", frames_in_words(self.left_out))] * bool(self.left_out)
        trust += correction_rows(self.record)
        *figures, last = summary_rows(self.statistics, self.share, ras=ras, is_itv_edited=self.is_itv_edited)
        return [*trust, *figures, *fidelity_rows(self.record, self.result.schema), last]

    def _mask(self, kind: str) -> Volume:
        volume = read_volume(self._paths[kind])
        return volume.with_array(volume.array > 0)


def named_itv(target: Target, name: str) -> Volume:
    """``itv``, ``itv-share`` or ``itv-uncertainty``."""
    mask: Volume | None = getattr(target, name.replace("-", "_"))
    if mask is None:
        remedy = "Repeat the reconstruction and the tracking with this version, or use another ITV"
        raise InputError(target.name, "it has no uncertainty", remedy)
    return mask


def stored_outline(target: Target, *, first: bool = False) -> Volume:
    """The share of each voxel of the reference that the target fills, now or at ``first``, before any correction.

    An older target has only whole voxels.
    """
    kind = "first_outline" if first and target.record.get("is_gtv_corrected") else "outline"
    path = target_paths(target.result, target.name)[kind]
    return read_volume(path) if is_stored(path) or kind != "outline" else cropped(target.gtv, target.gtv.grid.spacing)


def contoured_points(target: Target, *, first: bool = False) -> PointCloud | None:
    """The target as it was contoured, where that was finer than the reference's voxels. A correction outdates it."""
    if target.record.get("is_gtv_corrected") and not first:
        return None
    return PointCloud.load(target_paths(target.result, target.name)["points"])


def shape_caveats(target: Target, what: str) -> list[str]:
    """For ``what`` moves one shape along the path, where corrections have given the frames several."""
    if not target.record.get("corrections_change_shape"):
        return []
    return [
        f"{what} the GTV of the reference along the corrected path. Where corrections by hand give {target.name} "
        "another shape in some frames, that is left out."
    ]


def read_targets(result: Result | str | os.PathLike[str]) -> list[Target]:
    """Every target of a result, by name."""
    opened = as_result(result)
    return [Target(opened, name) for name in target_names(opened)]


def read_target(result: Result | str | os.PathLike[str], name: str) -> Target:
    opened = as_result(result)
    return Target(opened, _stored_name(opened, name))


def remove_target(result: Result | str | os.PathLike[str], name: str) -> None:
    """Delete a target's files. The report is left as it is."""
    opened = as_result(result)
    with changing(opened.folder) as staging:
        paths = target_paths(opened, _stored_name(opened, name))
        publish(staging, opened.folder, [path.relative_to(opened.folder).as_posix() for path in paths.values()])
        with contextlib.suppress(OSError):
            paths["frames"].parent.rmdir()


def target_names(result: Result) -> list[str]:
    """The names of the stored targets. Other files that users keep in the folder are passed over."""
    recover(result.folder)
    names = (name_of(path.stem) for path in (result.folder / FOLDER).glob("*.json"))
    return sorted(
        name
        for name in set(names)
        if (paths := target_paths(result, name))["record"].is_file()
        and any(paths[kind].is_file() for kind in ("path", "masks"))
    )


def target_paths(result: Result, name: str) -> dict[str, Path]:
    return {kind: result.folder / FOLDER / pattern.format(stem_of(name)) for kind, pattern in FILES.items()}


def as_result(result: Result | str | os.PathLike[str]) -> Result:
    return result if isinstance(result, Result) else Result(result)


def _stored_name(result: Result, name: str) -> str:
    wanted, names = checked_name(name), target_names(result)
    for stored in names:
        if stored.casefold() == wanted.casefold():
            return stored
    remedy = f"Use one of {', '.join(names)}" if names else "Track one first"
    raise InputError(result.folder, f"it has no target named {wanted!r}", remedy)
