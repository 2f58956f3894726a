"""What the densely sampled centre of radial k-space tells: coarse coil images, where the body is, and coil maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.kspace.coil_maps import coil_maps, interpolate, root_sum_of_squares
from TR4DMRILib.kspace.radial.nufft import Nufft, shift_phases
from TR4DMRILib.kspace.radial.sense import Sense
from TR4DMRILib.kspace.radial.spokes import density_weights, radii
from TR4DMRILib.kspace.radial.stack import StackOfStars
from TR4DMRILib.kspace.radial.stack_sense import StackSense, stack_weights

_COARSE_MATRIX = 40
_STREAK_MARGIN = 1.6  # a matrix N needs pi N^2 / 2 spokes, which makes 1.25
_WIDEST = 1.5  # fields of view
_BLOCK = 3_000_000  # samples that are gridded at once
_FAINTEST = 0.06  # of the bright level


class CoarseImager:
    """Grids the centre of any subset of the spokes, over as much more than the field of view as oversampling shows.

    ``voxel`` is the size of a coarse voxel in the scan's voxels. The two grids share their voxel N // 2.
    """

    voxel: float | np.ndarray
    period: float | None = None

    def __init__(self, k: np.ndarray, data: np.ndarray, shape: Sequence[int]) -> None:
        unaliased = 1 / float(np.median(radii(np.diff(k[0], axis=0))))
        span = np.maximum(shape, min(unaliased, _WIDEST * max(shape)))
        # Few spokes call for larger voxels, or streaks would pass for body.
        self.voxel = max(1.0, max(shape) / _COARSE_MATRIX, float(span.max()) / len(k) ** 0.5 * _STREAK_MARGIN)
        self.shape = tuple((2 * np.ceil(span / self.voxel / 2 - 1e-3).astype(int)).tolist())
        central = radii(k[:: max(1, len(k) // 100)]).min(axis=0) * self.voxel < 0.5
        self._k, self._data = k[:, central] * np.float32(self.voxel), data[:, :, central]

    def coil_images(self, spokes: np.ndarray | slice = slice(None)) -> np.ndarray:
        k = self._k[spokes]
        radius = radii(k)
        inside = radius < 0.5
        weights = (density_weights(k) * np.cos(np.pi * radius) ** 2)[inside]
        nufft = Nufft(k[inside], self.shape)
        return np.stack([nufft.adjoint(coil[spokes][inside] * weights) for coil in self._data])

    def magnitude(self, spokes: np.ndarray) -> np.ndarray:
        return root_sum_of_squares(self.coil_images(spokes))


class StackImager(CoarseImager):
    """The same for a stack of stars. Its ``voxel`` differs along the slice, where it covers one period of the slab."""

    def __init__(self, k: np.ndarray, data: np.ndarray, shape: Sequence[int], stack: StackOfStars) -> None:
        unaliased = 1 / float(np.median(radii(np.diff(k[0], axis=0))))
        span = np.maximum(shape[1:], min(unaliased, _WIDEST * max(shape[1:])))
        spokes = np.count_nonzero(stack.partitions == 0)
        across = max(1.0, max(shape[1:]) / _COARSE_MATRIX, float(span.max()) / spokes * _STREAK_MARGIN**2)
        reach = min(stack.whole_reach + 1, _COARSE_MATRIX // 2, int(stack.period / 2 + 1e-3))
        self.period, self.voxel = stack.period, np.array([stack.period / (2 * reach), across, across])
        self.shape = (2 * reach, *(2 * np.ceil(span / across / 2 - 1e-3).astype(int)).tolist())
        self._lines = np.flatnonzero(np.abs(stack.partitions) < reach)
        self._lines = self._lines[np.argsort(stack.partitions[self._lines], kind="stable")]
        central = radii(k[:: max(1, len(k) // 100), :, 1:]).min(axis=0) * across < 0.5
        self._k = k[:, central][self._lines] * self.voxel.astype(np.float32)
        self._data, self._count = data[:, :, central][:, self._lines], len(k)

    def coil_images(self, spokes: np.ndarray | slice = slice(None)) -> np.ndarray:
        chosen = np.isin(self._lines, np.arange(self._count)[spokes])
        k = self._k[chosen]
        radius = radii(k[..., 1:])
        inside = radius < 0.5
        weights = (stack_weights(k, self.shape[0]) * (np.cos(np.pi * radius) * np.cos(np.pi * k[..., 0])) ** 2)[inside]
        model = StackSense(np.ones((1, *self.shape), np.complex64), k[inside], weights)
        return np.stack([model.back_project(coil[chosen][inside][None]) for coil in self._data])


@dataclass(frozen=True, eq=False)
class Calibration:
    """Coil maps on the box that holds the body, and zero outside the body.

    The box is a window of the scan's lattice that begins at index ``start``. It reaches past the field of view where
    the body does, since signal that the model cannot place would turn into streaks. ``period`` is that of a stack
    of stars.
    """

    maps: np.ndarray
    start: np.ndarray
    scan_shape: tuple[int, ...]
    body_voxels: int
    period: float | None = None

    def model(self, k: np.ndarray, data: np.ndarray) -> tuple[Sense, np.ndarray]:
        """The model of some spokes (spokes, samples, 3), and their data (coils, spokes, samples) as it wants them."""
        return self._weighted_model(k, data, self._weights(k))

    def gridded(self, k: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The image of many spokes, without iterating."""
        weights, image, count = self._weights(k), np.zeros_like(self.maps[0]), _BLOCK // k.shape[1]
        for start in range(0, len(k), count):
            block = slice(start, start + count)
            model, samples = self._weighted_model(k[block], data[:, block], weights[block])
            image += model.back_project(samples)
        return image

    def in_field_of_view(self, image: np.ndarray) -> np.ndarray:
        """An image of the box, cut and padded to the scan's matrix."""
        first, last = np.maximum(self.start, 0), np.minimum(self.start + image.shape, self.scan_shape)
        whole = np.zeros(self.scan_shape, image.dtype)
        whole[tuple(map(slice, first, last))] = image[tuple(map(slice, first - self.start, last - self.start))]
        return whole

    def _weights(self, k: np.ndarray) -> np.ndarray:
        if self.period is None:
            return density_weights(k, self.body_voxels)
        return stack_weights(k, self.period, (self.body_voxels / self.maps.shape[1]) ** 0.5)

    def _weighted_model(self, k: np.ndarray, data: np.ndarray, weights: np.ndarray) -> tuple[Sense, np.ndarray]:
        inside = np.maximum.reduce([np.abs(k[..., axis]) for axis in range(3)]) <= 0.5
        if self.period is None:
            kind, order = Sense, np.flatnonzero(inside)
        else:
            lines = np.argsort(k[:, 0, 0], kind="stable")
            kind, order = StackSense, np.arange(inside.size).reshape(inside.shape)[lines][inside[lines]]
        kept = k.reshape(-1, 3)[order]
        middle = self.start + np.array(self.maps.shape[1:]) // 2 - np.array(self.scan_shape) // 2
        samples = np.take(data.reshape(len(data), -1), order, axis=1)
        samples *= shift_phases(kept, middle)
        return kind(self.maps, kept, weights.ravel()[order]), samples


def calibrate(imager: CoarseImager, shape: Sequence[int], *, body_only: bool = True) -> Calibration:
    """Self-calibrated maps from all the spokes, as in Deng 2016: on the body, or on all the field of view too."""
    images = imager.coil_images()
    body = _body(root_sum_of_squares(images))
    middle, coarse_middle = np.array(shape) // 2, np.array(imager.shape) // 2
    if not body_only:
        reach = np.ceil(middle / imager.voxel).astype(int)
        body[tuple(map(slice, np.maximum(coarse_middle - reach, 0), coarse_middle + reach + 1))] = True
    box = ndimage.find_objects(body.astype(np.uint8))[0]
    low, high = (np.array([getattr(side, end) for side in box]) - 0.5 - coarse_middle for end in ("start", "stop"))
    start = np.minimum(np.ceil(low * imager.voxel).astype(int), 0)
    stop = np.maximum(np.ceil(high * imager.voxel).astype(int), 1)
    if imager.period is not None and (low[0] < -coarse_middle[0] or high[0] > coarse_middle[0] - 1):
        slices = int(imager.period + 1e-3)  # a body that reaches an end of the slab goes on at the other
        start[0], stop[0] = -(slices // 2), slices - slices // 2
    sides = zip(start, stop, np.broadcast_to(imager.voxel, 3), coarse_middle, strict=True)
    positions = [np.arange(first, last) / voxel + at for first, last, voxel, at in sides]
    inside = interpolate(body[None].astype(np.float32), positions)[0] >= 0.5
    maps = interpolate(coil_maps(images), positions)
    maps *= inside / np.maximum(root_sum_of_squares(maps), 1e-18)
    return Calibration(maps, start + middle, tuple(shape), int(inside.sum()), imager.period)


def _body(magnitude: np.ndarray) -> np.ndarray:
    """Whatever gives signal, all that lies between such voxels along any axis (as the lungs do), and a margin."""
    bright = np.percentile(magnitude[magnitude >= magnitude.mean()], 90)
    pieces, _ = ndimage.label(magnitude > _FAINTEST * bright)
    signal = np.isin(pieces, pieces[magnitude > 2 * _FAINTEST * bright])  # a piece that is faint all over is a streak
    body = np.zeros_like(signal)
    for axis in range(3):
        after = np.flip(np.logical_or.accumulate(np.flip(signal, axis), axis), axis)
        body |= np.logical_or.accumulate(signal, axis) & after
    return ndimage.binary_dilation(body)
