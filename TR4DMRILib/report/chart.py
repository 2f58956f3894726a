"""Line charts as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.plots import Curve, Span
from TR4DMRILib.report.markup import Markup, join, tag

COLOURS = ("#1f5fa8", "#12897b", "#8a4fb0", "#5c6670", "#b3731a", "#c2447f")
VERDICT_COLOURS = {"pass": "#3f9a5c", "review": "#e59b12", "fail": "#cf2f2f"}
HALF, WIDE = 480, 990

_MOST_POINTS = 2400
_MOST_DOTS = 130
_LEFT, _RIGHT, _TOP, _BOTTOM = 54, 12, 8, 40


def chart(
    curves: Sequence[Curve],
    x_label: str,
    y_label: str,
    *,
    width: int = HALF,
    height: int = 250,
    spans: Sequence[Span] = (),
    levels: Sequence[tuple[float, str]] = (),
    least_range: float = 0.0,
    equal: bool = False,
) -> Markup:
    """``levels`` are labelled horizontal lines. The y axis spans at least ``least_range``, so noise looks small."""
    data = [(np.array(curve.x, dtype=float), np.array(curve.y, dtype=float)) for curve in curves]
    spreads = [np.asarray(0.0 if curve.spread is None else curve.spread) for curve in curves]
    heights = [y + sign * spread for (_, y), spread in zip(data, spreads, strict=True) for sign in (-1, 1)]
    x_axis = _Axis.over([x for x, _ in data], 0.0, 0.015, _LEFT, width - _RIGHT)
    y_axis = _Axis.over([*heights, np.array([level for level, _ in levels])], least_range, 0.07, height - _BOTTOM, _TOP)
    if equal:
        scale = max(x_axis.per_pixel, y_axis.per_pixel)
        x_axis, y_axis = x_axis.at_scale(scale), y_axis.at_scale(scale)
    colours = [curve.colour or COLOURS[index % len(COLOURS)] for index, curve in enumerate(curves)]
    drawing = [*_spans(spans, x_axis, y_axis), *_frame(x_axis, y_axis, x_label, y_label)]
    for level, _ in levels:
        row = float(y_axis(level))
        drawing.append(tag("line", x1=_LEFT, x2=width - _RIGHT, y1=row, y2=row, class_="level"))
    for curve, (x, y), spread, colour in zip(curves, data, spreads, colours, strict=True):
        if curve.spread is not None:
            band = path_data(x_axis(np.append(x, x[::-1])), y_axis(np.append(y + spread, (y - spread)[::-1])))
            drawing.append(tag("path", d=band, fill=colour, opacity="0.15"))
        stroke = line(x_axis(x), y_axis(y), colour, dots=curve.dots, weight=1.5 * curve.joined)
        drawing.append(tag("g", stroke, stroke_dasharray="5 5") if curve.dashed else stroke)
        drawing.append(marks(x_axis(x), y_axis(y), curve.verdicts))
    keys = [
        _key("\N{BOX DRAWINGS HEAVY HORIZONTAL}", c.name, k) for c, k in zip(curves, colours, strict=True) if c.name
    ]
    keys += [_key("■", label, colour) for label, colour in dict.fromkeys((s.label, s.colour) for s in spans) if label]
    keys += [_key("- -", label, "#7a838e") for _, label in levels]
    verdicts = [verdict for curve in curves for verdict in curve.verdicts]
    return join(svg(drawing, width, height, f"{y_label} against {x_label}"), legend(verdicts, keys))


def svg(drawing: Sequence[Markup], width: int, height: int, description: str) -> Markup:
    return tag("svg", drawing, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)


def legend(verdicts: Sequence[str], keys: Sequence[Markup] = ()) -> Markup:
    shapes = {"review": ("◆", "needs review"), "fail": ("✖", "failed")}
    flagged = [_key(*shapes[verdict], VERDICT_COLOURS[verdict]) for verdict in shapes if verdict in verdicts]
    return tag("div", keys, flagged, class_="legend")


def line(x: np.ndarray, y: np.ndarray, colour: str, *, dots: bool = True, weight: float = 1.5) -> Markup:
    """A polyline through pixel positions. A long one keeps only the highest and lowest point of each stretch."""
    if len(x) > _MOST_POINTS:
        parts = np.array_split(np.arange(len(x)), _MOST_POINTS // 2)
        known = np.nan_to_num(y)
        kept = np.unique([part[pick(known[part])] for part in parts for pick in (np.argmin, np.argmax)])
        x, y = x[kept], y[kept]
    stroke = tag("path", d=path_data(x, y), stroke=colour, stroke_width=weight, class_="curve")
    if not dots or len(x) > _MOST_DOTS:
        return stroke
    return join(stroke, tag("path", d=_stamps(x, y, "h0"), stroke=colour, stroke_width=4, class_="curve"))


def marks(x: np.ndarray, y: np.ndarray, verdicts: Sequence[str]) -> Markup:
    """Diamonds and crosses on the frames that did not pass. They differ in shape too, for grey print."""
    shapes = {"review": "m-3.5 0l3.5 -3.5 3.5 3.5 -3.5 3.5z", "fail": "m-4 -4l8 8m0 -8l-8 8"}
    chosen = {verdict: [index for index, each in enumerate(verdicts) if each == verdict] for verdict in shapes}
    return join(
        tag("path", d=_stamps(x[at], y[at], shapes[verdict]), class_=f"mark {verdict}")
        for verdict, at in chosen.items()
        if at
    )


def path_data(x: np.ndarray, y: np.ndarray) -> str:
    known = np.isfinite(x + y)
    starts = known & ~np.append(False, known[:-1])
    points = zip(starts[known].tolist(), x[known].tolist(), y[known].tolist(), strict=True)
    return "".join(f"{'M' if start else 'L'}{a:.1f} {b:.1f}" for start, a, b in points)


def ticks(low: float, high: float, count: float) -> list[float]:
    """About ``count`` round numbers between two values."""
    rough = (high - low) / max(count, 1)
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(size for size in (1, 2, 5, 10) if size * power >= 0.8 * rough)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    first_pixel: float
    last_pixel: float
    is_count: bool

    @classmethod
    def over(cls, values: Sequence[np.ndarray], least: float, padding: float, first: float, last: float) -> _Axis:
        known = np.concatenate([[], *(part[np.isfinite(part)] for part in values)])
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        half = max(high - low, least, 1e-4 * abs(high)) * (0.5 + padding) or 1.0
        is_count = bool(high > low and (known == np.round(known)).all())
        return cls((low + high) / 2 - half, (low + high) / 2 + half, first, last, is_count)

    @property
    def pixels(self) -> float:
        return abs(self.last_pixel - self.first_pixel)

    @property
    def per_pixel(self) -> float:
        return (self.high - self.low) / self.pixels

    def at_scale(self, per_pixel: float) -> _Axis:
        middle, half = (self.low + self.high) / 2, per_pixel * self.pixels / 2
        return _Axis(middle - half, middle + half, self.first_pixel, self.last_pixel, False)

    def ticks(self, pixels_apart: float) -> list[float]:
        values = ticks(self.low, self.high, self.pixels / pixels_apart)
        return [value for value in values if not self.is_count or abs(value - round(value)) < 1e-9]

    def __call__(self, values: ArrayLike) -> np.ndarray:
        share = (np.asarray(values) - self.low) / (self.high - self.low)
        return self.first_pixel + share * (self.last_pixel - self.first_pixel)


def _frame(x_axis: _Axis, y_axis: _Axis, x_label: str, y_label: str) -> Iterator[Markup]:
    left, right, bottom, top = x_axis.first_pixel, x_axis.last_pixel, y_axis.first_pixel, y_axis.last_pixel
    for value in y_axis.ticks(40):
        y = float(y_axis(value))
        yield tag("line", x1=left, x2=right, y1=y, y2=y, class_="grid")
        yield tag("text", f"{value:z.6g}", x=left - 6, y=y + 4, text_anchor="end")
    for value in x_axis.ticks(65):
        x = float(x_axis(value))
        yield tag("line", x1=x, x2=x, y1=bottom, y2=bottom + 4, class_="axis")
        yield tag("text", f"{value:z.6g}", x=x, y=bottom + 17, text_anchor="middle")
    yield tag("path", d=f"M{left} {top}V{bottom}H{right}", class_="axis")
    yield tag("text", x_label, x=(left + right) / 2, y=bottom + 35, text_anchor="middle")
    yield tag("text", y_label, transform=f"translate(12 {(top + bottom) / 2}) rotate(-90)", text_anchor="middle")


def _spans(spans: Sequence[Span], x_axis: _Axis, y_axis: _Axis) -> Iterator[Markup]:
    for span in spans:
        start, stop = x_axis(np.clip(sorted((span.start, span.stop)), x_axis.low, x_axis.high)).tolist()
        size = {"width": max(stop - start, 1.0), "height": y_axis.pixels}
        yield tag("rect", x=start, y=y_axis.last_pixel, **size, fill=span.colour, opacity="0.2")


def _stamps(x: np.ndarray, y: np.ndarray, shape: str) -> str:
    known = np.isfinite(x + y)
    return "".join(f"M{a:.1f} {b:.1f}{shape}" for a, b in zip(x[known].tolist(), y[known].tolist(), strict=True))


def _key(symbol: str, name: str, colour: str) -> Markup:
    return tag("span", tag("b", symbol, style=f"color:{colour}"), " ", name)
