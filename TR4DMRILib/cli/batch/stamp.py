"""The stamp in a case's folder, by which a later run knows that the case is whole and unchanged."""

from __future__ import annotations

import glob
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from TR4DMRILib.cli.batch.case import Case
from TR4DMRILib.core.product import VERSION
from TR4DMRILib.io.destination import ADDED_LATER, files_of_result
from TR4DMRILib.io.images.sidecar import sidecar_path
from TR4DMRILib.io.result import packed

STAMP_FILE = "case.json"

_HEADER_FILES = {".par", ".rec", ".xml", ".hdr", ".img", ".cfl"}
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def fingerprint(case: Case, base: Path, out: Path) -> str:
    """A SHA-256 of the product's version, the case's arguments and the content of its inputs."""
    digest = hashlib.sha256(json.dumps([VERSION, [(step.command, step.arguments) for step in case.steps]]).encode())
    for path in case.input_paths(base):
        for file in _files(path, out):
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _files(path: Path, out: Path) -> Iterator[Path]:
    """The files that reading ``path`` may touch."""
    if path.name.upper() == "DICOMDIR":
        path = path.parent
    if path.suffix.lower() in _HEADER_FILES and path.is_file():
        yield from sorted(file for file in path.parent.glob(f"{glob.escape(path.stem)}.*") if file.is_file())
    elif path.is_file():
        yield from filter(None, [sidecar_path(path)])
        yield from sorted(filter(Path.is_file, path.parent.iterdir())) if _reaches_neighbours(path) else [path]
    seen = {out}
    for folder, inner, names in os.walk(path, followlinks=True):
        seen.add(Path(folder).resolve())
        inner[:] = sorted(name for name in inner if Path(folder, name).resolve() not in seen)
        yield from (file for name in sorted(set(names) - _CLUTTER) if (file := Path(folder, name)).is_file())


def _reaches_neighbours(path: Path) -> bool:
    """Whether it is a header that may name any data file, or one DICOM slice, which stands for its series."""
    with path.open("rb") as file:
        return path.suffix.lower() in (".nhdr", ".mhd", ".dcm", ".ima") or file.read(132)[128:] == b"DICM"


def write_stamp(folder: Path, fingerprint: str | None, seconds: float) -> None:
    """``fingerprint`` is None for a case that ran in part. Only images are sized: tracking may change the rest."""
    files = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    sizes = {
        path.relative_to(folder).as_posix(): path.stat().st_size
        if path.parent == folder and path.suffix in (".nrrd", packed.SUFFIX)
        else None
        for path in files
    }
    stamp = {"fingerprint": fingerprint, "seconds": round(seconds, 1), "files": sizes}
    (folder / STAMP_FILE).write_text(json.dumps(stamp, indent=1) + "\n", encoding="utf-8")


def whole_stamp(folder: Path, fingerprint: str) -> dict[str, Any] | None:
    """The folder's stamp, if it has this fingerprint and every file that it lists is there in full."""
    try:
        stamp = json.loads((folder / STAMP_FILE).read_bytes())
        whole = all(size in (None, (folder / name).stat().st_size) for name, size in stamp["files"].items())
        return stamp if whole and stamp["fingerprint"] == fingerprint else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def stamped_names(folder: Path) -> list[str]:
    """The entries of a stamped folder that belong to its result, even if that result is damaged."""
    try:
        listed = {name.partition("/")[0] for name in json.loads((folder / STAMP_FILE).read_bytes())["files"]}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        listed = set()
    own = {*listed, *ADDED_LATER, *files_of_result(folder)}  # it may have been expanded since
    return [entry.name for entry in folder.iterdir() if entry.name in own]
