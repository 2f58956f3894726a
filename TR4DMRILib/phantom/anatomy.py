"""The exhaled anatomy: analytic shapes, drawn once on a fine grid as a wall layer and a viscera layer."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.phantom.build import APEX_Z, Build, ellipsoid_distance
from TR4DMRILib.phantom.vessels import vessel_tree

_VOXEL_MM = 1.25
_EDGE_MM = 1.6

Distance = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Point = tuple[float, float, float]


class Label(enum.IntEnum):
    """Organs in `Torso.labels`. Vessels count as the organ they run through."""

    AIR = 0
    WALL = 1
    BONE = 2
    VISCERA = 3
    LUNG = 4
    LIVER = 5
    HEART = 6
    TUMOUR = 7


# Signal in (T1, T2), where 1000 is fat in T1.
_SIGNAL = {
    "air": (0, 0), "fat": (1000, 800), "muscle": (380, 190), "cortex": (110, 70), "marrow": (620, 430),
    "disc": (300, 640), "fluid": (170, 1000), "mesentery": (700, 560), "mediastinum": (520, 400), "lung": (50, 45),
    "lung vessel": (360, 300), "liver": (560, 260), "liver vessel": (330, 560), "myocardium": (400, 250),
    "blood": (500, 110), "spleen": (400, 600), "kidney": (360, 720), "bowel": (340, 450), "tumour": (480, 680),
}  # fmt: skip


@dataclass(frozen=True)
class Compartment:
    image: Volume
    labels: Volume


class _Canvas:
    """Paints shapes with soft edges, so that their surfaces keep their place between voxels."""

    def __init__(self, size_mm: Point, contrast: str) -> None:
        self.grid = Grid.centred(np.round(np.array(size_mm[::-1]) / _VOXEL_MM), _VOXEL_MM)
        self.image = np.zeros(self.grid.shape, np.float32)
        self.labels = np.zeros(self.grid.shape, np.uint8)
        self._column = ("t1", "t2").index(contrast)
        self._axes = [((np.arange(n) - (n - 1) / 2) * _VOXEL_MM).astype(np.float32) for n in self.grid.shape]

    def coordinates(self, box: tuple[slice, ...] = (slice(None),) * 3) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, y, x = (axis[part] for axis, part in zip(self._axes, box, strict=True))
        return x[None, None], y[None, :, None], z[:, None, None]

    def paint(
        self, distance: np.ndarray, tissue: str, label: Label | None = None, box: tuple[slice, ...] = (slice(None),) * 3
    ) -> None:
        image = self.image[box]
        image += cover(distance) * (_SIGNAL[tissue][self._column] - image)
        if label is not None:
            np.copyto(self.labels[box], np.uint8(label), where=distance < 0)

    def shape(self, distance: Distance, centre: Point, reach: Point, tissue: str, label: Label | None = None) -> None:
        box = self._box(np.subtract(centre, reach), np.add(centre, reach))
        self.paint(distance(*self.coordinates(box)), tissue, label, box)

    def ellipsoid(self, centre: Point, radii: Point, tissue: str, label: Label | None = None) -> None:
        def distance(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
            return ellipsoid_distance((x - centre[0], y - centre[1], z - centre[2]), radii)

        self.shape(distance, centre, radii, tissue, label)

    def vessels(
        self, root: Point, territory: np.ndarray, organ: Label, tissue: str, random: np.random.Generator
    ) -> None:
        for start, end, radius in vessel_tree(np.array(root), territory, 6.0, random):
            box = self._box(np.minimum(start, end) - radius, np.maximum(start, end) + radius)
            offsets, axis = [c - s for c, s in zip(self.coordinates(box), start, strict=True)], end - start
            along = np.clip(sum(o * a for o, a in zip(offsets, axis, strict=True)) / (axis @ axis), 0, 1)
            distance = np.sqrt(sum((o - along * a) ** 2 for o, a in zip(offsets, axis, strict=True))) - radius
            self.paint(np.where(self.labels[box] == organ, distance, 9), tissue, box=box)

    def finish(self, random: np.random.Generator) -> Compartment:
        """Multiply by a smooth random texture of 8%, which the two contrasts share only in part."""
        coarse = self.grid.with_spacing(3.0)
        shared, own = random.standard_normal((2, *coarse.shape), np.float32)
        texture = ndimage.gaussian_filter(shared + self._column * own, 1.2)
        self.image *= resample(Volume(1 + 0.08 * texture / texture.std(), coarse), self.grid).array
        return Compartment(Volume(self.image, self.grid), Volume(self.labels, self.grid))

    def _box(self, low: np.ndarray, high: np.ndarray) -> tuple[slice, ...]:
        limits = zip(self._axes, low[::-1] - _EDGE_MM, high[::-1] + _EDGE_MM, strict=True)
        return tuple(slice(*np.searchsorted(axis, (start, stop))) for axis, start, stop in limits)


def cover(distance: np.ndarray) -> np.ndarray:
    """The share of a voxel inside a surface, from its signed distance."""
    return np.clip(0.5 - distance * (1 / _EDGE_MM), 0, 1)


@functools.lru_cache(maxsize=4)
def wall_layer(build: Build, contrast: str) -> tuple[Compartment, Volume]:
    """Fat, muscle, ribs and spine, blank in the cavity; and the cavity's share of each voxel."""
    canvas = _Canvas((370, 280, 440), contrast)
    x, y, z = canvas.coordinates()
    a, b = build.section(x, y, z)
    ring = build.ring_distance(a, b)
    # The shoulders keep the body broad where the rib cage narrows.
    trunk = build.ring_distance(*build.section(x, y, np.minimum(z, 20 + 0.55 * (z - 20))))
    canvas.paint(trunk - build.muscle_mm - build.fat_mm, "fat", Label.WALL)
    canvas.paint(trunk - build.muscle_mm, "muscle")

    slant = z - 0.3 * b  # ribs run down towards the front
    between = np.where((slant > -110) & (slant < APEX_Z), 0.8 * (slant % 27 - 13.5), 99)
    rib = np.sqrt((ring - 6.5) ** 2 + between**2) - 5
    canvas.paint(rib, "cortex", Label.BONE)
    canvas.paint(rib + 2, "marrow")
    spine, level = build.spine_distance(a, b), np.abs(z % 27 - 13.5)
    canvas.paint(spine - 19, "cortex", Label.BONE)
    canvas.paint(np.maximum(spine - 17, level - 9.5), "marrow")
    canvas.paint(np.maximum(spine - 18, 11 - level), "disc")
    canvas.paint(np.sqrt(a**2 + (b - build.half_depth - 15) ** 2) - 5, "fluid")

    cavity = cover(build.cavity_distance(x, y, z))
    canvas.image *= 1 - cavity
    return canvas.finish(np.random.default_rng([build.seed, 3])), Volume(cavity, canvas.grid)


@functools.lru_cache(maxsize=4)
def viscera_layer(build: Build, contrast: str) -> Compartment:
    """The organs. They reach past the cavity, which cuts them to shape."""
    canvas = _Canvas((280, 190, 450), contrast)
    random = np.random.default_rng([build.seed, 4])
    width, dome = build.half_width, build.dome_z
    x, y, z = canvas.coordinates()
    canvas.paint(np.full((1, 1, 1), -9, np.float32), "mesentery", Label.VISCERA)
    for _ in range(70):
        centre = (random.uniform(-width, width), random.uniform(-80, 50), dome + random.uniform(-230, -90))
        canvas.ellipsoid(centre, tuple(random.uniform(9, 22, 3).tolist()), "air" if random.random() < 0.1 else "bowel")
    for side in (-1, 1):
        canvas.ellipsoid((side * 62, 46, dome - 160 + 12 * side), (26, 23, 50), "kidney")
        canvas.ellipsoid((side * 54, 42, dome - 160 + 12 * side), (11, 9, 22), "fat")
    canvas.ellipsoid((0.72 * width, 36, dome - 68), (38, 42, 50), "spleen")
    canvas.ellipsoid((0.42 * width, -20, dome - 62), (36, 34, 42), "bowel")
    canvas.ellipsoid((0.42 * width, -22, dome - 62), (27, 25, 32), "fluid")
    canvas.ellipsoid((-0.52 * width, 0, dome - 52), (84, 100, 84), "liver", Label.LIVER)
    canvas.ellipsoid((-5, -42, dome - 38), (52, 40, 40), "liver", Label.LIVER)

    # Two domes, the left one lower, joined under the heart.
    outward = (np.abs(x) - 0.45 * width) / (0.55 * width)
    sag = 42 * np.where(outward > 0, outward**2, 0.3 * outward**2) + 36 * ((y + 8) / build.half_depth) ** 2
    floor = dome - 6 - 6 * np.tanh(x / 30) - sag
    below = (floor - z) / np.sqrt(1 + sum(np.gradient(floor, _VOXEL_MM, axis=axis) ** 2 for axis in (1, 2)))
    canvas.paint(below, "mediastinum", Label.VISCERA)
    roof = z - (APEX_Z - 4) + ((np.abs(x) - 48) / 12) ** 2 + ((y - 18) / 14) ** 2
    canvas.paint(np.maximum(np.maximum(below, 0.7 * roof), 17 - np.abs(x)), "lung", Label.LUNG)
    canvas.ellipsoid((14, -34, dome + 26), (52, 42, 46), "myocardium", Label.HEART)
    canvas.ellipsoid((32, -32, dome + 24), (22, 24, 30), "blood")
    canvas.ellipsoid((-10, -40, dome + 26), (16, 22, 28), "blood")
    canvas.ellipsoid((12, 34, 0), (11, 11, 900), "blood", Label.VISCERA)
    canvas.ellipsoid((0, 8, APEX_Z), (8, 8, 90), "air")

    points = random.uniform((-width, -90, -150), (width, 90, APEX_Z), (60_000, 3))
    points = points[build.cavity_distance(*points.T) < 0]
    organ = canvas.labels[tuple(np.round(canvas.grid.to_index(points)).astype(int).T)]
    for side in (-1, 1):
        lung = points[(organ == Label.LUNG) & (side * points[:, 0] > 0)]
        canvas.vessels((side * 16, 8, dome + 78), lung, Label.LUNG, "lung vessel", random)
    canvas.vessels((-25, 5, dome - 85), points[organ == Label.LIVER][::8], Label.LIVER, "liver vessel", random)
    for tumour in build.tumours:
        radius = tumour.radius_mm(contrast)
        canvas.ellipsoid(tumour.centre, (radius, radius, radius), "tumour", Label.TUMOUR)
    return canvas.finish(random)
