"""How the reference may move: as one smooth piece, or as viscera that slide inside a wall.

Images are normalised and in axial order. A pose is the spline coefficients of each layer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import ndimage, special

from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred, positions
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.layer import Fit, FixedImage, Layer, Stage, as_field
from TR4DMRILib.registration.sampler import Sampler
from TR4DMRILib.registration.solver import Prior
from TR4DMRILib.registration.spline import Spline

Pose = tuple[np.ndarray, ...]
Plan = Callable[[Layer], Sequence[Stage]]
"""Gives the stages for a layer."""
Priors = Sequence[Prior | None]

KNOT_MM = 15.0
STIFFNESS = 200.0
_WALL_KNOT_MM = 45.0
_WALL_STIFFNESS = 5_000.0
_SURFACE_BLUR_MM = 4.0
_SHIFT_ROOM_MM = 15.0
_SHORTEST_LUNG_MM = 60.0
_DESCENTS_MM = np.arange(-100.0, 101.0, 10.0)


class Body(Protocol):
    layers: Sequence[Layer]

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        """Each layer's part of the pose in which the body looks like ``signal``."""

    def predict(self, pose: Pose) -> np.ndarray:
        """What the cine would show."""

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        """The field on a parallel grid, and there the mask of what slides."""


class SmoothBody:
    def __init__(self, reference: Volume, window: CineWindow, outline: Outline) -> None:
        self._window = window
        self._layer = Layer(window.blur(reference), Spline(window.grid, KNOT_MM), STIFFNESS, solid=outline.nodules)
        self._layer.guesses = _breaths(self._layer.spline, outline.lungs)
        self.layers: Sequence[Layer] = (self._layer,)

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        fixed = FixedImage(signal, self._window.covered, noise)
        return [self._layer.fit(fixed, start[0], plan(self._layer), priors[0] if priors else None)]

    def predict(self, pose: Pose) -> np.ndarray:
        return self._layer.levels[0].image(self._layer.moves(pose[0]))

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        return self._layer.field(pose[0], grid), None


class SlidingBody:
    """The cine is the sum of two layers, cut from the reference along the cavity's surface and then blurred.

    The wall is fitted first, away from the surface, and carries the surface with it. The viscera are fitted to what
    the wall leaves unexplained, and must put the surface where the wall does: that leaves no gap and no overlap.
    """

    def __init__(self, reference: Volume, window: CineWindow, outline: Outline, cavity: Volume) -> None:
        self._window, grid = window, window.grid
        self._surface = _signed_distance(cavity)
        whole, inner = ordered_map(window.blur, (reference, reference.with_array(reference.array * cavity.array)))
        shell = whole.with_array(whole.array - inner.array)
        self._whole, self._shell = Sampler(whole, grid), Sampler(shell, grid)
        still = np.zeros((3, *grid.shape), np.float32)
        room = np.ceil(_SHIFT_ROOM_MM / grid.spacing).astype(int)

        # The wall has few knots and long edges, so every third plane is enough for it.
        self._planes = slice(1, None, 3) if grid.shape[0] >= 24 else slice(None)
        near_body = window.covered & ndimage.maximum_filter(self._whole(still) > 0.3, 2 * room + 1)
        self._near_body = near_body[self._planes]
        planes = range(grid.shape[0])[self._planes]
        middle = grid.to_world(((planes[0] + planes[-1]) / 2, (grid.shape[1] - 1) / 2, (grid.shape[2] - 1) / 2))
        sparse = Grid.centred(self._near_body.shape, grid.spacing * (planes.step, 1, 1), middle, grid.axes)
        self._wall = Layer(whole, Spline(sparse, _WALL_KNOT_MM), _WALL_STIFFNESS)
        self._wall_depth = Sampler(self._surface, sparse)
        self._clearance = 0.7 * float(grid.spacing[np.array(grid.shape) > 1].max())

        inside = np.argwhere(Sampler(self._surface, grid)(still) < 0)
        if not len(inside):
            raise InputError(cavity.source.label, "the cavity is outside the cine", "Give a mask of lungs and abdomen")
        start, stop = np.maximum(inside.min(axis=0) - room, 0), np.minimum(inside.max(axis=0) + 1 + room, grid.shape)
        self._box, box = tuple(map(slice, start, stop)), grid.window(start, stop)
        self._viscera = Layer(inner, Spline(box, KNOT_MM), STIFFNESS, self._surface, outline.nodules)
        self._viscera.guesses = _breaths(self._viscera.spline, outline.lungs)
        self._box_shell, self._box_depth = Sampler(shell, box), Sampler(self._surface, box)
        self.layers: Sequence[Layer] = (self._wall, self._viscera)

    def fit(self, signal: np.ndarray, noise: float, start: Pose, plan: Plan, priors: Priors | None = None) -> list[Fit]:
        wall_prior, viscera_prior = priors or (None, None)
        outside = self._near_body & (self._wall_depth(self._wall.moves(start[0])) > self._clearance)
        wall = self._wall.fit(FixedImage(signal[self._planes], outside, noise), start[0], plan(self._wall), wall_prior)
        moves = self._wall.moves(wall.coefficients, self._viscera.grid)
        depth = self._box_depth(moves)
        region = self._window.covered[self._box] & (depth < 0)
        # Under a prior the surface is left out: the model's modes already keep to it.
        fixed = FixedImage(signal[self._box] - self._box_shell(moves), region, noise, None if viscera_prior else depth)
        return [wall, self._viscera.fit(fixed, start[1], plan(self._viscera), viscera_prior)]

    def predict(self, pose: Pose) -> np.ndarray:
        image = self._shell(self._wall.moves(pose[0], self._window.grid))
        image[self._box] += self._viscera.levels[0].image(self._viscera.moves(pose[1]))
        return image

    def motion(self, pose: Pose, grid: Grid) -> tuple[Field, Volume | None]:
        moves = self._wall.moves(pose[0], grid)
        inside = Sampler(self._surface, grid)(moves) < 0
        np.copyto(moves, self._viscera.moves(pose[1], grid), where=inside)
        return as_field(moves, grid), Volume(inside, grid)

    def cavity_votes(self, signal: np.ndarray, noise: float, pose: Pose) -> np.ndarray:
        """For each place in the reference, how much better the viscera's motion explains a frame than the wall's."""
        grid, whole = self._window.grid, self._whole
        wall, viscera = (layer.moves(part, grid) for layer, part in zip(self.layers, pose, strict=True))
        outside, inside = (np.minimum(np.abs(whole(moves) - signal) / noise, 4) for moves in (wall, viscera))
        votes = Volume((outside - inside) * (whole.seen(viscera, 0) & self._window.covered), grid)
        # The wall moves little and smoothly, so its negative is near enough to its inverse.
        return Sampler(votes, grid)(-wall)


def _breaths(spline: Spline, lungs: Volume) -> list[np.ndarray]:
    """Crude breaths of every depth, as starts: the lung stretches evenly and all below it shifts."""
    height = lungs.array.sum(axis=0)
    if height.max() * lungs.grid.spacing[0] < _SHORTEST_LUNG_MM:
        return []
    floor = np.median(lungs.array.argmax(axis=0)[height > 0.6 * height.max()])
    top = np.flatnonzero(lungs.array.any(axis=(1, 2)))[-1]
    below_apex = (top - positions(spline.knots, lungs.grid)[0]) * lungs.grid.spacing[0]
    length = (top - floor) * lungs.grid.spacing[0]
    breaths = []
    for descent in _DESCENTS_MM[-0.6 * length < _DESCENTS_MM]:
        breaths.append(spline.zeros())
        breaths[-1][0] = descent * np.clip(below_apex / (length + descent), 0, 1)[:, None, None]
    return breaths


def _signed_distance(cavity: Volume) -> Volume:
    """Millimetres outside the cavity, from the blurred mask. It levels off some 12 mm from the surface."""
    smooth = blurred(cavity, _SURFACE_BLUR_MM, _SURFACE_BLUR_MM)
    return smooth.with_array(-_SURFACE_BLUR_MM * special.ndtri(np.clip(smooth.array, 1e-3, 1 - 1e-3)))
