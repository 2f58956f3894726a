"""Pictures as the bytes of image files, without a temporary file or a plotting library."""

from __future__ import annotations

import base64
import importlib
import io
import struct
import zlib

import numpy as np

_QUALITIES = (85, 70, 50, 30, 15)


def png(picture: np.ndarray) -> bytes:
    """A uint8 picture (row, column) or (row, column, RGB), first row on top."""
    height, width = picture.shape[:2]
    rows = picture.reshape(height, -1)
    lines = np.full((height, 1 + rows.shape[1]), 2, np.uint8)  # filter 2: the difference from the row above
    lines[:, 1:] = np.diff(rows, axis=0, prepend=np.uint8(0))
    header = struct.pack(">IIBBBBB", width, height, 8, 2 if picture.ndim == 3 else 0, 0, 0, 0)
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    chunks = (b"IHDR" + header, b"IDAT" + packer.compress(lines.tobytes()) + packer.flush(), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


def has_pillow() -> bool:
    try:
        importlib.import_module("PIL.Image")
    except ImportError:
        return False
    return True


def compact_url(grey: np.ndarray, most_bytes: float) -> str:
    """A data URL of a uint8 picture at the best quality that fits: JPEG, or without Pillow, PNG of fewer greys."""
    kind = "jpeg" if has_pillow() else "png"
    for step, quality in enumerate(_QUALITIES):
        if kind == "jpeg":
            buffer = io.BytesIO()
            importlib.import_module("PIL.Image").fromarray(grey).save(buffer, "JPEG", quality=quality)
            data = buffer.getvalue()
        else:
            data = png(grey >> (step + 2) << (step + 2))
        if len(data) <= most_bytes:
            break
    return data_url(data, kind)


def data_url(data: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode('ascii')}"
