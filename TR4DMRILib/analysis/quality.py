"""The checks that every frame of every method goes through. docs/quality.md says what each can and cannot find."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.body_wall import filled_body, inside_wall
from TR4DMRILib.analysis.coarsening import coarsen
from TR4DMRILib.analysis.dome_mismatch import dome_mismatch
from TR4DMRILib.analysis.field_checks import carried_back, field_metrics, grown, sliding_surface
from TR4DMRILib.analysis.local_mismatch import LocalComparison, Mismatch
from TR4DMRILib.analysis.metrics import cross_consistency, vic
from TR4DMRILib.analysis.verdicts import Metrics, judge, worst_is_shift
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.diaphragm import dome_columns
from TR4DMRILib.registration.fields import field_at, resample_field
from TR4DMRILib.registration.masks import body_mask
from TR4DMRILib.registration.warp import warp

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
        self._reference_grid = reference.grid
        grid = Reordering.to_axial(acquired).grid(acquired)
        fine = (grid.spacing < 0.8 * CHECK_MM) & (np.array(grid.shape) > 1)
        self._grid = grid.with_spacing(np.where(fine, CHECK_MM, grid.spacing)) if fine.any() else grid
        coarse = coarsen(reference, self._grid)
        body = filled_body(body_mask(coarse))
        seen = reference.grid.contains(self._grid.points())
        self._body = body.array & seen
        # The outermost voxels of an acquisition hold signal that has wrapped round from the other side.
        borders = [min(_BORDER_VOXELS, (size - 1) // 6) for size in self._grid.shape]
        seen &= np.pad(np.ones(self._grid.shape - 2 * np.array(borders), bool), [(n, n) for n in borders])
        self._local = LocalComparison(self._grid, seen & grown(body.array, 2))
        self._inner = inside_wall(body)
        self._domes = dome_columns(coarse)

    def measure(self, frame: Frame, deformed: Volume, acquired: Volume) -> dict[str, float | None]:
        metrics: dict[str, float | None] = dict.fromkeys(_IMAGE_METRICS)
        expected, observed = coarsen(deformed, self._grid), coarsen(acquired, self._grid)
        covered, surface = self._covered(frame.motion), sliding_surface(frame.cavity, self._grid)
        viscera = self._inner & ~surface
        metrics["covered_percent"] = 100 * float(covered.mean()) if covered.size else 0.0
        correlation = vic(expected.array, observed.array, self._body)
        if frame.observed is not None:
            metrics["vic"] = correlation
        if frame.observed is not None or correlation < _SAME_IMAGE:
            metrics |= self._dome_metrics(frame, expected, observed)
            inner, wall = self._local.compare(expected.array, observed.array, viscera, covered)
            if inner:
                metrics |= _worst(inner)
            if wall:
                metrics["wall_shift_mm"] = float(wall.shift_mm.max())
        if frame.second is not None:
            second = coarsen(frame.second, self._grid).array
            mismatch, _ = self._local.compare(expected.array, second, viscera, covered)
            metrics["ccc"] = cross_consistency(expected.array, second, observed.array, self._body)
            metrics["second_shift_mm"] = float(mismatch.shift_mm.max()) if mismatch else None
        return metrics | field_metrics(resample_field(frame.motion, self._grid), self._body & ~surface)

    def _dome_metrics(self, frame: Frame, expected: Volume, observed: Volume) -> dict[str, float | None]:
        domes = {side: carried_back(frame.motion, points) for side, points in self._domes.items()}
        metrics = {f"diaphragm_{side}_mm": dome_mismatch(expected, observed, points) for side, points in domes.items()}
        if t2 := frame.images.get("t2"):
            gaps = [dome_mismatch(observed, t2, points) for points in domes.values()]
            metrics["t2_diaphragm_mm"] = max((-gap for gap in gaps if gap is not None), key=abs, default=None)
        return metrics

    def _covered(self, motion: Field) -> np.ndarray:
        """For each cell of the local comparison, whether the frame takes it from inside the reference."""
        centres = self._local.centres
        return self._reference_grid.contains(centres + field_at(motion, centres))


def _worst(mismatch: Mismatch) -> dict[str, float]:
    shift, residual = float(mismatch.shift_mm.max()), float(mismatch.residual.max())
    spot = mismatch.centres[np.argmax(mismatch.shift_mm if worst_is_shift(shift, residual) else mismatch.residual)]
    places = {f"worst_{axis}_mm": float(value) for axis, value in zip("xyz", spot, strict=True)}
    return {"local_shift_mm": shift, "local_residual": residual, **places}
