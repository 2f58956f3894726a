"""Automatic masks of the body and the lungs, from an image in which air is dark."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import between, grown, largest_parts, mask_on
from TR4DMRILib.imaging.photometry import TISSUE_FROM, signal_levels
from TR4DMRILib.imaging.separable import blurred

_WORKING_MM = 4.0
_SMALLEST_LUNG_SHARE = 0.15
_BRIGHTEST_LUNG = 0.45
"""As a share of typical tissue. Muscle beside bright fat is little brighter."""
_LUNG_CORE_MM, _LEAST_CORE_ML = 8.0, 300.0
"""Lung differs from dark muscle and bowel gas in having this much volume, this far from its surface."""
_CUT_SHARE = 0.15
"""A face of the image cuts the body if tissue fills this much of it."""
NARROWEST_TRUNK_MM = 170.0
"""A shorter field of view cannot hold two opposite walls."""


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
        body = largest_parts(_filled(sealed, in_plane), 0.05)
        body |= _cut_open(body, smooth.grid)
        tissue &= ~_bright_lung(smooth, body)
        air = largest_parts(ndimage.binary_opening(body & ~tissue, in_plane), _SMALLEST_LUNG_SHARE)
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


def _tissue(smooth: Volume) -> np.ndarray:
    """What is brighter than air, against the tissue round it, so that coil shading does not matter."""
    air, level = signal_levels(smooth.array)
    signal = smooth.array - air
    tissue = signal > TISSUE_FROM * (level - air)
    total, count = (blurred(smooth.with_array(part), 40).array for part in (signal * tissue, tissue))
    local = (total + 0.02 * (level - air)) / (count + 0.02)
    return signal > TISSUE_FROM * np.minimum(local, level - air)


def _bright_lung(smooth: Volume, body: np.ndarray) -> np.ndarray:
    """Lung with a signal of its own, as at short echo times: what is nearer that signal than tissue's is to air."""
    air, level = signal_levels(smooth.array)
    signal = (smooth.array - air) / (level - air or 1.0)
    core = largest_parts(
        ~grown(~body | (signal > _BRIGHTEST_LUNG), _LUNG_CORE_MM / smooth.grid.spacing), _SMALLEST_LUNG_SHARE
    )
    if core.sum() * smooth.grid.voxel_ml < _LEAST_CORE_ML or (own := float(np.median(signal[core]))) < TISSUE_FROM / 2:
        return np.zeros_like(body)
    return grown(core, 2 * _LUNG_CORE_MM / smooth.grid.spacing) & body & (signal < own + TISSUE_FROM * (1 - own))


def _cut_open(body: np.ndarray, grid: Grid) -> np.ndarray:
    """What lies between two walls of a body that the side of the image cuts, as in a slab: lung, not outside air."""
    enclosed = np.zeros_like(body)
    for axis, across in ((1, 2), (2, 1)):
        cut = np.take(body, (0, -1), across).mean(axis=tuple({0, 1, 2} - {across})).max() > _CUT_SHARE
        if cut and grid.extent[axis] > NARROWEST_TRUNK_MM:
            enclosed |= between(body, axis)
    return enclosed


def _filled(mask: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    """The mask with the holes of each plane filled."""
    labels, count = ndimage.label(~mask, in_plane)
    outside = np.zeros(count + 1, bool)
    for axis in range(3):
        if np.take(in_plane, 0, axis).any():
            outside[np.take(labels, (0, -1), axis)] = True
    return mask | ~outside[labels]
