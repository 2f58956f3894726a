"""Treatment, Compare fractions: each later result against the ITV and PTV of the one that was planned on."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.result.label import read_label
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.methods.decisions.settings import CompareSettings
from TR4DMRILib.panel.findings import in_brief, show_figures
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.steps.planning import shared
from TR4DMRILib.panel.widgets import choice_of, limit_to_folders, offer, path_in, say, show_path
from TR4DMRILib.report.page import REPORT_FILE
from TR4DMRILib.scene.case import case_of_result
from TR4DMRILib.scene.decisions.fractions import ComparisonNodes
from TR4DMRILib.scene.results.nodes import ResultNodes
from TR4DMRILib.scene.review.views import chart_beside_slices
from TR4DMRILib.scene.translation import _

_BASELINE, _TICKS, _FOLDERS = "plan.baseline", "plan.compared", "plan.folders"
_INSIDE_FOR_PASS = 0.95
_ROWS_SHOWN, _MOST_FIGURES = 3, 4


class CompareSection(shared.TabSection):
    tab = "compareTab"

    def set_up(self) -> None:
        ui = self.ui
        self._form = SettingsForm(self, ui.compareAdvancedFrame, "plan.compare", CompareSettings)
        limit_to_folders(ui.fractionPath)
        self.add_sheet(ui.compareAdvancedButton, _("Settings for comparing"), ui.compareAdvancedFrame)
        self.bind_choice(ui.baselineChoice, _BASELINE)
        self.bind_details(ui.comparedDetailsButton, _("The fractions"), self._details)
        self.on(ui.fractionsList.itemChanged, lambda: self.parameters.set(_TICKS, shared.ticks_of(ui.fractionsList)))
        self.on(ui.addFractionButton.clicked, self._add_folder)
        self.on(ui.compareButton.clicked, lambda: self.once_stored(self._compare))
        self.on(ui.comparedPlotChoice.currentIndexChanged, self._plot)
        self.on(ui.comparedReportButton.clicked, self._open_report)

    def refresh_tab(self, nodes: ResultNodes) -> None:
        ui, baseline = self.ui, self._baseline(nodes)
        self._form.refresh()
        offer(
            ui.baselineChoice,
            {str(each.folder): each.browser.GetName() for each in self.logic.results},
            str(baseline.folder),
        )
        shared.offer_ticks(ui.fractionsList, others := self._others(baseline))
        ui.fractionsList.setVisible(bool(others))
        ui.fractionsList.setFixedHeight(max(ui.fractionsList.sizeHintForRow(0), 0) * min(len(others), _ROWS_SHOWN) + 6)
        ui.compareButton.setEnabled(any(is_ticked for _label, is_ticked in others.values()))
        comparison = self.logic.comparison(baseline)
        ui.comparedFrame.setVisible(comparison is not None)
        if comparison is not None:
            self._refresh_comparison(comparison)

    def _refresh_comparison(self, comparison: ComparisonNodes) -> None:
        ui, rows = self.ui, comparison.rows
        later = [row for row in rows if row["result"] != rows[0]["result"]]
        later.sort(key=lambda row: (row["inside_ptv"], row["inside_itv"]))
        text = _("{target} is inside the PTV for {0}% of the time in {result}").format(
            _percent(later[0], "ptv"), **later[0]
        )
        is_sound = later[0]["inside_ptv"] >= _INSIDE_FOR_PASS and not comparison.warnings
        is_current = shared.show_state(
            ui.comparedVerdict, comparison, "pass" if is_sound else "review", text, _("compare again")
        )
        has_several = len({row["target"] for row in later}) > 1
        figures = [
            (f"{row['result']}, {row['target']}" if has_several else row["result"], _row_in_words(row))
            for row in later[:_MOST_FIGURES]
        ]
        show_figures(ui.comparedFigures, [*figures, (_("PTV"), comparison.ptv)] if is_current else [])
        say(ui.comparedLabel, in_brief(comparison.warnings) if is_current else "")
        charts = {"": _("No plot")} | {chart.GetID(): chart.GetTitle() for chart in comparison.charts}
        offer(ui.comparedPlotChoice, charts, chart_beside_slices(self.logic.scene) or "")

    def _baseline(self, nodes: ResultNodes) -> ResultNodes:
        chosen = (each for each in self.logic.results if str(each.folder) == self.parameters.get(_BASELINE))
        return next(chosen, nodes.model or nodes)

    def _others(self, baseline: ResultNodes) -> dict[str, tuple[str, bool]]:
        """By folder, each one's label and whether it is ticked. Unasked, only those of the same patient are."""
        own, ticks, found = case_of_result(baseline), self.parameters.get(_TICKS, {}), {}
        for each in self.logic.results:
            case = case_of_result(each)
            is_same = case.key == own.key or case.is_of_the_same_patient(own)
            found[str(each.folder)] = (each.browser.GetName(), is_same)
        found = {folder: (label, True) for folder, label in self.parameters.get(_FOLDERS, {}).items()} | found
        del found[str(baseline.folder)]
        return {folder: (label, ticks.get(folder, is_ticked)) for folder, (label, is_ticked) in found.items()}

    def _add_folder(self) -> None:
        """A folder's name may be a patient's, and so is never a label: that goes into the report."""
        if not (path := path_in(self.ui.fractionPath)):
            raise InputError(_("Add"), _("no folder is chosen"), _("Choose the folder of a result beside this button"))
        folder, folders = Result(os.path.abspath(path)).folder, self.parameters.get(_FOLDERS, {})
        label = read_label(folder) or _("Added result {number}").format(number=len(folders) + 1)
        self.parameters.set(_FOLDERS, {**folders, str(folder): folders.get(str(folder), label)})
        self.parameters.set(_TICKS, self.parameters.get(_TICKS, {}) | {str(folder): True})
        show_path(self.ui.fractionPath, "")

    def _compare(self) -> None:
        baseline, shown = self._baseline(self.nodes), {str(each.folder): each for each in self.logic.results}
        chosen = {folder: label for folder, (label, is_ticked) in self._others(baseline).items() if is_ticked}
        labels = [baseline.browser.GetName(), *chosen.values()]
        labels = [f"{each} ({number})" if labels.count(each) > 1 else each for number, each in enumerate(labels, 1)]
        results = [baseline, *(shown.get(folder, folder) for folder in chosen)]
        settings = self._form.values()
        is_unsaid = settings == settings | {"ptv_mm": CompareSettings.ptv_mm, "ptv_head_foot_mm": None}
        if is_unsaid and any(baseline.margin) and baseline.ptv_from == "itv":  # the PTV that the views show
            settings["ptv_mm"], settings["ptv_head_foot_mm"] = baseline.margin
        job = self.logic.compare.start(results, label=labels, **settings)
        self.start(job, lambda compared: self._compared(baseline))

    def _compared(self, baseline: ResultNodes) -> None:
        if self.logic.current is not None and (comparison := self.logic.comparison(baseline)) is not None:
            self.logic.show_plot(self.nodes, comparison.charts[0])

    def _details(self, nodes: ResultNodes) -> str:
        comparison = self.logic.comparison(self._baseline(nodes))
        after = _("In brackets is the time inside after set-up on the target's mean position.")
        return "" if comparison is None else shared.in_full(comparison, f"{_('PTV')}: {comparison.ptv}.", after, lead=2)

    def _plot(self) -> None:
        if (chart := self.logic.scene.GetNodeByID(choice_of(self.ui.comparedPlotChoice))) is None:
            self.logic.review(self.nodes)
        else:
            self.logic.show_plot(self.nodes, chart)

    def _open_report(self) -> None:
        if (comparison := self.logic.comparison(self._baseline(self.nodes))) is not None:
            if not (path := Path(comparison.folder, REPORT_FILE)).is_file():
                raise InputError(path, "there is no such file", "Compare again")
            qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))


def _percent(row: Mapping[str, Any], volume: str) -> int:
    """Rounded down, so that a miss never reads as 100."""
    return int(100 * row[f"inside_{volume}"] + 1e-6)


def _row_in_words(row: Mapping[str, Any]) -> str:
    text = _("PTV {0}%, ITV {1}%, shift {2:.1f} mm")
    return text.format(_percent(row, "ptv"), _percent(row, "itv"), row["shift_mm"])
