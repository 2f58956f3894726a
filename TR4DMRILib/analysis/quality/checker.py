"""The checks that every frame of every method goes through. docs/quality.md says what each can and cannot find."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.metrics import cross_consistency
from TR4DMRILib.analysis.quality.field_checks import carried_back, field_metrics, sliding_surface
from TR4DMRILib.analysis.quality.local_mismatch import LocalComparison, Mismatch
from TR4DMRILib.analysis.quality.verdicts import Metrics, judge, worst_is_shift
from TR4DMRILib.anatomy.body_wall import filled_body, inside_wall
from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.imaging.masks import grown
from TR4DMRILib.imaging.warp import warp

CHECK_MM = 5.0
"""Images are compared in voxels of about this size, or the acquired image's if those are larger."""

_BORDER_VOXELS = 2
_SAME_IMAGE = 0.9995
"""A frame that correlates this well with the deformed reference was made from it, and cannot check it."""
_IMAGE_METRICS = ("vic", "local_shift_mm", "local_residual", "diaphragm_left_mm", "diaphragm_right_mm")


class QualityChecker:
    """Measures frames one at a time, and judges them once all are measured."""

    def __init__(self, reconstruction: Reconstruction) -> None:
        self._reference = reconstruction.reference
        self._times_s = reconstruction.times_s
        self._checks: _Checks | None = None
        self._preparing = threading.Lock()

    def measure(self, frame: Frame) -> dict[str, float | None]:
        """The frame's metrics, JSON-ready. One that could not be measured is None. Safe on several threads."""
        acquired = frame.observed or next(iter(frame.images.values()))
        delivered = frame.images.get("t1") if frame.observed else None
        arrays = [frame.motion.vectors, acquired.array, *(image.array for image in frame.images.values())]
        if not all(np.isfinite(array).all() for array in arrays):
            return {}
        with self._preparing:
            self._checks = self._checks or _Checks(self._reference, acquired.grid)
        deformed = delivered or warp(self._reference, frame.motion)
        metrics = self._checks.measure(frame, deformed, acquired)
        return {
            name: round(value, 4) if value is not None and math.isfinite(value) else None
            for name, value in metrics.items()
        }

    def records(self, all_metrics: Sequence[Metrics]) -> list[FrameRecord]:
        return judge(self._times_s, all_metrics)


class _Checks:
    """What is prepared once: the grid of the comparison, and the body and domes on it."""

    def __init__(self, reference: Volume, acquired: Grid) -> None:
        grid = Reordering.to_axial(acquired).grid(acquired)
        fine = (grid.spacing < 0.8 * CHECK_MM) & (np.array(grid.shape) > 1)
        self._grid = grid.with_spacing(np.where(fine, CHECK_MM, grid.spacing)) if fine.any() else grid
        coarse = coarsen(reference, self._grid)
        body = filled_body(body_mask(coarse))
        # In these coordinates the reference reaches from -1 to 1.
        self._to_reference = (2 * reference.grid.axes / reference.grid.extent[:, None]).astype(np.float32)
        offsets = self._grid.points().reshape(-1, 3) - reference.grid.centre.astype(np.float32)
        self._from_middle = self._to_reference @ offsets.T
        seen = ~self._beyond_reference(Field.zero(self._grid))
        self._body = body.array & seen
        # The outermost voxels of an acquisition hold signal that has wrapped round from the other side.
        borders = [min(_BORDER_VOXELS, (size - 1) // 6) for size in self._grid.shape]
        seen &= np.pad(np.ones(self._grid.shape - 2 * np.array(borders), bool), [(n, n) for n in borders])
        self._local = LocalComparison(self._grid, seen & grown(body.array, 2))
        self._inner = inside_wall(body)
        self._domes = dome_columns(coarse)

    def measure(self, frame: Frame, deformed: Volume, acquired: Volume) -> dict[str, float | None]:
        expected, observed = coarsen(deformed, self._grid), coarsen(acquired, self._grid)
        motion, surface = resample_field(frame.motion, self._grid), sliding_surface(frame.cavity, self._grid)
        beyond = self._beyond_reference(motion)
        covered, viscera = ~grown(beyond, 1), self._inner & ~surface
        metrics: dict[str, float | None] = dict.fromkeys(_IMAGE_METRICS)
        metrics["covered_percent"] = 100 * float(np.count_nonzero(self._body & ~beyond) / (self._body.sum() or 1))
        correlation = vic(expected.array, observed.array, self._body & covered)
        if frame.observed is not None:
            metrics["vic"] = correlation
        if frame.observed is not None or correlation < _SAME_IMAGE:
            metrics |= self._dome_metrics(frame, expected, observed)
            inner, wall = self._local.compare(expected.array, observed.array, viscera, covered)
            metrics |= _worst(inner) if inner else {}
            metrics |= {"wall_shift_mm": float(wall.shift_mm.max())} if wall else {}
        if frame.second is not None:
            second = coarsen(frame.second, self._grid).array
            # Where the second breath-hold ends its frame is blank, after a margin that repeats the edge.
            blank = coarsen(frame.second.with_array(frame.second.array == 0), self._grid).array > 0.3
            covered &= ~grown(blank & self._body, 4)
            between, _ = self._local.compare(expected.array, second, viscera, covered)
            metrics["ccc"] = cross_consistency(expected.array, second, observed.array, self._body & covered)
            metrics["second_shift_mm"] = float(between.shift_mm.max()) if between else None
        return metrics | field_metrics(motion, self._body & ~surface)

    def _dome_metrics(self, frame: Frame, expected: Volume, observed: Volume) -> dict[str, float | None]:
        """Positive where the result's dome is above the acquired one."""
        domes = {side: carried_back(frame.motion, points) for side, points in self._domes.items()}
        offsets = diaphragm_offsets(expected, observed, domes)
        metrics = {f"diaphragm_{side}_mm": None if mm is None else -mm for side, mm in offsets.items()}
        if t2 := frame.images.get("t2"):
            found = [mm for mm in diaphragm_offsets(observed, t2, domes).values() if mm is not None]
            metrics["t2_diaphragm_mm"] = max(found, key=abs, default=None)
        return metrics

    def _beyond_reference(self, motion: Field) -> np.ndarray:
        """The voxels that the frame takes from outside the reference."""
        steps = self._to_reference @ motion.vectors.reshape(-1, 3).T
        return (np.abs(self._from_middle + steps) > 1).any(axis=0).reshape(self._grid.shape)


def _worst(mismatch: Mismatch) -> dict[str, float]:
    shift, residual = float(mismatch.shift_mm.max()), float(mismatch.residual.max())
    spot = mismatch.centres[np.argmax(mismatch.shift_mm if worst_is_shift(shift, residual) else mismatch.residual)]
    places = {f"worst_{axis}_mm": float(value) for axis, value in zip("xyz", spot, strict=True)}
    return {"local_shift_mm": shift, "local_residual": residual, **places}
