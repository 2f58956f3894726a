"""Reads NRRD: volumes, displacement fields, and Slicer's sequences of either, in any axis order."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import RAS_TO_LPS
from TR4DMRILib.core.product import NAME
from TR4DMRILib.io.images.encodings import data_files, open_store
from TR4DMRILib.io.images.nrrd_writer import SOURCE_KEY
from TR4DMRILib.io.images.stored_image import (
    DEFAULT_INTERVAL,
    MM_PER_UNIT,
    NO_ORIENTATION,
    Layout,
    StoredImage,
    grid_from,
    times_in_seconds,
)
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import MAX_HEADER_BYTES

_TYPE_NAMES = {
    "i1": "int8,signed char",
    "u1": "uint8,uchar,unsigned char",
    "i2": "int16,short,short int,signed short,signed short int",
    "u2": "uint16,ushort,unsigned short,unsigned short int",
    "i4": "int32,int,signed int",
    "u4": "uint32,uint,unsigned int",
    "i8": "int64,longlong,long long,long long int,signed long long,signed long long int",
    "u8": "uint64,ulonglong,unsigned long long,unsigned long long int",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split(",")}
_ENCODINGS = {
    "raw": "raw",
    "hex": "hex",
    **dict.fromkeys(("gz", "gzip"), "deflate"),
    **dict.fromkeys(("bz2", "bzip2"), "bzip2"),
    **dict.fromkeys(("txt", "text", "ascii"), "text"),
}
_TO_LPS = {"lps": np.ones(3), "ras": RAS_TO_LPS, "las": np.array([1.0, -1.0, 1.0])}
_SPACE_KINDS = ("domain", "space", "???", "none")
_VECTOR_KINDS = ("vector", "3-vector", "covariant-vector")
_TIME_LABELS = ("", "t", "time", "triggertime", "acquisitiontime", "contenttime", "seriestime")


@dataclass(frozen=True)
class _Header:
    """``fields`` are named in lower case without spaces. ``rest`` is the lines after ``data file: LIST``."""

    fields: dict[str, str]
    keys: dict[str, str]
    rest: list[str]
    size: int

    def words(self, name: str, default: str, count: int) -> list[str]:
        words = re.findall(r'"(?:[^"\\]|\\.)*"|\([^)]*\)|\S+', self.fields.get(name, ""))
        return ([word.strip('"').lower() for word in words] + [default] * count)[:count]


def open_nrrd(path: Path) -> StoredImage:
    """Open a ``.nrrd`` or ``.nhdr`` file."""
    try:
        return _open(path, _read_header(path))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"its NRRD header lacks or misstates {error}", COPY_AGAIN) from None
    except (ValueError, IndexError, OverflowError, AttributeError, TypeError):
        raise InputError(path, "its NRRD header is damaged", COPY_AGAIN) from None


def _read_header(path: Path) -> _Header:
    fields: dict[str, str] = {}
    keys, rest = {}, []
    with path.open("rb") as file:
        file.readline(64)
        while line := file.readline(MAX_HEADER_BYTES).rstrip(b"\r\n").decode("utf-8", "surrogateescape"):
            if file.tell() > MAX_HEADER_BYTES:
                raise ValueError("the header has no end")
            entry = re.match(r"([^#].*?):(=| |$)(.*)", line)
            if fields.get("datafile", "").split()[:1] == ["LIST"]:
                rest.append(line)
            elif entry and entry[2] == "=":
                keys[entry[1]] = entry[3].strip()
            elif entry:
                fields[entry[1].lower().replace(" ", "")] = entry[3].strip()
            elif line.strip() and not line.startswith("#"):
                raise ValueError("a line is neither field, key nor comment")
        return _Header(fields, keys, rest, file.tell())


def _open(path: Path, header: _Header) -> StoredImage:
    fields = header.fields
    sizes = tuple(int(size) for size in fields["sizes"].split())
    if len(sizes) != int(fields["dimension"]):
        raise ValueError("sizes and dimension differ")
    space_axes, frame_axis, component_axis = _axis_roles(path, header, sizes)
    order = ">" if fields.get("endian", "").lower() == "big" else "<"
    dtype = np.dtype(order + _TYPES[fields["type"].lower().removesuffix("_t")])
    layout = Layout(dtype, sizes, frame_axis, component_axis)
    layout.check(path)
    to_lps, notes = _space(header)
    steps, origin = _steps_and_origin(path, header, len(sizes), space_axes)
    grid = grid_from(path, layout.shape, steps * to_lps, origin * to_lps)

    detached = data_files(path, fields["datafile"], header.rest) if "datafile" in fields else None
    store = open_store(
        path,
        [path] if detached is None else detached,
        layout,
        _ENCODINGS[fields["encoding"].lower()],
        start=header.size if detached is None else 0,
        lines=int(fields.get("lineskip", 0)),
        skip=int(fields.get("byteskip", 0)),
    )
    stored = layout.loader(path, store)
    turn = np.diag(to_lps)
    if layout.components == 3 and "measurementframe" in fields:
        turn = np.array([_vector(word) for word in header.words("measurementframe", "", 3)]) * to_lps
    as_stored = layout.components == 1 or np.array_equal(turn, np.eye(3))
    load = stored if as_stored else lambda frame: stored(frame) @ turn.astype(np.float32)
    times = None if frame_axis is None else _times(header, frame_axis, layout)
    if layout.count > 1 and times == tuple(range(layout.count)) and fields.get("content") != NAME:
        notes += (DEFAULT_INTERVAL,)
    carried = json.loads(unquote(header.keys.get(SOURCE_KEY, "{}")))
    notes += tuple(map(str, carried.get("notes", ())))
    dicom = {keyword: str(value) for keyword, value in carried.get("dicom", {}).items()}
    files, mapped = (path, *(detached or ())), layout.mapper(store) if as_stored else None
    is_ct = carried.get("modality") == "CT"
    return StoredImage(
        load, layout.count, grid, files, layout.components, times, notes, dicom, mapped, header.keys, is_ct
    )


def _axis_roles(path: Path, header: _Header, sizes: tuple[int, ...]) -> tuple[list[int], int | None, int | None]:
    """The axes in space, the axis of frames and the axis of vector components."""
    kinds = header.words("kinds", "domain", len(sizes))
    directions = header.words("spacedirections", "", len(sizes))
    space = [axis for axis, kind in enumerate(kinds) if kind in _SPACE_KINDS and directions[axis] != "none"][:3]
    others = [axis for axis in range(len(sizes)) if axis not in space]
    vectors = [axis for axis in others if kinds[axis] in _VECTOR_KINDS and sizes[axis] == 3][:1]
    frames = [axis for axis in others if axis not in vectors]
    if any("color" in kinds[axis] or kinds[axis] == "complex" for axis in frames):
        raise InputError(path, "its voxels are colours or complex numbers", "Save one grey value per voxel")
    if len(frames) == 2 and not vectors and 1 in (sizes[frames[0]], sizes[frames[1]]):
        vectors = [frames.pop(0 if sizes[frames[0]] == 1 else 1)]
    if len(space) < 2 or len(frames) > 1:
        cause = f"its axes ({' '.join(kinds)}) are not an image or a series of images"
        raise InputError(path, cause, "Save two or three axes in space and at most one in time")
    return space, frames[0] if frames else None, vectors[0] if vectors else None


def _space(header: _Header) -> tuple[np.ndarray, tuple[str, ...]]:
    """The signs that turn the file's space into LPS. ITK names no space for 2D and 4D images, and means LPS."""
    name = header.fields.get("space", "lps").lower()
    short = ("".join(word[0] for word in re.split("[- ]", name)) if len(name) > 4 else name)[:3]
    stated = short in _TO_LPS and "spacedirections" in header.fields
    return _TO_LPS.get(short, _TO_LPS["lps"]), () if stated else (NO_ORIENTATION,)


def _vector(text: str) -> np.ndarray:
    """The part in space of a vector such as ``(1,0,0)``."""
    return np.array([*map(float, text.strip("() ").split(",")), 0.0][:3])


def _steps_and_origin(path: Path, header: _Header, dimension: int, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    if "spacedirections" in header.fields:
        directions = header.words("spacedirections", "none", dimension)
        steps = np.array([_vector(directions[axis]) for axis in axes])
        units = header.words("spaceunits", "mm", 3)
    elif "spacings" in header.fields:
        spacings = header.words("spacings", "nan", dimension)
        steps = np.eye(3)[: len(axes)] * [[float(spacings[axis])] for axis in axes]
        units = [*(header.words("units", "mm", dimension)[axis] for axis in axes), "mm"][:3]
    else:
        raise InputError(path, "it states no voxel size", "Save it with 'space directions'")
    scale = np.array([MM_PER_UNIT[unit] for unit in units])
    return steps * scale, _vector(header.fields.get("spaceorigin", "(0,0,0)")) * scale


def _times(header: _Header, axis: int, layout: Layout) -> tuple[float, ...] | None:
    """Times from a Slicer sequence or MultiVolume, or from the axis's own step, wherever a unit of time is stated."""
    dimension, keys = len(layout.sizes), header.keys
    label, unit = (header.words(name, "", dimension)[axis] for name in ("labels", "units"))
    for key, values in keys.items():
        if re.fullmatch(r"axis \d index values", key):  # the digit does not count a vector axis
            return times_in_seconds(map(unquote, values.split()), unit, layout.count) if label in _TIME_LABELS else None
    if "MultiVolume.FrameLabels" in keys:
        if keys.get("MultiVolume.FrameIdentifyingDICOMTagName", "?").lower() not in _TIME_LABELS:
            return None
        unit = keys.get("MultiVolume.FrameIdentifyingDICOMTagUnits", "")
        return times_in_seconds(keys["MultiVolume.FrameLabels"].split(","), unit, layout.count)
    direction = header.words("spacedirections", "none", dimension)[axis].strip("()").split(",")
    step = header.words("spacings", "nan", dimension)[axis]
    if len(direction) == 4:
        step, unit = direction[3], header.words("spaceunits", "", 4)[3]
    return times_in_seconds(np.arange(layout.count) * float(step), unit, layout.count)
