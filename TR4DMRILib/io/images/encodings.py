"""The ways in which NRRD and MetaImage keep voxels: in the header's file or in others, raw, compressed or as text."""

from __future__ import annotations

import bz2
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.stored_image import Layout
from TR4DMRILib.io.images.stores import COPY_AGAIN, Deflated, Joined, Plain, Spool, Store, truncated
from TR4DMRILib.io.limits import check_file_count


def data_files(header: Path, entry: str, listed: Sequence[str]) -> list[Path]:
    """The files that a detached header names: one, a LIST in its further lines, or a numbered pattern."""
    pattern = re.fullmatch(r"([^%]*%0?\d?d[^%]*?)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(?:\s+\d+)?", entry)
    if re.fullmatch(r"LIST(\s+\d[Dd]?)?", entry):
        names = [name.strip() for name in listed if name.strip()]
    elif pattern:
        first, last, step = map(int, pattern.groups()[1:])
        numbers = range(first, last + (1 if step > 0 else -1), step)
        check_file_count(header, len(numbers))
        names = [pattern[1] % number for number in numbers]
    else:
        names = [entry]
    files = [header.parent / name.replace("\\", "/") for name in names]
    for name, file in zip(names, files, strict=True):
        if not file.is_file():
            raise InputError(header, f"its data file {name} is missing", "Keep the header and its data together")
    return files


def open_store(
    header: Path, files: Sequence[Path], layout: Layout, encoding: str, *, start: int = 0, lines: int = 0, skip: int = 0
) -> Store:
    """The voxels' bytes. In each file they follow ``start`` bytes, then ``lines`` lines, then ``skip`` decoded bytes.

    ``encoding`` is raw, deflate, bzip2, text or hex. For raw data, a ``skip`` of -1 means the file's last bytes.
    """
    if not files or layout.byte_count % len(files):
        raise InputError(header, f"its {len(files)} data files do not fit its sizes", COPY_AGAIN)
    if skip < 0 and encoding != "raw":
        raise InputError(header, "it asks to skip to the end of data that are not raw", "Save it with raw encoding")
    each = layout.byte_count // len(files)
    stores: list[Store] = []
    for path in files:
        with path.open("rb") as file:
            file.seek(start)
            for _ in range(lines):
                if not file.readline():
                    break
            if encoding == "raw":
                stores.append(Plain(path, file.tell() + skip if skip >= 0 else -1, each))
            elif encoding == "deflate":
                stores.append(Deflated(path, file.tell(), each, skip))
            else:
                stores.append(_spooled(path, _decoded(file, encoding, layout.dtype, skip), each))
    return stores[0] if len(stores) == 1 else Joined(stores, each)


def _decoded(file: BinaryIO, encoding: str, dtype: np.dtype, skip: int) -> Iterator[bytes]:
    if encoding == "bzip2":
        with bz2.open(file) as unpacked:
            unpacked.seek(skip)
            yield from iter(lambda: unpacked.read(2**20), b"")
        return
    file.seek(skip, 1)
    rest = b""
    while data := file.read(2**20):
        if encoding == "hex":
            digits = rest + b"".join(data.split())
            even = len(digits) // 2 * 2
            rest = digits[even:]
            yield bytes.fromhex(digits[:even].decode("ascii"))
        else:
            words = (rest + data + (b"" if len(data) == 2**20 else b" ")).replace(b",", b" ")
            rest = b"" if words[-1:].isspace() else words.rsplit(None, 1)[-1]
            yield _numbers(words[: len(words) - len(rest)], dtype)
    if encoding == "text":
        yield _numbers(rest, dtype)


def _numbers(text: bytes, dtype: np.dtype) -> bytes:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.array([float(word) for word in text.split()]).astype(dtype).tobytes()


def _spooled(path: Path, pieces: Iterator[bytes], size: int) -> Store:
    spool = Spool(path, size)
    done = 0
    while done < size:
        try:
            piece = next(pieces)
        except (StopIteration, EOFError):
            raise truncated(path, done, size) from None
        except (OSError, ValueError):
            raise InputError(path, "its encoded data are damaged", COPY_AGAIN) from None
        spool.write(done, piece)
        done += len(piece)
    return spool
