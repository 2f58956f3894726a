"""Weighs where the images show a target against where the stored motion takes it.

The difference is a trend, which follows the breath, and a part of each frame's own. The trend is fitted to all frames,
so even a faint target shows it. Each part is then kept as far as it stands above the error of the search: a field
that was right is left alone, and one that was wrong is overruled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.trust.layers import Found

_OWN_MM = np.geomspace(0.1, 5, 18)
"""The deviations that are tried for a frame's own part."""
_LEAST_OWN_MM, _TREND_MM = 0.3, 20.0
_OUTLYING = 16.0
"""A frame's own part is an outlier past this squared Mahalanobis distance."""


@dataclass(frozen=True)
class SearchError:
    """The search's error along one axis. ``Testing/benchmarks/trust/targets.py`` tests it."""

    noise: float = 1.2
    """Times what least squares states."""
    bias_mm: float = 0.15
    misfit_mm: float = 2.0
    """A further bias, for each unit of the share that the target leaves unexplained."""


SAME_CONTRAST, OTHER_CONTRAST, PHASES = SearchError(), SearchError(bias_mm=0.65), SearchError(bias_mm=0.5)
"""A reference that is redrawn in another contrast has its edges less exactly, and a phase mixes several breaths."""


@dataclass(frozen=True)
class Refinement:
    """For each frame, the LPS correction of the stored motion and the covariance (3, 3) of the corrected place."""

    corrections_mm: np.ndarray
    covariances: np.ndarray


def refined(
    found: Sequence[Found | None], path_mm: np.ndarray, variances: np.ndarray, error: SearchError = SAME_CONTRAST
) -> Refinement:
    """``path_mm`` is the stored motion's, and ``variances`` are those that it states along an axis, for each frame."""
    stated, seen = variances[:, None, None] * np.eye(3), np.array([each is not None for each in found])
    if not seen.any():
        return Refinement(np.zeros_like(path_mm), stated)
    offsets = np.array([each.offset_mm if each else np.zeros(3) for each in found])
    information = np.array([each.information / error.noise**2 if each else np.zeros((3, 3)) for each in found])
    terms = _terms(path_mm, int(seen.sum()))
    fit = max((_Trend(terms, offsets, information, np.full(len(seen), mm**2)) for mm in _OWN_MM), key=lambda f: f.score)
    own, usual = fit.own, fit.weights
    for _ in range(2):  # a cough, or a false match
        is_outlier = np.einsum("fi,fij,fj->f", fit.left, usual, fit.left) > _OUTLYING
        beyond = is_outlier * np.sum(fit.left**2, axis=1)
        fit = _Trend(terms, offsets, information, own + beyond)

    values, vectors = np.linalg.eigh(information.sum(axis=0))
    axes = vectors[:, values > 1e-4 * values.max()]
    shown = axes @ axes.T  # a single plane leaves one direction to the stored motion
    unexplained = 1 - float(np.median([each.explained for each in found if each]))
    doubt = shown @ (fit.covariances + (error.bias_mm + error.misfit_mm * unexplained) ** 2 * np.eye(3)) @ shown
    noise, trend = np.trace(doubt[seen], axis1=1, axis2=2).mean(), np.sum(fit.values[seen] ** 2, axis=1).mean()
    size = max(trend - noise, np.trace(shown) * np.median(variances[seen]))
    unknown = np.linalg.inv(information + np.eye(3) / own[:, None, None])
    covariances = size / (size + noise) * doubt + shown @ unknown @ shown + (np.eye(3) - shown) @ stated
    covariances += beyond[:, None, None] * shown / 6 + ~seen[:, None, None] * shown @ stated

    # A difference that the search's own error could explain changes nothing. What that forgoes is added to the error.
    pulled = np.einsum("fij,fj->fi", fit.own[:, None, None] * fit.weights, fit.left)
    corrections = _share(trend, noise) * fit.values + _share(fit.own, _LEAST_OWN_MM**2)[:, None] * pulled
    forgone = size / (size + noise) * fit.values + pulled - corrections
    return Refinement(corrections, covariances + forgone[:, :, None] * forgone[:, None, :])


def _share(square: np.ndarray, noise: float) -> np.ndarray:
    """Nothing of what is under twice the noise's variance, and soon all of what is over it."""
    return 1 - (2 * noise / np.maximum(square, 2 * noise)) ** 2


def _terms(path_mm: np.ndarray, count: int) -> np.ndarray:
    """(frames, terms): one, and as far as ``count`` sightings allow, the depth of the breath and its rate."""
    swing = path_mm - path_mm.mean(axis=0)
    depth = swing @ np.linalg.svd(swing, full_matrices=False)[2][0]
    if count < 4 or depth.std() < 0.3:
        return np.ones((len(depth), 1))
    terms = np.column_stack([np.ones(len(depth)), depth / depth.std(), np.gradient(depth) / depth.std()])
    return terms[:, : 2 if count < 16 else 3]


class _Trend:
    """Generalised least squares, where each frame's own part has the variance ``own``. ``score`` is its evidence."""

    def __init__(self, terms: np.ndarray, offsets: np.ndarray, information: np.ndarray, own: np.ndarray) -> None:
        spread, size = np.eye(3) + own[:, None, None] * information, 3 * terms.shape[1]
        self.own, self.weights = own, information @ np.linalg.inv(spread)
        normal = np.einsum("fa,fb,fij->aibj", terms, terms, self.weights).reshape(size, size)
        normal += np.eye(size) / _TREND_MM**2
        inverse = np.linalg.inv(normal)
        factors = inverse @ np.einsum("fa,fij,fj->ai", terms, self.weights, offsets).ravel()
        self.values = terms @ factors.reshape(-1, 3)
        self.covariances = np.einsum("fa,fb,aibj->fij", terms, terms, inverse.reshape(-1, 3, terms.shape[1], 3))
        self.left = (offsets - self.values) * np.reshape(information.any(axis=(1, 2)), (-1, 1))
        misfit = np.minimum(np.einsum("fi,fij,fj->f", self.left, self.weights, self.left), _OUTLYING).sum()
        self.score = -misfit - np.linalg.slogdet(spread)[1].sum() - np.linalg.slogdet(normal)[1]
