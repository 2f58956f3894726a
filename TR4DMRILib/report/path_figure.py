"""A target's path in three dimensions, drawn to scale in a box, with its shadows on the walls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from TR4DMRILib.report.chart import COLOURS, HALF, legend, line, marks, path_data, svg, ticks
from TR4DMRILib.report.markup import Markup, join, tag

_HEIGHT = 330
_TURN, _TILT = np.radians(50), np.radians(20)
# Seen from the patient's front, left and above: the columns give a point's distance to the right and down the page.
_VIEW = np.array(
    [
        [np.cos(_TURN), np.sin(_TURN) * np.sin(_TILT)],
        [np.sin(_TURN), -np.cos(_TURN) * np.sin(_TILT)],
        [0.0, -np.cos(_TILT)],
    ]
)
_LABELS = ("Left (mm)", "Posterior (mm)", "Superior (mm)")


def path_figure(offsets_mm: np.ndarray, verdicts: Sequence[str]) -> Markup:
    """``offsets_mm`` are the (frames, 3) positions, as LPS distances from the mid-position."""
    middle, sizes = (offsets_mm.min(axis=0) + offsets_mm.max(axis=0)) / 2, np.ptp(offsets_mm, axis=0)
    half = 0.56 * np.maximum(sizes + 0.15 * sizes.max(), max(0.8 * sizes.max(), 2.0))
    low, high = middle - half, middle + half
    scale = float(np.min((np.array([HALF - 150, _HEIGHT - 60]) / 2) / (half @ np.abs(_VIEW))))

    def page(points: np.ndarray) -> np.ndarray:
        return ((points - middle) @ _VIEW * scale + (HALF / 2 + 10, _HEIGHT / 2 - 18)).T

    far = np.array([low[0], high[1], low[2]])  # the corner where the three walls meet
    near = low + high - far
    values = [ticks(low[axis], high[axis], scale * 2 * half[axis] / 45) for axis in range(3)]
    drawing = []
    for wall in range(3):
        first, second = (np.arange(3) == axis for axis in range(3) if axis != wall)
        corners = np.where([first & second, first, first | second, second], near, far)
        drawing.append(tag("path", d=path_data(*page(corners)) + "z", class_="wall"))
        for across, along in ((first, second), (second, first)):
            for value in values[int(np.argmax(across))]:
                ends = np.where(across, value, [far, np.where(along, near, far)])
                drawing.append(tag("path", d=path_data(*page(ends)), class_="grid"))
        x, y = page(np.where(np.arange(3) == wall, far, offsets_mm))
        drawing.append(line(x, y, "#b4bcc6", dots=False, weight=0.8))
    edges = ((far[0], near[1], far[2]), (near[0], far[1], far[2]), (far[0], near[1], far[2]))
    for axis, (edge, away) in enumerate(zip(edges, ((-9, 14), (11, 14), (-14, 4)), strict=True)):
        for value in values[axis]:
            x, y = page(np.where(np.arange(3) == axis, value, edge)) + away
            drawing.append(tag("text", f"{value:z.6g}", x=x, y=y, text_anchor="middle"))
        x, y = page(np.where(np.arange(3) == axis, middle, edge)) + np.multiply(away, 2.4)
        turned = f"translate({x:.0f} {y:.0f}) rotate({(23, -16, -90)[axis]})"
        drawing.append(tag("text", _LABELS[axis], transform=turned, text_anchor="middle"))
    x, y = page(offsets_mm)
    drawing += [line(x, y, COLOURS[0], weight=1.1), marks(x, y, verdicts)]
    return join(svg(drawing, HALF, _HEIGHT, "The path in three dimensions"), legend(verdicts))
