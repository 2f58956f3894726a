"""Resampling images: at points, onto another grid, or through a field.

Past the edge of its field of view an image keeps the edge's value.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy
from numpy.typing import ArrayLike

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.hounsfield import AIR_HU
from TR4DMRILib.imaging.kernels.sampling import AlongAxis, CubicSpline, batches, linear
from TR4DMRILib.imaging.separable import linear_weights

_KERNELS = "TR4DMRILib.imaging.kernels.warp_numba"

EDGE_REACH_MM = 10.0
"""Anatomy that enters a frame from outside the sharp image is unknown, and past this distance it is left blank."""


@compiled_in(_KERNELS, channels="z y x c", points="n? 3", to_index="4 3")
def interpolate(channels: np.ndarray, points: np.ndarray, to_index: np.ndarray) -> np.ndarray:
    """Linear samples (n, c) of a float32 (z, y, x, c) array at float64 (n, 3) points.

    The last row of ``to_index`` (4, 3) is the first voxel's place, and the others take steps from there to indices.
    """
    channels, samples = np.ascontiguousarray(channels), np.empty((len(points), channels.shape[3]), np.float32)
    for some in batches(len(points)):
        found = linear(channels, to_index[:3].T @ (points[some].T - to_index[3, :, None]))
        np.stack(list(found), axis=1, out=samples[some])
    return samples


@compiled_in(_KERNELS, image="i j k", vectors="a b c 3", per_mm="3 3", to_field="3 2", to_image="3 4", out="z y x")
def pull(
    image: np.ndarray, vectors: np.ndarray, per_mm: np.ndarray, to_field: np.ndarray, to_image: np.ndarray,
    cubic: bool, out: np.ndarray,
) -> None:  # fmt: skip
    """Set out[z, y, x] = image[to_image (z, y, x, 1) + vectors[z', y', x'] per_mm], interpolating both.

    Row n of ``to_field`` is the scale and offset from z to z', and so on. A cubic ``image`` is B-spline coefficients.
    """
    indices = [np.arange(size) for size in out.shape]
    at_z, at_y, at_x = (scale * index + offset for (scale, offset), index in zip(to_field, indices, strict=True))
    by_z, by_y, by_x = (np.outer(to_image[:, n], index).astype(np.float32) for n, index in enumerate(indices))
    # The field is interpolated along x, z and y in turn, and each axis's share of ``to_image`` is added after its turn.
    moves = (per_mm.T @ vectors.reshape(-1, 3).T).reshape(-1, vectors.shape[2])
    rows = (moves @ linear_weights(at_x, vectors.shape[2]).T).reshape(3, *vectors.shape[:2], -1)
    rows += (by_x + to_image[:, 3:].astype(np.float32))[:, None, None]
    along_z, along_y = AlongAxis(at_z, 1, rows.shape[1]), AlongAxis(at_y, 2, rows.shape[2])
    sampled = CubicSpline(image) if cubic else functools.partial(linear, image[..., None])
    for planes in batches(len(out), out[0].size):
        positions = along_y(along_z(rows, planes) + by_z[:, planes, None, None])
        positions += by_y[:, None, :, None]
        out[planes] = sampled(positions.reshape(3, -1)).reshape(positions.shape[1:])


class Warper:
    """Warps one volume through many fields, preparing it once."""

    def __init__(self, volume: Volume, *, cubic: bool = False) -> None:
        self._volume = volume
        self._image = np.require(volume.array, np.float32, ["C", "W"])
        self._cubic = cubic
        if cubic:
            self._range = (self._image.min(), self._image.max())
            self._image = scipy.ndimage.spline_filter(self._image, mode="mirror", output=np.float32)

    def __call__(self, field: Field, grid: Grid | None = None) -> Volume:
        """The image whose value at x is the volume's at x + u(x), on ``grid`` (default: the volume's own)."""
        source = self._volume.grid
        grid = grid or source
        field = _parallel(field, grid)
        to_field, to_image = grid.index_map(field.grid), grid.index_map(source)
        out, vectors = np.empty(grid.shape, np.float32), np.require(field.vectors, np.float32, ["C", "W"])
        per_mm = source.per_mm.astype(np.float32)
        scales = np.column_stack([to_field.diagonal(), to_field[:, 3]])
        # A plane's cubic samples are too few to be worth compiling for.
        draw = pull.twin if self._cubic and grid.is_slice and source.is_slice else pull
        draw(self._image, vectors, per_mm, scales, np.ascontiguousarray(to_image), self._cubic, out)
        if self._cubic:  # a spline overshoots at edges, and a magnitude cannot be negative
            np.clip(out, *self._range, out=out)
        return Volume(out, grid, self._volume.source)


def warp(volume: Volume, field: Field, grid: Grid | None = None, *, cubic: bool = False) -> Volume:
    """The image whose value at x is the volume's at x + u(x), on ``grid`` (default: the volume's own)."""
    return Warper(volume, cubic=cubic)(field, grid)


def resample(volume: Volume, grid: Grid, *, cubic: bool = False) -> Volume:
    """The volume on another grid. Nothing is smoothed first."""
    return warp(volume, Field.zero(grid.window((0, 0, 0), (1, 1, 1))), grid, cubic=cubic)


def blank_beyond(volume: Volume, reach_mm: float) -> Volume:
    """The volume with a border, so that when warped it keeps its edge's value for ``reach_mm`` and then is blank."""
    shape = np.array(volume.grid.shape)
    kept, blank = np.ceil(reach_mm / volume.grid.spacing).astype(int) * (shape > 1), (shape > 1).astype(int)
    array = np.pad(np.asarray(volume.array, np.float32), np.column_stack([kept, kept]), mode="edge")
    array = np.pad(array, np.column_stack([blank, blank]), constant_values=blank_value(volume))
    return Volume(array, volume.grid.window(-kept - blank, shape + kept + blank), volume.source)


def blank_value(volume: Volume) -> float:
    """What stands where nothing was imaged. In a CT that is air, since 0 would be water."""
    return AIR_HU if volume.source.modality == "CT" else min(float(volume.array.min()), 0)


def sample_channels(channels: np.ndarray, grid: Grid, points: ArrayLike) -> np.ndarray:
    """Linear samples (..., c) of a (z, y, x, c) array at (..., 3) LPS points."""
    listed = np.require(np.reshape(points, (-1, 3)), np.float64, ["C", "W"])
    samples = interpolate(np.require(channels, np.float32, ["C", "W"]), listed, np.vstack([grid.per_mm, grid.origin]))
    return samples.reshape(*np.shape(points)[:-1], channels.shape[3])


def sample(volume: Volume, points: ArrayLike) -> np.ndarray:
    """Linear samples at (..., 3) LPS points."""
    return sample_channels(volume.array[..., None], volume.grid, points)[..., 0]


def _parallel(field: Field, grid: Grid) -> Field:
    """The same field, on a grid whose axes are parallel to those of ``grid`` and in the same order."""
    along = np.abs(grid.axes @ field.grid.axes.T)
    if along.diagonal().min() >= 1 - 1e-8:
        return field
    if along.max(axis=1).min() < 1 - 1e-8:
        return Field(sample_channels(field.vectors, field.grid, grid.points()), grid)
    turn = Reordering(tuple(along.argmax(axis=1).tolist()), (False, False, False))
    return Field(turn.array(field.vectors), turn.grid(field.grid))
