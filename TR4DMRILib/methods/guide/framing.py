"""A plane's images as the fit takes them: upright, cut to the body, no finer than is needed, and on one scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.photometry import TISSUE_FROM, signal_levels
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.io.scanner.parts import plane_name
from TR4DMRILib.registration.api import KEY_IMAGES, KeyImages

_MOST_SURVEYED, _MOST_PIXELS, _FEWEST_PIXELS = 60, 36_000, 16
_MARGIN_MM, _FINEST_MM = 25.0, 1.6
_LEAST_INSIDE = 0.1
_UNLIKE = 3.0
"""An image that lies this many times as far from the median image as most do is no key image."""


class Framing:
    """``grid`` is (1, rows, columns), with the head, or else the front, at the top. ``numbers`` are the key images'."""

    def __init__(self, series: Series, reference: Grid) -> None:
        self.label, self._own = series.source.label, series.grid
        own = series.grid
        if not own.is_slice or sorted(own.shape)[1] < _FEWEST_PIXELS:
            size = " x ".join(map(str, own.shape[::-1]))
            raise InputError(self.label, f"it has {size} voxels", f"Give a slice, {_FEWEST_PIXELS} pixels wide or more")
        axial = Reordering.to_axial(own)
        axes = sorted(range(3), key=lambda new: own.shape[axial.order[new]] > 1)
        self._upright = Reordering(tuple(axial.order[n] for n in axes), tuple(axial.flips[n] != (n == 0) for n in axes))
        self._box: tuple[slice, ...] = (slice(None),) * 3
        self.grid = self._upright.grid(own)
        self._cut, self.name = self.grid, plane_name(self.grid.axes[1:].ravel().tolist())

        surveyed = np.unique(np.linspace(0, len(series) - 1, _MOST_SURVEYED).round().astype(int))
        images = {int(n): self.framed(series.load(n)) for n in surveyed}
        images = {n: image for n, image in images.items() if np.ptp(image) > 0}
        if not images:
            raise InputError(self.label, "its images are blank, or hold values that are not numbers", "Export it again")
        usual = blurred(Volume(np.median(list(images.values()), axis=0), self.grid), 3).array
        self._air, tissue = signal_levels(usual)
        self._scale = np.float32(tissue - self._air or 1)
        self._cut_to(self.signal(usual) > TISSUE_FROM, reference)
        self.numbers = [list(images)[n] for n in _spread([image[self._box] for image in images.values()])]
        self.keys = KeyImages(self.grid, [self.signal(self.framed(series.load(n))) for n in self.numbers])

    def takes(self, grid: Grid) -> bool:
        return self._own.matches(grid, 0.1)

    def framed(self, array: np.ndarray) -> np.ndarray:
        """An image on ``grid``. One that holds values that are not numbers comes back blank."""
        array = self._upright.array(np.asarray(array, np.float32))[self._box]
        return coarsen(Volume(array if np.isfinite(array).all() else np.zeros_like(array), self._cut), self.grid).array

    def series(self, series: Series) -> Series:
        return replace(series, load=lambda n: self.framed(series.load(n)), grid=self.grid)

    def as_signal(self, framed: Series) -> Series:
        return Series(lambda n: self.signal(framed.load(n)), len(framed), self.grid)

    def signal(self, framed: np.ndarray) -> np.ndarray:
        """With air at 0 and tissue near 1."""
        return (framed - np.float32(self._air)) / self._scale

    def _cut_to(self, tissue: np.ndarray, reference: Grid) -> None:
        grid, pixels = self.grid, np.argwhere(tissue)
        if not len(pixels) or reference.contains(grid.to_world(pixels)).mean() < _LEAST_INSIDE:
            apart = np.linalg.norm(reference.centre - grid.centre)
            cause = f"its {self.name} plane misses the reference (their centres are {apart:.0f} mm apart)"
            raise InputError(self.label, cause, "Give a cine of the same region, with its patient coordinates intact")
        margin = np.maximum(np.ceil(_MARGIN_MM / grid.spacing), _FEWEST_PIXELS // 2).astype(int)
        start, stop = (
            np.maximum(pixels.min(axis=0) - margin, 0),
            np.minimum(pixels.max(axis=0) + margin + 1, grid.shape),
        )
        self._box, self._cut = tuple(map(slice, start, stop)), grid.window(start, stop)
        pixel_mm = max(_FINEST_MM, np.sqrt(self._cut.extent[1:].prod() / _MOST_PIXELS))
        is_fine = grid.spacing[1:].min() < 0.85 * pixel_mm or np.prod(self._cut.shape) > _MOST_PIXELS
        self.grid = self._cut.with_spacing(np.maximum(grid.spacing, pixel_mm)) if is_fine else self._cut


def _spread(images: Sequence[np.ndarray]) -> list[int]:
    """Typical images, evenly spread along the first principal component, which is the breath."""
    rows = np.array([image[0, ::3, ::3].ravel() for image in images], float)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
    away = np.linalg.norm(rows - np.median(rows, axis=0), axis=1)
    typical = np.flatnonzero(away <= _UNLIKE * np.median(away))
    depths = np.linalg.svd(rows[typical] - rows[typical].mean(axis=0), full_matrices=False)[0][:, 0]
    return typical[
        np.argsort(depths)[np.unique(np.linspace(0, len(typical) - 1, KEY_IMAGES).round().astype(int))]
    ].tolist()
