"""The top of the report: can this result be trusted, and if not, where and why."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from TR4DMRILib.analysis.tumour.target_summary import missed_in_words
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.reconstruction import FrameRecord
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import VERDICT_COLOURS, WIDE, svg
from TR4DMRILib.report.markup import Markup, join, notices, tag
from TR4DMRILib.report.pictures import css

_MOST_RANGES = 12
_MOST_REASONS = 20
_MOST_CELLS = 1000
_FIGURE = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
_ADVICE = {
    "pass": "The checks compare the result with the acquired images. They do not replace looking at it.",
    "review": "Look at the marked {unit}s before you use the motion. They are marked in every motion plot and table.",
    "fail": "Do not rely on the failed {unit}s. They are included, and marked, in every motion plot and table.",
}


def verdict_section(result: Result, targets: Sequence[Target], problems: Sequence[str]) -> Markup:
    unit = "phase" if result.cyclic else "frame"
    verdicts = [frame.verdict for frame in result.frames]
    worst = worst_of(verdicts)
    warnings = [*map(str, result.record.get("warnings") or ()), *problems]
    title, advice = headline(verdicts, unit), _ADVICE[worst].format(unit=unit)
    if (overall := worst_of([worst, *(target.verdict for target in targets)])) != worst:
        names = ", ".join(target.name for target in targets if target.verdict == overall)
        advice = f"Read the reasons in each target's section. Of the {unit}s: {title.split(': ')[1]}."
        title = f"Fail: do not rely on the path of {names}" if overall == "fail" else f"Review the path of {names}"
    return tag(
        "section",
        tag("h2", title),
        tag("p", advice),
        _strip(verdicts, unit),
        _reasons(result.frames, unit),
        join(tag("h3", "Warnings"), notices(warnings)) if warnings else None,
        join(tag("h3", "Targets"), tag("ul", map(_target_line, targets))) if targets else None,
        id="verdict",
        class_=overall,
    )


def worst_of(verdicts: Sequence[str]) -> str:
    return "fail" if "fail" in verdicts else "pass" if set(verdicts) <= {"pass"} else "review"


def badge(verdict: str) -> Markup:
    return tag("span", verdict, class_=f"badge {verdict}")


def frame_link(frame: int, text: str | None = None) -> Markup:
    """A link that shows the frame in the player."""
    return tag("a", text or frame, href="#player", data_frame=frame)


def headline(verdicts: Sequence[str], unit: str) -> str:
    count, failed = len(verdicts), verdicts.count("fail")
    doubted = count - failed - verdicts.count("pass")
    units = unit if count == 1 else f"{unit}s"
    need = "needs" if doubted == 1 else "need"
    if failed:
        return f"Fail: {failed} of {count} {units} failed" + (f", and {doubted} more {need} review" if doubted else "")
    if doubted:
        return f"Review: {doubted} of {count} {units} {need} review"
    return f"Pass: {'the' if count == 1 else f'all {count}'} {units} passed the checks"


def _strip(verdicts: Sequence[str], unit: str) -> Markup:
    """A cell for each frame, or for the worst of several in a very long series. Taller is worse, for grey print."""
    group = len(verdicts) // _MOST_CELLS + 1
    starts = range(0, len(verdicts), group)
    width = WIDE / len(starts)
    cells = []
    for number, start in enumerate(starts):
        verdict = worst_of(verdicts[start : start + group])
        frame = start + (verdicts[start:].index(verdict) if verdict in verdicts[start : start + group] else 0)
        height = {"pass": 10, "review": 17, "fail": 24}[verdict]
        size = {"width": f"{width - 1 if width > 4 else width:.2f}", "height": height}
        cell = tag("rect", x=number * width, y=24 - height, **size, fill=VERDICT_COLOURS[verdict])
        cells.append(
            tag("a", tag("title", f"{unit.title()} {frame}: {verdict}"), cell, href="#player", data_frame=frame)
        )
    cells.append(tag("text", f"{unit} 0", x=0, y=38))
    cells.append(tag("text", len(verdicts) - 1, x=WIDE, y=38, text_anchor="end"))
    return svg(cells, WIDE, 42, f"The verdict of each {unit}")


def grouped_reasons(frames: Sequence[FrameRecord]) -> list[tuple[str, list[int], str]]:
    """``fail``, ``review`` or ``note``, the frames, and the reason; the worst first.

    Reasons that differ only in their figures are listed once for each verdict, with the figures' ranges.
    """
    notes = {reason for frame in frames if frame.verdict == "pass" for reason in frame.reasons}
    groups: dict[tuple[str, str], dict[int, str]] = {}
    for index, frame in enumerate(frames):
        for reason in frame.reasons:
            kind = "note" if reason in notes else worst_of([frame.verdict])
            groups.setdefault((kind, _FIGURE.sub("#", reason)), {})[index] = reason
    keys = sorted(groups, key=lambda key: ("fail", "review", "note").index(key[0]))
    return [(key[0], list(groups[key]), _merged(list(groups[key].values()))) for key in keys]


def _reasons(frames: Sequence[FrameRecord], unit: str) -> Markup | None:
    items = []
    for kind, indices, reason in grouped_reasons(frames):
        if len(indices) == len(frames) > 1:
            where = join(f"All {unit}s")
        else:
            where = join(f"{unit.title()}{'s' if len(indices) > 1 else ''} ", _ranges(indices))
        items.append(tag("li", badge(kind), " ", where, ": ", reason))
    more = tag("li", "There are further reasons in result.json.") if len(items) > _MOST_REASONS else None
    return tag("ul", items[:_MOST_REASONS], more, class_="reasons") if items else None


def _merged(sentences: Sequence[str]) -> str:
    figures = zip(*(_FIGURE.findall(sentence) for sentence in sentences), strict=False)
    spans = (" to ".join(dict.fromkeys((min(each, key=float), max(each, key=float)))) for each in figures)
    return _FIGURE.sub(lambda match: next(spans, match[0]), sentences[0])


def _ranges(indices: Sequence[int]) -> Markup:
    runs = [[index for _, index in run] for _, run in itertools.groupby(enumerate(indices), lambda at: at[1] - at[0])]
    links = [
        frame_link(run[0], f"{run[0]}\N{EN DASH}{run[-1]}" if len(run) > 1 else None) for run in runs[:_MOST_RANGES]
    ]
    rest = sum(map(len, runs[_MOST_RANGES:]))
    return join(Markup(", ".join(links)), f" and {rest} more" if rest else None)


def _target_line(target: Target) -> Markup:
    statistics, radii = target.statistics, target.uncertainty_mm
    volumes, amplitude = statistics["volumes_ml"], statistics["amplitude_3d_mm"]
    return tag(
        "li",
        tag("span", class_="swatch", style=f"background:{css(target.colour)}"),
        tag("b", target.name),
        [" ", badge(target.verdict)],
        f": {volumes['gtv']:.1f} ml, ITV {volumes['itv']:.1f} ml",
        " (edited by hand)" if target.is_itv_edited else None,
        f", moving {amplitude['mean']:.1f} mm a breath." if amplitude else ".",
        None if radii is None else f" Its position is uncertain by up to {radii.max():.1f} mm.",
        f" {target.visibility_text}" if target.visibility == "inferred" else None,
        f" An ITV from a single breath {missed_in_words(statistics)}." if statistics["single_breath_itv"] else None,
        tag("b", " See its warnings below.") if target.warnings else None,
    )
