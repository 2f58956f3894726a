"""All phases at once, with total variation round the breathing cycle."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.radial.sense import Sense
from TR4DMRILib.kspace.solvers import fista, largest_eigenvalue

_CHUNK = 8192  # voxels whose phases fit the processor's cache together
_DUAL_STEPS = 5
_FIRST_WEIGHT = 25  # times the last
_MARGIN = 1.25  # a few power iterations fall short of the largest eigenvalue


def phase_differences(phases: np.ndarray) -> np.ndarray:
    """Each phase's change to the next; the last is followed by the first."""
    return np.roll(phases, -1, axis=0) - phases


def phase_differences_adjoint(changes: np.ndarray) -> np.ndarray:
    return np.roll(changes, 1, axis=0) - changes


class CyclicVariation:
    """The proximal map of a weight times the summed magnitude of `phase_differences`.

    It is solved by projected gradient steps on the dual, which carries over from call to call: a few steps
    are enough, because successive calls differ little.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        self._dual = np.zeros(shape, np.complex64).reshape(shape[0], -1)

    def __call__(self, phases: np.ndarray, weight: float) -> np.ndarray:
        if weight == 0:
            return phases
        flat = phases.reshape(self._dual.shape)

        def shrink(start: int) -> None:
            where = np.s_[:, start : start + _CHUNK]
            values, dual = flat[where].copy(), self._dual[where].copy()
            for _ in range(_DUAL_STEPS):
                dual += 0.4 * phase_differences(values - phase_differences_adjoint(dual))
                dual *= weight / np.maximum(np.abs(dual), weight)
            self._dual[where] = dual
            flat[where] = values - phase_differences_adjoint(dual)

        list(ordered_map(shrink, range(0, flat.shape[1], _CHUNK)))
        return flat.reshape(phases.shape)


def temporal_sense(
    problems: Sequence[tuple[Sense, np.ndarray]],
    average: np.ndarray,
    *,
    iterations: int,
    weight: float,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Minimise the sum over phases t of |W^(1/2) (E_t x_t - y_t)|^2 / 2 + weight b |x_(t+1) - x_t|_1.

    ``problems`` are each phase's model and data.
    Every phase starts from ``average``, the image of all the data, in which still tissue is already right.
    b is that image's bright level, so that the weight does not depend on the data's scale.
    The weight starts high, to clear the average's blurred edges from the parts of k-space that a phase lacks.
    It falls to ``weight``, since a high one would leave the motion too small.
    """
    models, data = zip(*problems, strict=True)
    shape = (len(models), *average.shape)
    brightness = float(np.percentile(np.abs(average[average != 0]), 95))
    solving, done = progress.part(0.1, 1), itertools.count()

    def gradient(phases: np.ndarray) -> np.ndarray:
        slopes = np.empty(shape, np.complex64)
        for n, model in enumerate(models):
            solving.update(next(done) / (iterations * len(models)), "Reconstructing")
            slopes[n] = model.gradient(phases[n], data[n])
        return slopes

    # The density weights make all phases about equally steep, so the emptiest and the fullest stand for them.
    ends = [extreme(models, key=lambda model: len(model.k)) for extreme in (min, max)]
    probed = progress.part(0, 0.1).over(ends, 2, "Reconstructing")
    step = 1 / (_MARGIN * max(largest_eigenvalue(model.gradient, model.shape, iterations=5) for model in probed))
    variation = CyclicVariation(shape)
    weights = iter((weight * brightness * np.geomspace(1, _FIRST_WEIGHT, iterations)).tolist()[::-1])

    def shrink(phases: np.ndarray, step: float) -> np.ndarray:
        return variation(phases, next(weights) * step)

    start = np.broadcast_to(average, shape)
    return fista(gradient, shrink, start, step=step, iterations=iterations)
