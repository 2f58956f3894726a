"""The breathing torso: its images and exact truth, in any state and on any grid."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.phantom.anatomy import viscera_layer, wall_layer
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.build import Build, Tumour
from TR4DMRILib.phantom.motion import Pose

FIELD_OF_VIEW_MM = (400.0, 280.0, 360.0)
"""The usual field of view along (z, y, x), centred on the origin."""

_LATTICE_MM = 4.5


class Torso:
    """One patient, drawn from ``seed``: proportions, vessels, texture, tumour sites and motion all vary."""

    def __init__(self, seed: int = 0) -> None:
        self.build = Build.drawn(seed)

    @property
    def tumours(self) -> tuple[Tumour, ...]:
        """Of 20, 30 and 40 mm: upper left, lower left and right lung."""
        return self.build.tumours

    def image(self, grid: Grid, state: BreathState, contrast: str = "t1") -> Volume:
        """The noiseless object at the voxel centres; edges are about 2 mm wide, so sample finely and then truncate.

        Each layer's map is smooth, so it is evaluated on a coarser lattice and interpolated.
        """
        pose = Pose(self.build, state)
        lattice = grid
        if grid.spacing.min() < _LATTICE_MM:
            lattice = grid.with_spacing(np.maximum(grid.spacing, _LATTICE_MM))
            border = (np.array(grid.shape) > 1).astype(int)
            lattice = lattice.window(-border, border + lattice.shape)
        points = lattice.points()
        wall, cavity = wall_layer(self.build, contrast)
        expansion = Field(pose.wall_to_exhale(points) - points, lattice)
        sliding = Field(pose.viscera_to_exhale(points) - points, lattice)
        image = warp(viscera_layer(self.build, contrast).image, sliding, grid).array
        image *= warp(cavity, expansion, grid).array
        image += warp(wall.image, expansion, grid).array
        return Volume(image, grid)

    def field(self, grid: Grid, state: BreathState, reference_state: BreathState) -> Field:
        """The true u, with image(state)(x) = image(reference_state)(x + u(x))."""
        points = grid.points()
        return Field(self.carry(points, state, reference_state) - points, grid)

    def carry(self, points: np.ndarray, state: BreathState, new_state: BreathState) -> np.ndarray:
        """Where the tissue at (..., 3) points in one state lies in another."""
        exhaled = Pose(self.build, state).to_exhale(np.reshape(points, (-1, 3)).astype(np.float64))
        return Pose(self.build, new_state).from_exhale(exhaled).reshape(np.shape(points))

    def labels(self, grid: Grid, state: BreathState) -> Volume:
        """The `Label` of each voxel, with tumours at their T1 size."""
        pose, points = Pose(self.build, state), grid.points()
        inside, exhaled = pose.in_cavity(points), pose.to_exhale(points)
        labels = np.zeros(grid.shape, np.uint8)
        for part, layer in ((inside, viscera_layer(self.build, "t1")), (~inside, wall_layer(self.build, "t1")[0])):
            index = np.round(layer.labels.grid.to_index(exhaled[part])).astype(int)
            labels[part] = layer.labels.array[tuple(np.clip(index, 0, np.array(layer.labels.grid.shape) - 1).T)]
        return Volume(labels, grid)

    def cavity(self, grid: Grid, state: BreathState) -> Volume:
        """The mask of what slides inside the wall."""
        return Volume(Pose(self.build, state).in_cavity(grid.points()), grid)

    def tumour_centres(self, state: BreathState) -> np.ndarray:
        """(3, 3): one LPS point for each tumour."""
        return Pose(self.build, state).tumour_centres

    def tumour_mask(self, tumour: int, grid: Grid, state: BreathState, contrast: str = "t1") -> Volume:
        offsets = grid.points() - self.tumour_centres(state)[tumour].astype(np.float32)
        return Volume(np.einsum("...i,...i", offsets, offsets) < self.tumours[tumour].radius_mm(contrast) ** 2, grid)
