"""Automatic masks of the body and the lungs, from an image in which air is dark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.photometry import TISSUE_FROM, signal_levels
from TR4DMRILib.imaging.separable import blurred

_WORKING_MM = 4.0
_SMALLEST_LUNG_SHARE = 0.15


@dataclass(frozen=True)
class Outline:
    """Masks on a coarse grid in axial order. ``body`` includes the lungs, and ``lungs`` their vessels and nodules.

    ``nodules`` are solid lumps, over a centimetre wide, that lung surrounds.
    """

    body: Volume
    lungs: Volume
    nodules: Volume

    @classmethod
    def of(cls, volume: Volume) -> Outline:
        smooth = axial_order(blurred(volume, 0.6 * _WORKING_MM, _WORKING_MM))
        tissue = _tissue(smooth)
        in_plane = ndimage.generate_binary_structure(3, 1)
        flat_axis = smooth.grid.shape.index(1) if smooth.grid.is_slice else 0
        np.moveaxis(in_plane, flat_axis, 0)[[0, 2]] = False
        sealed = tissue | ndimage.binary_closing(tissue, in_plane, iterations=2)
        body = _largest(_filled(sealed, in_plane), 0.05)
        air = _largest(ndimage.binary_opening(body & ~tissue, in_plane), _SMALLEST_LUNG_SHARE)
        lungs = _filled(air | ndimage.binary_closing(air, in_plane), in_plane)
        cube = np.ones(np.minimum(smooth.grid.shape, 3), bool)
        cores, count = ndimage.label(ndimage.minimum_filter(tissue, footprint=cube))
        in_lung = np.bincount(cores[lungs], minlength=count + 1) > 0.9 * np.bincount(cores.ravel())
        nodules, bulk = (
            ndimage.maximum_filter((cores > 0) & kind[cores], footprint=cube) for kind in (in_lung, ~in_lung)
        )
        return cls(smooth.with_array(body), smooth.with_array(lungs & ~bulk), smooth.with_array(nodules))


def body_mask(volume: Volume) -> Volume:
    return mask_on(Outline.of(volume).body, volume.grid)


def lung_mask(volume: Volume) -> Volume:
    """The large dark spaces that the body encloses; empty if there are none."""
    return mask_on(Outline.of(volume).lungs, volume.grid)


def _tissue(smooth: Volume) -> np.ndarray:
    """What is brighter than air, against the tissue round it, so that coil shading does not matter."""
    air, level = signal_levels(smooth.array)
    signal = smooth.array - air
    tissue = signal > TISSUE_FROM * (level - air)
    total, count = (blurred(smooth.with_array(part), 40).array for part in (signal * tissue, tissue))
    local = (total + 0.02 * (level - air)) / (count + 0.02)
    return signal > TISSUE_FROM * np.minimum(local, level - air)


def _filled(mask: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    """The mask with the holes of each plane filled."""
    labels, count = ndimage.label(~mask, in_plane)
    outside = np.zeros(count + 1, bool)
    for axis in range(3):
        if np.take(in_plane, 0, axis).any():
            outside[np.take(labels, (0, -1), axis)] = True
    return mask | ~outside[labels]


def _largest(mask: np.ndarray, share: float) -> np.ndarray:
    """The connected parts that are at least ``share`` of the largest."""
    labels, count = ndimage.label(mask)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    sizes[0] = 0
    return (sizes >= max(share * sizes.max(), 1))[labels]
