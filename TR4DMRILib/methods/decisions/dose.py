"""A planned dose, accumulated over the frames of a result on its moving anatomy."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.dose.accumulation import accumulate
from TR4DMRILib.analysis.dose.delivery import Delivery
from TR4DMRILib.analysis.dose.doses import (
    ASSUMPTION,
    OUTSIDE,
    AccumulatedDose,
    delivery_in_words,
    figure_rows,
    histogram_rows,
    structure_record,
)
from TR4DMRILib.analysis.dose.histogram import dose_figures
from TR4DMRILib.analysis.dose.room import RoomDose
from TR4DMRILib.analysis.dose.structures import Tissue
from TR4DMRILib.analysis.margins.tables import centre_on_reference
from TR4DMRILib.analysis.motion.beam_timing import latency_doubts, track_of
from TR4DMRILib.analysis.motion.body_shift import body_shift
from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.organs.organs import read_organs
from TR4DMRILib.analysis.stored import fingerprints, storing, structure_files, unclaimed_name
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_target, read_targets, shape_caveats
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.core.volume import ToolkitImage, Volume
from TR4DMRILib.export.rt.dose import write_rtdose
from TR4DMRILib.io.planning.dose import read_dose
from TR4DMRILib.io.result.reader import Result, sliding_motion
from TR4DMRILib.io.tables.writing import write_table
from TR4DMRILib.io.write import write_volume
from TR4DMRILib.methods.decisions.dose_placement import PlacedDose, place_dose
from TR4DMRILib.methods.decisions.settings import DoseSettings, with_lists_as_text
from TR4DMRILib.report.decisions.organs_section import warnings_of
from TR4DMRILib.report.page import write_report

_LEVELS = 250
_BETTER_FIT, _AIMED_AT = 1.03, 0.4


def dose(
    result: Result | str | os.PathLike[str],
    dose: Volume | str | os.PathLike[str] | ToolkitImage,
    *,
    registration: str | os.PathLike[str] | None = None,
    name: str = "dose",
    target: str | None = None,
    progress: Progress = SILENT,
    **settings: Any,
) -> AccumulatedDose:
    """Accumulate a planned dose on the reference's anatomy, store it in ``doses`` and update the report.

    ``dose`` is an RTDOSE file, a folder with one for each beam, or an image in Gy. One on the planning CT needs the
    clinic's ``registration``. ``target`` is the one to gate, track or set up on, if there are several.
    Further keywords are the fields of `DoseSettings`; ``figures`` may also be a list.
    """
    chosen, result = make_settings(DoseSettings, with_lists_as_text(settings)), as_result(result)
    name, figures = unclaimed_name(AccumulatedDose, result, name), dose_figures(chosen.figures)
    if result.reference.grid.is_slice:
        raise InputError(result.folder, "it is a single slice, and a dose needs 3D motion", "Use a result in 3D")
    made_from, targets = fingerprints(result, structure_files(result)), read_targets(result)
    guide = _guiding_target(result, targets, target, chosen)
    progress.update(0, "Reading the dose")
    planned = read_dose(dose, fractions=chosen.fractions, gy_per_unit=chosen.gy_per_unit)
    placement = place_dose(result, planned, registration, chosen)

    still = sliding_motion(result, "reference")
    organs = read_organs(result)
    tissues = [*(Tissue.of_target(each, still) for each in targets), *(Tissue.of_organ(each, still) for each in organs)]
    shares = time_shares(result) if guide is None else guide.time_shares
    on_mid_position = _is_planned_on_mid_position(chosen, guide)
    # What goes to a planning CT is without the shift of the whole body, and so is a plan that was made on it.
    moved_mm = body_shift(result).to_frames(placement.aim_mm[None])[0] - placement.aim_mm
    lacking = moved_mm if on_mid_position and registration is not None else np.zeros(3)
    delivery, about = _delivery(guide, shares, chosen, moved_mm, lacking if on_mid_position else None)
    statistics = breathing_trace(result).statistics if guide is None else guide.statistics
    breaths = (
        [] if result.cyclic else [range(each["first_frame"], each["last_frame"]) for each in statistics["breaths"]]
    )
    with single_threaded_blas():
        as_planned, volume, found = accumulate(
            result, placement.room, delivery, tissues, breaths=breaths, figures=figures,
            mid_position=(shares, lacking) if on_mid_position else None, progress=progress.part(0.05, 0.9),
        )  # fmt: skip

    levels = _levels(float(planned.volume.array.max()))
    names = _distinct_names(tissues)
    record: dict[str, Any] = {
        "assumption": ASSUMPTION,
        "covers": planned.covers,
        "settings": dataclasses.asdict(chosen) | {"planned_on": "mid-position" if on_mid_position else "reference"},
        "delivery": about,
        "breaths": max((len(each.by_breath) for each in found), default=0),
        "made_from": made_from,
        "levels_gy": levels.tolist(),
        "structures": {
            label: structure_record(tissue, each, figures, levels)
            for label, tissue, each in zip(names, tissues, found, strict=True)
        },
    }
    doubts = [*_doubts(result, targets, delivery, record), *_aim(placement.room, targets, tissues, on_mid_position)]
    if chosen.setup == "none" and chosen.delivery != "tracking" and (away := np.linalg.norm(moved_mm)):
        doubts.append(f"The patient moved {away:.1f} mm after the reference, and the dose did not. Try set-up on bone.")
    if guide is not None and chosen.delivery != "free":
        doubts += latency_doubts(track_of(guide), chosen.latency_s, statistics["undersampled"])
    for each in tissues:
        points = each.cloud.points[:: len(each.cloud.points) // 20000 + 1]
        doubts += placement.registration.check_on_mr(each.name, points, refuse=each.kind == "target")
    record["warnings"] = [*planned.volume.source.notes, *placement.warnings, *doubts, *warnings_of(organs)]
    progress.update(0.9, "Writing the dose and the report")
    _store(result, name, record, as_planned, volume, placement)
    write_report(result)
    dataclasses.replace(progress, is_cancelled=None).update(1, "Done")  # it is stored, so it is too late to cancel
    return AccumulatedDose(result, name)


def _guiding_target(result: Result, targets: Sequence[Target], name: str | None, chosen: DoseSettings) -> Target | None:
    """The target that the beam goes by, and whose breaths are counted."""
    if name is not None:
        return read_target(result, name)
    if (chosen.delivery != "free" or chosen.setup == "tumour") and len(targets) != 1:
        cause = f"gating, tracking and set-up on the tumour go by one target, and it has {len(targets)}"
        names = (f"Name one of {', '.join(each.name for each in targets)} with ", Setting("target"))
        raise InputError(result.folder, cause, *(names if targets else ("Track one first",)))
    return next(iter(targets), None)


def _is_planned_on_mid_position(chosen: DoseSettings, guide: Target | None) -> bool:
    if chosen.planned_on is None:
        return guide is not None and bool(guide.record.get("origin", {}).get("on_mid_position"))
    return chosen.planned_on == "mid-position"


def _delivery(
    guide: Target | None, shares: np.ndarray, chosen: DoseSettings, moved_mm: np.ndarray, lacking: np.ndarray | None
) -> tuple[Delivery, dict[str, Any]]:
    """``moved_mm`` is how far the patient's move between reference and frames takes the middle of the dose.

    ``lacking`` is None for a plan on the reference, and else how much of that move the plan's mid-position is without.
    """
    delivery, shift = Delivery.free(shares), np.zeros(3)
    if guide is not None:
        track, at_rest = track_of(guide), centre_on_reference(guide)
        planned_mm = at_rest if lacking is None else shares @ guide.path_mm - lacking
        if chosen.delivery == "tracking":
            delivery = Delivery.tracking(track, planned_mm, chosen.latency_s)
        elif chosen.delivery == "gating":
            delivery = Delivery.gated(guide, track, chosen.gate_mm, chosen.latency_s)
        if chosen.setup == "tumour" and chosen.delivery != "tracking":
            shift = delivery.weights @ guide.path_mm - planned_mm
    if chosen.setup == "bone" and chosen.delivery != "tracking":
        shift = moved_mm if lacking is None else lacking
    about = {"target": guide and guide.name, "duty_cycle": delivery.duty_cycle, "setup_shift_mm": shift.tolist()}
    return delivery.set_up(shift), about


def _levels(most_gy: float) -> np.ndarray:
    """Round steps of dose, up to just past the greatest."""
    power = 10.0 ** math.floor(math.log10(most_gy / _LEVELS))
    step = power * next(size for size in (1, 2, 2.5, 5, 10) if size * power * _LEVELS >= most_gy)
    return np.round(step * np.arange(math.floor(most_gy / step) + 2), 9)


def _distinct_names(tissues: Sequence[Tissue]) -> list[str]:
    targets = {tissue.name for tissue in tissues if tissue.kind == "target"}
    return [f"{each.name} (organ)" if each.kind != "target" and each.name in targets else each.name for each in tissues]


def _doubts(result: Result, targets: Sequence[Target], delivery: Delivery, record: Mapping[str, Any]) -> Iterator[str]:
    for name, structure in record["structures"].items():
        if not structure["figures"]:
            yield f"The planned dose's grid misses {name}, so it has no figures."
        elif (percent := structure["outside_grid_percent"]) > 100 * OUTSIDE:
            yield f"{percent:.1f}% of {name} is off the dose's grid and counts as 0: its figures are lower bounds."
    if not record["structures"]:
        yield "No target or organ is tracked, so there are no figures. Track them, and run dose again."
    if (doubted := delivery.weights @ [frame.verdict != "pass" for frame in result.frames]) > 0:
        yield f"Frames that did not pass the quality checks give {doubted:.0%} of this dose."
    for target in targets:
        if target.verdict != "pass":
            yield f"The path of {target.name} has the verdict {target.verdict}, which also applies to its dose."
        yield from shape_caveats(target, "This dose moves")
    if result.cyclic:
        yield "These are the phases of one averaged breath, so deeper breaths and drift are not in this dose."
    elif record["structures"] and record["breaths"] < 2:
        yield "The scan holds fewer than two whole breaths, so it may not represent a treatment. It gives no spread."


def _aim(room: RoomDose, targets: Sequence[Target], tissues: Sequence[Tissue], on_mid_position: bool) -> Iterator[str]:
    """Whether the plan seems to be made for these targets, and for them where they are said to be."""
    means = []
    for target, tissue in zip(targets, tissues, strict=False):
        points = tissue.cloud.points
        there, in_the_middle = (
            room.at(each) for each in (points, points + target.statistics["mid_position_mm"] - points.mean(axis=0))
        )
        means.append(max(there.mean(), in_the_middle.mean()) / room.volume.array.max())
        fits_better = np.percentile(in_the_middle, 5) > _BETTER_FIT * np.percentile(there, 5)
        if means[-1] > _AIMED_AT and fits_better and not on_mid_position:
            yield (
                f"The plan fits {target.name} better at its mean position than on the reference, where the planned "
                "figures are taken. If it was made for the mid-position, say that it was planned on the mid-position."
            )
    if means and max(means) < _AIMED_AT:
        yield "No target lies in the plan's high dose. Check that this is its plan, and check the registration."


def _store(
    result: Result, name: str, record: dict[str, Any], as_planned: Volume, volume: Volume, placement: PlacedDose
) -> None:
    comment = f"{delivery_in_words(record)} It is the dose of {record['covers']}. {ASSUMPTION}"
    with storing(AccumulatedDose, result, name, record) as paths:
        write_volume(paths["volume"], volume)
        write_volume(paths["planned"], as_planned)
        write_table(paths["table"], figure_rows(record))
        write_table(paths["histograms"], histogram_rows(record))
        planned = placement.planned
        said = write_rtdose(paths["dicom"], volume, planned, placement.identity, name, comment)
        if (on_plan := placement.on_plan(volume)) is not None:
            comment = f"It is 0 outside the MR. {comment}"
            said += write_rtdose(paths["on_plan"], on_plan, planned, planned.volume.source.dicom, name, comment)
        record["warnings"] = list(dict.fromkeys([*record["warnings"], *said]))
