"""Targets and organs as the dose sees them: points on the reference, each with the motion that carries it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.organs.organs import Organ, organ_points
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.sliding import SlidingField, by_side


@dataclass(frozen=True)
class Tissue:
    """``sides`` says which of the cloud's points move with the viscera, and ``voxel_sides`` which of ``voxels``.

    ``voxels`` are (n, 3) indices of the reference: a target's reach one voxel past it, so that the stored dose can be
    interpolated up to its surface. A target has its own (frames, 3) corrections of the motion, and their uncertainty.
    """

    name: str
    kind: str
    colour: tuple[float, ...]
    cloud: PointCloud
    sides: np.ndarray
    voxels: np.ndarray
    voxel_sides: np.ndarray
    corrections_mm: np.ndarray | None = None
    uncertainty_mm: np.ndarray | None = None

    @classmethod
    def of_target(cls, target: Target, still: SlidingField) -> Tissue:
        gtv = target.gtv
        cloud, voxels = PointCloud.of_mask(gtv), np.argwhere(grown(gtv.array, 1))
        sides = (sides_of(gtv, still, points) for points in (cloud.points, gtv.grid.to_world(voxels)))
        corrections = getattr(target, "corrections_mm", np.zeros_like(target.path_mm))
        uncertainty = getattr(target, "axis_uncertainty_mm", None)
        return cls(
            target.name, "target", target.colour, cloud, next(sides), voxels, next(sides), corrections, uncertainty
        )

    @classmethod
    def of_organ(cls, organ: Organ, still: SlidingField) -> Tissue:
        mask, cloud = organ.mask, organ_points(organ)
        voxels = np.argwhere(mask.array)
        sides, voxel_sides = (sides_of(mask, still, points) for points in (cloud.points, mask.grid.to_world(voxels)))
        return cls(organ.name, "organ", organ.colour, cloud, sides, voxels, voxel_sides)


def sides_of(mask: Volume, still: SlidingField, points: np.ndarray) -> np.ndarray:
    """Which points in or just beside a mask on the reference move with the viscera. A piece is not torn."""
    filled = np.argwhere(mask.array)
    start, stop = np.maximum(filled.min(axis=0) - 2, 0), np.minimum(filled.max(axis=0) + 3, mask.grid.shape)
    part = Volume(mask.array[tuple(map(slice, start, stop))], mask.grid.window(start, stop))
    index = np.clip(np.rint(part.grid.to_index(points)).astype(int), 0, np.subtract(part.grid.shape, 1))
    sides, pieces = still.holds(points), by_side(part, still)
    for reach in (2, 0):
        for side, piece in pieces.items():
            if side is not None:
                sides[grown(piece, reach)[tuple(index.T)]] = side
    return sides
