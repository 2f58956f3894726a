"""Plan, Margins: the ways to treat the current target, side by side."""

from __future__ import annotations

import qt

from TR4DMRILib.analysis.margins.tables import by_axis
from TR4DMRILib.methods.decisions.settings import MarginSettings
from TR4DMRILib.panel.findings import in_brief, show_verdict
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.planning import shared
from TR4DMRILib.panel.widgets import choice_of, fill_table, offer, say
from TR4DMRILib.scene.decisions.margins import MarginNodes
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.targets.nodes import chosen_target
from TR4DMRILib.scene.translation import _

_IN_SIGHT = ("systematic", "random")
_ROWS_SHOWN = 7
_MEANING = _(
    "Coverage is a forecast for the next few minutes: the share of the beam's time in which the whole target lies in "
    "the PTV after a perfect set-up, with the range of 90% of sessions. These are figures, not a recommendation."
)


class MarginsSection(shared.TabSection):
    tab = "marginsTab"

    def set_up(self) -> None:
        ui = self.ui
        self._forms = (
            SettingsForm(self, ui.errorsBox, "margins", MarginSettings, only=_IN_SIGHT),
            SettingsForm(self, ui.marginsAdvancedFrame, "margins", MarginSettings, leave_out=_IN_SIGHT),
        )
        ui.marginsTable.horizontalHeader().setSectionResizeMode(qt.QHeaderView.Stretch)
        self.add_sheet(ui.marginsAdvancedButton, _("Settings for margins"), ui.marginsAdvancedFrame)
        self.bind_details(ui.marginsDetailsButton, _("The margins"), self._details)
        choice = ui.marginsTargetChoice
        self.on(choice.currentIndexChanged, lambda: self.logic.show_target(self.nodes, choice_of(choice)))
        self.on(ui.marginsButton.clicked, lambda: self.once_stored(self._work_out))
        self.on_value(ui.marginsTable.cellClicked, lambda row, column: self._toggle(row))

    def refresh_tab(self, nodes: ResultNodes) -> None:
        ui, target, margins = self.ui, chosen_target(nodes), self._margins(nodes)
        for form in self._forms:
            form.refresh()
        offer(
            ui.marginsTargetChoice, {name: name for name in self.logic.targets(nodes)}, target.name if target else None
        )
        ui.marginsTargetFrame.setVisible(target is not None)
        ui.marginsButton.setEnabled(target is not None)
        if margins is None:
            show_verdict(ui.marginsVerdict, None, "" if target else _("Track a target first."), bold=False)
            ui.marginsFrame.setVisible(False)
            return
        warnings = self._warnings(nodes, margins)
        text = _("Margins for {name}: read the warnings") if warnings else _("Margins for {name}")
        verdict, remedy = "review" if warnings else None, _("work out the margins again")
        ui.marginsFrame.setVisible(
            shared.show_state(ui.marginsVerdict, margins, verdict, text.format(name=margins.name), remedy)
        )
        rows = [
            (row["label"], f"{row['ptv_ml']:.1f} ml", f"{row['coverage']:.0%}", f"{row['duty_cycle']:.0%}")
            for row in margins.rows.values()
        ]
        fill_table(ui.marginsTable, rows, _ROWS_SHOWN)
        ui.marginsTable.clearSelection()
        if (shown := margins.shown) is not None:
            ui.marginsTable.selectRow(list(margins.rows).index(shown))
        say(
            ui.marginsLabel,
            _row_in_words(margins, shown) if shown else in_brief(warnings) or _("Click a row to see its PTV."),
        )

    def _margins(self, nodes: ResultNodes) -> MarginNodes | None:
        target = chosen_target(nodes)
        return None if target is None else self.logic.margin_tables(nodes).get(target.name)

    def _warnings(self, nodes: ResultNodes, margins: MarginNodes) -> list[str]:
        organs = self.logic.organs(nodes)
        at_risk = [name for name, row in organs.rows.items() if row["kind"] == "ORGAN"] if organs else []
        outdated = (
            [_("The organs are out of date, and so is the overlap with their PRVs.")]
            if organs and organs.is_out_of_date
            else []
        )
        return [*outdated, *shared.tracked_later(at_risk, margins.organs), *margins.warnings]

    def _details(self, nodes: ResultNodes) -> str:
        margins = self._margins(nodes)
        return "" if margins is None else shared.in_full(margins, _MEANING, warnings=self._warnings(nodes, margins))

    def _work_out(self) -> None:
        settings = self._forms[0].values() | self._forms[1].values()
        self.start(self.logic.margins.start(self.nodes, target=choice_of(self.ui.marginsTargetChoice), **settings))

    def _toggle(self, row: int) -> None:
        if (margins := self._margins(self.nodes)) is not None:
            key = list(margins.rows)[row]
            self.logic.show_ptv(self.nodes, margins.name, None if key == margins.shown else key)


def _row_in_words(margins: MarginNodes, key: str) -> str:
    row = margins.rows[key]
    across, forward, up = by_axis(row, "margin_{}_mm")
    text = _("In light blue: the {base} plus SI {0:.1f}, AP {1:.1f}, LR {2:.1f} mm").format(
        up, forward, across, base=row["grown_from"]
    )
    return text + (_(", on the reference image.") if row["stands_on"] == "reference" else ".")
