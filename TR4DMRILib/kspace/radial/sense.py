"""The SENSE model of non-Cartesian data: coil maps, then the Fourier transform at the sampled positions."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from TR4DMRILib.core.parallel import thread_count
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.radial.half_precision import HalfPrecision
from TR4DMRILib.kspace.radial.nufft import Nufft
from TR4DMRILib.kspace.radial.toeplitz import EXACT, convolve, padded_shape, transfer_function
from TR4DMRILib.kspace.solvers import Operator, conjugate_gradient

_MOST_THREADS = 4  # each holds its own fine grid; further cores go to FINUFFT within each
_LARGE = 8_000_000  # voxels, from which a second fine grid would set the peak of memory


class Sense:
    """E = F S, with density weights W.

    ``maps`` are (coils, *image), ``k`` is (samples, axes) in cycles per voxel, and data are (coils, samples).
    Coils are shared out among threads, which also spreads the products with the maps over the cores.
    """

    def __init__(self, maps: np.ndarray, k: np.ndarray, weights: np.ndarray) -> None:
        self.maps = maps.astype(np.complex64, copy=False)
        self.k = k
        self.weights = weights.astype(np.float32, copy=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.maps.shape[1:]

    def forward(self, image: np.ndarray) -> np.ndarray:
        """E x."""
        nufft = Nufft(self.k, self.shape, threads=thread_count())
        return np.stack([nufft.forward(image * coil) for coil in self.maps])

    def back_project(self, data: np.ndarray) -> np.ndarray:
        """E^H W y: the gridded image."""
        return self._combined(lambda nufft, coil, room: data[coil].copy())

    def gradient(self, image: np.ndarray, data: np.ndarray) -> np.ndarray:
        """E^H W (E x - y)."""

        def residual(nufft: Nufft, coil: int, room: np.ndarray) -> np.ndarray:
            samples = nufft.forward(np.multiply(image, self.maps[coil], out=room))
            return np.subtract(samples, data[coil], out=samples)

        return self._combined(residual)

    def normal(self, padding: float = EXACT) -> Operator:
        """E^H W E, as a convolution on a grid so many times as wide. It does not hold on to the samples' positions."""
        maps, threads, shape = self.maps, thread_count(), padded_shape(self.shape, padding)
        kept = HalfPrecision(transfer_function(Nufft(self.k, shape, threads=threads), self.weights))

        def apply(image: np.ndarray) -> np.ndarray:
            total, transfer = np.zeros(image.shape, np.complex64), kept.restored()
            for coil in maps:
                total += coil.conj() * convolve(image * coil, transfer, threads)
            return total

        return apply

    def _combined(self, samples_of: Callable[[Nufft, int, np.ndarray], np.ndarray]) -> np.ndarray:
        threads = min(len(self.maps), thread_count(), _MOST_THREADS if self.maps[0].size < _LARGE else 1)

        def share(first: int) -> np.ndarray:
            nufft = Nufft(self.k, self.shape, threads=thread_count() // threads)
            total, room = np.zeros(self.shape, np.complex64), np.empty(self.shape, np.complex64)
            for coil in range(first, len(self.maps), threads):
                samples = samples_of(nufft, coil, room)
                samples *= self.weights
                # Summing conjugates spares a conjugated copy of each map.
                np.conjugate(nufft.adjoint(samples, room), out=room)
                total += np.multiply(room, self.maps[coil], out=room)
            return total

        with ThreadPoolExecutor(threads) as pool:
            shares: Iterator[np.ndarray] = pool.map(share, range(threads))
            image = functools.reduce(operator.iadd, shares)
        return np.conjugate(image, out=image)


def cg_sense(
    model: Sense, data: np.ndarray, *, iterations: int, tikhonov: float, progress: Progress = SILENT
) -> np.ndarray:
    """Minimise |W^(1/2) (E x - y)|^2 + tikhonov |x|^2 from zero (Deng 2016, "Image reconstruction")."""
    right_side = model.back_project(data)
    return conjugate_gradient(model.normal(), right_side, iterations=iterations, weight=tikhonov, progress=progress)
