"""What the checks prepare once: the grid of the comparison, what was imaged, and the anatomy on it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.quality.uncertainty import MOST_MM
from TR4DMRILib.anatomy.body_wall import filled_body, heart_region, inside_wall
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.coverage import completed, unseen
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import resample, warp

CHECK_MM = 5.0
"""Images are compared in voxels of about this size, or the acquired image's if those are larger."""

_BORDER_VOXELS = 2
"""The outermost voxels of an acquisition hold signal that has wrapped round from the other side."""
_BY_LUNG_MM = 15.0
"""A tumour on the wall has its middle this near the lung."""
_UNSEEN_MM = 40.0
"""This far from what was imaged, the motion may be wrong by as much as the largest in view."""
_IDLE_MM = 5.0
"""What was not imaged may move this much while all that is in view rests."""


class Survey:
    """Masks are boolean (z, y, x) on `grid`. `body` is in view of both images, and `inner` is the guess at viscera."""

    def __init__(self, reference: Volume, acquired: Volume) -> None:
        grid = Reordering.to_axial(acquired.grid).grid(acquired.grid)
        fine = (grid.spacing < 0.8 * CHECK_MM) & (np.array(grid.shape) > 1)
        self.grid = grid = grid.with_spacing(np.where(fine, CHECK_MM, grid.spacing)) if fine.any() else grid
        reference, self._known = completed(reference, acquired)
        self.reference = coarsen(reference, grid)
        outline = Outline.of(flattened(self.reference))
        body = filled_body(mask_on(outline.body, grid))
        lungs = outline.lungs
        by_lungs = lungs.with_array(grown(lungs.array, _BY_LUNG_MM / lungs.grid.spacing))
        self.zones = {"lungs": lungs, "by lungs": by_lungs, "heart": heart_region(lungs)}
        # In these coordinates the reference reaches from -1 to 1.
        self._to_reference = (2 * reference.grid.axes / reference.grid.extent[:, None]).astype(np.float32)
        offsets = grid.points().reshape(-1, 3) - reference.grid.centre.astype(np.float32)
        self._from_middle = self._to_reference @ offsets.T

        # Zeros in air are what a masked or noise-free image should have there.
        lost = mask_on(acquired.with_array(unseen(acquired, self.reference)), grid).array
        cut = lost & ~grown(~body.array, 2 * CHECK_MM / grid.spacing)
        lost = grown(lost, 1) if cut.sum() > 0.02 * body.array.sum() else np.zeros_like(lost)
        seen = ~self.beyond_reference(Field.zero(grid)) & ~lost
        self.body, self.lost = body.array & seen, Volume(lost, grid)
        borders = [min(_BORDER_VOXELS, (size - 1) // 6) for size in grid.shape]
        seen &= np.pad(np.ones(grid.shape - 2 * np.array(borders), bool), [(n, n) for n in borders])
        self.compared = seen & grown(body.array, 2)
        self.inner = inside_wall(body)
        self.domes = {side: points[::2] for side, points in dome_columns(self.reference).items()}

    def zone(self, name: str, motion: Field) -> np.ndarray:
        """Where the ``lungs`` or the ``heart`` are in a frame whose motion is on `grid`."""
        return warp(self.zones[name], motion, self.grid).array > 0.5

    def beyond_reference(self, motion: Field) -> np.ndarray:
        """The voxels that a frame takes from outside what the reference imaged."""
        steps = self._to_reference @ motion.vectors.reshape(-1, 3).T
        beyond = (np.abs(self._from_middle + steps) > 1).any(axis=0).reshape(self.grid.shape)
        return beyond if self._known is None else beyond | (warp(self._known, motion, self.grid).array < 0.5)


class OutOfView:
    """How far each voxel of the motion is from what the survey found imaged."""

    def __init__(self, survey: Survey, motion_grid: Grid) -> None:
        self._survey, self._motion_grid, grid = survey, motion_grid, survey.grid
        coarse = motion_grid.with_spacing(np.maximum(motion_grid.spacing, CHECK_MM))
        outside = ~(grid.contains(coarse.points()) | grid.is_slice) | mask_on(survey.lost, coarse).array
        self._unseen = None
        if outside.any():
            distance = ndimage.distance_transform_edt(outside, coarse.spacing)
            self._unseen = resample(Volume(distance.astype(np.float32), coarse), motion_grid).array

    def everywhere(self, radius: Volume, motion: Field) -> Volume:
        """An uncertainty on the survey's grid as one on the motion's own grid, with what was not imaged added."""
        survey = self._survey
        array = radius.array if survey.grid.matches(self._motion_grid) else resample(radius, self._motion_grid).array
        if self._unseen is not None:
            largest = (
                float(np.percentile(np.linalg.norm(motion.vectors[survey.body][::5], axis=1), 95))
                if survey.body.any()
                else MOST_MM
            )
            array = np.hypot(array, self._unseen * np.float32((largest + _IDLE_MM) / _UNSEEN_MM))
        return Volume(np.minimum(array, np.float32(MOST_MM)), self._motion_grid)
