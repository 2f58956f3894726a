"""Writing a simulated acquisition to a folder, whole or not at all."""

from __future__ import annotations

import importlib
import json
import os
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.product import VERSION
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.destination import is_vacant, publish, staged
from TR4DMRILib.phantom.settings import ACQUISITIONS, PhantomSettings

_RECORD = "phantom.json"


def write_phantom(
    out: str | os.PathLike[str], settings: PhantomSettings | None = None, *, acquisition: str = "cine",
    overwrite: bool = False, progress: Progress = SILENT,
) -> Path:  # fmt: skip
    """Simulate one of `ACQUISITIONS` into the folder ``out``. ``overwrite`` replaces a phantom, never other files."""
    if acquisition not in ACQUISITIONS:
        raise InputError("acquisition", f"{acquisition!r} is not offered", f"Use one of {', '.join(ACQUISITIONS)}")
    folder = Path(out).resolve()
    earlier = [] if is_vacant(folder) else _earlier_files(folder, overwrite)
    write = getattr(importlib.import_module(f"{__package__}.scans.{acquisition}"), f"write_{acquisition}")
    with staged(folder) as staging:
        write(staging, settings or PhantomSettings(), progress)
        record = {"version": VERSION, "acquisition": acquisition, "files": sorted(os.listdir(staging))}
        (staging / _RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        publish(staging, folder, record=_RECORD, earlier=earlier)
    return folder


def _earlier_files(folder: Path, overwrite: bool) -> list[str]:
    try:
        listed = json.loads((folder / _RECORD).read_text(encoding="utf-8"))["files"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(folder, "it holds files that are not a phantom's", "Choose a new or empty folder") from None
    if not overwrite:
        raise InputError(folder, "it already holds a phantom", "Choose another folder, or replace it with --overwrite")
    return [name for name in os.listdir(folder) if name in listed]
