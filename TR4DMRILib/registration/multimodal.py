"""Registering two sharp images of any contrasts by mutual-information B-splines (Nie 2020, step 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.lumps import lung_lumps
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import compose
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.separable import blurred, blurred_onto
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.registration.objective import Objective, Stage
from TR4DMRILib.registration.observation import Observation
from TR4DMRILib.registration.regularisers import Bending
from TR4DMRILib.registration.similarity import LocalCorrelation, MutualInformation
from TR4DMRILib.registration.spline import Spline, as_field

_FINE_MM = 4.0
_KNOT_MM, _STIFFNESS = 35.0, 10_000.0
_EASING_MM = (6.0, 16.0)
"""Up to the first distance from a lump, tissue moves with it. Past the second it is free."""
_EDGE_SAMPLE_MM, _EDGE_BLUR_MM, _EDGE_WINDOW_MM, _EDGE_NOISE = 2.5, 1.3, 4.0, 0.03
_EDGE_KNOT_MM, _EDGE_STIFFNESS, _EDGE_TETHER_MM = 9.0, 80.0, 30.0


Steps = tuple[tuple[float, Stage], ...]
"""The stages of one fit, each with the millimetres between its samples."""

_BODY: Steps = ((2 * _FINE_MM, Stage(0, 90, 20)), (1.5 * _FINE_MM, Stage(0, 9, 10)))
_PART: Steps = ((_FINE_MM, Stage(0, 1, 20)),)
_FAR_VISCERA: Steps = (
    (3 * _FINE_MM, Stage(0, 30, 20)),
    (3 * _FINE_MM, Stage(0, 3, 30)),
    (2 * _FINE_MM, Stage(0, 1, 30)),
    (1.5 * _FINE_MM, Stage(0, 0.3, 30)),
)
_FAR_PART: Steps = ((_FINE_MM, Stage(0, 0.1, 30)),)


@dataclass(frozen=True)
class BetweenContrasts:
    """The body is registered first, and then lung and non-lung apart.

    Masks come from the T1 image, which the field also covers. That is the reference, or else ``target_is_t1``. With
    its ``cavity``, the non-lung part is split again, so that the abdomen can slide along the wall. A tumour often looks
    wider in T2. As in the paper, it takes its T1 size if T2 is moved, and keeps its own if not.

    The paper's images are within 10 mm of each other. With ``any_depth`` they may be a whole breath apart: the wall
    is then registered alone, and the viscera go on from there in more and softer stages.
    """

    target_is_t1: bool = False
    cavity: Volume | None = None
    any_depth: bool = False

    def field(self, reference: Volume, target: Volume) -> Field:
        return self.whole_body(reference, target).in_parts(self.cavity)

    def whole_body(self, reference: Volume, target: Volume) -> WholeBody:
        """The first step alone, which unless ``any_depth`` needs no cavity."""
        return WholeBody(reference, target, self)


class WholeBody:
    """Two contrasts, registered with one field for all of the body."""

    def __init__(self, reference: Volume, target: Volume, method: BetweenContrasts) -> None:
        self.reference, self.target, self._target_is_t1 = reference, target, method.target_is_t1
        t1, other = (axial_order(target), reference) if method.target_is_t1 else (axial_order(reference), target)
        self._grid = grid = t1.grid.with_spacing(np.maximum(t1.grid.spacing, _FINE_MM))
        self._covered = other.grid.contains(grid.points()) | grid.is_slice
        t1, other = ordered_map(_levelled, (t1, parallel_to(other, t1.grid)))
        self._moving, self._fixed = (other, t1) if method.target_is_t1 else (t1, other)
        outline, self._spline = Outline.of(t1), Spline(grid, _KNOT_MM)
        self._body = body = grown(mask_on(outline.body, grid).array, 8 / grid.spacing)
        if method.any_depth:
            slides = body if method.cavity is None else mask_on(method.cavity, grid).array
            self._wall = self._fitted(self._spline.zeros(), body if method.cavity is None else body & ~slides, _BODY)
            self._whole, self._last = self._fitted(self._wall, slides, _FAR_VISCERA), _FAR_PART
        else:
            self._wall = self._whole = self._fitted(self._spline.zeros(), body, _BODY)
            self._last = _PART
        self._lung, self._lumps = self._placed(outline.lungs), self._placed(lung_lumps(t1, outline))

    @property
    def field(self) -> Field:
        return self._spline.field(self._whole, self._grid)

    @property
    def body(self) -> Volume:
        """Where it was fitted, in voxels of about 4 mm."""
        return Volume(self._body & self._covered, self._grid)

    def in_parts(self, cavity: Volume | None) -> Field:
        """The field once lung, the rest of the ``cavity`` and the wall are each registered on their own."""
        grid, lung, lumps = self._grid, self._lung, self._lumps
        inside = self._body if cavity is None else self._placed(cavity)
        # Each part is grown a little, to see the edges that bound it.
        fits = [(self._whole, grown(part, 4 / grid.spacing) & inside, self._last) for part in (lung, ~lung)]
        in_lung, in_rest, in_wall = ordered_map(
            lambda fit: self._spline.moves(self._fitted(*fit), grid), [*fits, (self._wall, self._body & ~inside, _PART)]
        )
        share = blurred(Volume(lung, grid), 4).array / (blurred(Volume(inside, grid), 4).array + 1e-3)
        blended = in_rest + np.minimum(share, 1) * (in_lung - in_rest)
        blended = blended if cavity is None else np.where(inside, blended, in_wall)
        if not self._target_is_t1:
            return as_field(_unstrained(blended, lumps, grid), grid)
        # Lung, muscle and fat lie too close together for edges to be matched, so the wall is left as it is.
        deep = ~grown(~inside, (30 if cavity is None else 8) / grid.spacing)
        by_lumps, coarse = grown(lumps, 8 / grid.spacing), as_field(blended, grid)
        matched = _with_edges_matched(
            self._moving, self._fixed, coarse, Volume((deep | by_lumps) & self._covered, grid)
        )
        return Field(np.where((inside | by_lumps)[..., None], matched.vectors, coarse.vectors), grid)

    def _fitted(self, start: np.ndarray, part: np.ndarray, steps: Steps) -> np.ndarray:
        region = Volume(part & self._covered, self._grid)
        for spacing_mm, stage in steps:
            start = _fitted(self._moving, self._fixed, self._spline, start, region, spacing_mm, stage)
        return start

    def _placed(self, mask: Volume) -> np.ndarray:
        """A mask of T1, on the target."""
        grid = self._grid
        there = resample(mask, grid) if self._target_is_t1 else warp(mask, self.field, grid)
        return there.array > 0.5


def _levelled(image: Volume) -> Volume:
    return image.with_array(normalised(flattened(image).array))


def _box(mask: Volume) -> Grid:
    voxels = np.argwhere(mask.array)
    return mask.grid.window(voxels.min(axis=0), voxels.max(axis=0) + 1)


def _fitted(
    moving: Volume, fixed: Volume, spline: Spline, start: np.ndarray, region: Volume, spacing_mm: float, stage: Stage
) -> np.ndarray:
    if not region.array.any():
        return start
    grid = _box(region).with_spacing(np.maximum(region.grid.spacing, spacing_mm))
    sigma = spacing_mm / 2 - 1  # blur mixes tissues, which biases mutual information, so the last stage has little
    view = Observation(grid, lambda image: blurred(image, sigma, spacing_mm / 2)).view(moving)
    similarity = MutualInformation(blurred_onto(fixed, grid, sigma).array, mask_on(region, grid).array)
    return Objective(spline, view, Bending(spline, _STIFFNESS)).fit(similarity, start, [stage]).coefficients


def _with_edges_matched(moving: Volume, fixed: Volume, field: Field, region: Volume) -> Field:
    """Method A's fine stage. Mutual information learns that a rim is lung in T1 and tumour in T2, and leaves it."""
    if not region.array.any():
        return field
    grid, fine = (_box(region).with_spacing(np.maximum(fixed.grid.spacing, mm)) for mm in (_EDGE_SAMPLE_MM, 0))
    spline = Spline(grid, _EDGE_KNOT_MM)
    view = Observation(grid, lambda image: blurred(image, _EDGE_BLUR_MM)).view(warp(moving, field, fine))
    scan, inside = blurred_onto(fixed, grid, _EDGE_BLUR_MM).array, mask_on(region, grid).array
    objective = Objective(spline, view, Bending(spline, _EDGE_STIFFNESS, tether_mm=_EDGE_TETHER_MM))
    similarity = LocalCorrelation(scan, inside, _EDGE_NOISE, _EDGE_WINDOW_MM)
    found = objective.fit(similarity, spline.zeros(), 5 * [Stage(0, 1, 10)])
    return compose(spline.field(found.coefficients, field.grid), field)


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
