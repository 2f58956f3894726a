"""Fitting a spline: L-BFGS on data terms plus bending energy, with a multilevel preconditioner."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from TR4DMRILib.imaging.separable import Matrices, transform, transposed
from TR4DMRILib.registration.sampler import CHANNELS_WITH_GAIN, GAIN_STEP, Sampler, gain_of, misfit
from TR4DMRILib.registration.spline import Spline

_HISTORY = 6


class Term(Protocol):
    """A cost that depends on moves: (3, z, y, x) displacements, or (4, z, y, x) with a change of gain."""

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        """The cost; its gradient is added to ``force``."""

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        """A positive estimate of the second derivative by each displacement."""


@dataclass(frozen=True)
class Match:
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
        samples = self.sampler.sample_with_gradient(moves, self.weight)
        residual = samples[0] * gain_of(moves[: self.channels]) - self.target
        samples[0] *= np.float32(GAIN_STEP * (self.channels > 3))
        slopes = np.square(samples[[1, 2, 3, 0][: len(moves)]])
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


class Rigid:
    """The voxels of ``mask`` should not be strained: the squared symmetric part of the field's gradient."""

    def __init__(self, mask: np.ndarray, spacing: np.ndarray, weight: float) -> None:
        voxels = np.argwhere(mask)
        self._here = np.ravel_multi_index(tuple(voxels.T), mask.shape)
        neighbours = (tuple((voxels + step).T) for step in np.eye(3, dtype=int))
        self._next = np.array([np.ravel_multi_index(index, mask.shape, mode="clip") for index in neighbours])
        self._per_mm = (1 / spacing[:, None]).astype(np.float32)
        self._weight = weight

    def cost(self, moves: np.ndarray, force: np.ndarray) -> float:
        moves, force = moves[:3].reshape(3, -1), force[:3].reshape(3, -1)
        slopes = (moves[:, self._next] - moves[:, None, self._here]) * self._per_mm
        strain = (slopes + slopes.swapaxes(0, 1)) / 2
        stress = self._weight * strain * self._per_mm * (self._next != self._here)
        force[:, self._here] -= stress.sum(axis=1)
        for axis, neighbours in enumerate(self._next):
            force[:, neighbours[neighbours != self._here]] += stress[:, axis, neighbours != self._here]
        return 0.5 * self._weight * float(np.sum(strain**2))

    def curvature(self, moves: np.ndarray) -> np.ndarray:
        return np.zeros((1, 1, 1, 1), np.float32)  # it resists no translation


@dataclass(frozen=True)
class Prior:
    """Bending is counted from ``mean`` plus any mix of ``modes``, whose weights are expected to be about 1."""

    mean: np.ndarray
    modes: np.ndarray

    def coefficients(self, weights: np.ndarray) -> np.ndarray:
        return self.mean + np.tensordot(weights, self.modes, 1)


@dataclass(frozen=True)
class SolverLimits:
    """The weight of bending, the most iterations, the longest step, and the step short enough to stop at."""

    stiffness: float
    iterations: int
    longest_step_mm: float
    tolerance_mm: float


def fit_spline(
    spline: Spline,
    basis: Matrices,
    terms: Sequence[Term],
    start: np.ndarray,
    limits: SolverLimits,
    prior: Prior | None = None,
    moves: np.ndarray | None = None,
) -> tuple[np.ndarray, list[float]]:
    """The coefficients that minimise the terms plus the bending energy, from ``start``, and each term's cost.

    ``moves`` are those of the start, if the caller has them.
    """
    adjoint = transposed(basis)
    at_start = moves = transform(start, basis) if moves is None else moves
    curvature = transform(sum((term.curvature(moves) for term in terms[1:]), terms[0].curvature(moves)), adjoint)
    smooth = _multilevel(spline, curvature, limits.stiffness)
    size = start.size
    mean = np.zeros(size, np.float32) if prior is None else prior.mean.ravel()
    modes = np.zeros((0, size), np.float32) if prior is None else prior.modes.reshape(-1, size)
    # The unknowns are the free part of the coefficients, followed by the modes' weights.
    stiff_modes = modes * curvature.ravel()
    mode_inverse = np.linalg.inv(stiff_modes @ modes.T + np.eye(len(modes))).astype(np.float32)
    weights = mode_inverse @ (stiff_modes @ (start.ravel() - mean))

    tried: list[tuple[float, list[float]]] = []

    def change(unknowns: np.ndarray) -> np.ndarray:
        return unknowns[:size] + unknowns[size:] @ modes if len(modes) else unknowns

    def evaluate(unknowns: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
        free, weights = unknowns[:size], unknowns[size:]
        moves = transform((mean + change(unknowns)).reshape(start.shape), basis) if tried else at_start
        force = np.zeros_like(moves)
        costs = [term.cost(moves, force) for term in terms]
        bending = limits.stiffness * spline.bending_force(free.reshape(start.shape)).ravel()
        cost = sum(costs) + 0.5 * float(free @ bending + weights @ weights)
        tried.append((cost, costs))

        def gradient() -> np.ndarray:
            pull = transform(force, adjoint).ravel()
            return np.concatenate([pull + bending, modes @ pull + weights])

        return cost, gradient

    def precondition(gradient: np.ndarray) -> np.ndarray:
        return np.concatenate([smooth(gradient[:size].reshape(start.shape)).ravel(), mode_inverse @ gradient[size:]])

    first = np.concatenate([start.ravel() - mean - weights @ modes, weights])
    found = _minimise(evaluate, precondition, lambda step: float(np.abs(change(step)).max()), first, limits)
    return (mean + change(found)).reshape(start.shape), min(tried)[1]


def _multilevel(spline: Spline, curvature: np.ndarray, stiffness: float) -> Callable[[np.ndarray], np.ndarray]:
    """An approximate inverse Hessian: the sum of diagonal inverses on ever coarser knots.

    Edges pin the field far harder than lung or liver do. A diagonal evens that out, and the coarser levels let
    featureless regions move as a whole.
    """
    bendings, ups, downs = spline.coarser_knots
    curvatures = itertools.accumulate(downs, transform, initial=curvature)
    inverses = [
        1 / (each + np.float32(stiffness * bending)) for each, bending in zip(curvatures, bendings, strict=True)
    ]

    def apply(gradient: np.ndarray, level: int = 0) -> np.ndarray:
        step = inverses[level] * gradient
        if level < len(ups):
            step += transform(apply(transform(gradient, downs[level]), level + 1), ups[level])
        return step

    return apply


def _minimise(
    evaluate: Callable[[np.ndarray], tuple[float, Callable[[], np.ndarray]]],
    precondition: Callable[[np.ndarray], np.ndarray],
    length_mm: Callable[[np.ndarray], float],
    unknowns: np.ndarray,
    limits: SolverLimits,
) -> np.ndarray:
    """L-BFGS. SciPy's takes no preconditioner and works in double precision, which here costs more than the data.

    ``evaluate`` gives the cost, and what works out the gradient: a rejected step and the last one need none.
    """
    cost, slope = evaluate(unknowns)
    gradient = slope()
    # The preconditioner is linear, so what it makes of each gradient gives what it would make of their mixes.
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = []
    scale, smoothed = 0.5, precondition(gradient)
    for left in reversed(range(limits.iterations)):
        rest, step, shares = -gradient, -smoothed, []
        for moved, turned, smooth_turn, product in reversed(history):
            shares.append(float(moved @ rest) / product)
            rest -= shares[-1] * turned
            step -= shares[-1] * smooth_turn
        step *= scale
        for (moved, turned, _, product), share in zip(history, reversed(shares), strict=True):
            step += (share - float(turned @ step) / product) * moved
        length = length_mm(step)
        if length < limits.tolerance_mm:
            break
        step *= min(1.0, limits.longest_step_mm / length)
        for _attempt in range(4):
            new_cost, slope = evaluate(unknowns + step)
            if new_cost <= cost + 1e-4 * float(gradient @ step):
                break
            step *= 0.3
        else:
            break
        if not left:
            return unknowns + step
        new_gradient = slope()
        turned, new_smoothed = new_gradient - gradient, precondition(new_gradient)
        product, smooth_turn = float(step @ turned), new_smoothed - smoothed
        if product > 1e-10 and (weight := float(turned @ smooth_turn)) > 0:
            history, scale = [*history[1 - _HISTORY :], (step, turned, smooth_turn, product)], product / weight
        unknowns, cost, gradient, smoothed = unknowns + step, new_cost, new_gradient, new_smoothed
    return unknowns
