"""Ways to treat a moving target. Each says when the beam is on, where the PTV stands, and how wide its margins are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from TR4DMRILib.analysis.margins.recipe import MarginRecipe
from TR4DMRILib.analysis.motion.beam_timing import earlier
from TR4DMRILib.analysis.motion.statistics import Track
from TR4DMRILib.analysis.seeding.rays import directions

_DIRECTIONS = 400
_LEAST_RADIUS_MM = 0.25


@dataclass(frozen=True)
class Moments:
    """Where the target is at (..., n) moments, and where it was a latency before. ``weights`` are shares of time."""

    now_mm: np.ndarray
    before_mm: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, track: Track, latency_s: float) -> Moments:
        return cls(track.path_mm, earlier(track, latency_s), track.time_shares)

    @classmethod
    def at_exhale(cls, track: Track, statistics: Mapping[str, Any]) -> Moments:
        """The end-exhale positions, which stand in for the baseline from which a patient starts to hold."""
        points = np.array([breath["exhale_mm"] for breath in statistics["breaths"]])
        if not len(points):
            used = track.path_mm[track.time_shares > 0]
            points = used[[np.argmin(used @ statistics["main_axis"])]]
        return cls(points, points, np.full(len(points), 1 / len(points)))


@dataclass(frozen=True)
class Strategy:
    """The PTV is the target at each of (n, 3) ``anchors_mm``, grown by an ellipsoid with the radii ``margins_mm``.

    A gate lets the beam on while the depth along ``gate[0]`` is at most ``gate[1]``. When tracking, positions count
    from where the beam aims. ``scatter_mm`` is the SD of an error that the moments do not show.
    """

    key: str
    label: str
    kind: Literal["itv", "mid-position", "gating", "breath-hold", "tracking"]
    anchors_mm: np.ndarray
    margins_mm: np.ndarray
    gate: tuple[np.ndarray, float] | None = None
    scatter_mm: float = 0.0

    def under_beam(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """The target's positions, and each one's share of the time with the beam on."""
        weights = np.broadcast_to(moments.weights, moments.now_mm.shape[:-1])
        if self.gate is not None:
            weights = weights * (moments.before_mm @ self.gate[0] <= self.gate[1])
        return moments.now_mm - moments.before_mm if self.kind == "tracking" else moments.now_mm, weights

    def holds(self, points_mm: np.ndarray, tolerance_mm: float) -> np.ndarray:
        """Whether the whole target is in the PTV when its centre is at (..., 3) points."""
        return within_sweep(points_mm, self.anchors_mm, self.margins_mm + tolerance_mm)

    def motion_left(self, moments: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the SD and the range of the positions while the beam is on."""
        points, weights = self.under_beam(moments)
        mean = np.average(points, axis=0, weights=weights)
        variance = np.average((points - mean) ** 2, axis=0, weights=weights) + self.scatter_mm**2
        return mean, np.sqrt(variance), np.ptp(points[weights > 0], axis=0) + 4 * self.scatter_mm


def strategies(
    free: Moments,
    held: Moments,
    statistics: Mapping[str, Any],
    recipe: MarginRecipe,
    gates_mm: Sequence[float],
    hold_mm: float,
) -> list[tuple[Strategy, Moments]]:
    """Each way to treat, with the moments that it meets. A gate that no moment passes is left out."""
    axis, exhale = np.array(statistics["main_axis"]), statistics["gating"]["exhale_level_mm"]
    unset = np.zeros((1, 3)), np.zeros(3)
    gates = ((f"{mm:g}", (axis, exhale + mm)) for mm in gates_mm)
    drafts = [
        (Strategy("mid-position", "Mid-position", "mid-position", *unset), free),
        *((Strategy(f"gating-{mm}", f"Gating, {mm} mm", "gating", *unset, gate=gate), free) for mm, gate in gates),
        (Strategy("breath-hold", "Breath-hold", "breath-hold", *unset, scatter_mm=hold_mm), held),
        (Strategy("tracking", "Tracking", "tracking", *unset), free),
    ]
    found = [(Strategy("itv", "ITV", "itv", free.now_mm[free.weights > 0], recipe.margins()), free)]
    for draft, moments in drafts:
        if draft.under_beam(moments)[1].any():
            mean, sd, _ = draft.motion_left(moments)
            centre = np.zeros(3) if draft.kind == "tracking" else mean
            found.append((replace(draft, anchors_mm=centre[None], margins_mm=recipe.margins(sd)), moments))
    return found


def within_sweep(points_mm: np.ndarray, anchors_mm: np.ndarray, radii_mm: np.ndarray) -> np.ndarray:
    """Which of (..., 3) points lie in the convex hull of (n, 3) anchors, once that is grown by an ellipsoid.

    The hull stands for an ITV, since a target is wider than the loops of its path and so fills them.
    """
    radii, centre = np.maximum(radii_mm, _LEAST_RADIUS_MM), anchors_mm.mean(axis=0)
    points, anchors = (points_mm - centre) / radii, (anchors_mm - centre) / radii
    inside = np.linalg.norm(points, axis=-1) <= 1
    if len(anchors) > 1:
        sizes, axes = np.linalg.eigh(anchors.T @ anchors / len(anchors))
        ways = (directions(3, _DIRECTIONS) / np.sqrt(1 + 2 * np.abs(sizes))) @ axes.T  # closer along the flat sides
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        reach, doubtful = (anchors @ ways.T).max(axis=0) + 1, points[~inside]
        parts = np.array_split(doubtful, len(doubtful) // 4000 + 1)
        inside[~inside] = np.concatenate([(part @ ways.T <= reach).all(axis=1) for part in parts])
    return inside
