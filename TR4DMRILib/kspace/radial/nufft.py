"""The non-uniform Fourier transform, on FINUFFT in single precision."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_TOLERANCE = 1e-3
# A fine grid of 1.25 times the image has a quarter of the voxels of the usual 2, for a slightly wider kernel.
_UPSAMPLING = 1.25
# Timing the FFT's variants takes seconds, once for each size in a process, and then saves a third of every transform.
_FFTW_MEASURE, _FFTW_ESTIMATE = 0, 64
_WORTH_MEASURING = 2_000_000


class Nufft:
    """samples[j] = sum over n of image[n] exp(-2 pi i k[j] . (n - shape // 2)), to about one part in a thousand.

    ``k`` is (samples, axes) in cycles per voxel, in the image's axis order. Positions past 0.5 would wrap round,
    and are refused. One object serves one thread. With a ``batch``, images and samples gain a first axis that long.
    """

    def __init__(self, k: np.ndarray, shape: Sequence[int], *, threads: int = 1, batch: int | None = None) -> None:
        import finufft

        sizes = tuple(map(int, shape))
        planning = _FFTW_MEASURE if math.prod(sizes) > _WORTH_MEASURING else _FFTW_ESTIMATE
        # FINUFFT would warn, for every plan, of more threads than physical cores.
        options = {"upsampfac": _UPSAMPLING, "nthreads": threads, "fftw": planning, "showwarn": 0}
        self._plan = finufft.Plan(2, sizes, batch or 1, eps=_TOLERANCE, dtype="complex64", **options)
        self.move_to(k)

    def move_to(self, k: np.ndarray) -> None:
        """Sample other positions from now on."""
        if not np.abs(k).max(initial=0) <= 0.5:
            raise ValueError("k-space positions must lie within half a cycle per voxel")
        self._plan.setpts(*(np.multiply(axis, 2 * np.pi, dtype=np.float32) for axis in k.T))

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self._plan.execute(np.ascontiguousarray(image, np.complex64))

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._plan.execute_adjoint(np.ascontiguousarray(samples, np.complex64), out)


def shift_phases(k: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The factors that make samples those of an image whose middle voxel lies ``offset`` from the old middle."""
    angles = np.einsum("...i,i", k, (2 * np.pi * np.asarray(offset)).astype(np.float32))
    return np.cos(angles) + 1j * np.sin(angles)
