"""Follows a target through a result: by the stored motion, and then by what the images show of the target itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.trust.error_bars import RADIUS_PER_DEVIATION, ErrorBars
from TR4DMRILib.analysis.trust.motion_blur import MotionBlur, motion_blur
from TR4DMRILib.analysis.trust.refinement import OTHER_CONTRAST, PHASES, SAME_CONTRAST, refined
from TR4DMRILib.analysis.trust.sighting import Look, Sighting, TargetSearch
from TR4DMRILib.analysis.tumour.carrying import Carried, TargetShape
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.reconstruction import REDRAWN
from TR4DMRILib.io.result.reader import Result, sliding_motion

_UNSTATED_MM = 1.5
"""Stands for the radius of a result that states none."""
_KEEPS_ITS_SHAPE_FROM_MM = 1.0
"""A field that is this far from a rigid target has also bent it wrongly."""


@dataclass(frozen=True)
class Followed:
    """The target in each frame, and how far that is from where the stored motion takes it.

    ``bars`` are None where the result states no uncertainty. ``volume_ml`` is the target's on the reference.
    One that ``keeps_shape`` is only shifted.
    """

    frames: list[Carried]
    corrections_mm: np.ndarray
    sighting: Sighting
    blur: MotionBlur
    bars: ErrorBars | None
    volume_ml: float
    keeps_shape: bool

    @property
    def path_mm(self) -> np.ndarray:
        return np.array([frame.centre_mm for frame in self.frames])


def follow(result: Result, shape: TargetShape, placing_mm: float, progress: Progress) -> Followed:
    """``placing_mm`` is the standard error, along an axis, of the shape's own place on the reference."""
    search, count = TargetSearch(result, shape), len(result.frames)
    carried: list[Carried] = []
    looks: list[Look] = []
    for frame in progress.over(range(count), count, "Following the target through the frames"):
        motion = sliding_motion(result, frame, shape.surface)
        carried.append(shape.in_frame(motion, result.uncertainty(frame) if result.has_uncertainty else None))
        looks.append(search.look(frame, motion, carried[-1].centre_mm))
    stored = np.array([each.centre_mm for each in carried])
    sighting = search.sighting(looks, stored)
    if sighting.was_never_imaged:
        cause = "the acquired images do not reach it, so its motion cannot be measured"
        raise InputError("target", cause, "Track what lies inside them, or scan a field of view that holds the target")

    stated = np.array([_UNSTATED_MM if each.uncertainty_mm is None else each.uncertainty_mm for each in carried])
    error = OTHER_CONTRAST if REDRAWN in result.volume_names else PHASES if result.cyclic else SAME_CONTRAST
    refinement = refined([look.found for look in sighting.looks], stored, (stated / RADIUS_PER_DEVIATION) ** 2, error)
    corrections, path = refinement.corrections_mm, stored + refinement.corrections_mm
    keeps_shape = bool(search.is_rigid and np.linalg.norm(corrections, axis=1).mean() > _KEEPS_ITS_SHAPE_FROM_MM)
    if keeps_shape:
        carried = [shape.at_rest] * count
    blur = motion_blur(result, path)
    covariances = refinement.covariances + (placing_mm**2 + (blur.lag_mm[:, None] / 2) ** 2) * np.eye(3)
    bars = ErrorBars.of(covariances, result.reference.grid) if result.has_uncertainty else None
    frames = [each.at(centre) for each, centre in zip(carried, path, strict=True)]
    return Followed(frames, corrections, sighting, blur, bars, shape.at_rest.volume_ml, keeps_shape)
