"""How far the patient moved between the reference and the frames, as the spine shows it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy

from TR4DMRILib.anatomy.spine import spine_mask
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.result.reader import Result, acquired_frame, sliding_motion

LEAST_MM = 1.5
"""A smaller shift is not told from none."""
_POINTS, _FRAMES = 600, 8
_BREATH_MM = 2.0
"""Breaths much shallower than this say nothing of how the spine follows them."""
_LEVER_MM = 15.0
"""A turn is only found about an axis from which the points lie further than this."""
_WAYS = (("to the right", "to the left"), ("forwards", "backwards"), ("towards the feet", "towards the head"))


@dataclass(frozen=True)
class BodyShift:
    """The rigid move of the spine: a turn (an LPS rotation vector) about ``centre_mm``, and then a shift."""

    centre_mm: np.ndarray
    shift_mm: np.ndarray
    turn_degrees: np.ndarray

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> BodyShift:
        """No move at all without a record, or where it is under `LEAST_MM`. A degree counts as a millimetre."""
        parts = [np.array(record[field.name], float) if record else np.zeros(3) for field in fields(cls)]
        return cls(*parts) if np.linalg.norm(parts[1:]) >= LEAST_MM else cls(*np.zeros((3, 3)))

    def __bool__(self) -> bool:
        return bool(self.shift_mm.any() or self.turn_degrees.any())

    def to_frames(self, points: np.ndarray) -> np.ndarray:
        """Where the move alone takes (n, 3) LPS points of the reference."""
        return self._turn.apply(points - self.centre_mm) + self.centre_mm + self.shift_mm

    def to_reference(self, points: np.ndarray) -> np.ndarray:
        return self._turn.apply(points - self.centre_mm - self.shift_mm, inverse=True) + self.centre_mm

    def undone(self, mask: Volume, grid: Grid | None = None) -> Volume:
        """A mask of the frames, where it would be if the patient had lain as in the reference."""
        if not self or not mask.array.any():
            return mask
        return Region.of_mask(mask).carried(self.to_reference, self.to_frames).on(grid or mask.grid)

    def in_words(self) -> str:
        parts = [
            f"{abs(mm):.0f} mm {ways[int(mm > 0)]}"
            for mm, ways in zip(self.shift_mm, _WAYS, strict=True)
            if abs(mm) >= 0.5
        ]
        turn = float(np.linalg.norm(self.turn_degrees))
        parts += [f"turned by {turn:.1f}\N{DEGREE SIGN}"] * (turn >= 0.5)
        return (
            f"The patient moved {np.linalg.norm(self.shift_mm):.1f} mm between the scans, measured on the spine "
            f"({', '.join(parts)}). Frames, paths and ITVs are in the scanner's coordinates and include that shift. "
            "Exports take it out of the structures on the reference image and on the planning CT."
        )

    @property
    def record(self) -> dict[str, Any]:
        return {name: value.round(3).tolist() for name, value in vars(self).items()}

    @property
    def _turn(self) -> scipy.spatial.transform.Rotation:
        return scipy.spatial.transform.Rotation.from_rotvec(self.turn_degrees, degrees=True)


def body_shift(result: Result) -> BodyShift:
    """False where the patient did not move, or where that cannot be measured. It is measured anew in older results."""
    return BodyShift.of(result.record["body_shift"] if "body_shift" in result.record else measured_shift(result))


def measured_shift(result: Result) -> dict[str, Any] | None:
    """The record of the shift. None for phases, whose reference is of the same scan, and without a still back in view.

    The spine moves a little with the breath, so its place is read off a line through the frames, at the depth of the
    reference's breath.
    """
    if result.cyclic or (first := acquired_frame(result, 0)) is None:
        return None
    random, reference = np.random.default_rng(0), result.reference
    mask = spine_mask(reference)
    points = mask.grid.to_world(np.argwhere(mask.array))
    points = random.permutation(points[first.grid.contains(points) | first.grid.is_slice])[:_POINTS]
    sound = [n for n, frame in enumerate(result.frames) if frame.verdict != "fail" and frame.metrics] or [
        n for n, frame in enumerate(result.frames) if frame.metrics
    ]
    if len(points) < 20 or not sound:
        return None
    everywhere = reference.grid.to_world(random.uniform(0.2, 0.8, (_POINTS, 3)) * (np.array(reference.grid.shape) - 1))
    centre, moves, depths = points.mean(axis=0), [], []
    for frame in np.unique(np.linspace(0, len(sound) - 1, _FRAMES).round().astype(int)):
        moves.append(
            _rigid(points - centre, sliding_motion(result, sound[frame], points).to_frame(points, False) - points)
        )
        depths.append(np.mean(-field_at(result.motion(sound[frame]), everywhere)[:, 2]) - moves[-1][2])
    depth, usual = np.array(depths) - np.mean(depths), np.median(moves, axis=0)
    slope = depth @ (moves - usual) / (depth @ depth + _BREATH_MM**2)
    held = moves - np.outer(depths, slope)
    move = np.median(held, axis=0)
    if np.median(np.linalg.norm((held - move)[:, :3], axis=1)) > max(1, np.linalg.norm(move[:3]) / 3):
        return None
    return BodyShift(centre, move[:3], np.degrees(move[3:])).record


def _rigid(points: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The shift and the small turn, in radians, that come nearest to the moves of (n, 3) points about their mean."""
    shift = np.mean(moves, axis=0)
    inertia = np.sum(points**2) * np.eye(3) - points.T @ points + len(points) * _LEVER_MM**2 * np.eye(3) / 10
    return np.concatenate([shift, np.linalg.solve(inertia, np.cross(points, moves - shift).sum(axis=0))])
