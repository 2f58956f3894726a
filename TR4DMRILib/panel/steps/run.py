"""Scan: settings, the memory needed, and the run."""

from __future__ import annotations

from typing import Any

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.panel.carried_form import carry_keywords
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import limit_to_folders, path_in, say, show_path
from TR4DMRILib.panel.wording import in_panel_words
from TR4DMRILib.scene import desktop
from TR4DMRILib.scene.case import case_of_inputs, current_case
from TR4DMRILib.scene.memory import free_memory
from TR4DMRILib.scene.translation import _


class RunSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        self._forms: dict[str, SettingsForm] = {}
        limit_to_folders(ui.resultsPath)
        self.add_sheet(ui.advancedButton, _("Settings of the reconstruction"), ui.advancedFrame)
        self.on_path(ui.resultsPath, self._store_folder)
        self.on(ui.defaultsButton.clicked, self._restore_defaults)
        self.on(ui.runButton.clicked, self._run)

    def refresh(self) -> None:
        ui, method = self.ui, METHODS[self.parameters.method]
        if method.name not in self._forms:
            self._forms[method.name] = SettingsForm(self, ui.settingsBox, method.name, method.settings)
        for name, form in self._forms.items():
            form.frame.setVisible(name == method.name)
        self._forms[method.name].refresh(self._inputs())
        stored = self.parameters.get("results_folder")
        show_path(ui.resultsPath, str(self.logic.results_folder) if stored is None else stored)
        missing = method.missing(self.parameters.inputs(method.name))
        ui.runButton.setEnabled(not missing and not self.activity.is_busy)
        needs = _("Still needed: {inputs}.").format(inputs=", ".join(_(each.label) for each in missing))
        say(ui.memoryLabel, self._whose(), needs if missing else self._estimate())

    def _whose(self) -> str:
        """Says so if the inputs are not of the case that the views show."""
        inputs, shown = case_of_inputs(self.parameters), current_case(self.parameters)
        is_other = inputs is not None and shown is not None and inputs.key != shown.key
        return _("These inputs are of: {case}.").format(case=inputs.caption) if inputs and is_other else ""

    def _inputs(self) -> dict[str, Any]:
        return self.parameters.inputs(self.parameters.method) | carry_keywords(self.parameters)

    def _arguments(self) -> dict[str, Any]:
        return self._inputs() | self._forms[self.parameters.method].values(self._inputs())

    def _estimate(self) -> str:
        """The memory needed, or why the run would be refused."""
        try:
            needed = self.logic.memory_needed(self.parameters.method, **self._arguments())
        except (InputError, OSError) as error:
            return in_panel_words(error)
        except TR4DMRIError:
            return _("This needs further Python packages, which will be offered.")
        text = _("Needs about {needed:.1f} GB of memory; {free:.1f} GB are free.")
        return text.format(needed=max(needed / 1e9, 0.1), free=free_memory() / 1e9)

    def _store_folder(self) -> None:
        self.parameters.set("results_folder", path_in(self.ui.resultsPath))
        desktop.remember("results_folder", path_in(self.ui.resultsPath))

    def _restore_defaults(self) -> None:
        name = self.parameters.method
        self.parameters.set_settings(name, METHODS[name].settings())

    def _run(self) -> None:
        name, arguments = self.parameters.method, self._arguments()
        self.need_packages(METHODS[name])
        tight = self.logic.memory_needed(name, **arguments) > free_memory()
        question = _("The computer may become very slow. Go on?")
        if not tight or desktop.confirm(f"{self._estimate()} {question}"):
            self.start(
                self.logic.run.start(name, progress=self.activity.keep_drawing, **arguments),
                self.begin_review,
            )
