"""The hard patient's exhaled anatomy, drawn once as a wall layer and a viscera layer."""

from __future__ import annotations

import functools

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.phantom.build import smoothstep
from TR4DMRILib.phantom.canvas import Canvas, Compartment, Label, Point, Signals
from TR4DMRILib.phantom.hard.physique import AORTA_NOTCH_MM, ARM_RADIUS_MM, TUMOUR_NAMES, Ellipsoid, Physique

_LENGTH_MM = 450.0
_EDGE_VOXELS = 1.25
_TEXTURE = 0.025  # real organs are nearly even between their vessels, which leaves a registration little to hold
_RIB_PITCH_MM = 26.0


def _signals(physique: Physique) -> Signals:
    lung = 15 + 195 * physique.lung_signal**2
    fat, mesentery, marrow = (1000, 800), (860, 690), (600, 420)
    if physique.fat_suppressed:
        fat, mesentery, marrow = (130, 110), (190, 170), (260, 220)
    return {
        "air": (0, 0), "fat": fat, "mesentery": mesentery, "marrow": marrow, "muscle": (380, 190), "cortex": (110, 70),
        "disc": (330, 600), "fluid": (170, 1000), "mediastinum": (470, 380), "lung": (lung, 0.8 * lung),
        "lung vessel": (360, 280), "liver": (560, 250), "liver vessel": (390, 480), "myocardium": (400, 250),
        "blood": (500, 110), "spleen": (410, 600), "kidney": (450, 650), "medulla": (320, 790), "bowel": (350, 450),
        "chyme": (260, 800), "tumour": (440, 620), "liver tumour": (430, 500),
    }  # fmt: skip


def _canvas(physique: Physique, width_mm: float, depth_mm: float, contrast: str, voxel_mm: float) -> Canvas:
    # Whole steps of the texture's 3 mm lattice, with room to spare, give it the same size whatever the voxel.
    size = (15 * np.ceil(width_mm / 15), 15 * np.ceil(depth_mm / 15), _LENGTH_MM)
    return Canvas(size, _signals(physique), contrast, voxel_mm, _EDGE_VOXELS * voxel_mm)


@functools.lru_cache(maxsize=4)
def wall_layer(physique: Physique, contrast: str, voxel_mm: float) -> tuple[Compartment, Volume]:
    """Fat, muscle, bones, aorta and arms, blank in the cavity; and the cavity's share of each voxel."""
    canvas = _canvas(physique, *physique.size_mm, contrast, voxel_mm)
    _trunk(canvas, physique)
    x, y, z = canvas.coordinates()
    a, b = physique.section(x, y, z)
    _skeleton(canvas, physique, a, b)
    if physique.arms_down:
        _arms(canvas, physique)
    radius = physique.fixed_tumour.radius_mm(contrast)
    canvas.ellipsoid(physique.fixed_tumour.centre, (radius, radius, radius), "tumour", Label.TUMOUR)
    cavity = canvas.cover(physique.section_distance(a, b, z))
    canvas.image *= 1 - cavity
    return canvas.finish(np.random.default_rng([physique.seed, 41]), _TEXTURE), Volume(cavity, canvas.grid)


def _trunk(canvas: Canvas, physique: Physique) -> None:
    x, y, z = canvas.coordinates()
    # The shoulders keep the body broad where the rib cage narrows.
    a, b = physique.section(x, y, np.minimum(z, physique.dome_z + 0.45 * (z - physique.dome_z)))
    ring, back = physique.ring_distance(a, b), smoothstep(b / physique.half_depth - 0.1)
    muscle = physique.muscle_mm + 17 * back * np.exp(-((a / 75) ** 2))
    fat = physique.fat_mm * (1 - 0.55 * back) * (1 - 0.35 * smoothstep((z - physique.dome_z + 40) / 160))
    canvas.paint(ring - muscle - fat, "fat", Label.WALL)
    canvas.paint(ring - muscle, "muscle")
    # A sheet of fat parts the muscles, and thins out here and there.
    canvas.paint(np.abs(ring - 0.72 * muscle) - 1.4 * np.sin(z / 31 + a / 23), "fat")


def _skeleton(canvas: Canvas, physique: Physique, a: np.ndarray, b: np.ndarray) -> None:
    z = canvas.coordinates()[2]
    ring = physique.ring_distance(a, b)
    slant = z - 0.4 * b  # ribs run down towards the front, where the lower ones stop short
    has_rib = (slant < physique.apex_z - 15) & (z > physique.dome_z - 150 - 0.9 * np.minimum(b, 0))
    between = np.where(has_rib, 0.7 * (slant % _RIB_PITCH_MM - _RIB_PITCH_MM / 2), 99)
    rib = np.sqrt((ring - 4.5) ** 2 + between**2) - 4.2
    sternum = np.maximum(np.maximum(np.abs(ring - 6) - 5, np.abs(a) - 15), np.maximum(b, physique.dome_z - 10 - z))
    bone = np.minimum(rib, np.maximum(sternum, z - physique.apex_z + 30))
    canvas.paint(bone, "cortex", Label.BONE)
    canvas.paint(bone + 1.8, "marrow")
    spine, level = physique.spine_distance(a, b), np.abs(z % _RIB_PITCH_MM - _RIB_PITCH_MM / 2)
    canvas.paint(spine - 19, "cortex", Label.BONE)
    canvas.paint(np.maximum(spine - 17, level - 9), "marrow")
    canvas.paint(np.maximum(spine - 18, 10.5 - level), "disc")
    canvas.paint(np.sqrt(a**2 + (b - physique.half_depth - 3) ** 2) - 6, "fluid", Label.WALL)
    canvas.paint(physique.aorta_distance(a, b) - AORTA_NOTCH_MM + 3, "blood", Label.WALL)


def _arms(canvas: Canvas, physique: Physique) -> None:
    """They touch the trunk below the armpit, and leave a wedge of air at the waist."""
    middle = physique.flank_x + ARM_RADIUS_MM - 10
    skin = 3 + 0.25 * physique.fat_mm
    for side in (-1, 1):

        def rod(radius: float, side: int = side) -> functools.partial[np.ndarray]:
            return functools.partial(_arm_distance, side * middle, physique.dome_z, radius)

        where = (side * middle, 20.0, 0.0), (ARM_RADIUS_MM + 20, ARM_RADIUS_MM + 20, _LENGTH_MM)
        canvas.shape(rod(ARM_RADIUS_MM), *where, "fat", Label.WALL)
        canvas.shape(rod(ARM_RADIUS_MM - skin), *where, "muscle")
        canvas.shape(rod(11), *where, "cortex")
        canvas.shape(rod(7), *where, "marrow")


def _arm_distance(
    middle: float, dome_z: float, radius: float, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> np.ndarray:
    inward = float(np.sign(middle)) * 18 * smoothstep((z - dome_z) / 170)
    girth = 0.93 + 0.07 * np.sin((z - dome_z) / 60)
    return np.sqrt((x - middle + inward) ** 2 + (y - 20) ** 2) - radius * girth


@functools.lru_cache(maxsize=4)
def viscera_layer(physique: Physique, contrast: str, voxel_mm: float) -> tuple[Compartment, Volume]:
    """The organs, which reach past the cavity; and the part of their signal that comes from lung parenchyma."""
    canvas = _canvas(physique, 2 * physique.half_width + 30, 2 * physique.half_depth + 30, contrast, voxel_mm)
    random = np.random.default_rng([physique.seed, 42])
    _abdomen(canvas, physique, random)
    x, y, z = canvas.coordinates()
    a, b = physique.section(x, y, z)
    above = physique.above_diaphragm(a, b, z)
    canvas.paint(-above - 3, "muscle", Label.VISCERA)
    canvas.paint(-above, "mediastinum")
    lung = physique.lung_distance(a, b, z)
    canvas.paint(lung, "lung", Label.LUNG)
    _heart(canvas, physique)
    canvas.tube(np.array(physique.point(0, 0, 85)), np.array(physique.point(0, 0.1, 260)), 8, "air", Label.VISCERA)
    _vessels(canvas, physique, random)
    for name, tumour in zip(TUMOUR_NAMES, physique.tumours, strict=True):
        radius = tumour.radius_mm(contrast)
        tissue = "liver tumour" if name == "liver" else "tumour"
        canvas.ellipsoid(tumour.centre, (radius, radius, radius), tissue, Label.TUMOUR)
    # What is brighter than parenchyma in the lung's place is vessel, heart or tumour, in proportion.
    plain, solid = canvas.signal("lung"), canvas.signal("lung vessel")
    parenchyma = plain * canvas.cover(lung) * np.clip((solid - canvas.image) / (solid - plain), 0, 1)
    parenchyma[canvas.labels == Label.HEART] = 0
    return canvas.finish(random, _TEXTURE), Volume(parenchyma, canvas.grid)


def _abdomen(canvas: Canvas, physique: Physique, random: np.random.Generator) -> None:
    canvas.paint(np.full((1, 1, 1), -9, np.float32), "mesentery", Label.VISCERA)
    for _ in range(round(190 - 2.5 * physique.fat_mm)):  # loops of bowel, packed more tightly in the lean
        start = np.array(physique.point(*random.uniform((-0.9, -0.9, -270), (0.9, 0.4, -90))))
        end, radius = start + random.normal(size=3) * 22, random.uniform(8, 14)
        canvas.tube(start, end, radius, "bowel", Label.VISCERA)
        canvas.tube(start, end, radius - 4, "air" if random.random() < physique.gas else "chyme", Label.VISCERA)
    lower = physique.left_dome_mm
    canvas.ellipsoid(physique.point(0.7, 0.45, lower - 62), (38, 40, 50), "spleen")
    colon = np.array([physique.point(across, -0.55, lower - drop) for across, drop in ((0.62, 85), (-0.1, 150))])
    canvas.tube(colon[0], colon[1], 14 + 30 * physique.gas, "bowel", Label.VISCERA)
    canvas.tube(colon[0], colon[1], 11 + 30 * physique.gas, "air", Label.VISCERA)
    canvas.ellipsoid(physique.point(0.45, -0.15, lower - 48), (38, 36, 42), "bowel")
    canvas.ellipsoid(physique.point(0.45, -0.15, lower - 48), (31, 29, 35), "fluid")
    canvas.ellipsoid(physique.point(0.47, -0.3, lower - 36), (25, 10 + 25 * physique.gas, 21), "air")
    for lobe in physique.liver_lobes:
        canvas.ellipsoid(lobe.centre, lobe.radii, "liver", Label.LIVER)
    canvas.ellipsoid(physique.point(-0.42, -0.5, -118), (14, 22, 15), "fluid", Label.VISCERA)  # the gall bladder
    for kidney in physique.kidneys:
        _kidney(canvas, kidney, 2 + 0.15 * physique.fat_mm, random)


def _kidney(canvas: Canvas, kidney: Ellipsoid, fat_mm: float, random: np.random.Generator) -> None:
    """A cortex round darker pyramids and a fatty sinus that opens towards the spine, in a capsule of fat."""

    def at(offset: np.ndarray) -> Point:
        x, y, z = (kidney.centre + offset * kidney.radii).tolist()
        return x, y, z

    wide, deep, tall = kidney.radii
    canvas.ellipsoid(kidney.centre, (wide + fat_mm, deep + fat_mm, tall + fat_mm), "fat", Label.VISCERA)
    canvas.ellipsoid(kidney.centre, kidney.radii, "kidney", Label.KIDNEY)
    outward = np.sign(kidney.centre[0])
    for height in np.linspace(-0.68, 0.68, 5):
        for turn in np.array([-1.1, 1.1]) + random.normal(size=2) * 0.3:
            reach = 0.55 * np.sqrt(1 - height**2)
            offset = np.array([outward * reach * np.cos(turn), reach * np.sin(turn), height])
            canvas.ellipsoid(at(offset), (6.5, 6.5, 6.5), "medulla")
    canvas.ellipsoid(at(np.array([-0.45 * outward, -0.15, 0])), (15, 7, 20), "fat")


def _heart(canvas: Canvas, physique: Physique) -> None:
    heart = physique.heart
    (x, y, z), (wide, deep, tall) = heart.centre, heart.radii

    def on_diaphragm(px: np.ndarray, py: np.ndarray, pz: np.ndarray) -> np.ndarray:
        return np.maximum(heart.distance(px, py, pz), -physique.above_diaphragm(*physique.section(px, py, pz), pz))

    canvas.shape(on_diaphragm, heart.centre, heart.radii, "myocardium", Label.HEART)
    canvas.ellipsoid((x + 0.36 * wide, y + 2, z + 8), (0.4 * wide, 0.55 * deep, 0.5 * tall), "blood")
    canvas.ellipsoid((x - 0.48 * wide, y - 4, z + 10), (0.32 * wide, 0.55 * deep, 0.5 * tall), "blood")


def _vessels(canvas: Canvas, physique: Physique, random: np.random.Generator) -> None:
    """A tree in each lung, and the portal and hepatic trees. Their territories do not depend on the voxel size."""
    reach = np.array([physique.half_width, physique.half_depth, _LENGTH_MM / 2])
    points = random.uniform(-reach, reach, (60_000, 3))
    x, y, z = points.T
    a, b = physique.section(x, y, z)
    inside = physique.section_distance(a, b, z) < 0
    lung = inside & (physique.lung_distance(a, b, z) < 0) & (physique.heart.distance(x, y, z) > 0)
    for side in (-1, 1):
        root = physique.point(0.16 * side, 0.05, 0.42 * physique.lung_height)
        canvas.vessels(root, points[lung & (side * a > 0)], Label.LUNG, "lung vessel", random)
    lobes = np.minimum(*(lobe.distance(x, y, z) for lobe in physique.liver_lobes))
    liver = points[inside & (lobes < 0) & (physique.above_diaphragm(a, b, z) < -3)]
    for first, root in enumerate((physique.point(-0.22, -0.05, -95), physique.point(-0.2, 0.15, -25))):
        canvas.vessels(root, liver[first::30], Label.LIVER, "liver vessel", random)
