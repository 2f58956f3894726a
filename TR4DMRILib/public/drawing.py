"""The report's charts and planes as matplotlib figures."""

from __future__ import annotations

import functools
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.core.plots import Plot
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.report.chart import COLOURS, VERDICT_COLOURS
from TR4DMRILib.report.decisions.overlays import Outlined
from TR4DMRILib.report.planes import PlaneSampler, planes_through

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {"review": ("D", "needs review"), "fail": ("X", "failed")}
_MOST_DOTS = 130


def chart_figure(plot: Plot, notes: Sequence[str]) -> Figure:
    figure, keys = _figure(plot.title, notes), dict[str, Any]()
    axes = figure.subplots()
    for number, curve in enumerate(plot.curves):
        x, y = np.array(curve.x, float), np.array(curve.y, float)
        colour = curve.colour or COLOURS[number % len(COLOURS)]
        if curve.spread is not None:
            spread = np.asarray(curve.spread)
            axes.fill_between(x, y - spread, y + spread, color=colour, alpha=0.15, linewidth=0)
        if curve.joined:
            style = "." * (curve.dots and len(x) <= _MOST_DOTS) + ("--" if curve.dashed else "-")
            (keys[curve.name],) = axes.plot(x, y, style, color=colour, label=curve.name)
        for verdict, (marker, words) in _MARKS.items():
            if at := [n for n, each in enumerate(curve.verdicts) if each == verdict]:
                keys[words] = axes.scatter(x[at], y[at], marker=marker, color=VERDICT_COLOURS[verdict], zorder=3)
    for span in plot.spans:
        keys[span.label] = axes.axvspan(span.start, span.stop, color=span.colour, alpha=0.2, linewidth=0)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.grid(axis="y", alpha=0.3)
    _add_legend(axes, keys)
    return figure


def planes_figure(
    title: str, image: Volume, point: np.ndarray, window: tuple[float, float], outlines: Sequence[Outlined] = (),
    notes: Sequence[str] = (),
) -> Figure:  # fmt: skip
    """Each plane that the image has, through the point, to scale."""
    figure, planes, keys = _figure(title, notes), planes_through(point, image.grid), {}
    ratios = [plane.grid.extent[2] / plane.grid.extent[1] for plane in planes]
    panels = figure.subplots(1, len(planes), squeeze=False, width_ratios=ratios)[0]
    for axes, plane in zip(panels, planes, strict=True):
        box = (0, plane.grid.extent[2], plane.grid.extent[1], 0)
        picture = PlaneSampler(plane, image.grid, window[0])(image)
        shown = axes.imshow(picture, "gray", vmin=window[0], vmax=window[1], extent=box)
        for name, mask, colour in outlines:
            inside = PlaneSampler(plane, mask.grid)(mask)
            if inside.min() < 0.5 < inside.max():
                edge = axes.contour(inside, [0.5], colors=[tuple(colour)], extent=box, origin="image", linewidths=1.2)
                keys[name] = edge.legend_elements()[0][0]
        axes.set(xticks=[], yticks=[], xlabel="{}: {} to {}, {} to {}".format(plane.name, *plane.letters))
    figure.colorbar(shown, cax=panels[-1].inset_axes((1.03, 0, 0.04, 1)))
    _add_legend(panels[0], keys, inside=True)
    return figure


def _figure(title: str, notes: Sequence[str]) -> Figure:
    """One that pyplot does not hold, so it needs no display. A notebook shows it all the same."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise TR4DMRIError("plot", "it needs matplotlib", "Run: pip install matplotlib") from None
    figure = Figure((10, 4.2), layout="constrained")
    figure.suptitle(_plain(title))
    if notes:
        figure.supxlabel(_plain(" ".join(notes)), fontsize="small", wrap=True)
    vars(figure)["_repr_png_"] = functools.partial(_png, figure)
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def _add_legend(axes: Any, keys: dict[str, Any], *, inside: bool = False) -> None:
    if named := {_plain(name): key for name, key in keys.items() if name}:
        place = {"loc": "upper left"} | ({} if inside else {"bbox_to_anchor": (1, 1), "frameon": False})
        axes.legend(named.values(), named, fontsize="small", **place)


def _plain(text: str) -> str:
    """matplotlib takes what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")
