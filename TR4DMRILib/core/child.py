"""The command line as a child process, which is all that a crash or a lack of memory can then take down."""

from __future__ import annotations

import dataclasses
import json
import os
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from TR4DMRILib.core.errors import InputError, Located, Setting, TR4DMRIError, as_flag
from TR4DMRILib.core.parallel import blas_environment
from TR4DMRILib.core.settings import Settings

_LIBRARY_FOLDER = Path(__file__).resolve().parents[2]
_DASK_TRIM = ("MALLOC_TRIM_THRESHOLD_", "65536")  # it makes glibc give back, and fault in again, every large array
_HAS_PARENT = "TR4DMRI_CHILD"


def flag(name: str, value: object) -> str:
    """One option as one word, so that a value which begins with a minus is not taken for another option."""
    if isinstance(value, bool):
        return as_flag(name if value else f"no_{name}")
    return f"{as_flag(name)}={value}"


def setting_flags(settings: Settings) -> list[str]:
    """The options for every setting that is not at its default."""
    values = {field: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    return [flag(field.name, value) for field, value in values.items() if value != field.default]


def tell_failure(error: TR4DMRIError) -> None:
    """A command's last words: a sentence for a person, or the failure as data for `Child`."""
    parts = list(map(_packed, error.args))
    as_data = json.dumps({"refusal" if isinstance(error, InputError) else "failure": parts})
    print(as_data if os.environ.get(_HAS_PARENT) else f"tr4dmri: {error}", file=sys.stderr)


def _packed(part: str) -> str | list[str]:
    return [part] if isinstance(part, Setting) else [part, part.ras] if isinstance(part, Located) else part


def _unpacked(part: str | list[str]) -> str:
    return part if isinstance(part, str) else Setting(*part) if len(part) == 1 else Located(*part)


class Child:
    """Starts ``tr4dmri`` with its standard error going to ``output``, whose lines the caller passes to `hear`.

    ``fraction`` and ``step`` are then its progress, ``error`` what it refused or failed at, and ``log`` all else.
    """

    def __init__(
        self, arguments: Sequence[str], cancel_file: Path, output: IO[bytes] | int, *, folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:  # fmt: skip
        self.fraction, self.step = 0.0, "Starting"
        self.error: TR4DMRIError | None = None
        self.log: deque[str] = deque(maxlen=60)
        python = (hasattr(sys.modules.get("slicer"), "app") and shutil.which("PythonSlicer")) or sys.executable
        paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
        own = {"PYTHONPATH": os.pathsep.join([str(_LIBRARY_FOLDER), *paths]), "PYTHONIOENCODING": "utf-8"}
        words = [arguments[0], "--progress=json", flag("cancel_file", cancel_file), *arguments[1:]]
        inherited = {name: value for name, value in os.environ.items() if (name, value) != _DASK_TRIM}
        self.process = subprocess.Popen(
            [python, *["-P"] * bool(folder), "-m", "TR4DMRILib", *words],  # -P: import nothing from a user's folder
            cwd=folder or _LIBRARY_FOLDER,  # comes before any installed copy, which PYTHONPATH under Slicer does not
            env={**blas_environment(), **inherited, **(environment or {}), **own, _HAS_PARENT: "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=output,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def hear(self, line: bytes) -> None:
        text = line.decode("utf-8", "replace").rstrip()
        try:
            said = json.loads(text)
            if "progress" in said:
                self.fraction, self.step = float(said["progress"]), str(said["step"])
            else:
                kind, parts = (InputError, said["refusal"]) if "refusal" in said else (TR4DMRIError, said["failure"])
                self.error = kind(*map(_unpacked, parts))
        except (ValueError, TypeError, KeyError):
            self.log += [text] if text else []
