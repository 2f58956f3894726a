"""The compiled twin of the kernel in `separable`."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from TR4DMRILib.core.jit import jit, threaded

_PIECE = 1024
"""Rows are combined in pieces of this many values, so that all which one output row needs stay in the cache."""


def combine_rows(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    out = np.empty((len(array), len(matrix), array.shape[2]), np.float32)
    matrix, source = (np.require(each, np.float32, ["C", "W"]) for each in (matrix, array))
    threaded(_combine, out.size, matrix, source.reshape(-1), out.reshape(-1), array.shape[2], work=out.size // 100)
    return out


@jit
def _combine(first: int, step: int, matrix: np.ndarray, source: np.ndarray, out: np.ndarray, width: int) -> None:
    rows, columns = matrix.shape
    # Each row's weights that are not zero, with their columns, and zeros up to a multiple of four.
    weights, taken = np.zeros((rows, columns + 4), np.float32), np.zeros((rows, columns + 4), np.int64)
    counts = np.zeros(rows, np.int64)
    for row in range(rows):
        for column in range(columns):
            if matrix[row, column] != 0:
                weights[row, counts[row]], taken[row, counts[row]] = matrix[row, column], column
                counts[row] += 1
        for spare in range(counts[row], counts[row] + 4):
            taken[row, spare] = taken[row, 0]
    pieces = -(-width // _PIECE)
    jobs = len(out) // (rows * width) * pieces
    for job in range(jobs * first // step, jobs * (first + 1) // step):
        stack, start = job // pieces, job % pieces * _PIECE
        count, origin = uint64(min(_PIECE, width - start)), stack * columns * width + start
        for row in range(rows):
            to = uint64((stack * rows + row) * width + start)
            for tap in range(0, max(counts[row], 1), 4):
                p, q, r, s = weights[row, tap], weights[row, tap + 1], weights[row, tap + 2], weights[row, tap + 3]
                a, b = uint64(origin + taken[row, tap] * width), uint64(origin + taken[row, tap + 1] * width)
                c, d = uint64(origin + taken[row, tap + 2] * width), uint64(origin + taken[row, tap + 3] * width)
                for n in range(count):
                    so_far = out[to + n] if tap else float32(0)
                    out[to + n] = so_far + p * source[a + n] + q * source[b + n] + r * source[c + n] + s * source[d + n]
