"""The encoding F S of Bruijnen 2022, Eq. 1 to 3, for Cartesian lines with a fully sampled readout.

Images here are (readout, slice, phase). One transform along the readout leaves a separate 2D problem in each plane,
small enough to stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.fft
import scipy.sparse

from TR4DMRILib.core.parallel import single_threaded_blas, thread_count

T = TypeVar("T")

# Few coils reach any one plane. Its weakest combinations of coils, with this share of the sensitivity, are left out.
_NEGLIGIBLE = 0.005


@dataclass(frozen=True, eq=False)
class PlaneData:
    """Lines after the transform along the readout.

    ``values`` is (planes, coils, lines). ``cells`` is each line's flat index in the unshifted 2D transform of a plane
    of ``shape``, and ``kept`` its index in the scan.
    """

    values: np.ndarray
    cells: np.ndarray
    kept: np.ndarray
    shape: tuple[int, int, int]

    @classmethod
    def from_lines(cls, data: np.ndarray, steps: np.ndarray, shape: tuple[int, int, int]) -> PlaneData:
        """Crop k-space to ``shape``, which keeps the field of view, the centre voxel N // 2 and the intensity.

        ``data`` is (coils, lines, samples) with the echo at samples // 2, and ``steps`` the signed (kz, ky) of each.
        """
        planes, size = shape[0], np.array(shape[1:])
        kept = np.flatnonzero(((steps >= -(size // 2)) & (steps < size - size // 2)).all(axis=1))
        to_corner = np.exp(-2j * np.pi * steps[kept] @ (size // 2 / size)).astype(np.complex64)
        first = data.shape[2] // 2 - planes // 2
        values = np.empty((planes, len(data), len(kept)), np.complex64)
        for coil, lines in enumerate(data):
            echoes = scipy.fft.ifftshift(lines[kept, first : first + planes], axes=1)
            values[:, coil] = scipy.fft.fftshift(scipy.fft.ifft(echoes, norm="forward"), axes=1).T * to_corner
        return cls(values, np.ravel_multi_index(tuple(steps[kept].T), shape[1:], mode="wrap"), kept, shape)

    def density(self, weights: np.ndarray) -> np.ndarray:
        """The sum, in each cell of a plane, of (states, lines) weights."""
        size = self.shape[1] * self.shape[2]
        sums = [np.bincount(self.cells, row, size) for row in weights]
        return np.array(sums, np.float32).reshape(-1, *self.shape[1:])

    def capped(self, weights: np.ndarray, *, jointly: bool = False) -> np.ndarray:
        """From (states, lines of the scan) weights, those of the kept lines, with each cell's sum limited to 1.

        Repeats of a cell are then averaged. Without this the centre, which every shot samples, would set the solver's
        step for the whole of k-space. ``jointly`` limits the sum over all states, for states that share one image.
        """
        own = weights[:, self.kept]
        sums = self.density(own.sum(axis=0, keepdims=True) if jointly else own)
        return (own / np.maximum(sums.reshape(len(sums), -1)[:, self.cells], 1)).astype(np.float32)

    def coil_images(self, weights: np.ndarray) -> np.ndarray:
        """Zero-filled (coils, readout, slice, phase) images."""
        lines = WeightedLines(self, weights)
        return np.stack([lines.gridded(values[:, lines.used]) for values in self.values], axis=1)


class WeightedLines:
    """The kept lines whose weight is not zero. Values here are one plane's (coils, used lines)."""

    def __init__(self, data: PlaneData, weights: np.ndarray) -> None:
        self.used = np.flatnonzero(weights)
        self._shape, self._cells = data.shape[1:], data.cells[self.used]
        self._filled, rows = np.unique(self._cells, return_inverse=True)
        entries = weights[self.used].astype(np.float32), (rows, np.arange(len(rows)))
        self._sums = scipy.sparse.csr_array(entries, (len(self._filled), len(rows)))

    def sampled(self, coil_images: np.ndarray) -> np.ndarray:
        """F x. It may overwrite the images."""
        spectra = scipy.fft.fft2(coil_images, norm="forward", overwrite_x=True)
        return spectra.reshape(len(spectra), -1)[:, self._cells]

    def gridded(self, values: np.ndarray) -> np.ndarray:
        """F^H W y: zero-filled coil images."""
        spectra = np.zeros((len(values), *self._shape), np.complex64)
        spectra.reshape(len(values), -1)[:, self._filled] = (self._sums @ values.T).T
        return scipy.fft.ifft2(spectra, norm="forward", overwrite_x=True)


class CartesianSense:
    """F S for ``data``, with (coils, readout, slice, phase) ``maps`` whose root sum of squares is at most 1.

    Lines are Fourier-series coefficients, so `normal` is the identity for full sampling with weights of 1.
    """

    def __init__(self, data: PlaneData, maps: np.ndarray) -> None:
        self.data = data
        self._mixing = [_strong_coils(maps[:, plane]) for plane in range(data.shape[0])]
        self._maps = [np.tensordot(mixing, maps[:, plane], 1) for plane, mixing in enumerate(self._mixing)]

    def back_projection(self, weights: np.ndarray) -> np.ndarray:
        """S^H F^H W y: one image for each row of (states, lines) weights."""
        return self._combined(weights, lambda state, plane, lines, measured: measured)

    def gradient(self, images: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """S^H F^H W (F S x - y) of (states, readout, slice, phase) images, with each state's row of weights."""

        def residual(state: int, plane: int, lines: WeightedLines, measured: np.ndarray) -> np.ndarray:
            return lines.sampled(self._maps[plane] * images[state, plane]) - measured

        return self._combined(weights, residual)

    def normal(self, images: np.ndarray, density: np.ndarray) -> np.ndarray:
        """S^H F^H W F S of (states, readout, slice, phase) images, with each state's `PlaneData.density`."""
        out = np.empty_like(images)

        def fill(plane: int) -> None:
            maps = self._maps[plane]
            conjugate = maps.conj()
            for state, weights in enumerate(density):
                coils = scipy.fft.fft2(maps * images[state, plane], overwrite_x=True)
                coils *= weights
                coils = scipy.fft.ifft2(coils, overwrite_x=True)
                coils *= conjugate
                coils.sum(axis=0, out=out[state, plane])

        self._each_plane(fill)
        return out

    def line_products(self, images: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For some of the kept lines, the real inner products among what each image predicts and, last, the data.

        The result is (lines, images + 1, images + 1): all that a least-squares fit of the lines to the images needs.
        """

        def products(plane: int) -> np.ndarray:
            coils = scipy.fft.fft2(self._maps[plane] * images[:, plane, None], norm="forward", overwrite_x=True)
            predicted = coils.reshape(*coils.shape[:2], -1)[..., self.data.cells[lines]]
            measured = self._mixing[plane] @ self.data.values[plane][:, lines]
            both = np.concatenate([predicted, measured[None]]).astype(np.complex128).transpose(2, 0, 1)
            return (both @ both.conj().swapaxes(1, 2)).real

        return np.sum(self._each_plane(products), axis=0)

    def _combined(
        self, weights: np.ndarray, values_of: Callable[[int, int, WeightedLines, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        images = np.empty((len(weights), *self.data.shape), np.complex64)
        states = [WeightedLines(self.data, row) for row in weights]

        def fill(plane: int) -> None:
            conjugate = self._maps[plane].conj()
            for state, lines in enumerate(states):
                measured = self._mixing[plane] @ self.data.values[plane][:, lines.used]
                coils = lines.gridded(values_of(state, plane, lines, measured))
                coils *= conjugate
                coils.sum(axis=0, out=images[state, plane])

        self._each_plane(fill)
        return images

    def _each_plane(self, work: Callable[[int], T]) -> list[T]:
        with single_threaded_blas(), ThreadPoolExecutor(thread_count()) as pool:
            return list(pool.map(work, range(self.data.shape[0])))


def _strong_coils(maps: np.ndarray) -> np.ndarray:
    """Orthonormal rows that combine a plane's coils. Data and maps get the same ones, so the model stays exact."""
    flat = maps.reshape(len(maps), -1)
    energy, vectors = np.linalg.eigh(flat @ flat.conj().T)
    weak = min(int((np.cumsum(energy) <= _NEGLIGIBLE * energy.sum()).sum()), len(maps) - 1)
    return np.ascontiguousarray(vectors[:, weak:].conj().T)
