"""A result's curves as Slicer's table and plot nodes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
from numpy.typing import ArrayLike
from vtk.util import numpy_support

from TR4DMRILib.analysis.quality.verdicts import METRIC_LABELS
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.results.nodes import PREFIX, ResultNodes
from TR4DMRILib.scene.sequences import add_to_browser, follower_sequence
from TR4DMRILib.scene.translation import _

_COLOURS = ((0.0, 0.45, 0.7), (0.0, 0.62, 0.45), (0.8, 0.47, 0.65), (0.34, 0.71, 0.91), (0.5, 0.5, 0.5))
_REVIEW, _FAIL, _CURSOR = (0.9, 0.62, 0.0), (0.84, 0.15, 0.15), (0.25, 0.25, 0.25)
_PART = PREFIX + "part"
_MISMATCHES = ("local_shift_mm", "diaphragm_left_mm", "diaphragm_right_mm")


@dataclass(frozen=True)
class Curve:
    """Points joined by a line or, given ``mark``, dots of that colour. Points without a value are left out."""

    name: str
    x: ArrayLike
    y: ArrayLike
    mark: tuple[float, float, float] | None = None

    @property
    def points(self) -> np.ndarray:
        points = np.array([self.x, self.y], float)
        return points[:, np.isfinite(points).all(axis=0)]


def add_result_charts(nodes: ResultNodes, result: Result) -> None:
    """VIC by frame comes first; then the T2 repair, the method's own curves, and the mismatches."""
    numbers = np.arange(len(result.frames))
    axis = _("Phase") if result.cyclic else _("Frame")

    def metric(key: str) -> np.ndarray:
        return np.array([frame.metrics.get(key) for frame in result.frames], float)

    curves = [Curve(_("VIC"), numbers, metric("vic"))]
    for verdict, label, colour in (("review", _("Review"), _REVIEW), ("fail", _("Fail"), _FAIL)):
        flagged = np.array([frame.verdict == verdict for frame in result.frames])
        curves.append(Curve(label, numbers[flagged], metric("vic")[flagged], colour))
    add_chart(nodes, _("VIC by frame"), axis, _("VIC"), curves, cursor_at=numbers)

    details = result.record.get("details", {})
    if repair := details.get("t2_repair"):
        add_chart(nodes, _("T2 slice VIC"), _("Slice"), _("VIC with the next slice"), _repair_curves(repair))
    for plot in details.get("plots", ()):
        curves = [Curve(curve["name"], curve["x"], curve["y"]) for curve in plot["curves"]]
        add_chart(nodes, plot["title"], plot["x_label"], plot["y_label"], curves + _span_marks(plot, curves))
    curves = [Curve(METRIC_LABELS[key].removesuffix(" (mm)"), numbers, metric(key)) for key in _MISMATCHES]
    add_chart(nodes, _("Mismatch by frame"), axis, _("mm"), curves, cursor_at=numbers)


def add_chart(
    nodes: ResultNodes,
    title: str,
    x_label: str,
    y_label: str,
    curves: Sequence[Curve],
    cursor_at: ArrayLike | None = None,
) -> slicer.vtkMRMLPlotChartNode | None:
    """A chart, unless there is nothing to draw. ``cursor_at`` is each frame's x, for a line that follows playback."""
    curves = [curve for curve in curves if curve.points.size]
    if not curves:
        return None
    chart = nodes.keep("chart", tree.add(nodes.scene, "vtkMRMLPlotChartNode", title, nodes.browser))
    chart.SetTitle(title)
    chart.SetXAxisTitle(x_label)
    chart.SetYAxisTitle(y_label)
    chart.SetTitleFontSize(14)
    chart.SetAxisTitleFontSize(12)
    chart.SetLegendFontSize(11)
    colours = itertools.cycle(_COLOURS)
    for curve in curves:
        table = tree.add(nodes.scene, "vtkMRMLTableNode", f"{title}, {curve.name}", nodes.browser)
        _fill_table(table, curve.points)
        series = _add_series(chart, curve.name, table, curve.mark or next(colours))
        if curve.mark or curve.points.shape[1] == 1:
            series.SetLineStyle(series.LineStyleNone)
            series.SetMarkerStyle(series.MarkerStyleCircle)
    if cursor_at is not None:
        _add_cursor(nodes, chart, np.asarray(cursor_at), np.concatenate([curve.points[1] for curve in curves]))
    return chart


def remove_chart(nodes: ResultNodes, chart: slicer.vtkMRMLPlotChartNode) -> None:
    for node in [*tree.references(chart, _PART), chart]:
        if node.IsA("vtkMRMLSequenceNode"):
            nodes.browser.RemoveSynchronizedSequenceNode(node.GetID())
        tree.remove(node)


def _repair_curves(repair: Mapping[str, Any]) -> list[Curve]:
    before, after = np.array(repair["before"], float), np.array(repair["after"], float)
    repaired = np.minimum(np.array(repair["repaired"], int), len(after) - 1)
    return [
        Curve(_("Before repair"), np.arange(len(before)), before),
        Curve(_("After repair"), np.arange(len(after)), after),
        Curve(_("Repaired"), repaired, after[repaired], _REVIEW),
    ]


def _span_marks(plot: Mapping[str, Any], curves: Sequence[Curve]) -> list[Curve]:
    """Slicer's plots cannot shade, so the first curve is dotted within each kind of span."""
    inside: dict[str, np.ndarray] = {}
    x, y = curves[0].points if curves else np.zeros((2, 0))
    for span in plot.get("spans", ()):
        inside[span["label"]] = inside.get(span["label"], False) | ((x >= span["start"]) & (x <= span["stop"]))
    colours = itertools.cycle((_FAIL, _REVIEW, _CURSOR))
    return [Curve(label, x[where], y[where], next(colours)) for label, where in inside.items()]


def _add_cursor(nodes: ResultNodes, chart: slicer.vtkMRMLPlotChartNode, places: np.ndarray, values: np.ndarray) -> None:
    """The cursor is a sequence of two-row tables, so that it follows playback in any Slicer that opens the scene."""
    margin = 0.05 * np.ptp(values) or 0.01
    ends = (values.min() - margin, values.max() + 9 * margin)  # its height keeps the curves clear of the legend
    sequence, items = follower_sequence(nodes.browser, slicer.vtkMRMLTableNode)
    for table, place in zip(items, places, strict=True):
        _fill_table(table, np.array([(place, place), ends], float))
    proxy = add_to_browser(nodes.browser, sequence, _("{title}, cursor").format(title=chart.GetTitle()))
    chart.AddNodeReferenceID(_PART, sequence.GetID())
    _add_series(chart, _("Shown"), proxy, _CURSOR).SetLineWidth(1)


def _fill_table(node: slicer.vtkMRMLTableNode, points: np.ndarray) -> None:
    for name, values in zip("xy", points, strict=True):
        column = numpy_support.numpy_to_vtk(np.ascontiguousarray(values), deep=True)
        column.SetName(name)
        node.GetTable().AddColumn(column)


def _add_series(
    chart: slicer.vtkMRMLPlotChartNode, name: str, table: slicer.vtkMRMLTableNode, colour: Sequence[float]
) -> slicer.vtkMRMLPlotSeriesNode:
    series = chart.GetScene().AddNewNodeByClass("vtkMRMLPlotSeriesNode", name)  # the legend shows the name as it is
    tree.file_beside(series, chart)
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetXColumnName("x")
    series.SetYColumnName("y")
    series.SetPlotType(series.PlotTypeScatter)
    series.SetMarkerStyle(series.MarkerStyleNone)
    series.SetColor(*colour)
    chart.AddAndObservePlotSeriesNodeID(series.GetID())
    chart.AddNodeReferenceID(_PART, series.GetID())
    chart.AddNodeReferenceID(_PART, table.GetID())
    return series
