"""The measure of image quality in Bruijnen 2022, section 2.9."""

from __future__ import annotations

import numpy as np
import scipy.special

from TR4DMRILib.core.volume import Volume


def gradient_entropy(volume: Volume) -> float:
    """The entropy, in bits, of the gradient's magnitude scaled to sum to 1. Blur, ghosts and noise all raise it.

    It depends on the number of voxels, so it compares only images on one grid.
    """
    squares = np.zeros(volume.grid.shape, np.float32)
    for axis, spacing in enumerate(volume.grid.spacing.tolist()):
        squares += (np.diff(volume.array, axis=axis, append=volume.array.take([-1], axis)) / spacing) ** 2
    gradient = np.sqrt(squares, dtype=np.float64)
    return float(scipy.special.entr(gradient / (gradient.sum() or 1.0)).sum() / np.log(2))
