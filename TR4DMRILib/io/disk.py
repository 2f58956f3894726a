"""Writing without loss: free space, full disks, and files that appear only when whole."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.core.errors import InputError, TR4DMRIError

WINDOWS_DEVICE = r"(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$)"
"""Matches, in any letter case, the start of a name that Windows takes for a device."""
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT}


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
    partial = path.with_name(partial_name(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
