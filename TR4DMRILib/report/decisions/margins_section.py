"""The report on margins: the ways to treat one target, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.margins.tables import MarginTable, by_axis
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.report.chart import COLOURS, WIDE, svg
from TR4DMRILib.report.markup import Markup, figure, notices, number, section, table, tag

_ROW, _TOP, _LABELS, _GAP = 26, 26, 120, 24
_LEAST_ML = 0.005
_COVERAGE = (
    "Coverage is the share of the beam's time in which the whole target lies in the PTV, to {tolerance_mm:g} mm, after "
    "a perfect set-up. It is a forecast for the next few minutes, with the range of 90% of sessions. “With errors” "
    "also has the systematic and random errors made. The recipe aims at a dose, not at full coverage: a target may "
    "spend some time in the penumbra. Gating and tracking lag by {latency_s:g} s, with no prediction."
)
_HOLD = (
    " Breath-holds were not measured. They are taken at {held_at}, to scatter by {hold_mm:g} mm beyond the end-exhale "
    "positions, and to fill {hold_share:.0%} of the time."
)
_OVERLAP = "The mean while the beam is on, as the organ moves. In brackets is the overlap with the organ's PRV."


def margins_section(margins: MarginTable, targets: Sequence[Target], anchor: str) -> Markup:
    record, overlap = margins.record, overlaps(margins)
    explained = (_COVERAGE + _HOLD).format(**record["settings"], held_at=record["held_at"])
    clear = [name for name in record["organs"] if name not in {row[0] for row in overlap[1]}]
    return section(
        f"Margins: {margins.name}",
        tag("p", _recipe(record["recipe"]), " ", mid_ventilation(margins)),
        notices(margins.warnings),
        figure("What each way costs and covers", _bars(record["rows"])),
        figure("Side by side", table(*comparison(margins)), explained),
        figure("Overlap with organs (ml)", table(*overlap), _OVERLAP) if overlap[1] else None,
        tag("p", f"No PTV reaches {', '.join(clear)}.", class_="note") if clear else None,
        tag(
            "p",
            "These are figures, not a recommendation. To export a row: ",
            tag("code", "export --strategy ROW"),
            class_="note",
        ),
        anchor=anchor,
    )


def comparison(margins: MarginTable) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each way to treat."""
    columns = ["Row", "Margin LR, AP, SI (mm)", "PTV (ml)", "Coverage", "With errors", "Duty cycle", "Motion left (mm)"]
    return columns, [
        [
            key,
            f"{row['grown_from']} + {_three(by_axis(row, 'margin_{}_mm'))}",
            number(row["ptv_ml"]),
            f"{row['coverage']:.0%} ({100 * row['coverage_low']:.0f} to {100 * row['coverage_high']:.0f})",
            f"{row['coverage_with_errors']:.0%}",
            f"{row['duty_cycle']:.0%}",
            _three(by_axis(row, "residual_{}_mm")),
        ]
        for key, row in margins.rows.items()
    ]


def overlaps(margins: MarginTable) -> tuple[list[str], list[list[str]]]:
    """The same for each organ that a PTV reaches."""
    rows = []
    for name in margins.record["organs"]:
        pairs = [(row[f"overlap_ml {name}"], row[f"prv_overlap_ml {name}"]) for row in margins.rows.values()]
        if np.max(pairs) > _LEAST_ML:
            rows.append([name, *(f"{moving:.2f} ({prv:.2f})" for moving, prv in pairs)])
    return ["Organ", *margins.rows], rows


def mid_ventilation(margins: MarginTable) -> str:
    found, unit = margins.record["mid_ventilation"], "phase" if margins.result.cyclic else "frame"
    where = f"the target is {found['distance_mm']:.1f} mm from its mean position"
    return f"The mid-ventilation {unit} is {found['frame']}, in which {where}."


def _three(vector: Sequence[float] | np.ndarray) -> str:
    return ", ".join(number(value) for value in vector)


def _recipe(recipe: Mapping[str, Any]) -> str:
    sigma, small = "\N{GREEK CAPITAL LETTER SIGMA}", "\N{GREEK SMALL LETTER SIGMA}"
    return (
        f"Van Herk's recipe, {recipe['alpha']:.2f} {sigma} + {recipe['beta']:.2f} (√({small}² + p²) - p), gives the "
        f"{100 * recipe['isodose']:g}% isodose to {100 * recipe['confidence']:g}% of patients. {sigma} is "
        f"{_three(recipe['systematic_mm'])} mm (LR, AP, SI), and the penumbra p is {recipe['penumbra_mm']:g} mm. "
        f"{small} is {_three(recipe['random_mm'])} mm, and beyond the ITV also holds the motion that is left."
    )


def _bars(rows: Sequence[Mapping[str, Any]]) -> Markup:
    panels = (("PTV (ml)", "ptv_ml"), ("Coverage, with its range", "coverage"), ("Duty cycle", "duty_cycle"))
    width = (WIDE - _LABELS) / len(panels)
    drawing = [tag("text", row["label"], x=0, y=_TOP + _ROW * line + 13) for line, row in enumerate(rows)]
    for column, (title, key) in enumerate(panels):
        left = _LABELS + column * width
        scale = (width - _GAP - 36) / (max(row[key] for row in rows) or 1 if key == "ptv_ml" else 1)
        drawing.append(tag("text", title, x=left, y=14, font_weight="bold"))
        for line, row in enumerate(rows):
            top, end = _TOP + _ROW * line, left + scale * row.get(f"{key}_high", row[key])
            size = {"width": float(scale * row[key]), "height": 18}
            drawing.append(tag("rect", x=left, y=top, **size, fill=COLOURS[column], opacity="0.55"))
            if f"{key}_low" in row:
                whisker = f"M{left + scale * row[f'{key}_low']:.1f} {top + 4}v10m0 -5H{end:.1f}m0 -5v10"
                drawing.append(tag("path", d=whisker, stroke="#1d2530", fill="none"))
            text = number(row[key]) if key == "ptv_ml" else f"{row[key]:.0%}"
            drawing.append(tag("text", text, x=end + 5, y=top + 13))
    return svg(drawing, WIDE, _TOP + _ROW * len(rows), "PTV, coverage and duty cycle of each way to treat")
