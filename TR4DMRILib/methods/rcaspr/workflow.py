"""Motion-compensated T2 from rCASPR k-space (Bruijnen 2022, Fig. 2): one sharp exhale image, and its phases."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from TR4DMRILib.analysis.gradient_entropy import gradient_entropy
from TR4DMRILib.breathing.coil_clustering import ClusteredSignal, clustered_signal
from TR4DMRILib.breathing.polarity import polarity
from TR4DMRILib.breathing.self_gating import NoBreathing, belt_signal
from TR4DMRILib.breathing.soft_weights import gate_weights
from TR4DMRILib.core.errors import Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Deformer
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense
from TR4DMRILib.kspace.cartesian.maps import CalibratedScan, coarse_images, read_maps
from TR4DMRILib.kspace.cartesian.scan import CartesianScan, read_cartesian, shot_layout
from TR4DMRILib.kspace.cartesian.solvers import MovingSense, compensated_image, gated_image
from TR4DMRILib.kspace.cartesian.warp import voxel_shifts
from TR4DMRILib.kspace.coil_maps import root_sum_of_squares
from TR4DMRILib.kspace.coils import coil_mixing, mix
from TR4DMRILib.kspace.extra import require_extra
from TR4DMRILib.methods.finish import finish
from TR4DMRILib.methods.phase_motion import cavity_volume
from TR4DMRILib.methods.rcaspr.motion import Motion, estimate_motion
from TR4DMRILib.methods.rcaspr.record import doubts, phase_times_s, rcaspr_record
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings

_LEAST_SHOTS_IN_PHASE = 4
_SEARCH_MM = (1.5, 3.0, 4.5, 6.0, 7.5)
_SEARCH_FACTORS = (0.5, 1, 2, 5, 10)  # the paper's weights over the one that it chose
_INTERPRETER_BYTES = 600_000_000

Maps = str | os.PathLike[str] | np.ndarray


def rcaspr(
    raw: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    coil_maps: Maps | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    **settings: Any,
) -> Result:
    """Reconstruct a Cartesian ISMRMRD file into a result folder. ``settings`` are the fields of `RcasprSettings`.

    ``coil_maps`` replace the self-calibrated ones: a complex (coils, slice, phase, readout) array over the scan's
    field of view, or a .npy or .cfl file of it.
    """
    started, chosen = time.perf_counter(), RcasprSettings(**settings)
    require_extra()
    check_destination(out, overwrite, inputs=[path for path in (raw, coil_maps) if isinstance(path, str | os.PathLike)])
    calibrated = read_and_calibrate(raw, chosen, coil_maps, progress.part(0, 0.05))
    scan, notes = calibrated.scan, calibrated.scan.raw.notes

    progress.update(0.05, "Finding the breathing")
    breathing = breathing_signal(scan, chosen)

    sense = calibrated.sense(scan.shape)
    gated_by = partial(
        gated_image, sense, weight=chosen.wavelet_weight * calibrated.brightness, iterations=chosen.iterations
    )
    uncorrected = scan.volume(gated_by(np.ones(len(scan.shots)), progress=progress.part(0.07, 0.1)))
    gate = gate_weights(breathing.values, chosen.phases)[scan.shots]
    gated = gated_by(gate, progress=progress.part(0.1, 0.13))

    trials, entropies, best = _trials(scan, chosen), [], None
    for number, trial in enumerate(trials):
        part = progress.part(0.13, 0.9).part(number / len(trials), (number + 1) / len(trials))
        motion = estimate_motion(calibrated, breathing.values, trial, part.part(0, 0.25))
        image = compensate(calibrated, sense, motion, gated, trial, part.part(0.25, 1))
        entropies.append(gradient_entropy(image))
        if best is None or entropies[-1] < min(entropies[:-1]):
            best = _Trial(trial, motion, image)
    assert best is not None

    compared = {"uncorrected": uncorrected, "soft_gated": scan.volume(gated)}
    searched = list(zip(trials, entropies, strict=True))
    details = rcaspr_record(scan, breathing, best.motion, compared | {"compensated": best.image}, searched)
    reconstruction = Reconstruction(
        method="rcaspr",
        settings=best.settings,
        reference=best.image,
        times_s=phase_times_s(details["period_s"], chosen.phases),
        frames=_frames(best),
        inputs={"raw": scan.raw.source},
        cyclic=True,
        reference_kind="exhale",
        is_calibrated=best.motion.phases[0].cavity is not None,
        volumes=compared | cavity_volume(best.motion.phases[0].cavity, best.image.grid),
        details=details,
        warnings=[*notes, *best.motion.warnings, *doubts(details)],
    )
    del calibrated, scan, sense, gated
    return finish(reconstruction, out, overwrite=overwrite, progress=progress.part(0.9, 1), started=started)


def memory_needed(raw: str | os.PathLike[str], **settings: Any) -> tuple[int, int]:
    """About the peak bytes of a run, and the bytes of its phases and motion, from the file's header alone."""
    chosen = RcasprSettings(**settings)
    require_extra()
    from TR4DMRILib.kspace.ismrmrd.reader import peek_raw

    encoding, (coils, lines, _) = peek_raw(raw)
    coils, samples = min(coils, chosen.virtual_coils), encoding.recon_shape[2]
    voxels = samples * encoding.encoded_shape[0] * encoding.encoded_shape[1]
    finest_mm = _SEARCH_MM[0] if chosen.grid_search else chosen.motion_mm
    coarse = min(voxels, round(float(np.prod(encoding.recon_fov_mm)) / finest_mm**3))
    held = 16 * coils * lines * samples + 8 * coils * voxels
    solving = (100 + 12 * (chosen.states or chosen.phases)) * voxels
    moving = 100 * max(chosen.phases, 8) * coarse
    return _INTERPRETER_BYTES + held + solving + moving, chosen.phases * (4 * voxels + 12 * coarse)


def read_and_calibrate(
    path: str | os.PathLike[str], settings: RcasprSettings, maps: Maps | None = None, progress: Progress = SILENT
) -> CalibratedScan:
    """Prewhitening, coil compression and coil maps (section 2.1)."""
    from TR4DMRILib.kspace.ismrmrd.reader import open_raw

    placement = settings.placement(usual_axes="SLP")  # the readout is meant to run along the body
    raw = open_raw(path, tick_ms=settings.tick_ms, placement=placement, progress=progress.part(0, 0.3))
    layout = shot_layout(raw)
    if (most := len(layout.centres) // _LEAST_SHOTS_IN_PHASE) < settings.phases:
        cause = f"its {len(layout.centres)} shots are too few for {settings.phases} phases"
        raise raw.refusal(cause, f"Ask for at most {most}, or scan for longer")
    mixing, _ = coil_mixing(raw, settings.virtual_coils)
    supplied = None if maps is None else mix(mixing, read_maps(maps, raw.coils))
    scan = read_cartesian(raw, layout, mixing, progress.part(0.3, 1))
    return CalibratedScan.of(scan.negated() if settings.negate_trajectory else scan, supplied)


def breathing_signal(scan: CartesianScan, settings: RcasprSettings) -> ClusteredSignal:
    """Coil clustering of the centre lines, or the belt. The signal that comes back rises on inhaling."""
    found = None
    if settings.signal != "belt":
        found = clustered_signal(scan.projections(), scan.centre_times_s, scan.fov_mm[0] / scan.shape[0])
    if found is None and (settings.signal == "belt" or (settings.signal == "auto" and scan.raw.belt())):
        found = _belt_at_shots(scan)
    if found is None:
        raise scan.raw.refusal(
            f"its {len(scan.centre_times_s)} centre lines, over {np.ptp(scan.centre_times_s):.0f} s, show no breathing",
            "This method needs a free-breathing scan, best with its readout along the body. "
            "If that duration is wrong, set ",
            Setting("tick_ms"),
        )
    low, high = np.percentile(found.values, (25, 75))
    ends = [
        root_sum_of_squares(coarse_images(scan, 1.0 * end[scan.shots]))
        for end in (found.values <= low, found.values >= high)
    ]
    grid = scan.grid(ends[0].shape)
    known = scan.raw.belt_rises_on_inhale and not found.coils
    sense = polarity(found.values, ends[0], ends[1], grid.axes[:, 2] / grid.spacing, known)
    if sense.doubt:
        scan.raw.notes.append(sense.doubt)
    return replace(found, values=-found.values) if sense.rises_on_inhale == settings.swap_exhale else found


def compensate(
    calibrated: CalibratedScan,
    sense: CartesianSense,
    motion: Motion,
    start: np.ndarray,
    settings: RcasprSettings,
    progress: Progress = SILENT,
) -> Volume:
    """Section 2.4: the exhale image from every line, with the fields interpolated to the full matrix."""
    grid = calibrated.scan.grid(sense.data.shape)
    fields = progress.part(0, 0.05).over(motion.fields, len(motion.fields), "Reconstructing")
    shifts = [voxel_shifts(resample_field(field, grid)) for field in fields]
    moving = MovingSense(sense, motion.weights, shifts)
    weight = settings.wavelet_weight * calibrated.brightness
    iterations = (settings.iterations + 1) // 2  # the start has had them all, and lacks only the motion
    image = compensated_image(moving, start, weight=weight, iterations=iterations, progress=progress.part(0.05, 1))
    return calibrated.scan.volume(image)


@dataclass(frozen=True, eq=False)
class _Trial:
    settings: RcasprSettings
    motion: Motion
    image: Volume


def _belt_at_shots(scan: CartesianScan) -> ClusteredSignal:
    belt, remedy = scan.raw.required_belt(), "The belt must follow the breathing throughout the scan"
    try:
        values = belt_signal(belt.times_s, belt.values).position_at(scan.centre_times_s)
    except NoBreathing as error:
        raise scan.raw.refusal(str(error), remedy) from None
    if missed := int(np.isnan(values).sum()):
        raise scan.raw.refusal(f"its belt has no samples during {missed} of the {len(values)} shots", remedy)
    scan.raw.notes.extend(belt.caveats)
    return ClusteredSignal((values - values.mean()) / values.std(), ())


def _trials(scan: CartesianScan, settings: RcasprSettings) -> list[RcasprSettings]:
    """The settings themselves, or the grid of section 2.8 without voxel sizes finer than the scan allows."""
    if not settings.grid_search:
        return [settings]
    sizes = {scan.shape_at(size): size for size in _SEARCH_MM}.values()
    weights = sorted({min(settings.low_rank_weight * factor, 1) for factor in _SEARCH_FACTORS})
    return [replace(settings, motion_mm=size, low_rank_weight=weight) for size in sizes for weight in weights]


def _frames(outcome: _Trial) -> Iterator[Frame]:
    """The sharp image under each phase's field. The coarse phase is what the quality checks hold it against."""
    warped = Deformer(outcome.image, cubic=True, later=outcome.settings.compact)
    for phase in outcome.motion.phases:
        yield Frame({"phases": warped(phase.field)}, phase.field, observed=phase.image, cavity=phase.cavity)
