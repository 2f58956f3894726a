"""The SENSE model of a stack of stars: a Fourier sum along the slice, then a 2D transform in each partition."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from TR4DMRILib.core.parallel import thread_count
from TR4DMRILib.kspace.radial.delays import in_plane
from TR4DMRILib.kspace.radial.nufft import Nufft
from TR4DMRILib.kspace.radial.sense import Sense
from TR4DMRILib.kspace.radial.toeplitz import EXACT, convolve, padded_shape, transfer_function
from TR4DMRILib.kspace.solvers import Operator


class StackSense(Sense):
    """`Sense` for samples that come in runs of one kz. Each partition may have its own angles."""

    def __init__(self, maps: np.ndarray, k: np.ndarray, weights: np.ndarray) -> None:
        super().__init__(maps, k, weights)
        starts = np.flatnonzero(np.diff(k[:, 0], prepend=np.inf))
        self._runs = list(itertools.starmap(slice, itertools.pairwise([*starts, len(k)])))
        slices = np.arange(self.shape[0]) - self.shape[0] // 2
        self._along_slice = np.exp(-2j * np.pi * np.outer(k[starts, 0], slices)).astype(np.complex64)

    def forward(self, image: np.ndarray) -> np.ndarray:
        planes, data = self._planes(image), np.empty((len(self.maps), len(self.k)), np.complex64)

        def sample(nufft: Nufft, number: int, run: slice) -> None:
            data[:, run] = nufft.forward(planes[number])

        self._in_each_partition(sample)
        return data

    def back_project(self, data: np.ndarray) -> np.ndarray:
        planes = np.empty((len(self._runs), len(self.maps), *self.shape[1:]), np.complex64)
        self._in_each_partition(lambda nufft, n, run: nufft.adjoint(data[:, run] * self.weights[run], planes[n]))
        return self._image(planes)

    def gradient(self, image: np.ndarray, data: np.ndarray) -> np.ndarray:
        planes = self._planes(image)

        def there_and_back(nufft: Nufft, number: int, run: slice) -> None:
            samples = nufft.forward(planes[number])
            samples -= data[:, run]
            samples *= self.weights[run]
            nufft.adjoint(samples, planes[number])

        self._in_each_partition(there_and_back)
        return self._image(planes)

    def normal(self, padding: float = EXACT) -> Operator:
        nufft, transfers = Nufft(self.k[:1, 1:], padded_shape(self.shape[1:], padding)), []
        for run in self._runs:
            nufft.move_to(self.k[run, 1:])
            transfers.append(transfer_function(nufft, self.weights[run]))

        def apply(image: np.ndarray) -> np.ndarray:
            planes = self._planes(image)

            def spread(number: int) -> None:
                planes[number] = convolve(planes[number], transfers[number])

            with ThreadPoolExecutor(thread_count()) as pool:
                list(pool.map(spread, range(len(planes))))
            return self._image(planes)

        return apply

    def _planes(self, image: np.ndarray) -> np.ndarray:
        """Each coil's image, transformed along the slice: (partitions, coils, phase, read)."""
        planes = np.empty((len(self._runs), len(self.maps), *self.shape[1:]), np.complex64)
        image = image.astype(np.complex64, copy=False)

        def transform(coil: int) -> None:
            seen = (image * self.maps[coil]).reshape(len(image), -1)
            np.matmul(self._along_slice, seen, out=planes.reshape(*planes.shape[:2], -1)[:, coil])

        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(transform, range(len(self.maps))))
        return planes

    def _image(self, planes: np.ndarray) -> np.ndarray:
        image, back = np.empty(self.shape, np.complex64), np.ascontiguousarray(self._along_slice.conj().T)

        def combine(rows: slice) -> None:
            block = planes[:, :, rows]
            seen = (back @ block.reshape(len(block), -1)).reshape(len(back), *block.shape[1:])
            seen *= self.maps[:, :, rows].conj().swapaxes(0, 1)
            image[:, rows] = seen.sum(axis=1)

        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(combine, (slice(row, row + 4) for row in range(0, self.shape[1], 4))))
        return image

    def _in_each_partition(self, work: Callable[[Nufft, int, slice], object]) -> None:
        threads = min(thread_count(), len(self._runs))

        def share(first: int) -> None:
            nufft = Nufft(self.k[self._runs[first], 1:], self.shape[1:], batch=len(self.maps))
            for number in range(first, len(self._runs), threads):
                nufft.move_to(self.k[self._runs[number], 1:])
                work(nufft, number, self._runs[number])

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(share, range(threads)))


def stack_weights(k: np.ndarray, period: float, object_width: float | None = None) -> np.ndarray:
    """The k-space volume of each sample of a stack (lines, samples, 3), in cycles per voxel cubed.

    Each partition's spokes share its plane by the angles between them. If the object's width in voxels is given, the
    spokes that pass through one Nyquist cell share it evenly, and none stands for more than a cell: see
    `density_weights`.
    """
    weights = np.empty(k.shape[:2], np.float32)
    directions, step = in_plane(k)
    for kz in np.unique(k[:, 0, 0]):
        lines = np.flatnonzero(k[:, 0, 0] == kz)
        along = np.einsum("lsi,li->ls", k[lines, :, 1:], directions[lines])
        radius, steps = np.abs(along), np.abs(np.gradient(along, axis=1))
        # The ramp has a kink at the centre. This is the Euler-Maclaurin term that makes its sum exact there.
        near = np.minimum(radius / step, 1)
        ramp = radius + step * (near**2 - near + 1 / 6) * (1 - near)
        whole = min(radius[0, 0], radius[0, -1]) > 2 * step
        circle = np.pi if whole else 2 * np.pi
        outwards = directions[lines] * (1 if whole else np.sign(along.sum(axis=1))[:, None])
        angles = np.arctan2(*outwards.T) % circle
        if not whole:  # the centre, and what lies before it, is shared with the opposite spokes
            ramp = ramp * np.clip(0.5 + along * np.sign(along.sum(axis=1))[:, None] / (2 * step), 0, 1)
        weights[lines] = steps * _widths(angles, circle, ramp, np.maximum(radius, step / 2), object_width) / period
    return weights


def _widths(
    angles: np.ndarray, circle: float, ramp: np.ndarray, radius: np.ndarray, object_width: float | None
) -> np.ndarray:
    """The arc that each sample stands for: by its spoke's own gap, or by the mean gap within a cell of it."""
    count, order = len(angles), np.argsort(angles)
    ring = np.concatenate([angles[order] + turn * circle for turn in (-1, 0, 1)])
    place = count + np.argsort(order)
    own = np.gradient(ring)[place, None]
    if object_width is None:
        return ramp * own
    cells = object_width * radius  # in a radian
    reach = np.minimum(np.maximum(own / 2, 0.5 / cells), circle / 2)
    before, after = (np.interp(angles[:, None] + side * reach, ring, np.arange(len(ring))) for side in (-1, 1))
    apart = (ring.take(place + neighbour, mode="clip") - angles for neighbour in (-2, -1, 1, 2))
    sharing = 1 + sum(np.exp(-np.minimum(np.pi * (cells * angle[:, None]) ** 2, 30)) for angle in apart)
    return np.minimum(ramp * 2 * reach / (after - before), 1 / (object_width * sharing))
