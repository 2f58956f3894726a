"""Sorting each slice's dynamics into bins, with exhale at the same end in every slice (Freedman 2018, Fig. 1b)."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.breathing.bins import equal_count_bins
from TR4DMRILib.breathing.image_signals import principal_signal
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.slices.geometry import orientation, shrink
from TR4DMRILib.methods.slices.spooled import SpooledSlices

_SMOOTH_MM = 6.0
_LEAST_COHERENCE = 0.3


@dataclass(frozen=True, eq=False)
class SortedStack:
    """Volumes by rank: each slice's images in the order of its own respiratory signal. Each is read when asked for.

    ``dynamics`` (rank, slice) tells which of the ``images`` has each rank. ``valid`` marks what was acquired.
    """

    images: SpooledSlices
    dynamics: np.ndarray
    valid: Volume
    source: Source

    @property
    def grid(self) -> Grid:
        return self.valid.grid

    def volume(self, array: np.ndarray) -> Volume:
        return Volume(array, self.grid, self.source)

    def __len__(self) -> int:
        return len(self.dynamics)

    def __getitem__(self, ranks: int | np.ndarray) -> Volume:
        """The volume of one rank, or of a rank for each slice."""
        return self.volume(self.images[self.dynamics[ranks, np.arange(self.grid.shape[0])]])

    def __iter__(self) -> Iterator[Volume]:
        return (self[rank] for rank in range(len(self)))

    def with_images(self, ranked: Iterable[np.ndarray]) -> SortedStack:
        images = SpooledSlices(self.source.label, self.images.shape)
        for dynamics, array in zip(self.dynamics, ranked, strict=True):
            images[dynamics] = array
        return replace(self, images=images)

    def weighted_sum(self, weights: np.ndarray) -> Volume:
        """With a weight for each rank."""
        total = np.zeros(self.grid.shape, np.float32)
        for rank in np.flatnonzero(weights).tolist():
            total += np.float32(weights[rank]) * self[rank].array
        return self.volume(total)

    @functools.cached_property
    def mean(self) -> Volume:
        return self.weighted_sum(np.full(len(self), 1 / len(self)))

    def phases(self, count: int) -> list[Volume]:
        """The means of bins of equal count."""
        bins = equal_count_bins(np.arange(len(self)), count)
        return [self.weighted_sum((bins == number) / np.sum(bins == number)) for number in range(count)]


def no_breathing(source: Source, evidence: str) -> InputError:
    remedy = "Give dynamics acquired in free breathing, without gating, over the chest or abdomen"
    return InputError(source.label, f"no breathing can be detected: {evidence}", remedy)


def sort_stack(series: Series, progress: Progress = SILENT) -> SortedStack:
    """Order each slice's images by its principal respiratory signal. Which end is exhale is left to `exhale_first`."""
    name = orientation(series.grid)
    slices = series.grid.shape[0]
    images, acquired = SpooledSlices(series.source.label, (len(series), *series.grid.shape)), np.zeros(slices, bool)
    for dynamic in progress.part(0, 0.3).over(range(len(series)), len(series), f"Reading the {name} stack"):
        images[dynamic] = array = series.load(dynamic)
        acquired |= array.any(axis=(1, 2))
    # A slice of zeros is padding, not air. Its nearest neighbour stands in, so that no false edge is registered.
    kept = np.flatnonzero(acquired)
    nearest = kept[np.abs(kept - np.arange(slices)[:, None]).argmin(axis=1)]
    for dynamic in range(len(series)) if len(kept) < slices else ():
        images[dynamic] = images[dynamic][nearest]
    valid = Volume(np.broadcast_to(acquired[:, None, None], series.grid.shape).copy(), series.grid)
    dynamics = np.empty((len(series), slices), np.intp)
    for index in progress.part(0.3, 1).over(range(slices), slices, f"Sorting the {name} stack"):
        dynamics[:, index] = np.argsort(principal_signal(images.of_slice(index)), kind="stable")
    return SortedStack(images, dynamics, valid, series.source)


def exhale_first(stacks: Sequence[SortedStack]) -> list[SortedStack]:
    """Reverse the order of those slices that begin at inhale. The first stack must show motion within its slices.

    No signal has a fixed sign: on inhaling, body area falls in the chest and rises in the abdomen. But the change
    from first images to last must look alike in neighbouring slices, and wherever slices of two stacks cross. The
    leading eigenvector of those likenesses gives each slice's sign. Inhale is then the end where tissue is lower.
    """
    changes = [_change(stack) for stack in stacks]
    starts = np.cumsum([0, *(stack.grid.shape[0] for stack in stacks)])
    blocks = [slice(start, stop) for start, stop in itertools.pairwise(starts)]
    likeness = np.zeros((starts[-1], starts[-1]))
    for stack, change, block in zip(stacks, changes, blocks, strict=True):
        neighbours = _likeness_of_neighbours(change.array)
        if np.percentile(np.abs(neighbours), 75) < _LEAST_COHERENCE:
            raise no_breathing(stack.source, "its dynamics differ by no more than noise and gain")
        likeness[block, block] = np.diag(neighbours, 1)
    for first, second in itertools.combinations(range(len(stacks)), 2):
        likeness[blocks[first], blocks[second]] = _likeness_at_crossings(changes[first], changes[second])
    likeness += likeness.T
    signs = np.where(np.linalg.eigh(likeness)[1][:, -1] < 0, -1, 1)
    if signs[blocks[0]] @ _descent(stacks[0], changes[0]) < 0:
        signs = -signs
    return [_reversed(stack, signs[block] < 0) for stack, block in zip(stacks, blocks, strict=True)]


def _change(stack: SortedStack) -> Volume:
    """Each slice's trend from first image to last, less what a mere change of gain would give."""
    trend = shrink(stack.weighted_sum(np.linspace(-1, 1, len(stack))), _SMOOTH_MM)
    mean = shrink(stack.mean, _SMOOTH_MM).array.astype(float)
    gain = (trend.array * mean).sum(axis=(1, 2)) / np.maximum(np.square(mean).sum(axis=(1, 2)), 1e-300)
    change = trend.array - gain[:, None, None] * mean
    return trend.with_array(np.where(np.abs(change) > 1e-4 * np.abs(mean).max(), change, 0))  # not rounding errors


def _cosine(product: np.ndarray, first_energy: np.ndarray, second_energy: np.ndarray) -> np.ndarray:
    return product / np.maximum(np.sqrt(first_energy * second_energy), 1e-300)


def _likeness_of_neighbours(change: np.ndarray) -> np.ndarray:
    flat = change.reshape(len(change), -1).astype(float)
    energy = np.square(flat).sum(axis=1)
    return _cosine((flat[:-1] * flat[1:]).sum(axis=1), energy[:-1], energy[1:])


def _likeness_at_crossings(first: Volume, second: Volume) -> np.ndarray:
    points = first.grid.points()
    inside = second.grid.contains(points)
    shape = (first.grid.shape[0], second.grid.shape[0])
    index = second.grid.to_index(points[inside])
    index[:, 0] = np.clip(np.round(index[:, 0]), 0, shape[1] - 1)  # slices of unknown sign must not be mixed
    pair = np.nonzero(inside)[0] * shape[1] + index[:, 0].astype(int)
    a, b = first.array[inside].astype(float), sample(second, second.grid.to_world(index)).astype(float)
    return _cosine(*(np.bincount(pair, terms, shape[0] * shape[1]) for terms in (a * b, a * a, b * b))).reshape(shape)


def _descent(stack: SortedStack, change: Volume) -> np.ndarray:
    """Positive for each slice whose change is that of an image moving towards the feet."""
    mean = shrink(stack.mean, _SMOOTH_MM)
    upwards = sum(
        np.gradient(mean.array, mean.grid.spacing[axis], axis=axis) * mean.grid.axes[axis, 2] for axis in (1, 2)
    )
    return (change.array * upwards).sum(axis=(1, 2))


def _reversed(stack: SortedStack, which: np.ndarray) -> SortedStack:
    return replace(stack, dynamics=np.where(which, stack.dynamics[::-1], stack.dynamics))
