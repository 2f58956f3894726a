"""Writing a simulated acquisition to a folder, whole or not at all."""

from __future__ import annotations

import importlib
import json
import os
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.product import VERSION
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.publish import check_new_folder, publish, recover, staged
from TR4DMRILib.phantom.settings import ACQUISITIONS, PhantomSettings

_RECORD = "phantom.json"


def write_phantom(
    out: str | os.PathLike[str], settings: PhantomSettings | None = None, *, acquisition: str = "cine",
    overwrite: bool = False, progress: Progress = SILENT,
) -> Path:  # fmt: skip
    """Simulate one of `ACQUISITIONS` into the folder ``out``. ``overwrite`` replaces a phantom, never other files."""
    if acquisition not in ACQUISITIONS:
        raise InputError("acquisition", f"{acquisition!r} is not offered", f"Use one of {', '.join(ACQUISITIONS)}")
    for name in ("treatment", "dicom"):
        if settings is not None and getattr(settings, name) and acquisition != "cine":
            raise InputError(name, "it belongs to the study of breath-hold and cine", "Leave it out")
    folder = long_path(out).resolve()
    earlier = check_new_folder(folder, overwrite, "a phantom", _own_files(folder))
    write = getattr(importlib.import_module(f"{__package__}.scans.{acquisition}"), f"write_{acquisition}")
    with staged(folder) as staging:
        write(staging, settings or PhantomSettings(), progress)
        record = {"version": VERSION, "acquisition": acquisition, "files": sorted(os.listdir(staging))}
        (staging / _RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        publish(staging, folder, earlier)
    return folder


def _own_files(folder: Path) -> list[str]:
    recover(folder)
    try:
        return [_RECORD, *json.loads((folder / _RECORD).read_bytes())["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
