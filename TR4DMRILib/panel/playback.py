"""The bar under the images: playback, the breathing trace, the frame's verdict, and what the views show."""

from __future__ import annotations

from TR4DMRILib.panel.findings import VERDICT_WORDS, as_paragraphs, first_sentence, show_verdict
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.trace import Traced, TraceView
from TR4DMRILib.panel.widgets import choice_of, offer
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.planes import are_planes_shown
from TR4DMRILib.scene.results.ranges import label_of
from TR4DMRILib.scene.review import layouts, marks
from TR4DMRILib.scene.review.breathing import breathing_of, shown_left_out, shown_verdicts
from TR4DMRILib.scene.review.calls import STILLS
from TR4DMRILib.scene.review.overlays import is_on_show, overlay_of, overlays_of
from TR4DMRILib.scene.review.views import backgrounds
from TR4DMRILib.scene.targets.current import current_target
from TR4DMRILib.scene.translation import _

_STILL, _PLANES = "still:", "planes:"
"""The first begins the keys of still images. No series' name has a colon."""
_LAYOUTS = {"slices": _("Slices and 3D"), "side by side": _("Side by side"), "plots": _("Plots")}


class PlaybackSection(Section):
    def set_up(self) -> None:
        ui, logic = self.ui, self.logic
        self.trace = TraceView(self.guarded(self._go_to))
        self._verdicts: list[str] = []
        ui.traceBox.layout().addWidget(self.trace)
        self.on(ui.playButton.toggled, lambda: self._play(ui.playButton.isChecked()))
        self.on_value(ui.frameSpin.valueChanged, self._go_to)
        self.on(ui.exhaleButton.clicked, lambda: self._go_to("exhale"))
        self.on(ui.inhaleButton.clicked, lambda: self._go_to("inhale"))
        self.on(ui.flaggedButton.clicked, lambda: logic.go_to_frame(self._on_show(), "flagged", worst_spot=True))
        self.on(ui.leaveOutButton.clicked, self._leave_out)
        self.on(ui.whyButton.clicked, lambda: self.sheets.show_details(_("This frame"), self._reasons))
        self.on(ui.seriesChoice.currentIndexChanged, lambda: self._show(choice_of(ui.seriesChoice)))
        self.on(
            ui.overlayChoice.currentIndexChanged, lambda: logic.show(self.nodes, overlay=choice_of(ui.overlayChoice))
        )
        self.on(ui.layoutChoice.currentIndexChanged, lambda: self._arrange(choice_of(ui.layoutChoice)))

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        if nodes is None:
            return
        is_phases, depth_mm = nodes.record.get("cyclic"), breathing_of(nodes).depth_mm
        self._verdicts = shown_verdicts(nodes)
        places = list(range(len(nodes.frames))) if is_phases else [frame.time_s for frame in nodes.frames]
        self.trace.show_trace(
            Traced(places, "" if is_phases else _("s"), depth_mm, self._verdicts, shown_left_out(nodes))
        )
        ui.frameSpin.setMaximum(len(nodes.frames) - 1)
        ui.frameSpin.setPrefix((_("Phase") if is_phases else _("Frame")) + " ")
        ui.exhaleButton.setEnabled(bool(depth_mm))
        ui.inhaleButton.setEnabled(bool(depth_mm))
        ui.flaggedButton.setEnabled(set(self._verdicts) != {"pass"})
        ui.leaveOutButton.setEnabled(not self.activity.is_busy)
        self._offer_images(nodes)
        offer(ui.overlayChoice, overlays_of(nodes), overlay_of(nodes))
        layout = "side by side" if layouts.is_side_by_side(nodes.scene) else layouts.layout_of(nodes.scene)
        offered = {key: text for key, text in _LAYOUTS.items() if key != "side by side" or len(nodes.series_names) > 1}
        offer(
            ui.layoutChoice,
            *(
                (offered, layout)
                if layout in offered
                else (offered | {"": _("Slices and a plot") if layout == "one plot" else _("Other")}, "")
            ),
        )
        self.refresh_frame(nodes)

    def refresh_frame(self, nodes: ResultNodes) -> None:
        """Show what changes during playback."""
        ui, number = self.ui, min(nodes.frame, len(nodes.frames) - 1)
        if len(self._verdicts) != len(nodes.frames):
            return
        self.trace.show_frame(number)
        ui.frameSpin.setValue(number)
        ui.playButton.setChecked(nodes.browser.GetPlaybackActive())
        left_out, verdict = shown_left_out(nodes), self._verdicts[number]
        ui.leaveOutButton.setText(_("Put back") if set(self.trace.chosen_frames()) <= set(left_out) else _("Leave out"))
        reasons = self._findings(nodes, number)
        ui.whyButton.setEnabled(bool(reasons))
        if blank := nodes.blank_because:
            show_verdict(
                ui.frameLabel, "fail", _("The frame cannot be drawn. {reason}").format(reason=blank), bold=False
            )
        elif not is_on_show(nodes):
            show_verdict(
                ui.frameLabel,
                None,
                _("The views do not show the frames. Click the trace to return to them."),
                bold=False,
            )
        else:
            words = [f"{_when(nodes, number)}: {VERDICT_WORDS[verdict]}.", _("It is left out.") * (number in left_out)]
            words += [first_sentence(reasons[0])] if reasons and verdict != "pass" else []
            show_verdict(ui.frameLabel, verdict, " ".join(filter(None, words)), bold=False)

    def _findings(self, nodes: ResultNodes, number: int) -> list[str]:
        frame, target = nodes.frames[number], current_target(nodes)
        if target is None or self._verdicts[number] == frame.verdict:
            return list(frame.reasons)
        own = _("The position of {name} is in doubt in this frame. Its Details say why.").format(name=target.name)
        return [own, *frame.reasons]

    def _reasons(self) -> str:
        if (nodes := self.logic.current) is None or len(self._verdicts) != len(nodes.frames):
            return ""
        heading = f"{_when(nodes, nodes.frame)}: {VERDICT_WORDS[self._verdicts[nodes.frame]]}"
        return as_paragraphs(self._findings(nodes, nodes.frame) or [_("The checks found nothing.")], heading)

    def _offer_images(self, nodes: ResultNodes) -> None:
        labels = {name: label_of(nodes.schema, name) for name in nodes.series_names}
        labels = ({_PLANES: _("Acquired 2D cine")} if nodes.planes else {}) | labels
        labels |= {_STILL + kind: text for kind, text in STILLS.items()}
        still = "reference" if set(backgrounds(nodes.scene)) == {nodes.reference} else marks.still_shown(nodes)
        shown = _PLANES if are_planes_shown(nodes) else nodes.shown if is_on_show(nodes) else f"{_STILL}{still}"
        offer(self.ui.seriesChoice, *((labels, shown) if shown in labels else (labels | {"": _("Another image")}, "")))

    def _on_show(self) -> ResultNodes:
        """The result, back in the views if they have another image."""
        if not is_on_show(self.nodes) or marks.still_shown(self.nodes):
            self.logic.show(self.nodes)
        return self.nodes

    def _go_to(self, frame: int | str) -> None:
        self.logic.go_to_frame(self._on_show(), frame)

    def _play(self, playing: bool) -> None:
        self.editor.close()
        self.logic.play(self._on_show(), playing)

    def _show(self, name: str) -> None:
        if name.startswith(_STILL):
            self.start(self.logic.show_still.start(self.nodes, name.removeprefix(_STILL)))
        elif name == _PLANES:
            self.logic.show_planes(self.nodes)
        elif name:
            self.logic.show(self.nodes, series=name)

    def _arrange(self, layout: str) -> None:
        if layout:
            self.logic.review(self.nodes, plots=layout == "plots", side_by_side=layout == "side by side")

    def _leave_out(self) -> None:
        chosen, before = set(self.trace.chosen_frames()), set(shown_left_out(self.nodes))
        frames = sorted(before - chosen if chosen <= before else before | chosen)
        self.editor.close()
        self.start(self.logic.leave_out.start(self.nodes, frames))


def _when(nodes: ResultNodes, number: int) -> str:
    if nodes.record.get("cyclic"):
        return _("Phase {number}").format(number=number) + (
            f" ({names[number]})" if (names := nodes.phase_names) else ""
        )
    return _("Frame {number} at {time:.1f} s").format(number=number, time=nodes.frames[number].time_s)
