"""Checksums of the files of a result, which notice a failing disk or a bad copy. They are no defence against forgery.

A record (``result.json``, or the JSON file of a target, organ, table or dose) lists those of the files that were stored
with it. A file is summed in pieces, a sequence frame by frame, so that a reader checks little more than it reads.
"""

from __future__ import annotations

import itertools
import json
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from TR4DMRILib.core.errors import InputError

RECORD_FILE = "result.json"
LIST_KEY = "file_checksums"
RESTORE = "Restore it from a copy, or repeat the command that made it"

_DIGITS = 8
_ROW = 4096
_WEIGHTS = np.arange(1, _ROW // 4, 2, dtype=np.uint64)
_PIECE = 2**20


def piece_sum(data: bytes | memoryview | np.ndarray) -> str:
    """The CRC-32 of a weighted sum of each 4,096 bytes' 64-bit words, and of the bytes that are left.

    That is three times as quick as the CRC-32 of all. The weights are odd, so any change to one word changes its sum.
    """
    values = np.frombuffer(data, np.uint8)
    whole = len(values) - len(values) % _ROW
    sums = np.einsum("ij,j->i", values[:whole].view("<u8").reshape(-1, len(_WEIGHTS)), _WEIGHTS)
    return f"{zlib.crc32(values[whole:].data, zlib.crc32(sums.astype('<u8').data)):08x}"


@dataclass(frozen=True)
class FileSums:
    """Of a file of ``size`` bytes: ``sums`` has 8 digits for its ``first`` bytes, and for each ``piece`` after them."""

    size: int
    first: int
    piece: int
    sums: str

    @classmethod
    def of_file(cls, path: Path) -> FileSums:
        with path.open("rb") as file:
            sums = "".join(map(piece_sum, iter(lambda: file.read(_PIECE), b"")))
            return cls(file.tell(), _PIECE, _PIECE, sums)

    @classmethod
    def of_item(cls, item: Any) -> FileSums | None:
        """From a record's item. None if that makes no sense, which the record's own checksum is there to notice."""
        try:
            sums = cls(int(item["size"]), int(item["first"]), int(item["piece"]), str(item["sums"]))
        except (LookupError, TypeError, ValueError, OverflowError):
            return None
        return sums if min(sums.first, sums.piece) > 0 else None

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, int, str]]:
        """The start, end and sum of each piece that has a byte of that range."""
        for number in itertools.count(max((start - self.first) // self.piece + 1, 0)):
            end = self.first + number * self.piece
            begin = end - self.piece if number else 0
            if begin >= min(stop, self.size):
                return
            yield begin, min(end, self.size), self.sums[number * _DIGITS : (number + 1) * _DIGITS]


class SummedFile:
    """A file that is summed as it is written, which spares reading it back. All writes but the first are one size."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._sizes: list[int] = []
        self._sums: list[str] = []

    def write(self, data: bytes | memoryview) -> None:
        self._sums.append(piece_sum(data))
        self._sizes.append(self._file.write(data))

    @property
    def sums(self) -> FileSums:
        return FileSums(sum(self._sizes), self._sizes[0], self._sizes[-1], "".join(self._sums))


class FileChecker:
    """Checks each piece of a file, the first time that it is read."""

    def __init__(self, path: Path, sums: FileSums) -> None:
        self._path, self._sums = path, sums
        self._sound: set[int] = set()

    def check(self, file: BinaryIO, start: int, stop: int, data: np.ndarray | None = None) -> None:
        """``data`` are the bytes of that range, if they are at hand."""
        for begin, end, expected in self._sums.pieces(start, stop):
            if begin in self._sound:
                continue
            if data is not None and start <= begin and end <= stop:
                found = piece_sum(data[begin - start : end - start])
            else:
                file.seek(begin)
                found = piece_sum(file.read(end - begin))
            if found != expected:
                raise damaged(self._path)
            self._sound.add(begin)


def damaged(path: Path) -> InputError:
    return InputError(path, "it is damaged: it does not match the checksum that was stored with it", RESTORE)


def listed_sums(path: Path) -> FileSums | None:
    """What a record says of a file. That is the result's beside it, or one that its name begins with."""
    name = unicodedata.normalize("NFC", path.name)
    own = [f"{name[:place]}.json" for place, letter in enumerate(name) if letter == "."]
    places = [(path.parent / record, name) for record in (RECORD_FILE, *own)]
    places += [(path.parent.parent / record, f"{path.parent.name}/{name}") for record in own]
    return next(filter(None, (FileSums.of_item(_list_in(record).get(key)) for record, key in places)), None)


def _list_in(record: Path) -> dict[str, Any]:
    """The list alone is parsed, since the rest is long for a long scan."""
    try:
        content = record.read_bytes() if record.is_file() else b""
        _, found, rest = content.decode(json.detect_encoding(content), "replace").rpartition(f'"{LIST_KEY}":')
        listed = json.JSONDecoder().raw_decode(rest.lstrip())[0] if found else {}
    except (OSError, ValueError, RecursionError):
        return {}
    return listed if isinstance(listed, dict) else {}


def is_stored(path: Path) -> bool:
    """Whether a file is there, or should be. Only otherwise may a reader take it for one that was never written."""
    return path.exists() or listed_sums(path) is not None


def check_file(path: Path) -> None:
    """Refuse a listed file that is damaged. One of another size was saved by another program, or is cut short.

    The readers of images check what they read. Call this before reading a stored file in any other way.
    """
    if (sums := listed_sums(path)) is not None and path.is_file() and path.stat().st_size == sums.size:
        with path.open("rb") as file:
            FileChecker(path, sums).check(file, 0, sums.size)
