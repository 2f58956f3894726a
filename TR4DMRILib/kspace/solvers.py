"""Iterative solvers. They know an operator only as a function from image to image."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from TR4DMRILib.core.progress import SILENT, Progress

Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradient(
    normal: Operator,
    right_side: np.ndarray,
    *,
    iterations: int,
    weight: float = 0.0,
    start: np.ndarray | None = None,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Solve (normal + weight) x = right_side, where ``normal`` is Hermitian and not negative.

    It ends early once the residual is at the level of single-precision rounding.
    """
    solution = np.zeros_like(right_side) if start is None else start.astype(right_side.dtype)
    residual = right_side.copy() if start is None else right_side - normal(solution) - weight * solution
    direction = residual.copy()
    energy, floor = _dot(residual, residual), 1e-13 * _dot(right_side, right_side)
    for _ in progress.over(range(iterations), iterations, "Reconstructing"):
        if energy <= floor:
            break
        turned = normal(direction) + weight * direction
        step = energy / _dot(direction, turned)
        solution += step * direction
        residual -= step * turned
        previous, energy = energy, _dot(residual, residual)
        direction *= energy / previous
        direction += residual
    return solution


def fista(
    gradient: Callable[[np.ndarray], Iterable[np.ndarray]],
    shrink: Callable[[np.ndarray, float], np.ndarray],
    start: np.ndarray,
    *,
    step: float,
    iterations: int,
    progress: Progress = SILENT,
) -> np.ndarray:
    """Minimise f + g by accelerated proximal gradient descent (FISTA, after Beck and Teboulle).

    ``gradient`` is that of f, and ``step`` at most one over its largest eigenvalue. If the items along the first axis
    do not affect each other's gradients, these may come one at a time, which saves their memory. ``shrink(x, step)``
    is the proximal map of step times g; it may overwrite x. Neither may keep x.
    """
    solution, ahead, pace = start.copy(), start.copy(), 1.0
    for _ in progress.over(range(iterations), iterations, "Reconstructing"):
        for item, slope in enumerate(gradient(ahead)):
            ahead[item] -= float(step) * slope
        latest = shrink(ahead, step)
        next_pace = (1 + math.sqrt(1 + 4 * pace**2)) / 2
        ahead = np.subtract(latest, solution, out=solution)
        ahead *= (pace - 1) / next_pace
        ahead += latest
        solution, pace = latest, next_pace
    return solution


def largest_eigenvalue(normal: Operator, shape: Sequence[int], *, iterations: int = 12) -> float:
    """By power iteration, which approaches it from below."""
    vector = np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    length = math.sqrt(_dot(vector, vector))
    for _ in range(iterations):
        vector = normal(vector / length)
        length = math.sqrt(_dot(vector, vector))
    return length


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """The real inner product. Partial sums are added in double precision, which large images need."""
    size = 2**16
    a, b = a.ravel(), b.ravel()
    return sum(float(np.vdot(a[n : n + size], b[n : n + size]).real) for n in range(0, a.size, size))
