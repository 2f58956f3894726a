"""The command line, run in a process of its own, which is all that a crash or a lack of memory can then take down.

The process writes to a file that each step reads, so that neither a thread nor Qt is needed to keep up with it.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from TR4DMRILib.core.errors import Cancelled, InputError, TR4DMRIError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.scene.job import Steps

_LIBRARY_FOLDER = Path(__file__).resolve().parents[2]
_PREFIX = "tr4dmri: "
_GRACE_S = 10.0
_LOG_LINES_SHOWN = 15


def interpreter() -> str:
    """Slicer's Python launcher inside Slicer, and this interpreter anywhere else."""
    in_application = hasattr(sys.modules.get("slicer"), "app")
    return (in_application and shutil.which("PythonSlicer")) or sys.executable


def flag(name: str, value: object) -> str:
    """One option as one word, so that a value which begins with a minus is not taken for another option."""
    name = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={value}"


def setting_flags(settings: Settings) -> list[str]:
    """The options for every setting that is not at its default."""
    values = {field: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    return [flag(field.name, value) for field, value in values.items() if value != field.default]


class Worker:
    """Runs commands. As a context manager it owns ``folder``, for their temporary files.

    ``names`` maps temporary files to what the user knows them as, for messages.
    """

    def __enter__(self) -> Worker:
        self.folder = Path(tempfile.mkdtemp(prefix="tr4dmri-"))
        self.names: dict[Path, str] = {}
        self._killed = False
        return self

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        if self._killed:  # the interpreter may have outlived its launcher, and must still find the request to stop
            self.folder.mkdir(exist_ok=True)
            (self.folder / "cancel").touch()

    def run(self, arguments: Sequence[str], progress: Progress) -> Steps[None]:
        """Run ``tr4dmri`` with the arguments, and raise what it refuses or fails at."""
        log: list[str] = []
        fraction, step = 0.0, "Starting"
        progress.update(fraction, step)
        with self._process(arguments) as process, open(self.folder / "log", "rb") as stream:
            pending, status = b"", None
            while status is None:
                status = process.poll()
                *lines, pending = (pending + stream.read() + (b"" if status is None else b"\n")).split(b"\n")
                for line in (line.decode("utf-8", "replace").rstrip() for line in lines):
                    try:
                        report = json.loads(line)
                        fraction, step = float(report["progress"]), str(report["step"])
                    except (ValueError, TypeError, KeyError):
                        log += [line] if line else []
                try:
                    progress.update(fraction, step)
                except Cancelled:
                    yield from self._stop(process)
                    if process.returncode == 0:  # too late: the caller must know that the work is on disk
                        return
                    raise
                yield status is None
        if status != 0:
            raise self._failure(arguments[0], status, log)

    @contextlib.contextmanager
    def _process(self, arguments: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
        command = [interpreter(), "-m", "TR4DMRILib", arguments[0], "--progress=json"]
        command += [flag("cancel_file", self.folder / "cancel"), *arguments[1:]]
        paths = filter(None, [str(_LIBRARY_FOLDER), os.environ.get("PYTHONPATH")])
        with open(self.folder / "log", "wb") as log:
            process = subprocess.Popen(
                command,
                cwd=_LIBRARY_FOLDER,  # comes before any other installed copy, which PYTHONPATH under Slicer does not
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONIOENCODING": "utf-8"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        try:
            yield process
        finally:
            for _ in self._stop(process):
                time.sleep(0.02)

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

    def _failure(self, command: str, status: int, log: list[str]) -> TR4DMRIError:
        text = "\n".join(log)
        for path, name in self.names.items():
            text = text.replace(str(path), name)
        _, explained, message = ("\n" + text).rpartition("\n" + _PREFIX)
        if explained and "Traceback (most recent call last)" not in text:
            return (WorkerRefusal if status == 2 else WorkerFailure)(command, message)
        lines = "\n".join(text.splitlines()[-_LOG_LINES_SHOWN:])
        advice = f"Its last lines were:\n\n{lines}" if lines else "It may have run out of memory: close other programs."
        return WorkerFailure(command, f"The worker process ended unexpectedly, with status {status}. {advice}")


class WorkerFailure(TR4DMRIError):
    """A failure in the worker's own words, which already hold subject, cause and remedy."""

    def __init__(self, command: str, message: str) -> None:
        super().__init__(command, message, "")

    def __str__(self) -> str:
        return self.cause


class WorkerRefusal(WorkerFailure, InputError):
    """Input that the worker refused."""
