"""The report on an accumulated dose: where it lies, its histograms, and its figures against the plan's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.dose.doses import ASSUMPTION, OUTSIDE, AccumulatedDose, delivery_in_words
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.report.chart import WIDE, chart
from TR4DMRILib.report.decisions.overlays import views
from TR4DMRILib.report.markup import Markup, figure, notices, number, section, table, tag
from TR4DMRILib.report.pictures import css

_MOST_CURVES = 16
_SIDE_MM = 180.0
_HISTOGRAMS = (
    "Solid lines are accumulated, and dashed ones planned on the {}. The band is what follows if the motion is wrong "
    "by its 95% uncertainty, in the same direction in every frame."
)
_SPREADS = "“Between breaths” is the range if every breath were like one of the {} seen. “Uncertainty” is the band's."


def dose_section(dose: AccumulatedDose, targets: Sequence[Target], anchor: str) -> Markup:
    record, volume = dose.record, dose.volume
    hottest = volume.grid.to_world(
        np.argwhere(volume.array >= 0.95 * volume.array.max())[:: 1 if volume.array.any() else 999]
    )
    point = hottest[np.argmin(np.linalg.norm(hottest - hottest.mean(axis=0), axis=1))]
    outlines = [(target.name, target.gtv, target.colour) for target in targets]
    measured = {name: each for name, each in record["structures"].items() if each["figures"]}
    spreads = tag("details", tag("summary", "Every figure, with its spreads"), _spreads(dose))
    return section(
        f"Dose: {dose.name}",
        tag("p", f"This is the dose of {record['covers']}. {delivery_in_words(record)}"),
        (_answer(name, each) for name, each in measured.items() if each["kind"] == "target"),
        notices([*dose.warnings, ASSUMPTION]),
        figure("Accumulated on the reference", views(dose.result.reference, point, _SIDE_MM, outlines, volume)),
        [
            _histograms(dose),
            figure("Planned \N{RIGHTWARDS ARROW} accumulated", table(*overview(dose, " \N{RIGHTWARDS ARROW} "))),
            spreads,
        ]
        if measured
        else None,
        anchor=anchor,
    )


def overview(dose: AccumulatedDose, arrow: str) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each structure."""
    figures = next(filter(None, dose.figures.values()), {})
    rows = []
    for name, structure in dose.record["structures"].items():
        bound = _bound(structure)
        pairs = [
            arrow.join(_amount(each[key]) for key in ("planned", "accumulated"))
            for each in structure["figures"].values()
        ]
        cells = [bound + pair for pair in pairs] or ["off the grid"] * len(figures)
        rows.append([name, number(structure["volume_ml"]), *cells])
    return ["Structure", "Volume (ml)", *(f"{name} ({each['unit']})" for name, each in figures.items())], rows


def _bound(structure: Mapping[str, Any]) -> str:
    return "at least " * (structure["outside_grid_percent"] > 100 * OUTSIDE)


def _amount(value: float | None) -> str:
    return "-" if value is None else number(value, 2 if abs(value) < 5 else 1)


def _range(values: Mapping[str, Any], low: str, high: str) -> str:
    return "\N{EN DASH}" if values[low] is None else f"{_amount(values[low])} to {_amount(values[high])}"


def _answer(name: str, structure: Mapping[str, Any]) -> Markup:
    d95, bound = structure["figures"]["D95"], _bound(structure)
    spreads = (
        ("Between breaths it is", "breath_least", "breath_most"),
        ("The motion's uncertainty allows", "uncertainty_low", "uncertainty_high"),
    )
    return tag(
        "p",
        tag(
            "b",
            f"D95 of {name} is {bound}{_amount(d95['accumulated'])} Gy, against {_amount(d95['planned'])} Gy planned.",
        ),
        (f" {words} {_range(d95, low, high)} Gy." for words, low, high in spreads if d95[low] is not None),
        class_="answer",
    )


def most_irradiated(structures: Mapping[str, Any]) -> list[str]:
    """The names of those that have figures: the targets, and then the organs from the hottest."""

    def rank(name: str) -> tuple[bool, float]:
        return structures[name]["kind"] != "target", -structures[name]["figures"]["D2"]["accumulated"]

    return sorted((name for name, each in structures.items() if each["figures"]), key=rank)


def _histograms(dose: AccumulatedDose) -> Markup:
    plot = histogram_plot(dose)
    drawn = chart(plot.curves, plot.x_label, plot.y_label, width=WIDE, height=340)
    return figure(plot.title, drawn, histogram_caption(dose))


def histogram_caption(dose: AccumulatedDose) -> str:
    return _HISTOGRAMS.format(dose.record["settings"]["planned_on"])


def histogram_plot(dose: AccumulatedDose) -> Plot:
    structures, levels_gy, curves = dose.record["structures"], dose.record["levels_gy"], []
    for name in most_irradiated(structures)[:_MOST_CURVES]:
        lines, colour = structures[name]["histograms"], css(structures[name]["colour"], 0.75)
        if "uncertainty_low" in lines:
            low, high = np.array(lines["uncertainty_low"]), np.array(lines["uncertainty_high"])
            curves.append(
                Curve("", levels_gy, (low + high) / 2, colour, spread=(high - low) / 2, dots=False, joined=False)
            )
        curves.append(Curve("", levels_gy, lines["planned"], colour, dots=False, dashed=True))
        curves.append(Curve(name, levels_gy, lines["accumulated"], colour, dots=False))
    return Plot("Dose-volume histograms", "Dose (Gy)", "Volume (%)", curves)


def every_figure(dose: AccumulatedDose) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each figure of each structure."""
    rows = [
        [
            *(name, f"{label} ({values['unit']})"),
            *(_bound(structure) + _amount(values[key]) for key in ("planned", "accumulated")),
            *(_range(values, "breath_least", "breath_most"), _range(values, "uncertainty_low", "uncertainty_high")),
        ]
        for name, structure in dose.record["structures"].items()
        for label, values in structure["figures"].items()
    ]
    return ["Structure", "Figure", "Planned", "Accumulated", "Between breaths", "Uncertainty"], rows


def _spreads(dose: AccumulatedDose) -> list[Markup]:
    return [table(*every_figure(dose)), tag("p", _SPREADS.format(dose.record["breaths"]), class_="note")]
