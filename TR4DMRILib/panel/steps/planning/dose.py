"""Plan, Dose: a planned dose, accumulated over the breathing."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import Any

from TR4DMRILib.analysis.dose.doses import ASSUMPTION, OUTSIDE
from TR4DMRILib.methods.decisions.settings import DoseSettings
from TR4DMRILib.panel.findings import as_table, in_brief, show_figures
from TR4DMRILib.panel.setting_words import CHOICES
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.planning import shared
from TR4DMRILib.panel.widgets import choice_of, offer, say, show_path
from TR4DMRILib.report.decisions.dose_section import most_irradiated
from TR4DMRILib.scene.decisions.doses import WASHES, DoseNodes
from TR4DMRILib.scene.decisions.organs import likely_kind
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.nodes import chosen_target
from TR4DMRILib.scene.translation import _

_FILE, _CHOSEN, _GROUP = "plan.dose", "plan.chosen_dose", "plan.delivery"
_IN_SIGHT = ("delivery", "setup")
_KEPT_FOR = {"pass": 0.97, "review": 0.9, "fail": 0.0}
"""The least share of its planned D95 that a target keeps under each verdict."""
_TREATED = 0.5
"""A target whose planned D95 is under this share of another's is not what the plan is for."""
_SET_UPS = {"bone": _(", set up on bone"), "tumour": _(", set up on the target")}
_FIXED = _("The dose is taken as fixed in the room: no interplay, and not for protons.")


class DoseSection(shared.TabSection):
    tab = "doseTab"

    def set_up(self) -> None:
        ui = self.ui
        self._place = shared.PlanPlace(self, ui.doseLiesOnChoice, ui.doseRegistrationButton)
        self._forms = (
            SettingsForm(self, ui.deliveryBox, _GROUP, DoseSettings, only=_IN_SIGHT),
            SettingsForm(self, ui.doseAdvancedFrame, _GROUP, DoseSettings, (*_IN_SIGHT, "invert_registration")),
        )
        self.add_sheet(ui.doseAdvancedButton, _("Settings for the dose"), ui.doseAdvancedFrame)
        self.bind_path(ui.dosePath, _FILE)
        self.bind_details(ui.doseDetailsButton, _("The dose"), self._details)
        self.on(ui.doseButton.clicked, lambda: self.once_stored(self._accumulate))
        self.on(ui.doseChoice.currentIndexChanged, lambda: self._show(choice_of(ui.doseChoice)))
        self.on(ui.washChoice.currentIndexChanged, lambda: self._show(choice_of(ui.doseChoice)))

    def refresh_tab(self, nodes: ResultNodes) -> None:
        ui, dose, path = self.ui, self._dose(nodes), self.parameters.get(_FILE, "")
        show_path(ui.dosePath, path)
        for form in (self._place, *self._forms):
            form.refresh()
        ui.doseButton.setEnabled(bool(path))
        ui.doseFrame.setVisible(dose is not None)
        if dose is None:
            return
        names = {
            name: _delivery(each) if name == _name_for(each.settings) else name
            for name, each in self.logic.doses(nodes).items()
        }
        offer(ui.doseChoice, names, dose.name)
        ui.doseChoice.setVisible(len(names) > 1)
        washes = {wash: label for wash, label in WASHES.items() if getattr(dose, wash) is not None}
        offer(ui.washChoice, {"": _("No colour wash")} | washes, dose.shown or "")
        warnings = self._warnings(nodes, dose)
        verdict, text = _verdict(dose.structures)
        verdict, text = "review" if warnings and verdict == "pass" else verdict, f"{_delivery(dose)}: {text}"
        is_current = shared.show_state(ui.doseVerdict, dose, verdict, text, _("accumulate the dose again"))
        show_figures(ui.doseFigures, _figures(dose.structures) if is_current else [])
        say(ui.doseLabel, (in_brief(warnings) or _FIXED) if is_current else "")

    def _dose(self, nodes: ResultNodes) -> DoseNodes | None:
        """The one in the views, or else the one that was chosen."""
        doses = self.logic.doses(nodes)
        shown = [dose for dose in doses.values() if dose.shown]
        return next(iter([*shown, *filter(None, [doses.get(self.parameters.get(_CHOSEN))]), *doses.values()]), None)

    def _warnings(self, nodes: ResultNodes, dose: DoseNodes) -> list[str]:
        organs = self.logic.organs(nodes)
        tracked = [*self.logic.targets(nodes), *(organs.rows if organs else ())]
        return [*shared.tracked_later(tracked, dose.structures), *dose.warnings]

    def _details(self, nodes: ResultNodes) -> str:
        if (dose := self._dose(nodes)) is None:
            return ""
        parts = [shared.cautions(dose, dose.delivery, ASSUMPTION, warnings=self._warnings(nodes, dose))]
        for name in most_irradiated(dose.structures):
            own = dose.structures[name]
            parts += [
                f"<h4>{html.escape(name)}</h4>",
                as_table((key, _change(own, key) + _spread(own["figures"][key])) for key in own["figures"]),
            ]
        return "".join(parts)

    def _accumulate(self) -> None:
        nodes, target = self.nodes, chosen_target(self.nodes)
        settings = self._forms[0].values() | self._forms[1].values() | self._place.values()
        name = _name_for(settings)
        job = self.logic.dose.start(
            nodes, self.parameters.get(_FILE), name=name, target=target and target.name, **settings
        )
        self.start(job, lambda dose: self._accumulated(nodes, name))

    def _accumulated(self, nodes: ResultNodes, name: str) -> None:
        self.parameters.set(_CHOSEN, name)
        if nodes == self.logic.current:
            self.logic.show_dose(nodes, name)

    def _show(self, name: str) -> None:
        self.parameters.set(_CHOSEN, name)
        if wash := choice_of(self.ui.washChoice):
            self.logic.show_dose(self.nodes, name, wash)
        else:
            self.logic.show(self.nodes)


def _name_for(settings: Mapping[str, Any]) -> str:
    """Each way to deliver has a name of its own, so that they can be compared."""
    return "dose" if settings["delivery"] == "free" else settings["delivery"]


def _delivery(dose: DoseNodes) -> str:
    """That of the figures, whatever the form says by now."""
    is_set_up = dose.settings["setup"] != "none" and dose.settings["delivery"] != "tracking"
    return CHOICES[dose.settings["delivery"]] + (_SET_UPS[dose.settings["setup"]] if is_set_up else "")


def _verdict(structures: Mapping[str, Any]) -> tuple[str, str]:
    """Of the treated target that keeps the least of its planned D95."""
    d95 = {
        name: each["figures"]["D95"]
        for name, each in structures.items()
        if each["kind"] == "target" and each["figures"]
    }
    most = max((each["planned"] for each in d95.values()), default=0)
    if not most:
        return "review", _("no target has figures")
    kept = {
        name: each["accumulated"] / each["planned"] for name, each in d95.items() if each["planned"] >= _TREATED * most
    }
    name = min(kept, key=kept.__getitem__)
    text = _("{name} gets {share:.0%} of its planned D95").format(name=name, share=kept[name])
    return next(verdict for verdict, least in _KEPT_FOR.items() if kept[name] >= least), text


def _figures(structures: Mapping[str, Any]) -> list[tuple[str, str]]:
    names = most_irradiated(structures)
    names = [name for name in names if structures[name]["kind"] == "target" or likely_kind(name, "") == "ORGAN"]
    del names[shared.MOST_FIGURES :]
    keys = ("D95" if structures[name]["kind"] == "target" else "D2" for name in names)
    return [(f"{name}, {key}", _change(structures[name], key)) for name, key in zip(names, keys, strict=True)]


def _change(structure: Mapping[str, Any], key: str) -> str:
    figure = structure["figures"][key]
    if figure["accumulated"] is None:
        return "-"
    bound = _("at least ") * (structure["outside_grid_percent"] > 100 * OUTSIDE)
    return bound + _("{accumulated:.1f} {unit} (planned {planned:.1f})").format(**figure)


def _spread(figure: Mapping[str, Any]) -> str:
    text = _("; the motion's uncertainty allows {uncertainty_low:.1f} to {uncertainty_high:.1f}")
    return "" if figure["uncertainty_low"] is None else text.format(**figure)
