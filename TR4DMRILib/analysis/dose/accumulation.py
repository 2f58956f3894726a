"""The dose that each tissue of the reference collects as it moves: the sum over frames of w D(x(t) - shift(t)).

x(t) is the true inverse of a frame's motion, on the tissue's own side of the sliding surface. Frames stream.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.dose.delivery import Delivery
from TR4DMRILib.analysis.dose.histogram import DoseFigure, Histogram
from TR4DMRILib.analysis.dose.room import RoomDose
from TR4DMRILib.analysis.dose.structures import Tissue
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at, resample_field, to_frame
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.warp import resample, sample
from TR4DMRILib.io.result.reader import Result, sliding_motion

_LATTICE_MM = 3.0
_WITHIN_MM, _SETTLED_MM = 0.05, 0.2
"""The inverse is solved to the first, unless its first correction is below the second, and the next so much smaller."""
_PROBES = {"target": 3000, "organ": 1200}
_ALONG_AN_AXIS = 0.7
"""The half-width that holds 95% of an error along one axis, over the radius that holds 95% of it in space."""
_SIX_WAYS = np.concatenate([np.eye(3), -np.eye(3)])[:, None]

Paths = dict[bool, Field]
"""For the viscera (True) and the wall (False), the displacement of each point of the reference."""


@dataclass(frozen=True)
class TissueDose:
    """A structure's histograms, and the share of its volume and time that lay outside the planned grid.

    ``probed`` is its histogram from fewer points. ``by_breath`` has that one's figures if every breath were like one
    of those seen, and ``displaced`` is it with the motion wrong by its uncertainty in each of six directions.
    """

    planned: Histogram
    accumulated: Histogram
    outside: float
    probed: Histogram
    by_breath: np.ndarray
    displaced: list[Histogram]


def accumulate(
    result: Result, dose: RoomDose, delivery: Delivery, tissues: Sequence[Tissue], *,
    breaths: Sequence[range], figures: Sequence[DoseFigure], mid_position: tuple[np.ndarray, np.ndarray] | None,
    progress: Progress,
) -> tuple[Volume, Volume, list[TissueDose]]:  # fmt: skip
    """The planned and the accumulated dose on the reference's anatomy, and the doses of each tissue.

    If the plan was made on the ``mid_position`` and not on the reference, that is given as the frames' shares of the
    time, and a shift that the plan's image lacks.
    """
    sides = _Sides(result, tissues)
    collectors = [_Collector(tissue, dose, result, figures) for tissue in tissues]
    shares = np.zeros(len(delivery.weights)) if mid_position is None else mid_position[0]

    def in_frame(frame: int) -> tuple[Paths, dict[bool, np.ndarray], list[_Sampled]]:
        paths, shift = sides.paths(frame), delivery.shifts_mm[frame]
        if not delivery.weights[frame]:
            return paths, {}, []
        radii = result.uncertainty(frame) if result.has_uncertainty and tissues else None
        images = sides.doses(dose, paths, shift, delivery.weights[frame])
        return paths, images, [each.sampled(frame, paths, shift, radii) for each in collectors]

    frames = np.flatnonzero(delivery.weights + shares).tolist()
    breath_of = {frame: number for number, breath in enumerate(breaths) for frame in breath}
    totals = {side: np.zeros(grid.shape, np.float32) for side, grid in sides.windows.items()}
    mean = {side: np.zeros((*sides.lattice.shape, 3)) for side in totals}
    done = progress.over(ordered_map(in_frame, frames), len(frames), "Accumulating the dose")
    for frame, (paths, images, sampled) in zip(frames, done, strict=True):
        for side, image in images.items():
            totals[side] += image
        for side in paths if shares[frame] else ():
            mean[side] += shares[frame] * paths[side].vectors
        for collector, each in zip(collectors, sampled, strict=False):
            collector.add(each, delivery.weights[frame], breath_of.get(frame))

    accumulated = sides.joined(totals)
    in_organs = accumulated.with_array(accumulated.array.copy())
    for collector in collectors:
        collector.draw(accumulated.array)
    planned = None if mid_position is None else {s: Field(v - mid_position[1], sides.lattice) for s, v in mean.items()}
    at_rest = dict.fromkeys(totals, Field.zero(sides.lattice))
    as_planned = sides.joined(sides.doses(dose, planned or at_rest, np.zeros(3), 1.0))
    return as_planned, accumulated, [collector.finished(in_organs, planned) for collector in collectors]


class _Sides:
    """Which voxels of the reference move with the viscera, and where each side's motion must be inverted exactly."""

    def __init__(self, result: Result, tissues: Sequence[Tissue]) -> None:
        self._result, self._grid = result, result.reference.grid
        stored = result.motion(0).grid
        is_coarse = stored.spacing.min() >= _LATTICE_MM
        self.lattice = stored if is_coarse else stored.with_spacing(np.maximum(stored.spacing, _LATTICE_MM))
        self._inside = sliding_motion(result, "reference").viscera_on(self._grid)
        for tissue in tissues:
            if tissue.kind != "target":
                self._inside[tuple(tissue.voxels.T)] = tissue.voxel_sides
        self.windows, self._boxes, self._nodes = {}, {}, {}
        for side in (True, False):
            own = self._inside == side
            for tissue in tissues:
                own[tuple(tissue.voxels[tissue.voxel_sides == side].T)] = True
            if own.any():
                (box,) = ndimage.find_objects(own.view(np.uint8))
                self._boxes[side] = box
                self.windows[side] = self._grid.window([part.start for part in box], [part.stop for part in box])
                near = grown(own, np.ceil(self.lattice.spacing.max() / self._grid.spacing))
                self._nodes[side] = np.flatnonzero(resample(Volume(near, self._grid), self.lattice).array > 0)
        points = self.lattice.points().reshape(-1, 3)
        self._points = {side: points[nodes].astype(float) for side, nodes in self._nodes.items()}

    def paths(self, frame: int) -> Paths:
        motion, paths = sliding_motion(self._result, frame), {}
        for side, points in self._points.items():
            vectors = -resample_field(motion.side(side), self.lattice).vectors  # good enough far from this side
            guess = vectors.reshape(-1, 3).take(self._nodes[side], axis=0)
            better = -field_at(motion.side(side), points + guess)
            guess -= better
            unsettled = np.flatnonzero(np.einsum("nc,nc->n", guess, guess) > _SETTLED_MM**2)
            better[unsettled] = to_frame(motion.side(side), points[unsettled], _WITHIN_MM) - points[unsettled]
            vectors.reshape(-1, 3)[self._nodes[side]] = better
            paths[side] = Field(vectors, self.lattice)
        return paths

    def doses(self, dose: RoomDose, paths: Paths, shift: np.ndarray, weight: float) -> dict[bool, np.ndarray]:
        images = {}
        for side, window in self.windows.items():
            images[side] = dose.through(
                Field(paths[side].vectors - shift.astype(np.float32), self.lattice), window
            ).array
            images[side] *= np.float32(weight)
        return images

    def joined(self, totals: dict[bool, np.ndarray]) -> Volume:
        array = np.zeros(self._grid.shape, np.float32)
        for side, box in self._boxes.items():
            np.copyto(array[box], totals[side], where=self._inside[box] == side)
        return Volume(array, self._grid)


@dataclass(frozen=True)
class _Sampled:
    """One frame's dose at a tissue's followed points, and at its probes: as found, and then displaced six ways."""

    followed: np.ndarray
    probes: np.ndarray
    outside: float


class _Collector:
    """Follows a few probes of every tissue, and all of a target. An organ's other points are read off the image."""

    def __init__(self, tissue: Tissue, dose: RoomDose, result: Result, figures: Sequence[DoseFigure]) -> None:
        self._tissue, self._dose, self._figures, self._is_rigid = tissue, dose, figures, tissue.is_rigid
        points = tissue.cloud.points
        chosen, self._probe_ml = _probes(dose.at(points), tissue.cloud.ml, _PROBES[tissue.kind])
        self._probes = points[chosen], tissue.sides[chosen]
        self._followed = np.zeros((0, 3)), np.zeros(0, bool)
        if tissue.kind == "target":
            voxels = result.reference.grid.to_world(tissue.voxels)
            self._followed = np.vstack([points, voxels]), np.append(tissue.sides, tissue.voxel_sides)
        self._sums = np.zeros(len(self._followed[0]))
        self._probe_sums = np.zeros((7 if result.has_uncertainty else 1, len(chosen)))
        self._outside = 0.0
        self._breath: int | None = None
        self._breath_sums, self._breath_weight = np.zeros(len(chosen)), 0.0
        self._by_breath: list[np.ndarray] = []

    def sampled(self, frame: int, paths: Paths, shift: np.ndarray, radii: Volume | None) -> _Sampled:
        tissue = self._tissue
        correction = 0 if tissue.corrections_mm is None else tissue.corrections_mm[frame]
        probes = _moved(*self._probes, paths)
        if self._is_rigid:
            rigid = _nearest_rigid(self._probes[0], probes, self._probe_ml)
            followed, probes = rigid(self._followed[0]), rigid(self._probes[0])
        else:
            followed = _moved(*self._followed, paths)
        followed, probes = followed + (correction - shift), probes + (correction - shift)
        places = probes[None]
        if radii is not None:
            stated = tissue.uncertainty_mm
            reach = _ALONG_AN_AXIS * sample(radii, probes + shift)[:, None] if stated is None else stated[frame]
            places = np.concatenate([places, probes + _SIX_WAYS * reach])
        outside = float(np.average(self._dose.lacks(probes), weights=self._probe_ml))
        return _Sampled(self._dose.at(followed), self._dose.at(places), outside)

    def add(self, sampled: _Sampled, weight: float, breath: int | None) -> None:
        self._sums += weight * sampled.followed
        self._probe_sums += weight * sampled.probes
        self._outside += weight * sampled.outside
        if breath != self._breath:
            self._end_breath()
            self._breath = breath
        self._breath_sums += weight * sampled.probes[0]
        self._breath_weight += weight

    def draw(self, array: np.ndarray) -> None:
        if self._tissue.kind == "target":
            array[tuple(self._tissue.voxels.T)] = self._sums[len(self._tissue.sides) :]

    def finished(self, image: Volume, planned: Paths | None) -> TissueDose:
        self._end_breath()
        tissue, cloud = self._tissue, self._tissue.cloud
        at_rest = cloud.points if planned is None else _moved(cloud.points, tissue.sides, planned)
        gy = self._sums[: len(cloud.points)] if tissue.kind == "target" else sample(image, cloud.points)
        probed, *displaced = (Histogram(each, self._probe_ml) for each in self._probe_sums)
        histograms = (Histogram(each, cloud.ml) for each in (self._dose.at(at_rest), gy))
        by_breath = np.reshape(self._by_breath, (-1, len(self._figures)))
        return TissueDose(next(histograms), next(histograms), self._outside, probed, by_breath, displaced)

    def _end_breath(self) -> None:
        if self._breath is not None and self._breath_weight:
            gy = self._breath_sums / self._breath_weight
            self._by_breath.append(Histogram(gy, self._probe_ml).figures(self._figures))
        self._breath_sums[:], self._breath_weight = 0, 0.0


def _moved(points: np.ndarray, sides: np.ndarray, paths: Paths) -> np.ndarray:
    for side, field in paths.items():
        if (sides == side).all():
            return points + field_at(field, points)
    moved = points.copy()
    for side, field in paths.items():
        moved[sides == side] += field_at(field, points[sides == side])
    return moved


def _nearest_rigid(points: np.ndarray, moved: np.ndarray, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The turn and the shift that take the points nearest to where they moved (Kabsch)."""
    here, there = (np.average(each, axis=0, weights=weights) for each in (points, moved))
    left, _, right = np.linalg.svd((weights[:, None] * (points - here)).T @ (moved - there))
    turn = left @ np.diag([1, 1, np.sign(np.linalg.det(left @ right))]) @ right
    return lambda others: (others - here) @ turn + there


def _probes(gy: np.ndarray, ml: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A sample of points and the volume that each stands for. Half of it goes to where the plan is hottest."""
    order = np.argsort(gy, kind="stable")
    heat = (gy[order].astype(float) / max(float(gy.max()), 1e-9)) ** 6 + 1e-12
    chance = 0.5 / len(gy) + 0.5 * heat / heat.sum()
    drawn = np.minimum(np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) / count), len(gy) - 1)
    places, counts = np.unique(drawn, return_counts=True)
    volumes = counts / chance[places]
    return order[places], volumes * (ml * len(gy) / volumes.sum())
