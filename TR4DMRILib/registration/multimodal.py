"""Registering T1 and another contrast by mutual-information B-splines (Nie 2020, step 3)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.lumps import lung_lumps
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.separable import blurred, blurred_onto, transform
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.registration.descent import SolverLimits
from TR4DMRILib.registration.edge_matching import with_edges_matched
from TR4DMRILib.registration.layer import as_field
from TR4DMRILib.registration.sampler import Sampler
from TR4DMRILib.registration.solver import fit_spline
from TR4DMRILib.registration.spline import Spline, cell_size

_MOST_BINS = 64
_FINE_MM = 4.0
_KNOT_MM = 35.0
_STIFFNESS = 10_000.0
_EASING_MM = (6.0, 16.0)
"""Up to the first distance from a lump, tissue moves with it. Past the second it is free."""


class MutualInformation:
    """Minus the mutual information times the amount of tissue: a log-likelihood, like the engine's other costs."""

    def __init__(self, sampler: Sampler, fixed: np.ndarray, mask: np.ndarray, cell: float) -> None:
        self._sampler, self._cell = sampler, cell
        self._weight = mask.astype(np.float32)
        self._voxels = np.flatnonzero(mask)
        values = fixed.ravel()[self._voxels]
        self._bins = bins = int(np.clip(np.sqrt(len(values)) / 3, 12, _MOST_BINS))
        low, high = np.percentile(values, (0.2, 99.8))
        self._rows = bins * np.clip((values - low) * (bins / (high - low + 1e-6)), 0, bins - 1).astype(np.intp)
        self._low, high = np.percentile(sampler.image.ravel()[::23], (0.2, 99.8)).tolist()
        self._per_unit = (bins - 1) / (high - self._low + 1e-6)

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        cost, pull = self._score(moves)
        force += self._cell * pull
        return self._cell * cost

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        """The squared score, which is Fisher's estimate."""
        return self._cell * self._score(moves)[1] ** 2

    def _score(self, moves: np.ndarray) -> tuple[float, np.ndarray]:
        bins, samples = self._bins, self._sampler.sample_with_gradient(moves, self._weight)
        lines = samples.reshape(4, -1)
        counts, cells = joint_histogram(lines[0], self._voxels, self._rows, self._low, self._per_unit, bins)
        joint = ndimage.gaussian_filter(counts.reshape(bins, bins), 0.7) + 1e-2
        information = np.log(joint * joint.sum() / np.outer(joint.sum(axis=1), joint.sum(axis=0)))
        smooth = ndimage.gaussian_filter(information, 0.7).ravel()
        slopes = np.zeros(samples[0].size, np.float32)
        slopes[self._voxels] = np.append(-self._per_unit * np.diff(smooth), (0, 0)).astype(np.float32).take(cells)
        samples[1:] *= slopes.reshape(samples[0].shape)
        return -float(np.sum(joint * information)), samples[1:]


@compiled_in("TR4DMRILib.registration.solver_numba")
def joint_histogram(
    values: np.ndarray, voxels: np.ndarray, rows: np.ndarray, low: float, per_unit: float, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """The counts (bins squared), and for each of the ``voxels`` the lower of the two cells that share it.

    ``rows`` are the first cells of the voxels' rows. A value that is off the scale gets the cell past the last.
    """
    place = (values[voxels] - np.float64(low)) * per_unit
    within = (place > 0) & (place < bins - 1)
    place = np.clip(place, 0, bins - 1.001)
    column = place.astype(np.intp)
    cells = rows + column
    upper = np.bincount(cells, place - column, bins**2)
    return np.bincount(cells, minlength=bins**2) - upper + np.roll(upper, 1), np.where(within, cells, bins**2)


def register_contrasts(t1: Volume, other: Volume, *, move_t1: bool, cavity: Volume | None = None) -> Field:
    """The field that deforms ``t1`` to ``other`` if ``move_t1``, and else ``other`` to ``t1``. It covers ``t1``.

    The body is registered first, and then lung and non-lung apart. All masks come from T1. With its ``cavity``, the
    non-lung part is split again, so that the abdomen can slide along the wall.
    A tumour often looks wider in T2. As in the paper, it takes its T1 size if T2 is moved, and keeps its own if not.
    """
    return body_registered(t1, other, move_t1=move_t1)(cavity)


def body_registered(t1: Volume, other: Volume, *, move_t1: bool) -> Callable[[Volume | None], Field]:
    """Do the part of `register_contrasts` that needs no cavity. Returns what does the rest."""
    t1 = axial_order(t1)
    grid = t1.grid.with_spacing(np.maximum(t1.grid.spacing, _FINE_MM))
    covered = other.grid.contains(grid.points()) | grid.is_slice
    images = [image.with_array(normalised(flattened(image).array)) for image in (t1, parallel_to(other, t1.grid))]
    moving, fixed = images if move_t1 else images[::-1]
    contrasts = _Contrasts(moving, fixed, covered, grid)
    outline = Outline.of(images[0])
    body = grown(mask_on(outline.body, grid).array, 8 / grid.spacing)

    spline = Spline(grid, _KNOT_MM)
    start = contrasts.fit(spline, spline.zeros(), body, 2 * _FINE_MM, 90, 20)
    start = contrasts.fit(spline, start, body, 1.5 * _FINE_MM, 9, 10)
    moves = transform(start, spline.basis(grid))

    def placed(mask: Volume) -> np.ndarray:
        return (warp(mask, as_field(moves, grid), grid) if move_t1 else resample(mask, grid)).array

    lung = placed(outline.lungs) > 0.5
    lumps = placed(lung_lumps(images[0], outline)) > 0.5

    def in_parts(cavity: Volume | None) -> Field:
        inside = body if cavity is None else placed(cavity) > 0.5
        # Each part is grown a little, to see the edges that bound it.
        parts = [grown(lung, 4 / grid.spacing) & inside, grown(~lung, 4 / grid.spacing) & inside, body & ~inside]
        in_lung, in_rest, in_wall = ordered_map(lambda part: contrasts.refined(spline, start, part), parts)
        share = blurred(Volume(lung, grid), 4).array / (blurred(Volume(inside, grid), 4).array + 1e-3)
        blended = in_rest + np.minimum(share, 1) * (in_lung - in_rest)
        blended = blended if cavity is None else np.where(inside, blended, in_wall)
        if move_t1:
            return as_field(_unstrained(blended, lumps, grid), grid)
        # Lung, muscle and fat lie too close together for edges to be matched, so the wall is left as it is.
        deep = ~grown(~inside, (30 if cavity is None else 8) / grid.spacing)
        viscera = Volume((deep | grown(lumps, 8 / grid.spacing)) & covered, grid)
        return with_edges_matched(moving, fixed, as_field(blended, grid), viscera)

    return in_parts


def _unstrained(moves: np.ndarray, lumps: np.ndarray, grid: Grid) -> np.ndarray:
    """The (3, z, y, x) moves with each of the boolean ``lumps`` shifted as a whole, and what is near eased in."""
    labels, _ = ndimage.label(lumps)
    margins = np.ceil(_EASING_MM[1] / grid.spacing).astype(int)
    for number, box in enumerate(ndimage.find_objects(labels), start=1):
        near = tuple(slice(max(each.start - by, 0), each.stop + by) for each, by in zip(box, margins, strict=True))
        lump, part = labels[near] == number, moves[(slice(None), *near)]
        share = np.interp(ndimage.distance_transform_edt(~lump, grid.spacing), _EASING_MM, (1, 0))
        part += share * (np.median(part[:, lump], axis=1).reshape(3, 1, 1, 1) - part)
    return moves


class _Contrasts:
    def __init__(self, moving: Volume, fixed: Volume, covered: np.ndarray, grid: Grid) -> None:
        self._moving, self._fixed, self._covered, self._grid = moving, fixed, covered, grid

    def refined(self, spline: Spline, start: np.ndarray, part: np.ndarray) -> np.ndarray:
        return transform(self.fit(spline, start, part, _FINE_MM, 1, 20), spline.basis(self._grid))

    def fit(
        self,
        spline: Spline,
        start: np.ndarray,
        mask: np.ndarray,
        spacing_mm: float,
        stiffness: float,
        iterations: int,
    ) -> np.ndarray:
        mask = mask & self._covered
        if not mask.any():
            return start
        voxels = np.argwhere(mask)
        box = self._grid.window(voxels.min(axis=0), voxels.max(axis=0) + 1)
        grid = box.with_spacing(np.maximum(box.spacing, spacing_mm))
        sigma = spacing_mm / 2 - 1  # blur mixes tissues, which biases mutual information, so the last stage has little
        sampler = Sampler(blurred(self._moving, sigma, spacing_mm / 2), grid)
        fixed = blurred_onto(self._fixed, grid, sigma).array
        basis = spline.basis(grid)
        mask = mask_on(Volume(mask, self._grid), grid).array & sampler.seen(transform(start, basis), 0)
        if mask.sum() < 300:  # too few samples for a histogram
            return start
        limits = SolverLimits(stiffness * _STIFFNESS, iterations, spacing_mm, 0.01)
        terms = [MutualInformation(sampler, fixed, mask, cell_size(grid))]
        return fit_spline(spline, basis, terms, start, limits)[0]
