"""The compiled twin of the kernel in `photometry`."""

from __future__ import annotations

import numpy as np

from TR4DMRILib.core.jit import jit
from TR4DMRILib.imaging.kernels.lanes_numba import WIDTH, if_less, load, store


@jit
def bend_lines(values: np.ndarray, knots: np.ndarray, bends: np.ndarray) -> None:
    for at in range(0, len(values), WIDTH):
        given = load(values, at, len(values) - at)
        bent = bends[0] * (given - knots[0])
        for n in range(1, len(knots)):
            past = given - knots[n]
            bent += bends[n] * if_less(0, past, past, 0)
        store(values, at, len(values) - at, bent)
