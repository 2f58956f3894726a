"""Holds all of a result's folder to its checksums at once. Readers do so only for what they read."""

from __future__ import annotations

import os
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.destination import ADDED_LATER
from TR4DMRILib.io.images.checksums import LIST_KEY, RECORD_FILE, RESTORE, FileSums, check_file
from TR4DMRILib.io.lock import locked
from TR4DMRILib.io.result.reader import DICOM_FILE, Result
from TR4DMRILib.io.result.records import is_edited, listed_files, read_stored_record

_FOR_USERS = (".csv", ".dcm", DICOM_FILE)
"""The ends of the names of files that users may edit or delete."""


def verify(result: Result | str | os.PathLike[str], *, progress: Progress = SILENT) -> list[str]:
    """Read every stored file of a result, and refuse it if any is damaged or missing.

    Returns a sentence for each file that could not be checked, since it was edited or has no checksums.
    """
    folder = (result if isinstance(result, Result) else Result(result)).folder
    notes: list[str] = []
    faults: list[str] = []
    files: dict[Path, FileSums] = {}

    def name(path: Path) -> str:
        return path.relative_to(folder).as_posix()

    with locked(folder):
        added = [path for part in ADDED_LATER for path in sorted((folder / part).rglob("*.json"))]
        for path in (folder / RECORD_FILE, *(path for path in added if _is_record(path))):
            try:
                record = read_stored_record(path)
            except (OSError, ValueError, RecursionError):
                faults.append(f"{name(path)} is damaged")
                continue
            if LIST_KEY not in record:
                notes.append(f"{name(path)} has no checksums, as in earlier releases, so its files were not checked.")
            elif is_edited(path, path.read_bytes()):
                notes.append(f"{name(path)} was changed after it was written.")
            files |= {path.parent / file: sums for file, sums in listed_files(record).items()}
        for path, sums in progress.over(files.items(), len(files), "Checking files"):
            size = path.stat().st_size if path.is_file() else None
            if size != sums.size and path.name.endswith(_FOR_USERS):
                notes.append(f"{name(path)} was {'deleted' if size is None else 'changed'} after it was written.")
            elif size != sums.size:
                faults.append(f"{name(path)} is {'missing' if size is None else 'not of the size that was written'}")
            else:
                try:
                    check_file(path)
                except (InputError, OSError):
                    faults.append(f"{name(path)} is damaged")
    if faults:
        raise InputError(folder, "; ".join(faults), RESTORE)
    return notes


def _is_record(path: Path) -> bool:
    """Users may keep JSON files of their own there."""
    return path.with_suffix(".csv").is_file() or LIST_KEY.encode() in path.read_bytes()
