"""From a target that has been followed to what is stored of it: its ITVs, statistics, verdict and warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from TR4DMRILib.analysis.metrics import volume_ml
from TR4DMRILib.analysis.motion.body_shift import body_shift
from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.trust.verdict import (
    REVIEW_MM,
    Finding,
    frame_findings,
    frame_verdicts,
    range_doubts,
    whole_verdict,
)
from TR4DMRILib.analysis.tumour.corrections import Corrected
from TR4DMRILib.analysis.tumour.edits import ADDED, REMOVED, Edits
from TR4DMRILib.analysis.tumour.following import Followed
from TR4DMRILib.analysis.tumour.sweep import Sweep
from TR4DMRILib.analysis.tumour.target_summary import places_in_words
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.frame_lists import frames_in_words, listed_frames
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.result.reader import Result

_VOLUME_CHANGE = 0.2
_FEW_BREATHS = 3


class Choices(Protocol):
    """The settings that measuring needs."""

    @property
    def share(self) -> float: ...

    @property
    def gate_mm(self) -> float: ...

    @property
    def tolerance_mm(self) -> float: ...

    @property
    def leave_out(self) -> str | None: ...


@dataclass(frozen=True)
class Measured:
    """The JSON-ready record, the volumes as `targets.FILES` names them, and the mask of each frame."""

    record: dict[str, Any]
    volumes: dict[str, Volume]
    masks: Series


def measure(result: Result, followed: Followed, corrected: Corrected, edits: Edits, choices: Choices) -> Measured:
    """Shapes and places are the ``corrected`` target's. How far to trust its motion is as it was ``followed``."""
    grid, shape, frames, bars = result.reference.grid, corrected.shape, corrected.frames, followed.bars
    path, findings = np.array([frame.centre_mm for frame in frames]), _findings(result, followed)
    verdicts = frame_verdicts(findings)
    left_out = frames_left_out(result, choices.leave_out, verdicts)
    shares = time_shares(result, left_out)
    track = Track.of(result, path, np.array([frame.reach_mm for frame in frames]))
    statistics = motion_statistics(
        replace(track, time_shares=shares),
        gate_mm=choices.gate_mm,
        tolerance_mm=choices.tolerance_mm,
        share=choices.share,
    )
    # A target that hardly moves cannot tell whether the patient breathed.
    is_still = not statistics["holds_a_breath"] and max(statistics["range_mm"]) < REVIEW_MM
    holds_a_breath = (breathing_trace(result).statistics if is_still else statistics)["holds_a_breath"]
    doubts = list(range_doubts(statistics, followed.blur, holds_a_breath))
    verdict, reasons = whole_verdict(findings, doubts, shares > 0, "phase" if result.cyclic else "frame")

    sweep, sizes = Sweep(frames, shares, grid, result.cyclic), np.array([frame.volume_ml for frame in frames])
    itv, itv_changes = edits.edited_itv(sweep.itv)
    volumes = {"gtv": shape.gtv, "itv": itv}
    volumes["itv_share"], statistics["frames_outside_itv_share"] = sweep.covering(choices.share)
    if bars:
        volumes["itv_uncertainty"] = itv.with_array(
            sweep.grown(bars.radii_mm + followed.blur.hidden_mm).array | itv.array
        )
    statistics["volumes_ml"] = {kind: volume_ml(volume) for kind, volume in volumes.items()}
    statistics["volumes_ml"] |= {"least": float(sizes[shares > 0].min()), "most": float(sizes[shares > 0].max())}
    middle = corrected.middle.at(shares @ path).voxels().whole(grid)
    volumes |= {"occupancy": sweep.occupancy, "mid_position": middle, "outline": shape.shares}

    by_hand = list(_of_corrections(result, corrected, edits, verdicts, left_out))
    if itv_changes is not None:
        volumes["itv_changes"] = itv_changes
        by_hand += _of_edited_itv(itv_changes, sweep.frames_outside(itv))
    by_motion = np.array([frame.volume_ml for frame in followed.frames]) / followed.volume_ml
    found = [look.found for look in followed.sighting.looks]
    record = {
        "warnings": [*by_hand, *_cautions(result, by_motion, shares > 0, sweep), *reasons],
        "statistics": statistics,
        "path_mm": path.tolist(),
        "volumes_ml": sizes.tolist(),
        "left_out": left_out,
        "uncertainty_mm": bars and bars.radii_mm.round(3).tolist(),
        "axis_uncertainty_mm": bars
        and [[None if np.isnan(mm) else mm for mm in row] for row in bars.axes_mm.round(3).tolist()],
        "verdict": verdict,
        "reasons": reasons,
        "frame_verdicts": verdicts,
        "visibility": "seen" if followed.sighting.is_seen else "inferred",
        "corrections_mm": (followed.corrections_mm + corrected.shifts_mm).round(4).tolist(),
        "offsets_mm": [each and round(float(np.linalg.norm(each.offset_mm)), 1) for each in found],
    }
    if edits.contours:
        record |= {"corrected": list(edits.contours), "corrections_reach": list(corrected.reached)}
        record["corrections_change_shape"] = corrected.changes_shape
    if itv_changes is not None:
        record["is_itv_edited"] = True
    record["warnings"] += _notes(result, followed, len(statistics["breaths"]), bool(doubts))
    return Measured(record, volumes, Series(sweep.mask, len(path), sweep.grid, result.times_s))


def left_out_of(result: Result, followed: Followed, text: str | None) -> list[int]:
    return frames_left_out(result, text, frame_verdicts(_findings(result, followed)))


def frames_left_out(result: Result, text: str | None, own_verdicts: Sequence[str] = ()) -> list[int]:
    """``failed`` and ``flagged`` go by the frame's verdict and the target's own."""
    pairs = list(zip((frame.verdict for frame in result.frames), own_verdicts, strict=False))
    words = {
        "failed": [frame for frame, pair in enumerate(pairs) if "fail" in pair],
        "flagged": [frame for frame, pair in enumerate(pairs) if set(pair) != {"pass"}],
        "none": [],
    }
    frames = listed_frames("leave_out", text or "none", len(result.frames), words)
    if len(frames) == len(result.frames):
        raise InputError("leave_out", f"{text!r} leaves out every frame", "Keep at least one")
    return frames


def _findings(result: Result, followed: Followed) -> list[Finding]:
    radii = None if followed.bars is None else followed.bars.radii_mm
    return list(frame_findings(result, followed.sighting, followed.corrections_mm, radii))


def _of_corrections(
    result: Result, corrected: Corrected, edits: Edits, verdicts: Sequence[str], left_out: Sequence[int]
) -> Iterator[str]:
    if corrected.strangers:
        yield (
            f"What was drawn on {places_in_words(corrected.strangers)} does not touch the contour that it replaces. "
            "Check that it is of this tumour, and of that image."
        )
    counted = [place for place in edits.contours if isinstance(place, int) and place not in left_out]
    if failed := [frame for frame in counted if "fail" in (result.frames[frame].verdict, verdicts[frame])]:
        yield (
            f"The motion failed its check in {places_in_words(failed)}, so the contour drawn there may propagate "
            "wrongly to other frames. Leave that frame out to keep its correction from propagating."
        )


def _of_edited_itv(changes: Volume, missed: Sequence[int]) -> Iterator[str]:
    added, removed = (np.count_nonzero(changes.array == mark) * changes.grid.voxel_ml for mark in (ADDED, REMOVED))
    yield f"The ITV was edited by hand: {added:.2f} ml added and {removed:.2f} ml taken away."
    if missed:
        yield f"The edited ITV does not hold the whole target in {places_in_words(missed)}."


def _cautions(result: Result, volume_ratios: np.ndarray, kept: np.ndarray, sweep: Sweep) -> Iterator[str]:
    if doubted := sum(frame.verdict != "pass" for frame, counts in zip(result.frames, kept, strict=True) if counts):
        yield (
            f"{doubted} of {kept.sum()} frames did not pass the quality checks. The path and the ITV include them, "
            "unless you leave them out."
        )
    if changed := int(np.sum(np.abs(volume_ratios[kept] - 1) > _VOLUME_CHANGE)):
        yield (
            f"The volume differs from the reference's by over {_VOLUME_CHANGE:.0%} in {changed} of {kept.sum()} "
            "frames. A solid tumour keeps its volume, so check the contour in those frames."
        )
    if sweep.leaves_image:
        yield "The target leaves the image in some frames, so the ITV is cut off there."
    if not kept.all():
        yield f"The ITVs and statistics leave out these frames: {frames_in_words(np.flatnonzero(~kept).tolist())}."


def _notes(result: Result, followed: Followed, breaths: int, is_doubted: bool) -> Iterator[str]:
    if shift := body_shift(result):
        yield shift.in_words()
    if (furthest := np.linalg.norm(followed.corrections_mm, axis=1).max()) > REVIEW_MM:
        yield (
            f"The acquired images show the target up to {furthest:.0f} mm from where the registration puts it. Its "
            "path, contours and ITV follow those images; the deformed frames and their fields do not."
        )
    if 0 < breaths < _FEW_BREATHS and not result.cyclic and not is_doubted:
        yield (
            f"The ITV is based on {breaths} whole breath{'s' * (breaths > 1)}. Others will go deeper: scan ten or more."
        )
    if result.reference.grid.is_slice:
        yield "This is a single slice: volumes and the verdict are those within it, and motion through it is not seen."
