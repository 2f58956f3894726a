"""How a tumour differs from what surrounds it, which gives the threshold for growing it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.seeding.rays import around, directions, profiles

_TEXTURE = 0.15  # of the signal
_WEAKEST_EDGE = 0.25  # of the strongest one around the seed


@dataclass(frozen=True)
class TumourLevels:
    """The intensity of the tumour, and of most of the tissue just outside it."""

    inside: float
    outside: float

    @property
    def is_bright(self) -> bool:
        return self.inside >= self.outside

    @property
    def threshold(self) -> float:
        """Halfway, which is where a blurred edge keeps its true position."""
        return (self.inside + self.outside) / 2


def noise_near(image: np.ndarray, spacing: np.ndarray, seed: np.ndarray) -> float:
    """The standard deviation of the noise within 12 mm or three voxels of the seed."""
    reach = np.maximum(12 / spacing, 3)
    near = tuple(
        slice(max(round(at - by), 0), round(at + by) + 1) for at, by in zip(seed / spacing, reach, strict=True)
    )
    steps = np.concatenate([np.diff(image[near], axis=axis).ravel() for axis in range(image.ndim)])
    return float(np.median(np.abs(steps))) * 1.4826 / 2**0.5


def level_at(image: np.ndarray, spacing: np.ndarray, point: np.ndarray, radius_mm: float = 0.0) -> float:
    """The median intensity within a radius of a point, or in the voxels next to it."""
    part, places = around(image.shape, spacing, point, radius_mm + 3 * spacing.max())
    distance = np.linalg.norm(places - point, axis=-1)
    return float(np.median(image[part][distance <= max(radius_mm, distance.min() + 1.1 * spacing.min())]))


def find_contrast(
    image: np.ndarray, spacing: np.ndarray, seed: np.ndarray, reach_mm: float, noise: float
) -> TumourLevels | None:
    """The contrast across the first clear edge that most rays from the seed meet; None if there is none."""
    smooth = ndimage.gaussian_filter(image, 0.6 * spacing.min() / spacing, mode="nearest")
    rays = directions(image.ndim, 96 * (image.ndim - 1))
    step = spacing.min() / 2
    half_width = round(max(1.5 * float(np.prod(spacing)) ** (1 / image.ndim), 2.5) / step)
    radii = np.arange(0, reach_mm + (2 * half_width + 1) * step, step)
    origin, inside, contrast = seed, level_at(image, spacing, seed), None
    for _ in range(3):  # a seed near the rim sees a poor sample of the inside, so move to the middle and look again
        values = profiles(smooth, spacing, origin, rays, radii)
        exits = _first_edge(values - inside, half_width, noise)
        if exits is None:
            break
        met = np.flatnonzero(exits >= 0)
        beyond = values[met, exits[met] + 2 * half_width] - inside
        darker = np.mean(beyond < 0) >= 0.5
        outside = inside + float(np.median(beyond[(beyond < 0) == darker]))
        lengths = np.minimum(radii[exits[met]], 2 * np.percentile(radii[exits[met]], 75))
        origin = origin + np.mean(rays[met] * lengths[:, None], axis=0)
        contrast = TumourLevels(inside, outside)
        refined = level_at(smooth, spacing, origin, 0.7 * float(np.median(lengths)))
        if (refined < contrast.threshold) == darker:  # a hollow tumour: its middle is not like its rim
            break
        inside = refined
        contrast = TumourLevels(inside, outside)
    return contrast and _beside_edge(values, contrast, half_width)


def _beside_edge(values: np.ndarray, rough: TumourLevels, half_width: int) -> TumourLevels:
    """The intensities just clear of the edge's blur on either side. The core may differ from the rim."""
    across = (values[:, : -2 * half_width] < rough.threshold) == (rough.outside < rough.inside)
    met = np.flatnonzero(across.any(axis=1) & ~across[:, 0])
    if not len(met):
        return rough
    edge = across[met].argmax(axis=1)
    inside = np.median(values[met, np.maximum(edge - 2 * half_width, 0)])
    return TumourLevels(float(inside), float(np.median(values[met, edge + 2 * half_width])))


def has_clear_edge(solid: np.ndarray, region: np.ndarray, image: np.ndarray, bright: bool) -> bool:
    """Whether much of what surrounds the region differs from its solid part by more than an organ's texture does."""
    ring = image[ndimage.binary_dilation(region, iterations=3) & ~ndimage.binary_dilation(region)]
    inside = np.median(image[solid if solid.any() else region])
    differs = (inside - ring if bright else ring - inside) > _TEXTURE * np.maximum(np.abs(ring), abs(inside))
    return bool(differs.sum() > 0.25 * differs.size)


def _first_edge(departures: np.ndarray, half_width: int, noise: float) -> np.ndarray | None:
    """For each ray, the sample at the edge, or -1.

    Rays stop where they first depart from the inside by a tolerance. As the tolerance widens they pass texture,
    then the tumour's edge, then other organs' edges. The first tolerance whose stops are steep is the tumour's.
    """
    usable = np.abs(departures[:, : -2 * half_width])
    least = max(1.2 * noise, 0.02 * float(usable.max()))
    if usable.max() <= least:
        return None
    rows = np.arange(len(departures))
    stops, steepness = [], []
    for tolerance in np.geomspace(least, usable.max(), 28):
        beyond = usable > tolerance
        stop = np.where(beyond.any(axis=1), beyond.argmax(axis=1), -1)
        before = departures[rows, np.maximum(stop - half_width, 0)]
        after = (departures[rows, stop + half_width] + departures[rows, stop + 2 * half_width]) / 2
        stops.append(stop)
        steepness.append(np.median(np.where(stop >= 0, (after - before) * np.sign(departures[rows, stop]), 0)))
    floor = max(_WEAKEST_EDGE * max(steepness), 2 * least)
    for index, here in enumerate(steepness):
        if here >= floor and max(steepness[index : index + 3]) <= 1.05 * here:
            return stops[index]
    return None
