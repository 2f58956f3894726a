"""Carries contours that were corrected by hand to the frames in the same state of breathing.

Every drawing, the first outline too, is taken back to the reference by its frame's motion. A frame gets a blend of
the drawings that lie next to it in depth of breath, and its own motion then carries that blend.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.analysis.tumour.carrying import Carried, TargetShape, window_round
from TR4DMRILib.analysis.tumour.edits import Place
from TR4DMRILib.analysis.tumour.following import Followed
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.sliding import SlidingField, still
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.result.reader import Result, sliding_motion

_ALIKE = 0.15
"""Depths within this share of the frames' range are one state of breathing."""
_LEAST_ALIKE_MM = 0.5

Weights = dict[Place | None, float]
"""The share of each correction in a blend. None stands for the first outline."""


class Likeness:
    """Which drawings an image takes its shape from. Depths are the breathing trace's, on which the reference is at 0.

    A correction that is in the same state as the first outline takes that one's place, and is its ``successor``.
    """

    def __init__(
        self, depths_mm: np.ndarray, first_mm: float, corrected: Collection[Place], left_out: Collection[int]
    ) -> None:
        self.depths_mm = depths_mm
        self._alike_mm = max(_ALIKE * float(np.ptp(np.delete(depths_mm, list(left_out)))), _LEAST_ALIKE_MM)
        depths = {at: 0.0 if at == "reference" else float(depths_mm[at]) for at in corrected if at not in left_out}
        near = [place for place, depth in depths.items() if abs(depth - first_mm) <= self._alike_mm]
        self.successor = min(near, key=lambda place: abs(depths[place] - first_mm), default=None)
        drawings: list[tuple[Place | None, float]] = [*depths.items(), *[(None, first_mm)] * (not near)]
        self._states: list[Weights] = []
        for place, depth in sorted(drawings, key=lambda drawing: drawing[1]):
            if not self._states or depth - min(self._states[-1].values()) > self._alike_mm:
                self._states.append({})
            self._states[-1][place] = depth

    def weights(self, depth_mm: float, frame: int | None = None) -> Weights:
        """Near a state, and beyond the last, only that state counts. In it, drawings near in time count most."""
        shallower = sum(min(state.values()) <= depth_mm for state in self._states)
        below, above = self._states[max(shallower - 1, 0)], self._states[min(shallower, len(self._states) - 1)]
        share = 0.0
        if below is not above:
            start, stop = max(below.values()), min(above.values())
            flat = min(self._alike_mm, (stop - start) / 4)
            way = float(np.clip((depth_mm - start - flat) / (stop - start - 2 * flat), 0, 1))
            share = way * way * (3 - 2 * way)
        weights: Weights = {}
        for state, part in ((below, 1 - share), (above, share)):
            apart = (abs(at - frame) if isinstance(at, int) and frame is not None else None for at in state)
            nearness = [1 / (1 + (len(self.depths_mm) if steps is None else steps)) ** 2 for steps in apart]
            weights |= {at: part * near / sum(nearness) for at, near in zip(state, nearness, strict=True) if part}
        return weights


@dataclass(frozen=True)
class Corrected:
    """The target on the reference, in each frame, and with the shape that it has at the mid-position.

    ``shifts_mm`` (frames, 3) is how far the corrections move its centre from where the reference's shape would be.
    ``reached`` are the frames that took something from a correction, and ``strangers`` the corrections that do not
    touch the contour which they replace.
    """

    shape: TargetShape
    frames: Sequence[Carried]
    middle: Carried
    shifts_mm: np.ndarray
    reached: Sequence[int] = ()
    strangers: Sequence[Place] = ()
    changes_shape: bool = False

    @classmethod
    def not_at_all(cls, shape: TargetShape, followed: Followed) -> Corrected:
        return cls(shape, followed.frames, shape.at_rest, np.zeros_like(followed.corrections_mm))


class Ways:
    """How a followed target gets from the reference to each image: by a motion, and then by a shift."""

    def __init__(self, result: Result, shape: TargetShape, followed: Followed) -> None:
        self._result, self._shape, self._followed = result, shape, followed

    def forward(self, shape: TargetShape, frame: int) -> Carried:
        carried = shape.in_frame(self._motion(frame, shape.surface, self._shape.side))
        return carried.at(carried.centre_mm + self._shift_mm(frame))

    def back(self, mask: Volume, place: Place) -> TargetShape:
        """A drawing on the reference. It goes with the target's side of the sliding surface, wherever it lies."""
        return self._back(mask, place, self._shape.side)

    def back_by_itself(self, mask: Volume, place: Place) -> TargetShape:
        """The same, with the side that holds most of the drawing."""
        return self.with_sides(self._back(mask, place, None).shares)

    def movable(self, shares: Volume) -> TargetShape:
        """A shape that `forward` can take."""
        if self._shape.side is None:
            return self.with_sides(shares)
        return TargetShape({True: shares}, self._result.reference.grid)

    def with_sides(self, shares: Volume) -> TargetShape:
        return TargetShape.stored(shares, self._result.reference.grid, sliding_motion(self._result, "reference"))

    def _back(self, mask: Volume, place: Place, side: bool | None) -> TargetShape:
        grid = self._result.reference.grid
        if place == "reference":
            return self.movable(_as_drawn(mask, grid).shares)
        mask = Volume(mask.array, mask.grid.shifted(-self._shift_mm(place)))
        shape = TargetShape.drawn(mask, grid, self._motion(place, mask.grid.corners(), side))
        return self._shape if shape.is_empty else self.movable(shape.shares)  # empty: the reference does not reach it

    def _motion(self, frame: int, around: np.ndarray, side: bool | None) -> SlidingField:
        if self._followed.keeps_shape:
            return still(None)
        motion = sliding_motion(self._result, frame, around)
        return motion if side is None else SlidingField(motion.side(side), motion.side(side))

    def _shift_mm(self, frame: int) -> np.ndarray:
        if self._followed.keeps_shape:
            return self._followed.frames[frame].centre_mm - self._shape.at_rest.centre_mm
        return self._followed.corrections_mm[frame]


def with_corrections(
    result: Result, shape: TargetShape, followed: Followed, contours: Mapping[Place, Volume], likeness: Likeness,
    time_shares: np.ndarray, progress: Progress,
) -> Corrected:  # fmt: skip
    """``shape`` is what has been ``followed``."""
    grid, ways, depths = result.reference.grid, Ways(result, shape, followed), likeness.depths_mm
    drawn = {place: _as_drawn(mask, grid) for place, mask in contours.items()}
    shapes: dict[Place | None, TargetShape] = {place: ways.back(mask, place) for place, mask in contours.items()}
    blend = _Blend({None: ways.movable(shape.shares), **shapes}, grid, ways)
    weights = [likeness.weights(depth, frame) for frame, depth in enumerate(depths)]
    frames, reached = list(followed.frames), []
    for frame in progress.over(range(len(frames)), len(frames), "Propagating the corrections"):
        if frame in drawn:
            frames[frame] = drawn[frame].at_rest
        elif list(weights[frame]) != [None]:
            frames[frame] = ways.forward(blend(weights[frame]), frame)
            reached.append(frame)
    at_rest: Weights = {"reference": 1.0} if "reference" in contours else likeness.weights(0)
    on_reference = shape if list(at_rest) == [None] else ways.with_sides(blend(at_rest).shares)
    shifts = np.array([each.centre_mm for each in frames]) - followed.path_mm
    shifts -= on_reference.at_rest.centre_mm - shape.at_rest.centre_mm
    before = {place: shape.at_rest if place == "reference" else followed.frames[place] for place in drawn}
    return Corrected(
        on_reference, frames, blend(likeness.weights(time_shares @ depths)).at_rest, shifts, reached,
        [at for at, each in drawn.items() if not before[at].voxels().whole(grid).array[each.gtv.array].any()],
        len({place for frame in np.flatnonzero(time_shares) for place in weights[frame]} | set(at_rest)) > 1,
    )  # fmt: skip


class _Blend:
    """Shape-based interpolation: the weighted mean of signed distances, taken with the centres laid on each other."""

    def __init__(self, shapes: Mapping[Place | None, TargetShape], lattice: Grid, ways: Ways) -> None:
        self._shapes, self._ways = shapes, ways
        self._grid = window_round(np.concatenate([each.surface for each in shapes.values()]), lattice, lattice)[1]
        self._depth = functools.cache(self._depth_of)

    def __call__(self, weights: Weights) -> TargetShape:
        if len(weights) == 1:
            return self._shapes[next(iter(weights))]
        rests = [self._shapes[place].at_rest for place in weights]
        centres = self._grid.to_index([each.centre_mm for each in rests])
        steps = (list(weights.values()) @ centres - centres) * (np.array(self._grid.shape) > 1)
        depth = np.zeros(self._grid.shape, np.float32)
        for (place, weight), step in zip(weights.items(), steps, strict=True):
            depth += weight * ndimage.shift(self._depth(place), step, order=1, mode="nearest")
        # Shapes that are unlike share little, but their blend must not shrink to less than the smallest.
        least = max(round(min(each.volume_ml for each in rests) / self._grid.voxel_ml), 1)
        shares = np.clip(0.5 + depth, 0, 1)
        if shares.sum() < 0.9 * least or shares.max() < 0.5:
            shares = np.clip(0.5 + depth - np.partition(depth.ravel(), -least)[-least], 0, 1)
        return self._ways.movable(Volume(shares, self._grid))

    def _depth_of(self, place: Place | None) -> np.ndarray:
        """How many voxels deep inside the shape each voxel lies. On the surface, its share tells."""
        shares = resample(self._shapes[place].shares, self._grid).array
        inside = shares >= min(0.5, shares.max())
        within, without = ndimage.distance_transform_edt(inside), ndimage.distance_transform_edt(~inside)
        return np.where(inside, within - 1.5 + shares, 0.5 + shares - without).astype(np.float32)


def _as_drawn(mask: Volume, lattice: Grid) -> TargetShape:
    """Of a mask on a window of the lattice, whose voxels stay as they are."""
    part = cropped(mask, lattice.spacing)
    return TargetShape({True: replace(part, array=part.array.astype(np.float32))}, lattice)
