"""From a sorted 4D MRI or 4D CT to the common result: its own phases, each with its motion into one of them."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import FRAMES_AHEAD, MOST_WORKERS, single_threaded_blas, thread_count
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Reconstruction
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.choice import split_address
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.carry import with_carried
from TR4DMRILib.methods.carry_inputs import carried_paths, read_carried
from TR4DMRILib.methods.carry_request import carry_memory, carry_requests
from TR4DMRILib.methods.finish import finish
from TR4DMRILib.methods.input_checks import Image
from TR4DMRILib.methods.phase_motion import MOST_VOXELS, acquired_phases
from TR4DMRILib.methods.phases.artefacts import Artefact, in_words, searched_axes, sorting_artefacts
from TR4DMRILib.methods.phases.cycle import NEAR_EXHALE, SortedBreath, sorted_breath
from TR4DMRILib.methods.phases.inputs import SortedScan, open_sorted_scan
from TR4DMRILib.methods.phases.settings import PhasesSettings

__all__ = ["PhasesSettings", "memory_needed", "phases"]


def phases(
    path: Image, *, carry: Mapping[str, Image] | None = None,
    carry_registration: Mapping[str, str | os.PathLike[str]] | None = None, carry_invert: Sequence[str] = (),
    carry_with: Mapping[str, str] | None = None, out: str | os.PathLike[str], overwrite: bool = False,
    progress: Progress = SILENT, **settings: Any,
) -> Result:  # fmt: skip
    """Register the phases of a sorted scan to one of them. ``settings`` are the fields of `PhasesSettings`.

    ``path`` is a 4D file, a folder or archive with the phases among its series, or a `Series`. ``carry`` and the
    keywords after it are as in `reconstruct`.
    """
    started, chosen = time.perf_counter(), PhasesSettings(**settings)
    requests = carry_requests(carry, carry_registration, carry_invert, carry_with)
    own = [] if isinstance(path, Series | Volume) else [split_address(path)[0]]
    check_destination(out, overwrite, [*own, *carried_paths(requests)])
    scan = open_sorted_scan(path, chosen, progress.part(0, 0.05))
    carried = read_carried(requests, scan.series, chosen.echo, chosen.allow_different_patients)
    registered = 0.05 + 0.7 * 4 / (4 + len(carried))
    with single_threaded_blas():
        reconstruction = _reconstruct(scan, chosen, progress.part(0.05, registered))
        reconstruction = with_carried(reconstruction, carried, chosen, progress.part(registered, 0.75))
    return finish(reconstruction, out, overwrite=overwrite, progress=progress.part(0.75, 1), started=started)


def memory_needed(path: Image, carried: Sequence[Grid] = (), **settings: Any) -> tuple[int, int]:
    """About the most bytes that a run holds, and the bytes of its phases and motion."""
    series = open_sorted_scan(path, PhasesSettings(**settings)).series
    voxels = math.prod(series.grid.shape)
    volume, field = 4 * voxels, 12 * min(voxels, MOST_VOXELS)
    in_flight = 3 * min(thread_count(), MOST_WORKERS) + FRAMES_AHEAD
    held, stored = carry_memory(carried, series.grid, len(series))
    held += 500 * 2**20 + (6 + in_flight) * volume + (50 + in_flight) * field
    return held, stored + len(series) * (volume + field)


def _reconstruct(scan: SortedScan, settings: PhasesSettings, progress: Progress) -> Reconstruction:
    series, count = scan.series, len(scan.series)
    breath = sorted_breath(progress.part(0, 0.05).over(series, count, "Finding exhale"), scan.stated)
    artefacts = sorting_artefacts(progress.part(0.05, 0.15).over(series, count, "Looking for sorting artefacts"))
    places = {n: in_words(own) for n in range(count) if (own := [one for one in artefacts if one.phase == n])}
    reference = breath.exhale(places) if settings.reference is None else settings.reference

    names = [f"{n} ({scan.stated[n]})" if scan.stated else str(n) for n in range(count)]
    warnings = [*breath.warnings, *_artefact_warnings(places, reference, names, breath)]
    if not searched_axes(series):
        warnings.append("The scan is too thin to be searched for sorting artefacts. Look for them by eye.")
    if series.source.modality == "CT" and series[reference].array.min() >= 0:
        warnings.append("The CT has no negative values, so they are not Hounsfield units. They are kept as they are.")
    reconstruction = acquired_phases(
        series,
        reference,
        method="phases",
        settings=settings,
        times_s=breath.times(settings.period_s),
        inputs={"phases": series.source},
        details=_details(scan, breath, artefacts, names[reference], settings.period_s) | {"reference_phase": reference},
        warnings=warnings,
        sliding=settings.sliding,
        progress=progress.part(0.15, 1),
    )
    return replace(
        reconstruction,
        reference_kind="exhale" if breath.depths[reference] < NEAR_EXHALE else "phase",
        doubts={n: _doubts(n, places, reference) for n in range(count)},
    )


def _doubts(phase: int, places: dict[int, str], reference: int) -> list[str]:
    """Why a phase needs review, whatever the checks find."""
    if phase in places:
        return [
            f"This phase has a sorting artefact {places[phase]}, where anatomy may be doubled or cut. "
            "Do not trust its shapes or its motion there"
        ]
    if reference in places:
        return [f"The reference has a sorting artefact {places[reference]}, which spoils the motion near there"]
    return []


def _artefact_warnings(places: dict[int, str], reference: int, names: Sequence[str], breath: SortedBreath) -> list[str]:
    warnings = [f"Phase {names[n]} has a sorting artefact {where}." for n, where in places.items()]
    if reference in places:
        clean = [n for n in np.argsort(breath.depths).tolist() if n not in places]
        remedy = (
            f"Phase {names[clean[0]]} has none, and can be the reference." if clean else "No phase is free of them."
        )
        warnings.append(f"The reference has a sorting artefact, which enters the motion of every phase. {remedy}")
    return warnings


def _details(
    scan: SortedScan, breath: SortedBreath, artefacts: Sequence[Artefact], reference: str, period_s: float | None
) -> dict[str, Any]:
    stated, numbers = scan.stated and [str(phase) for phase in scan.stated], np.arange(len(breath.depths))
    summary = {
        "Taken": f"{scan.taken}, {scan.series.source.modality}",
        "Left out": "; ".join(scan.left_out) or None,
        "Stated phases": stated and ", ".join(stated),
        "End-exhale": f"phase {breath.depths.argmin()}",
        "Reference": f"phase {reference}",
        "Time shares": breath.timing,
        "Phases with sorting artefacts": ", ".join(map(str, sorted({one.phase for one in artefacts}))) or None,
    }
    curves = [Curve("Depth in the images", numbers, breath.depths), Curve("Time share", numbers, breath.time_shares)]
    return {
        "summary": {label: value or "none" for label, value in summary.items()},
        "plots": [Plot("The breath, from 0 at exhale to 1 at inhale", "Phase", "Share", curves).record()],
        "stated_phases": stated,
        "depths": breath.depths.round(4),
        "time_shares": breath.time_shares,
        "percents_from_inhale": breath.percents.round(3),
        "period_s": period_s,
        "sorting_artefacts": list(artefacts),
    }
