"""The compiled steps that every linear sampling shares.

Sampling is split into short loops over a block of points. All but the look-up of the corners are plain arithmetic,
which the compiler vectorises; that is about twice as fast as one loop that does everything.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float32, int32, uint64, void
from numba.core import cgutils
from numba.extending import intrinsic

from TR4DMRILib.core.jit import jit


def flattened(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voxels in a line, in which each has a successor to read, and the image's shape."""
    flat = image.ravel()
    return np.append(flat, flat[-1]) if image.shape[2] == 1 else flat, np.array(image.shape)


@intrinsic
def _prefetch(typing: Any, flat: Any, at: Any) -> Any:
    """Ask for ``flat[at]`` to be brought into the cache, and go on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(flat)(context, builder, arguments[0]).data
        address, word = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(prefetch, [address, word(0), word(2), word(1)])  # to read, into the second cache, data

    return void(flat, at), generate


@intrinsic
def _copy_pair(typing: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """``target[to : to + 2] = source[at : at + 2]`` of contiguous float32, in one move."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, out_of = (
            builder.bitcast(
                builder.gep(context.make_array(kind)(context, builder, array).data, [index]),
                ir.IntType(64).as_pointer(),
            )
            for kind, array, index in ((target, *arguments[:2]), (source, *arguments[2:]))
        )
        builder.store(builder.load(out_of, align=4), into, align=4)

    return void(target, to, source, at), generate


@jit
def locate(shape: np.ndarray, count: int, positions: np.ndarray, cells: np.ndarray) -> None:
    """Turn ``positions`` (3, n) into fractions of their cells, and fill ``cells`` with each one's first voxel.

    Positions are clamped to the image, and NaN lands on its first voxel.
    """
    for n in range(count):
        cells[n] = 0
    for axis in range(3):
        size = int32(shape[axis])
        top, last = float32(size - 1), int32(max(size - 2, 0))
        for n in range(count):
            position = min(positions[axis, n], top) if positions[axis, n] > float32(0) else float32(0)
            cell = min(int32(position), last)
            positions[axis, n] = position - float32(cell)
            cells[n] = cells[n] * size + cell


@jit
def look_up(flat: np.ndarray, shape: np.ndarray, count: int, cells: np.ndarray, corners: np.ndarray) -> None:
    """Fill ``corners`` (4, 2n) with the cells' pairs along x."""
    dy, dz = uint64(shape[2] * (shape[1] > 1)), uint64(shape[1] * shape[2] * (shape[0] > 1))
    row = corners.shape[1]
    for n in range(0, count, 4):  # memory sets the pace, so all of it is asked for at once
        at = uint64(cells[n])
        _prefetch(flat, at)
        _prefetch(flat, at + dy)
        _prefetch(flat, at + dz)
        _prefetch(flat, at + dz + dy)
    for n in range(count):
        at = uint64(cells[n])
        _copy_pair(corners, 2 * n, flat, at)
        _copy_pair(corners, 2 * n + row, flat, at + dy)
        _copy_pair(corners, 2 * n + 2 * row, flat, at + dz)
        _copy_pair(corners, 2 * n + 3 * row, flat, at + dz + dy)
