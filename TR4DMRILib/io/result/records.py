"""The JSON records in a result's folder. Each holds a checksum of itself, and those of the files stored with it.

Damage leaves a file's size as it was, or leaves it unreadable. So a readable file of another size was changed on
purpose, and gets a warning where a damaged one is refused. Records of earlier releases have no checksums.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
import unicodedata
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.checksums import LIST_KEY, RESTORE, FileSums, damaged

OWN_KEY = "record_checksum"
RESTORE_OR_CONFIRM = f"{RESTORE}. If you edited it yourself, add an empty line at its end"
_OWN = re.compile(rb'"%s":\s*"(\d{12})-([0-9a-f]{8})"' % OWN_KEY.encode())
_WHITE_SPACE = b" \t\r\n"
_IMAGES = (".nrrd", ".packed", ".npz")
_EDITED = "{} was changed after TR4DMRI wrote it, so the stored figures and verdicts may not hold."


def without_checksums(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in (LIST_KEY, OWN_KEY)}


def listed_files(record: Mapping[str, Any]) -> dict[str, FileSums]:
    """By their paths from the record's folder."""
    items = record[LIST_KEY].items() if isinstance(record.get(LIST_KEY), dict) else ()
    inside = ((name, item) for name, item in items if not Path(name).anchor and ".." not in Path(name).parts)
    return {name: sums for name, item in inside if (sums := FileSums.of_item(item))}


def sums_of(files: Iterable[Path], folder: Path) -> dict[str, FileSums]:
    names = {unicodedata.normalize("NFC", file.relative_to(folder).as_posix()): file for file in files}
    return {name: FileSums.of_file(file) for name, file in sorted(names.items()) if file.is_file()}


def write_stored_record(
    path: Path, record: Mapping[str, Any], files: Mapping[str, FileSums] | None = None, *, indent: int | None = 1
) -> None:
    """``files`` are by default all that lie in the record's folder or below, as they do in a folder of staging."""
    if files is None:
        files = sums_of(set(path.parent.rglob("*")) - {path}, path.parent)
    listed = {name: dataclasses.asdict(sums) for name, sums in files.items()}
    whole = without_checksums(record) | {LIST_KEY: listed, OWN_KEY: f"{0:012}-{0:08x}"}
    text = json.dumps(whole, indent=indent, separators=None if indent else (",", ":"), allow_nan=False)
    content = text.encode("ascii") + b"\n"
    own = _own_item(content)
    assert own is not None
    checksum = f"{len(content):012}-{_sum_without(own)}".encode()
    path.write_bytes(content[: own.start(1)] + checksum + content[own.end(2) :])


def read_stored_record(path: Path) -> dict[str, Any]:
    """The record, whose ``warnings`` also name what was changed on purpose. A ValueError if it is not a record."""
    stored = path.read_bytes()
    record = json.loads(stored)
    if not isinstance(record, dict):
        raise ValueError(f"{path.name} holds no JSON object")
    changed = [path.name] if is_edited(path, stored) else []
    for name, sums in listed_files(record).items():
        with contextlib.suppress(OSError):  # one that is missing is refused when it is needed
            if name.endswith(_IMAGES) and (path.parent / name).stat().st_size != sums.size:
                changed.append(name)
    if changed and isinstance(warnings := record.setdefault("warnings", []), list):
        warnings += [text for text in map(_EDITED.format, changed) if text not in warnings]
    return record


def is_edited(path: Path, stored: bytes) -> bool:
    """Whether a record that holds these bytes was changed on purpose. One that is damaged is refused."""
    encoding = json.detect_encoding(stored)
    own = _own_item(stored if encoding == "utf-8" else stored.decode(encoding).encode())
    if own is None or _sum_without(own) == own[2].decode():
        return False
    if len(stored) == int(own[1]):
        raise InputError(path, damaged(path).cause, RESTORE_OR_CONFIRM)
    return True


def _own_item(content: bytes) -> re.Match[bytes] | None:
    return _OWN.match(content, max(content.rfind(f'"{OWN_KEY}"'.encode()), 0))


def _sum_without(own: re.Match[bytes]) -> str:
    """Of all but that item and white space, so that other line ends and indents change nothing."""
    rest = own.string[: own.start()] + own.string[own.end() :]
    return f"{zlib.crc32(rest.translate(None, _WHITE_SPACE)):08x}"
