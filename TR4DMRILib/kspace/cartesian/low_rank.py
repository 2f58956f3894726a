"""The locally low-rank prior of Bruijnen 2022, Eq. 1."""

from __future__ import annotations

import numpy as np

BLOCK = 8


def shrink_low_rank(images: np.ndarray, threshold: float, rng: np.random.Generator) -> np.ndarray:
    """Lower the singular values of each block's phases-by-voxels matrix, in (phases, z, y, x) images.

    ``threshold`` is the standard deviation of the noise that this just removes. The blocks lie at a random offset,
    so that their edges leave no trace over the iterations.
    """
    phases, *shape = images.shape
    block = np.minimum(BLOCK, shape)
    before = rng.integers(block)
    counts = -(-(before + shape) // block)
    inner = (slice(None), *(slice(start, start + size) for start, size in zip(before, shape, strict=True)))
    padded = np.zeros((phases, *(counts * block)), images.dtype)
    padded[inner] = images
    tiles = padded.reshape(phases, *np.column_stack([counts, block]).ravel()).transpose(1, 3, 5, 0, 2, 4, 6)
    matrices = tiles.reshape(-1, phases, block.prod())
    # The small Gram matrix gives the left singular vectors at a fraction of an SVD's cost.
    energy, vectors = np.linalg.eigh((matrices @ matrices.conj().swapaxes(1, 2)).astype(np.complex128))
    limit = threshold * (np.sqrt(block.prod()) + np.sqrt(phases))
    gain = np.maximum(1 - limit / np.sqrt(np.maximum(energy, 1e-30)), 0)
    filters = ((vectors * gain[:, None]) @ vectors.conj().swapaxes(1, 2)).astype(images.dtype)
    tiles[...] = (filters @ matrices).reshape(tiles.shape)
    return np.ascontiguousarray(padded[inner])
