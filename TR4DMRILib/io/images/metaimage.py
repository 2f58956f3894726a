"""Reads MetaImage (``.mha``, ``.mhd``). The format has no unit of time, so a 4D file has no frame times."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.encodings import data_files, open_store, through_itk
from TR4DMRILib.io.images.stored_image import NO_ORIENTATION, Layout, StoredImage, grid_from
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import MAX_FILES, MAX_HEADER_BYTES

_ORIENTATION = ("TransformMatrix", "Rotation", "Orientation")
_NUMBERS = ("NDims", "DimSize", "ElementSpacing", "ElementSize", "Offset", "Position", "Origin", *_ORIENTATION)


def open_metaimage(path: Path) -> StoredImage:
    try:
        return _open(path, *_read_header(path))
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, OverflowError, RuntimeError):
        raise InputError(path, "its MetaImage header is damaged", COPY_AGAIN) from None


def _read_header(path: Path) -> tuple[dict[str, str], list[str], int]:
    """The fields, the lines after ``ElementDataFile = LIST``, and the header's length."""
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in fields and file.tell() < MAX_HEADER_BYTES and (line := file.readline(2**16)):
            name, _, value = line.decode("utf-8-sig", "surrogateescape").partition("=")
            fields[name.strip()] = value.strip()
        size = file.tell()
        lines = itertools.islice(file, MAX_FILES) if fields["ElementDataFile"].startswith("LIST") else ()
        return fields, [line.decode("utf-8", "surrogateescape") for line in lines], size


def _numbers(name: str, text: str, dimension: int) -> str:
    """On Windows, ITK crashes on a line that it cannot read to its end."""
    values = [float(word) for word in text.split()]
    needed = dimension**2 if name in _ORIENTATION else 1 if name in ("NDims", "ElementNumberOfChannels") else dimension
    if len(values) < needed or not np.isfinite(values).all():
        raise ValueError(f"{name} needs {needed} numbers")
    return " ".join(map(str, values))


def _open(path: Path, fields: dict[str, str], listed: list[str], header_size: int) -> StoredImage:
    """ITK interprets the header. It would read damaged compressed voxels without an error, so they are ours."""
    import SimpleITK as sitk

    def is_true(name: str, default: str = "") -> bool:
        return fields.get(name, default)[:1] in ("T", "t", "1")

    if not 2 <= (dimension := int(fields["NDims"])) <= 4:
        raise InputError(path, f"it has {dimension} dimensions", "Give a 2D to 4D image")
    if "ElementSpacing" not in fields and "ElementSize" not in fields:
        raise InputError(path, "it states no voxel size", "Save it with ElementSpacing")
    given = [name for name in (*_NUMBERS, "ElementNumberOfChannels") if name in fields]
    header = "".join(f"{name} = {_numbers(name, fields[name], dimension)}\n" for name in given)
    if "DimSize" not in fields or not re.fullmatch(r"MET_[A-Z_]{1,26}", fields["ElementType"]):
        raise ValueError("it lacks its size or type")
    header += f"ElementType = {fields['ElementType']}\nElementDataFile = LOCAL\n"
    itk = through_itk(header.encode("ascii", "replace"), ".mhd", voxels=False)
    order: Any = ">" if is_true("BinaryDataByteOrderMSB") or is_true("ElementByteOrderMSB") else "<"
    dtype = sitk.GetArrayFromImage(sitk.Image((1, 1), itk.GetPixelID())).dtype.newbyteorder(order)
    layout = Layout(dtype, (itk.GetNumberOfComponents(), *itk.GetSize()), 4 if dimension == 4 else None, 0)
    layout.check(path)
    steps = (np.reshape(itk.GetDirection(), (dimension, -1)) * itk.GetSpacing()).T
    grid = grid_from(path, layout.shape, np.pad(steps, ((0, 0), (0, 1)))[:3, :3], (*itk.GetOrigin(), 0)[:3])

    local = fields["ElementDataFile"].upper() == "LOCAL"
    files = [path] if local else data_files(path, fields["ElementDataFile"], listed)
    encoding = "deflate" if is_true("CompressedData") else "raw" if is_true("BinaryData", "True") else "text"
    skip = int(fields.get("HeaderSize", 0))
    start = skip if skip > 0 else header_size if local else 0
    store = open_store(path, files, layout, encoding, start=start, skip=min(skip, 0))
    notes = () if any(name in fields for name in _ORIENTATION) else (NO_ORIENTATION,)
    own = (path,) if local else (path, *files)
    return StoredImage(layout.loader(path, store), layout.count, grid, own, layout.components, notes=notes)
