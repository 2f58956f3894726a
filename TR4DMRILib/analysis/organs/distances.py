"""The gap between the surfaces of a target and an organ, in a frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.organs.shapes import OrganShape, boxed, surface_of
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.imaging.warp import sample

_TARGET_POINTS, _COARSE_POINTS, _CANDIDATES = 3000, 80, 150
_NEAR_MM, _NEAR_POINTS, _FAR_POINTS = 12.0, 1500, 400
_WITHIN_MM = 0.04


class Gaps:
    """The target keeps its shape and follows its path. The organs deform with the motion."""

    def __init__(self, target: Target, shapes: Sequence[OrganShape]) -> None:
        self._shapes, self._path, mask = shapes, target.path_mm, boxed(target.gtv, 2)
        self._mask = mask.with_array(mask.array.astype(np.float32))
        self._centre = self._mask.grid.to_world(np.argwhere(self._mask.array).mean(axis=0))
        self._own = _thinned(surface_of(mask), _TARGET_POINTS) - self._centre
        self._coarse = _thinned(self._own, _COARSE_POINTS)
        travel = float(np.linalg.norm(self._path - self._centre, axis=1).max())
        chosen = []
        for points, sides in (shape.surface for shape in shapes):
            gaps = _nearest(points - self._centre, self._coarse)
            beyond, numbers = gaps - gaps.min(), np.arange(len(gaps))
            near, far = numbers[beyond <= _NEAR_MM], numbers[(beyond > _NEAR_MM) & (beyond <= 3 * (_NEAR_MM + travel))]
            is_close = gaps.min() < _NEAR_MM + travel  # from afar, a gap hardly depends on how dense the points are
            kept = np.append(_thinned(near, _NEAR_POINTS if is_close else _FAR_POINTS), _thinned(far, _FAR_POINTS))
            chosen.append((points[kept], sides[kept]))
        self._points, self._sides = (np.concatenate(each) for each in zip(*chosen, strict=True))
        self._ends = np.cumsum([len(points) for points, _ in chosen])[:-1]

    def in_frame(self, frame: int, motion: SlidingField) -> list[float]:
        """Millimetres for each organ: 0 if they touch or overlap."""
        moved = motion.to_frame(self._points, self._sides, _WITHIN_MM) - self._path[frame]
        own = {side: motion.to_reference(self._coarse + self._path[frame], side) for side in (True, False)}
        gaps = []
        for shape, points in zip(self._shapes, np.split(moved, self._ends), strict=True):
            nearest = points[np.argsort(_nearest(points, self._coarse))[:_CANDIDATES]]
            overlap = shape.shares_at(own).max() > 0.5 or sample(self._mask, points + self._centre).max() > 0.5
            gaps.append(0.0 if overlap else float(_nearest(nearest, self._own).min()))
        return gaps


def _thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values if len(values) <= most else values[np.random.default_rng(0).choice(len(values), most, replace=False)]


def _nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each point's distance from the nearest of a few others."""
    points, others = points.astype(np.float32), others.astype(np.float32)
    squares = (np.sum(others**2, axis=1)[:, None] - 2 * others @ points.T).min(axis=0) + np.sum(points**2, axis=1)
    return np.sqrt(np.maximum(squares, 0))
