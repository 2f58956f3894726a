"""The checks that every frame of every method goes through. docs/quality.md says what each can and cannot find."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.body_wall import body_wall
from TR4DMRILib.analysis.coarsening import coarsen
from TR4DMRILib.analysis.field_checks import field_metrics
from TR4DMRILib.analysis.local_mismatch import LocalComparison, Mismatch
from TR4DMRILib.analysis.metrics import cross_consistency, vic
from TR4DMRILib.analysis.verdicts import Metrics, judge, worst_is_shift
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.diaphragm import diaphragm_offsets, dome_columns
from TR4DMRILib.registration.fields import field_at, resample_field
from TR4DMRILib.registration.masks import body_mask
from TR4DMRILib.registration.warp import warp

CHECK_MM = 5.0
"""Images are compared in voxels of about this size, or the acquired image's if those are larger."""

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
        if not all(np.isfinite(array).all() for array in (frame.motion.vectors, acquired.array)):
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
        self._reference_grid = reference.grid
        grid = Reordering.to_axial(acquired).grid(acquired)
        fine = (grid.spacing < 0.8 * CHECK_MM) & (np.array(grid.shape) > 1)
        self._grid = grid.with_spacing(np.where(fine, CHECK_MM, grid.spacing)) if fine.any() else grid
        coarse = coarsen(reference, self._grid)
        body = body_mask(coarse).array
        seen = reference.grid.contains(self._grid.points())
        self._body = body & seen
        wall = body_wall(Volume(body, self._grid))
        self._local = LocalComparison(self._grid, [self._body & ~wall, self._body & wall])
        self._columns = dome_columns(coarse)

    def measure(self, frame: Frame, deformed: Volume, acquired: Volume) -> dict[str, float | None]:
        metrics: dict[str, float | None] = dict.fromkeys(_IMAGE_METRICS)
        expected, observed = coarsen(deformed, self._grid), coarsen(acquired, self._grid)
        covered = self._covered(frame.motion)
        metrics["covered_percent"] = 100 * float(covered.mean()) if covered.size else 0.0
        correlation = vic(expected.array, observed.array, self._body)
        if frame.observed is not None or not correlation > 0.99999:
            metrics["vic"] = correlation
            for side, offset in diaphragm_offsets(expected, observed, self._columns).items():
                metrics[f"diaphragm_{side}_mm"] = offset
            inner, wall = self._local.compare(expected.array, observed.array, covered)
            if inner:
                metrics |= _worst(inner)
            if wall:
                metrics["wall_shift_mm"] = float(wall.shift_mm.max())
        if frame.second is not None:
            second = coarsen(frame.second, self._grid).array
            mismatch, _ = self._local.compare(expected.array, second, covered)
            metrics["ccc"] = cross_consistency(expected.array, second, observed.array, self._body)
            metrics["second_shift_mm"] = float(mismatch.shift_mm.max()) if mismatch else None
        return metrics | field_metrics(resample_field(frame.motion, self._grid), self._body, frame.cavity)

    def _covered(self, motion: Field) -> np.ndarray:
        """For each cell of the local comparison, whether the frame takes it from inside the reference."""
        centres = self._local.centres
        return self._reference_grid.contains(centres + field_at(motion, centres))


def _worst(mismatch: Mismatch) -> dict[str, float]:
    shift, residual = float(mismatch.shift_mm.max()), float(mismatch.residual.max())
    spot = mismatch.centres[np.argmax(mismatch.shift_mm if worst_is_shift(shift, residual) else mismatch.residual)]
    places = {f"worst_{axis}_mm": float(value) for axis, value in zip("xyz", spot, strict=True)}
    return {"local_shift_mm": shift, "local_residual": residual, **places}
