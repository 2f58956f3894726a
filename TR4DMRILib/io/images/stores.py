"""Random access to the bytes of an image, however they are kept: plain, deflated, or unpacked to a temporary file."""

from __future__ import annotations

import bisect
import contextlib
import os
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import check_free_space
from TR4DMRILib.io.images.checksums import FileChecker, damaged, listed_sums
from TR4DMRILib.io.limits import check_unpacked_size

COPY_AGAIN = "Copy or export it again"

_BEST_DEFLATE_RATIO = 1032
_MAX_BOOKMARKS = 256  # each holds the inflater's state, about 50 kB
_PIECE, _KEPT_PIECE = 2**18, 2**23
"""After each piece a thread waits for the interpreter, so a stream that needs no bookmarks takes large ones."""
_MOST_KEPT = 200 * 2**20
"""The bytes, over all open files, that stay in memory once unpacked. A run reads its cine three times."""

_keepers: weakref.WeakKeyDictionary[Deflated, int] = weakref.WeakKeyDictionary()
_keeping = threading.Lock()


class Store(Protocol):
    def read(self, offset: int, size: int) -> np.ndarray:
        """A new uint8 array of ``size`` bytes."""


def truncated(path: str | os.PathLike[str], has: int, needs: int) -> InputError:
    return InputError(path, f"it is truncated: {max(has, 0):,} bytes of voxels, of {needs:,} in its header", COPY_AGAIN)


class WatchedFile:
    """A file that is opened for each read, so that it is never left locked, and that must not change meanwhile."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        status = path.stat()
        self.size = status.st_size
        self._modified = status.st_mtime_ns

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        try:
            with self.path.open("rb") as file:
                status = os.fstat(file.fileno())
                if (status.st_size, status.st_mtime_ns) != (self.size, self._modified):
                    raise InputError(self.path, "it changed while in use", "Open it again")
                yield file
        except OSError as error:
            raise InputError(self.path, f"it cannot be read ({error.strerror})", "Check the drive and rights") from None


class Plain:
    """``size`` bytes from ``start`` in a file. A negative ``start`` means the file's last bytes.

    A file of a result is held to its checksums: its header at once, and the rest as it is read.
    """

    def __init__(self, path: Path, start: int, size: int) -> None:
        self._file = WatchedFile(path)
        self._start = start if start >= 0 else max(self._file.size - size, 0)
        if self._file.size - self._start < size:
            raise truncated(path, self._file.size - self._start, size)
        sums = listed_sums(self._file.path)
        self._checker = FileChecker(path, sums) if sums is not None and sums.size == self._file.size else None
        if sums is not None and self._start + size < self._file.size:  # no program saves it with bytes to spare
            raise damaged(path)
        if self._checker is not None and self._start:
            with self._file.open() as file:
                self._checker.check(file, 0, self._start)

    def read(self, offset: int, size: int) -> np.ndarray:
        with self._file.open() as file:
            return self._checked(file, offset, _read_array(file, self._start + offset, size))

    def map(self, offset: int, size: int) -> np.ndarray:
        """As `read`, but read-only, and once they are checked only the pages that are touched come from the disk."""
        with self._file.open() as file:
            return self._checked(file, offset, np.memmap(file, np.uint8, "r", self._start + offset, size))

    def _checked(self, file: BinaryIO, offset: int, data: np.ndarray) -> np.ndarray:
        if self._checker is not None:
            self._checker.check(file, self._start + offset, self._start + offset + len(data), data)
        return data


class _Bookmark(NamedTuple):
    unpacked: int
    packed: int
    inflater: Any


class Deflated:
    """``size`` bytes, after ``skip`` others, of the gzip or zlib stream at ``start`` in a file.

    A negative ``skip`` means the last bytes of the stream.
    One pass verifies the stream and leaves a bounded number of bookmarks in it. A read resumes from the nearest
    bookmark, or from where the last read ended. A short stream is kept as that pass unpacks it.
    """

    def __init__(self, path: Path, start: int, size: int, skip: int = 0) -> None:
        self._file = WatchedFile(path)
        at_end, skip = skip < 0, max(skip, 0)
        if size > (self._file.size - start) * _BEST_DEFLATE_RATIO:
            raise InputError(path, f"its header claims {size:,} bytes, more than the file can hold", COPY_AGAIN)
        check_unpacked_size(path, size + skip)
        self._last = _Bookmark(0, start, _inflater())
        self._bookmarks = [self._last]
        end, whole = 0, False
        self._whole = None if at_end else self._room(skip + size)
        for piece, mark in self._pieces(self._last, most=_PIECE if self._whole is None else _KEPT_PIECE):
            if self._whole is not None:
                place = self._whole[end : mark.unpacked]
                place[:] = np.frombuffer(piece, np.uint8)[: len(place)]
            end, whole = mark.unpacked, mark.inflater.eof
            if end > 2 * (skip + size) + 2**24:
                raise InputError(path, "it holds far more data than its header describes", COPY_AGAIN)
            if end - self._bookmarks[-1].unpacked >= max(size / _MAX_BOOKMARKS, _PIECE):
                self._bookmarks.append(_kept(mark))
        if end < skip + size:
            raise truncated(path, end - skip, size)
        self._skip = end - size if at_end else skip
        if not whole:
            raise InputError(path, "it is truncated: the compressed data have no end", COPY_AGAIN)

    def read(self, offset: int, size: int) -> np.ndarray:
        first = self._skip + offset
        if self._whole is not None:
            with self._file.open():  # a file that has changed is refused all the same
                return self._whole[first : first + size].copy()
        nearest = self._bookmarks[bisect.bisect_right(self._bookmarks, first, key=lambda mark: mark.unpacked) - 1]
        last = self._last
        if nearest.unpacked < last.unpacked <= first:
            nearest = last
        out = np.empty(size, np.uint8)
        for piece, mark in self._pieces(nearest, stop=first + size):
            wanted = min(len(piece), mark.unpacked - first)
            if wanted > 0:
                out[mark.unpacked - first - wanted :][:wanted] = np.frombuffer(piece[-wanted:], np.uint8)
            if mark.unpacked == first + size:
                self._last = mark
        return out

    def _room(self, size: int) -> np.ndarray | None:
        with _keeping:
            if sum(_keepers.values()) + size > _MOST_KEPT:
                return None
            _keepers[self] = size
        return np.empty(size, np.uint8)

    def _pieces(self, start: _Bookmark, stop: int = 2**62, most: int = _PIECE) -> Iterator[tuple[bytes, _Bookmark]]:
        """Unpacked pieces, each with the place after it. Parallel gzip programs write several members in a row."""
        unpacked, packed, inflater = _kept(start)
        with self._file.open() as file:
            while unpacked < stop:
                file.seek(packed)
                data = file.read(most // 4)
                if inflater.eof:
                    if not data.startswith(b"\x1f\x8b"):
                        return
                    inflater = _inflater()
                try:
                    piece = inflater.decompress(data, min(most, stop - unpacked))
                except zlib.error:
                    raise InputError(self._file.path, "its compressed data are damaged", COPY_AGAIN) from None
                if not (data or piece):
                    return
                packed += len(data) - len(inflater.unused_data if inflater.eof else inflater.unconsumed_tail)
                unpacked += len(piece)
                yield piece, _Bookmark(unpacked, packed, inflater)


class Spool:
    """Bytes in a nameless temporary file, for encodings that allow no random access."""

    def __init__(self, subject: Path, size: int) -> None:
        check_unpacked_size(subject, size)
        check_free_space(Path(tempfile.gettempdir()), size)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, data: bytes | memoryview) -> None:
        self._file.seek(offset)
        self._file.write(data)

    def read(self, offset: int, size: int) -> np.ndarray:
        with self._lock:
            return _read_array(self._file, offset, size)


def _inflater() -> Any:
    return zlib.decompressobj(zlib.MAX_WBITS | 32)  # gzip or zlib, whichever it finds


def _kept(mark: _Bookmark) -> _Bookmark:
    return mark._replace(inflater=mark.inflater.copy())


def _read_array(file: Any, offset: int, size: int) -> np.ndarray:
    out = np.empty(size, np.uint8)
    file.seek(offset)
    if file.readinto(out.data) != size:
        raise OSError(0, "it ended early")
    return out
