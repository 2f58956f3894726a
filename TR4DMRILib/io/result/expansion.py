"""From a compact result to the full folder."""

from __future__ import annotations

import contextlib
import math
import os
import shutil
from pathlib import Path

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.destination import check_destination, files_of_result
from TR4DMRILib.io.disk import can_write, check_free_space, is_within, long_path
from TR4DMRILib.io.images.checksums import SummedFile
from TR4DMRILib.io.images.nrrd_writer import nrrd_header
from TR4DMRILib.io.lock import locked
from TR4DMRILib.io.publish import changing, publish, staged
from TR4DMRILib.io.result.compact import compact_files
from TR4DMRILib.io.result.reader import RECORD_FILE, Result, full_record
from TR4DMRILib.io.result.records import listed_files, write_stored_record
from TR4DMRILib.io.write import FLOAT, write_voxels


def expand(
    result: Result | str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None, overwrite: bool = False,
    progress: Progress = SILENT,
) -> Result:  # fmt: skip
    """Turn a compact result into the full folder, with its targets and report: in place, or as a copy in ``out``.

    A result that is full already stays as it is, or is copied.
    """
    folder = (result if isinstance(result, Result) else Result(result)).folder
    if out is None or (is_within(out, folder) and is_within(folder, out)):
        _expand_in_place(folder, progress)
        return Result(folder)
    copy = long_path(out).resolve()
    if is_within(copy, folder):
        raise InputError(out, "it is within the result's own folder", "Choose another, or leave out ", Setting("out"))
    check_destination(copy, overwrite, [folder])
    with staged(copy) as staging:
        with locked(folder):
            source = Result(folder)
            replaced = _write_full(source, staging, progress) if source.is_compact else []
            for name in set(files_of_result(folder)) - set(replaced):
                if (folder / name).exists() and not (staging / name).exists():
                    _copy(folder / name, staging / name)
        with locked(copy):
            publish(staging, copy, check_destination(copy, overwrite, [folder]))
    return Result(copy)


def _copy(source: Path, copy: Path) -> None:
    """The content without the rights, so that the copy of a read-only result can be added to."""
    if not source.is_dir():
        shutil.copyfile(source, copy)
        return
    copy.mkdir()
    for path in source.iterdir():
        _copy(path, copy / path.name)


def _expand_in_place(folder: Path, progress: Progress) -> None:
    if not Result(folder).is_compact:
        return
    if not can_write(folder):
        raise InputError(folder, "it cannot be written to", "Expand it into another folder with ", Setting("out"))
    with changing(folder) as staging:
        if (source := Result(folder)).is_compact:  # another may have done it while this one waited
            publish(staging, folder, _write_full(source, staging, progress))


def _write_full(source: Result, staging: Path, progress: Progress) -> list[str]:
    """Write the sequences and the record. Returns the names of the files that they replace."""
    series, count = {name: source.series(name) for name in source.series_names}, len(source.frames)
    grids = {name: each.grid for name, each in series.items()} | {"motion": source.motion(0).grid}
    values = sum(math.prod(grid.shape) * (3 if name == "motion" else 1) for name, grid in grids.items())
    check_free_space(staging.parent, count * values * FLOAT.itemsize)
    with single_threaded_blas(), contextlib.ExitStack() as stack:
        files = [SummedFile(stack.enter_context((staging / f"{name}.seq.nrrd").open("wb"))) for name in grids]
        for file, (name, grid) in zip(files, grids.items(), strict=True):
            file.write(nrrd_header(grid, FLOAT, vectors=name == "motion", count=count, times_s=source.times_s))
        frames = ordered_map(
            lambda frame: [*(each.load(frame) for each in series.values()), source.motion(frame).vectors], range(count)
        )
        for arrays in progress.over(frames, count, "Writing frames"):
            for file, array in zip(files, arrays, strict=True):
                write_voxels(file, array)
    kept = {f"{name}.nrrd" for name in source.volume_names}
    replaced = [file for name in grids for file in compact_files(name) if file not in kept]
    sums = {name: each for name, each in listed_files(source.record).items() if name not in replaced}
    sums |= {f"{name}.seq.nrrd": file.sums for name, file in zip(grids, files, strict=True)}
    write_stored_record(staging / RECORD_FILE, full_record(source.record), sums)
    return replaced
