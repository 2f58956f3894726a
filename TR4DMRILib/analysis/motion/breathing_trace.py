"""A breathing trace from a result's motion alone, for when no target has been outlined."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result

_CANDIDATES = 30_000
_EDGES = 1500
_MOBILE_SHARE = 0.04
_SURVEYED_FRAMES = 120
"""So many frames choose the edges. They are drawn at random, since even steps could keep time with the breath."""


@dataclass(frozen=True)
class BreathingTrace:
    """The mean LPS displacement of the most mobile edges in each frame, and a point on the clearest of them."""

    path_mm: np.ndarray
    focus_mm: np.ndarray
    statistics: dict[str, Any]

    @property
    def depth_mm(self) -> np.ndarray:
        """The trace along its main axis, rising on inhaling."""
        return self.path_mm @ self.statistics["main_axis"]


def breathing_trace(result: Result) -> BreathingTrace:
    """Follow the edges that move most across themselves. Only there do the images show the motion directly."""
    grid = result.motion(0).grid
    dimensions = max(3 - grid.shape.count(1), 1)
    stride = math.ceil((math.prod(grid.shape) / _CANDIDATES) ** (1 / dimensions))
    nodes = np.moveaxis(np.mgrid[tuple(slice(0, size, stride) for size in grid.shape)], 0, -1).reshape(-1, 3)
    slopes = _slopes(result.reference, grid.to_world(nodes), 0.6 * stride * float(np.median(grid.spacing)))
    edges = np.argsort(-np.abs(slopes) @ (0.3, 0.5, 1.0), kind="stable")[:_EDGES]
    nodes, slopes = nodes[edges], slopes[edges]
    surveyed, others = np.split(np.random.default_rng(0).permutation(len(result.frames)), [_SURVEYED_FRAMES])
    moves = np.array(list(_moves(result, nodes, surveyed)))
    mobility = np.einsum("fnk,nk->fn", moves, slopes).std(axis=0)
    mobile = np.argsort(-mobility, kind="stable")[: math.ceil(_MOBILE_SHARE * len(nodes))]
    path = np.empty((len(result.frames), 3))
    path[surveyed] = moves[:, mobile].mean(axis=1, dtype=float)
    for frame, move in zip(others, _moves(result, nodes[mobile], others), strict=True):
        path[frame] = move.mean(axis=0, dtype=float)
    points = grid.to_world(nodes[mobile])
    crowding = np.exp(-np.sum((points[:, None] - points) ** 2, axis=-1) / (2 * 25.0**2)) @ mobility[mobile]
    best = int(np.argmax(crowding))
    focus = points[best] + moves[:, mobile[best]].mean(axis=0) if crowding[best] > 0 else result.reference.grid.centre
    return BreathingTrace(path, focus, motion_statistics(Track.of(result, path)))


def _moves(result: Result, nodes: np.ndarray, frames: np.ndarray) -> Iterator[np.ndarray]:
    """A field is read at fixed places, so -u is the displacement of the tissue that is passing through them."""
    return (-np.nan_to_num(vectors, posinf=0, neginf=0) for vectors in _vectors(result, nodes, frames.tolist()))


def _vectors(result: Result, nodes: np.ndarray, frames: Sequence[int]) -> Iterator[np.ndarray]:
    """Each frame's motion at (n, 3) voxels. A driven result's model gives it without drawing the field."""
    if not result.schema.driven:
        return ordered_map(lambda frame: result.mapped("motion", frame)[tuple(nodes.T)], frames)
    model = result.model
    points = model.grid.to_world(nodes)
    inside = model.mean.holds(points)
    mean, *modes = (part.to_reference(points, inside) - points for part in (model.mean, *model.modes))
    stack = np.reshape(modes, (-1, *mean.shape))
    return (mean + np.tensordot(result.weights[frame], stack, 1) for frame in frames)


def _slopes(image: Volume, points: np.ndarray, step_mm: float) -> np.ndarray:
    """The LPS intensity differences across each point; zero outside the image."""
    probes = points + step_mm * np.concatenate([np.eye(3), -np.eye(3)])[:, None]
    index = np.moveaxis(image.grid.to_index(probes), -1, 0)
    values = np.nan_to_num(ndimage.map_coordinates(image.array, index, order=0, mode="nearest"))
    return ((values[:3] - values[3:]) * image.grid.contains(points)).T
