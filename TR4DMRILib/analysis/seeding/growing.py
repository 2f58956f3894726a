"""The gross tumour volume from a seed and any further clicks: Nie 2020's region growing, kept from leaking."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.analysis.seeding.clicks import added, removed, voxel_of
from TR4DMRILib.analysis.seeding.contrast import TumourLevels
from TR4DMRILib.analysis.seeding.rays import parts_touching
from TR4DMRILib.analysis.seeding.region import Lump, likeness_to
from TR4DMRILib.analysis.seeding.search import Search
from TR4DMRILib.core.errors import InputError, Located
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume

_AIR = 0.2  # of the typical tissue's signal
_REACHES_MM = (50.0, 100.0)
_BOX_MARGIN_MM = 12.0
_CLICK_MARGIN_MM = 30.0
_NEAR_MM = 10.0
_ORGAN_ML = 300.0
_MOST_OF_THE_FACES = 1 / 3
_MUCH_MORE = 1.5  # times the volume without the further points

_CUT_FROM_WALL = (
    "The tumour touches a vessel or a wall. There the contour is extrapolated from its visible edge: check it."
)
_FAINT = "The edge is faint, so the region may be the organ's texture and not a tumour: check it."
_CUT_BY_BOX = "The box cuts the region, so the contour there is the box's and not the tumour's."
_CUT_BY_IMAGE = "The tumour reaches the edge of the image, so part of it may be missing."
_MUCH_ADDED = "The additional points made the region much larger: check that all of it is tumour."
_LARGE = "The region is as large as an organ: check that it is the tumour."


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
    include: ArrayLike = (),
    exclude: ArrayLike = (),
    box: ArrayLike | None = None,
    box_mm: float | None = None,
    threshold: float | None = None,
) -> Growth:
    """Grow the tumour at ``seed`` (LPS mm), whether it is brighter or darker than its surroundings.

    ``include`` and ``exclude`` are further points that are, and are not, tumour. ``box`` is two or more points; the
    box is the smallest along the patient's axes that holds them. Without it, the tumour must fit a cube of side
    ``box_mm``, or else the search widens until it holds the tumour.
    """
    point = checked_seed(seed, image.grid)
    bounds = None if box is None else _checked_box(box, point, image.grid)
    inside, outside = _checked_clicks(image.grid, point, include, exclude)
    if threshold is not None and not np.isfinite(threshold):
        raise InputError("threshold", f"{threshold} is not an intensity", "Give a number, or leave it out")
    insists = bool(len(inside) or len(outside))
    patch, search, lump = _found(image, point, bounds, box_mm, threshold, insists)
    if lump is not None:
        levels, region, warnings = lump.levels, lump.mask, [_CUT_FROM_WALL] * lump.is_attached
    elif bounds is not None:
        levels, region, warnings = *_within_box(patch, search, bounds, threshold), []
    elif threshold is None and search.at_seed <= search.air:
        remedy = "Place it inside the tumour; if the tumour is that dark, give a threshold"
        raise _refusal(point, "it lies in air or lung, where there is almost no signal", remedy)
    else:
        raise _fills_box(point)
    if bounds is not None:
        in_box = patch.in_box(bounds)
        if region[_rim(in_box)].mean() > _MOST_OF_THE_FACES or not (region & in_box).any():
            raise _fills_box(point)
        warnings += [_CUT_BY_BOX] * bool((region & ~in_box).any())
        region = region & in_box
    mask = patch.in_image(region)
    if insists:
        before = mask.array.sum()
        mask = _corrected(image, mask, search, levels, point, inside, outside, bounds)
        warnings += [_MUCH_ADDED] * bool(mask.array.sum() > _MUCH_MORE * before)
    solid = np.flatnonzero(np.array(image.grid.shape) > 1)
    warnings += [_CUT_BY_IMAGE] * any(mask.array.take([0, -1], axis).any() for axis in solid)
    warnings += [_LARGE] * bool(mask.array.sum() * image.grid.voxel_ml > _ORGAN_ML)
    warnings += [_FAINT] * (lump is not None and not lump.is_clear)
    tried = (*np.percentile(patch.values, (0.5, 99.5)), levels.inside, levels.threshold)
    edge = levels.threshold if threshold is None else threshold
    return Growth(mask, float(edge), bool(levels.is_bright), (float(min(tried)), float(max(tried))), tuple(warnings))


def _found(
    image: Volume, seed: np.ndarray, bounds: np.ndarray | None, box_mm: float | None, threshold: float | None,
    insists: bool,
) -> tuple[_Patch, Search, Lump | None]:  # fmt: skip
    """The first search that finds a lump. Only if none does is the user's insistence heeded."""
    if bounds is not None:
        views = [(bounds + np.array([[-1], [1]]) * _BOX_MARGIN_MM, float(np.ptp(bounds, axis=0).max()))]
    else:
        reaches = _REACHES_MM if box_mm is None else [0.85 * box_mm]
        views = [(np.array([seed - reach, seed + reach]), reach) for reach in reaches]
    air, found = _air_level(image.array), None
    for is_lenient in (False, True)[: 1 + insists]:
        for corners, reach in views:
            patch = _Patch(image, corners, seed)
            search = Search(patch.values, patch.spacing, patch.seed, air, reach, is_lenient)
            lump = search.automatic() if threshold is None else search.at(search.levels_at(threshold))
            if lump is None or (bounds is None and box_mm and np.ptp(patch.points[lump.mask], axis=0).max() > box_mm):
                continue
            if found is None or lump.levels.is_bright:
                found = patch, search, lump
            if lump.levels.is_bright or lump.envelope.radius < 15:  # else it may be the core of a large tumour
                break
        if found is not None:
            return found
    return patch, search, None


def _within_box(
    patch: _Patch, search: Search, bounds: np.ndarray, threshold: float | None
) -> tuple[TumourLevels, np.ndarray]:
    """Plain growing, for a tumour that has too little free surface for an envelope."""
    levels = search.first_levels(patch.values) if threshold is None else search.levels_at(threshold)
    if levels is None:
        raise _fills_box(patch.point)
    alike = likeness_to(levels, patch.values, patch.spacing, search.noise) >= 0.5
    alike &= ndimage.binary_dilation(patch.in_box(bounds))
    return levels, ndimage.binary_fill_holes(parts_touching(alike, voxel_of(patch.seed, patch.spacing, alike.shape)))


def _corrected(
    image: Volume, mask: Volume, search: Search, levels: TumourLevels, seed: np.ndarray, inside: np.ndarray,
    outside: np.ndarray, bounds: np.ndarray | None,
) -> Volume:  # fmt: skip
    """The mask after the clicks. One that lies far from it first gets a lump of its own, if it is in one."""
    held = np.concatenate([image.grid.to_world(np.argwhere(mask.array)), inside, outside])
    patch = _Patch(image, np.array([held.min(axis=0) - _CLICK_MARGIN_MM, held.max(axis=0) + _CLICK_MARGIN_MM]), seed)
    region, spacing = patch.of(mask), patch.spacing
    likeness = likeness_to(levels, patch.values, spacing, search.noise)
    kept = [patch.seed, *map(patch.place, inside)]
    for click in kept[1:]:
        at = voxel_of(click, spacing, region.shape)
        gap = np.linalg.norm(np.argwhere(region) * spacing - click, axis=1).min()
        if gap > 2 * spacing.min():
            region = replace(search, image=patch.values, seed=patch.seed).with_halo(region, levels, click)
        if gap > _NEAR_MM and not region[at]:
            own = replace(search, image=patch.values, seed=click, insists=False).at(levels)
            region = region if own is None else region | own.mask
        region = region if region[at] else added(region, likeness, spacing, click)
    for click in map(patch.place, outside):
        region = removed(region, spacing, click, kept)
    corrected = patch.in_image(region if bounds is None else region & patch.in_box(bounds))
    for points, value in ((inside, True), (outside, False)):
        corrected.array[tuple(_voxels(image.grid, points).T)] = value
    return corrected


def _checked_clicks(
    grid: Grid, seed: np.ndarray, include: ArrayLike, exclude: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    inside, outside = (
        np.array([checked_seed(point, grid, name) for point in checked_points(points, name, 0)]).reshape(-1, 3)
        for points, name in ((include, "include"), (exclude, "exclude"))
    )
    taken = set(map(tuple, _voxels(grid, np.array([seed, *inside]))))
    for point, voxel in zip(outside, _voxels(grid, outside), strict=True):
        if tuple(voxel) in taken:
            raise _refusal(point, "its voxel is also marked as tumour", "Leave out one of the two points", "exclude")
    return inside, outside


def _voxels(grid: Grid, points: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(grid.to_index(points)), 0, np.array(grid.shape) - 1).astype(int)


def checked_seed(seed: ArrayLike, grid: Grid, name: str = "seed") -> np.ndarray:
    """The seed as an LPS point inside the grid, or an `InputError`."""
    point = checked_points(seed, name)
    if len(point) != 1:
        raise InputError("seed", "it is more than one point", "Track one target at a time")
    if not grid.contains(point[0]):
        low, high = grid.corners().min(axis=0), grid.corners().max(axis=0)
        spans = ", ".join(f"{axis} {a:.0f} to {b:.0f}" for axis, a, b in zip("XYZ", low, high, strict=True))
        ends = np.sort(np.multiply([low, high], (-1, -1, 1)), axis=0)
        in_ras = ", ".join(f"{axis} {a:z.0f} to {b:z.0f}" for axis, a, b in zip("RAS", *ends, strict=True))
        cause = Located(*(f"it lies outside the image, which spans {each} mm" for each in (spans, in_ras)))
        remedy = "Give it in LPS millimetres; for Slicer's RAS coordinates, reverse the signs of X and Y"
        raise _refusal(point[0], cause, Located(remedy, "Place it inside the image"), name)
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
        self._kept = kept = np.array(self._grid.shape) > 1
        if kept.sum() < 2:
            raise _fills_box(seed)
        self.point = seed
        self.values = np.nan_to_num(self.of(image).astype(np.float32))
        self.spacing = self._grid.spacing[kept].round(6)
        self.seed = self.place(seed)
        self._across = np.abs(self._grid.axes[~kept]).sum(axis=0) > 0.999  # the patient's axis normal to a slice

    @property
    def points(self) -> np.ndarray:
        return self._grid.points().squeeze()

    def of(self, volume: Volume) -> np.ndarray:
        return self._order.array(volume.array[self._window]).squeeze()

    def place(self, point: np.ndarray) -> np.ndarray:
        return (self._grid.to_index(point)[self._kept] * self.spacing).round(4)

    def in_box(self, bounds: np.ndarray) -> np.ndarray:
        points = self.points
        return np.asarray((((points >= bounds[0]) & (points <= bounds[1])) | self._across).all(axis=-1))

    def in_image(self, region: np.ndarray) -> Volume:
        mask = np.zeros(self._image.grid.shape, bool)
        turned = mask[self._window].transpose(self._order.order)
        turned[tuple(slice(None, None, -1 if flip else 1) for flip in self._order.flips)] = region.reshape(turned.shape)
        return Volume(mask, self._image.grid)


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


def checked_points(value: ArrayLike, subject: str, least: int = 1) -> np.ndarray:
    """An (n, 3) array of finite points, or an `InputError`."""
    remedy = Located("Give X, Y and Z in LPS millimetres", "Give R, A and S in millimetres")
    try:
        points = np.array(value, dtype=float).reshape(-1, 3)
    except (TypeError, ValueError):
        raise InputError(subject, "it is not made of points with three coordinates", remedy) from None
    if len(points) < least or not np.isfinite(points).all():
        raise InputError(subject, "a coordinate is missing or not finite", remedy)
    return points


def _fills_box(seed: np.ndarray) -> InputError:
    return _refusal(
        seed,
        "the region fills its box, because no edge encloses the seed",
        "Check that the seed is in the tumour; then enlarge or draw the box, set the threshold, or draw the contour",
    )


def _refusal(seed: np.ndarray, cause: str, remedy: str, name: str = "seed") -> InputError:
    return InputError(Located.point(name, seed), cause, remedy)
