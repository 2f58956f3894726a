"""Finding the diaphragm's domes, or none, in any part of a body and any contrast in which lung is dark.

A dome is a wide cap of solid tissue under a tall space that is darker than muscle and lies inside the body. Bowel gas
has a bowl for a floor, the air over a shoulder has no wall, and muscle over fat is too bright. No outline of the body
is needed, so slabs, single slices and lung that the field of view cuts open are all treated alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import signal_levels
from TR4DMRILib.imaging.separable import blurred

SIDES = ("left", "right")
Columns = dict[str, np.ndarray]
"""For each side on which a dome was found, (n, 3) LPS points on it."""

_WORKING_MM = 4.0
"""The voxel size of the search: coarse enough to hide noise and small vessels."""
_SOLID_MM = 24.0
"""Liver, spleen or fat lies at least this thick under a dome. The wall of a gas-filled loop is thinner."""
_LUNG_MM = 64.0
"""Lung stands at least this tall over a dome, even at exhale. Pockets of bowel gas are lower."""
_LEAST_SEEN_MM = 12.0
"""This much of the lung, and of what lies under it, must be in view for an edge to be measured."""
_CLEAR_SHARE = 0.7
"""The share of that height which is plain lung. Vessels and a tumour may fill the rest."""
_LUNG_TO_SOLID = 0.55
"""Lung has at most this share of the signal under the dome. Short echo times and a full exhale give about 0.4."""
_LUNG_TO_MUSCLE = 0.7
"""And at most this share of muscle's. Muscle over fat, or liver over kidney in T2, is as steep a step but brighter."""
_MUSCLE_PERCENTILE = 15
"""Muscle is among the dimmest tissues, and is well over this percentage of any section through the abdomen."""
_FAINTEST = 0.15
"""As a share of typical tissue's signal. Anything fainter is air or lung, whatever the contrast and the shading."""
_LEAST_WIDTH_MM = 48.0
"""A dome slopes by less than 45 degrees over at least this width. The top of a 60 mm tumour does so over 42 mm."""
_LEAST_AREA_MM2 = 3500.0
"""A whole dome shows 6,000 mm2 or more from above, and the heart's top under 3,000."""
_WIDEST_MM = 170.0
"""No lung is wider. A floor that is runs under both, and under a heart whose blood is dark."""
_FILLED_SHARE = 0.7
"""In a slab, a dome spans this share of the lung from wall to wall. The heart's top leaves lung beside it."""
_STEEPEST = 0.85
"""The slope at a cap's middle, at most. A left dome can reach 0.75; the heart's flank has about 1."""
_OUTSIDE_SHARE = 0.25
"""If more of a floor than this looks out on the room's air, it is skin. A few lines slip through a faint wall."""
_FLATTEST_MM = 300.0
"""A radius of curvature. Real domes have 50 to 150 mm; a floor beyond this is neither a cap nor a bowl."""
_ROUGHEST_MM = 8.0
"""A dome is smooth: what lies farther than this from its best quadric is a tumour's or the heart's flank."""
_SMALLEST_SHARE = 0.25
"""Heart and stomach gas hide much of the left dome, but leave more than this share of the right one's area."""
_HEART_MM = 20.0
"""The heart's top is a cap under lung too. It stands at least this far above the dome on its side."""
_UNEVEN_MM = 50.0
"""Domes are seldom 40 mm apart in height. Past this the smaller cap is taken for the heart or for gas."""
_DOMES_APART_MM = 90.0
"""Caps whose middles are farther apart than this, from left to right, lie in different lungs."""
_WHOLE_WIDTH_MM = 250.0
"""A field of view that is this wide is taken to hold both sides of the body."""
_ONE_SIDE_MM = 200.0
"""A dome within this distance of the only flank in view, arm included, lies on that side."""
_FLANK_SHARE = 0.7
"""Where the body has less than this share of its greatest depth, it is ending in a flank."""
_MOST_COLUMNS = 80


@dataclass(frozen=True)
class _Cap:
    """``index`` is (n, 3): the (z, y, x) of the last solid voxel in each column. ``points`` is the same in LPS."""

    index: np.ndarray
    points: np.ndarray

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def middle(self) -> np.ndarray:
        return np.median(self.points, axis=0)


def dome_columns(reference: Volume) -> Columns:
    """Points on the top of each dome, away from the wall and the heart."""
    smooth = axial_order(blurred(_without_padding(reference), 0.6 * _WORKING_MM, _WORKING_MM))
    grid = smooth.grid
    air, tissue = signal_levels(smooth.array)
    # A magnitude image starts at 0 even if a crop holds no air. A CT starts at its air.
    zero = min(air, 0.0)
    if grid.extent[0] < 2 * _LEAST_SEEN_MM + grid.spacing[0] or grid.shape[0] < 3 or not tissue > max(air, zero):
        return {}
    signal = (smooth.array - np.float32(zero)) / np.float32(tissue - zero)
    body = signal > _FAINTEST + min(max(air, 0.0) / (tissue - zero), _FAINTEST) / 2
    caps = [cap for index, lung in _floors(signal, grid) if (cap := _as_cap(index, lung, signal, body, grid))]
    caps = [cap for cap in caps if all(cap.size >= _SMALLEST_SHARE * other.size for other in caps)]
    caps = [cap for cap in caps if not any(_lies_under(cap, other) for other in caps)]
    if not caps:
        return {}
    middle = _midline(caps, body, grid)
    domes = {}
    for side in SIDES:
        own = [cap for cap in caps if (cap.middle[0] > middle) == (side == "left")]
        if own:
            lowest = min(cap.middle[2] for cap in own)
            domes[side] = max((cap for cap in own if cap.middle[2] < lowest + _HEART_MM), key=lambda cap: cap.size)
    if np.ptp([dome.middle[2] for dome in domes.values()]) > _UNEVEN_MM:
        del domes[min(domes, key=lambda side: domes[side].size)]
    return {side: _inner_points(dome, grid) for side, dome in domes.items()}


def _without_padding(volume: Volume) -> Volume:
    """Without outer planes of zeros, which would make lung that the view cuts open look like the room's air."""
    used = [np.flatnonzero(volume.array.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    if not used[0].size:
        return volume
    start, stop = [planes[0] for planes in used], [planes[-1] + 1 for planes in used]
    return Volume(volume.array[tuple(map(slice, start, stop))], volume.grid.window(start, stop))


def _floors(signal: np.ndarray, grid: Grid) -> list[tuple[np.ndarray, float]]:
    """Each wide, gently sloping floor of a dark space: its (n, 3) indices, and the signal above it."""
    step = grid.spacing[0]
    seen, thick, tall = (max(round(mm / step), 1) for mm in (_LEAST_SEEN_MM, _SOLID_MM, _LUNG_MM))
    drop = -np.diff(signal, axis=0, append=signal[-1:])
    under, over = np.roll(signal, 1, axis=0), np.roll(signal, -2, axis=0)
    edge = (drop >= np.roll(drop, 1, axis=0)) & (drop > np.roll(drop, -1, axis=0))
    edge &= (under > _FAINTEST) & (over < (1 + _LUNG_TO_SOLID) / 2 * under)
    edge[: seen - 1] = edge[-seen:] = False
    z, y, x = np.nonzero(edge)

    def along(offsets: np.ndarray, share: float) -> np.ndarray:
        """A quantile of what each edge's column shows at these offsets, as far as they are in view."""
        heights = z[:, None] + offsets
        in_view = (heights >= 0) & (heights < len(signal))
        values = np.where(in_view, signal[np.clip(heights, 0, len(signal) - 1), y[:, None], x[:, None]], np.inf)
        rank = np.round(share * np.maximum(in_view.sum(axis=1) - 1, 0)).astype(int)
        return np.sort(values, axis=1)[np.arange(len(z)), rank]

    solid = along(-np.arange(thick), 1 - _CLEAR_SHARE)
    # The first voxel above an edge is half tissue.
    above = np.maximum(along(2 + np.arange(tall), _CLEAR_SHARE), along(2 + np.arange(seen), 0.5))
    keep = (solid > _FAINTEST) & (above < _LUNG_TO_SOLID * solid)
    index, lung = np.column_stack([z, y, x])[keep], along(2 + np.arange(tall), 0.5)[keep]
    # In T2 the liver is dark too, and its underside joins its top at the rim. Only the top is kept.
    columns = np.column_stack([_connected(index, grid), index[:, 1:]])
    highest = len(index) - 1 - np.unique(columns[::-1], axis=0, return_index=True)[1]
    index, lung = index[highest], lung[highest]
    labels = _connected(index, grid)
    # Half of a square of the least width, or of as much of one as the field of view holds.
    least = 0.5 * np.prod(np.minimum(_LEAST_WIDTH_MM / grid.spacing[1:], grid.shape[1:]))
    floors = []
    for label in np.flatnonzero(np.bincount(labels) >= max(least, 4)):
        parts, across = [labels == label], index[labels == label, 2]
        if np.ptp(across) * grid.spacing[2] > _WIDEST_MM:
            parts = [parts[0] & ((2 * index[:, 2] > across.min() + across.max()) == left) for left in (False, True)]
        floors += [(index[part], float(np.median(lung[part]))) for part in parts]
    return floors


def _connected(index: np.ndarray, grid: Grid) -> np.ndarray:
    """For (n, 3) voxels, the number (n,) of the surface that each is on. Surfaces slope by up to 45 degrees."""
    mask = np.zeros(grid.shape, bool)
    mask[tuple(index.T)] = True
    climb = round(grid.spacing[np.array(grid.shape) > 1].max() / grid.spacing[0])
    return ndimage.label(ndimage.maximum_filter1d(mask, climb, axis=0), np.ones((3, 3, 3)))[0][tuple(index.T)]


def _as_cap(index: np.ndarray, lung: float, signal: np.ndarray, body: np.ndarray, grid: Grid) -> _Cap | None:
    """The floor's smooth part, if its width, its shape, its walls and the darkness above it are those of a dome."""
    spans = (np.ptp(index[:, 1:], axis=0) + 1) * grid.spacing[1:] * (np.array(grid.shape[1:]) > 1)
    if spans.max() < _LEAST_WIDTH_MM:
        return None
    gaps = _gaps(index, lung, signal, body, grid)
    if max(gaps.values(), default=0) < _LEAST_WIDTH_MM:
        return None
    if len(gaps) == 2:
        large = len(index) * np.prod(grid.spacing[1:]) >= _LEAST_AREA_MM2
    else:
        large = all(spans[axis - 1] >= _FILLED_SHARE * gap for axis, gap in gaps.items())
    if not large:
        return None
    if lung > _FAINTEST:
        below = slice(int(np.median(index[:, 0])) + 1)
        tissues = signal[below][ndimage.minimum_filter(body[below] & (signal[below] > lung / _LUNG_TO_MUSCLE / 2), 3)]
        if not tissues.size or lung > _LUNG_TO_MUSCLE * np.percentile(tissues, _MUSCLE_PERCENTILE):
            return None
    bend, tilt, smooth = _shape(index * grid.spacing, spans >= 0.75 * _LEAST_WIDTH_MM)
    # A deep breath can flatten a dome, so under lung that is seen to be tall it need only be no bowl.
    tall = (len(signal) - np.median(index[:, 0])) * grid.spacing[0] > _LUNG_MM
    if bend < (-1 if tall else 1) / _FLATTEST_MM or tilt > _STEEPEST or smooth.mean() < 0.5:
        return None
    return _Cap(index[smooth], grid.to_world(index[smooth] + (0.5, 0, 0)))


def _gaps(index: np.ndarray, lung: float, signal: np.ndarray, body: np.ndarray, grid: Grid) -> dict[int, float]:
    """The millimetres from wall to wall just over a floor, along those of the axes y (1) and x (2) that have both.

    A line that meets nothing has left the body if there is no tissue under its end. Otherwise the view has cut it.
    A floor that looks out of the body has no gaps.
    """
    z = min(round(np.percentile(index[:, 0], 90) + _LEAST_SEEN_MM / grid.spacing[0]), len(signal) - 1)
    index = index[:: 1 + len(index) // _MOST_COLUMNS]
    wall, over_body = signal[z] > max(lung / _LUNG_TO_MUSCLE, _FAINTEST), np.asarray(body[:z].any(axis=0))
    gaps, outside = {}, np.zeros(len(index), bool)
    for axis in (1, 2):
        lines, ground = (np.moveaxis(plane, axis - 1, 1)[index[:, 3 - axis]] for plane in (wall, over_body))
        offsets = np.arange(grid.shape[axis]) - index[:, axis, None]
        before, after = (np.where(lines & (way * offsets > 0), way * offsets, np.inf).min(axis=1) for way in (-1, 1))
        outside |= (np.isinf(before) & ~ground[:, 0]) | (np.isinf(after) & ~ground[:, -1])
        lengths = (before + after) * grid.spacing[axis]
        if np.isfinite(lengths).mean() > 0.5:  # vessels cut many lines short
            gaps[axis] = float(np.quantile(lengths[np.isfinite(lengths)], _CLEAR_SHARE))
    return {} if outside.mean() > _OUTSIDE_SHARE else gaps


def _shape(places: np.ndarray, wide: np.ndarray) -> tuple[float, float, np.ndarray]:
    """A quadric through (n, 3) places (z, y, x) in millimetres, which bends along the ``wide`` ones of y and x.

    Gives its mean curvature in 1/mm, positive for a cap; its slope in the middle; and the mask (n,) of places on it.
    """
    flat = places[:, 1:] - places[:, 1:].mean(axis=0)
    terms = np.column_stack([flat, -0.5 * flat[:, wide] ** 2, flat.prod(axis=1), np.ones(len(flat))])
    smooth = np.ones(len(flat), bool)
    for _ in range(3):
        fit = np.linalg.lstsq(terms[smooth], places[smooth, 0], rcond=None)[0]
        misses = np.abs(terms @ fit - places[:, 0])
        smooth = misses <= max(_ROUGHEST_MM, np.median(misses))
    return float(fit[2:-2].mean()), float(np.linalg.norm(fit[:2][wide])), misses <= _ROUGHEST_MM


def _lies_under(cap: _Cap, other: _Cap) -> bool:
    """Whether most of a cap's columns have the other's floor above them. Nothing under a dome is lung."""
    floors = {(y, x): z for z, y, x in other.index.tolist()}
    return bool(np.mean([floors.get((y, x), -1) > z for z, y, x in cap.index.tolist()]) > 0.5)


def _midline(caps: list[_Cap], body: np.ndarray, grid: Grid) -> float:
    """The L coordinate that parts left from right: from two domes, else the flanks in view, else the scanner's."""
    across = [cap.middle[0] for cap in caps]
    if np.ptp(across) > _DOMES_APART_MM:
        return float(min(across) + max(across)) / 2
    z, y, _ = np.median(caps[0].index, axis=0).astype(int)
    depth = body[max(z - round(_SOLID_MM / grid.spacing[0]), 0) : z + 1].any(axis=0).sum(axis=0)
    right, left = (grid.to_world((z, y, x))[0] for x in np.flatnonzero(depth)[[0, -1]])
    ends_right, ends_left = depth[[0, -1]] < _FLANK_SHARE * depth.max()
    if ends_right != ends_left:
        return float(right + _ONE_SIDE_MM if ends_right else left - _ONE_SIDE_MM)
    return float(right + left) / 2 if left - right > _WHOLE_WIDTH_MM else 0.0


def _inner_points(dome: _Cap, grid: Grid) -> np.ndarray:
    """Up to `_MOST_COLUMNS` of the dome's points, without its rim."""
    covered = np.zeros(grid.shape[1:], bool)
    covered[tuple(dome.index[:, 1:].T)] = True
    if covered.all():
        points = dome.points
    else:
        inward = ndimage.distance_transform_edt(ndimage.binary_fill_holes(covered))[tuple(dome.index[:, 1:].T)]
        points = dome.points[inward >= 0.25 * inward.max()]
    return points[:: -(-len(points) // _MOST_COLUMNS)]
