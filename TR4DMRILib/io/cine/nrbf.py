"""Reads .NET's binary serialisation, [MS-NRBF], as plain data. No class that a file names is looked up or made.

An object is a dict of its members, an array of numbers a NumPy array, and any other array a list.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

MOST_BYTES = 32 * 2**20
MOST_VALUES = 200_000
"""Members and array items in all, not counting arrays of numbers, whose length the file's own size limits."""
MOST_DEPTH = 32
SIGNATURE_BYTES = 17

_NUMBERS = {
    code: np.dtype(kind)
    for code, kind in {
        1: "?", 2: "u1", 6: "<f8", 7: "<i2", 8: "<i4", 9: "<i8", 10: "i1", 11: "<f4", 12: "<i8", 13: "<u8", 14: "<u2",
        15: "<u4", 16: "<u8",
    }.items()
}  # fmt: skip
"""By PrimitiveTypeEnumeration (2.1.2.3). A TimeSpan, 12, and a DateTime, 13, stay counts of ticks."""
_BYTE, _CHAR, _DECIMAL, _INT32 = 2, 3, 5, 8
_PRIMITIVE, _SYSTEM_CLASS, _CLASS, _PRIMITIVE_ARRAY = 0, 3, 4, 7  # BinaryTypeEnumeration, 2.1.2.2
_MOST_RANK = 32
_END = object()


class NrbfError(ValueError):
    """The data break the format or a limit. The text completes "it ..."."""


@dataclass(frozen=True)
class _Pointer:
    number: int


@dataclass(frozen=True)
class _Nulls:
    count: int


def is_nrbf(start: bytes) -> bool:
    """Whether a file begins with a SerializationHeaderRecord (2.6.1) of version 1.0."""
    return start[:1] == b"\0" and start[9:SIGNATURE_BYTES] == b"\1\0\0\0\0\0\0\0"


def parse(data: bytes) -> Any:
    """The root object. Objects that refer to each other do so here too, so the outcome may hold cycles."""
    if len(data) > MOST_BYTES:
        raise NrbfError(f"is larger than the limit of {MOST_BYTES // 2**20} MiB")
    if not is_nrbf(data):
        raise NrbfError("does not begin as .NET's binary format does")
    return _Reader(data).root()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._room = data, SIGNATURE_BYTES, MOST_VALUES
        self._objects: dict[int, Any] = {}
        self._classes: dict[int, tuple[list[str], list[int | None]]] = {}
        self._holders: list[Any] = []

    def root(self) -> Any:
        while self._record(0) is not _END:
            pass
        for holder in self._holders:
            for key, value in list(holder.items() if isinstance(holder, dict) else enumerate(holder)):
                if isinstance(value, _Pointer):
                    holder[key] = self._object(value.number)
        return self._object(int.from_bytes(self._data[1:5], "little", signed=True))

    def _object(self, number: int) -> Any:
        if number not in self._objects:
            raise NrbfError("refers to an object that it does not hold")
        return self._objects[number]

    def _record(self, depth: int) -> Any:
        """One record, by its RecordTypeEnumeration (2.1.2.1). Those that name a library are passed over."""
        if depth > MOST_DEPTH:
            raise NrbfError(f"nests objects deeper than the limit of {MOST_DEPTH}")
        self._spend(1)
        while (kind := self._number(_BYTE)) == 12:
            self._spend(1)
            self._number(_INT32), self._text()
        match kind:
            case 8:
                return self._primitive(self._number(_BYTE))
            case 9:
                return _Pointer(self._number(_INT32))
            case 10:
                return _Nulls(1)
            case 11:
                return _END
            case 13 | 14:
                return _Nulls(self._number(_BYTE) if kind == 13 else self._count())
            case 1 | 4 | 5 | 6 | 7 | 15 | 16 | 17:
                number = self._number(_INT32)
                if number in self._objects:
                    raise NrbfError("gives two objects one number")
                self._objects[number] = None
                self._objects[number] = found = self._numbered(kind, number, depth)
                return found
        raise NrbfError(f"has a record of type {kind}, which is not plain data with its types stated")

    def _numbered(self, kind: int, number: int, depth: int) -> Any:
        if kind == 6:
            return self._text()
        if kind == 7:
            has_bounds, rank = self._number(_BYTE) > 2, self._count()
            if not 0 < rank <= _MOST_RANK:
                raise NrbfError(f"has an array of {rank} dimensions")
            count = math.prod(self._count() for _ in range(rank))
            self._take(4 * rank * has_bounds)
            return self._array(count, self._type(self._number(_BYTE)), depth)
        if kind >= 15:
            return self._array(self._count(), self._number(_BYTE) if kind == 15 else None, depth)
        if kind == 1:
            if (layout := self._classes.get(self._number(_INT32))) is None:
                raise NrbfError("has an object of a class that it has not described")
        else:
            layout = self._classes[number] = self._class(has_library=kind == 5)
        members = dict(zip(layout[0], self._values(layout[1], depth), strict=True))
        self._holders.append(members)
        return members

    def _class(self, has_library: bool) -> tuple[list[str], list[int | None]]:
        """The members' names and, for those that are primitive, their types (2.3.1.1, 2.3.1.2)."""
        self._text()
        self._spend(count := self._count())
        names = [self._text() for _ in range(count)]
        types = [self._type(kind) for kind in self._take(count)]
        self._take(4 * has_library)
        return names, types

    def _type(self, kind: int) -> int | None:
        if kind > _PRIMITIVE_ARRAY:
            raise NrbfError(f"has a member of the unknown kind {kind}")
        if kind in (_SYSTEM_CLASS, _CLASS):
            self._text(), self._take(4 * (kind == _CLASS))
        code = self._number(_BYTE) if kind in (_PRIMITIVE, _PRIMITIVE_ARRAY) else None
        return code if kind == _PRIMITIVE else None

    def _array(self, count: int, primitive: int | None, depth: int) -> Any:
        if primitive in _NUMBERS:
            return np.frombuffer(self._take(count * _NUMBERS[primitive].itemsize), _NUMBERS[primitive])
        self._spend(count)
        self._holders.append(items := self._values([primitive] * count, depth))
        return items

    def _values(self, types: list[int | None], depth: int) -> list[Any]:
        self._spend(len(types))
        values: list[Any] = []
        while len(values) < len(types):
            primitive = types[len(values)]
            value = self._record(depth + 1) if primitive is None else self._primitive(primitive)
            if value is _END or (isinstance(value, _Nulls) and value.count > len(types) - len(values)):
                raise NrbfError("has an object or array with the wrong number of values")
            values += [None] * value.count if isinstance(value, _Nulls) else [value]
        return values

    def _primitive(self, code: int) -> Any:
        if code == _DECIMAL:
            return self._text()
        if code == _CHAR:
            first = self._take(1)
            return (first + self._take(sum(first[0] >= least for least in (0xC0, 0xE0, 0xF0)))).decode(errors="replace")
        if code not in _NUMBERS:
            raise NrbfError(f"has a value of the unknown type {code}")
        return self._number(code)

    def _text(self) -> str:
        """A LengthPrefixedString (2.1.1.6): seven bits of the length in each of up to five bytes, then UTF-8."""
        length = 0
        for place in range(5):
            byte = self._take(1)[0]
            length |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return self._take(length).decode(errors="replace")
        raise NrbfError("has a text whose length is damaged")

    def _count(self) -> int:
        if (count := self._number(_INT32)) < 0:
            raise NrbfError("has a negative length")
        return count

    def _number(self, code: int) -> Any:
        return np.frombuffer(self._take(_NUMBERS[code].itemsize), _NUMBERS[code]).item()

    def _take(self, size: int) -> bytes:
        if size > len(self._data) - self._at:
            raise NrbfError("ends too early")
        self._at += size
        return self._data[self._at - size : self._at]

    def _spend(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise NrbfError(f"holds more than the limit of {MOST_VALUES:,} values")
