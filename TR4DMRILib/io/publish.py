"""The one way in which finished files take their place, and the rule for what they may replace.

Several files cannot be replaced in one step. So `publish` first writes down what it will move, in the folder itself,
and whoever finds that plan left behind puts the old files back.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import time
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.io.disk import can_write, is_within, long_path, move, nearest_existing, partial_name, write_failure
from TR4DMRILib.io.lock import locked

_OVERWRITE = Setting("overwrite")
_SWAP = ".tr4dmri-swap"
_PLAN = "plan.json"
_CHANGE = Path(".tr4dmri-change")
_PATIENCE_S = 5.0
_IGNORED = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|lost\+found|\.tr4dmri-.*|.*\.partial-[0-9a-f]{8}")


def check_new_folder(
    out: Path, overwrite: bool, noun: str, own: Collection[str], inputs: Iterable[str | os.PathLike[str]] = ()
) -> list[str]:
    """Refuse ``out`` unless it is new, empty or, with ``overwrite``, earlier output that holds none of ``inputs``.

    ``own`` is what the record of such output in ``out`` lists. Gives those of its names that are to be replaced.
    """
    folder = long_path(out).resolve()
    existing = nearest_existing(folder)
    if not (existing.is_dir() and can_write(existing)):
        cause = "it cannot be written to" if existing.is_dir() else "it is a file, not a folder"
        raise InputError(existing, cause, "Choose another folder for the output")
    if existing != folder or all(_IGNORED.fullmatch(name) for name in os.listdir(folder)):
        return []
    if not own:
        remedy = ("Choose a new or empty folder; ", _OVERWRITE, f" replaces only {noun}")
        raise InputError(out, f"it is not empty, and not {noun} that this version can replace", *remedy)
    if not overwrite:
        raise InputError(out, f"it already holds {noun}", "Choose another folder, or replace it with ", _OVERWRITE)
    if any(os.path.exists(long_path(path)) and is_within(path, folder) for path in inputs):
        raise InputError(out, "it holds an input of this run", "Choose another folder, or move the input out")
    return [name for name in os.listdir(folder) if name in own]


def check_new_file(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse a file's name that is a folder's or, without ``overwrite``, taken."""
    if os.path.isdir(long_path(path)):
        raise InputError(path, "it is a folder", "Give the name of a file")
    if os.path.exists(long_path(path)) and not overwrite:
        raise InputError(path, "it already exists", "Choose another name, or replace it with ", _OVERWRITE)


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A new folder to fill and `publish`: beside ``folder`` where that can be. What is left of it is removed."""
    folder = long_path(folder)
    inside = os.path.ismount(folder) or (folder.is_dir() and not can_write(folder.parent))
    with _scratch((folder if inside else folder.parent) / partial_name(folder), folder) as staging:
        yield staging


@contextlib.contextmanager
def changing(folder: Path) -> Iterator[Path]:
    """As `staged`, for a change to a part of ``folder``. Other changes wait until the block ends."""
    with locked(folder) as is_alone:
        recover(folder)
        for leftover in folder.glob(f"{_CHANGE}.partial-*") if is_alone else ():
            shutil.rmtree(leftover, ignore_errors=True)
        with _scratch(folder / partial_name(_CHANGE), folder) as staging:
            yield staging


@contextlib.contextmanager
def _scratch(staging: Path, folder: Path) -> Iterator[Path]:
    staging = long_path(staging)
    try:
        staging.mkdir(parents=True)
        yield staging
    except OSError as error:
        raise write_failure(folder, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def publish(staging: Path, folder: Path, earlier: Iterable[str] = (), new: Iterable[str] | None = None) -> None:
    """Move what ``staging`` holds, or the paths ``new`` in it, into ``folder``. ``earlier`` goes; other files stay.

    If a move fails, as it does on Windows while a file is open, the others are undone. After a kill, `recover` undoes
    them. Records (JSON) leave first and arrive last, so that a mixture never looks whole to other programs either.
    """
    if not (folder := long_path(folder)).exists():
        move(staging, folder)
        return
    new = sorted(os.listdir(staging) if new is None else new, key=_is_record)
    swap = folder / _SWAP
    with locked(folder):
        recover(folder)
        old = [name for name in dict.fromkeys([*earlier, *new]) if os.path.lexists(folder / name)]
        old.sort(key=_is_record, reverse=True)
        for path in filter(Path.is_file, staging.rglob("*") if old else ()):
            _flush(path)
        swap.mkdir()
        try:
            (swap / "draft").write_text(json.dumps({"old": old, "new": new}), encoding="utf-8")
            _flush(swap / "draft")
            move(swap / "draft", swap / _PLAN)
            for name in old:
                move(folder / name, swap / "old" / name)
            for name in new:
                move(staging / name, folder / name)
            (swap / _PLAN).unlink()
        except BaseException:
            _undo(folder, staging)
            raise
        shutil.rmtree(swap, ignore_errors=True)


def recover(folder: Path) -> None:
    """Call before reading a folder: it waits for a `publish` that is under way, and undoes one that was killed."""
    folder = long_path(folder)
    if not os.path.isdir(swap := folder / _SWAP):
        return
    with locked(folder) as is_alone:
        deadline = time.monotonic() + (0 if is_alone else _PATIENCE_S)
        while time.monotonic() < deadline and os.path.exists(swap / _PLAN):
            time.sleep(0.05)
        try:
            _undo(folder, swap / "new")
        except (OSError, ValueError, LookupError, TypeError):
            cause = f"a change to it was interrupted, and its earlier files cannot be put back from {_SWAP}"
            raise InputError(folder, cause, "Open it with the right to write there, or open a copy") from None


def _undo(folder: Path, staging: Path) -> None:
    """Every step leaves a state from which this can start again."""
    swap = folder / _SWAP
    if (swap / _PLAN).exists():
        plan = json.loads((swap / _PLAN).read_bytes())
        for name in (*plan["old"], *plan["new"]):  # the folder may have come from someone else
            for base in (folder, swap / "old", staging):
                if ".." in Path(name).parts or not is_within((base / name).parent, base):
                    raise ValueError(name)
        if any(path.is_symlink() for path in (swap, swap / "old", swap / "new")):
            raise ValueError(swap)
        set_aside = [name for name in plan["old"] if os.path.lexists(long_path(swap / "old" / name))]
        for name in reversed(plan["new"]):
            if os.path.lexists(folder / name) and (name in set_aside or name not in plan["old"]):
                move(folder / name, staging / name)
        for name in reversed(set_aside):
            move(swap / "old" / name, folder / name)
        (swap / _PLAN).unlink()
    shutil.rmtree(swap, ignore_errors=True)


def _is_record(name: str) -> bool:
    return name.endswith(".json")


def _flush(path: Path) -> None:
    """So that a power cut cannot take the new files after the old have gone."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
