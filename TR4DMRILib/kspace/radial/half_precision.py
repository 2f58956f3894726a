"""Large constants of a solver, kept in half the memory."""

from __future__ import annotations

import numpy as np

_LARGEST = 2.0**15  # near the top of float16, which leaves most room for small values


class HalfPrecision:
    """A float32 or complex64 array, rounded to one part in 2,000. The `Nufft` that gave it is no more exact."""

    def __init__(self, array: np.ndarray) -> None:
        parts = np.ascontiguousarray(array).view(np.float32)
        self._dtype, self._unit = array.dtype, np.float32(max(parts.max(), -parts.min(), 1e-30) / _LARGEST)
        self._parts = (parts / self._unit).astype(np.float16)

    def restored(self) -> np.ndarray:
        return np.multiply(self._parts, self._unit, dtype=np.float32).view(self._dtype)
