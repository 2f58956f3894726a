"""Cubic B-spline displacements, and their bending energy."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.separable import Matrices, linear_matrices, positions, remembered, transform, transposed
from TR4DMRILib.registration.ladder import Ladder

UNIT_MM = 5.0
"""Costs are integrals in cubes of this side, so that one stiffness suits every voxel size and knot spacing."""

_TENSION_MM = 150.0
"""Over longer distances than this the field prefers to stay level rather than to keep its slope."""


def cell_size(grid: Grid) -> float:
    """A voxel's volume (for a slice, its area) in units of `UNIT_MM`."""
    return float(np.prod(grid.spacing[np.array(grid.shape) > 1] / UNIT_MM))


@remembered
def _cubic_weights(at: np.ndarray, size: int) -> np.ndarray:
    distance = np.abs(np.arange(size) - np.clip(at, 1, size - 2)[:, None])
    weights = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    weights[weights < 1e-7] = 0
    return (weights if size > 1 else np.ones((len(at), 1))).astype(np.float32)


class Spline:
    """Knots over a grid's field of view.

    Coefficients are float32 (channels, z, y, x). The first three channels are millimetres along the grid's axes.
    Over longer distances than ``tether_mm`` the field prefers to return to zero.
    """

    def __init__(self, domain: Grid, knot_mm: float, channels: int = 3, tether_mm: float = math.inf) -> None:
        self.channels, self._tether = channels, tether_mm**-4
        self.domain = domain
        self.knot_mm = knot_mm
        shape = np.where(np.array(domain.shape) > 1, np.ceil(domain.extent / knot_mm - 1e-3) + 3, 1)
        self.knots = Grid.centred(shape, knot_mm, domain.centre, domain.axes)
        # The cosine basis diagonalises the Laplacian, and with it the bending energy.
        cosines = [np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n) for n in self.knots.shape]
        to_cosines = [(rows / np.linalg.norm(rows, axis=1)[:, None]).astype(np.float32) for rows in cosines]
        self._cosines = Ladder(self.knots.shape, [to_cosines])
        z, y, x = ((2 * np.sin(np.pi * np.arange(n) / (2 * n)) / knot_mm) ** 2 for n in self.knots.shape)
        self._energies = self.energy(z[:, None, None] + y[:, None] + x).astype(np.float32)

    def zeros(self) -> np.ndarray:
        return np.zeros((self.channels, *self.knots.shape), np.float32)

    def energy(self, wavenumber_squared: np.ndarray) -> np.ndarray:
        """The bending stiffness, for each knot, of a wave."""
        return cell_size(self.knots) * (wavenumber_squared * (wavenumber_squared + _TENSION_MM**-2) + self._tether)

    def bending(self, channels: int, stiffness: float) -> Callable[[np.ndarray], np.ndarray]:
        """What gives the bending energy's gradient for a line of coefficients. The energy is half their product."""
        weights = np.zeros((2, channels, *self.knots.shape), np.float32)
        weights[1] = stiffness * self._energies
        return lambda coefficients: self._cosines(coefficients, weights.ravel(), np.empty_like(coefficients))

    @cached_property
    def coarser_knots(self) -> tuple[list[float], Ladder]:
        """For these knots and ever coarser ones, a knot's bending stiffness. Then the ladder between them."""
        levels = [self.knots]
        bendings: list[float] = []
        while True:
            spacing, count = (
                self.knot_mm * 2 ** len(bendings),
                math.prod(self.knots.shape) / math.prod(levels[-1].shape),
            )
            bendings.append(count * float(self.energy(np.array((1.6 / spacing) ** 2))))
            if max(levels[-1].shape) <= 3:
                break
            levels.append(levels[-1].with_spacing(2 * spacing))
        downs = [transposed(linear_matrices(coarse, fine)) for fine, coarse in pairwise(levels)]
        return bendings, Ladder(self.knots.shape, downs)

    def basis(self, grid: Grid) -> Matrices:
        """Takes coefficients to displacements on a parallel grid. Past the knots the field stays level."""
        return list(map(_cubic_weights, positions(grid, self.knots), self.knots.shape))

    def fitted(self, displacement: np.ndarray, grid: Grid) -> np.ndarray:
        """The coefficients nearest a (3, z, y, x) displacement on a parallel grid."""
        inverses = []
        for basis in self.basis(grid):
            slope = np.diff(np.eye(basis.shape[1]), axis=0)  # settles the knots that no voxel reaches
            inverses.append(np.linalg.solve(basis.T @ basis + 1e-3 * slope.T @ slope, basis.T).astype(np.float32))
        return transform(displacement, inverses)
