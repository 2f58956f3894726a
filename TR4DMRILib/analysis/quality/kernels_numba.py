"""Compiled twins of the kernels in `local_mismatch` and `uncertainty`."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from TR4DMRILib.core.jit import inline, jit, threaded


@inline
def _inverse(a: float, b: float, c: float, d: float, e: float, f: float) -> tuple[float, ...]:
    p, q, r = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1 / (a * p + b * q + c * r)
    return p * scale, q * scale, r * scale, (a * f - c * c) * scale, (b * c - a * e) * scale, (a * d - b * b) * scale


@jit
def narrow(covariance: np.ndarray, added: np.ndarray, information: np.ndarray) -> None:
    old, new = covariance, information
    for n in range(len(added)):
        more = added[n]
        a, b, c, d, e, f = _inverse(
            old[0, n] + more, old[1, n], old[2, n], old[3, n] + more, old[4, n], old[5, n] + more
        )
        a, b, c, d, e, f = a + new[0, n], b + new[1, n], c + new[2, n], d + new[3, n], e + new[4, n], f + new[5, n]
        old[0, n], old[1, n], old[2, n], old[3, n], old[4, n], old[5, n] = _inverse(a, b, c, d, e, f)


def cell_moments(images: np.ndarray, sides: np.ndarray, per_mm: np.ndarray, cell: np.ndarray) -> np.ndarray:
    out = np.zeros((2, 7, 7, *-(-np.array(sides.shape) // cell)), np.float32)
    threaded(_sum, out.shape[3], images, np.ascontiguousarray(sides), per_mm, cell, out, work=sides.size)
    return out


@jit
def _sum(
    first: int, step: int, images: np.ndarray, sides: np.ndarray, per_mm: np.ndarray, cell: np.ndarray, out: np.ndarray
) -> None:
    """Works on one row of cells at a time. Its products are summed for each x first, which the compiler vectorises."""
    depth, height, width = sides.shape
    expected, observed, softer, half = images[0], images[1], images[2], float32(0.5)
    padded = uint64(-(-width // 16) * 16)
    terms, masked = np.zeros((7, padded), np.float32), np.zeros((7, padded), np.float32)
    sums, used = np.zeros((2, 7, 7, padded), np.float32), np.zeros(2, np.int64)
    for k in range(first, out.shape[3], step):
        for j in range(out.shape[4]):
            for z in range(k * cell[0], min((k + 1) * cell[0], depth)):
                z0, z1 = max(z - 1, 0), min(z + 1, depth - 1)
                for y in range(j * cell[1], min((j + 1) * cell[1], height)):
                    present = 0
                    for x in range(width):
                        present |= sides[z, y, x]
                    if not present:
                        continue
                    y0, y1 = max(y - 1, 0), min(y + 1, height - 1)
                    per_z = half * per_mm[0] / float32(max(z1 - z0, 1))
                    per_y = half * per_mm[1] / float32(max(y1 - y0, 1))
                    for x in range(width):
                        rise = expected[z1, y, x] + observed[z1, y, x] - (expected[z0, y, x] + observed[z0, y, x])
                        terms[0, x] = per_z * rise
                    for x in range(width):
                        rise = expected[z, y1, x] + observed[z, y1, x] - (expected[z, y0, x] + observed[z, y0, x])
                        terms[1, x] = per_y * rise
                    for x in range(width):
                        x0, x1 = uint64(max(x - 1, 0)), uint64(min(x + 1, width - 1))
                        rise = expected[z, y, x1] + observed[z, y, x1] - (expected[z, y, x0] + observed[z, y, x0])
                        terms[2, x] = half * per_mm[2] * rise * (half if 0 < x < width - 1 else float32(1))
                    for x in range(width):
                        here = expected[z, y, x]
                        terms[3, x], terms[4, x] = softer[z, y, x] - here, float32(1)
                        terms[5, x], terms[6, x] = here, observed[z, y, x] - here
                    for side in range(2):
                        if present & (side + 1):
                            used[side] = 1
                            for a in range(7):
                                for x in range(width):
                                    masked[a, x] = terms[a, x] if sides[z, y, x] == side + 1 else float32(0)
                                for b in range(a + 1):
                                    for n in range(padded):
                                        sums[side, a, b, n] += masked[a, n] * terms[b, n]
            for side in range(2):
                for a in range(7 * used[side]):
                    for b in range(a + 1):
                        for i in range(out.shape[5]):
                            total = float32(0)
                            for n in range(uint64(i * cell[2]), uint64(min((i + 1) * cell[2], width))):
                                total += sums[side, a, b, n]
                            out[side, a, b, k, j, i] = out[side, b, a, k, j, i] = total
                        for n in range(padded):
                            sums[side, a, b, n] = 0
                used[side] = 0
