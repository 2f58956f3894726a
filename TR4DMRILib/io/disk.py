"""Writing without loss: rights, free space, full disks, files that appear only when whole, and Windows' paths."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError, TR4DMRIError

WINDOWS_DEVICE = r"(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$)"
"""Matches, in any letter case, the start of a name that Windows takes for a device."""
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT}
_PAUSES_S = (0.1, 0.4, 1.5) if os.name == "nt" else ()
_LONG, _LONG_SHARE = "\\\\?\\", "\\\\?\\UNC\\"
_LONGEST_PLAIN = 120
"""Windows allows 259 characters unless it is set otherwise, and a folder needs room for the names inside it."""


def long_path(path: str | os.PathLike[str]) -> Path:
    """The path as it is or, if it is long and this is Windows, in the form that has no limit on its length."""
    if os.name != "nt" or len(whole := os.path.abspath(path)) <= _LONGEST_PLAIN or whole.startswith(_LONG):
        return Path(path)
    return Path(_LONG_SHARE + whole[2:] if whole.startswith("\\\\") else _LONG + whole)


def plain_path(path: str | os.PathLike[str]) -> Path:
    """Undoes `long_path`: for comparing paths, and for other programs."""
    text = os.fspath(path)
    return Path("\\\\" + text[len(_LONG_SHARE) :] if text.startswith(_LONG_SHARE) else text.removeprefix(_LONG))


def is_within(path: str | os.PathLike[str], folder: str | os.PathLike[str]) -> bool:
    """Whether a path is that folder or lies in it, however each is spelt."""
    inner, outer = (plain_path(long_path(each).resolve()) for each in (path, folder))
    return inner.is_relative_to(outer)


def can_write(folder: Path) -> bool:
    """Found by trying, since `os.access` allows every folder on Windows, and knows no server's rules."""
    probe = long_path(folder) / f".tr4dmri-probe-{secrets.token_hex(4)}"
    try:
        probe.mkdir()
    except OSError as error:
        return error.errno in _NO_ROOM  # which has its own message
    with contextlib.suppress(OSError):
        probe.rmdir()
    return True


def move(source: Path, target: Path) -> None:
    """Rename, waiting a little for a virus scanner, an indexer or a reader that holds either file on Windows."""
    source, target = long_path(source), long_path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause_s in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause_s)
    return os.replace(source, target)


def remove_folder(folder: Path) -> None:
    """As far as that can be done. On Windows a process that has just ended may still hold a file for a moment."""
    for pause_s in (0, *_PAUSES_S):
        time.sleep(pause_s)
        shutil.rmtree(folder, ignore_errors=True)
        if not os.path.lexists(folder):
            return


def nearest_existing(path: Path) -> Path:
    return next((place for place in (path, *path.absolute().parents) if place.exists()), path)


def check_free_space(path: Path, size: int) -> None:
    """Refuse to start on ``size`` bytes at ``path`` if its disk lacks the room."""
    try:
        usage = shutil.disk_usage(nearest_existing(path))
    except OSError:
        return
    if usage.total and usage.free < size:  # some network drives report nothing but zeros
        cause = f"the disk has too little space: {size / 1e6:,.0f} MB are needed and {usage.free / 1e6:,.0f} MB free"
        raise InputError(path, cause, "Free some space, or use another disk")


def write_failure(path: Path, error: OSError) -> TR4DMRIError:
    """The message for a failure to write at ``path``."""
    if error.errno in _NO_ROOM:
        return TR4DMRIError(path, "the disk is full (no space left)", "Free some space, or use another disk")
    if error.errno == errno.EFBIG:
        return TR4DMRIError(path, "there is no space for so large a file on this disk", "Use another disk")
    cause = f"it cannot be written ({error.strerror or error})"
    return TR4DMRIError(path, cause, "Check the rights, and close programs that have it open")


def partial_name(path: Path) -> str:
    """A fresh name for the unfinished form of ``path``."""
    return f"{path.name[:40]}.partial-{secrets.token_hex(4)}"


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a temporary path to write, which replaces ``path`` if the block ends well and is removed otherwise."""
    partial = long_path(path.with_name(partial_name(path)))
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        move(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def file_for_itk(content: bytes, suffix: str) -> Iterator[str]:
    """The name of a temporary file with that content, which is short and plain enough for all of ITK's readers.

    On Windows some take UTF-8 for the system's code page, and the temporary folder has the user's name in it.
    """
    for parent in _temporary_folders():
        if _suits_itk(parent) and can_write(Path(parent)):
            with tempfile.TemporaryDirectory(prefix="tr4dmri-", dir=parent, ignore_cleanup_errors=True) as folder:
                (path := Path(folder, f"file{suffix}")).write_bytes(content)
                yield str(path)
            return
    cause = "ITK cannot open files in this temporary folder, and no other can be written to"
    raise TR4DMRIError(tempfile.gettempdir(), cause, "Set the variable TMPDIR to a short path without accents")


def _suits_itk(folder: str) -> bool:
    return folder.isascii() and 0 < len(folder) < 200 if os.name == "nt" else folder.isprintable()


def _temporary_folders() -> Iterator[str]:
    """The user's own, under its name and then under its short name of the 8.3 kind; and then the system's."""
    yield (own := tempfile.gettempdir())
    if sys.platform == "win32":
        import ctypes

        short = ctypes.create_unicode_buffer(260)  # stays empty on a failure
        ctypes.windll.kernel32.GetShortPathNameW(own, short, len(short))
        yield from (short.value, os.path.expandvars(r"%SystemRoot%\Temp"), os.environ.get("PUBLIC", ""))
    else:
        yield "/tmp"
