"""The one way in which finished files take their place, and the rule for what they may replace."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import time
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.io.disk import nearest_existing, partial_name, write_failure

_OVERWRITE = Setting("overwrite")
_PAUSES_S = (0.1, 0.4, 1.5) if os.name == "nt" else ()
_IGNORED = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|lost\+found|.*\.partial-[0-9a-f]{8}")


def check_new_folder(
    out: Path, overwrite: bool, noun: str, own: Collection[str], inputs: Iterable[str | os.PathLike[str]] = ()
) -> list[str]:
    """Refuse ``out`` unless it is new, empty or, with ``overwrite``, earlier output that holds none of ``inputs``.

    ``own`` is what the record of such output in ``out`` lists. Gives those of its names that are to be replaced.
    """
    folder = out.resolve()
    existing = nearest_existing(folder)
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        cause = "it cannot be written to" if existing.is_dir() else "it is a file, not a folder"
        raise InputError(existing, cause, "Choose another folder for the output")
    if existing != folder or all(_IGNORED.fullmatch(name) for name in os.listdir(folder)):
        return []
    if not own:
        remedy = ("Choose a new or empty folder; ", _OVERWRITE, f" replaces only {noun}")
        raise InputError(out, f"it is not empty, and not {noun} that this version can replace", *remedy)
    if not overwrite:
        raise InputError(out, f"it already holds {noun}", "Choose another folder, or replace it with ", _OVERWRITE)
    if any(os.path.exists(path) and Path(path).resolve().is_relative_to(folder) for path in inputs):
        raise InputError(out, "it holds an input of this run", "Choose another folder, or move the input out")
    return [name for name in os.listdir(folder) if name in own]


def check_new_file(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse a file's name that is a folder's or, without ``overwrite``, taken."""
    if os.path.isdir(path):
        raise InputError(path, "it is a folder", "Give the name of a file")
    if os.path.exists(path) and not overwrite:
        raise InputError(path, "it already exists", "Choose another name, or replace it with ", _OVERWRITE)


@contextlib.contextmanager
def staged(folder: Path, *, inside: bool = False) -> Iterator[Path]:
    """A new folder to fill and `publish`: beside ``folder`` where that can be. What is left of it is removed."""
    inside = inside or os.path.ismount(folder) or (folder.is_dir() and not os.access(folder.parent, os.W_OK))
    staging = (folder if inside else folder.parent) / partial_name(folder)
    try:
        staging.mkdir(parents=True)
        yield staging
    except OSError as error:
        raise write_failure(folder, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def publish(staging: Path, folder: Path, earlier: Iterable[str] = (), new: Iterable[str] | None = None) -> None:
    """Move what ``staging`` holds, or the paths ``new`` in it, into ``folder``. ``earlier`` goes; other files stay.

    Records (JSON) leave first and arrive last, so that a mixture never looks whole. If a move fails, as it does on
    Windows while a file is open, the others are undone.
    """
    if not folder.exists():
        _move(staging, folder)
        return
    new = sorted(os.listdir(staging) if new is None else new, key=lambda name: name.endswith(".json"))
    old = [name for name in dict.fromkeys([*reversed(new), *earlier]) if os.path.lexists(folder / name)]
    for path in filter(Path.is_file, staging.rglob("*") if old else ()):
        with path.open("r+b") as file:
            os.fsync(file.fileno())  # so that a power cut cannot take the new files after the old have gone
    aside = folder / partial_name(folder)
    moves = [(folder / name, aside / name) for name in old] + [(staging / name, folder / name) for name in new]
    with contextlib.ExitStack() as undo:
        undo.push(lambda *_: None if any(map(Path.is_file, aside.rglob("*"))) else shutil.rmtree(aside, True))
        for source, target in moves:
            _move(source, target)
            undo.callback(_move, target, source)
        undo.pop_all()
    shutil.rmtree(aside, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    """Rename, waiting a little for a virus scanner or indexer that holds a fresh file on Windows."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause_s in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause_s)
    return os.replace(source, target)
