"""A result's curves as Slicer's table and plot nodes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import slicer
import vtk
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.quality.verdicts import REVIEW_FROM, VIC_DROP
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.sequences import add_to_browser, follower_sequence
from TR4DMRILib.scene.translation import _

_COLOURS = ("#0073b3", "#009e73", "#cc78a6", "#57b5e8", "#808080", "#7a3d00")
_REVIEW, _FAIL, _CURSOR = "#e69e00", "#d62626", "#404040"
_PART, _UNNAMED = PREFIX + "part", PREFIX + "Unnamed"
_MISMATCHES = {
    "local_shift_mm": _("Worst local shift"),
    "diaphragm_left_mm": _("Left diaphragm"),
    "diaphragm_right_mm": _("Right diaphragm"),
    "wall_shift_mm": _("Wall and spine"),
    "misplaced_mm": _("Block matching"),
    "rival_organ_mm": _("Against the defaults"),
    "correction_mm": _("Beyond the model"),
}


def add_result_charts(nodes: ResultNodes, result: Result) -> None:
    """The correlation by frame comes first; then the T2 repair, the method's own curves, and the mismatches."""
    numbers = np.arange(len(result.frames))
    axis = _("Phase") if result.cyclic else _("Frame")

    def metric(key: str) -> np.ndarray:
        return np.array([frame.metrics.get(key) for frame in result.frames], float)

    def limit(name: str, value: float, of: Curve) -> list[Curve]:
        """The legend passes over a line without a name."""
        line = Curve(name, numbers[[0, -1]], (value, value), of.colour or _REVIEW, dashed=True)
        return [line] * bool(_points(of).size)

    vic = metric("vic")
    curves = [Curve(_("VIC"), numbers, vic, verdicts=[frame.verdict for frame in result.frames])]
    usual = np.nanmedian(vic) if np.isfinite(vic).any() else 0
    curves += limit(_("Review below"), max(REVIEW_FROM["vic"], usual - VIC_DROP), curves[0])
    add_chart(nodes, Plot(_("Voxel intensity correlation (VIC)"), axis, _("VIC"), curves), cursor_at=numbers)

    details = result.record.get("details", {})
    if repair := details.get("t2_repair"):
        y_label = _("Correlation with the next slice")
        add_chart(nodes, Plot(_("T2 slice repair"), _("Slice"), y_label, _repair_curves(repair)))
    for plot in details.get("plots", ()):
        add_chart(nodes, Plot.of(plot))
    curves = []
    for (key, name), colour in zip(_MISMATCHES.items(), itertools.cycle(_COLOURS)):
        curve = Curve(name, numbers, abs(metric(key)), colour)
        curves += [curve, *limit("", REVIEW_FROM[key], curve)]
    add_chart(nodes, Plot(_("Mismatch by frame"), axis, _("mm (dashed: review above)"), curves), cursor_at=numbers)


def add_chart(nodes: ResultNodes, plot: Plot, cursor_at: ArrayLike | None = None) -> slicer.vtkMRMLPlotChartNode | None:
    """A chart, unless there is nothing to draw. ``cursor_at`` is each frame's x, for a line that follows playback."""
    curves = [curve for curve in (*plot.curves, *_verdict_marks(plot), *_span_marks(plot)) if _points(curve).size]
    if not curves:
        return None
    lines, values, parts = [], [], []
    colours = itertools.cycle(_COLOURS)
    for curve in curves:
        colour, drawn = curve.colour or next(colours), {curve.name: _points(curve)}
        if curve.spread is not None and (band := _band(curve)).size:
            drawn[_("{curve}, 95% band").format(curve=curve.name)] = band
        for name, points in drawn.items():
            table = tree.add_support("vtkMRMLTableNode", f"{plot.title}, {name or _('limit')}", nodes.browser)
            _fill_table(table, points)
            lines.append(series := _add_series(nodes, name, table, colour))
            values.append(points[1])
            if name != curve.name or curve.dashed:
                series.SetLineStyle(series.LineStyleDash)
                series.SetLineWidth(1)
            elif not curve.joined or points.shape[1] == 1:
                series.SetLineStyle(series.LineStyleNone)
                series.SetMarkerStyle(series.MarkerStyleCircle)
    if cursor_at is not None:
        sequence, proxy = _add_cursor(nodes, plot.title, np.asarray(cursor_at), np.concatenate(values))
        parts.append(sequence)
        lines.append(_add_series(nodes, _("Shown"), proxy, _CURSOR))
        lines[-1].SetLineWidth(1)
    chart = nodes.keep("chart", tree.add_support("vtkMRMLPlotChartNode", plot.title, nodes.browser))
    chart.SetTitle(plot.title)
    chart.SetXAxisTitle(plot.x_label)
    chart.SetYAxisTitle(plot.y_label)
    chart.SetTitleFontSize(14)
    chart.SetAxisTitleFontSize(12)
    chart.SetLegendFontSize(11)
    for part in (*parts, *lines, *(series.GetTableNode() for series in lines)):
        chart.AddNodeReferenceID(_PART, part.GetID())
    restore_curves(chart)
    return chart


def restore_curves(chart: slicer.vtkMRMLPlotChartNode) -> None:
    """Have a chart draw all its own curves."""
    for part in tree.references(chart, _PART):
        if part.IsA("vtkMRMLPlotSeriesNode") and not chart.HasPlotSeriesNodeID(part.GetID()):
            chart.AddAndObservePlotSeriesNodeID(part.GetID())
        if part.GetAttribute(_UNNAMED):  # the scene names every node that it adds or loads
            part.SetName("")


def remove_chart(nodes: ResultNodes, chart: slicer.vtkMRMLPlotChartNode) -> None:
    parts = tree.references(chart, _PART)
    for node in parts:  # first, or the browser would make a new proxy for the one that is removed
        if node.IsA("vtkMRMLSequenceNode"):
            nodes.browser.RemoveSynchronizedSequenceNode(node.GetID())
    for node in (*parts, chart):
        tree.remove(node)


def _repair_curves(repair: Mapping[str, Any]) -> list[Curve]:
    before, after = np.array(repair["before"], float), np.array(repair["after"], float)
    repaired = np.minimum(np.array(repair["repaired"], int), len(after) - 1)
    return [
        Curve(_("Before repair"), np.arange(len(before)), before),
        Curve(_("After repair"), np.arange(len(after)), after),
        Curve(_("Repaired"), repaired, after[repaired], _REVIEW, joined=False),
    ]


def _points(curve: Curve) -> np.ndarray:
    """x and y, without the points that have no value."""
    points = np.array([curve.x, curve.y], float)
    return points[:, np.isfinite(points).all(axis=0)]


def _band(curve: Curve) -> np.ndarray:
    """Slicer's plots cannot shade, so a band is one closed line round the curve."""
    x, y, spread = np.broadcast_arrays(*(np.asarray(each, float) for each in (curve.x, curve.y, curve.spread)))
    upper, lower = (_points(curve._replace(x=x, y=y + sign * spread)) for sign in (1, -1))
    return np.hstack([upper, lower[:, ::-1], upper[:, :1]])


def _verdict_marks(plot: Plot) -> Iterator[Curve]:
    for curve in (each for each in plot.curves if each.verdicts):
        for verdict, label, colour in (("review", _("Review"), _REVIEW), ("fail", _("Fail"), _FAIL)):
            flagged = np.array(curve.verdicts) == verdict
            yield Curve(label, np.asarray(curve.x)[flagged], np.asarray(curve.y)[flagged], colour, joined=False)


def _span_marks(plot: Plot) -> list[Curve]:
    """Slicer's plots cannot shade, so the first curve is dotted within each kind of span."""
    inside: dict[str, np.ndarray] = {}
    x, y = _points(plot.curves[0]) if plot.curves else np.zeros((2, 0))
    for span in plot.spans:
        inside[span.label] = inside.get(span.label, False) | ((x >= span.start) & (x <= span.stop))
    colours = itertools.cycle((_FAIL, _REVIEW, _CURSOR))
    return [Curve(label, x[where], y[where], next(colours), joined=False) for label, where in inside.items()]


def _add_cursor(nodes: ResultNodes, title: str, places: np.ndarray, values: np.ndarray) -> tuple[Any, Any]:
    """The cursor is a sequence of two-row tables, so that it follows playback in any Slicer that opens the scene."""
    margin = 0.05 * np.ptp(values) or 0.01
    ends = (values.min() - margin, values.max() + 9 * margin)  # its height keeps the curves clear of the legend
    sequence, items = follower_sequence(nodes.browser, slicer.vtkMRMLTableNode)
    for table, place in zip(items, places, strict=True):
        _fill_table(table, np.array([(place, place), ends], float))
    proxy = add_to_browser(nodes.browser, sequence, _("{title}, cursor").format(title=title))
    return sequence, tree.tuck_away(proxy, nodes.browser)


def _fill_table(node: slicer.vtkMRMLTableNode, points: np.ndarray) -> None:
    for name, values in zip("xy", points, strict=True):
        column = vtk.vtkDoubleArray()  # for a cursor's thousands of two-row tables, this is quicker than numpy_support
        column.SetName(name)
        for value in values.tolist():
            column.InsertNextValue(value)
        node.GetTable().AddColumn(column)


def _add_series(
    nodes: ResultNodes, name: str, table: slicer.vtkMRMLTableNode, colour: str
) -> slicer.vtkMRMLPlotSeriesNode:
    series = slicer.vtkMRMLPlotSeriesNode()
    series.SetName(name)  # the legend shows it as it is
    series.SetAttribute(_UNNAMED, None if name else "1")
    # While a scene loads, a plot view's list of series unticks its first entry, and so takes it off the chart.
    series.SetHideFromEditors(True)
    tree.tuck_away(nodes.scene.AddNode(series), nodes.browser)
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetXColumnName("x")
    series.SetYColumnName("y")
    series.SetPlotType(series.PlotTypeScatter)
    series.SetMarkerStyle(series.MarkerStyleNone)
    series.SetColor(*(part / 255 for part in bytes.fromhex(colour[1:])))
    return series
