"""Fitting a spline: L-BFGS on data terms plus bending energy, with a multilevel preconditioner."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from TR4DMRILib.core.compiled import are_indices, compiled_in
from TR4DMRILib.imaging.separable import Matrices, transform, transposed
from TR4DMRILib.registration.numerics.descent import SolverLimits, minimise
from TR4DMRILib.registration.numerics.sampler import CHANNELS_WITH_GAIN, GAIN_STEP, Sampler, gain_of, misfit

if TYPE_CHECKING:
    from TR4DMRILib.registration.regularisers import Bending

_KERNELS = "TR4DMRILib.registration.numerics.solver_numba"


class Term(Protocol):
    """A cost that depends on moves: (3, z, y, x) displacements, or (4, z, y, x) with a change of gain."""

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        """The cost; its gradient is added to ``force``."""

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        """A positive estimate of the second derivative by each displacement."""


@dataclass(frozen=True)
class PseudoHuber:
    """The displaced samples should equal ``target``. Residuals past ``knee`` count linearly, not squared.

    With three ``channels`` the samples are no intensities, so a change of gain in the moves does not act on them.
    """

    sampler: Sampler
    target: np.ndarray
    weight: np.ndarray
    knee: float
    channels: int = CHANNELS_WITH_GAIN

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        moves, force = moves[: self.channels], force[: self.channels]
        return misfit(self.sampler.image, self.sampler.geometry, moves, self.weight, self.target, self.knee, force)

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        samples, slopes = self.sampler.sample_with_gradient(moves, self.weight), np.empty_like(moves)
        residual = samples[0] * gain_of(moves[: self.channels]) - self.target
        np.square(samples[1:], out=slopes[:3])
        np.square(samples[0] * np.float32(GAIN_STEP * (self.channels > 3)), out=slopes[3:])
        slopes *= self.weight / np.sqrt(1 + (residual / np.float32(self.knee)) ** 2)
        return slopes


@dataclass(frozen=True)
class Pinned:
    """The displacements should equal ``target`` (3, z, y, x), with ``weight`` (z, y, x) for each square millimetre."""

    target: np.ndarray
    weight: np.ndarray

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        here = self._voxels
        miss = moves[:3].reshape(3, -1)[:, here] - self.target.reshape(3, -1)[:, here]
        pull = self.weight.ravel()[here] * miss
        force[:3].reshape(3, -1)[:, here] += pull
        return 0.5 * float(np.vdot(pull, miss))

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        return self.weight * (np.arange(len(moves)) < 3)[:, None, None, None]

    @cached_property
    def _voxels(self) -> np.ndarray:
        return np.flatnonzero(self.weight)


class Strain:
    """The voxels of ``mask`` should not be strained: the squared symmetric part of the field's gradient."""

    def __init__(self, mask: np.ndarray, spacing: np.ndarray, weight: float) -> None:
        self._here = np.flatnonzero(mask)
        voxels = np.column_stack(np.unravel_index(self._here, mask.shape))
        neighbours = (tuple((voxels + step).T) for step in np.eye(3, dtype=int))
        self._next = np.array([np.ravel_multi_index(index, mask.shape, mode="clip") for index in neighbours])
        self._per_mm = (1 / spacing).astype(np.float32)
        self._weight = weight

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        moves, force = moves[:3].reshape(3, -1), force[:3].reshape(3, -1)
        return strain(moves, self._here, self._next, self._per_mm, self._weight, force)

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        return np.zeros((1, 1, 1, 1), np.float32)  # it resists no translation


def _has_voxels(moves: np.ndarray, here: np.ndarray, following: np.ndarray, *_: object) -> bool:
    return are_indices(here, moves.shape[1]) and are_indices(following, moves.shape[1])


@compiled_in(_KERNELS, _has_voxels, moves="3 all", here="n?", following="3 n?", per_mm="3", force="3 all")
def strain(
    moves: np.ndarray, here: np.ndarray, following: np.ndarray, per_mm: np.ndarray, weight: float, force: np.ndarray
) -> float:
    """The cost of `Strain` on (3, n) moves. ``following`` holds each voxel's neighbour along each axis, or itself."""
    slopes = (moves[:, following] - moves[:, None, here]) * per_mm[:, None]
    shear = (slopes + slopes.swapaxes(0, 1)) / 2
    stress = weight * shear * per_mm[:, None] * (following != here)
    force[:, here] -= stress.sum(axis=1)
    for axis, neighbours in enumerate(following):
        force[:, neighbours[neighbours != here]] += stress[:, axis, neighbours != here]
    return 0.5 * weight * float(np.sum(shear**2))


@dataclass(frozen=True)
class Prior:
    """Bending is counted from ``mean`` plus any mix of ``modes``, whose weights are expected to be about 1."""

    mean: np.ndarray
    modes: np.ndarray


def fit_spline(
    bending: Bending, basis: Matrices, terms: Sequence[Term], start: np.ndarray, at_start: np.ndarray,
    limits: SolverLimits, prior: Prior | None = None,
) -> tuple[np.ndarray, list[float]]:  # fmt: skip
    """The coefficients that minimise the terms plus the bending energy, and each term's cost.

    The search begins at the coefficients ``start``, whose moves are ``at_start``.
    """
    adjoint, first, *others = transposed(basis), *terms
    curvature = transform(sum((term.curvature(at_start) for term in others), first.curvature(at_start)), adjoint)
    inverse_hessian = bending.preconditioner(curvature, limits.stiffness)
    bending_force = bending.gradient(len(start), limits.stiffness)
    size, nothing = start.size, np.zeros(start.size, np.float32)
    mean = nothing if prior is None else prior.mean.ravel()
    modes = np.zeros((0, size), np.float32) if prior is None else prior.modes.reshape(-1, size)
    # The unknowns are the free part of the coefficients, followed by the modes' weights.
    stiff_modes = modes * curvature.ravel()
    mode_inverse = np.linalg.inv(np.dot(stiff_modes, modes.T) + np.eye(len(modes))).astype(np.float32)
    weights = mode_inverse @ np.dot(stiff_modes, start.ravel() - mean)

    tried: list[tuple[float, list[float]]] = []

    def length_mm(step: np.ndarray) -> float:
        return float(np.abs(mixed(step, nothing, modes) if len(modes) else step).max())

    def evaluate(unknowns: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        free, weights = unknowns[:size], unknowns[size:]
        moves = transform(mixed(unknowns, mean, modes).reshape(start.shape), basis) if tried else at_start
        force = np.zeros(moves.shape, np.float32)
        costs = [term.cost(moves, force) for term in terms]
        bent = bending_force(free)
        cost = sum(costs) + 0.5 * float(free @ bent + weights @ weights)
        tried.append((cost, costs))

        def gradient() -> np.ndarray:
            pull, whole = transform(force, adjoint).ravel(), np.empty_like(unknowns)
            np.add(pull, bent, out=whole[:size])
            if len(modes):
                whole[size:] = np.dot(modes, pull) + weights
            return whole

        return cost, gradient

    def precondition(gradient: np.ndarray) -> np.ndarray:
        whole = np.empty_like(gradient)
        inverse_hessian(gradient[:size], whole[:size])
        whole[size:] = mode_inverse @ gradient[size:]
        return whole

    unknowns = np.concatenate([start.ravel() - mean - weights @ modes, weights], dtype=np.float32)
    found = minimise(evaluate, precondition, length_mm, unknowns, limits)
    return mixed(found, mean, modes).reshape(start.shape), min(tried)[1]


@compiled_in(_KERNELS, lambda *given: len(given[0]) == sum(given[2].shape), unknowns="all", mean="n", modes="modes? n")
def mixed(unknowns: np.ndarray, mean: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """The line of coefficients whose free part and whose weights of the ``modes`` are the ``unknowns``."""
    return unknowns[: len(mean)] + mean + unknowns[len(mean) :] @ modes
