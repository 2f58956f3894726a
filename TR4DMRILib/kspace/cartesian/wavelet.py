"""The wavelet prior of Bruijnen 2022, Eq. 2 and 3."""

from __future__ import annotations

import numpy as np

_WAVELET = "db2"
_LEVELS = 3


def shrink_wavelets(image: np.ndarray, threshold: float, rng: np.random.Generator) -> np.ndarray:
    """Soft-threshold a complex image's Daubechies detail coefficients.

    The image is shifted at random first (cycle spinning), so that no lattice shows over the iterations.
    """
    import pywt

    axes = [axis for axis, size in enumerate(image.shape) if pywt.dwt_max_level(size, _WAVELET) > 0]
    levels = min(_LEVELS, pywt.dwtn_max_level(image.shape, _WAVELET, axes))
    shift = rng.integers(2**levels, size=len(axes))
    bands = pywt.wavedecn(np.roll(image, shift, axes), _WAVELET, "periodization", levels, axes)
    for level in bands[1:]:
        for band in level.values():
            band *= np.maximum(1 - threshold / np.maximum(np.abs(band), 1e-20), 0)
    shrunk = pywt.waverecn(bands, _WAVELET, "periodization", axes)
    return np.roll(shrunk[tuple(map(slice, image.shape))], -shift, axes)
