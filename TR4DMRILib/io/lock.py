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

LOCK_FILE = ".tr4dmri-lock"

_POLL_S = 0.02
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
    key = os.path.realpath(folder)
    if key in _held.folders:
        yield _held.folders[key]
        return
    path = Path(key, LOCK_FILE)
    descriptor = _acquire(path)
    _held.folders[key] = descriptor is not None
    try:
        yield descriptor is not None
    finally:
        del _held.folders[key]
        if descriptor is not None and sys.platform == "win32":  # there an open file cannot be removed
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if descriptor is not None and sys.platform != "win32":
            os.close(descriptor)


def _acquire(path: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            try:  # another user's file, in a shared folder
                descriptor = os.open(path, os.O_RDONLY)
            except OSError:
                return None
        try:
            _try_lock(descriptor)
            # Whoever had it may have removed the file since it was opened here.
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        except OSError as error:
            if error.errno not in (*_BUSY, errno.ENOENT):
                os.close(descriptor)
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
