"""What the contours of a structure in one plane enclose."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

_SAMPLES = 24
_INSIDE, _TOUCHING = 0.98, 0.02
_SAME_AREA = 1e-3


class PlaneContours:
    """Closed (n, 2) polygons. One inside another is a hole, one inside a hole an island, and others are joined.

    With ``is_xor``, DICOM's CLOSEDPLANAR_XOR, all that an even number of them cover is outside.
    ``cross`` says whether any overlap in part, which planning systems do not read alike.
    """

    def __init__(self, polygons: Sequence[np.ndarray], is_xor: bool = False) -> None:
        self._polygons, self._is_xor, self.cross = polygons, is_xor, False
        areas = [_area(polygon) for polygon in polygons]
        boxes = [(polygon.min(axis=0), polygon.max(axis=0)) for polygon in polygons]
        self._depths = [0] * len(polygons)
        self._nested: list[tuple[int, int]] = []
        by_size = [] if is_xor else np.argsort(areas)[::-1].tolist()
        for outer, inner in itertools.combinations(by_size, 2):  # so each depth is known before it is built on
            if (boxes[inner][0] >= boxes[outer][1]).any() or (boxes[outer][0] >= boxes[inner][1]).any():
                continue
            share = within_polygons([polygons[outer]], _samples(polygons[inner])).mean()
            if share < _INSIDE:
                self.cross |= bool(share > _TOUCHING)
            elif areas[inner] < (1 - _SAME_AREA) * areas[outer]:  # or else it is the same contour twice
                self._depths[inner] = max(self._depths[inner], self._depths[outer] + 1)
                self._nested.append((outer, inner))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which (n, 2) points are enclosed."""
        if self._is_xor:
            return within_polygons(self._polygons, points)
        within = [_within(polygon, points) for polygon in self._polygons]
        for outer, inner in self._nested:
            if self._depths[outer] % 2 == 0 and self._depths[inner] == self._depths[outer] + 1:
                within[outer] = within[outer] & ~within[inner]
        return np.any([each for each, depth in zip(within, self._depths, strict=True) if depth % 2 == 0], axis=0)

    def meets(self, other: PlaneContours) -> bool:
        """Whether a good part of either lies over the other."""
        for one, two in ((self, other), (other, self)):
            points = _samples(np.concatenate(one._polygons), one._polygons)
            if two.contains(points).mean() > 0.25:
                return True
        return False


def within_polygons(polygons: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Which (n, 2) points lie inside an odd number of the polygons. A keyhole's two edges cancel."""
    start = np.concatenate(polygons)
    stop = np.concatenate([np.roll(polygon, -1, axis=0) for polygon in polygons])
    order = np.argsort(points[:, 0])
    first, last = np.sort(np.searchsorted(points[order, 0], [start[:, 0], stop[:, 0]]), axis=0)
    counts = last - first
    edge = np.repeat(np.arange(len(counts)), counts)
    point = order[np.arange(len(edge)) - (np.cumsum(counts) - last)[edge]]
    run = (stop - start)[edge]
    crossings = start[edge, 1] + (points[point, 0] - start[edge, 0]) * run[:, 1] / run[:, 0]
    return np.bincount(point[crossings < points[point, 1]], minlength=len(points)) % 2 == 1


def _within(polygon: np.ndarray, points: np.ndarray) -> np.ndarray:
    near = ((points >= polygon.min(axis=0)) & (points <= polygon.max(axis=0))).all(axis=1)
    near[near] = within_polygons([polygon], points[near])
    return near


def _samples(corners: np.ndarray, polygons: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Points spread through the polygons, or through the one with these corners. A sliver gives its corners."""
    steps = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, -1).T + 0.5) / _SAMPLES
    points = corners.min(axis=0) + steps * np.ptp(corners, axis=0)
    inside = within_polygons(polygons or [corners], points)
    return points[inside] if inside.sum() >= _SAMPLES else corners


def _area(polygon: np.ndarray) -> float:
    x, y = (polygon - polygon.mean(axis=0)).T
    return abs(float(x @ np.roll(y, -1) - y @ np.roll(x, -1))) / 2
