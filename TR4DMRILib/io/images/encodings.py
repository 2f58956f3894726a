"""The ways in which NRRD and MetaImage keep voxels: in the header's file or in others, raw, compressed or as text."""

from __future__ import annotations

import bz2
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import file_for_itk
from TR4DMRILib.io.images.stored_image import Layout
from TR4DMRILib.io.images.stores import COPY_AGAIN, Deflated, Plain, Spool, Store, truncated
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

    ``encoding`` is raw, deflate, bzip2, text or hex. For the first two, a ``skip`` of -1 means the last bytes.
    """
    if not files or layout.byte_count % len(files):
        raise InputError(header, f"its {len(files)} data files do not fit its sizes", COPY_AGAIN)
    if skip < 0 and encoding not in ("raw", "deflate"):
        raise InputError(
            header, "it asks to skip to the end of data that are neither raw nor gzip", "Save it with raw encoding"
        )
    each = layout.byte_count // len(files)

    def part(path: Path) -> Store:
        with path.open("rb") as file:
            file.seek(start)
            for _ in zip(range(lines), file, strict=False):
                pass
            begin = file.tell()
        if encoding == "raw":
            return Plain(path, begin + skip if skip >= 0 else -1, each)
        if encoding == "deflate":
            return Deflated(path, begin, each, skip)
        spool = Spool(path, each)
        try:
            if encoding == "bzip2":
                _unpack_bzip2(path, begin, skip, each, spool)
            else:
                spool.write(0, _read_text(path, begin + skip, encoding, layout.dtype, each).data)
        except (OSError, EOFError, RuntimeError):
            raise InputError(path, "its encoded data are truncated or damaged", COPY_AGAIN) from None
        return spool

    if len(files) == 1:
        return part(files[0])
    joined = Spool(header, layout.byte_count)
    for number, path in enumerate(files):
        joined.write(number * each, part(path).read(0, each).data)
    return joined


def through_itk(content: bytes, suffix: str, *, voxels: bool) -> Any:
    """SimpleITK's image, or only its information, for the content of a file."""
    import SimpleITK as sitk

    with file_for_itk(content, suffix) as name:
        reader = sitk.ImageFileReader()
        reader.SetFileName(name)
        return sitk.GetArrayFromImage(reader.Execute()) if voxels else reader.ReadImageInformation() or reader


def _read_text(path: Path, start: int, encoding: str, dtype: np.dtype, size: int) -> np.ndarray:
    """ITK is shown a flat list of values, since it reorders a NRRD file's axes and refuses some."""
    count, kind = (size, "uint8") if encoding == "hex" else (size // dtype.itemsize, "double")
    if count > path.stat().st_size:
        raise truncated(path, path.stat().st_size, size)
    header = f"NRRD0004\ntype: {kind}\ndimension: 2\nsizes: {count} 1\nencoding: {encoding}\n\n"
    values = through_itk(header.encode() + path.read_bytes()[start:], ".nrrd", voxels=True)
    with np.errstate(invalid="ignore", over="ignore"):
        return values if encoding == "hex" else values.astype(dtype)


def _unpack_bzip2(path: Path, start: int, skip: int, size: int, spool: Spool) -> None:
    """ITK is built without bzip2."""
    with path.open("rb") as file, bz2.open(file) as unpacked:
        file.seek(start)
        unpacked.seek(skip)
        for done in range(0, size, 2**20):
            if len(piece := unpacked.read(2**20)) < min(2**20, size - done):
                raise EOFError
            spool.write(done, piece)
