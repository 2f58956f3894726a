"""A target's own verdict, in each frame and as a whole, with reasons that say what to do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from TR4DMRILib.analysis.trust.motion_blur import MotionBlur
from TR4DMRILib.analysis.trust.sighting import Sighting
from TR4DMRILib.core.reconstruction import Verdict
from TR4DMRILib.io.result.reader import Result

REVIEW_MM, FAIL_MM = 3.0, 10.0
VERDICTS: tuple[Verdict, ...] = ("pass", "review", "fail")

_PASS, _REVIEW, _FAIL = range(3)
_HIDDEN_MM = 2.0


@dataclass(frozen=True)
class Finding:
    """Its index in `VERDICTS` for each frame. ``text`` is formatted with the largest of ``sizes_mm`` that it flags."""

    levels: np.ndarray
    text: str
    sizes_mm: np.ndarray | None = None


def frame_findings(
    result: Result, sighting: Sighting, corrections_mm: np.ndarray, radii_mm: np.ndarray | None
) -> Iterator[Finding]:
    of_frames = np.array([VERDICTS.index(frame.verdict) for frame in result.frames])
    found, moved = np.array([look.found is not None for look in sighting.looks]), np.linalg.norm(corrections_mm, axis=1)
    yield Finding(
        _FAIL * ~sighting.imaged, "most of it lies outside what was imaged. Scan a field of view that holds its path"
    )
    yield Finding(
        _REVIEW * (moved > FAIL_MM),
        "it is found up to {:.0f} mm from where the registration puts it, and its path was corrected. Check "
        "in the acquired images that this is the target",
        moved,
    )
    yield Finding(
        sighting.lost * np.where(sighting.is_seen & (of_frames > _PASS), _FAIL, _REVIEW),
        "it is not found near its path, although it is clearly visible on the reference. Look for it in the "
        "acquired images",
    )
    if radii_mm is not None:
        text = "its position is uncertain by up to {:.1f} mm. Use the ITV with uncertainty"
        yield Finding(np.searchsorted([REVIEW_MM, FAIL_MM], radii_mm), text, radii_mm)
    elif not sighting.is_seen:
        text = "nothing confirms its position, and the result states no uncertainty. Repeat the reconstruction"
        yield Finding(np.full(len(found), _REVIEW), text)
    # A fault elsewhere in a frame says nothing of a target that is found in it.
    yield Finding(
        of_frames * ~found, "the quality checks found a fault that may affect it. See their reasons in the report"
    )


def range_doubts(statistics: Mapping[str, Any], blur: MotionBlur, holds_a_breath: bool) -> Iterator[str]:
    """Why the ITV may be too small although every frame is right."""
    if statistics["undersampled"]:
        yield f"{statistics['undersampled']} The ITV may be too small: use a faster scan."
    elif not holds_a_breath:
        yield (
            "The frames do not cover a whole breath, from end-exhale to end-inhale, so the ITV and the range may "
            "be far too small. Use ten breaths or more."
        )
    if blur.is_shared and blur.lag_mm.max() > REVIEW_MM:
        yield (
            f"The cine's frames share their data over {blur.span_s:.1f} s, as with view sharing or a sliding window. "
            "Edges then lag, and the range comes out too small. Use the ITV with uncertainty, or scan without sharing."
        )
    elif not statistics["undersampled"] and blur.range_lost_mm > _HIDDEN_MM:
        yield (
            f"Each frame is a mean over {blur.span_s:.2g} s, and that motion blur hides about "
            f"{blur.range_lost_mm:.0f} mm of the range. Use the ITV with uncertainty, or a faster scan."
        )


def frame_verdicts(findings: list[Finding]) -> list[Verdict]:
    return [VERDICTS[level] for level in np.max([finding.levels for finding in findings], axis=0)]


def whole_verdict(findings: list[Finding], doubts: list[str], kept: np.ndarray, unit: str) -> tuple[Verdict, list[str]]:
    """Of the boolean ``kept`` frames, with the gravest reason first. Each of the ``doubts`` asks for a review."""
    reasons = [(_REVIEW, doubt) for doubt in doubts]
    for finding in findings:
        if (flagged := kept & (finding.levels > 0)).any():
            text = finding.text if finding.sizes_mm is None else finding.text.format(finding.sizes_mm[flagged].max())
            reasons.append((finding.levels[flagged].max(), f"In {flagged.sum()} of {kept.sum()} {unit}s, {text}."))
    reasons.sort(key=lambda pair: -pair[0])
    return VERDICTS[reasons[0][0] if reasons else _PASS], [reason for _, reason in reasons]
