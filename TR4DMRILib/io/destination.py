"""Where a result may go, and how a finished one takes its place without harm to what was there."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.choice import split_address
from TR4DMRILib.io.disk import nearest_existing, partial_name, write_failure
from TR4DMRILib.io.result.reader import DICOM_FILE, MOTION_FILE, RECORD_FILE, SERIES_NAMES, Result, read_record

_PAUSES_S = (0.1, 0.4, 1.5) if os.name == "nt" else ()
_IGNORED = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|lost\+found|.*\.partial-[0-9a-f]{8}")


def is_vacant(out: str | os.PathLike[str]) -> bool:
    """Whether a folder is new or empty. A file, or a place that cannot be written, is refused."""
    folder = Path(out).resolve()
    existing = nearest_existing(folder)
    if not existing.is_dir():
        raise InputError(existing, "it is a file, not a folder", "Choose another folder for the output")
    if not os.access(existing, os.W_OK):
        raise InputError(existing, "it cannot be written to", "Choose another folder for the output")
    return existing != folder or all(_IGNORED.fullmatch(entry.name) for entry in folder.iterdir())


def check_destination(
    out: str | os.PathLike[str], overwrite: bool = False, inputs: Iterable[str | os.PathLike[str]] = ()
) -> None:
    """Refuse a folder that cannot take a result. It must be new, empty or, with ``overwrite``, an earlier result.

    ``inputs`` are paths that must survive.
    """
    folder = Path(out).resolve()
    if is_vacant(folder):
        return
    try:
        read_record(folder)
    except InputError:
        cause = "it is not empty, and not a result that this version can replace"
        raise InputError(out, cause, "Choose a new or empty folder; --overwrite replaces only results") from None
    if not overwrite:
        raise InputError(out, "it already holds a result", "Choose another folder, or replace it with --overwrite")
    paths = [split_address(path)[0] for path in inputs]
    if any(os.path.exists(path) and Path(path).resolve().is_relative_to(folder) for path in paths):
        raise InputError(out, "it holds an input of this run", "Choose another folder, or move the input out")


def make_staging(folder: Path) -> Path:
    """A new folder on the same disk as ``folder``: beside it or, where that cannot be, inside it."""
    if not os.path.ismount(folder):
        try:
            staging = folder.with_name(partial_name(folder))
            staging.mkdir(parents=True)
        except OSError:
            if not folder.is_dir():
                raise
        else:
            return staging
    staging = folder / partial_name(folder)
    staging.mkdir()
    return staging


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A staging folder to fill and `publish`. What is left of it afterwards is removed."""
    try:
        staging = make_staging(folder)
        try:
            yield staging
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise write_failure(folder, error) from error


def publish(staging: Path, folder: Path, *, record: str = RECORD_FILE, earlier: Iterable[str] | None = None) -> None:
    """Move a finished result into ``folder``. An earlier result's files go; files that the user put there stay.

    The old record leaves first and the new one arrives last, so that a mixture never looks whole. If a move fails,
    as it does on Windows while a file is open, the others are undone. Output that is not a result names
    its own ``record`` file and the ``earlier`` names to remove.
    """
    if not folder.exists():
        _move(staging, folder)
        return
    new = sorted((entry.name for entry in staging.iterdir()), key=lambda name: name == record)
    earlier = _files_of_result(folder) if earlier is None else earlier
    old = [name for name in dict.fromkeys([record, *earlier, *new]) if os.path.lexists(folder / name)]
    if old:
        _flush_to_disk(staging)
    aside = staging.with_name(partial_name(folder))
    aside.mkdir()
    moves = [(folder / name, aside / name) for name in old] + [(staging / name, folder / name) for name in new]
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            _move(target, source)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
    with contextlib.suppress(OSError):
        staging.rmdir()


def _move(source: Path, target: Path) -> None:
    """Rename, waiting a little for a virus scanner or indexer that holds a fresh file on Windows."""
    for pause_s in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            source.rename(target)
            return
        time.sleep(pause_s)
    source.rename(target)


def _files_of_result(folder: Path) -> list[str]:
    if not (folder / RECORD_FILE).exists():
        return []
    result = Result(folder)
    names = [f"{name}.seq.nrrd" for name in (*SERIES_NAMES, *result.series_names)]
    names += [f"{name}.nrrd" for name in ("reference", *result.volume_names)]
    own = [name for name in names if Path(name).name == name]
    return [DICOM_FILE, MOTION_FILE, "report.html", "targets", *own]


def _flush_to_disk(folder: Path) -> None:
    """So that a power cut cannot take the new result after the old one has gone."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
