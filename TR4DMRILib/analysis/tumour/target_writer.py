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
from TR4DMRILib.analysis.tumour.target_tables import (
    BREATH_COLUMNS,
    FRAME_COLUMNS,
    PATH_COLUMNS,
    rows_by_breath,
    rows_by_frame,
)
from TR4DMRILib.analysis.tumour.targets import FORMAT, Target, target_names, target_paths
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.publish import changing, publish
from TR4DMRILib.io.result.reader import Result, read_record
from TR4DMRILib.io.result.records import write_stored_record
from TR4DMRILib.io.write import write_series, write_volume

_COLOURS = ((1.0, 0.82, 0.1), (0.2, 0.8, 1.0), (1.0, 0.45, 0.35), (0.55, 0.9, 0.3), (0.8, 0.6, 1.0))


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
    frames = list(rows_by_frame(result, record))
    _write_csv(paths["path"], PATH_COLUMNS, (row[1 : 1 + len(PATH_COLUMNS)] for row in frames))
    _write_csv(paths["frames"], FRAME_COLUMNS, frames)
    _write_csv(paths["breaths"], BREATH_COLUMNS, rows_by_breath(record))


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
