"""Sequences in 16 bits. Each frame is its step, a float32, and then its values as int16 multiples of that step.

The step is a power of two, so unpacking rounds nothing, and whole numbers below 32,768 come back as they were.
"""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.images.stored_image import StoredImage
from TR4DMRILib.io.images.stores import COPY_AGAIN, Plain

SUFFIX = ".packed"

_STEP, _CODE = np.dtype("<f4"), np.dtype("<i2")
_LARGEST, _NOT_FINITE = 32767, -32768
_FINEST_POWER = -120


def packed_size(values: int) -> int:
    """The bytes of one frame."""
    return _STEP.itemsize + _CODE.itemsize * values


def pack(array: np.ndarray) -> np.ndarray:
    """One frame's bytes. No value moves by more than a 32,767th of the largest. One that is not finite becomes NaN."""
    values, lost = np.asarray(array, np.float32).ravel(), None
    peak = float(np.maximum(values.max(), -values.min()))
    if not math.isfinite(peak):
        lost = ~np.isfinite(values)
        values = np.where(lost, np.float32(0), values)
        peak = float(np.abs(values).max())
    power = max(math.ceil(math.log2(peak / _LARGEST)), _FINEST_POWER) if peak else 0
    frame = np.empty(packed_size(values.size), np.uint8)
    frame[: _STEP.itemsize].view(_STEP)[0] = 2.0**power
    codes = frame[_STEP.itemsize :].view(_CODE)
    np.rint(values * np.float32(2.0**-power), out=codes, casting="unsafe")
    if lost is not None:
        codes[lost] = _NOT_FINITE
    return frame


def open_packed(path: Path, grid: Grid, count: int, components: int) -> StoredImage:
    shape = grid.shape if components == 1 else (*grid.shape, components)
    size = packed_size(math.prod(shape))
    if (found := path.stat().st_size) != count * size:
        raise InputError(path, f"it has {found:,} bytes, where {count} frames take {count * size:,}", COPY_AGAIN)
    store = Plain(path, 0, count * size)

    def load(frame: int) -> np.ndarray:
        data = store.read(frame * size, size)
        step, codes = data[: _STEP.itemsize].view(_STEP)[0], data[_STEP.itemsize :].view(_CODE)
        if math.frexp(step)[0] != 0.5:
            raise InputError(path, f"frame {frame} is damaged", COPY_AGAIN)
        values = np.multiply(codes, step, dtype=np.float32)
        if codes.min() == _NOT_FINITE:
            values[codes == _NOT_FINITE] = np.nan
        return values.reshape(shape)

    return StoredImage(load, count, grid, (path,), components)
