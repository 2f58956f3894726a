"""Siemens mosaics: the slices of a volume tiled into one classic image."""

from __future__ import annotations

import dataclasses
import functools
import math
import struct
from collections.abc import Callable

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.dicom import tags
from TR4DMRILib.io.dicom.clocks import number
from TR4DMRILib.io.dicom.parser import Values, private
from TR4DMRILib.io.scanner.slices import Slice


def tiles(mosaic: Slice, values: Values) -> list[Slice]:
    """The slices of a mosaic. Its position is that of one large slice centred on the first tile."""
    csa = private(values, tags.SIEMENS_CSA_IMAGE) or b""
    counts, normal = _csa_numbers(csa, b"NumberOfImagesInMosaic"), _csa_numbers(csa, b"SliceNormalVector")
    step = number(values.get("SpacingBetweenSlices"), 0.0)
    whole = mosaic.plane
    if not counts or len(normal) != 3 or not step or not 1 <= counts[0] <= min(whole.rows, whole.columns) ** 2:
        cause = "it is a mosaic whose layout is not stated; anonymising may have removed Siemens' private header"
        raise InputError(mosaic.file, cause, "Export it with its private attributes")
    count = int(counts[0])
    side = math.ceil(math.sqrt(count))
    plane = whole._replace(rows=whole.rows // side, columns=whole.columns // side)
    margins = (whole.columns - plane.columns) * plane.spacing[1], (whole.rows - plane.rows) * plane.spacing[0]
    first = mosaic.position + np.array(margins) / 2 @ np.reshape(plane.orientation, (2, 3))
    return [
        dataclasses.replace(
            mosaic,
            read=functools.partial(_tile, mosaic.read, *divmod(index, side), plane.rows, plane.columns),
            plane=plane,
            position=tuple(first + np.array(normal) * step * index),
        )
        for index in range(count)
    ]


def _tile(read: Callable[[], np.ndarray], down: int, across: int, rows: int, columns: int) -> np.ndarray:
    return read()[down * rows :, across * columns :][:rows, :columns]


def _csa_numbers(csa: bytes, name: bytes) -> list[float]:
    """One entry of a CSA header: a 64-byte name, five 4-byte fields of which the fourth counts items, the items."""
    position = csa.find(name + b"\0")
    numbers = []
    try:
        items = struct.unpack_from("<i", csa, position + 76)[0] if position >= 0 else 0
        position += 84
        for _ in range(min(items, 6)):
            length = struct.unpack_from("<I", csa, position + 4)[0]
            if word := csa[position + 16 : position + 16 + length].partition(b"\0")[0].strip():
                numbers.append(float(word))
            position += 16 + (length + 3) // 4 * 4
    except (struct.error, ValueError):
        return []
    return numbers if np.isfinite(numbers).all() else []
