"""The folder in which a run's cases are made, before each is moved into place."""

from __future__ import annotations

import contextlib
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

import locket

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import nearest_existing

_WORK = ".unfinished"


@contextlib.contextmanager
def work_folder(out: Path) -> Iterator[Path]:
    """A new folder inside ``out``, which one batch at a time may use. What a killed run left behind is removed."""
    if not (existing := nearest_existing(out)).is_dir():
        raise InputError(existing, "it is a file, not a folder", "Choose another folder for the results")
    root = out / _WORK
    root.mkdir(parents=True, exist_ok=True)
    lock = locket.lock_file(str(root / "lock"), timeout=0)
    with contextlib.ExitStack() as stack:
        try:
            lock.acquire()
        except locket.LockError:
            raise InputError(out, "another batch is writing here", "Wait for it, or choose another folder") from None
        except OSError:
            pass  # some cluster file systems have no locks
        else:
            stack.callback(shutil.rmtree, root, ignore_errors=True)
            stack.callback(lock.release)
            for earlier in root.glob("run-*"):
                shutil.rmtree(earlier, ignore_errors=True)
        work = root / f"run-{secrets.token_hex(4)}"
        work.mkdir()
        stack.callback(shutil.rmtree, work, ignore_errors=True)
        yield work
