"""Finding the body cavity: the surface along which lungs and abdomen slide inside the wall.

The surface is one radius for each ray from a vertical axis through the chest. Every point on a ray votes for inside
or outside, and the surface is the smooth one that goes against the fewest votes. The lungs give the first votes.
Below them and round the spine a T1 image says little, so there the cine votes: tissue is inside if it moves with the
viscera, and outside if it moves with the wall.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.separable import blurred, linear_matrices
from TR4DMRILib.imaging.warp import sample

_RAYS = 120
_LEVEL_MM = 6.0
_DEPTHS_MM = np.arange(110.0, 5.0, -1.0)
"""Where the surface may lie, as depths under the skin, from the inside out."""
_USUAL_WALL_MM = 28.0
_LEAST_LUNG_ML = 60.0
_MOTION_WEIGHT = 0.3
_ROUGHNESS = 0.35
"""What it costs, in votes, for neighbouring rays to differ by a millimetre."""


class NoCavity(Exception):
    """No body wall was found round lungs. The message says why, with {reference} and {cine} for the two images."""


class CavitySearch:
    """``reference`` is in axial order, with air at 0 and tissue at 1."""

    def __init__(self, reference: Volume, outline: Outline) -> None:
        self._grid = grid = reference.grid
        if grid.is_slice:
            raise NoCavity("the {cine} is a single slice")
        if outline.lungs.array.sum() * outline.lungs.grid.voxel_ml < _LEAST_LUNG_ML:
            raise NoCavity("the {reference} shows no lungs inside a chest wall")
        # An axis in front of the middle looks past the spine into the gutters on both sides of it.
        _, rows, columns = np.nonzero(outline.body.array[outline.lungs.array.any(axis=(1, 2))])
        self._axis = outline.body.grid.to_world((0, np.percentile(rows, 35), columns.mean()))
        self._levels = grid.with_spacing((max(_LEVEL_MM, grid.spacing[0]), *grid.spacing[1:]))
        index = np.tile(self._levels.to_index(self._axis), (self._levels.shape[0], 1))
        index[:, 0] = np.arange(len(index))
        self._origins = self._levels.to_world(index)
        angles = 2 * np.pi * np.arange(_RAYS) / _RAYS
        self._directions = np.outer(np.sin(angles), grid.axes[1]) + np.outer(np.cos(angles), grid.axes[2])

        self._skin = self._skin_radii(outline.body)
        self._points = self._along(np.maximum(self._skin[..., None] - _DEPTHS_MM, 0))
        profiles = sample(blurred(reference, 1.5), self._points)
        lung = sample(outline.lungs, self._points) > 0.5
        self._votes = _lung_votes(lung, profiles)
        # Nothing slides above the lungs, so motion has no say there.
        self._apex = int(np.flatnonzero(lung.any(axis=(1, 2))).max(initial=1)) - 1
        slope = np.abs(
            ndimage.gaussian_filter(profiles, (1.0, 0.7, 0.5), order=(0, 0, 1), mode=("nearest", "wrap", "nearest"))
        )
        self._edges = np.minimum(slope / 0.04, 1)

    def mask(self, motion_votes: Volume | None = None) -> Volume:
        """The share of each reference voxel that is in the cavity. Positive ``motion_votes`` say inside."""
        votes = self._votes.copy()
        if motion_votes is not None:
            votes[: self._apex] += _MOTION_WEIGHT * sample(motion_votes, self._points[: self._apex])
        cost = -np.cumsum(votes, axis=2) - self._edges
        radii = self._skin - _DEPTHS_MM[_smooth_choice(cost)] + 0.5
        radii = ndimage.gaussian_filter(radii, (2.0, 0.7), mode=("nearest", "wrap"))
        radii = linear_matrices(self._levels, self._grid)[0] @ radii.astype(np.float32)

        offsets = (np.indices(self._grid.shape[1:]).T - self._grid.to_index(self._axis)[1:]) * self._grid.spacing[1:]
        front, side = offsets.T
        ray = np.arctan2(front, side) * _RAYS / (2 * np.pi)
        low, share = np.floor(ray).astype(int), (ray % 1).astype(np.float32)
        inside = radii[:, low % _RAYS] * (1 - share) + radii[:, (low + 1) % _RAYS] * share
        inside -= np.hypot(front, side).astype(np.float32)
        return Volume(np.clip(0.5 + inside / np.float32(self._grid.spacing[1:].max()), 0, 1), self._grid)

    def _along(self, radii: np.ndarray) -> np.ndarray:
        return self._origins[:, None, None] + radii[..., None] * self._directions[:, None]

    def _skin_radii(self, body: Volume) -> np.ndarray:
        radii = np.arange(0.0, 320.0, 2.0)
        points = self._along(radii)
        seen = body.grid.contains(points)
        first_out = ((sample(body, points) < 0.5) | ~seen).argmax(axis=2)
        if np.take_along_axis(seen, first_out[..., None], 2).mean() < 0.4:
            raise NoCavity("the field of view leaves out most of the body's outline")
        skin = ndimage.median_filter(radii[first_out], 5, mode="nearest")
        return ndimage.gaussian_filter(skin, (3.0, 2.0), mode=("nearest", "wrap"))


def _lung_votes(lung: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """Lung is inside and what borders it outwards is wall. Elsewhere the wall is faintly expected to be as thick."""
    steps = np.arange(lung.shape[2])
    lung = ndimage.maximum_filter1d(lung, 5, axis=2) & (profiles < 0.4) | ndimage.minimum_filter1d(lung, 5, axis=2)
    outermost = np.where(lung, steps, -1).max(axis=2)
    known = np.flatnonzero((outermost >= 0).sum(axis=0) >= 3)
    usual = np.full(_RAYS, _DEPTHS_MM[0] - _USUAL_WALL_MM)
    if len(known):
        reach = [np.percentile(outermost[outermost[:, ray] >= 0, ray], 75) for ray in known]
        usual = np.interp(np.arange(_RAYS), known, reach, period=_RAYS)
    at_wall = (outermost >= 0) & (outermost > usual - 25)
    votes = np.where(steps <= usual[:, None], 0.01, -0.03) + 2 * lung
    return votes - 0.3 * (at_wall[..., None] & (steps > outermost[..., None]))


def _smooth_choice(cost: np.ndarray) -> np.ndarray:
    """For a (level, ray, step) cost, a cheap and smooth step for each ray: semi-global matching (Hirschmüller 2008)."""
    ramp = _ROUGHNESS * np.arange(cost.shape[2])

    def sweep(costs: np.ndarray) -> np.ndarray:
        totals = costs.copy()
        for n in range(1, len(costs)):
            last = totals[n - 1] - totals[n - 1].min(axis=1, keepdims=True)
            rising = np.minimum.accumulate(last - ramp, axis=1) + ramp
            totals[n] += np.minimum(rising, np.minimum.accumulate((last + ramp)[:, ::-1], axis=1)[:, ::-1] - ramp)
        return totals

    def both_ways(costs: np.ndarray) -> np.ndarray:
        return sweep(costs) + sweep(costs[::-1])[::-1] - costs

    upright = both_ways(2 * cost) / 2
    lap = _RAYS // 4
    ring = np.pad(upright.swapaxes(0, 1), ((lap, lap), (0, 0), (0, 0)), mode="wrap")
    return both_ways(ring)[lap:-lap].argmin(axis=2).T
