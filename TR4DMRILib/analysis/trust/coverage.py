"""The part of space that a result's acquired images hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from TR4DMRILib.core.volume import Volume


class Coverage:
    """The images' field of view without its padding: what lies outside the convex hull of all that is not blank.

    So a lung or an airway that the scanner set to zero still counts as imaged.
    """

    def __init__(self, images: Sequence[Volume]) -> None:
        self._grid = images[0].grid
        self._solid = np.array(self._grid.shape) > 1
        filled = np.any([(each.array != 0) & (each.array != min(each.array.min(), 0)) for each in images], axis=0)
        self._planes = np.zeros((0, self._solid.sum() + 1))
        if not filled.any():
            self._planes = np.eye(self._solid.sum() + 1)[-1:]
        elif not filled.all() and self._solid.sum() > 1:
            filled = filled.squeeze()
            rows = np.argwhere(filled.any(axis=-1))
            along = filled[tuple(rows.T)]
            ends = (along.argmax(axis=1) - 0.5, along.shape[1] - 0.5 - along[:, ::-1].argmax(axis=1))
            corners = np.moveaxis(np.indices((2,) * rows.shape[1]), 0, -1).reshape(-1, rows.shape[1]) - 0.5
            points = np.concatenate([np.column_stack([rows + corner, end]) for end in ends for corner in corners])
            self._planes = np.unique(scipy.spatial.ConvexHull(points).equations.round(9), axis=0)

    def share_of(self, points: np.ndarray) -> float:
        """The share of (n, 3) LPS points that were imaged. A single slice is taken to hold what lies across it."""
        index = self._grid.to_index(points)[:, self._solid]
        inside = ((index >= -0.5) & (index <= np.array(self._grid.shape)[self._solid] - 0.5)).all(axis=1)
        return float(np.mean(inside & (index @ self._planes[:, :-1].T + self._planes[:, -1] <= 1e-6).all(axis=1)))
