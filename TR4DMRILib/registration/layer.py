"""One image that moves by one smooth field, fitted to a target from coarse to fine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import determinants, field_at
from TR4DMRILib.imaging.separable import blurred, gaussian_matrices, transform
from TR4DMRILib.imaging.warp import Warper
from TR4DMRILib.registration.descent import SolverLimits
from TR4DMRILib.registration.sampler import Sampler
from TR4DMRILib.registration.solver import Match, Pinned, Prior, Rigid, Term, fit_spline
from TR4DMRILib.registration.spline import Spline, cell_size

_COARSEST_MM = 15.0
"""Levels are added until voxels are this large, which finds motion of a few centimetres."""
_KNEE = 2.0
"""Residuals past this many noise deviations count as outliers."""
_SURFACE_WEIGHT, _SURFACE_KNEE_MM = 0.3, 1.0
"""How closely a layer keeps to a surface that it slides along. Held tighter, the surface's errors act as friction."""
_LEAST_JACOBIAN = 0.1
"""Tissue is not stretched tenfold, so below this a fit is about to fold."""
_RIGIDITY = 300.0
"""The weight of squared strain in a solid lump."""
_SMEARS = (0.12, 0.22, 0.33, 0.45)
"""The shares of a whole breath's path that one frame may blur over."""
_SLACK = (0.1, 1.5)
"""The least and the most that the size of the motion may multiply the stiffness by."""


@dataclass(frozen=True)
class Stage:
    """One step of a fit. Level 0 is the target's own grid and each further one is twice as coarse; -1 is the last.

    ``stiffness`` multiplies the layer's own. With ``search``, the layer's `guesses` compete with the start.
    """

    level: int
    stiffness: float
    iterations: int
    search: bool = False


@dataclass(frozen=True)
class FixedImage:
    """What a layer should look like, all (z, y, x) on its grid. ``region`` weights the voxels from 0 to 1.

    ``noise`` is the expected residual. ``depth``, for a layer that slides, is each voxel's signed distance from
    the sliding surface, which the field has to keep. ``pinned`` is where it cannot slide.
    """

    image: np.ndarray
    region: np.ndarray
    noise: float
    depth: np.ndarray | None = None
    pinned: Pinned | None = None


@dataclass(frozen=True)
class Fit:
    """``misfit`` is a robust root mean square of the residual."""

    coefficients: np.ndarray
    misfit: float


class _Level:
    def __init__(
        self, image: Volume, surface: Volume | None, known: Volume | None, spline: Spline, spacing_mm: float | None
    ) -> None:
        self.grid, self._shrink = spline.domain, None
        if spacing_mm is not None:
            self.grid = self.grid.with_spacing(np.maximum(self.grid.spacing, spacing_mm))
            self._shrink = gaussian_matrices(spline.domain, self.grid, spacing_mm / 2)
            image = blurred(image, spacing_mm / 2, spacing_mm / 2)
            surface = surface and blurred(surface, spacing_mm / 2, spacing_mm / 2)
            known = known and blurred(known, spacing_mm / 2, spacing_mm / 2)
        self.voxel_mm = float(self.grid.spacing[np.array(self.grid.shape) > 1].min())
        self.image = Sampler(image, self.grid, known)
        self.surface = None if surface is None else Sampler(surface, self.grid)
        self.basis = spline.basis(self.grid)

    def shrink(self, array: np.ndarray) -> np.ndarray:
        array = np.ascontiguousarray(array, np.float32)
        return array if self._shrink is None else transform(array, self._shrink)


class Layer:
    """All volumes lie on grids parallel to the spline's.

    ``surface`` is the signed distance from what the layer slides along, ``solid`` masks what keeps its shape, and
    ``known`` what was imaged. With ``usual_mm``, ``stiffness`` holds for motion of that root mean square, and falls
    with the square of larger motion, because a deeper breath bends tissue in proportion.
    """

    def __init__(
        self,
        image: Volume,
        spline: Spline,
        stiffness: float,
        *,
        usual_mm: float | None = None,
        surface: Volume | None = None,
        solid: Volume | None = None,
        known: Volume | None = None,
    ) -> None:
        self.spline = spline
        self.stiffness, self._usual_mm = stiffness, usual_mm
        self._solid = Sampler(solid, spline.domain) if solid is not None and solid.array.any() else None
        self.grid = spline.domain
        self.guesses: Sequence[np.ndarray] = ()
        self.levels = [_Level(image, surface, known, spline, None)]
        self._image, self._smeared = image, [self.levels[0].image]
        spacing = self.levels[0].voxel_mm
        while spacing < _COARSEST_MM and 2 * spacing <= self.grid.extent.max() / 8:
            spacing *= 2
            self.levels.append(_Level(image, surface, known, spline, spacing))

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        """The deformed image (z, y, x) on the layer's grid."""
        return self.levels[0].image.shaded(self.moves(coefficients))

    def moves(self, coefficients: np.ndarray, grid: Grid | None = None) -> np.ndarray:
        """The spline's values (channels, z, y, x); the first three are millimetres along the grid's axes."""
        return transform(coefficients, self.levels[0].basis if grid is None else self.spline.basis(grid))

    def field(self, coefficients: np.ndarray, grid: Grid | None = None) -> Field:
        return as_field(self.moves(coefficients, grid), grid or self.grid)

    def coefficients_of(self, field: Field) -> np.ndarray:
        grid = self.grid.with_spacing(np.maximum(self.grid.spacing, self.spline.knot_mm / 2))
        moves = np.moveaxis(field_at(field, grid.points()) @ grid.axes.T.astype(np.float32), 3, 0)
        return self.spline.fitted(np.ascontiguousarray(moves), grid)

    def pyramid(self, iterations: int, *, stiffness: float = 1.0, rigid_start: bool = True) -> list[Stage]:
        """Stages from coarse and stiff to fine. A nearly rigid start finds large motion before detail can trap it."""
        stages = [Stage(n, stiffness * 5**n, iterations) for n in reversed(range(len(self.levels)))]
        return [Stage(-1, 30 * stages[0].stiffness, iterations, search=True), *stages] if rigid_start else stages

    def smear_along(self, excursion: np.ndarray, middle: np.ndarray) -> None:
        """Let fits allow for motion during a frame, along the coefficients ``excursion`` about the pose ``middle``.

        The image is kept smeared over several shares of the excursion, and each fit takes the one that suits it.
        """
        image, grid = self._image, self.levels[min(1, len(self.levels) - 1)].grid
        # Smearing is done in the reference, so the excursion is carried there; roughly is enough for a blur.
        origin = grid.points() - self.field(middle, grid).vectors
        path = field_at(self.field(excursion, grid), origin)
        length = float(np.percentile(np.linalg.norm(path, axis=3), 90))
        warper = Warper(image)

        def smeared(share: float) -> Sampler:
            count = int(np.clip(np.ceil(share * length / self.levels[0].voxel_mm), 2, 4))
            offsets = share * np.linspace(-1, 1, count) * np.sqrt((count - 1) / (count + 1)) / 2  # as wide as a box
            total = reduce(np.add, (warper(Field(offset * path, grid)).array for offset in offsets))
            return Sampler(image.with_array(total / np.float32(count)), self.grid)

        shares = [share for share in _SMEARS if share * length > 0.5 * self.levels[0].voxel_mm]
        self._smeared = [self.levels[0].image, *ordered_map(smeared, shares)]

    def fit(self, fixed: FixedImage, start: np.ndarray, stages: Sequence[Stage], prior: Prior | None = None) -> Fit:
        """Go through all stages. A fit that folds is repeated, stiffer each time."""
        if stages[0].search and self.guesses:
            start = self._likeliest(fixed, [start, *self.guesses]).copy()
        # Coarse stages see too little to reshape the start, so for them only a change counts as bending.
        anchor = prior or Prior(start, np.zeros((0, *start.shape), np.float32))
        for stage in stages:
            fit = self._fit_stage(fixed, start, stage, anchor if stage.level else prior)
            start = fit.coefficients
        for stiffer in (5, 25, 125, 625):
            if not self._folds(fit.coefficients, fixed.region):
                break
            fit = self._fit_stage(fixed, fit.coefficients, Stage(stage.level, stiffer * stage.stiffness, 20), None)
        return fit

    def _likeliest(self, fixed: FixedImage, starts: Sequence[np.ndarray]) -> np.ndarray:
        level = self.levels[-1]
        target, region = level.shrink(fixed.image), level.shrink(fixed.region)

        def mean_error(start: np.ndarray) -> float:
            moves = transform(start[:3], level.basis)
            weight = region * level.image.seen(moves, 0)
            enough = weight.sum() > 0.4 * region.sum()
            return float(np.average(np.abs(level.image(moves) - target), weights=weight)) if enough else np.inf

        return min(starts, key=mean_error)

    def _fit_stage(self, fixed: FixedImage, start: np.ndarray, stage: Stage, prior: Prior | None) -> Fit:
        level = self.levels[min(stage.level, len(self.levels) - 1)]
        cell = np.float32(cell_size(level.grid))
        moves = transform(start, level.basis)
        # Which voxels see the image is settled before the stage, so that leaving the image gains the fit nothing.
        region = level.shrink(fixed.region)
        weight = region * (level.image.seen(moves, level.voxel_mm / 2) & (region > 0.05)) * (cell / fixed.noise**2)
        target = level.shrink(fixed.image)
        images = self._smeared if level is self.levels[0] else [level.image]
        terms: list[Term] = [_best([Match(image, target, weight, _KNEE * fixed.noise) for image in images], moves)]
        if level.surface is not None and fixed.depth is not None:
            depth = level.shrink(fixed.depth)
            near = (np.abs(depth) < level.voxel_mm) * (cell * _SURFACE_WEIGHT / level.voxel_mm)
            terms.append(Match(level.surface, depth, near, _SURFACE_KNEE_MM, channels=3))
        if fixed.pinned:
            terms.append(Pinned(level.shrink(fixed.pinned.target), level.shrink(fixed.pinned.weight) * cell))
        if self._solid is not None and level is self.levels[0]:
            terms.append(Rigid(self._solid(moves, weight) > 0.5, self.grid.spacing, _RIGIDITY * float(cell)))
        stiffness = self.stiffness * stage.stiffness
        if self._usual_mm and level is self.levels[0]:
            power = np.vdot(moves[:3] * weight, moves[:3]) / (weight.sum() + 1e-9)
            stiffness *= float(np.clip(self._usual_mm**2 / (power + 1e-6), *_SLACK))
        limits = SolverLimits(stiffness, stage.iterations, 1.5 * level.voxel_mm, 0.004 * level.voxel_mm)
        coefficients, costs = fit_spline(self.spline, level.basis, terms, start, limits, prior, moves)
        return Fit(coefficients, float(np.sqrt(2 * costs[0] / (weight.sum() + 1e-9))))

    def _folds(self, coefficients: np.ndarray, region: np.ndarray) -> bool:
        level = self.levels[0]
        for coarser in self.levels[1:]:
            if coarser.voxel_mm < 0.7 * self.spline.knot_mm:
                level = coarser
        per_mm = (1 / level.grid.spacing).astype(np.float32)[:, None, None, None]
        determinant = determinants(transform(coefficients[:3] * per_mm, level.basis))
        return bool((determinant[level.shrink(region) > 0.3] < _LEAST_JACOBIAN).any())


def as_field(moves: np.ndarray, grid: Grid) -> Field:
    """The field of (3, z, y, x) displacements along a grid's axes."""
    return Field((moves[:3].reshape(3, -1).T @ grid.axes.astype(np.float32)).reshape(*grid.shape, 3), grid)


def _best(matches: Sequence[Match], moves: np.ndarray) -> Match:
    """The first match that costs less than the next."""
    if len(matches) == 1:
        return matches[0]
    force = np.zeros_like(moves)
    costs = (match.cost(moves, force) for match in matches)
    return matches[next((n for n, (this, following) in enumerate(pairwise(costs)) if this <= following), -1)]
