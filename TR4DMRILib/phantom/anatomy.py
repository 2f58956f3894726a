"""The exhaled anatomy: analytic shapes, drawn once on a fine grid as a wall layer and a viscera layer."""

from __future__ import annotations

import functools

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.phantom.build import APEX_Z, Build
from TR4DMRILib.phantom.canvas import Canvas, Compartment, Label

_VOXEL_MM = 1.25
_EDGE_MM = 1.6
_TEXTURE = 0.08

# Signal in (T1, T2), where 1000 is fat in T1.
_SIGNAL = {
    "air": (0, 0), "fat": (1000, 800), "muscle": (380, 190), "cortex": (110, 70), "marrow": (620, 430),
    "disc": (300, 640), "fluid": (170, 1000), "mesentery": (700, 560), "mediastinum": (520, 400), "lung": (50, 45),
    "lung vessel": (360, 300), "liver": (560, 260), "liver vessel": (330, 560), "myocardium": (400, 250),
    "blood": (500, 110), "spleen": (400, 600), "kidney": (360, 720), "bowel": (340, 450), "tumour": (480, 680),
}  # fmt: skip


@functools.lru_cache(maxsize=4)
def wall_layer(build: Build, contrast: str, coarseness: int = 1) -> tuple[Compartment, Volume]:
    """Fat, muscle, ribs and spine, blank in the cavity; and the cavity's share of each voxel."""
    canvas = Canvas((370, 280, 440), _SIGNAL, contrast, coarseness * _VOXEL_MM, coarseness * _EDGE_MM)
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

    cavity = canvas.cover(build.cavity_distance(x, y, z))
    canvas.image *= 1 - cavity
    return canvas.finish(np.random.default_rng([build.seed, 3]), _TEXTURE), Volume(cavity, canvas.grid)


@functools.lru_cache(maxsize=4)
def viscera_layer(build: Build, contrast: str, coarseness: int = 1) -> Compartment:
    """The organs. They reach past the cavity, which cuts them to shape."""
    canvas = Canvas((280, 190, 450), _SIGNAL, contrast, coarseness * _VOXEL_MM, coarseness * _EDGE_MM)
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
    below = (floor - z) / np.sqrt(1 + sum(np.gradient(floor, canvas.grid.spacing[0], axis=n) ** 2 for n in (1, 2)))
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
    return canvas.finish(random, _TEXTURE)
