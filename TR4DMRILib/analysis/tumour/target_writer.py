"""Stores a target in a result folder, leaving the earlier ones as they were if anything goes wrong."""

from __future__ import annotations

import colorsys
import contextlib
import csv
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.tumour.target_names import checked_name
from TR4DMRILib.analysis.tumour.targets import FORMAT, Target, target_names, target_paths
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.publish import changing, publish
from TR4DMRILib.io.result.reader import Result, read_record
from TR4DMRILib.io.result.records import write_stored_record
from TR4DMRILib.io.write import write_series, write_volume

_COLOURS = ((1.0, 0.82, 0.1), (0.2, 0.8, 1.0), (1.0, 0.45, 0.35), (0.55, 0.9, 0.3), (0.8, 0.6, 1.0))
_PATH_COLUMNS = ("time_s", "x_mm", "y_mm", "z_mm", "volume_ml")
_TRUST_COLUMNS = ("uncertainty_x_mm", "uncertainty_y_mm", "uncertainty_z_mm", "left_out")
_BREATH_COLUMNS = (
    *("breath", "start_s", "period_s", "amplitude_x_mm", "amplitude_y_mm", "amplitude_z_mm", "amplitude_3d_mm"),
    *("drift_x_mm", "drift_y_mm", "drift_z_mm", "hysteresis_mm", "duty_cycle", "missed_share", "frames_not_passed"),
)


def free_name(result: Result, name: str) -> str:
    """The checked name. It may be a stored target's, which is then replaced, but not differ from one only in case."""
    name = checked_name(name)
    for stored in target_names(result):
        if stored != name and stored.casefold() == name.casefold():
            cause = f"{name!r} differs from the stored target {stored!r} only in case, which Windows and macOS ignore"
            raise InputError("name", cause, f"Use {stored!r} to replace that target, or choose another name")
    return name


def write_target(
    result: Result,
    name: str,
    record: Mapping[str, Any],
    volumes: Mapping[str, Volume],
    series: Mapping[str, Series],
    points: PointCloud | None = None,
) -> Target:
    """``record`` holds the path, volumes and statistics; ``volumes`` and ``series`` are keyed as in `targets.FILES`."""
    names = {kind: path.relative_to(result.folder).as_posix() for kind, path in target_paths(result, name).items()}
    with changing(result.folder) as staging:
        _check_unchanged(result)
        free_name(result, name)
        paths = {kind: staging / file for kind, file in names.items()}
        paths["frames"].parent.mkdir(parents=True)
        for kind, volume in volumes.items():
            write_volume(paths[kind], volume)
        for kind, masks in series.items():
            write_series(paths[kind], masks)
        if points is not None:
            points.save(paths["points"])
        _write_tables(paths, result, record)
        whole = {"format": FORMAT, "name": name, "colour": _colour(result, name), **record}
        write_stored_record(paths["record"], whole)
        publish(staging, result.folder, names.values(), [file for kind, file in names.items() if paths[kind].exists()])
    return Target(result, name)


def _check_unchanged(result: Result) -> None:
    now = read_record(result.folder)
    if any(now.get(key) != result.record.get(key) for key in ("inputs", "settings", "timings")):
        raise InputError(result.folder, "another run has replaced the result meanwhile", "Track the target again")


def _write_tables(paths: Mapping[str, Path], result: Result, record: Mapping[str, Any]) -> None:
    path = [
        (time, *centre, size)
        for time, centre, size in zip(result.times_s, record["path_mm"], record["volumes_ml"], strict=True)
    ]
    _write_csv(paths["path"], _PATH_COLUMNS, path)
    radii, axes = (
        record["uncertainty_mm"] or [None] * len(path),
        record["axis_uncertainty_mm"] or [[None] * 3] * len(path),
    )
    marked = (
        (
            n,
            *row,
            result.frames[n].verdict,
            radii[n],
            record["frame_verdicts"][n],
            *axes[n],
            int(n in record["left_out"]),
        )
        for n, row in enumerate(path)
    )
    _write_csv(
        paths["frames"],
        ("frame", *_PATH_COLUMNS, "verdict", "uncertainty_mm", "target_verdict", *_TRUST_COLUMNS),
        marked,
    )
    breaths = (
        (
            *(number, breath["start_s"], breath["period_s"], *breath["amplitude_mm"], breath["amplitude_3d_mm"]),
            *(breath["drift_mm"] or [None] * 3),
            *(breath[column] for column in _BREATH_COLUMNS[-4:]),
        )
        for number, breath in enumerate(record["statistics"]["breaths"], start=1)
    )
    _write_csv(paths["breaths"], _BREATH_COLUMNS, breaths)


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([f"{cell:z.4f}" if isinstance(cell, float) else cell for cell in row] for row in rows)


def _colour(result: Result, name: str) -> tuple[float, float, float]:
    """The colour that the target had before, or else the first that no other has."""
    taken = {}
    for stored in target_names(result):
        with contextlib.suppress(InputError):
            taken[stored] = Target(result, stored).colour
    further = (colorsys.hsv_to_rgb(0.618 * number % 1, 0.6, 1.0) for number in itertools.count())
    return taken.get(name) or next(rgb for rgb in itertools.chain(_COLOURS, further) if rgb not in taken.values())
