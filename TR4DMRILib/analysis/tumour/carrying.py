"""Carrying a mask through the motion, to better than a voxel."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.metrics import centre_of_mass, volume_ml
from TR4DMRILib.analysis.seeding.rays import directions
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import moved
from TR4DMRILib.imaging.sliding import SlidingField, by_side, still
from TR4DMRILib.imaging.warp import resample, sample

_DIRECTIONS = np.concatenate([np.eye(3), -np.eye(3), directions(3, 250)])
_SURFACE_POINTS = 1500


@dataclass(frozen=True)
class Voxels:
    """A boolean mask on a window of the reference's lattice, packed. The window may reach past the image."""

    start: np.ndarray
    shape: tuple[int, ...]
    bits: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, start: np.ndarray) -> Voxels:
        """The fullest voxels, as many as keep the volume; a fixed threshold of a half would shrink a small mask."""
        count = max(round(float(shares.sum(dtype=np.float64))), 1)
        # Neighbours settle the ties that a shift of half a voxel makes, but weigh too little to alter a whole mask.
        rank = ndimage.gaussian_filter(shares, 0.45)
        level = np.partition(rank.ravel(), -count)[-count]
        return cls(start, shares.shape, np.packbits((rank >= level) & (shares > 0)))

    def on(self, start: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        """The mask on another window of the lattice."""
        own = np.unpackbits(self.bits, count=math.prod(self.shape)).view(bool).reshape(self.shape)
        return moved(own, self.start - start, shape)

    def whole(self, lattice: Grid) -> Volume:
        return Volume(self.on(np.zeros(3, int), lattice.shape), lattice)


@dataclass(frozen=True)
class Shares:
    """How much of each voxel a target fills, in 255ths and compressed, on a window of a ``lattice``."""

    lattice: Grid
    start: np.ndarray
    shape: tuple[int, ...]
    packed: bytes

    @classmethod
    def of(cls, shares: np.ndarray, start: np.ndarray, lattice: Grid) -> Shares:
        return cls(lattice, start, shares.shape, zlib.compress(np.rint(255 * shares).astype(np.uint8).tobytes(), 1))

    def voxels(self, shift_mm: np.ndarray) -> Voxels:
        """The mask once the target is moved by so much, but not off a single slice."""
        shares = np.frombuffer(zlib.decompress(self.packed), np.uint8).reshape(self.shape) / np.float32(255)
        steps = shift_mm @ self.lattice.per_mm * (np.array(self.lattice.shape) > 1)
        whole = np.rint(steps)
        for axis, part in enumerate((steps - whole).astype(np.float32)):  # the window's border is empty
            shares = (1 - abs(part)) * shares + abs(part) * np.roll(shares, 1 if part > 0 else -1, axis)
        return Voxels.of(shares, self.start + whole.astype(int))


@dataclass(frozen=True)
class Carried:
    """The target in one frame. ``reach_mm`` is how far its surface extends along each of many fixed directions.

    ``uncertainty_mm`` is the median of the radii within it. It moves as a whole, so its rim's do not count.
    """

    centre_mm: np.ndarray
    volume_ml: float
    reach_mm: np.ndarray
    shares: Shares
    shares_centre_mm: np.ndarray
    uncertainty_mm: float | None = None

    def at(self, centre_mm: np.ndarray) -> Carried:
        """The same shape in another place."""
        return replace(self, centre_mm=centre_mm, reach_mm=self.reach_mm + _DIRECTIONS @ (centre_mm - self.centre_mm))

    def voxels(self) -> Voxels:
        return self.shares.voxels(self.centre_mm - self.shares_centre_mm)


class TargetShape:
    """A target on the reference, as the share of each voxel that it fills, for each side that it moves with."""

    def __init__(self, parts: Mapping[bool | None, Volume], reference: Grid) -> None:
        self._lattice = reference
        self._parts = {side: (part, _surface(part)) for side, part in parts.items() if (part.array >= 0.5).any()}
        self.is_empty = not self._parts

    @classmethod
    def drawn(cls, mask: Volume, reference: Grid, motion: SlidingField) -> TargetShape:
        """``mask`` lies on the image whose motion is ``motion``, on any grid."""
        filled, is_on_lattice = np.argwhere(mask.array), mask.grid.matches(reference)
        solid = np.array(mask.grid.shape) > 1 if is_on_lattice else np.ones(3, bool)
        start, stop = filled.min(axis=0) - solid, filled.max(axis=0) + 1 + solid
        mask = Volume(moved(mask.array, -start, stop - start) != 0, mask.grid.window(start, stop))
        is_in_place = is_on_lattice and not motion.viscera.vectors.any()
        parts = {side: mask.with_array(part.astype(np.float32)) for side, part in by_side(mask, motion).items()}
        if not is_in_place:
            parts = {side: _on_reference(part, reference, motion, side) for side, part in parts.items()}
        return cls(parts, reference)

    @classmethod
    def stored(cls, shares: Volume, reference: Grid, still: SlidingField) -> TargetShape:
        """The shape whose `shares` these are. ``still`` is the reference's own motion."""
        sides = by_side(shares.with_array(shares.array > 0), still)
        return cls({side: shares.with_array(shares.array * part) for side, part in sides.items()}, reference)

    def shifted(self, shift_mm: np.ndarray) -> TargetShape:
        parts = {side: Volume(part.array, part.grid.shifted(shift_mm)) for side, (part, _) in self._parts.items()}
        return TargetShape(parts, self._lattice)

    @property
    def shares(self) -> Volume:
        """All parts as one image, from 0 to 1."""
        first, *others = (part for part, _ in self._parts.values())
        if not others:
            return first
        window = window_round(self.surface, self._lattice, first.grid)[1]
        return Volume(np.max([resample(part, window).array for part in (first, *others)], axis=0), window)

    @property
    def side(self) -> bool | None:
        """Whether it moves with the viscera. None if parts of it go each way."""
        return next(iter(self._parts)) if len(self._parts) == 1 else None

    @functools.cached_property
    def at_rest(self) -> Carried:
        return self.in_frame(still(None))

    @functools.cached_property
    def gtv(self) -> Volume:
        return self.at_rest.voxels().whole(self._lattice)

    @property
    def surface(self) -> np.ndarray:
        """(n, 3) points on it."""
        return np.concatenate([points for _, points in self._parts.values()])

    def in_frame(self, motion: SlidingField, uncertainty: Volume | None = None) -> Carried:
        """The target where the frame shows it: at every x for which x + u(x) is in the outline."""
        surface = np.concatenate([motion.to_frame(points, side) for side, (_, points) in self._parts.items()])
        start, window = window_round(surface, self._lattice, next(iter(self._parts.values()))[0].grid)
        points = window.points()
        parts = [sample(part, motion.to_reference(points, side)) for side, (part, _) in self._parts.items()]
        shares = Volume(np.max(parts, axis=0), window)
        size = volume_ml(shares)
        centre = centre_of_mass(shares) if size else surface.mean(axis=0)
        radii = None if uncertainty is None else sample(uncertainty, points)
        radius = None if radii is None else float(np.median(radii[shares.array >= shares.array.max() / 2]))
        reach = (surface @ _DIRECTIONS.T).max(axis=0)
        return Carried(centre, size, reach, Shares.of(shares.array, start, self._lattice), centre, radius)


def _on_reference(shares: Volume, lattice: Grid, motion: SlidingField, side: bool | None) -> Volume:
    window = window_round(motion.to_reference(_surface(shares), side), lattice, shares.grid)[1]
    fine = window.with_spacing(window.spacing / 2)  # so that resampling twice blurs no more than once
    array = sample(shares, motion.to_frame(fine.points(), side)) * lattice.contains(fine.points())
    peak = array.max()  # below a half for a single voxel, which the resampling has spread
    return Volume(array * (0.51 / peak) if 0.25 < peak < 0.5 else array, fine)


def window_round(points: np.ndarray, lattice: Grid, drawn_on: Grid) -> tuple[np.ndarray, Grid]:
    """The first index and the grid of the part of the lattice around the points."""
    index, shape = lattice.to_index(points), np.array(lattice.shape)
    margin = 2 + drawn_on.spacing.max() / lattice.spacing
    start = np.clip(np.floor(index.min(axis=0) - margin), -(shape // 2), shape - 1).astype(int)
    stop = np.clip(np.ceil(index.max(axis=0) + margin) + 1, start + 1, shape + shape // 2).astype(int)
    return start, lattice.window(start, stop)


def _surface(shares: Volume) -> np.ndarray:
    """Voxel centres on the target's surface: an even sample, and the outermost in every direction."""
    inside = shares.array >= 0.5
    points = shares.grid.to_world(np.argwhere(inside & ~ndimage.binary_erosion(inside)))
    outermost = np.unique([np.argmax(points @ direction) for direction in _DIRECTIONS])
    return np.concatenate([points[outermost], points[:: len(points) // _SURFACE_POINTS + 1]])
