"""The compiled twin of the kernel in `labelling`."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from TR4DMRILib.core.jit import jit
from TR4DMRILib.imaging.labelling import STEP

_TOGETHER = 4


def descend(
    shares: np.ndarray, duals: np.ndarray, votes: np.ndarray, area: np.ndarray, strength: np.ndarray,
    direction: np.ndarray, iterations: int,
) -> None:  # fmt: skip
    # Planes are swept as lines. A neighbour past the border is read all the same, and then counts for nothing.
    height, width = shares.shape[1:]
    inner = np.ones((2, height, width), np.float32)
    inner[0, -1], inner[1, :, -1] = 0, 0
    ahead = np.concatenate([shares.ravel(), np.zeros(height * width, np.float32)])
    state = np.array([shares, *duals], np.float32).reshape(5, -1)
    prices = np.array([votes, area, strength, *direction], np.float32).reshape(6, -1)
    scratch = np.zeros((_TOGETHER, 7, height * width + width), np.float32)
    for done in range(0, iterations, _TOGETHER):
        count = min(_TOGETHER, iterations - done)
        scratch[:] = 0
        _sweep(state, prices, inner.reshape(2, -1), width, np.float32(STEP), ahead, scratch[:count])
    shares[:], duals[:] = state[0].reshape(shares.shape), state[1:].reshape(duals.shape)


@jit
def _sweep(
    state: np.ndarray, prices: np.ndarray, inner: np.ndarray, width: int, step: np.float32, ahead: np.ndarray,
    scratch: np.ndarray,
) -> None:  # fmt: skip
    """Several steps, each a plane behind the one before, so that the planes are still in the cache."""
    plane, row, zero, one = uint64(inner.shape[1]), uint64(width), float32(0), float32(1)
    depth = state.shape[1] // inner.shape[1]
    for front in range(depth + len(scratch) - 1):
        for lag in range(max(front - depth + 1, 0), min(front + 1, len(scratch))):
            # Rows 0 to 2 are slopes, 3 to 5 the flux from one row in, and 6 the flux from the plane below.
            work, first = scratch[lag], uint64((front - lag) * inner.shape[1])
            within = one if front - lag < depth - 1 else zero
            for n in range(plane):
                here = ahead[first + n]
                work[0, n] = within * (ahead[first + plane + n] - here)
                work[1, n] = inner[0, n] * (ahead[first + row + n] - here)
                work[2, n] = inner[1, n] * (ahead[first + uint64(1) + n] - here)
            for n in range(plane):
                at = first + n
                rise = prices[3, at] * work[0, n] + prices[4, at] * work[1, n] + prices[5, at] * work[2, n]
                state[4, at] = min(max(state[4, at] + step * rise, -prices[2, at]), prices[2, at])
            for n in range(plane):
                at = first + n
                a, b = state[1, at] + step * work[0, n], state[2, at] + step * work[1, n]
                c = state[3, at] + step * work[2, n]
                scale = prices[1, at] / max(np.sqrt(a * a + b * b + c * c), prices[1, at])
                state[1, at], state[2, at], state[3, at] = a * scale, b * scale, c * scale
            for n in range(plane):
                work[3, row + n] = within * (state[1, first + n] + state[4, first + n] * prices[3, first + n])
            for axis in range(2):
                for n in range(plane):
                    flux = state[2 + axis, first + n] + state[4, first + n] * prices[4 + axis, first + n]
                    work[4 + axis, row + n] = inner[axis, n] * flux
            for n in range(plane):
                sideways = work[4, row + n] - work[4, n] + work[5, row + n] - work[5, row + n - uint64(1)]
                work[0, n] = prices[0, first + n] + work[3, row + n] - work[6, n] + sideways
                work[6, n] = work[3, row + n]
            for n in range(plane):
                old = state[0, first + n]
                new = min(max(old + step * work[0, n], zero), one)
                ahead[first + n], state[0, first + n] = new + new - old, new
