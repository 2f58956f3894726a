"""Programs and threads that change one folder take turns. The system frees the lock of a program that dies."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from TR4DMRILib.io.disk import can_write, long_path, plain_path

LOCK_FILE = ".tr4dmri-lock"

_POLL_S, _PATIENCE_S = 0.02, 5.0
_BUSY = {errno.EACCES, errno.EAGAIN, errno.EDEADLK}


class _Held(threading.local):
    def __init__(self) -> None:
        self.folders: dict[str, bool] = {}


_held = _Held()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Wait for the folder, unless this thread has it already.

    Gives False, and does not wait, where no lock can be had: in a missing or read-only folder, or on one of the
    cluster file systems that have none.
    """
    key = str(plain_path(os.path.realpath(long_path(folder))))
    if key in _held.folders:
        yield _held.folders[key]
        return
    path = long_path(key) / LOCK_FILE
    descriptor = _acquire(path)
    _held.folders[key] = descriptor is not None
    try:
        yield descriptor is not None
    finally:
        del _held.folders[key]
        if descriptor is not None:
            _release(path, descriptor)


def _release(path: Path, descriptor: int) -> None:
    if sys.platform == "win32":  # there a file cannot be removed while anyone has it open
        os.close(descriptor)
    with contextlib.suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _open(path: Path) -> int | None:
    """Windows refuses a file that its last holder is removing, just as it refuses one in a read-only folder."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            with contextlib.suppress(OSError):  # another user's file, in a shared folder
                return os.open(path, os.O_RDONLY)
            if not (isinstance(error, PermissionError) and can_write(path.parent) and time.monotonic() < deadline):
                return None
        time.sleep(_POLL_S)


def _acquire(path: Path) -> int | None:
    while True:
        if (descriptor := _open(path)) is None:
            return None
        try:
            _try_lock(descriptor)
            # Whoever had it may have removed the file since it was opened here.
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        except OSError as error:
            if error.errno not in (*_BUSY, errno.ENOENT):
                _release(path, descriptor)
                return None
        os.close(descriptor)
        time.sleep(_POLL_S)


def _try_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
