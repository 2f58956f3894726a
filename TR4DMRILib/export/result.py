"""Exports a result into a folder, which appears only when it is whole."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.product import DISCLAIMER, NAME, VERSION
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.export.content import Content
from TR4DMRILib.export.dicom import write_dicom
from TR4DMRILib.export.nifti import write_nifti
from TR4DMRILib.export.planning_ct import write_on_planning_ct
from TR4DMRILib.export.settings import FORMATS, ExportSettings
from TR4DMRILib.io.choice import split_address
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.publish import check_new_folder, publish, recover, staged
from TR4DMRILib.io.result.reader import Result

RECORD_FILE = "export.json"


def export_result(
    result: Result | str | os.PathLike[str],
    *,
    format: str,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    progress: Progress = SILENT,
    **settings: Any,
) -> Path:
    """Write a result as ``dicom`` or ``nifti`` into a new or empty folder, and return that folder.

    ``settings`` are the fields of `ExportSettings`; those that name several things may be lists.
    ``phases`` sorts the frames into so many, as a 4D CT has. ``planning`` writes only what a planning system needs.
    ``overwrite`` replaces an earlier export once the new one is whole. ``export.json`` in the folder lists the frames
    with their verdicts, and any warnings.
    """
    if format not in FORMATS:
        raise InputError("format", f"{format!r} is not offered", f"Use {' or '.join(FORMATS)}")
    for name in ("frames", "series", "targets", "organs", "strategy"):
        if not isinstance(settings.get(name), str | None):
            settings[name] = ",".join(map(str, np.ravel(settings[name]))) or "none"
    settings |= {name: os.fspath(settings[name]) for name in ("ct", "registration") if settings.get(name) is not None}
    content = Content(result if isinstance(result, Result) else Result(result), ExportSettings(**settings))
    folder = long_path(out).resolve()
    _earlier_files(folder, overwrite, content)
    if format != "dicom" and content.settings.ct:
        raise InputError("ct", "a structure set on the CT is DICOM", "Give dicom as the ", Setting("format"))
    with staged(folder) as staging:
        write_on_planning_ct(staging, content, progress.part(0, 0))
        (write_dicom if format == "dicom" else write_nifti)(staging, content, progress)
        record = _record(staging, content, format)
        (staging / RECORD_FILE).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        progress.update(1, "Finishing")
        publish(staging, folder, _earlier_files(folder, overwrite, content))
    return folder


def read_export_record(folder: Path) -> dict[str, Any]:
    """The content of an export's ``export.json``. Empty if the folder is no export."""
    recover(folder)
    try:
        record = json.loads((folder / RECORD_FILE).read_bytes())
    except (OSError, ValueError):
        return {}
    known = isinstance(record, dict) and record.get("product") == NAME and isinstance(record.get("files"), list)
    return record if known else {}


def _earlier_files(folder: Path, overwrite: bool, content: Content) -> list[str]:
    record = read_export_record(folder)
    own = [RECORD_FILE, *record["files"]] if record else []
    inputs = [split_address(path)[0] for path in (content.settings.ct, content.settings.registration) if path]
    return check_new_folder(folder, overwrite, "an export", own, [content.result.folder, *inputs])


def _record(staging: Path, content: Content, format: str) -> dict[str, Any]:
    frames = {number: content.result.frames[number] for number in content.frames}
    return {
        "product": NAME,
        "version": VERSION,
        "disclaimer": DISCLAIMER,
        "format": format,
        "method": content.result.method,
        "planning": content.settings.planning,
        "axial": content.settings.axial,
        "warnings": list(dict.fromkeys(content.warnings)),
        "frames": [
            {"frame": number, "time_s": one.time_s, "verdict": one.verdict, "reasons": one.reasons}
            for number, one in frames.items()
        ],
        "phases": [dataclasses.asdict(phase) for phase in content.phases],
        "files": sorted(entry.name for entry in staging.iterdir()),
    }
