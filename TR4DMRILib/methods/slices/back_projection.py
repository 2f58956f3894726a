"""Super-resolution by iterative back-projection of the mid-position copies (Freedman 2018, Fig. 1h)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import thread_count
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.methods.slices.copies import Copy
from TR4DMRILib.methods.slices.geometry import coverage, slice_thickness
from TR4DMRILib.methods.slices.settings import SlicesSettings

_FWHM_PER_SIGMA = 2.3548
# Within a slice only the blur that copying adds is undone. Both are widths at half height.
_MISPLACING_MM = 1.2
_INTERPOLATION_PIXELS = 0.4
_MARGIN_MM = 16.0


@dataclass(frozen=True, eq=False)
class SuperResolution:
    """``averaged`` is the initial guess, and ``stacks`` the number of stacks that cover each voxel."""

    image: Volume
    averaged: Volume
    stacks: Volume


def super_resolve(
    copies: Sequence[Copy],
    alignments: Sequence[Field],
    grid: Grid,
    settings: SlicesSettings,
    progress: Progress = SILENT,
) -> SuperResolution:
    """Join the copies, each moved by its alignment, on ``grid``. Where only one covers a place, it is used as it is."""
    images, weights = [], []
    for copy, field in progress.part(0, 0.4).over(zip(copies, alignments, strict=True), len(copies), "Interpolating"):
        images.append(warp(copy.image, field, grid, cubic=True).array)
        weights.append(coverage(copy.covered, grid))
    summed = np.sum(weights, axis=0)
    averaged = np.sum([w * image for w, image in zip(weights, images, strict=True)], axis=0) / np.maximum(summed, 1e-9)
    overlap = np.minimum(summed - np.max(weights, axis=0), 1)
    box = _box(overlap > 0, np.ceil(_MARGIN_MM / grid.spacing).astype(int))
    sharp = _back_project(
        averaged[box],
        [(image[box], weight[box]) for image, weight in zip(images, weights, strict=True)],
        [functools.partial(_transfer, copy, settings.slice_thickness_mm, grid) for copy in copies],
        settings.iterations,
        progress.part(0.4, 1),
    )
    image = averaged.copy()
    image[box] += overlap[box] * (np.maximum(sharp, min(averaged.min(), 0)) - averaged[box])
    stacks = np.array([weight > 0 for weight in weights]).sum(axis=0, dtype=np.uint8)
    return SuperResolution(Volume(image, grid), Volume(averaged, grid), Volume(stacks, grid))


def _box(mask: np.ndarray, margin: np.ndarray) -> tuple[slice, ...]:
    (found,) = ndimage.find_objects(mask.view(np.uint8))
    return tuple(slice(max(part.start - more, 0), part.stop + more) for part, more in zip(found, margin, strict=True))


def _back_project(
    guess: np.ndarray,
    measured: Sequence[tuple[np.ndarray, np.ndarray]],
    transfers: Sequence[Callable[[Sequence[int]], np.ndarray]],
    iterations: int,
    progress: Progress,
) -> np.ndarray:
    """Repeat x += mean of h * (copy - h * x) over the stacks, where h is a stack's point spread.

    It runs in the Fourier domain, where an oblique h costs no more than any other. For that every copy must fill
    the box: beyond its coverage it holds what the initial guess predicts, and so asks for no change.
    """
    shape = [fft.next_fast_len(size + 12, real=True) for size in guess.shape]
    padding = [((full - size) // 2, (full - size + 1) // 2) for full, size in zip(shape, guess.shape, strict=True)]
    inner = tuple(slice(before, before + size) for (before, _), size in zip(padding, guess.shape, strict=True))

    def spectrum(image: np.ndarray) -> np.ndarray:
        return fft.rfftn(np.pad(image, padding, mode="symmetric"), workers=thread_count())

    estimate = spectrum(guess)
    wanted, response = np.zeros_like(estimate), np.zeros(estimate.shape, np.float32)
    for (image, weight), transfer in zip(measured, transfers, strict=True):
        spread = transfer(shape)
        predicted = fft.irfftn(spread * estimate, shape, workers=thread_count())[inner]
        wanted += spread * spectrum(predicted + weight * (image - predicted)) / len(measured)
        response += spread * spread / len(measured)
    for _ in progress.over(range(iterations), iterations, "Back-projecting"):
        estimate += wanted - response * estimate
    return fft.irfftn(estimate, shape, workers=thread_count())[inner]


def _transfer(copy: Copy, thickness_mm: float | None, grid: Grid, shape: Sequence[int]) -> np.ndarray:
    """A Gaussian as wide as the slice across it and narrow within it, times the interpolation between slices."""
    z, y, x = np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    own = copy.image.grid
    across, down, along = (
        (z * a).astype(np.float32) + (y * b + x * c).astype(np.float32)
        for a, b, c in own.axes @ grid.axes.T / grid.spacing
    )
    in_plane = np.hypot(_MISPLACING_MM, _INTERPOLATION_PIXELS * own.spacing[1:])
    widths = [
        float(width) / _FWHM_PER_SIGMA
        for width in (thickness_mm or slice_thickness(copy.image.source, copy.slice_spacing_mm), *in_plane)
    ]
    exponent = (widths[0] * across) ** 2 + (widths[1] * down) ** 2 + (widths[2] * along) ** 2
    return np.exp(-2 * np.pi**2 * exponent) * np.sinc(copy.slice_spacing_mm * across) ** 2
