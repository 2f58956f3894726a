"""The gross tumour volume from one seed: region growing inside a box, as in Nie 2020, kept from leaking."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.analysis.tumour.contrast import find_contrast, has_clear_edge, level_at, noise_near
from TR4DMRILib.analysis.tumour.detach import cut_from_wall, lump_at
from TR4DMRILib.analysis.tumour.rays import positions
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume

_AIR = 0.2  # of the typical tissue's signal
_BOX_MARGIN_MM = 12.0
_MOST_OF_THE_FACES = 1 / 3

_CUT_FROM_WALL = "The tumour touches a vessel or a wall. There the contour continues its free surface: check it."
_FAINT = "The edge is faint, so the region may be the organ's texture and not a tumour: check it."
_CUT_BY_BOX = "The box cuts the region, so the contour there is the box's and not the tumour's."
_CUT_BY_IMAGE = "The tumour reaches the edge of the image, so part of it may be missing."


@dataclass(frozen=True)
class Growth:
    """A grown region. ``mask`` is boolean, on the image's grid.

    The tumour is above ``threshold`` if ``bright``, else below it; thresholds worth trying lie within ``limits``.
    ``frame`` is the frame of a result that it was grown on, or None for the reference or a bare image.
    """

    mask: Volume
    threshold: float
    bright: bool
    limits: tuple[float, float]
    warnings: tuple[str, ...] = ()
    frame: int | None = None

    @property
    def volume_ml(self) -> float:
        return int(self.mask.array.sum()) * self.mask.grid.voxel_ml


def grow_region(
    image: Volume,
    seed: ArrayLike,
    *,
    box: ArrayLike | None = None,
    box_mm: float = 60.0,
    threshold: float | None = None,
) -> Growth:
    """Grow the tumour at ``seed`` (LPS mm), whether it is brighter or darker than its surroundings.

    ``box`` is two or more LPS points; the box is the smallest along the patient's axes that holds them. Without
    it, a cube of side ``box_mm`` is centred on the tumour; the default is Nie's 30 voxels of 2 mm.
    """
    point = checked_seed(seed, image.grid)
    bounds = None if box is None else _checked_box(box, point, image.grid)
    if threshold is not None and not np.isfinite(threshold):
        raise InputError("threshold", f"{threshold} is not an intensity", "Give a number, or leave it out")
    around = np.array([point - 0.85 * box_mm, point + 0.85 * box_mm])
    patch = _Patch(image, around if bounds is None else bounds + np.array([[-1], [1]]) * _BOX_MARGIN_MM, point)
    air = _air_level(image.array)
    at_seed = level_at(patch.values, patch.spacing, patch.seed)
    if at_seed <= air and threshold is None:
        remedy = "Place it inside the tumour; if the tumour is that dark, give a threshold"
        raise _refusal(point, "it lies in air or lung, where there is almost no signal", remedy)

    noise = noise_near(patch.values, patch.spacing, patch.seed)
    reach = 0.85 * box_mm if bounds is None else float(np.ptp(bounds, axis=0).max())
    contrast = find_contrast(patch.values, patch.spacing, patch.seed, reach, noise)
    is_automatic = threshold is None
    if threshold is None:
        if contrast is None:
            raise _fills_box(point)
        threshold = contrast.threshold
    inside = at_seed if contrast is None else contrast.inside
    bright = inside >= threshold
    # Smoothing shrinks a round tumour, so there is only as much as the noise demands.
    clarity = 2 * abs(inside - threshold) / max(noise, 1e-30)
    values = ndimage.gaussian_filter(
        patch.values, np.interp(clarity, (2, 4, 7), (1.0, 0.6, 0.0)) * patch.spacing.min() / patch.spacing
    )
    alike = values >= threshold if bright else (values <= threshold) & (values > min(air, inside / 2))
    region, warnings = _bounded(alike, values, noise, patch, bounds, box_mm)
    if not has_clear_edge(region, values, bright):
        if is_automatic and _CUT_FROM_WALL in warnings:  # neither enclosed nor distinct
            raise _fills_box(point)
        warnings += (_FAINT,)
    low, high = np.percentile(patch.values, (0.5, 99.5))
    limits = (float(min(low, inside, threshold)), float(max(high, inside, threshold)))
    return Growth(patch.in_image(region), float(threshold), bool(bright), limits, warnings)


def checked_seed(seed: ArrayLike, grid: Grid) -> np.ndarray:
    """The seed as an LPS point inside the grid, or an `InputError`."""
    point = checked_points(seed, "seed")
    if len(point) != 1:
        raise InputError("seed", "it is more than one point", "Track one target at a time")
    if not grid.contains(point[0]):
        low, high = grid.corners().min(axis=0), grid.corners().max(axis=0)
        spans = ", ".join(f"{axis} {a:.0f} to {b:.0f}" for axis, a, b in zip("XYZ", low, high, strict=True))
        raise _refusal(
            point[0],
            f"it lies outside the image, which spans {spans} mm",
            "Give it in LPS millimetres; for Slicer's RAS coordinates, reverse the signs of X and Y",
        )
    return point[0]


class _Patch:
    """The voxels around a seed, in one storage order whatever the image's, and without a single slice's flat axis."""

    def __init__(self, image: Volume, bounds: np.ndarray, seed: np.ndarray) -> None:
        corners = image.grid.to_index(np.stack(np.meshgrid(*bounds.T), axis=-1).reshape(-1, 3))
        start = np.clip(np.ceil(corners.min(axis=0) - 1e-3), 0, np.array(image.grid.shape) - 1).astype(int)
        stop = np.clip(np.floor(corners.max(axis=0) + 1e-3) + 1, start + 1, image.grid.shape).astype(int)
        self._image = image
        self._window = tuple(slice(a, b) for a, b in zip(start, stop, strict=True))
        self._order = Reordering.to_axial(image.grid)
        self._grid = self._order.grid(image.grid.window(start, stop))
        kept = np.array(self._grid.shape) > 1
        if kept.sum() < 2:
            raise _fills_box(seed)
        self.point = seed
        self.values = np.nan_to_num(self._order.array(image.array[self._window]).squeeze().astype(np.float32))
        self.spacing = self._grid.spacing[kept].round(6)
        self.seed = (self._grid.to_index(seed)[kept] * self.spacing).round(4)
        self.points = self._grid.points().squeeze()
        self.across = np.abs(self._grid.axes[~kept]).sum(axis=0) > 0.999  # the patient's axis normal to a slice

    def in_image(self, region: np.ndarray) -> Volume:
        mask = np.zeros(self._image.grid.shape, bool)
        turned = mask[self._window].transpose(self._order.order)
        turned[tuple(slice(None, None, -1 if flip else 1) for flip in self._order.flips)] = region.reshape(turned.shape)
        return Volume(mask, self._image.grid)


def _bounded(
    alike: np.ndarray, values: np.ndarray, noise: float, patch: _Patch, bounds: np.ndarray | None, box_mm: float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The seed's lump, freed of what it touches and held to the box, with warnings."""
    lump = lump_at(alike, patch.spacing, patch.seed)
    if lump is None:
        raise _refusal(patch.point, "no region grows from it", "Move it towards the middle, or change the threshold")
    places = positions(alike.shape, patch.spacing)
    rim = _rim(np.ones_like(alike))
    if bounds is None:
        held = places[lump.mask]
        middle = (held.min(axis=0) + held.max(axis=0)) / 2 if np.ptp(held, axis=0).max() <= box_mm else lump.centre
        in_box = np.abs(places - middle).max(axis=-1) <= box_mm / 2
    else:
        in_box = (((patch.points >= bounds[0]) & (patch.points <= bounds[1])) | patch.across).all(axis=-1)

    region, warnings = lump.mask, []
    far = rim if bounds is not None else rim | ~in_box
    if ((region | lump.spine) & far).any():
        freed = cut_from_wall(lump, values, patch.spacing, far, noise)
        if freed is not None:
            region = freed
            warnings.append(_CUT_BY_IMAGE if (freed & rim).any() else _CUT_FROM_WALL)
        if bounds is None:
            if (freed is None and (region & far).any()) or np.ptp(places[region], axis=0).max() > box_mm:
                raise _fills_box(patch.point)
            in_box |= region
    if (region & ~in_box).any():
        warnings.append(_CUT_BY_BOX)
    if not (region & in_box).any() or (bounds is not None and region[_rim(in_box)].mean() > _MOST_OF_THE_FACES):
        raise _fills_box(patch.point)
    return ndimage.binary_fill_holes(region & in_box), tuple(warnings)


def _rim(mask: np.ndarray) -> np.ndarray:
    return mask & ~ndimage.binary_erosion(mask)


def _air_level(array: np.ndarray) -> float:
    """The intensity below which there is no tissue. Air is at zero in MR, and at the lowest values in CT."""
    sample = np.nan_to_num(array.ravel()[:: max(array.size // 200_000, 1) | 1].astype(np.float32))
    floor = min(float(np.percentile(sample, 1)), 0.0)
    tissue = sample[sample >= min(sample.mean(), sample.max())]
    return floor + _AIR * (float(np.median(tissue)) - floor)


def _checked_box(box: ArrayLike, seed: np.ndarray, grid: Grid) -> np.ndarray:
    corners = checked_points(box, "box")
    bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
    slack = grid.spacing.max() / 2
    if len(corners) < 2 or (seed < bounds[0] - slack).any() or (seed > bounds[1] + slack).any():
        raise _refusal(seed, "it lies outside the box", "Give two opposite corners of a box around the tumour")
    return bounds


def checked_points(value: ArrayLike, subject: str) -> np.ndarray:
    """An (n, 3) array of finite points, or an `InputError`."""
    remedy = "Give X, Y and Z in LPS millimetres"
    try:
        points = np.array(value, dtype=float).reshape(-1, 3)
    except (TypeError, ValueError):
        raise InputError(subject, "it is not made of points with three coordinates", remedy) from None
    if not points.size or not np.isfinite(points).all():
        raise InputError(subject, "a coordinate is missing or not finite", remedy)
    return points


def _fills_box(seed: np.ndarray) -> InputError:
    return _refusal(
        seed,
        "the region fills its box, because no edge encloses the seed",
        "Check that the seed is in the tumour; then enlarge or draw the box, set the threshold, or give a mask",
    )


def _refusal(seed: np.ndarray, cause: str, remedy: str) -> InputError:
    return InputError("seed ({:.1f}, {:.1f}, {:.1f})".format(*seed), cause, remedy)
