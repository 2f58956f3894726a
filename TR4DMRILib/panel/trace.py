"""The breathing trace under the images: coloured by verdict, and a click on it goes to that frame."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import qt

from TR4DMRILib.report.chart import VERDICT_COLOURS
from TR4DMRILib.scene.translation import _

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 96, 86, 12, 6, 18
_MOST_DOTS = 200
_MOST_TICKS = 12
_GREY, _CHOSEN = "#8c8c8c", "#3d8ee6"
_BAND_ALPHA = 60


class Traced(NamedTuple):
    """``places`` are the frames' times, or their numbers where ``unit`` is empty. ``depth_mm`` may be empty."""

    places: Sequence[float] = ()
    unit: str = ""
    depth_mm: Sequence[float] = ()
    verdicts: Sequence[str] = ()
    left_out: Sequence[int] = ()


class TraceView(qt.QWidget):
    """Exhale is at the top, as the diaphragm is. Dragging plays; with Shift held it chooses a stretch of frames."""

    def __init__(self, go_to: Callable[[int], None]) -> None:
        qt.QWidget.__init__(self)
        self._go_to = go_to
        self._traced, self._frame = Traced(), 0
        self._ends: tuple[int, int] | None = None
        self.setObjectName("traceView")
        self.setFixedHeight(_HEIGHT)
        self.setFocusPolicy(qt.Qt.ClickFocus)
        self.setToolTip(_("Click or drag to go to a frame. Hold Shift and drag to choose several, to leave them out."))

    def show_trace(self, traced: Traced) -> None:
        if traced != self._traced:
            self._traced, self._ends = traced, None
            self.update()

    def show_frame(self, frame: int) -> None:
        if frame != self._frame:
            self._frame = frame
            self._ends = self._ends if frame in self.chosen_frames() else None
            self.update()

    def chosen_frames(self) -> range:
        """The stretch that the user has marked, or else the frame that is shown."""
        ends = self._ends or (self._frame,)
        return range(min(ends), max(ends) + 1)

    def frame_pixels(self) -> np.ndarray:
        """Each frame's distance from the widget's left edge."""
        return self._across(self._traced.places)

    def mousePressEvent(self, event: Any) -> None:
        self._ends = None
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._traced.places:
            frame = int(np.abs(self.frame_pixels() - event.pos().x()).argmin())
            is_choosing = event.modifiers() & qt.Qt.ShiftModifier
            self._ends = ((self._ends or (frame,))[0], frame) if is_choosing else None
            self._go_to(frame)
            self.update()

    def keyPressEvent(self, event: Any) -> None:
        step = (event.key() == qt.Qt.Key_Right) - (event.key() == qt.Qt.Key_Left)
        if step and self._traced.places:
            self._go_to((self._frame + step) % len(self._traced.places))
        else:
            event.ignore()

    def paintEvent(self, event: Any) -> None:
        if self._traced.places:
            painter = qt.QPainter(self)
            painter.setRenderHint(qt.QPainter.Antialiasing)
            ink = self.property("palette").color(qt.QPalette.WindowText)
            self._paint_bands(painter)
            self._paint_axes(painter, ink)
            self._paint_curve(painter)
            x = round(self.frame_pixels()[min(self._frame, len(self._traced.places) - 1)])
            painter.fillRect(x - 1, 0, 2, _HEIGHT - _BOTTOM + 3, ink)
            painter.end()

    def _across(self, places: Sequence[float]) -> np.ndarray:
        first, last = self._traced.places[0], self._traced.places[-1]
        return _LEFT + (self.property("width") - _LEFT - _RIGHT) * np.subtract(places, first) / (last - first or 1)

    def _paint_bands(self, painter: Any) -> None:
        """Behind the frames that did not pass, that are left out, and that are chosen."""
        x = self.frame_pixels()
        edges = np.concatenate([x[:1] - 4, (x[1:] + x[:-1]) / 2, x[-1:] + 4]).round().astype(int).tolist()

        def band(frames: Sequence[int], brush: Any) -> None:
            for _gap, run in itertools.groupby(enumerate(frames), lambda at: at[1] - at[0]):
                numbers = [frame for _place, frame in run]
                left, right = edges[numbers[0]], edges[numbers[-1] + 1]
                painter.fillRect(qt.QRect(left, 0, max(right - left, 1), _HEIGHT - _BOTTOM + 3), brush)

        for verdict in ("review", "fail"):
            frames = [frame for frame, own in enumerate(self._traced.verdicts) if own == verdict]
            band(frames, _faint(VERDICT_COLOURS[verdict]))
        band(self._traced.left_out, qt.QBrush(qt.QColor(_GREY), qt.Qt.BDiagPattern))
        if self._ends:
            band(self.chosen_frames(), _faint(_CHOSEN))

    def _paint_axes(self, painter: Any, ink: Any) -> None:
        places, unit, depth_mm = self._traced[:3]
        painter.setPen(qt.QPen(ink))
        if depth_mm:
            painter.drawText(4, _TOP + 10, _("Exhale"))
            painter.drawText(4, _HEIGHT // 2 - 2, _("{:.0f} mm").format(max(depth_mm)))
            painter.drawText(4, _HEIGHT - _BOTTOM, _("Inhale"))
        steps = (size * 10**power for power in range(9) for size in (1, 2, 5))
        step = next(step for step in steps if (places[-1] - places[0]) / step <= _MOST_TICKS)
        ticks = np.arange(np.ceil(places[0] / step) * step, places[-1] + 1e-9, step).tolist()
        for tick, x in zip(ticks, self._across(ticks), strict=True):
            painter.drawText(
                qt.QRect(round(x) - 30, _HEIGHT - _BOTTOM + 2, 60, 16), qt.Qt.AlignCenter, f"{tick:g} {unit}"
            )

    def _paint_curve(self, painter: Any) -> None:
        """Each frame has the half of the line on either side of it."""
        traced, x = self._traced, self.frame_pixels()
        shares = np.divide(traced.depth_mm, max(*traced.depth_mm, 1)) if traced.depth_mm else np.full(len(x), 0.5)
        points = np.column_stack([x, _TOP + (_HEIGHT - _TOP - _BOTTOM) * shares])
        joints = np.vstack([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]]).tolist()
        colours = [VERDICT_COLOURS.get(verdict, _GREY) for verdict in traced.verdicts]
        for frame in traced.left_out:
            colours[frame] = _GREY
        paths = {colour: qt.QPainterPath() for colour in colours}
        for frame, (colour, point) in enumerate(zip(colours, points.tolist(), strict=True)):
            paths[colour].moveTo(*joints[frame])
            paths[colour].lineTo(*point)
            paths[colour].lineTo(*joints[frame + 1])
            if len(points) <= _MOST_DOTS:
                paths[colour].addEllipse(point[0] - 1.5, point[1] - 1.5, 3.0, 3.0)
        for colour, path in paths.items():
            painter.strokePath(path, qt.QPen(qt.QBrush(qt.QColor(colour)), 2.0))


def _faint(name: str) -> Any:
    colour = qt.QColor(name)
    colour.setAlpha(_BAND_ALPHA)
    return qt.QBrush(colour)
