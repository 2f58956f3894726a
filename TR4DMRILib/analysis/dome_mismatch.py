"""How far a reconstructed dome of the diaphragm lies from the acquired one."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.warp import sample

_BELOW_MM, _ABOVE_MM = 24, 14
_REACH_MM = 80
_LEAST_LIKENESS = 0.7


def dome_mismatch(image: Volume, other: Volume, points: np.ndarray) -> float | None:
    """How many millimetres higher the dome is in ``image``, where (n, 3) LPS ``points`` lie on it, than in ``other``.

    The head-foot profiles through the points are tried at every height in the other image, all together and
    unbent, so no local minimum or smoothness term takes part. Unlike a threshold, this holds when blur joins a
    tumour to the dome. None if the dome is out of view, or nothing like it is found.
    """
    grid = image.grid
    points = points[grid.contains(points + np.array([[[0, 0, -10]], [[0, 0, 10]]])).all(axis=0)]
    if not len(points):
        return None

    def profiles(volume: Volume, reach: int) -> np.ndarray:
        heights = np.arange(-_BELOW_MM - reach, _ABOVE_MM + reach + 1)
        return sample(volume, points[:, None] + heights[:, None] * (0, 0, 1)).astype(np.float64)

    pattern = profiles(image, 0)
    pattern -= pattern.mean(axis=1, keepdims=True)
    trials = sliding_window_view(profiles(other, _REACH_MM), pattern.shape[1], axis=1)
    power = np.einsum("psh,psh->s", trials, trials) - (trials.sum(axis=2) ** 2).sum(axis=0) / pattern.shape[1]
    if not (pattern.any() and power.max() > 0):
        return None
    # The floor keeps a faint ramp in flat tissue from matching as well as the dome.
    spread = np.sqrt(np.maximum(power, 0.05 * power.max())) * np.linalg.norm(pattern)
    likeness = np.einsum("psh,ph->s", trials, pattern) / spread
    best = int(likeness.argmax())
    if likeness[best] < _LEAST_LIKENESS or best in (0, 2 * _REACH_MM):
        return None
    lower, peak, higher = likeness[best - 1 : best + 2]
    return float(_REACH_MM - best - 0.5 * (higher - lower) / (2 * peak - lower - higher))
