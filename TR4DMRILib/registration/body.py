"""How the reference may move: as one smooth piece, or as viscera that slide inside a wall.

Images are normalised and in axial order. A pose is the spline coefficients of each layer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import ndimage, special

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.layer import Fit, Goal, Layer, Stage, as_field
from TR4DMRILib.registration.probe import Sampler
from TR4DMRILib.registration.separable import blurred
from TR4DMRILib.registration.solver import Prior
from TR4DMRILib.registration.spline import Spline

Pose = tuple[np.ndarray, ...]
Plan = Callable[[Layer], Sequence[Stage]]
"""Gives the stages for a layer."""
Priors = Sequence[Prior | None]

KNOT_MM = 15.0
STIFFNESS = 500.0
_WALL_KNOT_MM = 45.0
_WALL_STIFFNESS = 100_000.0
_SURFACE_BLUR_MM = 4.0
_SHIFT_ROOM_MM = 20.0


@dataclass(frozen=True)
class View:
    """The cine's part of the problem: its grid, which voxels the reference covers, and its point spread."""

    grid: Grid
    covered: np.ndarray
    blur: Callable[[Volume], Volume]


class Body(Protocol):
    layers: Sequence[Layer]

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        """Each layer's part of the pose in which the body looks like ``signal``."""

    def predict(self, pose: Pose) -> np.ndarray:
        """What the cine would show."""

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        """The field on a parallel grid, and there the mask of what slides."""


class SmoothBody:
    def __init__(self, reference: Volume, view: View, nodules: Volume) -> None:
        self._view = view
        self._layer = Layer(view.blur(reference), Spline(view.grid, KNOT_MM), STIFFNESS, solid=nodules)
        self.layers: Sequence[Layer] = (self._layer,)

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        goal = Goal(signal, self._view.covered, noise)
        return [self._layer.fit(goal, start[0], plan(self._layer), priors[0] if priors else None)]

    def predict(self, pose: Pose) -> np.ndarray:
        return self._layer.levels[0].image(self._layer.moves(pose[0]))

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        return self._layer.field(pose[0], grid), None


class SlidingBody:
    """The cine is the sum of two layers, cut from the reference along the cavity's surface and then blurred.

    The wall is fitted first, away from the surface, and carries the surface with it. The viscera are fitted to what
    the wall leaves unexplained, and must put the surface where the wall does: that leaves no gap and no overlap.
    """

    def __init__(self, reference: Volume, view: View, nodules: Volume, cavity: Volume) -> None:
        self._view = view
        self._surface = _signed_distance(cavity)
        whole, inner = view.blur(reference), view.blur(reference.with_array(reference.array * cavity.array))
        self._wall = Layer(whole, Spline(view.grid, _WALL_KNOT_MM), _WALL_STIFFNESS)
        self._shell = Sampler(whole.with_array(whole.array - inner.array), view.grid)
        self._depth = Sampler(self._surface, view.grid)

        still = np.zeros((3, *view.grid.shape), np.float32)
        room = np.ceil(_SHIFT_ROOM_MM / view.grid.spacing).astype(int)
        inside = np.argwhere(self._depth(still) < 0)
        start, stop = (
            np.maximum(inside.min(axis=0) - room, 0),
            np.minimum(inside.max(axis=0) + 1 + room, view.grid.shape),
        )
        self._box = tuple(map(slice, start, stop))
        self._viscera = Layer(inner, Spline(view.grid.window(start, stop), KNOT_MM), STIFFNESS, self._surface, nodules)
        self._near_body = view.covered & ndimage.maximum_filter(self._wall.levels[0].image(still) > 0.3, 2 * room + 1)
        self._clearance = 0.7 * float(view.grid.spacing.max())
        self.layers: Sequence[Layer] = (self._wall, self._viscera)

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        wall_prior, viscera_prior = priors or (None, None)
        outside = self._near_body & (self._depth(self._wall.moves(start[0])) > self._clearance)
        wall = self._wall.fit(Goal(signal, outside, noise), start[0], plan(self._wall), wall_prior)
        moves = self._wall.moves(wall.coefficients)
        depth = np.ascontiguousarray(self._depth(moves)[self._box])
        rest = (signal - self._shell(moves))[self._box]
        goal = Goal(rest, self._view.covered[self._box] & (depth < 0), noise, depth)
        return [wall, self._viscera.fit(goal, start[1], plan(self._viscera), viscera_prior)]

    def predict(self, pose: Pose) -> np.ndarray:
        moves = self._wall.moves(pose[0])
        image = self._shell(moves)
        image[self._box] += self._viscera.levels[0].image(self._viscera.moves(pose[1]))
        return image

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        moves = self._wall.moves(pose[0], grid)
        inside = Sampler(self._surface, grid)(moves) < 0
        np.copyto(moves, self._viscera.moves(pose[1], grid), where=inside)
        return as_field(moves, grid), Volume(inside, grid)

    def cavity_votes(self, signal: np.ndarray, noise: float, pose: Pose) -> Volume:
        """For each place in the reference, how much better the viscera's motion explains a frame than the wall's."""
        grid, whole = self._view.grid, self._wall.levels[0].image
        wall, viscera = (layer.moves(part, grid) for layer, part in zip(self.layers, pose, strict=True))
        outside, inside = (np.minimum(np.abs(whole(moves) - signal) / noise, 4) for moves in (wall, viscera))
        votes = Volume((outside - inside) * (whole.seen(viscera, 0) & self._view.covered), grid)
        # The wall moves little and smoothly, so its negative is near enough to its inverse.
        return votes.with_array(Sampler(votes, grid)(-wall))


def _signed_distance(cavity: Volume) -> Volume:
    """Millimetres outside the cavity, from the blurred mask. It levels off some 12 mm from the surface."""
    smooth = blurred(cavity, _SURFACE_BLUR_MM, 0.75 * _SURFACE_BLUR_MM)
    return smooth.with_array(-_SURFACE_BLUR_MM * special.ndtri(np.clip(smooth.array, 1e-3, 1 - 1e-3)))
