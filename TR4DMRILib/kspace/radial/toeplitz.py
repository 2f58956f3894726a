"""Sampling an image and gridding it again is a convolution, which plain FFTs do without visiting any sample.

This is Toeplitz embedding (Wajer and Pruessmann 2001; Fessler et al. 2005).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from TR4DMRILib.kspace.radial.nufft import Nufft

EXACT = 2.0
"""The padding that holds every distance between two voxels. With less, the longest distances wrap round."""


def padded_shape(shape: Sequence[int], padding: float) -> list[int]:
    return [scipy.fft.next_fast_len(math.ceil(padding * size), real=True) for size in shape]


def transfer_function(padded: Nufft, weights: np.ndarray) -> np.ndarray:
    """The spectrum of the point spread of weighted samples, from their transform on a `padded_shape`."""
    return scipy.fft.fftn(scipy.fft.ifftshift(padded.adjoint(weights)), overwrite_x=True).real.copy()


def convolve(images: np.ndarray, transfer: np.ndarray, threads: int = 1) -> np.ndarray:
    """Along the last axes. Each is padded only when its turn comes, so that no row of zeros is transformed."""
    axes, spectrum = range(-transfer.ndim, 0), images
    for axis in axes:
        spectrum = scipy.fft.fft(spectrum, transfer.shape[axis], axis, workers=threads)
    spectrum *= transfer
    for axis in reversed(axes):
        spectrum = scipy.fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=threads)
        spectrum = spectrum.swapaxes(0, axis)[: images.shape[axis]].swapaxes(0, axis)
    return spectrum
