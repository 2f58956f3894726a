"""Making a sharp image look as it would at another image's resolution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.separable import transform
from TR4DMRILib.imaging.warp import resample

_WIDEST = 1.5
"""The most extra blur that is tried, as a Gaussian deviation in voxels."""


def parallel_to(volume: Volume, grid: Grid) -> Volume:
    """The volume on a grid whose axes are those of ``grid``, which is in axial order.

    If ``grid`` is a single slice, so is the result: the mean over that slice's thickness.
    """
    volume = axial_order(volume)
    own = volume.grid
    flat = np.array(grid.shape) == 1
    if np.abs(own.axes - grid.axes).max() < 1e-4 and (np.array(own.shape)[flat] == 1).all():
        return volume
    spacing = np.where(np.array(own.shape) > 1, own.spacing, own.spacing.min())
    reach = grid.to_index(own.corners()) * grid.spacing
    shape = np.round(np.ptp(reach, axis=0) / spacing) + 1
    middle = (reach.min(axis=0) + reach.max(axis=0)) / 2 / grid.spacing
    shape[flat], middle[flat] = np.ceil(grid.spacing / spacing - 1e-3)[flat], 0
    spacing[flat] = (grid.spacing / shape)[flat]
    turned = resample(volume, Grid.centred(shape, spacing, grid.to_world(middle), grid.axes), cubic=True)
    array = turned.array.mean(axis=tuple(np.flatnonzero(flat)), keepdims=True)
    plane = Grid.centred(array.shape, np.where(flat, grid.spacing, spacing), turned.grid.centre, grid.axes)
    return Volume(array, plane, volume.source)


def band_limited(volume: Volume, voxel_mm: ArrayLike, sigma_mm: ArrayLike = 0) -> Volume:
    """The volume without the k-space that an acquisition at ``voxel_mm`` lacks, and under a further Gaussian."""
    matrices = []
    limits = zip(np.broadcast_to(voxel_mm, 3), np.broadcast_to(sigma_mm, 3), strict=True)
    for size, spacing, (voxel, sigma) in zip(volume.grid.shape, volume.grid.spacing, limits, strict=True):
        cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
        cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        frequency = np.arange(size) / (2 * size * spacing)
        kept = np.clip(size * spacing / voxel - np.arange(size) + 0.5, 0, 1)
        kept[0] = 1
        response = kept * np.exp(-2 * (np.pi * sigma * frequency) ** 2)
        matrix = cosines.T @ (response[:, None] * cosines)
        matrices.append(np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32))
    return volume.with_array(transform(np.asarray(volume.array, np.float32), matrices))


def extra_blur(predicted: Volume, observed: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The Gaussian deviation along each axis, in millimetres, that makes ``predicted`` most like ``observed``.

    Scanners filter k-space, zero-fill it and use partial Fourier, so an image is often blurrier than its voxels.
    """
    spacing = predicted.grid.spacing
    axes = np.diag(np.array(predicted.grid.shape) > 1)
    stride = 1 + 2 * int(region.sum() // 60_000)
    voxels = np.flatnonzero(region)[::stride]

    def likeness(widths: np.ndarray) -> float:
        trial = band_limited(predicted, spacing / 2, widths * spacing).array
        return vic(trial.ravel()[voxels], observed.ravel()[voxels])

    # All axes together first: on its own, the first axis would take the blame for the others.
    widths, best = np.zeros(3), likeness(np.zeros(3))
    for step in (0.2 * axes.sum(axis=0), *(0.1 * axes), *(-0.1 * axes), *(0.05 * axes), *(-0.05 * axes)):
        while (
            (widths + step).min() > -1e-9
            and (widths + step).max() <= _WIDEST
            and (new := likeness(widths + step)) > best
        ):
            widths, best = widths + step, new
    return np.round(np.abs(widths) * spacing, 3)
