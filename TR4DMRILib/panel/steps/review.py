"""Review: the result's verdict and figures, its plots, its report, and the body cavity."""

from __future__ import annotations

import qt

from TR4DMRILib.core.frame_lists import frames_in_words
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.panel.findings import VERDICT_WORDS, as_paragraphs, first_sentence, show_figures, show_verdict
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import choice_of, offer, say
from TR4DMRILib.report.verdict_section import grouped_reasons, headline, worst_of
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review.breathing import breathing_of
from TR4DMRILib.scene.review.layouts import layout_of
from TR4DMRILib.scene.review.views import backgrounds, middle_chart
from TR4DMRILib.scene.translation import _


class ReviewSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self.on(ui.resultDetailsButton.clicked, lambda: self.sheets.show_details(_("The checks"), self._details))
        self.on(ui.reportButton.clicked, self._open_report)
        self.on(ui.chartChoice.currentIndexChanged, self._choose_chart)
        self.on(ui.cavityButton.toggled, self._correct_cavity)

    def refresh(self) -> None:
        ui, nodes = self.ui, self.logic.current
        if nodes is None:
            return
        is_editing = self.editor.is_editing(nodes.part("cavity"))
        ui.reviewFrame.setVisible(not is_editing)
        method = METHODS.get(nodes.record.get("method", ""), METHODS["reconstruct"])
        takes_one = any(each.name == "cavity" for each in method.inputs)
        ui.cavityButton.setVisible(takes_one and nodes.part("cavity") is not None)
        ui.cavityButton.setChecked(is_editing)
        verdicts = [frame.verdict for frame in nodes.frames]
        show_verdict(
            ui.summaryLabel, worst_of(verdicts), headline(verdicts, "phase" if nodes.record.get("cyclic") else "frame")
        )
        say(ui.findingLabel, _finding(nodes))
        show_figures(ui.resultFigures, _figures(nodes))
        shown = middle_chart(nodes.scene) if layout_of(nodes.scene) == "plots" else ""
        offer(ui.chartChoice, {"": _("None")} | {chart.GetID(): chart.GetTitle() for chart in nodes.charts}, shown)

    def _details(self) -> str:
        if (nodes := self.logic.current) is None:
            return ""
        parts = [as_paragraphs(nodes.record["warnings"], _("Warnings"))]
        for kind, frames, text in grouped_reasons(nodes.frames):
            parts.append(as_paragraphs([text], f"{VERDICT_WORDS.get(kind, _('Note'))}: {frames_in_words(frames)}"))
        return "".join(parts) or as_paragraphs([_("The checks found nothing.")])

    def _open_report(self) -> None:
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(self.logic.report(self.nodes))))

    def _choose_chart(self) -> None:
        chart = self.logic.scene.GetNodeByID(choice_of(self.ui.chartChoice))
        if chart is None or layout_of(self.logic.scene) != "plots":
            self.logic.review(self.nodes, plots=chart is not None)
        if chart is not None:
            self.logic.show_chart(self.nodes, chart)

    def _correct_cavity(self) -> None:
        nodes = self.nodes
        if not self.ui.cavityButton.isChecked():
            self.logic.show(nodes)
            self.activity.tell(_("The next reconstruction will use this body cavity."))
            return

        def fits() -> bool:
            return self.logic.current == nodes and set(backgrounds(nodes.scene)) == {nodes.reference}

        self.editor.open(self.ui.cavityEditorBox, self.logic.correct_cavity(nodes), nodes.reference, fits)


def _finding(nodes: ResultNodes) -> str:
    """One sentence: the worst finding in the frames or else the first warning."""
    texts = [text for kind, _frames, text in grouped_reasons(nodes.frames) if kind != "note"][:1]
    return first_sentence(next(iter([*texts, *nodes.record["warnings"]]), _("Look at the motion yourself, too.")))


def _figures(nodes: ResultNodes) -> list[tuple[str, str]]:
    breathing, frames = breathing_of(nodes), nodes.frames
    rows = [(_("Scan"), _("{seconds:.0f} s").format(seconds=frames[-1].time_s - frames[0].time_s))]
    if breathing.period_s:
        rows.append(
            (_("Whole breaths"), _("{0}, of {1:.1f} s on average").format(breathing.breaths, breathing.period_s))
        )
    rows = [] if nodes.record.get("cyclic") else rows
    if breathing.depth_mm:
        rows.append((_("Largest motion"), f"{max(breathing.depth_mm):.0f} mm"))
    if radii := [radius for frame in frames if (radius := frame.metrics.get("uncertainty_mm")) is not None]:
        text = _("{:.1f} mm") if nodes.record.get("uncertainty_is_calibrated") else _("{:.1f} mm, not calibrated")
        rows.append((_("Usual uncertainty"), text.format(sorted(radii)[len(radii) // 2])))
    if warnings := nodes.record["warnings"]:
        rows.append((_("Warnings"), _("{count}, under Details").format(count=len(warnings))))
    return rows
