"""Where and when the motion is least certain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.plots import Curve
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import WIDE, chart
from TR4DMRILib.report.markup import Markup, figure, notices, section, tag
from TR4DMRILib.report.motion_sections import time_axis, verdicts_of
from TR4DMRILib.report.pictures import colour_key, in_a_row, jpeg_url
from TR4DMRILib.report.planes import PicturePlane, PlaneSampler
from TR4DMRILib.report.player import Player
from TR4DMRILib.report.verdict_section import frame_link

LEVELS_MM = (2, 3, 5, 8)
WASH = np.array([(50, 110, 235), (40, 190, 180), (245, 215, 50), (245, 135, 30), (225, 40, 60)])
"""Below the first level, and from each."""
_OPACITY = 0.4
_ENLARGED = 2
_LEAST_TISSUE = 40
_MEANING = (
    "The colour is the radius that holds the true position of the tissue 95% of the time. It is small beside sharp "
    "edges, and large in featureless tissue that moves far and where organs slide along the body wall."
)
_NOT_CALIBRATED = (
    "This result does not record that its radii were tested against known motion, for this method with these inputs "
    "and settings. Use them to compare places, not as a margin."
)


def uncertainty_section(result: Result, targets: Sequence[Target], player: Player) -> Markup | None:
    """A map on the least certain of the player's frames, and the radii against time. Older results have none."""
    if not result.has_uncertainty:
        return None
    medians = np.array([frame.metrics.get("uncertainty_mm") for frame in result.frames], dtype=float)
    frame = max(player.frames, key=lambda each: np.nan_to_num(medians[each]))
    radii, masks = result.uncertainty(frame), [(target.masks[frame], target.colour) for target in targets]
    unit = "phase" if result.cyclic else "frame"
    maps = [
        (
            tag("p", f"Through {name}, in ", frame_link(frame, f"{unit} {frame}"), ", the player's least certain."),
            in_a_row((plane, jpeg_url(washed(grey, plane, radii, masks))) for plane, grey in planes),
        )
        for name, planes in player.pictures(frame)
    ]
    bands = [f"under {LEVELS_MM[0]} mm", *(f"from {level} mm" for level in LEVELS_MM)]
    keys = [colour_key(colour / 255, band) for colour, band in zip(WASH, bands, strict=True)]
    return section(
        "Uncertainty",
        notices([] if result.has_calibrated_uncertainty else [_NOT_CALIBRATED]),
        maps,
        tag("div", keys, (colour_key(target.colour, target.name) for target in targets), class_="legend"),
        tag("p", _MEANING, class_="note"),
        _against_time(result, medians, targets),
        anchor="uncertainty",
    )


def washed(
    grey: np.ndarray, plane: PicturePlane, radii: Volume, masks: Sequence[tuple[Volume, Sequence[float]]]
) -> np.ndarray:
    """The uint8 RGB picture of a plane, coloured between the skin on its left and on its right, with outlines."""

    def enlarged(picture: np.ndarray) -> np.ndarray:
        size = (_ENLARGED * grey.shape[1], _ENLARGED * grey.shape[0])
        return np.asarray(Image.fromarray(picture).resize(size, Image.Resampling.BILINEAR))

    shades, coarse = enlarged(grey), plane.in_pixels_of(radii.grid)
    radius = enlarged(PlaneSampler(coarse, radii.grid, np.nan)(radii))
    tissue = shades > _LEAST_TISSUE
    body = np.logical_or.accumulate(tissue, axis=1) & np.logical_or.accumulate(tissue[:, ::-1], axis=1)[:, ::-1]
    band = np.where(body & np.isfinite(radius), np.digitize(radius, LEVELS_MM), len(WASH))
    greys = np.repeat(np.arange(256)[:, None], 3, axis=1)
    palette = np.array([*((1 - _OPACITY) * greys + _OPACITY * colour for colour in WASH), greys], np.uint8)
    picture = palette.reshape(-1, 3).take(256 * band + shades, axis=0)
    for mask, colour in masks:
        inside = enlarged(PlaneSampler(plane, mask.grid)(mask)) >= 0.5
        picture[inside & ~ndimage.binary_erosion(inside, iterations=2)] = 255 * np.clip(colour, 0, 1)
    return picture


def _against_time(result: Result, medians: np.ndarray, targets: Sequence[Target]) -> Markup | None:
    x, x_label = time_axis(result)
    curves = [Curve("Median of the body", x, medians, verdicts=verdicts_of(result))] * bool(np.isfinite(medians).any())
    curves += [Curve(each.name, x, each.uncertainty_mm) for each in targets if each.uncertainty_mm is not None]
    if not curves:
        return None
    drawn = chart(curves, x_label, "95% radius (mm)", width=WIDE, height=190, least_range=2)
    caption = "A target's own radius is that of its centre, which its whole outline helps to fix." if targets else None
    return figure("Against time", drawn, caption, wide=True)
