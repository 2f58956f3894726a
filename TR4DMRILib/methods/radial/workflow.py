"""Self-gated radial 4D MRI (Deng 2016): from 3D spokes or a stack of stars to the phases of one averaged breath."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from TR4DMRILib.breathing.polarity import Polarity, polarity
from TR4DMRILib.breathing.self_gating import GatingSignal, NoBreathing, belt_signal, gating_signal
from TR4DMRILib.breathing.sorting import Sorting, sort_readouts
from TR4DMRILib.core.errors import Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.kspace.extra import require_extra
from TR4DMRILib.kspace.radial.calibration import Calibration, CoarseImager, calibrate
from TR4DMRILib.kspace.radial.scan import RadialScan, read_radial
from TR4DMRILib.kspace.radial.sense import cg_sense
from TR4DMRILib.kspace.radial.temporal import TemporalSense
from TR4DMRILib.methods.finish import finish
from TR4DMRILib.methods.phase_motion import acquired_phases
from TR4DMRILib.methods.radial.motion_record import MotionRecord
from TR4DMRILib.methods.radial.record import scan_record
from TR4DMRILib.methods.radial.settings import ITERATIONS, WEIGHTS, RadialSettings

_END_PERCENT = 25  # of the spokes, at each end of the signal, go into the images that tell exhale from inhale
_BRIGHT = 1000  # raw data has no natural scale, and viewers step badly through tiny numbers
_INTERPRETER_BYTES = 400_000_000
_WIDE_BODY = 1.5  # the box that holds the body, in fields of view
_LEAST_SHARE = 0.2  # of an even share of the spokes
_UNDERSAMPLING = 20, 60  # doubtful, and worst
_STACK_UNDERSAMPLING = 12, 36  # its streaks stay in their plane


def radial(
    raw: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str],
    trace: str | os.PathLike[str] | None = None,
    trace_point: Sequence[float] | None = None,
    overwrite: bool = False,
    progress: Progress = SILENT,
    **settings: Any,
) -> Result:
    """Reconstruct an ISMRMRD file into a result folder. ``settings`` are the fields of `RadialSettings`.

    ``trace`` is a table of real-time positions to compare the phases with. It was measured at ``trace_point``
    (LPS millimetres at exhale), or else on the dome of the diaphragm.
    """
    started, chosen = time.perf_counter(), RadialSettings(**settings)
    require_extra()
    from TR4DMRILib.kspace.ismrmrd.reader import open_raw

    check_destination(out, overwrite, inputs=[raw] if trace is None else [raw, trace])
    file = open_raw(raw, tick_ms=chosen.tick_ms, placement=chosen.placement(), progress=progress.part(0, 0.02))
    motion = MotionRecord(file.grid, trace, trace_point, chosen.trace_directions())
    file.notes.extend(
        check_same_patient({"the scan": file.source, "the trace": motion.source}, chosen.allow_different_patients)
    )
    if chosen.signal == "belt":
        file.required_belt()
    scan = read_radial(
        file,
        coils=chosen.virtual_coils,
        units=chosen.trajectory_units,
        negate=chosen.negate_trajectory,
        oversampling=chosen.readout_oversampling,
        turn_deg=chosen.turn_trajectory,
        mirror=chosen.mirror_trajectory,
        correct_delays=chosen.correct_delays,
        progress=progress.part(0.02, 0.08),
    )

    progress.update(0.08, "Sorting by breathing")
    imager = scan.imager()
    gating, polarity, sorting = sort_spokes(scan, imager, chosen)

    progress.update(0.1, "Estimating coil maps")
    calibration = calibrate(imager, file.grid.shape, body_only=chosen.body_only)
    details = scan_record(scan, gating, polarity, sorting)
    del imager
    coming = reconstruct_phases(scan, calibration, sorting, chosen, progress.part(0.11, 0.85))
    del scan, calibration
    phases = list(coming)
    details["intensity_gain"] = gain = _BRIGHT / float(np.percentile(phases[0].array[phases[0].array > 0], 99))
    series = replace(Series.from_arrays([phase.array * gain for phase in phases], file.grid), source=file.source)
    del phases

    reconstruction = acquired_phases(
        series,
        0,
        method="radial",
        settings=chosen,
        times_s=sorting.times_s.tolist(),
        inputs={"raw": file.source} | ({} if trace is None else {"trace": motion.source}),
        details=details,
        warnings=file.notes,
        progress=progress.part(0.85, 0.95),
    )
    followed = replace(reconstruction, frames=motion.follow(reconstruction, sorting.period_s))
    return finish(followed, out, overwrite=overwrite, progress=progress.part(0.95, 1), started=started)


def memory_needed(raw: str | os.PathLike[str], **settings: Any) -> tuple[int, int]:
    """About the peak bytes of a run, and the bytes of its phases and motion, from the file's header alone."""
    chosen = RadialSettings(**settings)
    require_extra()
    from TR4DMRILib.kspace.ismrmrd.reader import peek_raw

    encoding, (coils, lines, samples) = peek_raw(raw)
    coils, voxels = min(coils, chosen.virtual_coils), int(np.prod(encoding.recon_shape))
    spokes, image = round(1.15 * lines * samples * (8 * coils + 12)), round(8 * _WIDE_BODY * voxels)
    # The temporal solver starts after the spokes are let go. The other keeps them, and convolves on a doubled grid.
    solving = max(spokes, 3 * chosen.phases * image) if chosen.regulariser == "temporal" else spokes + 40 * image
    return _INTERPRETER_BYTES + (coils + 16) * image + solving, 16 * chosen.phases * voxels


def sort_spokes(
    scan: RadialScan, imager: CoarseImager, settings: RadialSettings
) -> tuple[GatingSignal, Polarity, Sorting]:
    """Self-gating, then sorting. The signal that comes back rises on inhaling."""
    raw = scan.raw
    try:
        gating = _breathing(scan, settings.signal)
        position = np.interp(scan.times_s, gating.times_s, gating.position)
        low, high = np.percentile(position, (_END_PERCENT, 100 - _END_PERCENT))
        ends = imager.magnitude(position <= low), imager.magnitude(position >= high)
        superior = raw.grid.axes[:, 2] / raw.grid.spacing / imager.voxel
        found = polarity(gating.position, *ends, superior, raw.belt_rises_on_inhale and not gating.component)
        if found.rises_on_inhale == settings.swap_exhale:
            gating = gating.negated()
        by_amplitude, deviations = settings.bins == "amplitude", settings.position_range
        sorting = sort_readouts(gating, scan.times_s, settings.phases, by_amplitude=by_amplitude, deviations=deviations)
    except NoBreathing as error:
        remedy = "This method needs a free-breathing scan of many breaths, with the diaphragm in view of the coils"
        advice = (scan.timing_doubt, " Its setting is ", Setting("tick_ms")) if scan.timing_doubt else (remedy,)
        raise raw.refusal(str(error), *advice) from None
    if settings.swap_exhale:
        found = Polarity(not found.rises_on_inhale, f"the user, against {found.evidence}")
    raw.notes.extend(doubt for doubt in (scan.timing_doubt, found.doubt) if doubt)
    if settings.bins == "amplitude":
        raw.notes.append(
            "Each amplitude bin shows the middle of its level, so the range of motion is about one level too small."
        )
    _check_filled(scan, sorting.counts)
    return gating, found, sorting


def reconstruct_phases(
    scan: RadialScan, calibration: Calibration, sorting: Sorting, settings: RadialSettings, progress: Progress = SILENT
) -> Iterator[Volume]:
    """The magnitude of each phase, on the header's grid. Let go of the scan before asking for them, to save memory."""
    iterations = settings.iterations or ITERATIONS[settings.regulariser]
    weight = WEIGHTS[settings.regulariser] if settings.weight is None else settings.weight
    members = [sorting.phase == n for n in range(settings.phases)]
    problems = (calibration.model(scan.k[spokes], scan.data[:, spokes]) for spokes in members)
    images: Iterator[np.ndarray]
    if settings.regulariser == "tikhonov":
        parts = (progress.part(n / len(members), (n + 1) / len(members)) for n in range(len(members)))
        images = (
            cg_sense(model, data, iterations=iterations, tikhonov=weight, progress=part)
            for (model, data), part in zip(problems, parts, strict=True)
        )
    else:
        progress.update(0, "Gridding all spokes")
        average = calibration.gridded(scan.k, scan.data)
        together = TemporalSense(progress.part(0.2, 0.6).over(problems, len(members), "Gridding each phase"), average)
        images = together.phases(iterations=iterations, weight=weight, progress=progress.part(0.6, 1))
    raw = scan.raw
    return (Volume(calibration.in_field_of_view(np.abs(image)), raw.grid, raw.source) for image in images)


def _breathing(scan: RadialScan, source: str) -> GatingSignal:
    """From k-space, or from the belt if that is asked for or k-space shows none."""
    raw = scan.raw
    belt = raw.required_belt() if source == "belt" else raw.belt() if source == "auto" else None
    if source != "belt" and scan.gating.size:
        try:
            return gating_signal(scan.gating, scan.gating_times_s)
        except NoBreathing as error:
            if belt is None:
                raise
            raw.notes.append(f"The scan could not gate itself: {error}.")
    if belt is None and scan.stack is not None:
        cause = "its stack of stars does not run through the partitions at each angle, often enough to gate itself"
        raise raw.refusal(cause, "Acquire the partitions in the inner loop, or record a respiratory belt")
    if belt is None:
        remedy = "Flag the superior-inferior lines ACQ_IS_NAVIGATION_DATA, or record a respiratory belt"
        raise raw.refusal("it has no gating lines", remedy)
    raw.notes.extend(belt.caveats)
    return belt_signal(belt.times_s, belt.values)


def _check_filled(scan: RadialScan, counts: np.ndarray) -> None:
    """A full set has pi N^2 / 2 spokes; the paper's phases have a ninth of that. A stack needs pi N / 2 in a plane."""
    emptiest, shape = int(np.argmin(counts)), scan.raw.grid.shape
    full, (doubtful, worst) = np.pi / 2 * float(np.prod(shape)) ** (2 / 3), _UNDERSAMPLING
    if scan.stack is not None:
        across = float(np.linalg.norm(scan.k[0, -1] - scan.k[0, 0])) * max(shape[1:])
        full, (doubtful, worst) = np.pi / 2 * across * len(np.unique(scan.stack.partitions)), _STACK_UNDERSAMPLING
    spokes = int(counts[emptiest])
    if spokes < max(_LEAST_SHARE * counts.mean(), full / worst):
        raise scan.raw.refusal(
            f"phase {emptiest} is nearly empty, with {spokes} of the {len(scan.k)} spokes",
            "Ask for fewer phases, use the other kind of bins, or scan for longer",
        )
    if spokes < full / doubtful:
        scan.raw.notes.append(
            f"Phase {emptiest} has {spokes} spokes, {full / spokes:.0f} times fewer than a full set. Expect streaks "
            "and blur, or ask for fewer phases."
        )
