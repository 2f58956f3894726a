"""Resampling images: at points, onto another grid, or through a field.

Past the edge of its field of view an image keeps the edge's value.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume

_KERNELS = "TR4DMRILib.registration.warp_numba"


@compiled_in(_KERNELS)
def interpolate(channels: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Linear samples (n, c) of a float32 (z, y, x, c) array at float64 (n, 3) indices."""
    samples = [ndimage.map_coordinates(part, index.T, order=1, mode="nearest") for part in np.moveaxis(channels, 3, 0)]
    return np.stack(samples, axis=1)


@compiled_in(_KERNELS)
def pull(
    image: np.ndarray, steps: np.ndarray, to_image: np.ndarray, to_steps: np.ndarray, cubic: bool, out: np.ndarray
) -> None:
    """Set out[p] = image[to_image p + steps[to_steps p]]. A cubic ``image`` holds B-spline coefficients."""
    plane = np.ones((4, out[0].size))
    plane[1:3] = np.indices(out.shape[1:]).reshape(2, -1)
    for z in range(len(out)):
        plane[0] = z
        index = to_image @ plane + interpolate.twin(steps, (to_steps @ plane).T).T
        index = np.clip(index, 0, np.array(image.shape)[:, None] - 1)
        values = ndimage.map_coordinates(image, index, order=3 if cubic else 1, mode="mirror", prefilter=False)
        out[z] = values.reshape(out.shape[1:])


class Warper:
    """Warps one volume through many fields, preparing it once."""

    def __init__(self, volume: Volume, *, cubic: bool = False) -> None:
        self._volume = volume
        self._image = np.require(volume.array, np.float32, ["C", "W"])
        self._cubic = cubic
        if cubic:
            self._range = (self._image.min(), self._image.max())
            self._image = ndimage.spline_filter(self._image, mode="mirror", output=np.float32)

    def __call__(self, field: Field, grid: Grid | None = None) -> Volume:
        """The image whose value at x is the volume's at x + u(x), on ``grid`` (default: the volume's own)."""
        source = self._volume.grid
        grid = grid or source
        # The kernel is quickest where output rows run along the field's rows.
        along = int(np.abs(field.grid.axes @ grid.axes[2]).argmax())
        turn = Reordering((*(axis for axis in range(3) if axis != along), along), (False, False, False))
        vectors = turn.array(field.vectors)
        steps = (vectors.reshape(-1, 3) @ np.linalg.inv(source.steps).astype(np.float32)).reshape(vectors.shape)
        out = np.empty(grid.shape, np.float32)
        maps = (np.ascontiguousarray(grid.index_map(other)) for other in (source, turn.grid(field.grid)))
        pull(self._image, steps, next(maps), next(maps), self._cubic, out)
        if self._cubic:  # a spline overshoots at edges, and a magnitude cannot be negative
            np.clip(out, *self._range, out=out)
        return Volume(out, grid, self._volume.source)


def warp(volume: Volume, field: Field, grid: Grid | None = None, *, cubic: bool = False) -> Volume:
    """The image whose value at x is the volume's at x + u(x), on ``grid`` (default: the volume's own)."""
    return Warper(volume, cubic=cubic)(field, grid)


def resample(volume: Volume, grid: Grid, *, cubic: bool = False) -> Volume:
    """The volume on another grid. Nothing is smoothed first."""
    return warp(volume, Field.zero(grid.window((0, 0, 0), (1, 1, 1))), grid, cubic=cubic)


def sample_channels(channels: np.ndarray, grid: Grid, points: ArrayLike) -> np.ndarray:
    """Linear samples (..., c) of a (z, y, x, c) array at (..., 3) LPS points."""
    index = np.ascontiguousarray(grid.to_index(np.reshape(points, (-1, 3))))
    samples = interpolate(np.require(channels, np.float32, ["C", "W"]), index)
    return samples.reshape(*np.shape(points)[:-1], channels.shape[3])


def sample(volume: Volume, points: ArrayLike) -> np.ndarray:
    """Linear samples at (..., 3) LPS points."""
    return sample_channels(volume.array[..., None], volume.grid, points)[..., 0]
