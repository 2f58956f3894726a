"""One table that compares the ways to treat a moving target: margins, volumes, coverage and cost in time."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.margins.forecast import Sessions
from TR4DMRILib.analysis.margins.overlap import Irradiated, overlaps_ml
from TR4DMRILib.analysis.margins.recipe import MarginRecipe
from TR4DMRILib.analysis.margins.strategies import Moments, Strategy, strategies
from TR4DMRILib.analysis.margins.tables import AXES, MarginTable, centre_on_reference, columns_by_axis, planning_volumes
from TR4DMRILib.analysis.metrics import volume_ml
from TR4DMRILib.analysis.motion.beam_timing import latency_doubts, track_of
from TR4DMRILib.analysis.motion.body_shift import body_shift
from TR4DMRILib.analysis.motion.statistics import Track
from TR4DMRILib.analysis.organs.organs import read_organs
from TR4DMRILib.analysis.stored import fingerprints, remove_stored, stored_names, storing, structure_files
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_target, read_targets, shape_caveats
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.tables.writing import write_table
from TR4DMRILib.methods.decisions.settings import MarginSettings, with_lists_as_text
from TR4DMRILib.report.page import write_report

_PLACEHOLDER_MM = 2.0
_ONE_BREATH_S, _ENOUGH_S = 4.0, 30.0
_MOST_GATES = 12
_FAR_MM = 10.0


def margins(
    result: Result | str | os.PathLike[str], *, target: str | None = None, progress: Progress = SILENT, **settings: Any
) -> list[MarginTable]:
    """Compare ITV, mid-position, gating, breath-hold and tracking for one target, or else for each.

    The tables are stored in the result's ``margins`` folder, and the report is updated. Further keywords are the
    fields of `MarginSettings`; ``gates`` may also be a list.
    """
    chosen, result = make_settings(MarginSettings, with_lists_as_text(settings)), as_result(result)
    gate_widths(chosen.gates)
    targets = read_targets(result) if target is None else [read_target(result, target)]
    if not targets:
        raise InputError(result.folder, "it has no target", "Track one first")
    parts = (progress.part(0.9 * n / len(targets), 0.9 * (n + 1) / len(targets)) for n in range(len(targets)))
    records = [_record(each, chosen, part) for each, part in zip(targets, parts, strict=True)]
    progress.update(0.9, "Writing the table and the report")
    for each, record in zip(targets, records, strict=True):
        for other in stored_names(MarginTable, result):  # of an earlier target that was spelt in another case
            if other != each.name and other.casefold() == each.name.casefold():
                remove_stored(MarginTable, result, other)
        with storing(MarginTable, result, each.name, record) as paths:
            write_table(paths["table"], record["rows"])
    write_report(result)
    dataclasses.replace(progress, is_cancelled=None).update(1, "Done")  # they are stored, so it is too late to cancel
    return [MarginTable(result, each.name) for each in targets]


def gate_widths(text: str) -> list[float]:
    """Numbers apart by commas, or by semicolons or spaces if they have decimal commas."""
    plain = text.lower().replace("mm", " ").strip(" []()")
    words = re.split(r"[;|\s]+" if re.search(r"[;|]|\d\s+\d", plain) else r"[,\s]+", plain)
    try:
        widths = sorted({float(word.strip(",").replace(",", ".")) for word in words if word.strip(",")})
    except ValueError:
        widths = []
    if not 0 < len(widths) <= _MOST_GATES or not all(0.1 <= width <= 100 for width in widths):
        raise InputError("gates", f"{text!r} is not a short list of 0.1 to 100 mm", "Write it like 3,5,8")
    return widths


def recipe_of(chosen: MarginSettings) -> MarginRecipe:
    def errors(kind: str) -> np.ndarray:
        usual = _PLACEHOLDER_MM if getattr(chosen, kind) is None else getattr(chosen, kind)
        own = (getattr(chosen, f"{kind}_{axis}_mm", None) for axis in AXES)
        return np.array([usual if each is None else each for each in own])

    shares = chosen.isodose / 100, chosen.confidence / 100
    return MarginRecipe(errors("systematic"), errors("random"), chosen.penumbra_mm, *shares)


def path_rows(
    track: Track, statistics: Mapping[str, Any], chosen: MarginSettings
) -> list[tuple[Strategy, dict[str, Any]]]:
    """All that follows from the path of the target's centre alone."""
    free, held, recipe = Moments.of(track, chosen.latency_s), Moments.at_exhale(track, statistics), recipe_of(chosen)
    sessions, rows = Sessions(free, np.array(statistics["main_axis"]), _seconds(track)), []
    for strategy, moments in strategies(free, held, statistics, recipe, gate_widths(chosen.gates), chosen.hold_mm):
        forecast = sessions.forecast(strategy, moments, recipe, chosen.tolerance_mm)
        (centre, sd, extent), is_held = strategy.motion_left(moments), strategy.kind == "breath-hold"
        row = {
            "strategy": strategy.key,
            "label": strategy.label,
            "grown_from": "ITV" if strategy.kind == "itv" else "GTV",
            **columns_by_axis("margin_{}_mm", strategy.margins_mm),
            "ptv_ml": None,
            "coverage": forecast.coverage,
            "coverage_low": forecast.low,
            "coverage_high": forecast.high,
            "coverage_with_errors": forecast.with_errors,
            "coverage_in_scan": sessions.seen(strategy, moments, chosen.tolerance_mm),
            "duty_cycle": chosen.hold_share if is_held else forecast.duty_cycle,
            "duty_cycle_in_scan": None if is_held else float(strategy.under_beam(moments)[1].sum()),
            **columns_by_axis("residual_{}_mm", extent),
            **columns_by_axis("residual_sd_{}_mm", sd),
            **columns_by_axis("centre_{}_mm", centre),
            "stands_on": "frames",
        }
        rows.append((strategy, row))
    return rows


def _seconds(track: Track) -> float:
    """For how long the breathing was watched."""
    if track.cyclic or len(track.times_s) < 2:
        return _ONE_BREATH_S
    return float(np.median(np.diff(track.times_s)) * np.count_nonzero(track.time_shares))


def _record(target: Target, chosen: MarginSettings, progress: Progress) -> dict[str, Any]:
    result, files = target.result, structure_files(target.result, target.name)
    made_from, track = fingerprints(result, files), track_of(target)
    progress.update(0, "Forecasting the coverage")
    rows, free = path_rows(track, target.statistics, chosen), Moments.of(track, chosen.latency_s)
    at_rest, depths = centre_on_reference(target), track.path_mm @ target.statistics["main_axis"]
    is_reference_held, irradiated, warnings = result.schema.reference_kind == "breath-hold", [], []
    on_reference = {**columns_by_axis("centre_{}_mm", at_rest), "stands_on": "reference"}
    for strategy, row in progress.part(0.1, 0.5).over(rows, len(rows), "Growing the PTVs"):
        weights, shifts = strategy.under_beam(free)[1], np.zeros_like(track.path_mm)
        if strategy.kind == "tracking":
            row |= on_reference
            shifts = free.before_mm - at_rest
        elif strategy.kind == "breath-hold" and is_reference_held:
            row |= on_reference
            weights = np.zeros(len(weights))
        elif strategy.kind == "breath-hold":
            weights = np.arange(len(weights)) == np.argmin(np.where(weights > 0, depths, np.inf))
        ptv = planning_volumes(target, row)[1]
        row["ptv_ml"] = volume_ml(ptv)
        irradiated.append(Irradiated(ptv, weights.astype(float), shifts))
        if any(size > 1 and np.take(ptv.array, (0, -1), axis).any() for axis, size in enumerate(ptv.grid.shape)):
            warnings.append(f"The PTV of {strategy.key} reaches the edge of the image, and is cut off there.")

    organs = [organ for organ in read_organs(result) if organ.is_at_risk]
    overlaps = overlaps_ml(result, irradiated, organs, depths, progress.part(0.5, 1))
    moved, voxel_ml = body_shift(result), result.reference.grid.voxel_ml
    for number, organ in enumerate(organs):
        prvs = {"frames": organ.prv, "reference": moved.undone(organ.prv)}
        for (_, row), each, overlap in zip(rows, irradiated, overlaps[:, number], strict=True):
            row[f"overlap_ml {organ.name}"] = float(overlap)
            row[f"prv_overlap_ml {organ.name}"] = float(prvs[row["stands_on"]].array[each.ptv.array].sum() * voxel_ml)
    recipe = recipe_of(chosen)
    return {
        "settings": dataclasses.asdict(chosen),
        "recipe": {key: np.asarray(getattr(recipe, key)).tolist() for key in (*vars(recipe), "alpha", "beta")},
        "seconds": _seconds(track),
        "held_at": "the reference's depth" if is_reference_held else "end-exhale",
        "mid_ventilation": _mid_ventilation(target, track),
        "organs": [organ.name for organ in organs],
        "rows": [row for _, row in rows],
        "target_file": files[0],
        "made_from": made_from,
        "warnings": [*_doubts(target, track, chosen, [strategy for strategy, _ in rows]), *warnings],
    }


def _mid_ventilation(target: Target, track: Track) -> dict[str, Any]:
    """The frame in which the target is nearest to its mean position. One that failed is taken only if all did."""
    distances = np.linalg.norm(track.path_mm - track.time_shares @ track.path_mm, axis=1)
    failed = ["fail" in pair for pair in zip(target.verdicts, target.frame_verdicts, strict=True)]
    frame = int(np.lexsort((distances, failed, track.time_shares == 0))[0])
    return {"frame": frame, "time_s": float(track.times_s[frame]), "distance_mm": float(distances[frame])}


def _doubts(target: Target, track: Track, chosen: MarginSettings, found: Sequence[Strategy]) -> Iterator[str]:
    for kind in ("systematic", "random"):
        if getattr(chosen, kind) is None:
            yield f"The {kind} error of {_PLACEHOLDER_MM:g} mm is a placeholder. Give the clinic's own."
    if track.cyclic:
        yield "These are the phases of one averaged breath. They hide deeper breaths, so the forecast may be too high."
    elif _seconds(track) < _ENOUGH_S:
        yield (
            f"The breathing was recorded for only {_seconds(track):.0f} s, so the forecast is uncertain. Scan 40 s "
            "or more."
        )
    if target.verdict != "pass":
        yield f"The path of {target.name} has the verdict {target.verdict}, which also applies to these margins."
    yield from shape_caveats(target, "All but the ITV's row, and every forecast, move")
    if target.is_itv_edited:
        yield "The ITV was edited by hand. Its PTV follows that, but its coverage is forecast for the unedited ITV."
    yield from latency_doubts(track, chosen.latency_s, target.statistics["undersampled"])
    for width in gate_widths(chosen.gates):
        if f"gating-{width:g}" not in {strategy.key for strategy in found}:
            yield f"No frame lies within a gate of {width:g} mm, so it has no row."
    if max(target.statistics["range_mm"]) > _FAR_MM:
        yield (
            f"The target moves by over {_FAR_MM:g} mm. The recipe assumes a normal distribution, which such "
            "breathing does not have: check the mid-position row by accumulating the dose."
        )
    if target.result.reference.grid.is_slice:
        yield "This is a single slice: volumes are those within it, and motion through it is not in the margins."
