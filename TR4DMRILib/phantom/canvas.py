"""Drawing organs on a fine grid, with soft edges, so that their surfaces keep their place between voxels."""

from __future__ import annotations

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.phantom.build import ellipsoid_distance
from TR4DMRILib.phantom.vessels import vessel_tree

Distance = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Point = tuple[float, float, float]
Signals = Mapping[str, tuple[float, float]]
"""Each tissue's signal in (T1, T2), where 1000 is fat in T1."""

_WHOLE = (slice(None),) * 3


class Label(enum.IntEnum):
    """Organs in `Body.labels`. Vessels count as the organ they run through. Only the hard torso labels its kidneys."""

    AIR = 0
    WALL = 1
    BONE = 2
    VISCERA = 3
    LUNG = 4
    LIVER = 5
    HEART = 6
    TUMOUR = 7
    KIDNEY = 8


@dataclass(frozen=True)
class Compartment:
    image: Volume
    labels: Volume


class Canvas:
    """An image and its labels, ``size_mm`` wide along (x, y, z) about the origin. Edges are ``edge_mm`` wide."""

    def __init__(self, size_mm: Point, signals: Signals, contrast: str, voxel_mm: float, edge_mm: float) -> None:
        self.grid = Grid.centred(np.round(np.array(size_mm[::-1]) / voxel_mm), voxel_mm)
        self.image = np.zeros(self.grid.shape, np.float32)
        self.labels = np.zeros(self.grid.shape, np.uint8)
        self._signals, self._edge_mm = signals, edge_mm
        self._column = ("t1", "t2").index(contrast)
        self._axes = [((np.arange(n) - (n - 1) / 2) * voxel_mm).astype(np.float32) for n in self.grid.shape]

    def coordinates(self, box: tuple[slice, ...] = _WHOLE) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, y, x = (axis[part] for axis, part in zip(self._axes, box, strict=True))
        return x[None, None], y[None, :, None], z[:, None, None]

    def cover(self, distance: np.ndarray) -> np.ndarray:
        """The share of a voxel inside a surface, from its signed distance."""
        return np.clip(0.5 - distance * (1 / self._edge_mm), 0, 1)

    def signal(self, tissue: str) -> float:
        return self._signals[tissue][self._column]

    def paint(
        self, distance: np.ndarray, tissue: str, label: Label | None = None, box: tuple[slice, ...] = _WHOLE
    ) -> None:
        image = self.image[box]
        image += self.cover(distance) * (self.signal(tissue) - image)
        if label is not None:
            np.copyto(self.labels[box], np.uint8(label), where=distance < 0)

    def shape(self, distance: Distance, centre: Point, reach: Point, tissue: str, label: Label | None = None) -> None:
        box = self._box(np.subtract(centre, reach), np.add(centre, reach))
        self.paint(distance(*self.coordinates(box)), tissue, label, box)

    def ellipsoid(self, centre: Point, radii: Point, tissue: str, label: Label | None = None) -> None:
        def distance(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
            return ellipsoid_distance((x - centre[0], y - centre[1], z - centre[2]), radii)

        self.shape(distance, centre, radii, tissue, label)

    def tube(self, start: np.ndarray, end: np.ndarray, radius_mm: float, tissue: str, within: Label) -> None:
        """A rod with round ends, drawn only where the label is ``within``."""
        box = self._box(np.minimum(start, end) - radius_mm, np.maximum(start, end) + radius_mm)
        offsets, axis = [c - s for c, s in zip(self.coordinates(box), start, strict=True)], end - start
        along = np.clip(sum(o * a for o, a in zip(offsets, axis, strict=True)) / (axis @ axis), 0, 1)
        distance = np.sqrt(sum((o - along * a) ** 2 for o, a in zip(offsets, axis, strict=True))) - radius_mm
        self.paint(np.where(self.labels[box] == within, distance, 9), tissue, box=box)

    def vessels(
        self, root: Point, territory: np.ndarray, organ: Label, tissue: str, random: np.random.Generator
    ) -> None:
        for start, end, radius in vessel_tree(np.array(root), territory, 6.0, random):
            self.tube(start, end, radius, tissue, organ)

    def finish(self, random: np.random.Generator, strength: float) -> Compartment:
        """Multiply by a smooth random texture of deviation ``strength``, which the contrasts share only in part."""
        coarse = self.grid.with_spacing(3.0)
        shared, own = random.standard_normal((2, *coarse.shape), np.float32)
        texture = ndimage.gaussian_filter(shared + self._column * own, 1.2)
        self.image *= resample(Volume(1 + strength * texture / texture.std(), coarse), self.grid).array
        return Compartment(Volume(self.image, self.grid), Volume(self.labels, self.grid))

    def _box(self, low: np.ndarray, high: np.ndarray) -> tuple[slice, ...]:
        limits = zip(self._axes, low[::-1] - self._edge_mm, high[::-1] + self._edge_mm, strict=True)
        return tuple(slice(*np.searchsorted(axis, (start, stop))) for axis, start, stop in limits)
