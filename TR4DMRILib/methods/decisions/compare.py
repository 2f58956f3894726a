"""Several results of one patient, aligned on the spine: fractions, or a 4D CT and a cine."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.analysis.comparison.alignment import SpineImage, SpineMatch, match_spines
from TR4DMRILib.analysis.comparison.fractions import AlignedTarget, fraction_row
from TR4DMRILib.analysis.dose.doses import figure_rows, read_doses
from TR4DMRILib.analysis.margins.strategies import Moments
from TR4DMRILib.analysis.margins.tables import by_axis, current_row
from TR4DMRILib.analysis.motion.beam_timing import track_of
from TR4DMRILib.analysis.motion.body_shift import body_shift
from TR4DMRILib.analysis.tumour.targets import Target, as_result, read_targets
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.product import DISCLAIMER, NAME, VERSION
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.settings import make_settings
from TR4DMRILib.core.volume import Source
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.publish import check_new_folder, publish, recover, staged
from TR4DMRILib.io.result.label import checked_label, read_label
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.io.study import frame_warnings
from TR4DMRILib.io.tables.columns import Columns, as_columns
from TR4DMRILib.io.tables.writing import write_table
from TR4DMRILib.methods.decisions.settings import CompareSettings
from TR4DMRILib.report.decisions.comparison_page import write_comparison_page
from TR4DMRILib.report.page import REPORT_FILE

RECORD_FILE, TABLE_FILE, DOSES_FILE = "compare.json", "compare.csv", "doses.csv"
_FAR_MM, _OTHER_SIZE = 25.0, 1.3


@dataclass(frozen=True)
class ComparedResults:
    """``rows`` and ``doses`` are the rows of the folder's two tables. The manual's page on comparing describes them."""

    folder: Path
    rows: list[dict[str, Any]]
    doses: list[dict[str, Any]]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<ComparedResults: {len(self.rows)} rows, {len(self.warnings)} warning(s), in {self.folder}>"

    @property
    def table(self) -> Columns:
        return as_columns(self.rows)

    @property
    def dose_table(self) -> Columns:
        return as_columns(self.doses)


def compare(
    results: Sequence[Result | str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str],
    label: Sequence[str] = (),
    overwrite: bool = False,
    progress: Progress = SILENT,
    **settings: Any,
) -> ComparedResults:
    """Compare each target of the first result with that of the same name in the others, and write a folder.

    ``label`` has one for each result; the default is each one's own, or its number. Further keywords are the fields
    of `CompareSettings`.
    """
    chosen = make_settings(CompareSettings, settings)
    if isinstance(results, Result | str | os.PathLike) or len(results) < 2:
        raise InputError("results", "a comparison takes two or more", "Give the planning scan's first, then the others")
    opened, folder = [as_result(each) for each in results], long_path(out).resolve()
    labels = _labels(opened, [label] if isinstance(label, str) else label)
    _earlier_files(folder, overwrite, opened)
    warnings = _check_patient(opened, labels, chosen)
    pairs = _paired(opened, labels, warnings)
    ptvs = {name: _ptv_margins(targets[0], chosen) for name, targets in pairs.items()}
    with single_threaded_blas():
        matches, spine_mm = _matches(opened, labels, chosen, progress.part(0, 0.85))
    warnings += [f"{name}: {doubt}" for name, match in zip(labels, matches, strict=True) for doubt in match.doubts]

    aligned = {
        name: [_aligned(labels[n], each, opened[0], matches[n], chosen) for n, each in targets.items()]
        for name, targets in pairs.items()
    }
    rows = []
    for name, (first, *others) in aligned.items():
        anchors = first.mean_mm[None] if chosen.strategy == "mid-position" else first.swept_mm
        rows += [fraction_row(each, first, (anchors, ptvs[name]), chosen.tolerance_mm) for each in (first, *others)]
    doses = list(_dose_rows(opened, labels, warnings))
    warnings += _doubts(rows)
    record = {
        "product": NAME,
        "version": VERSION,
        "disclaimer": DISCLAIMER,
        "settings": dataclasses.asdict(chosen),
        "results": [_described(*each) for each in zip(labels, opened, matches, strict=True)],
        "ptv_margins_mm": {name: margins.tolist() for name, margins in ptvs.items()},
        "head_foot_mm": {name: [_head_foot(each, own[0]) for each in own] for name, own in aligned.items()},
        "rows": rows,
        "doses": doses,
        "warnings": warnings,
    }
    progress.update(0.85, "Writing the comparison")
    with staged(folder) as staging:
        write_table(staging / TABLE_FILE, rows)
        if doses:
            write_table(staging / DOSES_FILE, doses)
        write_comparison_page(staging / REPORT_FILE, record, aligned, list(zip(opened, matches, strict=True)), spine_mm)
        (staging / RECORD_FILE).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        progress.update(1, "Done")
        publish(staging, folder, _earlier_files(folder, overwrite, opened))
    return ComparedResults(folder, rows, doses, warnings)


def read_comparison(folder: Path) -> ComparedResults | None:
    """None if the folder holds none."""
    recover(folder)
    try:
        record = json.loads((folder / RECORD_FILE).read_bytes())
        return ComparedResults(folder, record["rows"], record["doses"], record["warnings"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _earlier_files(folder: Path, overwrite: bool, results: Sequence[Result]) -> list[str]:
    own = [RECORD_FILE, TABLE_FILE, DOSES_FILE, REPORT_FILE] if read_comparison(folder) else []
    return check_new_folder(folder, overwrite, "a comparison", own, [each.folder for each in results])


def _labels(results: Sequence[Result], given: Sequence[str]) -> list[str]:
    """A folder's name may be a patient's, so it is never one."""
    labels = [checked_label(each) for each in given]
    if labels and (len(labels) != len(results) or len(set(labels) - {""}) < len(labels)):
        raise InputError("label", f"{len(results)} results need as many different labels", "Give one for each, or none")
    labels = labels or [read_label(each.folder) or f"Result {n}" for n, each in enumerate(results, start=1)]
    return [f"{each} ({n})" if labels.count(each) > 1 else each for n, each in enumerate(labels, start=1)]


def _check_patient(results: Sequence[Result], labels: Sequence[str], chosen: CompareSettings) -> list[str]:
    sources = {
        name: Source(str(each.folder), dicom=each.dicom_source) for name, each in zip(labels, results, strict=True)
    }
    warnings = check_same_patient(sources, chosen.allow_different_patients)
    if chosen.align == "none" and frame_warnings(sources):
        warnings.append(
            "The results have different frames of reference, and were not aligned. The shifts may mean nothing."
        )
    if not all(each.dicom_source.get("PatientID") for each in results):
        warnings.append("Not every result names its patient, so it was not checked that they are of one.")
    return warnings


def _paired(results: Sequence[Result], labels: Sequence[str], warnings: list[str]) -> dict[str, dict[int, Target]]:
    """For each target of the first result, its counterparts by their results' numbers."""
    first, *others = (read_targets(each) for each in results)
    if not first:
        raise InputError(results[0].folder, "it has no target to compare", "Track one in each result, under one name")
    pairs = {target.name: {0: target} for target in first}
    for number, targets in enumerate(others, start=1):
        named = {target.name.casefold(): target for target in targets}
        if len(first) == len(targets) == 1 and first[0].name.casefold() not in named:
            warnings.append(f"{labels[number]}: its only target, {targets[0].name}, was taken for {first[0].name}.")
            named = {first[0].name.casefold(): targets[0]}
        if len(missing := [name for name in pairs if name.casefold() not in named]) == len(pairs):
            raise InputError(
                results[number].folder, f"it has no target {' or '.join(pairs)}", "Track it under that name"
            )
        warnings += [f"{labels[number]} has no target {name}." for name in missing]
        for name in pairs.keys() - missing:
            pairs[name][number] = named[name.casefold()]
    return pairs


def _ptv_margins(target: Target, chosen: CompareSettings) -> np.ndarray:
    if chosen.strategy is not None:
        return by_axis(current_row(target, chosen.strategy), "margin_{}_mm")
    head_foot = chosen.ptv_mm if chosen.ptv_head_foot_mm is None else chosen.ptv_head_foot_mm
    return np.array([chosen.ptv_mm, chosen.ptv_mm, head_foot])


def _matches(
    results: Sequence[Result], labels: Sequence[str], chosen: CompareSettings, progress: Progress
) -> tuple[list[SpineMatch], np.ndarray | None]:
    """How each reference lies on the first, and the middle of its spine if that was needed."""
    reference, first, matches = results[0].reference, None, [SpineMatch.none()]
    for result in progress.over(results[1:], len(labels) - 1, "Aligning on the spine"):
        own = result.reference
        if chosen.align == "none" or (own.grid.matches(reference.grid) and np.array_equal(own.array, reference.array)):
            matches.append(SpineMatch.none())
            continue
        first = first or SpineImage(reference, str(results[0].folder))
        matches.append(match_spines(first, SpineImage(own, str(result.folder))))
        if matches[-1].lead == 0:
            remedy = ("Check that they are of one patient and region, or give none as ", Setting("align"))
            raise InputError(result.folder, "its spine cannot be registered to the first result's", *remedy)
    return matches, None if first is None else first.middle


def _aligned(label: str, target: Target, first: Result, match: SpineMatch, chosen: CompareSettings) -> AlignedTarget:
    """A result's frames may show the patient elsewhere than its reference does, on which the spines were matched."""
    track = track_of(target)
    exhale = Moments.at_exhale(track, target.statistics).now_mm.mean(axis=0)
    points = np.vstack([track.path_mm, exhale])
    if chosen.align == "spine":
        points = body_shift(first).to_frames(match.to_first(body_shift(target.result).to_reference(points)))
    return AlignedTarget(label, target, points[:-1], points[-1], track.time_shares)


def _head_foot(own: AlignedTarget, first: AlignedTarget) -> dict[str, Any]:
    """The height of a target's centre over the first one's mean position, in the frames that count."""
    times_s = np.array(own.target.times_s)[own.time_shares > 0]
    heights = own.swept_mm[:, 2] - first.mean_mm[2]
    return {"result": own.label, "times_s": times_s.round(3).tolist(), "superior_mm": heights.round(2).tolist()}


def _described(label: str, result: Result, match: SpineMatch) -> dict[str, Any]:
    about = {"label": label, "method": result.method, "modality": result.schema.modality, "frames": len(result.frames)}
    spine = {key: np.round(getattr(match, key), 3).tolist() for key in ("centre_mm", "shift_mm", "turn_degrees")}
    return about | {
        "cyclic": result.cyclic,
        "spine": spine | {"lead": match.lead},
        "body_shift": body_shift(result).record,
    }


def _dose_rows(results: Sequence[Result], labels: Sequence[str], warnings: list[str]) -> Iterator[dict[str, Any]]:
    for label, result in zip(labels, results, strict=True):
        for dose in read_doses(result):
            if dose.is_out_of_date:
                warnings.append(f"{label}: the dose {dose.name} is older than its structures, and was left out.")
                continue
            if dose.warnings:
                warnings.append(f"{label}: the dose {dose.name} has warnings, which are in that result's report.")
            how = {
                "covers": dose.record["covers"],
                **{key: dose.record["settings"][key] for key in ("delivery", "setup")},
            }
            yield from ({"result": label, "dose": dose.name, **row, **how} for row in figure_rows(dose.record))


def _doubts(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    sizes: dict[str, float] = {}
    for row in rows:
        where, first_ml = f"{row['result']}: {row['target']}", sizes.setdefault(row["target"], row["gtv_ml"])
        if row["verdict"] != "pass":
            yield f"{where} has the verdict {row['verdict']}. See that result's report."
        if row["shift_mm"] > _FAR_MM:
            yield f"{where} lies {row['shift_mm']:.0f} mm from the first. Check the alignment and the target."
        if not 1 / _OTHER_SIZE < row["gtv_ml"] / first_ml < _OTHER_SIZE:
            yield f"{where} has {row['gtv_ml']:.1f} ml, and the first {first_ml:.1f} ml. That moves its centre too."
