"""Commands run for the scene. They write to a file that each step reads, which takes neither a thread nor Qt."""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from TR4DMRILib.core.child import Child
from TR4DMRILib.core.errors import Cancelled, TR4DMRIError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.io.disk import remove_folder
from TR4DMRILib.scene.job import Steps

_GRACE_S = 10.0
_LOG_LINES_SHOWN = 15
_KILLED = "It probably ran out of memory: close other programs, or delete earlier results from the scene"


class Worker:
    """Runs commands. As a context manager it owns ``folder``, for their temporary files.

    ``names`` maps temporary files to what the user knows them as, for messages.
    """

    def __enter__(self) -> Worker:
        self.folder = Path(tempfile.mkdtemp(prefix="tr4dmri-"))
        self.names: dict[str, str] = {}
        self._killed = False
        return self

    def __exit__(self, *error: object) -> None:
        remove_folder(self.folder)
        if self._killed:  # the interpreter may have outlived its launcher, and must still find the request to stop
            self.folder.mkdir(exist_ok=True)
            (self.folder / "cancel").touch()

    def run(self, arguments: Sequence[str], progress: Progress) -> Steps[None]:
        """Run ``tr4dmri`` with the arguments, and raise what it refuses or fails at."""
        progress.update(0.0, "Starting")
        with open(self.folder / "log", "wb") as output, open(self.folder / "log", "rb") as stream:
            child = Child(arguments, self.folder / "cancel", output)
            pending, status = b"", None
            try:
                while status is None:
                    status = child.process.poll()
                    *lines, pending = (pending + stream.read() + (b"" if status is None else b"\n")).split(b"\n")
                    for line in lines:
                        child.hear(line)
                    progress.update(child.fraction, child.step)
                    yield status is None
            except Cancelled:
                yield from self._stop(child.process)
                if (status := child.process.returncode) != 0:  # else too late: the caller must know of the work on disk
                    raise
            finally:
                for _ in self._stop(child.process):
                    time.sleep(0.02)
        if status != 0:
            last = "\n".join(list(child.log)[-_LOG_LINES_SHOWN:])
            has_traceback = any(line.startswith("Traceback (most recent") for line in child.log)
            # A process that the system kills says nothing itself, but Slicer's launcher then adds a line.
            advice = ([] if has_traceback else [_KILLED]) + ([f"Its last lines were:\n\n{last}"] if last else [])
            crash = TR4DMRIError(
                "The worker process", f"it ended unexpectedly, with status {status}", ". ".join(advice)
            )
            raise (crash if has_traceback else child.error or crash).renamed(self.names).in_ras()

    def _stop(self, process: subprocess.Popen[bytes]) -> Steps[None]:
        """Ask the process to stop, so that it removes what it has begun, and kill it if it will not."""
        if process.poll() is not None:
            return
        (self.folder / "cancel").touch()
        deadline = time.monotonic() + _GRACE_S
        while process.poll() is None:
            if time.monotonic() > deadline and not self._killed:
                self._killed = True
                process.kill()
            yield True
