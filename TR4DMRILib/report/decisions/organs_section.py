"""The report on organs at risk: how they move, and how near they come to each target."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.organs.organs import Organ
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.plots import Curve
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import WIDE, chart
from TR4DMRILib.report.decisions.overlays import views
from TR4DMRILib.report.markup import Markup, figure, notices, number, section, table, tag
from TR4DMRILib.report.motion_sections import time_axis
from TR4DMRILib.report.pictures import css

_MOST_OUTLINES, _MOST_CURVES = 15, 6
_SIDE_MM = 220.0
_MEANING = (
    "The envelope is all that an organ fills in any frame, and the PRV is the envelope with its margin. A distance is "
    "between surfaces, and 0 where they touch or overlap. Organs follow the fitted motion: unlike a target, none is "
    "checked against the images. Filling and peristalsis after the scan are not in them."
)


def organs_section(result: Result, organs: Sequence[Organ], targets: Sequence[Target]) -> Markup:
    distances = {organ.name: organ.distances_mm for organ in organs}
    nearest = sorted(organs, key=lambda organ: min(map(np.min, distances[organ.name].values()), default=np.inf))
    outlines = [(organ.name, organ.envelope, organ.colour) for organ in nearest[:_MOST_OUTLINES]]
    outlines += [(f"ITV of {target.name}", target.itv, target.colour) for target in targets]
    point = np.array(targets[0].statistics["mid_position_mm"]) if targets else organs[0].path_mm.mean(axis=0)
    side_mm = _SIDE_MM if targets else float(result.reference.grid.extent.max())
    times, label = time_axis(result)
    charts = []
    for target in targets:
        gaps = [(organ, distances[organ.name].get(target.name, np.zeros(1))) for organ in organs]
        apart = sorted(((organ, mm) for organ, mm in gaps if mm.any()), key=lambda pair: pair[1].min())[:_MOST_CURVES]
        if curves := [Curve(organ.name, times, mm, css(organ.colour, 0.75)) for organ, mm in apart]:
            drawn = chart(curves, label, "Distance (mm)", width=WIDE, least_range=5)
            charts.append(figure(f"Distance of the nearest organs from {target.name}", drawn))
    return section(
        "Organs at risk",
        notices(warnings_of(organs)),
        figure("Envelopes on the reference", views(result.reference, point, side_mm, outlines)),
        table(*organ_table(organs)),
        tag("p", _MEANING, class_="note"),
        charts,
        anchor="organs",
    )


def organ_table(organs: Sequence[Organ]) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each organ."""
    distances = [organ.distances_mm for organ in organs]
    targets = sorted({name for each in distances for name in each})
    rows = []
    for organ, gaps in zip(organs, distances, strict=True):
        sizes = organ.record["sizes_ml"]
        prv = f"{sizes['prv']:.1f} (+{organ.record['prv_mm']:g} mm)" if organ.is_at_risk else f"none ({organ.kind})"
        spans = (f"{gaps[name].min():.1f} to {gaps[name].max():.1f}" if name in gaps else "-" for name in targets)
        moves = ", ".join(map(number, organ.record["range_mm"]))
        rows.append([organ.name, number(sizes["mask"]), number(sizes["envelope"]), prv, moves, *spans])
    columns = ["Organ", "Volume (ml)", "Envelope (ml)", "PRV (ml)", "Range LR, AP, SI (mm)"]
    return [*columns, *(f"From {name} (mm)" for name in targets)], rows


def warnings_of(organs: Sequence[Organ]) -> list[str]:
    """Each warning once, with the organs that have it."""
    names: dict[str, list[str]] = {}
    for organ in organs:
        for warning in organ.warnings:
            names.setdefault(warning, []).append(organ.name)
    return [f"{'All' if len(own) == len(organs) > 1 else ', '.join(own)}: {text}" for text, own in names.items()]
