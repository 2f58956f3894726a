"""Structures that are given plane by plane, as outlines or as pixels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.imaging.regions import Region

SAME_PLANE_MM = 0.05
THICKEST_SLICE_MM = 12.0
NUDGE_MM = 2e-3  # a point that lies on a border falls on the same side of it in every plane

_ALIKE = 1.5


def plane_offsets(offsets: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct planes among distances along a normal, in rising order, and the plane of each distance."""
    ordered = np.sort(offsets)
    planes = ordered[np.diff(ordered, prepend=-np.inf) > SAME_PLANE_MM]
    return planes, np.searchsorted(planes, offsets, side="right") - 1


@dataclass(frozen=True)
class Slabs:
    """Where each plane's slab begins and ends along the normal."""

    starts: np.ndarray
    stops: np.ndarray
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, planes: np.ndarray, slices: np.ndarray, stated: float, otherwise: float,
        goes_on: Callable[[int], bool] = lambda plane: True,
    ) -> Slabs:  # fmt: skip
        """Each slab reaches halfway to its own neighbours, and as far again where the structure ends.

        ``slices`` are the planes of all structures in the file, and ``stated`` is its slice spacing or 0.
        ``otherwise`` is the thickness where nothing tells it. ``goes_on(plane)`` says whether the structure there
        lies over that in the next plane.
        """
        gaps = np.diff(planes)
        if stated and all(_is_multiple(gap, stated) for gap in gaps):
            joined, alone, notes = gaps < _ALIKE * stated, np.full(len(planes), stated), ()
            return cls._between(planes, joined, alone, notes)
        skipped = np.diff(np.searchsorted(slices, planes - SAME_PLANE_MM * 1.01)) > 1
        facing = np.array([gap <= THICKEST_SLICE_MM and goes_on(at) for at, gap in enumerate(gaps)], bool)
        joined = np.array([_are_neighbours(planes, at, slices) for at in range(len(gaps))], bool) & (facing | ~skipped)
        steps = np.diff(slices)
        usable = np.flatnonzero(steps <= THICKEST_SLICE_MM)
        alone = np.full(len(planes), stated or otherwise)
        if usable.size:
            near = np.abs((slices[usable] + steps[usable] / 2) - planes[:, None]).argmin(axis=1)
            alone = steps[usable][near]
        is_sparse, said = skipped.all() or (joined & skipped).any(), []
        for found, fate in (
            (joined & skipped, "filled"),
            (~joined & (facing & is_sparse | (gaps < 2.5 * alone[1:])), "left empty"),
        ):
            if found.any():
                at, more = int(found.argmax()), f", and in {found.sum() - 1} more places" * bool(found.sum() > 1)
                where = f"between {planes[at]:.1f} and {planes[at + 1]:.1f} mm{more}"
                said.append(f"The structure skips a slice {where}, which was {fate}. Check that this is meant.")
        return cls._between(planes, joined, alone, tuple(said))

    @classmethod
    def _between(cls, planes: np.ndarray, joined: np.ndarray, alone: np.ndarray, notes: tuple[str, ...]) -> Slabs:
        gaps = np.diff(planes, prepend=-np.inf, append=np.inf)
        own = np.where(np.pad(joined, 1), gaps, 0)
        free = np.where(own[:-1] + own[1:] > 0, own[:-1] + own[1:], alone)
        below, above = (np.minimum(np.where(own[side] > 0, own[side], free), gaps[side]) for side in np.s_[:-1, 1:])
        return cls(planes - below / 2, planes + above / 2, notes)

    def region(self, axes: np.ndarray, outline: np.ndarray, inside: Callable[[int, np.ndarray], np.ndarray]) -> Region:
        """``axes`` are the normal and two directions in the planes. ``inside(plane, points)`` takes (n, 2) distances
        along those two, and all that it accepts lie within the range of the (n, 2) ``outline``.
        """

        def contains(points: np.ndarray) -> np.ndarray:
            local = points @ axes.T + NUDGE_MM
            order = np.argsort(local[:, 0], kind="stable")
            spans = np.searchsorted(local[order, 0], np.column_stack([self.starts, self.stops]))
            found = np.zeros(len(points), bool)
            for plane, (first, last) in enumerate(spans):
                if last > first:
                    found[order[first:last]] = inside(plane, local[order[first:last], 1:])
            return found

        low, high = (self.starts[0], *outline.min(axis=0)), (self.stops[-1], *outline.max(axis=0))
        return Region.within(axes, low, high, contains, self.notes)


def _are_neighbours(planes: np.ndarray, at: int, slices: np.ndarray) -> bool:
    """Whether the structure goes on from plane ``at`` to the next, as against ending and beginning again."""
    gaps = np.diff(planes)
    gap = gaps[at]
    if gap > THICKEST_SLICE_MM:
        return False
    first, last = np.searchsorted(slices, planes[at : at + 2] - SAME_PLANE_MM * 1.01)
    steps = np.diff(slices)
    if last - first > 1:  # there are slices between: it may have been drawn on every second or third
        is_usual = gap <= _ALIKE * gaps.min()
        return bool(is_usual and np.sum(gaps <= _ALIKE * gap) > 1)
    near = np.concatenate([steps[max(first - 2, 0) : first], steps[last : last + 2]])
    near = near[near <= THICKEST_SLICE_MM]
    if not near.size or gap <= _ALIKE * near.max():
        return True
    return bool(gap < 3 * near.max() and not any(_is_multiple(gap, step) for step in near))


def _is_multiple(gap: float, step: float) -> bool:
    return round(gap / step) >= 1 and abs(gap / step - round(gap / step)) < 0.1
