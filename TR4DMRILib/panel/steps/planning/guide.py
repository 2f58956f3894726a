"""Treatment, Follow a fraction: a result's motion model, driven by a 2D cine or a breathing trace."""

from __future__ import annotations

import itertools
from typing import Any

from TR4DMRILib.io.result.label import checked_label
from TR4DMRILib.methods.guide.settings import GuideSettings
from TR4DMRILib.methods.table import method_named
from TR4DMRILib.panel.findings import as_paragraphs, as_table, in_brief, show_figures, show_verdict
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.planning import shared
from TR4DMRILib.panel.widgets import offer, say, show_path
from TR4DMRILib.report.verdict_section import headline, worst_of
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.results.planes import are_planes_shown
from TR4DMRILib.scene.translation import _

_DRIVER, _NAME = "plan.driver", "plan.fraction_name"
_PATHS = {"cine": "plan.cine", "trace": "guide.trace"}
_SECOND, _THIRD, _SOURCE_TRACE = "plan.cine_2", "plan.cine_3", "guide.source_trace"
_DRIVERS = {"cine": _("A 2D cine"), "trace": _("A breathing trace")}
_IN_WARNING = "Shift of the body"
"""Where it matters, a warning gives that figure in words."""
_IN_TURN = _(
    "The planes take turns. Each view holds its last image, while the contours are those of the present frame."
)


class GuideSection(shared.TabSection):
    tab = "guideTab"

    def set_up(self) -> None:
        ui, parameters = self.ui, self.parameters
        self._form = SettingsForm(self, ui.guideAdvancedFrame, "guide", GuideSettings)
        self._more = {_SECOND: ui.secondPlanePath, _THIRD: ui.thirdPlanePath, _SOURCE_TRACE: ui.sourceTracePath}
        self.add_sheet(ui.guideAdvancedButton, _("Settings for following"), ui.guideAdvancedFrame)
        self.bind_choice(ui.driverChoice, _DRIVER)
        self.bind_path(ui.driverPath, lambda: _PATHS[self._driver])
        for key, edit in self._more.items():
            self.bind_path(edit, key)
        self.bind_details(ui.guidedDetailsButton, _("The fraction"), _details)
        self.on(ui.treatmentTabs.currentChanged, lambda: None)  # any action is followed by a refresh
        self.on(ui.fractionNameEdit.textChanged, lambda: parameters.set(_NAME, ui.fractionNameEdit.property("text")))
        self.on(ui.guideButton.clicked, lambda: self.once_stored(self._follow))
        self.on(ui.planesCheck.toggled, self._show)

    def refresh_tab(self, nodes: ResultNodes) -> None:
        ui, inputs, model = self.ui, self._inputs(), _model(nodes)
        offer(ui.driverChoice, _DRIVERS, self._driver)
        for key, edit in (self._more | {_PATHS[self._driver]: ui.driverPath}).items():
            show_path(edit, self.parameters.get(key) or "")
        ui.morePlanesFrame.setVisible(self._driver == "cine")
        ui.sourceTraceFrame.setVisible(self._driver == "trace")
        self._form.refresh(inputs)
        ui.fractionNameEdit.setPlaceholderText(self._free_name())
        if ui.fractionNameEdit.property("text") != (name := self.parameters.get(_NAME, "")):
            ui.fractionNameEdit.setText(name)
        ui.guideButton.setEnabled(model is not None and bool(inputs.get(self._driver)))
        if model is None:
            say(ui.modelLabel, _("This result is a fraction. To follow another, choose the result with the model."))
        else:
            say(ui.modelLabel, _('The motion model is that of "{name}".').format(name=model.browser.GetName()))
        ui.guidedFrame.setVisible(bool(nodes.schema.driven))
        if nodes.schema.driven:
            self._refresh_guided(nodes)

    def _refresh_guided(self, nodes: ResultNodes) -> None:
        ui, verdicts = self.ui, [frame.verdict for frame in nodes.frames]
        show_verdict(ui.guidedVerdict, worst_of(verdicts), headline(verdicts, "frame"))
        figures = [row for row in _summary(nodes) if not row[0].startswith(_IN_WARNING)]
        show_figures(ui.guidedFigures, figures[: shared.MOST_FIGURES])
        is_shown = are_planes_shown(nodes)
        in_turn = _IN_TURN if is_shown and len(nodes.planes) > 1 else ""
        say(ui.guidedLabel, in_brief(nodes.record["warnings"]), in_turn)
        ui.planesCheck.setVisible(bool(nodes.planes))
        ui.planesCheck.setChecked(is_shown)

    @property
    def _driver(self) -> str:
        return self.parameters.get(_DRIVER, "cine")

    def _inputs(self) -> dict[str, Any]:
        get = self.parameters.get
        if self._driver == "cine":
            return {"cine": list(filter(None, map(get, (_PATHS["cine"], _SECOND, _THIRD)))), "source_trace": None}
        return {"cine": None, "trace": get(_PATHS["trace"]) or None, "source_trace": get(_SOURCE_TRACE) or None}

    def _free_name(self) -> str:
        taken = {each.browser.GetName() for each in self.logic.results}
        names = (_("Fraction {number}").format(number=number) for number in itertools.count(1))
        return next(name for name in names if name not in taken)

    def _follow(self) -> None:
        inputs, name = self._inputs(), checked_label(self.parameters.get(_NAME, "")) or self._free_name()
        self.need_packages(method_named("guide"))
        job = self.logic.guide.start(_model(self.nodes), **inputs, **self._form.values(inputs))
        self.start(job, lambda nodes: self._followed(nodes, name))

    def _followed(self, nodes: ResultNodes, name: str) -> None:
        self.parameters.set(_NAME, "")
        self.begin_review(nodes)
        self.open_step("Treatment")
        self.start(self.logic.set_label.start(nodes, name))

    def _show(self) -> None:
        if self.ui.planesCheck.isChecked():
            self.logic.show_planes(self.nodes)
        else:
            self.logic.show(self.nodes, series=self.nodes.shown)


def _model(nodes: ResultNodes) -> ResultNodes | None:
    """A fraction's own model holds that day's shifts, so the next one starts from the same model as it did."""
    return nodes.model if nodes.schema.driven else nodes


def _summary(nodes: ResultNodes) -> list[tuple[str, str]]:
    return [(name, str(text)) for name, text in nodes.record["details"].get("summary", {}).items() if text]


def _details(nodes: ResultNodes) -> str:
    if not nodes.schema.driven:
        return ""
    notes = [_IN_TURN] * (len(nodes.planes) > 1) + [
        _("No check can see a change that lies away from what was recorded.")
    ]
    return as_paragraphs(nodes.record["warnings"], _("Warnings")) + as_table(_summary(nodes)) + as_paragraphs(notes)
