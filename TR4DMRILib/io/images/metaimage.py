"""Reads MetaImage (``.mha``, ``.mhd``). The format has no unit of time, so a 4D file has no frame times."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.images.encodings import data_files, open_store
from TR4DMRILib.io.images.stored_image import NO_ORIENTATION, Layout, StoredImage, grid_from
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import MAX_FILES, MAX_HEADER_BYTES

_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_ORIENTATION = ("TransformMatrix", "Rotation", "Orientation")


def open_metaimage(path: Path) -> StoredImage:
    try:
        return _open(path, *_read_header(path))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"its MetaImage header lacks or misstates {error}", COPY_AGAIN) from None
    except (ValueError, IndexError, OverflowError):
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


def _open(path: Path, fields: dict[str, str], listed: list[str], header_size: int) -> StoredImage:
    def numbers(names: tuple[str, ...], default: np.ndarray) -> np.ndarray:
        given = next((fields[name] for name in names if name in fields), None)
        return default if given is None else np.array(given.split(), dtype=float).reshape(default.shape)

    def is_true(name: str, default: str = "") -> bool:
        return fields.get(name, default)[:1] in ("T", "t", "1")

    sizes = [int(size) for size in fields["DimSize"].split()]
    dimension = len(sizes)
    if dimension != int(fields["NDims"]) or not 2 <= dimension <= 4:
        raise InputError(path, f"it has {fields['NDims']} dimensions and {dimension} sizes", "Give a 2D to 4D image")
    order = ">" if is_true("BinaryDataByteOrderMSB") or is_true("ElementByteOrderMSB") else "<"
    dtype = np.dtype(order + _TYPES[fields["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")])
    channels = int(fields.get("ElementNumberOfChannels", 1))
    layout = Layout(dtype, (channels, *sizes), frame_axis=4 if dimension == 4 else None, component_axis=0)
    layout.check(path)

    if "ElementSpacing" not in fields and "ElementSize" not in fields:
        raise InputError(path, "it states no voxel size", "Save it with ElementSpacing")
    spacing = numbers(("ElementSpacing", "ElementSize"), np.ones(dimension))
    steps = np.pad(numbers(_ORIENTATION, np.eye(dimension)) * spacing[:, None], ((0, 0), (0, 1)))[:3, :3]
    origin = np.append(numbers(("Offset", "Position", "Origin"), np.zeros(dimension)), 0)[:3]
    grid = grid_from(path, layout.shape, steps, origin)

    local = fields["ElementDataFile"].upper() == "LOCAL"
    files = [path] if local else data_files(path, fields["ElementDataFile"], listed)
    encoding = "deflate" if is_true("CompressedData") else "raw" if is_true("BinaryData", "True") else "text"
    skip = int(fields.get("HeaderSize", 0))
    start = skip if skip > 0 else header_size if local else 0
    store = open_store(path, files, layout, encoding, start=start, skip=min(skip, 0))
    notes = () if any(name in fields for name in _ORIENTATION) else (NO_ORIENTATION,)
    own = (path,) if local else (path, *files)
    return StoredImage(layout.loader(path, store), layout.count, grid, own, channels, notes=notes)
