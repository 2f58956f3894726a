"""A quick parser of the few DICOM attributes that place a slice (DICOM PS3.5 section 7, PS3.10 section 7).

A dynamic series has thousands of nearly equal headers, and building a pydicom dataset for each takes many times
longer than reading the pixels. This parser learns which runs of elements stay the same from file to file, and
passes each run with one comparison of bytes.
"""

from __future__ import annotations

import functools
import math
import mmap
import os
import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

from TR4DMRILib.io.dicom import tags

DEFLATED = "1.2.840.10008.1.2.1.99"
BIG_ENDIAN = "1.2.840.10008.1.2.2"
PREAMBLE = 132

# By keyword, or by tag if private. Numbers are floats, or tuples of several. Free text is bytes, still encoded.
Values = dict[Any, Any]
Buffer = bytes | mmap.mmap

_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED = 0xFFFFFFFF
_ANY_BLOCK = 0xFFFF00FF
_VENDORS_GROUPS = (tags.PHILIPS_FRAME_GROUP, tags.SIEMENS_FRAME_GROUP)
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_BINARY = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "FL": "f", "FD": "d"}
_WANTED: dict[int, tuple[str, Any]] = dict(tags.PUBLIC)
for _block in range(0x10, 0x40):
    for _private in tags.PRIVATE:
        _tag = _private.tag & _ANY_BLOCK | _block << 8
        _WANTED[_tag] = (_private.vr, _tag)
        _WANTED[_tag & 0xFFFF0000 | _block] = ("creator", _tag & 0xFFFF0000 | _block)
_SMALL_FILE = 2**17
_MAX_INFLATED = 2**31


class _Broken(Exception):
    """An element runs past the end of what holds it, or cannot be one."""


@dataclass(slots=True)
class Header:
    """What a file says. If it is not ``whole``, ``values`` has what came before the break.

    ``pixels`` is the offset and length of the pixel data or, if they are ``encapsulated``, of each fragment.
    ``stamp`` is the file's size and time of change.
    """

    stamp: tuple[int, int]
    values: Values = field(default_factory=dict)
    frames: list[Values] = field(default_factory=list)
    pixels: list[tuple[int, int]] = field(default_factory=list)
    encapsulated: bool = False
    whole: bool = True


def private(values: Values, attribute: tags.Private) -> Any:
    """A vendor's attribute, or None. Its usual place is trusted unless another creator has claimed that."""
    tag, creator, _ = attribute
    block = values.get((tag >> 16, creator))
    if block is not None:
        return values.get(tag & _ANY_BLOCK | block << 8)
    return None if tag & 0xFFFF0000 | tag >> 8 & 0xFF in values else values.get(tag)


def inflate(deflated: bytes) -> bytes:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    return inflater.decompress(deflated, _MAX_INFLATED)


def dataset_start(data: Buffer, values: Values) -> int:
    """Read the file meta group, if there is one, and return the offset after it."""
    position = PREAMBLE if data[PREAMBLE - 4 : PREAMBLE] == b"DICM" else 0
    syntax = _EXPLICIT if data[position + 4 : position + 6].isalpha() else _IMPLICIT
    while data[position : position + 2] == b"\2\0":
        position = syntax.element(data, position, values)
    return position


class Parser:
    """Parses files one after another, and gets quicker as they prove alike."""

    def __init__(self) -> None:
        self._runs: dict[_Syntax, _Runs] = {}

    def parse(self, path: str) -> Header | None:
        """The header of a file, or None if it is not DICOM."""
        with open(path, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            header = Header((status.st_size, status.st_mtime_ns))
            if status.st_size <= _SMALL_FILE:
                return self._parse(file.read(status.st_size), header)
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                return self._parse(data, header)

    def _parse(self, data: Buffer, header: Header) -> Header | None:
        marked = data[PREAMBLE - 4 : PREAMBLE] == b"DICM"
        if not marked and data[:2] not in (b"\2\0", b"\x08\0"):
            return None
        try:
            position = dataset_start(data, header.values)
            name = header.values.get("TransferSyntaxUID")
            if name == DEFLATED:
                data, position = inflate(data[position:]), 0
            # Some writers name one syntax and use the other.
            explicit = data[position + 4 : position + 6].isalpha()
            syntax = _BIG_ENDIAN if name == BIG_ENDIAN else _EXPLICIT if explicit else _IMPLICIT
            if syntax not in self._runs:
                self._runs[syntax] = _Runs(syntax)
            position = self._runs[syntax].read(data, position, header.values)
            _read_frames_and_pixels(syntax, data, position, header)
        except (_Broken, struct.error, zlib.error, RecursionError):
            header.whole = False
        return header if marked or "SOPClassUID" in header.values or "TransferSyntaxUID" in header.values else None


class _Syntax:
    """One of the three ways to encode elements."""

    def __init__(self, order: str, explicit: bool) -> None:
        self.order = order
        self._explicit = explicit
        self._short = struct.Struct(order + "HH2sH").unpack_from
        self._plain = struct.Struct(order + "HHI").unpack_from
        self._long = struct.Struct(order + "I").unpack_from

    def head(self, data: Buffer, position: int) -> tuple[int, bytes, int, int]:
        """The tag, VR, value's offset and length of the element at ``position``."""
        if self._explicit:
            group, number, vr, length = self._short(data, position)
            if vr in _LONG_VRS and group != 0xFFFE:
                return group << 16 | number, vr, position + 12, self._long(data, position + 8)[0]
            if vr.isalpha() and group != 0xFFFE:
                return group << 16 | number, vr, position + 8, length
        group, number, length = self._plain(data, position)
        if not (group or number or length):
            raise _Broken  # zeros, where a copy was never finished
        return group << 16 | number, b"", position + 8, length

    def element(self, data: Buffer, position: int, values: Values) -> int:
        """Put the element's value in ``values`` if it is wanted, and return the offset after it."""
        return self.value(data, *self.head(data, position), values)

    def value(self, data: Buffer, tag: int, vr: bytes, start: int, length: int, values: Values) -> int:
        if length == _UNDEFINED:
            return self.items(data, vr, start, length, None)
        stop = start + length
        if stop > len(data):
            raise _Broken
        if length and tag in _WANTED:
            kind, key = _WANTED[tag]
            if kind == "creator":
                values[key] = True
                values[tag >> 16, data[start:stop].strip(b" \0").upper()] = tag & 0xFF
            elif kind == "OB":
                values[key] = data[start:stop]
            elif length < 1024 and (value := _decode(data[start:stop], kind, vr, self.order)) is not None:
                values[key] = value
        return stop

    def items(self, data: Buffer, vr: bytes, start: int, length: int, found: list[Values] | None) -> int:
        """Pass a sequence. Given ``found``, append each item's values, with those of its functional groups."""
        syntax = _IMPLICIT if vr == b"UN" else self
        position = start
        while position < start + length:
            tag, _, position, size = syntax.head(data, position)
            if tag == _SEQUENCE_END:
                break
            if tag != _ITEM:
                raise _Broken
            if found is None and size != _UNDEFINED:
                position += size
            else:
                position = syntax._item(data, position, size, found)
        return position

    def _item(self, data: Buffer, position: int, length: int, found: list[Values] | None) -> int:
        values: Values = {}
        stop = position + length
        while position < stop:
            tag, vr, position, size = self.head(data, position)
            if tag == _ITEM_END:
                break
            vendors = tag & _ANY_BLOCK in _VENDORS_GROUPS and data[position : position + 2] == b"\xfe\xff"
            if found is not None and (vendors or tag in tags.FUNCTIONAL_GROUPS):
                groups: list[Values] = []
                position = self.items(data, vr, position, size, groups)
                for group in groups[:1]:
                    if vendors:  # Philips' position is the voxel's corner, and other copies yield to the standard ones
                        group.pop("ImagePositionPatient", None)
                    values = group | values if vendors else values | group
            elif found is None and size != _UNDEFINED:
                position += size
            else:
                position = self.value(data, tag, vr, position, size, values)
        if found is not None:
            found.append(values)
        return position


_IMPLICIT, _EXPLICIT, _BIG_ENDIAN = _Syntax("<", False), _Syntax("<", True), _Syntax(">", True)


class _Runs:
    """Reads the elements before the functional groups. Bytes that equal a known run must have that run's values."""

    def __init__(self, syntax: _Syntax) -> None:
        self._syntax = syntax
        self._runs: dict[bytes, tuple[bytes, Values]] = {}
        self._last: dict[int, bytes] = {}
        self._varying: set[int] = set()

    def read(self, data: Buffer, start: int, values: Values) -> int:
        position, runs, head, value = start, self._runs, self._syntax.head, self._syntax.value
        while position < len(data):
            run = runs.get(data[position : position + 4])
            if run is not None and data[position : position + len(run[0])] == run[0]:
                values.update(run[1])
                position += len(run[0])
                continue
            tag, vr, offset, length = head(data, position)
            if tag >= tags.SHARED_GROUPS:
                break
            if tag not in self._varying:
                return self._learn(data, start, values)
            position = value(data, tag, vr, offset, length, values)
        return position

    def _learn(self, data: Buffer, position: int, values: Values) -> int:
        """Read every element, note those that differ from the last file's, and join the others into runs."""
        elements: dict[int, tuple[bytes, Values]] = {}
        while position < len(data) and (tag := self._syntax.head(data, position)[0]) < tags.SHARED_GROUPS:
            own: Values = {}
            stop = self._syntax.element(data, position, own)
            values.update(own)
            if tag in elements or stop - position > 2**16:
                self._varying.add(tag)
            elements[tag] = (b"" if tag in self._varying else data[position:stop], own)
            position = stop
        now = {tag: encoded for tag, (encoded, _) in elements.items()}
        if self._last:
            self._varying.update(tag for tag in now.keys() | self._last.keys() if now.get(tag) != self._last.get(tag))
        self._last, self._runs, first = now, {}, b""
        for tag, (encoded, own) in elements.items():
            if tag in self._varying:
                first = b""
            else:
                first = first or encoded[:4]
                before, known = self._runs.get(first, (b"", {}))
                self._runs[first] = (before + encoded, known | own if own else known)
        return position


def _read_frames_and_pixels(syntax: _Syntax, data: Buffer, position: int, header: Header) -> None:
    while position < len(data):
        tag, vr, position, length = syntax.head(data, position)
        if tag == tags.PIXEL_DATA:
            header.encapsulated = length == _UNDEFINED
            pieces = _fragments(syntax, data, position) if header.encapsulated else [(position, length)]
            if not pieces or sum(pieces[-1]) > len(data):
                raise _Broken
            header.pixels = pieces
            return
        if tag == tags.SHARED_GROUPS:
            shared: list[Values] = []
            position = syntax.items(data, vr, position, length, shared)
            header.values.update(*shared[:1])
        elif tag == tags.PER_FRAME_GROUPS:
            position = syntax.items(data, vr, position, length, header.frames)
        else:
            position = syntax.value(data, tag, vr, position, length, {})


def _fragments(syntax: _Syntax, data: Buffer, position: int) -> list[tuple[int, int]]:
    fragments: list[tuple[int, int]] = []
    while True:
        tag, _, position, length = syntax.head(data, position)
        if tag == _SEQUENCE_END:
            return fragments[1:]  # the first is the table of offsets
        if tag != _ITEM:
            raise _Broken
        fragments.append((position, length))
        position += length


@functools.lru_cache(maxsize=4096)
def _decode(raw: bytes, kind: str, vr: bytes, order: str) -> Any:
    """A value of the expected ``kind`` that the file gives as ``vr``. A number that cannot be read is NaN."""
    if kind in ("LO", "SH", "PN"):
        return raw.strip(b" \0") or None
    given = kind if vr in (b"", b"UN") else vr.decode()
    text = raw.decode("latin-1").strip(" \0")
    if kind not in _BINARY and kind not in ("DS", "IS"):
        return text or None
    try:
        if given in _BINARY:
            numbers = tuple(number for (number,) in struct.iter_unpack(order + _BINARY[given], raw))
        elif text.strip("\\ "):
            numbers = tuple(float(word) for word in text.replace(",", ".").split("\\"))
        else:
            return None
    except (ValueError, struct.error):
        return math.nan
    return float(numbers[0]) if len(numbers) == 1 else numbers
