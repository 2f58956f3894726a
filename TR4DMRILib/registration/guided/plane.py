"""Fitting the transform to the images of one plane, by Gauss and Newton's method.

A model has few parameters, and the next image needs to know how well this one fixed them. So the normal equations are
built and solved whole, where a spline's fit only descends.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.separable import linear_matrices, transform, transposed
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.registration.guided.beliefs import Belief, Likelihood
from TR4DMRILib.registration.guided.transform import ModelTransform, Waves
from TR4DMRILib.registration.numerics.sampler import Sampler
from TR4DMRILib.registration.observation import Level, Observation, slab
from TR4DMRILib.registration.regularisers import cell_size
from TR4DMRILib.registration.similarity import LocalLine

_CELL_MM = 8.0
"""Each side's motion is smooth, so it is worked out at this spacing."""
_DEEPEST, _MARGIN_MM = 3.0, 8.0
"""The reference is prepared for this weight of the first mode either way, and this much further."""
_INDEPENDENT = 0.3
"""The share of 5 mm squares whose residuals count as independent evidence."""
_WAVES = ((120, 0.9, 25.0), (30, 0.7, 80.0))
"""The correction's number of waves, its usual size and its reach in mm: for the viscera, and for the wall."""
_SIZES = (np.array([1.0, 1.0]), np.array([2.5, 1.0, 1.0]))
"""Of each side's correction down and along the plane, and before those the wall's across it. Another contrast or blur
moves the skin's strong edges much as a move across the plane would, and must not turn or shift the whole body. So that
part is fitted, but is no motion."""
_DEPTHS = np.arange(-4, 4.1, 0.8)
_PAIRS, _WHOLE = np.triu_indices(3), np.array([(0, 1, 2), (1, 3, 4), (2, 4, 5)])


@dataclass(frozen=True)
class Iteration:
    """One iteration, at about this pixel size. Only one that ``is_free`` changes the correction."""

    pixel_mm: float
    is_free: bool = False


@dataclass(frozen=True)
class PlaneFit:
    """``waves`` are the correction's coefficients: the viscera's and then the wall's, axis by axis.

    ``agreement`` is that of the last step's `LocalLine`, and ``seen`` is None if the parameters were not fitted.
    """

    parameters: np.ndarray
    waves: np.ndarray
    seen: Likelihood | None = None
    agreement: float = 0.0


class PlaneFitter:
    """``grid`` is (1, rows, columns). Its images, and the ``reference``, have air at 0 and tissue near 1.

    ``sharp`` is the reference on a slab round the plane. ``shown`` is what images are compared with.
    """

    def __init__(self, grid: Grid, reference: Volume, motion: ModelTransform) -> None:
        self.grid, surface = grid, motion.model.surface
        self.sides = (True,) if surface is None else (True, False)
        self._cells = grid.with_spacing(np.maximum(grid.spacing, _CELL_MM))
        points = self._cells.points().reshape(-1, 3)
        fields = np.array([motion.fields(points, side) for side in self.sides]) @ grid.axes.T.astype(np.float32)
        self._fields = np.ascontiguousarray(fields.swapaxes(2, 3))  # side, field, axis, cell
        self.waves = [Waves(grid, *sizes) for sizes in _WAVES[: len(self.sides)]]
        self._waves = [waves.at(points) for waves in self.waves]
        ends = np.cumsum(
            [0, *(len(sizes) * waves.count for waves, sizes in zip(self.waves, _SIZES, strict=False))]
        ).tolist()
        self.parts = [slice(*pair) for pair in itertools.pairwise(ends)]

        inner = motion.model.mean.holds(points + motion.offset) & reference.grid.contains(points + motion.offset)
        self._inner = np.flatnonzero(inner if inner.any() else ~inner)

        swing = _DEEPEST * np.abs(self._fields[:, 1])
        low = np.percentile(self._fields[:, 0] - swing, 2, axis=(0, 2)) - _MARGIN_MM
        around = slab(grid, low, np.percentile(self._fields[:, 0] + swing, 98, axis=(0, 2)) + _MARGIN_MM)
        self.sharp, self._observation = coarsen(reference, around), Observation.of_plane(grid)
        index = reference.grid.to_index(around.points()) * (np.array(reference.grid.shape) > 1)  # a slice has no edge
        self._known = Volume(reference.grid.contains(reference.grid.to_world(index)).astype(np.float32), around)
        self.show(self.sharp)
        levels, depth = self._view.levels, surface and resample(surface, around)
        self._to_pixels = [linear_matrices(self._cells, level.grid) for level in levels]
        self._to_cells = [transposed(matrices) for matrices in self._to_pixels]
        self._depths = [None if depth is None else Sampler(depth, level.grid) for level in levels]

    def show(self, image: Volume) -> None:
        """Compare later images with this one, which lies where ``sharp`` does."""
        self.shown, self._view = image, self._observation.view(image, self._known)

    def at_rest(self, parameters: np.ndarray) -> PlaneFit:
        return PlaneFit(parameters, np.zeros(self.parts[-1].stop))

    def places(self, fit: PlaneFit) -> tuple[np.ndarray, np.ndarray]:
        """Which pixels (1, rows, columns) show the reference, and their fractional (n, 3) indices in ``sharp``."""
        level, around = self._level(0), self.sharp.grid
        moves = self._moves(fit, level)[0]
        seen = level.sampler.seen(moves, 0)
        return seen, around.to_index(self.grid.points()[seen]) + moves[:, seen].T / around.spacing

    def correction_mm(self, waves: np.ndarray) -> tuple[float, float]:
        """The root mean square of the viscera's correction, and its 99th percentile."""
        lengths = np.linalg.norm(waves[self.parts[0]].reshape(2, -1) @ self._waves[0][:, self._inner], axis=0)
        return float(np.sqrt(np.mean(lengths**2))), float(np.percentile(lengths, 99))

    def likeliest_depth(self, image: np.ndarray, start: PlaneFit) -> PlaneFit:
        """The start with that weight of the first mode at which the image agrees best."""
        level = self._level(_CELL_MM)
        scan, trials = level.shrink(image), []
        for depth in _DEPTHS:
            trial = PlaneFit(np.array([depth, *start.parameters[1:]]), start.waves)
            moves = self._moves(trial, level)[0]
            line = LocalLine.fitted(level.grid, level.sampler(moves), scan, level.sampler.seen(moves, 0))
            trials.append((line.agreement, trial))
        return max(trials, key=lambda pair: pair[0])[1]

    def fit(self, image: np.ndarray, prior: Belief | None, start: PlaneFit, steps: Sequence[Iteration]) -> PlaneFit:
        """Minimise the robust residual, the parameters' distance from the ``prior``, and the correction's size.

        Without a prior the parameters stay as they are.
        """
        fit = start
        for step in steps:
            fit = self._stepped(image, prior, fit, step)
        return fit

    def _stepped(self, image: np.ndarray, prior: Belief | None, fit: PlaneFit, step: Iteration) -> PlaneFit:
        level = self._level(step.pixel_mm)
        moves, inside = self._moves(fit, level)
        scan, samples, seen = (
            level.shrink(image),
            level.sampler.sample_with_gradient(moves),
            level.sampler.seen(moves, 0),
        )
        line = LocalLine.fitted(level.grid, samples[0], scan, seen)
        residual, weight = line.residual(samples[0], scan)
        weight *= seen * np.float32(_INDEPENDENT * cell_size(level.grid))
        slopes = line.slope * samples[1:]
        products = np.concatenate([slopes[_PAIRS[0]] * slopes[_PAIRS[1]], slopes * residual])

        count = len(fit.parameters)
        normal, solved = np.zeros((count, 1 + count)), []  # the gradient, and beside it the information
        for n, side in enumerate(self.sides):
            sums = transform(products * (weight * (inside == side)), self._to_cells[level.number]).reshape(9, -1)
            cells = np.flatnonzero(sums[3] + sums[5])
            tensor, fields = sums[:6, cells][_WHOLE], self._fields[n, 1:].take(cells, axis=2)
            forces = np.concatenate([sums[None, 6:, cells], np.einsum("abn,kbn->kan", tensor, fields)])
            normal += fields.reshape(count, -1) @ forces.reshape(1 + count, -1).T
            if step.is_free:  # eliminate the correction
                waves, sizes = self._waves[n].take(cells, axis=1), _SIZES[n]
                axes = range(3 - len(sizes), 3)
                blocks = {(a, b): (waves * tensor[a, b]) @ waves.T for a in axes for b in axes if a <= b}
                own = np.block([[blocks[min(a, b), max(a, b)] for b in axes] for a in axes])
                scale = np.repeat(sizes, len(waves))
                own = own * np.outer(scale, scale) + np.eye(len(own))
                right = (forces[:, axes] @ waves.T).reshape(1 + count, -1).T * scale[:, None]
                right[:, 0] += fit.waves[self.parts[n]]
                solved.append(scipy.linalg.cho_solve(scipy.linalg.cho_factor(own), right))
                normal -= right[:, 1:].T @ solved[-1]
        said = Likelihood(normal[:, 1:], normal[:, 1:] @ fit.parameters - normal[:, 0])
        parameters = fit.parameters if prior is None else prior.given(said).mean
        change = np.concatenate(solved) @ np.array([1, *(parameters - fit.parameters)]) if solved else 0
        return PlaneFit(parameters, fit.waves - change, said, line.agreement)

    def _level(self, pixel_mm: float) -> Level:
        return min(self._view.levels, key=lambda level: abs(np.log(level.voxel_mm / max(pixel_mm, 1e-3))))

    def _moves(self, fit: PlaneFit, level: Level) -> tuple[np.ndarray, np.ndarray]:
        """The moves (3, 1, rows, columns) of a level's pixels, and which of those show the viscera."""
        cells = np.array([1, *fit.parameters], np.float32) @ self._fields.reshape(*self._fields.shape[:2], -1)
        cells = cells.reshape(len(cells), 3, -1)
        for side, part, waves, sizes in zip(cells, self.parts, self._waves, _SIZES, strict=False):
            side[-len(sizes) :] += (fit.waves[part].reshape(len(sizes), -1) * sizes[:, None]).astype(np.float32) @ waves
        both = transform(cells.reshape(-1, 3, *self._cells.shape), self._to_pixels[level.number])
        if (depth := self._depths[level.number]) is None:
            return both[0], np.ones(level.grid.shape, bool)
        inside = depth(both[1]) < 0
        return np.where(inside, both[0], both[1]), inside
