"""Pictures of the reference through one point, with outlines and a colour wash."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.organs.shapes import boxed
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.hounsfield import WINDOW_HU
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.report.markup import Markup, join, tag
from TR4DMRILib.report.pictures import colour_key, jpeg_url, sides
from TR4DMRILib.report.planes import planes_through

Outlined = tuple[str, Volume, Sequence[float]]
"""A name, a mask, and an RGB colour from 0 to 1."""

WASH_SHARES = (0.1, 0.3, 0.5, 0.7, 0.85)
_WASH = np.array([(60, 90, 230), (40, 190, 200), (90, 200, 70), (245, 205, 40), (235, 50, 40)], float)
_PIXELS = 330


def views(
    image: Volume, point: np.ndarray, side_mm: float, outlines: Sequence[Outlined], wash: Volume | None = None,
    unit: str = "Gy",
) -> Markup:  # fmt: skip
    """Squares of ``side_mm`` round the point, in each plane that the image has, with a key."""
    low, high = grey_window(image)
    levels = [] if wash is None else [float(f"{share * wash.array.max():.2g}") for share in WASH_SHARES]
    pictures, masks = [], [(boxed(mask, 1), colour) for _, mask, colour in outlines if mask.array.any()]
    for plane in planes_through(point, image.grid):
        across = plane.grid.axes[0]
        centre = point + across * ((plane.grid.centre - point) @ across)
        spacing = (plane.grid.spacing[0], side_mm / _PIXELS, side_mm / _PIXELS)
        points = Grid.centred((1, _PIXELS, _PIXELS), spacing, centre, plane.grid.axes).points()[0].astype(float)
        grey = np.clip((_shown(image, points, low) - low) / (high - low), 0, 1)
        picture = np.repeat(255 * grey[..., None], 3, axis=2)
        if wash is not None:
            band = np.digitize(_shown(wash, points, 0), levels)
            picture[band > 0] = 0.62 * picture[band > 0] + 0.38 * _WASH[band[band > 0] - 1]
        for mask, colour in masks:
            heights = mask.grid.corners() @ across
            if not heights.min() - 0.01 <= centre @ across <= heights.max() + 0.01:
                continue
            inside = sample(mask, points) >= 0.5
            picture[inside & ~ndimage.binary_erosion(inside, iterations=2, border_value=1)] = 255 * np.array(colour)
        shown = tag("img", src=jpeg_url(picture.astype(np.uint8)), alt=f"{plane.name} plane")
        pictures.append(tag("div", shown, sides(plane)))
    keys = [colour_key(colour, name) for name, _, colour in outlines]
    keys += [colour_key(colour / 255, f"from {level:g} {unit}") for level, colour in zip(levels, _WASH, strict=False)]
    return join(tag("div", pictures, class_="pictures"), tag("div", keys, class_="legend"))


def grey_window(image: Volume) -> tuple[float, float]:
    is_ct = image.source.modality == "CT"
    return WINDOW_HU if is_ct else (0.0, float(np.percentile(image.array[::2, ::2, ::2], 99.5)) or 1.0)


def _shown(volume: Volume, points: np.ndarray, outside: float) -> np.ndarray:
    return np.where(volume.grid.contains(points), sample(volume, points), outside)
