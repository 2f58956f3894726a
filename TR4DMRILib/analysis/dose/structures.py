"""Targets and organs as the dose sees them: points on the reference, each with the motion that carries it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.organs.organs import Organ, drawn_points
from TR4DMRILib.analysis.organs.shapes import boxed
from TR4DMRILib.analysis.point_cloud import PointCloud
from TR4DMRILib.analysis.tumour.targets import Target, contoured_points
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.sliding import SlidingField, by_side

_RIGID_ML, _FEW = 100.0, 100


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

    @property
    def is_rigid(self) -> bool:
        """A small tumour keeps its shape better than a fitted field does, so it only shifts and turns with that."""
        is_small = len(self.sides) * self.cloud.ml <= _RIGID_ML
        return self.kind == "target" and is_small and len(self.sides) > _FEW and self.sides.all() == self.sides.any()

    @classmethod
    def of_target(cls, target: Target, still: SlidingField) -> Tissue:
        gtv = target.gtv
        cloud, voxels = contoured_points(target) or PointCloud.of_mask(gtv), np.argwhere(grown(gtv.array, 1))
        sides, voxel_sides = _sides(gtv, still, cloud, voxels)
        # Across the sliding surface lies other tissue, such as a rib, of which only what touches the target is taken.
        touching = ndimage.binary_dilation(gtv.array)[tuple(voxels.T)]
        kept = touching | (still.holds(gtv.grid.to_world(voxels)) == voxel_sides)
        voxels, voxel_sides = voxels[kept], voxel_sides[kept]
        stated = target.axis_uncertainty_mm
        return cls(
            target.name, "target", target.colour, cloud, sides, voxels, voxel_sides, target.corrections_mm, stated
        )

    @classmethod
    def of_organ(cls, organ: Organ, still: SlidingField) -> Tissue:
        mask = organ.mask
        cloud, voxels = drawn_points(organ) or PointCloud.of_mask(mask), np.argwhere(mask.array)
        sides, voxel_sides = _sides(mask, still, cloud, voxels)
        return cls(organ.name, "organ", organ.colour, cloud, sides, voxels, voxel_sides)


def _sides(mask: Volume, still: SlidingField, cloud: PointCloud, voxels: np.ndarray) -> list[np.ndarray]:
    """Which points and voxels, in or just beside a mask on the reference, move with the viscera. No piece is torn."""
    part = boxed(mask, 2)
    sides, pieces = still.viscera_on(part.grid), by_side(part, still)
    for reach in (2, 0):
        for side, piece in pieces.items():
            if side is not None:
                sides[grown(piece, reach)] = side
    places = (part.grid.to_index(cloud.points), voxels - mask.grid.to_index(part.grid.origin))
    return [sides[tuple(np.clip(np.rint(each).astype(int), 0, np.subtract(sides.shape, 1)).T)] for each in places]
