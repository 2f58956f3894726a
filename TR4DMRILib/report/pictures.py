"""Pictures as the bytes of image files, without a temporary file or a plotting library."""

from __future__ import annotations

import base64
import io

import numpy as np
from PIL import Image

_QUALITIES = (85, 70, 50, 30, 15)


def png(picture: np.ndarray) -> bytes:
    """A uint8 picture (row, column) or (row, column, RGB), first row on top."""
    Image.fromarray(picture).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def compact_url(grey: np.ndarray, most_bytes: float) -> str:
    """A data URL of a uint8 picture as JPEG, at the best quality that fits."""
    for quality in _QUALITIES:
        Image.fromarray(grey).save(buffer := io.BytesIO(), "JPEG", quality=quality)
        if buffer.tell() <= most_bytes:
            break
    return data_url(buffer.getvalue(), "jpeg")


def data_url(data: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode('ascii')}"
