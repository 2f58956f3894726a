"""Measures of agreement between images and between masks, as Li 2018 and Nie 2020 use them.

A mask has one value inside and 0 outside, or gives the share (0 to 1) of each voxel that is inside.
"""

from __future__ import annotations

import os
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis import evaluation, metrics
from TR4DMRILib.analysis.evaluation import BoxSimilarity, TumourAgreement
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, ToolkitImage, Volume
from TR4DMRILib.imaging import correlation
from TR4DMRILib.io.read import as_volume, read_series

AnyVolume = Volume | str | os.PathLike[str] | ToolkitImage


def vic(
    first: np.ndarray | AnyVolume, second: np.ndarray | AnyVolume, mask: np.ndarray | AnyVolume | None = None
) -> float:
    """Voxel intensity correlation (Li 2018, Eq. 7) on one grid, where ``mask`` is not 0. NaN if an image is flat."""
    if mask is None:
        return correlation.vic(*_on_one_grid(first=first, second=second))
    one, other, inside = _on_one_grid(first=first, second=second, mask=mask)
    return correlation.vic(one, other, inside != 0)


def ssim(image: np.ndarray | AnyVolume, original: np.ndarray | AnyVolume, *, data_range: float | None = None) -> float:
    """Mean structural similarity on one grid, with Gaussian windows of sigma 1.5 voxels.

    ``data_range`` defaults to that of ``original``. NaN if it is zero.
    """
    return metrics.ssim(*_on_one_grid(image=image, original=original), data_range=data_range)


def dice(first: AnyVolume, second: AnyVolume, *, align_centres: bool = False) -> float:
    """The Dice index of masks on any grids, after moving one centre onto the other if asked. NaN if both are empty."""
    return metrics.dice(_mask("first", first), _mask("second", second), align_centres=align_centres)


def volume_ratio(mask: AnyVolume, original: AnyVolume) -> float:
    """Nie's %V: the volume of ``mask`` over that of ``original``, on any grids. NaN if that is empty."""
    return metrics.volume_ratio(_mask("mask", mask), _mask("original", original))


def centre_of_mass(mask: AnyVolume) -> np.ndarray:
    """The LPS centre, weighted by the voxels' values, or NaNs if all are 0."""
    return metrics.centre_of_mass(as_volume(mask))


def compare_tumours(mask: AnyVolume, original: AnyVolume) -> TumourAgreement:
    """A tumour's mask in a reconstructed frame against its mask in the original image, or the truth."""
    return evaluation.compare_tumours(_mask("mask", mask), _mask("original", original))


def diaphragm_matched_frame(
    frames: Series | str | os.PathLike[str] | ToolkitImage | Iterable[AnyVolume], original: AnyVolume
) -> tuple[int, dict[str, float | None]]:
    """The frame whose domes are nearest those of ``original``, and its left and right mismatch in mm."""
    volumes = read_series(frames) if isinstance(frames, str | os.PathLike) else map(as_volume, frames)
    return evaluation.diaphragm_matched_frame(volumes, as_volume(original))


def tumour_box_similarity(
    frame: AnyVolume, original: AnyVolume, *, centre: ArrayLike, original_centre: ArrayLike, voxels: int = 30
) -> BoxSimilarity:
    """SSIM and VIC in a box of ``voxels`` a side, once the tumour's two LPS centres are moved onto each other."""
    for name, point in (("centre", centre), ("original_centre", original_centre)):
        if np.shape(point) != (3,):
            raise InputError(name, "it is not one point", "Give three numbers, in LPS mm")
    return evaluation.tumour_box_similarity(
        as_volume(frame), as_volume(original), centre=centre, original_centre=original_centre, voxels=voxels
    )


def _mask(name: str, given: AnyVolume) -> Volume:
    mask = as_volume(given)
    if (highest := mask.array.max()) <= 1.01:  # shares that were added up may pass 1 a little
        return mask
    inside = mask.array == highest
    if np.count_nonzero(mask.array) > np.count_nonzero(inside):
        raise InputError(name, "it has several labels or grey values", "Give one: image.with_array(image.array == 2)")
    return mask.with_array(inside)


def _on_one_grid(**images: np.ndarray | AnyVolume) -> tuple[np.ndarray, ...]:
    volumes = {name: as_volume(image) for name, image in images.items() if not isinstance(image, np.ndarray)}
    arrays = tuple(volumes[name].array if name in volumes else np.asarray(image) for name, image in images.items())
    grids = [volume.grid for volume in volumes.values()]
    if len({array.shape for array in arrays}) > 1 or not all(grid.matches(grids[0]) for grid in grids):
        remedy = "Bring them onto one, with warp(image, Field.zero(grid), grid)"
        raise InputError(" and ".join(images), "they have different shapes or grids", remedy)
    return arrays
