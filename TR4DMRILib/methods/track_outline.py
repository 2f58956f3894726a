"""A target's outline on the reference: grown from a seed or read from a mask, on whichever image it was drawn."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.motion.mid_position import mid_position_motion
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.seeding.growing import Growth, checked_points, checked_seed, grow_region
from TR4DMRILib.analysis.trust.contrast_offset import contrast_offset
from TR4DMRILib.analysis.tumour.carrying import TargetShape
from TR4DMRILib.analysis.tumour.placement import Image, image_referred_to, placement_doubts, series_drawn_on, space_of
from TR4DMRILib.analysis.tumour.target_masks import MaskFile, does_not_overlap, read_mask
from TR4DMRILib.analysis.tumour.targets import Target, as_result, contoured_points, stored_outline
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.hounsfield import AIR_HU, as_signal
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.io.result.reader import Result, sliding_motion
from TR4DMRILib.methods.track_settings import TrackSettings

_WORTH_SAYING_MM = 2.0


@dataclass(frozen=True)
class Outlined:
    """``origin`` is the JSON-ready record of how the shape came about, with the ``notes`` that it gave rise to."""

    shape: TargetShape
    origin: dict[str, Any]
    points: PointCloud | None = None

    @property
    def placing_mm(self) -> float:
        """The standard error, along an axis, of taking it from the series that it was drawn on to the reference."""
        return float((self.origin.get("contrast_offset") or {}).get("deviation_mm", 0))


def grow(
    result: Result | str | os.PathLike[str],
    seed: ArrayLike,
    *,
    include: ArrayLike = (),
    exclude: ArrayLike = (),
    frame: int | None = None,
    series: str | None = None,
    box: ArrayLike | None = None,
    box_mm: float | None = None,
    threshold: float | None = None,
) -> Growth:
    """Grow the tumour at a seed without storing anything, to look at it first. The arguments are `track`'s."""
    result = as_result(result)
    check_frame(result, frame)
    if frame is None and series in (None, result.schema.main):
        image = result.reference
    else:
        images = result.series(series or result.schema.main)
        if frame is None:  # the reference lacks this contrast, so use the frame in which the tumour has moved least
            point = checked_seed(seed, result.reference.grid)
            frame = int(np.nanargmin([np.linalg.norm(field_at(result.motion(n), point)) for n in range(len(images))]))
            shift = result.move(point, "reference", frame) - point
            seed, include, exclude, box = _shifted(shift, point, include, exclude, box)
        image = images[frame]
    box_mm = TrackSettings(box_mm=box_mm).box_mm
    signal = as_signal(image)  # growing takes air to be 0, and thresholds are in the image's own units
    zero = AIR_HU if signal.source.modality != image.source.modality and image.array.min() < 0 else 0.0
    threshold = None if threshold is None else threshold - zero
    growth = grow_region(signal, seed, include=include, exclude=exclude, box=box, box_mm=box_mm, threshold=threshold)
    return dataclasses.replace(
        growth, frame=None if frame is None else int(frame), threshold=growth.threshold + zero,
        limits=(growth.limits[0] + zero, growth.limits[1] + zero),
    )  # fmt: skip


def from_seed(
    result: Result, seed: ArrayLike, include: ArrayLike, exclude: ArrayLike, box: ArrayLike | None, frame: int | None,
    series: str | None, settings: TrackSettings,
) -> Outlined:  # fmt: skip
    origin: dict[str, Any] = {"seed_mm": checked_seed(seed, result.reference.grid).tolist()}
    origin["box_mm"] = None if box is None else checked_points(box, "box").tolist()
    for key, points in (("include", include), ("exclude", exclude)):
        origin[f"{key}_mm"] = checked_points(points, key, 0).tolist()
    origin["on_mid_position"] = frame is None and settings.drawn_on == "mid-position"
    if origin["on_mid_position"]:
        shift = field_at(motion_of(result, "mid-position").viscera, origin["seed_mm"])
        seed, include, exclude, box = _shifted(shift, seed, include, exclude, box)
    growth = grow(
        result, seed, include=include, exclude=exclude, frame=frame, series=series, box=box, box_mm=settings.box_mm,
        threshold=settings.threshold,
    )  # fmt: skip
    origin |= {"frame": growth.frame, "threshold": growth.threshold, "bright": growth.bright}
    shape, cut = _shape(result, growth.mask, growth.frame)
    return _placed(result, shape, series, origin | {"notes": [*growth.warnings, *cut]})


def from_mask(
    result: Result, file: MaskFile, structure: str | None,
    registration: tuple[str | os.PathLike[str] | None, bool], place: Image | None, series: str | None,
) -> Outlined:  # fmt: skip
    """``registration`` comes with whether to invert it. ``place`` and ``series`` are what the user said of the mask."""
    grid, name = result.reference.grid, file.chosen(structure)
    place = image_referred_to(result, file.images(name), place, file.subject)
    drawn = read_mask(file, structure, grid, space_of(result, place), *registration)
    shape, cut = _shape(result, drawn, place)
    frame = place if isinstance(place, int) else None
    doubts = placement_doubts(result, drawn, shape.gtv, structure, place) if frame is None else []
    origin = {"seed_mm": None, "frame": frame, "on_mid_position": place == "mid-position"}
    origin_with_notes = origin | {"notes": [*file.notes, *drawn.source.notes, *cut, *doubts]}
    outlined = _placed(result, shape, series or series_drawn_on(result, shape.gtv), origin_with_notes)
    has_moved = place not in (None, "reference") or outlined.shape is not shape
    if has_moved or (file.image(name) is not None and drawn.grid.matches(grid) and registration[0] is None):
        return outlined
    region = file.region(name, grid, space_of(result, place), *registration)
    return dataclasses.replace(outlined, points=PointCloud.of_contours(region, grid))


def from_target(result: Result, target: Target) -> Outlined:
    """A stored target's first outline. Another result with the same reference gets the GTV as it is now."""
    is_own, origin = result is target.result, {"notes": [], **target.record["origin"]}
    shares = stored_outline(target, first=is_own)
    shape = TargetShape.stored(shares, result.reference.grid, sliding_motion(result, "reference"))
    if not is_own:  # its frames are others
        lost = ["the corrections of single frames"] * bool(target.record.get("corrections_change_shape"))
        lost += ["the edits of the ITV"] * target.is_itv_edited
        note = (
            f"This is the source's GTV on the reference. This result has other frames, so {' and '.join(lost)} "
            "were not copied."
        )
        origin |= {"notes": [*origin["notes"], *[note] * bool(lost)], "is_brought": True}
    return Outlined(shape, origin, contoured_points(target, first=is_own))


def _shape(result: Result, drawn: Volume, place: Image | None) -> tuple[TargetShape, list[str]]:
    grid = result.reference.grid
    shape = TargetShape.drawn(drawn, grid, motion_of(result, place))
    if shape.is_empty or not shape.gtv.array.any():
        raise does_not_overlap(drawn.source.label)
    outside = 1 - grid.contains(drawn.grid.to_world(np.argwhere(drawn.array))).mean()
    is_cut = outside > 0.02 and not grid.is_slice
    return shape, [f"{outside:.0%} of the mask lies outside the image, and was left out."] * bool(is_cut)


def _placed(result: Result, shape: TargetShape, series: str | None, origin: dict[str, Any]) -> Outlined:
    """A shape that was drawn on another series than the reference's own goes to where the reference shows it."""
    origin["series"] = series
    if series in (None, result.schema.main):
        return Outlined(shape, origin)
    assert series is not None
    result.series(series)
    found = contrast_offset(result, series, shape.gtv, origin["frame"] or 0)
    origin["contrast_offset"], label = dataclasses.asdict(found), result.schema.series[series].label
    if not found.is_found:
        origin["notes"].append(
            f"It was drawn on {label}, and its edge is not found on the reference. So its position depends on the "
            f"registration of {label} alone, and the uncertainty allows for that."
        )
    elif (away := np.linalg.norm(found.offset_mm)) > _WORTH_SAYING_MM:
        origin["notes"].append(
            f"The reference shows the target {away:.0f} mm from where {label} has it. The contour was moved there, so "
            f"it will not fit the {label} frames."
        )
    return Outlined(shape.shifted(np.array(found.offset_mm)), origin)


def _shifted(
    shift_mm: np.ndarray, seed: ArrayLike, include: ArrayLike, exclude: ArrayLike, box: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    return (
        checked_points(seed, "seed") + shift_mm,
        checked_points(include, "include", 0) + shift_mm,
        checked_points(exclude, "exclude", 0) + shift_mm,
        None if box is None else checked_points(box, "box") + shift_mm,
    )


def motion_of(result: Result, image: Image | None) -> SlidingField:
    motion = sliding_motion(result, image if isinstance(image, int) else "reference")
    if image == "mid-position" and result.schema.reference_kind != image:
        return SlidingField(field := mid_position_motion(result), field, motion.surface)
    return motion


def check_frame(result: Result, frame: int | None) -> None:
    if frame is not None and not (isinstance(frame, int | np.integer) and 0 <= frame < len(result.frames)):
        raise InputError("frame", f"there is no frame {frame}", f"Use 0 to {len(result.frames) - 1}")
