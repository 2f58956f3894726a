"""The margin recipe of van Herk et al. (IJROBP 2000; 47:1121), in the form that keeps the penumbra."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


@dataclass(frozen=True)
class MarginRecipe:
    """margin = alpha S + beta (sqrt(s^2 + p^2) - p), for systematic errors S, random errors s and a penumbra p.

    All are standard deviations in mm, the errors along each of the LPS axes. The target then gets at least the
    ``isodose`` in so many patients as ``confidence`` says. Both are shares.
    """

    systematic_mm: np.ndarray
    random_mm: np.ndarray
    penumbra_mm: float = 3.2
    isodose: float = 0.95
    confidence: float = 0.9

    @property
    def alpha(self) -> float:
        """The radius that holds that share of a normal distribution in 3D: 2.5 for 90%."""
        return float(np.sqrt(special.chdtri(3, 1 - self.confidence)))

    @property
    def beta(self) -> float:
        """How far inside the 50% level of a blurred edge the isodose lies: 1.64 for 95%."""
        return float(special.ndtri(self.isodose))

    def margins(self, motion_sd_mm: ArrayLike = 0.0) -> np.ndarray:
        """Motion during the beam blurs the dose as a random error does, and is added to those in quadrature."""
        blur = np.sqrt(self.random_mm**2 + np.square(motion_sd_mm) + self.penumbra_mm**2)
        return self.alpha * self.systematic_mm + self.beta * (blur - self.penumbra_mm)
