"""The compiled twin of the kernel in `labelling`."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from TR4DMRILib.anatomy.labelling import STEP
from TR4DMRILib.core.jit import jit

Lines = tuple[np.ndarray, ...]

_TOGETHER = 10
"""So many steps sweep together, each a plane behind the one before, while the planes are still in the cache."""


def descend(
    shares: np.ndarray, duals: np.ndarray, votes: np.ndarray, area: np.ndarray, strength: np.ndarray,
    direction: np.ndarray, iterations: int,
) -> None:  # fmt: skip
    # Planes are swept as lines. A neighbour past the border is read all the same, and then counts for nothing.
    depth, height, width = shares.shape
    inner = np.ones((2, height, width), np.float32)
    inner[0, -1], inner[1, :, -1] = 0, 0
    in_y, in_x = inner.reshape(2, -1)
    ahead = np.concatenate([shares.ravel(), np.zeros(height * width, np.float32)])
    state = np.array([shares, *duals], np.float32).reshape(5, -1)
    prices = np.array([votes, area, strength, *direction], np.float32).reshape(6, -1)
    scratch = tuple(np.zeros((6, height * width + width), np.float32))
    for done in range(0, iterations, _TOGETHER):
        below = np.zeros((min(_TOGETHER, iterations - done), height * width), np.float32)
        turns = np.argwhere(np.ones((len(below), depth)))
        turns = turns[np.argsort(turns.sum(axis=1), kind="stable")]
        _sweep(tuple(state), tuple(prices), in_y, in_x, width, np.float32(STEP), ahead, scratch, below, turns)
    shares[:], duals[:] = state[0].reshape(shares.shape), state[1:].reshape(duals.shape)


@jit
def _sweep(
    state: Lines, prices: Lines, inner_y: np.ndarray, inner_x: np.ndarray, width: int, step: np.float32,
    ahead: np.ndarray, scratch: Lines, below: np.ndarray, turns: np.ndarray,
) -> None:  # fmt: skip
    """``turns`` (n, 2) are the steps and planes to do. ``below`` keeps each step's flux from its last plane."""
    (shares, pz, py, px, along), (votes, area, limit, dz, dy, dx), (sz, sy, sx, fz, fy, fx) = state, prices, scratch
    plane, row, zero, one = uint64(len(inner_y)), uint64(width), float32(0), float32(1)
    for turn in range(len(turns)):
        lag, first = turns[turn, 0], uint64(turns[turn, 1] * len(inner_y))
        within = one if first + plane < uint64(len(shares)) else zero
        for n in range(plane):
            here = ahead[first + n]
            sz[n] = within * (ahead[first + plane + n] - here)
            sy[n] = inner_y[n] * (ahead[first + row + n] - here)
            sx[n] = inner_x[n] * (ahead[first + uint64(1) + n] - here)
        for n in range(plane):
            at = first + n
            rise = dz[at] * sz[n] + dy[at] * sy[n] + dx[at] * sx[n]
            along[at] = min(max(along[at] + step * rise, -limit[at]), limit[at])
        for n in range(plane):
            at = first + n
            a, b, c = pz[at] + step * sz[n], py[at] + step * sy[n], px[at] + step * sx[n]
            scale = area[at] / max(np.sqrt(a * a + b * b + c * c), area[at])
            pz[at], py[at], px[at] = a * scale, b * scale, c * scale
        for n in range(plane):
            at = first + n
            fz[n] = within * (pz[at] + along[at] * dz[at])
            fy[row + n] = inner_y[n] * (py[at] + along[at] * dy[at])
            fx[row + n] = inner_x[n] * (px[at] + along[at] * dx[at])
        for n in range(plane):
            sideways = fy[row + n] - fy[n] + fx[row + n] - fx[row + n - uint64(1)]
            sz[n], below[lag, n] = votes[first + n] + fz[n] - below[lag, n] + sideways, fz[n]
        for n in range(plane):
            old = shares[first + n]
            new = min(max(old + step * sz[n], zero), one)
            ahead[first + n], shares[first + n] = new + new - old, new
