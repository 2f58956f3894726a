"""Compiled twins of the kernels in `local_mismatch`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import float32, uint64

from TR4DMRILib.core.jit import inline, jit, threaded
from TR4DMRILib.imaging.kernels.lanes_numba import WIDTH, all_zero, if_less, load, spread, store


@inline
def _inverse(a: float, b: float, c: float, d: float, e: float, f: float) -> tuple[float, ...]:
    p, q, r = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1 / (a * p + b * q + c * r)
    return p * scale, q * scale, r * scale, (a * f - c * c) * scale, (b * c - a * e) * scale, (a * d - b * b) * scale


@inline
def _solved(left: np.ndarray, added: float) -> tuple[float, float, float]:
    """The shift, from the normal equations with so much added to their diagonal."""
    a, b, c, d, e, f = _inverse(
        left[1, 1] + added, left[2, 1], left[3, 1], left[2, 2] + added, left[3, 2], left[3, 3] + added
    )
    p, q, r = left[1, 0], left[2, 0], left[3, 0]
    return a * p + b * q + c * r, b * p + d * q + e * r, c * p + e * q + f * r


def window_fits(
    moments: np.ndarray, window: np.ndarray, corners: np.ndarray, ridge: np.ndarray, doubt_mm: float
) -> np.ndarray:
    strides = np.array([moments.shape[3] * moments.shape[4], moments.shape[4], 1])
    first, offsets = corners @ strides, np.argwhere(np.ones(window)) @ strides
    cells, out = (
        np.ascontiguousarray(np.moveaxis(moments, (0, 1), (3, 4))).reshape(-1, 7, 7),
        np.empty((3, len(corners))),
    )
    _fit(cells, first, offsets, ridge, doubt_mm, np.empty((7, 7)), out)
    return out


@jit
def _fit(
    cells: np.ndarray, first: np.ndarray, offsets: np.ndarray, ridge: np.ndarray, doubt_mm: float, left: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """A window sums the ``cells`` (n, 7, 7) at ``offsets`` from its first.

    ``left`` is a lower triangle, with the last term, the difference, put first.
    """
    for n in range(len(first)):
        for a in range(7):
            for b in range(a + 1):
                total = float32(0)
                for offset in offsets:
                    total += cells[uint64(first[n] + offset), a - 1, b - 1]
                left[a, b] = total
        each = 1 / left[5, 5]
        out[1, n] = np.sqrt(each * left[0, 0] / max(each * left[6, 6], 1.0))
        for a in range(7):
            for b in range(a + 1):
                left[a, b] = each * left[a, b] + ridge[a - 1, b - 1]
        for last in range(6, 3, -1):
            for a in range(last):
                share = left[last, a] / left[last, last]
                for b in range(a + 1):
                    left[a, b] -= share * left[last, b]
        p, q, r = _solved(left, 0.0)
        out[2, n] = max(left[0, 0] - (p * left[1, 0] + q * left[2, 0] + r * left[3, 0]), 0.0)
        p, q, r = _solved(left, out[2, n] / (doubt_mm * doubt_mm))
        out[0, n] = np.sqrt(p * p + q * q + r * r)


def cell_moments(images: np.ndarray, sides: np.ndarray, per_mm: np.ndarray, cell: np.ndarray) -> np.ndarray:
    out = np.zeros((2, *-(-np.array(sides.shape) // cell), 7, 7), np.float32)
    expected, observed, softer = images
    sums = np.pad(expected + observed, ((0, 0), (0, 0), (1, 1)), mode="edge")
    across = np.full(sides.shape[2], per_mm[2] / 4, np.float32)
    across[[0, -1]] = per_mm[2] / 2
    given = sums, expected, observed, softer, sides.astype(np.float32), per_mm, across, cell
    threaded(_sum, out.shape[1], *given, out, work=sides.size)
    return np.moveaxis(out, (4, 5), (1, 2))


@jit
def _sum(
    first: int, step: int, both: np.ndarray, expected: np.ndarray, observed: np.ndarray, softer: np.ndarray,
    sides: np.ndarray, per_mm: np.ndarray, across: np.ndarray, cell: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Works on one row of cells at a time. Its products are summed for each x first.

    ``both`` is the two images' sum with its rows padded, and ``across`` takes its differences along them to slopes.
    """
    depth, height, width = sides.shape
    padded, pitch = -(-width // WIDTH) * WIDTH, width + 2
    terms = np.empty((cell[0] * cell[1], 8, WIDTH), np.float32)
    sums, filled = np.empty((2, 7, 7, padded), np.float32), np.empty((2, padded), np.bool_)
    for k in range(first, out.shape[1], step):
        for j in range(out.shape[2]):
            for x in range(0, width, WIDTH):
                count, rows, present = width - x, 0, 0
                for z in range(k * cell[0], min((k + 1) * cell[0], depth)):
                    z0, z1 = max(z - 1, 0), min(z + 1, depth - 1)
                    for y in range(j * cell[1], min((j + 1) * cell[1], height)):
                        at, y0, y1 = (z * height + y) * width + x, max(y - 1, 0), min(y + 1, height - 1)
                        side = load(sides, at, count)
                        if all_zero(side):
                            continue
                        present |= (not all_zero(side * (side - 2))) | 2 * (not all_zero(side * (side - 1)))
                        middle, to = (z * height + y) * pitch + x + 1, 8 * WIDTH * rows
                        rise = _rise(both, middle, (z0 - z) * height * pitch, (z1 - z) * height * pitch, count)
                        store(terms, to, WIDTH, rise * (per_mm[0] / float32(2 * max(z1 - z0, 1))))
                        rise = _rise(both, middle, (y0 - y) * pitch, (y1 - y) * pitch, count)
                        store(terms, to + WIDTH, WIDTH, rise * (per_mm[1] / float32(2 * max(y1 - y0, 1))))
                        store(terms, to + 2 * WIDTH, WIDTH, _rise(both, middle, -1, 1, count) * load(across, x, count))
                        here = load(expected, at, count)
                        store(terms, to + 3 * WIDTH, WIDTH, load(softer, at, count) - here)
                        store(terms, to + 4 * WIDTH, WIDTH, spread(1))
                        store(terms, to + 5 * WIDTH, WIDTH, here)
                        store(terms, to + 6 * WIDTH, WIDTH, load(observed, at, count) - here)
                        store(terms, to + 7 * WIDTH, WIDTH, side)
                        rows += 1
                for n in range(2):
                    is_present = present & (n + 1) > 0
                    for lane in range(WIDTH):
                        filled[n, x + lane] = is_present
                    for a in range(7):
                        _products(terms, rows * is_present, n + 1, a, sums, (n * 7 + a) * 7 * padded + x, padded)
            for n in range(2):
                for i in range(out.shape[3]):
                    start, stop = uint64(i * cell[2]), uint64(min((i + 1) * cell[2], width))
                    is_present = False
                    for x in range(start, stop):
                        is_present |= filled[n, x]
                    for a in range(7 * is_present):
                        for b in range(a + 1):
                            total = float32(0)
                            for x in range(start, stop):
                                total += sums[n, a, b, x]
                            out[n, k, j, i, a, b] = out[n, k, j, i, b, a] = total


@inline
def _rise(image: np.ndarray, at: int, before: int, after: int, count: int) -> Any:
    return load(image, at + after, count) - load(image, at + before, count)


@inline
def _products(terms: np.ndarray, rows: int, side: int, term: int, sums: np.ndarray, at: int, pitch: int) -> None:
    """Store one term's products with all seven, summed over the rows' voxels on one side."""
    a = b = c = d = e = f = g = spread(0)
    for row in range(0, 8 * WIDTH * rows, 8 * WIDTH):
        off = load(terms, row + 7 * WIDTH, WIDTH) - side
        own = if_less(off * off, 0.5, load(terms, row + term * WIDTH, WIDTH), 0)
        a, b = a + own * load(terms, row, WIDTH), b + own * load(terms, row + WIDTH, WIDTH)
        c, d = c + own * load(terms, row + 2 * WIDTH, WIDTH), d + own * load(terms, row + 3 * WIDTH, WIDTH)
        e, f = e + own, f + own * load(terms, row + 5 * WIDTH, WIDTH)
        g += own * load(terms, row + 6 * WIDTH, WIDTH)
    for lanes in (a, b, c, d, e, f, g):
        store(sums, at, WIDTH, lanes)
        at += pitch
