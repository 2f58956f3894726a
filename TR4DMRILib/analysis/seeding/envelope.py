"""A smooth closed surface through a tumour's free edges, which continues them where it touches a wall or vessel.

The logarithm of its radius is a Gaussian process over the directions from its centre. Arrays are 2D or 3D.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.spatial import KDTree

from TR4DMRILib.analysis.seeding.rays import directions, profiles

_SPREADS = np.array([3.0, 0.07, 0.16, *(0.09 * (3 / order) ** 1.5 for order in range(3, 13))])
"""By order of spherical harmonic: size, distance of the centre from the seed, elongation, and then lobes."""
_STIFF = _SPREADS * [1, 1, 0.45, *[0.15] * 10]
_ROUNDS = [(search, turn < 5) for turn, search in enumerate(np.geomspace(0.25, 0.15, 10))]
"""How far from the surface an edge is sought, as a share of the radius, and whether the surface is still stiff."""
_SNUG = 0.8
"""A surface that passes through this share of the edges is not tried from elsewhere."""


@dataclass(frozen=True)
class Envelope:
    """``radii`` lie along `rays` from ``centre``. ``free_share`` of them end at an edge in the image,
    and ``snug_share`` pass through it to a fraction of a voxel.
    """

    centre: np.ndarray
    radii: np.ndarray
    free_share: float
    snug_share: float

    @property
    def rays(self) -> np.ndarray:
        return _model(len(self.centre)).rays

    @property
    def radius(self) -> float:
        return float(np.exp(np.log(self.radii).mean()))

    def heights(self, places: np.ndarray) -> np.ndarray:
        """How far each place lies outside the surface, along the line from the centre."""
        model, offsets = _model(len(self.centre)), places - self.centre + 1e-4
        distances = np.linalg.norm(offsets, axis=-1)
        heights = distances - np.where(distances < self.radii.min(), self.radii.min(), self.radii.max())
        near = (distances > 0.7 * self.radii.min()) & (distances < 1.2 * self.radii.max())
        nearest = model.fine.query(offsets[near] / distances[near, None])[1]
        heights[near] = distances[near] - np.exp(model.to_fine @ np.log(self.radii))[nearest]
        return heights

    def faces(self, places: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """Whether each place lies near the surface, and on or beside one of the marked rays."""
        offsets = places - self.centre + 1e-4
        distances = np.linalg.norm(offsets, axis=-1)
        near = (distances > 0.9 * self.radii.min()) & (distances < 1.2 * self.radii.max())
        near[near] = marked[KDTree(self.rays).query(offsets[near] / distances[near, None], 4)[1]].any(axis=1)
        return near


def fit_envelope(
    likeness: np.ndarray, spacing: np.ndarray, seed: np.ndarray, reach_mm: float, is_patchy: bool
) -> Envelope | None:
    """``likeness`` is over a half where the image looks like the tumour. None if no edge lies within reach.

    The seed is taken for the tumour's middle, unless a surface round the middle of what it sees fits clearly better.
    In a tumour that ``is_patchy``, a smaller one is only a piece of it.
    """
    found = _fit(likeness, spacing, seed, reach_mm)
    if found and found.snug_share > _SNUG and np.linalg.norm(found.centre - seed) < 0.3 * found.radius:
        return found
    middle = _middle(likeness, spacing, seed, reach_mm)
    for start in (middle, found.centre if found else None):
        if start is not None and np.linalg.norm(start - seed) > 0.4 * spacing.mean():
            other = _fit(likeness, spacing, start, reach_mm)
            if other and other.heights(seed[None])[0] < spacing.mean():
                least = 0.3 if found is None else max(1.1 * found.snug_share, 0.4)
                is_part = is_patchy and found is not None and other.radius < found.radius
                found = other if other.snug_share > least and not is_part else found
    return found


def _middle(likeness: np.ndarray, spacing: np.ndarray, seed: np.ndarray, reach_mm: float) -> np.ndarray:
    """The point from which the first edges lie about equally far in opposite directions."""
    rays, radii = directions(likeness.ndim, 96), np.arange(0, reach_mm, spacing.min() / 2)
    for _ in range(5):
        outside = profiles(likeness, spacing, seed, rays, radii) < 0.5
        lengths = np.where(outside.any(axis=1), radii[outside.argmax(axis=1)], reach_mm)
        near = lengths <= 2.5 * np.percentile(lengths, 35) + 2 * spacing.mean()
        seed = seed + 1.5 * np.mean(rays * np.where(near, lengths, np.median(lengths))[:, None], axis=0)
    return seed


def _fit(likeness: np.ndarray, spacing: np.ndarray, seed: np.ndarray, reach_mm: float) -> Envelope | None:
    """Each round takes the edge nearest to the surface on each ray, fits the surface to them, and moves to its centre.
    The search narrows with the misfit, and a close fit stays stiff, so that it does not creep along a wall.
    """
    model, dimensions = _model(likeness.ndim), likeness.ndim
    rays, step = model.rays, float(spacing.min()) / 3
    radii = np.arange(1, max(reach_mm / step, 6)) * step
    centre, logs, misfit, snug = seed, None, 1.0, 0.0
    for search, is_stiff in _ROUNDS:
        values = profiles(likeness, spacing, centre, rays, radii)
        edges, strengths = _edges(values, radii, float(spacing.min()))
        if logs is None:
            logs = np.full(len(rays), _first_size(edges, strengths, values, radii, dimensions))
            radii = radii[radii < 3.5 * np.exp(logs[0]) + 12 * step]
        size = np.exp(logs.mean())
        width = min(search, 3.3 * misfit) + 0.2 * spacing.mean() / size
        scores = strengths * np.exp(-0.5 * ((edges - logs[:, None]) / width) ** 2)
        chosen = (np.arange(len(rays)), scores.argmax(axis=1))
        trust = scores[chosen] ** 2
        if trust.sum() < 1:
            return None
        towards_seed = rays @ (seed - centre) / max(size, float(np.linalg.norm(seed - centre)))
        covariance = model.stiff if is_stiff or (snug > 0.5 and misfit * size < 0.08 * spacing.mean()) else model.supple
        scatter = np.diag((0.6 * width) ** 2 / np.maximum(trust, 1e-9))
        logs = towards_seed + covariance @ np.linalg.solve(covariance + scatter, edges[chosen] - towards_seed)
        misfit = float(np.quantile(np.abs(edges[chosen] - logs), 0.5, weights=trust, method="inverted_cdf"))
        is_free = scores[chosen] > 0.25
        snug = float(np.mean(is_free & (np.abs(edges[chosen] - logs) * size < 0.2 * spacing.mean() + 0.02 * size)))
        found = Envelope(centre, np.exp(logs), float(is_free.mean()), snug)
        points = rays * found.radii[:, None]
        shift = np.average(points, axis=0, weights=found.radii**dimensions) * dimensions / (dimensions + 1)
        distances = np.linalg.norm(points - shift, axis=1)
        logs = np.log(distances[KDTree((points - shift) / distances[:, None]).query(rays, 2)[1]]).mean(axis=1)
        centre = centre + shift
    return found


def _edges(values: np.ndarray, radii: np.ndarray, voxel_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """By ray and step: the log radius at which the ray leaves what is alike, and how clearly (0 where it does not).

    An edge is clear if tumour lies before it and none beyond. So cracks and passing vessels count little.
    """
    before, after = values[:, :-1], values[:, 1:]
    leaves = (before >= 0.5) & (after < 0.5)
    edges = np.log(radii[:-1] + radii[0] * np.where(leaves, (before - 0.5) / np.maximum(before - after, 1e-6), 0))
    total = np.cumsum(np.pad(values >= 0.5, ((0, 0), (1, 0))), axis=1)
    at = np.arange(1, len(radii))
    run = np.rint(np.maximum(0.3 * radii[:-1], 1.5 * voxel_mm) / radii[0]).astype(int)
    first, last = np.maximum(at - run, 0), np.minimum(at + run, len(radii))
    inner, outer = (total[:, at] - total[:, first]) / (at - first), (total[:, last] - total[:, at]) / (last - at)
    return edges, leaves * np.sqrt(inner * (1 - outer))


def _first_size(edges: np.ndarray, strengths: np.ndarray, values: np.ndarray, radii: np.ndarray, ndim: int) -> float:
    """The log radius of the ball round the seed that has most edges near it, and is well filled."""
    sizes = np.log(np.geomspace(3 * radii[0], radii[-1], 40))
    rays, steps = np.nonzero(strengths)
    votes = np.zeros((len(strengths), len(sizes)))
    near = np.exp(-0.5 * ((edges[rays, steps, None] - sizes) / 0.25) ** 2)
    np.maximum.at(votes, rays, strengths[rays, steps, None] ** 2 * near)
    shells = radii ** (ndim - 1)
    filled = np.cumsum((values >= 0.5).mean(axis=0) * shells) / np.cumsum(shells)
    return float(sizes[np.argmax(votes.mean(axis=0) * np.interp(np.exp(sizes), radii, filled))])


class _Model(NamedTuple):
    """The rays and their two covariances; then far more directions, and the matrix that interpolates to them."""

    rays: np.ndarray
    stiff: np.ndarray
    supple: np.ndarray
    fine: KDTree
    to_fine: np.ndarray


@functools.cache
def _model(dimensions: int) -> _Model:
    rays, fine = (directions(dimensions, count) for count in ((90, 720) if dimensions == 2 else (300, 6000)))
    stiff, supple = (legval(rays @ rays.T, spreads**2) for spreads in (_STIFF, _SPREADS))
    to_fine = legval(fine @ rays.T, _SPREADS**2) @ np.linalg.inv(supple + 1e-5 * np.eye(len(rays)))
    return _Model(rays, stiff, supple, KDTree(fine), to_fine)
