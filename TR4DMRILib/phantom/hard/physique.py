"""One hard patient's measurements and organs at exhale, in LPS millimetres.

In *section coordinates* (a, b, z) the cavity is a straight elliptic tube with a notch for the spine and the aorta.
Taper, sway, boxiness and the lumbar bulge all lie in the change of coordinates, which has a closed-form inverse.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.phantom.build import Tumour, ellipsoid_distance, smoothstep
from TR4DMRILib.phantom.canvas import Point

TUMOUR_NAMES = ("lung", "small", "on-wall", "fixed", "liver")
"""Free in a lower lobe; 10 mm wide; sliding on the wall; grown into the wall; under the liver's dome."""

SPINE_NOTCH_MM = 23.0
AORTA_NOTCH_MM = 14.0
ARM_RADIUS_MM = 38.0

# For each trait: its range, a prime, and seed 0's place in the range. Each seed steps on by the prime's root, which
# spreads any few seeds in a row over the whole range, as independent draws would not.
_TRAITS = {
    "half_width": (106, 142, 3, 0.48), "half_depth": (70, 98, 7, 0.55), "muscle_mm": (8, 20, 5, 0.4),
    "fat_mm": (3, 40, 31, 0.67), "dome_z": (-15, 45, 2, 0.45), "left_dome_mm": (-30, 12, 11, 0.3),
    "lung_height": (135, 185, 13, 0.5), "boxiness": (0.0, 0.3, 17, 0.6), "narrowing": (0.3, 0.5, 19, 0.5),
    "sway_mm": (-12, 12, 23, 0.55), "lung_signal": (0, 1, 29, 0.15), "gas": (0.03, 0.4, 37, 0.5),
    "left_gain": (0.55, 1.15, 41, 0.25), "back_gain": (0.1, 0.35, 43, 0.6), "kidney_gain": (0.4, 0.75, 47, 0.5),
    "chest_gain": (0.6, 1.7, 53, 0.45), "belly_gain": (0.1, 0.3, 59, 0.5),
}  # fmt: skip


@dataclass(frozen=True)
class Ellipsoid:
    centre: Point
    radii: Point

    def distance(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return ellipsoid_distance((x - self.centre[0], y - self.centre[1], z - self.centre[2]), self.radii)


@dataclass(frozen=True)
class Physique:
    """Half widths are the cavity's. ``left_dome_mm`` is the left dome's height above the right one, at ``dome_z``.

    ``lung_signal`` runs from 0 (as dark as air) to 1 (over a third of the liver's), and ``gas`` is the share of bowel
    loops that hold it. The gains are shares of the right dome's descent: of the left dome, of the diaphragm's back
    over its middle, of the kidneys and of the belly's bulge. ``chest_gain`` scales the rib cage's rise.
    """

    seed: int
    half_width: float
    half_depth: float
    muscle_mm: float
    fat_mm: float
    dome_z: float
    left_dome_mm: float
    lung_height: float
    boxiness: float
    narrowing: float
    sway_mm: float
    lung_signal: float
    gas: float
    left_gain: float
    back_gain: float
    kidney_gain: float
    chest_gain: float
    belly_gain: float

    @classmethod
    def drawn(cls, seed: int) -> Physique:
        traits = {
            name: low + (high - low) * ((first + seed * math.sqrt(prime)) % 1)
            for name, (low, high, prime, first) in _TRAITS.items()
        }
        return cls(seed, **traits)

    @property
    def arms_down(self) -> bool:
        return self.seed % 2 == 1

    @property
    def fat_suppressed(self) -> bool:
        return self.seed % 4 == 3

    @property
    def apex_z(self) -> float:
        return min(self.dome_z + self.lung_height, 212.0)

    @property
    def flank_x(self) -> float:
        """How far the trunk's skin reaches to either side."""
        return self.half_width + self.muscle_mm + self.fat_mm + 0.5 * abs(self.sway_mm)

    @property
    def size_mm(self) -> tuple[float, float]:
        """The width and depth of the box about the origin that holds the resting body."""
        arms = 2 * ARM_RADIUS_MM - 10 if self.arms_down else 0
        return 2 * (self.flank_x + arms + 6), 2 * (self.half_depth + self.muscle_mm + self.fat_mm + 22)

    def section(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle, across = self._across(z)
        a = (x - middle) / across
        middle, deep = self._deep(a, z)
        return a, (y - middle) / deep

    def place(self, a: np.ndarray, b: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(x, y) from section coordinates: the inverse of `section`."""
        (middle_x, across), (middle_y, deep) = self._across(z), self._deep(a, z)
        return middle_x + a * across, middle_y + b * deep

    def point(self, across: float, deep: float, above_dome_mm: float) -> Point:
        """The place at these shares of the cavity's half width (to the left) and half depth (to the back)."""
        z = self.dome_z + above_dome_mm
        x, y = self.place(np.array(across * self.half_width), np.array(deep * self.half_depth), np.array(z))
        return float(x), float(y), z

    def ring_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return ellipsoid_distance((a, b), (self.half_width, self.half_depth))

    def spine_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """From the axis of the vertebral bodies."""
        return np.sqrt(a * a + (b - (self.half_depth - 24)) ** 2)

    def aorta_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.sqrt((a - 17) ** 2 + (b - (self.half_depth - 51)) ** 2)

    def notch_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Negative in the spine, in all that lies behind it, and in the descending aorta, none of which slide."""
        spine = self.spine_distance(a, np.minimum(b, self.half_depth - 24)) - SPINE_NOTCH_MM
        return np.minimum(spine, self.aorta_distance(a, b) - AORTA_NOTCH_MM)

    def roof_z(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The height of the cavity's top, which has an apex over each lung."""
        return self.apex_z - 60 * (np.abs(a) / self.half_width - 0.5) ** 2 - 18 * (b / self.half_depth - 0.15) ** 2

    def section_distance(self, a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
        """About the signed distance outside the cavity, from section coordinates."""
        return np.maximum(np.maximum(self.ring_distance(a, b), -self.notch_distance(a, b)), z - self.roof_z(a, b))

    def cavity_distance(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.section_distance(*self.section(x, y, z), z)

    def diaphragm_z(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Two domes with deep recesses at the sides and the back, joined under the heart."""
        outward = (np.abs(a) / self.half_width - 0.48) / 0.52
        behind = b / self.half_depth + 0.15
        sag = np.where(outward > 0, 52, 12) * outward**2 + np.where(behind > 0, 50, 30) * behind**2
        return self.dome_z + self.left_dome_mm * smoothstep(a / 110 + 0.5) - sag

    def above_diaphragm(self, a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
        """About the signed distance from the diaphragm."""
        floor = self.diaphragm_z(a, b)
        slopes = self.diaphragm_z(a + 1, b) - floor, self.diaphragm_z(a, b + 1) - floor
        return (z - floor) / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)

    def lung_distance(self, a: np.ndarray, b: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Negative above the diaphragm and beside the mediastinum. The heart and the cavity cut this to shape."""
        mediastinum = 7 + 20 * np.exp(-((b / self.half_depth / 0.7) ** 2)) + 12 * self._rise(z) ** 2
        return np.maximum(-self.above_diaphragm(a, b, z), mediastinum - np.abs(a))

    @functools.cached_property
    def heart(self) -> Ellipsoid:
        size = (self.half_width * self.half_depth / (124 * 84)) ** 0.5
        return Ellipsoid(self.point(0.15, -0.42, 22 + 0.5 * self.left_dome_mm), (56 * size, 43 * size, 48))

    @functools.cached_property
    def liver_lobes(self) -> tuple[Ellipsoid, Ellipsoid]:
        """The diaphragm and the cavity cut them to shape."""
        right = Ellipsoid(self.point(-0.6, -0.15, -45), (0.68 * self.half_width, 1.15 * self.half_depth, 88))
        return right, Ellipsoid(self.point(-0.05, -0.6, -38), (0.5 * self.half_width, 0.5 * self.half_depth, 48))

    @functools.cached_property
    def kidneys(self) -> tuple[Ellipsoid, Ellipsoid]:
        """Right and left."""
        across = 28 / self.half_width + 0.3
        right, left = self.point(-across, 0.47, -142), self.point(across, 0.47, -122 + 0.5 * self.left_dome_mm)
        return Ellipsoid(right, (26, 22, 50)), Ellipsoid(left, (26, 22, 52))

    @functools.cached_property
    def tumours(self) -> tuple[Tumour, ...]:
        """In the order of `TUMOUR_NAMES`. The two on the wall change sides with the seed."""
        random = np.random.default_rng([self.seed, 40])
        side = 1 if self.seed % 3 == 1 else -1

        def near(value: float, spread: float) -> float:
            return float(value + random.uniform(-spread, spread))

        def over_diaphragm(across: float, deep: float, height_mm: float) -> Point:
            floor = self.diaphragm_z(np.array(across * self.half_width), np.array(deep * self.half_depth))
            return self.point(across, deep, float(floor) - self.dome_z + height_mm)

        def by_wall(side: int, angle: float, depth_mm: float) -> tuple[float, float]:
            across, deep = 1 - depth_mm / self.half_width, 1 - depth_mm / self.half_depth
            return side * across * math.cos(angle), deep * math.sin(angle)

        return (
            Tumour(over_diaphragm(-side * near(0.54, 0.03), near(0.38, 0.06), near(30, 4)), 24.0),
            Tumour(over_diaphragm(side * near(0.66, 0.03), near(-0.08, 0.06), near(42, 6)), 10.0),
            Tumour(over_diaphragm(*by_wall(side, near(0.8, 0.12), 11), near(52, 6)), 26.0),
            Tumour(self.point(*by_wall(-side, near(-0.1, 0.15), 7), near(0.45, 0.03) * self.lung_height), 28.0),
            Tumour(over_diaphragm(near(-0.52, 0.08), near(-0.05, 0.2), near(-42, 8)), 22.0),
        )

    @property
    def fixed_tumour(self) -> Tumour:
        return self.tumours[TUMOUR_NAMES.index("fixed")]

    def _rise(self, z: np.ndarray) -> np.ndarray:
        """0 up to a little below the dome, and 1 at the apex."""
        return np.clip((z - self.dome_z + 20) / (self.apex_z - self.dome_z + 20), 0, 1.15)

    def _across(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        waist = smoothstep((self.dome_z - 50 - z) / 150)
        sway = 0.5 * self.sway_mm * np.sin((z - self.dome_z) / 70)
        return sway, 1 - self.narrowing * self._rise(z) ** 2.5 - 0.08 * waist

    def _deep(self, a: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        taper = 1 - 0.9 * self.narrowing * self._rise(z) ** 2.5
        # The lumbar spine and the psoas muscles push the back of the cavity forwards, and leave its front alone.
        bulge = 18 * smoothstep((self.dome_z - 60 - z) / 160) * np.exp(-((a / 55) ** 2))
        deep = taper * (1 + self.boxiness * np.tanh((a / self.half_width) ** 2)) - bulge / (2 * self.half_depth)
        return 0.6 * self.half_depth * (1 - taper) - bulge / 2, deep
