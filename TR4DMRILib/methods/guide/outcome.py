"""What driving a model gives, by whichever signal."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.reconstruction import FrameRecord
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.warp import sample_channels
from TR4DMRILib.io.result.driven import MOST_MM, Radii

_POINTS_AT_ONCE = 30_000


@dataclass(frozen=True)
class DrivenFrames:
    model: MotionModel
    weights: np.ndarray
    radii: Radii
    records: Sequence[FrameRecord]
    details: dict[str, Any]
    warnings: Sequence[str]
    volumes: Mapping[str, Volume] = field(default_factory=dict)
    planes: Sequence[Series] = ()
    plane_of: Sequence[int] = ()


def radius_parts(parts_at: Callable[[np.ndarray], np.ndarray], grid: Grid) -> np.ndarray:
    """(parts, z, y, x), from what gives (parts, n) at (n, 3) points."""
    points = grid.points().reshape(-1, 3)
    pieces = ordered_map(parts_at, np.array_split(points, len(points) // _POINTS_AT_ONCE + 1))
    return np.concatenate(list(pieces), axis=1).reshape(-1, *grid.shape)


def median_radii(radii: Radii, points: np.ndarray) -> list[float]:
    """Of each frame, over (n, 3) points."""
    squares = sample_channels(np.moveaxis(radii.parts, 0, 3), radii.grid, points) ** 2
    return np.minimum(np.sqrt([np.median(squares @ shares) for shares in radii.shares]), MOST_MM).round(4).tolist()
