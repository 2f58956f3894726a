"""What a method records of its own work, and where the result came from."""

from __future__ import annotations

import datetime
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.plots import Curve, Plot, Span
from TR4DMRILib.core.product import NAME, VERSION
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import COLOURS, HALF, VERDICT_COLOURS, WIDE, chart
from TR4DMRILib.report.markup import Markup, facts, figure, join, number, section, table, tag

_STAGES = ("Before", "After")
_BEFORE, _AFTER = "#b3731a", COLOURS[0]
_SPAN_COLOURS = (VERDICT_COLOURS["review"], VERDICT_COLOURS["fail"], COLOURS[2], COLOURS[3])
_LONG_CURVE = 150
_END_OF_BODY = 0.1


def t2_repair_section(repair: Mapping[str, Any]) -> Markup | None:
    """The slice-to-slice correlation before and after repair, as in Nie 2020, Fig. 3."""
    stages = np.array([repair["before"], repair["after"]], dtype=float)
    repaired = [int(index) for index in repair.get("repaired") or ()]
    if not np.isfinite(stages).any(axis=1).all():
        return None
    # Past the ends of the body, slices of noise have no correlation, and would flatten both plots.
    body = np.append(np.flatnonzero(stages[1] >= np.nanmedian(stages[1]) - _END_OF_BODY), repaired).astype(int)
    pairs = np.arange(body.min(), min(body.max() + 1, stages.shape[1]))
    known = [values[np.isfinite(values)] for values in stages[:, pairs]]
    curves = [
        Curve(name, pairs + 0.5, values, colour, dots=False)
        for name, values, colour in zip(_STAGES, stages[:, pairs], (_BEFORE, _AFTER), strict=True)
    ]
    edges = np.histogram_bin_edges(np.concatenate(known), 30)
    steps = [
        Curve(
            curve.name,
            np.repeat(edges, 2),
            np.pad(np.repeat(np.histogram(values, edges)[0], 2), 1),
            curve.colour,
            dots=False,
        )
        for curve, values in zip(curves, known, strict=True)
    ]
    spans = [Span(index - 0.5, index + 0.5, "repaired") for index in repaired]
    return section(
        "Repair of T2 binning artefacts",
        _effect(stages, repaired, pairs) if repaired else tag("p", "No slice was repaired."),
        tag(
            "div",
            figure("VIC of each slice with the next", chart(curves, "Slice", "VIC", spans=spans)),
            figure("Histogram", chart(steps, "VIC", "Pairs of slices")),
            class_="columns",
        ),
        anchor="t2-repair",
    )


def _effect(stages: np.ndarray, repaired: Sequence[int], body: np.ndarray) -> Markup:
    """On the repaired slices alone: a mean over all would hide it. Pair n is of the slices n and n + 1."""

    def mean(values: np.ndarray) -> str:
        return number(np.nanmean(values) if np.isfinite(values).any() else None, 3)

    own = [np.intersect1d((index - 1, index), np.arange(stages.shape[1])) for index in repaired]
    touched = np.unique(np.concatenate(own))
    before, after = map(mean, stages[:, touched])
    rows = [(stage, *(mean(values[each]) for each in own)) for stage, values in zip(_STAGES, stages, strict=True)]
    return join(
        tag(
            "p",
            f"Slices repaired, counted from 0: {', '.join(map(str, repaired))}. ",
            tag("b", f"Their VIC with their neighbours was {before} before the repair, and {after} after."),
            f" Between the body's other slices it is {mean(stages[1, np.setdiff1d(body, touched)])}.",
        ),
        table(["Slice", *map(str, repaired)], rows),
    )


def method_section(details: Mapping[str, Any]) -> Markup | None:
    """The ``summary``, ``plots`` and ``pictures`` of a result's details."""
    summary, plots, pictures = (details.get(key) or () for key in ("summary", "plots", "pictures"))
    if not (summary or plots or pictures):
        return None
    shown = (
        figure(
            each["title"],
            tag("img", src=f"data:image/png;base64,{each['png']}", alt=each["title"]),
            each.get("caption"),
        )
        for each in pictures
    )
    return section(
        "From the method",
        _facts_of(dict(summary)) if summary else None,
        tag("div", (_plot(Plot.of(plot)) for plot in plots), class_="columns"),
        tag("div", shown, class_="columns supplied"),
        anchor="method",
    )


def provenance_section(result: Result) -> Markup:
    record = result.record
    now = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")
    rows: list[tuple[str, Any]] = [
        ("Method", result.method),
        ("Reconstructed by", f"{record.get('product', NAME)} {record.get('version', '')}"),
        ("Report written", f"{now}, by {NAME} {VERSION}"),
        ("Reference image", f"{result.schema.reference_kind}, {_geometry(result.reference.grid)}"),
    ]
    rows += [("Acquired images", _geometry(result.series(name).grid)) for name in result.schema.names("acquired")]
    for role, source in (record.get("inputs") or {}).items():
        checksum = source.get("sha256")
        rows.append((f"Input {role}, SHA-256", tag("code", checksum) if checksum else "not read from a file"))
    timings = {step.removesuffix("_s").replace("_", " "): time for step, time in (record.get("timings") or {}).items()}
    if timings:
        rows.append(("Time taken (s)", ", ".join(f"{step} {_text(time)}" for step, time in timings.items())))
    return section(
        "Settings and provenance",
        tag("div", _settings(record), facts(rows), class_="columns"),
        anchor="provenance",
    )


def _settings(record: Mapping[str, Any]) -> Markup:
    unused = record.get("unused_settings")
    settings = (record.get("settings") or {}).items()
    applied = {name: value for name, value in settings if value is not None and name not in (unused or ())}
    note = "Settings that had no effect, or were left empty, are only in result.json."
    if unused is None:
        note = "This result does not record which of its settings had no effect, so all are listed."
    return tag("div", _facts_of(applied), tag("p", note, class_="note"))


def _plot(plot: Plot) -> Markup:
    colours = dict(zip(dict.fromkeys(span.label for span in plot.spans), itertools.cycle(_SPAN_COLOURS)))
    spans = [span._replace(colour=colours[span.label]) for span in plot.spans]
    wide = any(np.size(curve.x) > _LONG_CURVE for curve in plot.curves)
    drawn = chart(plot.curves, plot.x_label, plot.y_label, width=WIDE if wide else HALF, spans=spans)
    return figure(plot.title, drawn, wide=wide)


def _facts_of(values: Mapping[str, Any]) -> Markup:
    return facts((label, _text(value)) for label, value in values.items())


def _text(value: Any) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _geometry(grid: Grid) -> str:
    times = " \N{MULTIPLICATION SIGN} "
    return (
        f"{times.join(map(str, grid.shape[::-1]))} voxels of {times.join(f'{mm:.3g}' for mm in grid.spacing[::-1])} mm"
    )
