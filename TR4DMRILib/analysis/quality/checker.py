"""The checks that every frame of every method goes through. docs/quality.md says what each can and cannot find."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from TR4DMRILib.analysis.metrics import cross_consistency
from TR4DMRILib.analysis.quality.field_checks import carried_back, field_metrics, sliding_surface
from TR4DMRILib.analysis.quality.findings import local_findings, with_redrawn
from TR4DMRILib.analysis.quality.inverse_consistency import inverse_consistency
from TR4DMRILib.analysis.quality.local_mismatch import LocalComparison
from TR4DMRILib.analysis.quality.second_opinion import second_opinion
from TR4DMRILib.analysis.quality.survey import OutOfView, Survey
from TR4DMRILib.analysis.quality.uncertainty import MOST_MM, radii
from TR4DMRILib.analysis.quality.verdicts import Metrics, judge
from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction, Redrawn
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.correlation import vic
from TR4DMRILib.imaging.deformed import Deformer, bounds, coarsened
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.masks import grown, mask_on
from TR4DMRILib.imaging.warp import warp

_SAME_IMAGE = 0.9995
"""A frame that correlates this well with the deformed reference was made from it, and cannot check it."""
_IMAGE_METRICS = ("vic", "local_shift_mm", "local_residual", "diaphragm_left_mm", "diaphragm_right_mm")


class QualityChecker:
    """Measures frames one at a time, and judges them once all are measured."""

    def __init__(self, reconstruction: Reconstruction) -> None:
        self._redrawn, self._doubts = reconstruction.redrawn, reconstruction.doubts
        self._reference = self._redrawn.image if self._redrawn else as_signal(reconstruction.reference)
        self._deform = Deformer(self._reference, later=True)
        self._times_s, self._cyclic = reconstruction.times_s, reconstruction.cyclic
        self._checks: _Checks | None = None
        self._preparing = threading.Lock()

    def check(self, frame: Frame) -> tuple[Frame, dict[str, float | None]]:
        """The frame with its uncertainty, and its metrics: JSON-ready, None if not measured. Thread-safe."""
        acquired = as_signal(frame.observed or next(iter(frame.images.values())))
        delivered = frame.images.get("t1") if frame.observed and not self._redrawn else None
        arrays = [frame.motion.vectors, acquired.array, *map(bounds, frame.images.values())]
        if not all(np.isfinite(array).all() for array in arrays):
            grid = frame.motion.grid
            return replace(frame, uncertainty=Volume(np.full(grid.shape, MOST_MM, np.float32), grid)), {}
        with self._preparing:
            self._checks = self._checks or _Checks(Survey(self._reference, acquired), frame.motion.grid, self._cyclic)
        deformed = as_signal(delivered) if delivered else self._deform(frame.motion)
        metrics, uncertainty = self._checks.measure(frame, deformed, acquired, self._redrawn)
        return replace(frame, uncertainty=uncertainty), {
            name: round(value, 4) if value is not None and math.isfinite(value) else None
            for name, value in metrics.items()
        }

    def measure(self, frame: Frame) -> dict[str, float | None]:
        return self.check(frame)[1]

    def records(self, all_metrics: Sequence[Metrics]) -> list[FrameRecord]:
        return judge(self._times_s, all_metrics, self._cyclic, self._doubts)


class _Checks:
    def __init__(self, survey: Survey, motion_grid: Grid, cyclic: bool) -> None:
        self._cyclic = cyclic
        self._survey, self._out_of_view = survey, OutOfView(survey, motion_grid)
        self._local = LocalComparison(survey.grid, survey.compared)

    def measure(
        self, frame: Frame, deformed: Volume, acquired: Volume, redrawn: Redrawn | None
    ) -> tuple[dict[str, float | None], Volume]:
        survey, grid = self._survey, self._survey.grid
        expected, observed = coarsened(deformed, grid), coarsen(acquired, grid)
        motion = resample_field(frame.motion, grid)
        beyond = survey.beyond_reference(motion)
        covered = ~grown(beyond, 1)
        viscera = mask_on(frame.cavity, grid).array if frame.cavity else survey.inner
        metrics: dict[str, float | None] = dict.fromkeys(_IMAGE_METRICS)
        metrics["covered_percent"] = 100 * float(np.count_nonzero(survey.body & ~beyond) / (survey.body.sum() or 1))
        correlation = vic(expected.array, observed.array, survey.body & covered)
        if frame.observed is not None:
            metrics["vic"] = correlation
        # The stored field blends the two motions within a voxel of the surface, so that layer counts as wall.
        inner = ~grown(~viscera, 1) if frame.cavity else viscera
        compared = self._local.compare(expected.array, observed.array, inner, covered)
        slides, alone = frame.cavity is not None, frame.second_opinion is None
        viscera_seen, wall_seen = compared.evidence
        radius = radii(motion, viscera, slides, alone, self._cyclic, viscera_seen, wall_seen)
        if frame.observed is not None or correlation < _SAME_IMAGE:
            metrics |= self._dome_metrics(frame, expected, observed)
            found, misplaced = local_findings(compared, motion, survey)
            if redrawn is not None:
                # Redrawing is never exact. With what it lacks added, the usual limits hold for the frame's own faults.
                whole = expected.array + warp(redrawn.remainder, motion, grid).array
                own = local_findings(self._local.compare(whole, observed.array, inner, covered), motion, survey)[0]
                found = with_redrawn(own, found)
            metrics |= found
            radius = radius.with_array(np.maximum(radius.array, misplaced))
        if frame.second_opinion is not None:
            apart, against = second_opinion(frame, frame.second_opinion, motion, compared, covered, survey)
            metrics |= against
            radius = radius.with_array(np.hypot(radius.array, apart))
        metrics["uncertainty_mm"] = float(np.median(radius.array[survey.body][::7])) if survey.body.any() else None
        if frame.second is not None:
            second = coarsened(frame.second, grid).array
            # Where the second breath-hold ends its frame is blank, after a margin that repeats the edge.
            blank = coarsen(frame.second.with_array(frame.second.array == 0), grid).array > 0.3
            covered &= ~grown(blank & survey.body, 4)
            between = self._local.compare(expected.array, second, inner, covered).mismatches[0]
            metrics["ccc"] = cross_consistency(expected.array, second, observed.array, survey.body & covered)
            metrics["second_shift_mm"] = float(between.shift_mm.max()) if between else None
        if frame.backward is not None:
            cavity = frame.cavity or (frame.second_opinion and frame.second_opinion.cavity)
            inside = mask_on(cavity, grid).array if cavity else viscera
            metrics |= inverse_consistency(motion, frame.backward, inside, Volume(survey.body, grid))
        metrics |= field_metrics(motion, survey.body & ~sliding_surface(frame.cavity, grid))
        return metrics, self._out_of_view.everywhere(radius, motion)

    def _dome_metrics(self, frame: Frame, expected: Volume, observed: Volume) -> dict[str, float | None]:
        """Positive where the result's dome is above the acquired one."""
        domes = {side: carried_back(frame.motion, points) for side, points in self._survey.domes.items()}
        offsets = diaphragm_offsets(expected, observed, domes)
        metrics = {f"diaphragm_{side}_mm": None if mm is None else -mm for side, mm in offsets.items()}
        if t2 := frame.images.get("t2"):
            found = [mm for mm in diaphragm_offsets(observed, t2, domes).values() if mm is not None]
            metrics["t2_diaphragm_mm"] = max(found, key=abs, default=None)
        return metrics
