"""The report of `compare`: each target from result to result, any doses, and the alignment to check."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.analysis.comparison.alignment import SpineMatch
from TR4DMRILib.analysis.comparison.fractions import AlignedTarget
from TR4DMRILib.analysis.dose.doses import ASSUMPTION, OUTSIDE
from TR4DMRILib.analysis.margins.tables import by_axis
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.plots import Curve
from TR4DMRILib.core.product import NAME
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import COLOURS, chart
from TR4DMRILib.report.markup import Markup, figure, join, notices, number, section, table, tag
from TR4DMRILib.report.page import write_page
from TR4DMRILib.report.pictures import compact_url

_PIXELS, _SIDE_MM, _SQUARE = 300, 240.0, 38
_PLANES = ([(1, 0, 0), (0, 0, -1), (0, 1, 0)], [(0, 1, 0), (0, 0, -1), (1, 0, 0)], [(0, 0, 1), (0, 1, 0), (1, 0, 0)])
_MEANING = (
    "The baseline shift is that of the mean position: positive to the left, the back and the head. “Inside” is the "
    "share of the time in which the first result's contour, moved along the path, lies wholly in its ITV or PTV, to "
    "{:g} mm. In brackets it is after set-up on the target's mean position. "
    "The PTV is the {} with margins of {} mm (LR, AP, SI)."
)
_SQUARES = (
    "Sagittal, coronal and axial. The squares show the two references in turn: vertebrae should run on across them."
)


def write_comparison_page(
    path: Path, record: Mapping[str, Any], targets: Mapping[str, Sequence[AlignedTarget]],
    results: Sequence[tuple[Result, SpineMatch]], spine_mm: np.ndarray | None,
) -> None:  # fmt: skip
    labels = [each["label"] for each in record["results"]]
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(labels)}
    content = join(
        notices(record["warnings"]),
        (_target(record, name, own, colours, f"target-{n}") for n, (name, own) in enumerate(targets.items(), start=1)),
        _doses(record["doses"]) if record["doses"] else None,
        _alignment(record, results, spine_mm),
    )
    how = "aligned on the spine" if record["settings"]["align"] == "spine" else "in their own coordinates"
    write_page(path, f"{NAME} comparison", f"{', '.join(labels[1:])} against {labels[0]}, {how}.", content)


def fraction_table(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each result."""

    def spread(mean: float | None, sd: float | None) -> str:
        return "-" if mean is None else number(mean) + ("" if sd is None else f" (SD {number(sd)})")

    columns = ["Result", "Baseline shift LR, AP, SI (mm)", "Amplitude (mm)", "Period (s)", "Inside ITV", "Inside PTV"]
    return [*columns, "GTV (ml)"], [
        [
            row["result"],
            ", ".join(map(number, by_axis(row, "shift_{}_mm"))),
            spread(row["amplitude_mm"], row["amplitude_sd_mm"]),
            spread(row["period_s"], row["period_sd_s"]),
            *(f"{row[key]:.0%} ({row[key + '_after_shift']:.0%})" for key in ("inside_itv", "inside_ptv")),
            number(row["gtv_ml"]),
        ]
        for row in rows
    ]


def _target(
    record: Mapping[str, Any], name: str, targets: Sequence[AlignedTarget], colours: Mapping[str, str], anchor: str
) -> Markup:
    rows, settings = [row for row in record["rows"] if row["target"] == name], record["settings"]
    base = "GTV at mid-position" if settings["strategy"] == "mid-position" else "ITV"
    meaning = _MEANING.format(settings["tolerance_mm"], base, ", ".join(map(number, record["ptv_margins_mm"][name])))
    views = []
    for title, across, label in (("From the side", 1, "Posterior (mm)"), ("From the front", 0, "Left (mm)")):
        paths = ((each.label, each.swept_mm - targets[0].mean_mm) for each in targets)
        curves = [Curve(own, path[:, across], path[:, 2], colours[own]) for own, path in paths]
        views.append(figure(title, chart(curves, label, "Superior (mm)", height=330, least_range=5, equal=True)))
    return section(
        f"Target: {name}",
        table(*fraction_table(rows), [row["verdict"] for row in rows]),
        tag("p", meaning, class_="note"),
        tag("div", views, class_="columns"),
        tag("p", "The paths of the centre, from the first result's mean position.", class_="note"),
        anchor=anchor,
    )


def _doses(rows: Sequence[Mapping[str, Any]]) -> Markup:
    rows = [row for row in rows if row["figure"]]
    figures = list(dict.fromkeys(f"{row['figure']} ({row['unit']})" for row in rows))
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for row in sorted(rows, key=lambda row: (row["kind"] != "target", row["structure"], row["dose"])):
        pair = f"{number(row['planned'])} \N{RIGHTWARDS ARROW} {number(row['accumulated'])}"
        own = cells.setdefault((row["structure"], row["dose"], row["result"]), {})
        own[f"{row['figure']} ({row['unit']})"] = "at least " * (row["outside_grid_percent"] > 100 * OUTSIDE) + pair
    lines = ([*key, *(own.get(each, "") for each in figures)] for key, own in cells.items())
    note = f"Planned \N{RIGHTWARDS ARROW} accumulated, as each result stores them, with its own set-up. {ASSUMPTION}"
    drawn = table(["Structure", "Dose", "Result", *figures], lines)
    return section("Dose", drawn, tag("p", note, class_="note"), anchor="dose")


def _alignment(
    record: Mapping[str, Any], results: Sequence[tuple[Result, SpineMatch]], spine_mm: np.ndarray | None
) -> Markup:
    def three(values: Sequence[float]) -> str:
        return ", ".join(map(number, values))

    columns = ["Result", "Scan", "Spine's shift (mm)", "Its turn (degrees)", "Patient's move within it (mm)"]
    rows = (
        (
            *(each["label"], f"{each['modality']}, {each['frames']} {'phases' if each['cyclic'] else 'frames'}"),
            *map(three, (each["spine"]["shift_mm"], each["spine"]["turn_degrees"], each["body_shift"]["shift_mm"])),
        )
        for each in record["results"]
    )
    first, pictures = results[0][0].reference, []
    for each, (result, match) in zip(record["results"][1:], results[1:], strict=True):
        squares = _checkerboards(first, result.reference, match, first.grid.centre if spine_mm is None else spine_mm)
        pictures.append(figure(f"{each['label']} on {record['results'][0]['label']}", squares, _SQUARES))
    note = tag("p", "From the first reference to each other, along and about LR, AP and SI.", class_="note")
    return section("Alignment", table(columns, rows), note, pictures, anchor="alignment")


def _checkerboards(first: Volume, other: Volume, match: SpineMatch, centre: np.ndarray) -> Markup:
    def grey(image: Volume, points: np.ndarray) -> np.ndarray:
        values = sample(image, points) * image.grid.contains(points)
        return np.clip(255 * values / (np.percentile(values, 99.5) or 1), 0, 255).astype(np.uint8)

    signals, pictures = (as_signal(first), as_signal(other)), []
    is_first = np.sum(np.indices((_PIXELS, _PIXELS)) // _SQUARE, axis=0) % 2 == 0
    for axes in _PLANES:
        points = Grid.centred((1, _PIXELS, _PIXELS), _SIDE_MM / _PIXELS, centre, axes).points()[0].astype(float)
        picture = np.where(is_first, grey(signals[0], points), grey(signals[1], match.to_other(points)))
        pictures.append(tag("div", tag("img", src=compact_url(picture, 40_000), alt="The two references in squares")))
    return tag("div", pictures, class_="pictures")
