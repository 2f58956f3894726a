"""How much of each organ lies in a PTV while the beam is on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.organs.organs import Organ
from TR4DMRILib.analysis.organs.shapes import OrganShape
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result, sliding_motion

_POINTS, _FRAMES = 4000, 40


@dataclass(frozen=True)
class Irradiated:
    """A PTV, each frame's share of its beam's time, and the (frames, 3) shift that it has in that frame.

    Without any weight, it meets the anatomy of the reference.
    """

    ptv: Volume
    weights: np.ndarray
    shifts_mm: np.ndarray


def overlaps_ml(
    result: Result, volumes: Sequence[Irradiated], organs: Sequence[Organ], depths_mm: np.ndarray, progress: Progress
) -> np.ndarray:
    """(volumes, organs) means over the beam's time. Of a long scan, frames at evenly ranked depths stand for all."""
    found = np.zeros((len(volumes), len(organs)))
    if not organs:
        return found
    still = sliding_motion(result, "reference")
    shapes = [OrganShape(organ.mask, still) for organ in organs]
    clouds = [PointCloud.of_mask(each.ptv).thinned(_POINTS) for each in volumes]
    groups = np.array_split(np.argsort(depths_mm, kind="stable"), min(_FRAMES, len(depths_mm)))
    around = np.concatenate([cloud.points for cloud in clouds])
    used = np.sum([each.weights for each in volumes], axis=0) > 0
    for group in progress.over(groups, len(groups), "Finding the overlap with organs"):
        if not used[group].any():
            continue
        frame = int(group[used[group]][used[group].sum() // 2])
        motion = sliding_motion(result, frame, around)
        for number, (each, cloud) in enumerate(zip(volumes, clouds, strict=True)):
            if weight := each.weights[group].sum() / (each.weights.sum() or 1):
                back = {side: motion.to_reference(cloud.points + each.shifts_mm[frame], side) for side in (True, False)}
                found[number] += [weight * cloud.ml * shape.shares_at(back).sum() for shape in shapes]
    for number, (each, cloud) in enumerate(zip(volumes, clouds, strict=True)):
        if not each.weights.any():
            found[number] = [
                cloud.ml * shape.shares_at(dict.fromkeys((True, False), cloud.points)).sum() for shape in shapes
            ]
    return found
