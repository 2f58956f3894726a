"""The motion of an rCASPR scan: a coarse 4D image, its fields, and the field that each line was acquired under."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.breathing.bins import equal_count_bins
from TR4DMRILib.breathing.soft_weights import bin_centres, phase_weights
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.fields import compose, invert, resample_field
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.kspace.cartesian.field_fit import fit_fields
from TR4DMRILib.kspace.cartesian.line_states import LineDepths, depth_field, depth_model, fit_depths
from TR4DMRILib.kspace.cartesian.maps import CalibratedScan
from TR4DMRILib.kspace.cartesian.solvers import low_rank_phases
from TR4DMRILib.kspace.cartesian.warp import gather, to_spline, voxel_shifts
from TR4DMRILib.methods.phase_motion import register_phases
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings


@dataclass(frozen=True, eq=False)
class Phase:
    """A coarse image, its field into exhale, the mask of what slides, and the most that two directions disagreed."""

    image: Volume
    field: Field
    cavity: Volume | None = None
    inconsistency_mm: float = 0.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Row n of (states, lines) ``weights`` holds the lines acquired under ``fields[n]``, which points into exhale."""

    phases: list[Phase]
    fields: list[Field]
    weights: np.ndarray
    warnings: list[str]


def estimate_motion(
    calibrated: CalibratedScan, signal: np.ndarray, settings: RcasprSettings, progress: Progress = SILENT
) -> Motion:
    """Sections 2.2 and 2.3 of Bruijnen 2022, then our refinement. ``signal`` is each shot's, and rises on inhaling."""
    coarse, shots, count = _CoarseScan(calibrated, settings), calibrated.scan.shots, settings.phases
    published = progress.part(0, 0.28) if settings.states else progress
    first, phases, warnings = coarse.phases(phase_weights(signal, count)[:, shots], None, published)
    if not settings.states:
        warnings = [*warnings, "Without motion states the phases understate the motion, by about 15% in the phantom."]
        return Motion(phases, [phase.field for phase in phases], _bin_weights(signal, count)[:, shots], warnings)
    model, fitted, image = coarse.fit(first, phases, signal, progress.part(0.28, 0.4))

    # Soft weights and the prior draw the phases together. So make them again, each from its own lines alone, with
    # the rest of k-space from the motion found so far.
    weights, spline = _bin_weights(fitted.depths[:, 0], count), to_spline(image)
    expected = np.array([gather(spline, voxel_shifts(depth_field(model, mean))) for mean in _bin_depths(fitted, count)])
    first, phases, warnings = coarse.phases(weights, expected, progress.part(0.4, 0.7))
    model, fitted, image = coarse.fit(first, phases, signal, progress.part(0.7, 0.82))
    model = coarse.corrected(image, model, fitted, phases[0].cavity, progress.part(0.82, 1))

    # The first image still lies a little deeper than its own lines, and exhale is where those are.
    exhale, *deeper = _bin_depths(fitted, count)
    to_exhale = invert(depth_field(model, exhale))

    def field(depths: np.ndarray) -> Field:
        return compose(depth_field(model, depths), to_exhale)

    phases[1:] = [replace(phase, field=field(mean)) for phase, mean in zip(phases[1:], deeper, strict=True)]
    depths, weights = fitted.states(settings.states)
    return Motion(phases, [field(state) for state in depths], weights, warnings)


def _bin_weights(signal: np.ndarray, count: int) -> np.ndarray:
    return 1.0 * (equal_count_bins(signal, count) == np.arange(count)[:, None])


def _bin_depths(fitted: LineDepths, count: int) -> np.ndarray:
    weights = _bin_weights(fitted.depths[:, 0], count)
    return weights @ fitted.depths / weights.sum(axis=1, keepdims=True)


class _CoarseScan:
    """The scan, cropped in k-space to the voxel size that the motion is measured at."""

    def __init__(self, calibrated: CalibratedScan, settings: RcasprSettings) -> None:
        self._scan, self._brightness, self._settings = calibrated.scan, calibrated.brightness, settings
        self._sense = calibrated.sense(self._scan.shape_at(settings.motion_mm))

    def phases(
        self, weights: np.ndarray, expected: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, list[Phase], list[str]]:
        """The complex image of the first phase, all phases with their fields into it, and warnings.

        Phases that will be made again are only a start, so they get half the iterations and are registered one way.
        """
        is_last, iterations = expected is not None or not self._settings.states, self._settings.low_rank_iterations
        images = low_rank_phases(
            self._sense,
            weights,
            weight=self._settings.low_rank_weight * self._brightness,
            iterations=iterations if is_last else (iterations + 1) // 2,
            expected=expected,
            progress=progress.part(0, 0.3),
        )
        series = Series.from_arrays(np.abs(images), self._scan.grid(images.shape[1:]))
        found = register_phases(series[0], series, own=0, both_ways=is_last, progress=progress.part(0.3, 1))
        phases = [
            Phase(image, resample_field(motion.field, image.grid), motion.cavity, found.inconsistency_mm)
            for image, motion in zip(series, found.phases, strict=True)
        ]
        return images[0], [replace(phases[0], cavity=found.cavity), *phases[1:]], found.warnings

    def fit(
        self, first: np.ndarray, phases: list[Phase], signal: np.ndarray, progress: Progress
    ) -> tuple[MotionModel, LineDepths, np.ndarray]:
        """The phases' motion as a model, each line's place in it, and the first phase again, from all lines."""
        scan, (model, phase_depths) = self._scan, depth_model([phase.field for phase in phases])
        centres = bin_centres(signal, len(phases))
        start = np.column_stack([np.interp(signal, centres, depths) for depths in phase_depths.T])
        offsets_s = scan.times_s - scan.centre_times_s[scan.shots]
        weight = self._settings.wavelet_weight * self._brightness
        return model, *fit_depths(
            self._sense, first, model, start, scan.shots, offsets_s, weight=weight, progress=progress
        )

    def corrected(
        self, image: np.ndarray, model: MotionModel, fitted: LineDepths, cavity: Volume | None, progress: Progress
    ) -> MotionModel:
        inside = None if cavity is None else mask_on(cavity, model.grid).array
        weight = self._settings.wavelet_weight * self._brightness
        return fit_fields(self._sense, image, model, fitted, inside, weight=weight, progress=progress)
