"""One phantom patient's measurements at exhale, in LPS millimetres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

APEX_Z = 172.0
T2_WIDENING = 1.1
"""Tumours look this much wider in T2 than in T1 (Nie 2020)."""


def smoothstep(x: np.ndarray) -> np.ndarray:
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


@dataclass(frozen=True)
class Tumour:
    """A rigid ball. ``diameter_mm`` is its width in T1."""

    centre: tuple[float, float, float]
    diameter_mm: float

    def radius_mm(self, contrast: str = "t1") -> float:
        return self.diameter_mm / 2 * (T2_WIDENING if contrast == "t2" else 1.0)


@dataclass(frozen=True)
class Build:
    """The body cavity is an ellipse with a notch for the spine, which narrows towards the apex about `back_y`.

    The last three fields shape the motion: how much further the back and the right side of the diaphragm travel,
    and how much of its motion the mediastinum loses.
    """

    seed: int
    half_width: float
    half_depth: float
    muscle_mm: float
    fat_mm: float
    dome_z: float
    tumours: tuple[Tumour, ...]
    back_gain: float
    right_gain: float
    tether: float

    @classmethod
    def drawn(cls, seed: int) -> Build:
        random = np.random.default_rng([seed, 2])

        def near(value: float, spread: float) -> float:
            return float(value + random.uniform(-spread, spread))

        width, depth, dome = near(128, 6), near(84, 5), near(0, 8)
        tumours = (
            Tumour((near(0.50 * width, 3), near(4, 4), dome + near(104, 4)), 20.0),
            Tumour((near(0.55 * width, 3), near(24, 4), dome + near(24, 3)), 30.0),
            Tumour((near(-0.54 * width, 3), near(14, 4), dome + near(52, 5)), 40.0),
        )
        motion = near(0.12, 0.05), near(0.04, 0.04), near(0.3, 0.1)
        return cls(seed, width, depth, near(18, 2), near(11, 4), dome, tumours, *motion)

    @property
    def back_y(self) -> float:
        return 0.75 * self.half_depth

    def taper(self, z: np.ndarray) -> np.ndarray:
        """The cavity's size at height z, relative to its widest."""
        rise, fall = np.clip((z - 20) / (APEX_Z - 20), 0, 1.15), np.clip(-z / 200, 0, 1.2)
        return 1 - 0.3 * rise * rise * (0.5 + 0.5 * rise) - 0.05 * fall * fall

    def section(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(x, y) with the taper undone. Viscera slide along lines on which these stay the same."""
        scale = self.taper(z)
        return x / scale, (y - self.back_y) / scale + self.back_y

    def ring_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """About the signed distance outside the cavity's ellipse, from `section` coordinates."""
        return ellipsoid_distance((a, b), (self.half_width, self.half_depth))

    def spine_distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The distance from the axis of the vertebrae, from `section` coordinates."""
        return np.sqrt(a * a + (b - (self.half_depth - 10)) ** 2)

    def cavity_distance(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Negative inside the cavity."""
        a, b = self.section(x, y, z)
        return np.maximum(np.maximum(self.ring_distance(a, b), 24 - self.spine_distance(a, b)), z - APEX_Z)


def ellipsoid_distance(offsets: tuple[np.ndarray, ...], radii: tuple[float, ...]) -> np.ndarray:
    """The signed distance from an ellipse or ellipsoid, right to first order at its surface."""
    level = np.sqrt(sum((offset / radius) ** 2 for offset, radius in zip(offsets, radii, strict=True)) + 1e-9)
    slope = np.sqrt(sum((offset / radius**2) ** 2 for offset, radius in zip(offsets, radii, strict=True)) + 1e-13)
    return (level - 1) * level / slope
