"""Pictures as the bytes of image files, without a temporary file or a plotting library."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image

from TR4DMRILib.report.markup import Markup, tag
from TR4DMRILib.report.planes import PicturePlane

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


def jpeg_url(picture: np.ndarray) -> str:
    """A data URL of a uint8 RGB picture, whose thin coloured lines stay sharp."""
    Image.fromarray(picture).save(buffer := io.BytesIO(), "JPEG", quality=82, subsampling=0)
    return data_url(buffer.getvalue(), "jpeg")


def in_a_row(pictures: Iterable[tuple[PicturePlane, str]]) -> Markup:
    """Planes and the URLs of their pictures, side by side and equally high."""
    shown = []
    for plane, url in pictures:
        height, width = plane.grid.extent[1:]
        image = tag("img", src=url, alt=f"{plane.name} plane", style=f"aspect-ratio:{width / height:.4f}")
        shown.append(tag("div", tag("figure", image, sides(plane)), style=f"flex:{width / height:.4f}"))
    return tag("div", shown, class_="pictures")


def sides(plane: PicturePlane) -> Markup:
    return tag("div", "{}: {} to {}, {} to {}".format(plane.name, *plane.letters), class_="legend")


def colour_key(colour: Sequence[float], text: str) -> Markup:
    return tag("span", tag("span", class_="swatch", style=f"background:{css(colour)}"), text)


def css(colour: Sequence[float], shade: float = 1.0) -> str:
    """Of an RGB colour from 0 to 1. With a ``shade`` below 1 it is darker, for lines on white."""
    return "#" + "".join(f"{round(255 * shade * min(max(float(part), 0), 1)):02x}" for part in colour)


def data_url(data: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode('ascii')}"
