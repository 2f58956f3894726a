"""All phases at once, with total variation round the breathing cycle."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.radial.half_precision import HalfPrecision
from TR4DMRILib.kspace.radial.sense import Sense
from TR4DMRILib.kspace.radial.toeplitz import EXACT
from TR4DMRILib.kspace.solvers import fista, largest_eigenvalue

_CHUNK = 8192  # voxels whose phases fit the processor's cache together
_DUAL_STEPS = 5
_FIRST_WEIGHT = 25  # times the last
_PADDING, _MOST_PADDED_ITERATIONS = 1.25, 10  # over many more, what wraps round would build up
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


class TemporalSense:
    """The sum over phases t of |W^(1/2) (E_t x_t - y_t)|^2 / 2 + weight b |x_(t+1) - x_t|_1.

    ``problems`` are each phase's model and data. ``average`` is the image of all the data, in which still tissue is
    already right. b is its bright level, so that the weight does not depend on the data's scale.

    The unknowns are each phase's change from the average, in the voxels that a coil sees. The data are needed only
    once, for the gradient at the average, and are not kept.
    """

    def __init__(self, problems: Iterable[tuple[Sense, np.ndarray]], average: np.ndarray) -> None:
        self._average, self._seen = average, average != 0
        self._models: list[Sense] = []
        self._slopes: list[HalfPrecision] = []
        for model, data in problems:
            self._models.append(model)
            self._slopes.append(HalfPrecision(model.gradient(average, data)[self._seen]))
            del data  # before the next phase's are made

    def phases(self, *, iterations: int, weight: float, progress: Progress = SILENT) -> Iterator[np.ndarray]:
        """The minimum, by FISTA. It is found once, when the first phase is asked for.

        The weight starts high, to clear the average's blurred edges from the parts of k-space that a phase lacks.
        It falls to ``weight``, since a high one would leave the motion too small.
        """
        for change in self._changes(iterations, weight, progress):
            yield self._average + self._image(change)

    def _changes(self, iterations: int, weight: float, progress: Progress) -> np.ndarray:
        # The changes are small beside the average, so the error of a narrow padding is too.
        padding = _PADDING if iterations <= _MOST_PADDED_ITERATIONS else EXACT
        count, sizes = len(self._models), [len(model.k) for model in self._models]
        models = progress.part(0, 0.1).over((self._models.pop(0) for _ in sizes), count, "Reconstructing")
        normals = [model.normal(padding) for model in models]
        shape, solving, done = (count, int(self._seen.sum())), progress.part(0.2, 1), itertools.count()

        def gradient(changes: np.ndarray) -> Iterator[np.ndarray]:
            for slope, change, normal in zip(self._slopes, changes, normals, strict=True):
                solving.update(next(done) / (iterations * count), "Reconstructing")
                yield (normal(self._image(change))[self._seen] if change.any() else 0) + slope.restored()

        # The density weights make all phases about equally steep, so the emptiest and the fullest stand for them.
        ends = progress.part(0.1, 0.2).over((normals[np.argmin(sizes)], normals[np.argmax(sizes)]), 2, "Reconstructing")
        step = 1 / (_MARGIN * max(largest_eigenvalue(normal, self._seen.shape, iterations=5) for normal in ends))
        brightness = float(np.percentile(np.abs(self._average[self._seen]), 95))
        weights = iter((weight * brightness * np.geomspace(1, _FIRST_WEIGHT, iterations)).tolist()[::-1])
        variation = CyclicVariation(shape)

        def shrink(changes: np.ndarray, step: float) -> np.ndarray:
            return variation(changes, next(weights) * step)

        return fista(gradient, shrink, np.broadcast_to(np.complex64(0), shape), step=step, iterations=iterations)

    def _image(self, change: np.ndarray) -> np.ndarray:
        image = np.zeros_like(self._average)
        image[self._seen] = change
        return image
