"""Scan: the method, loading, and the choice of inputs."""

from __future__ import annotations

import collections
from typing import Any

import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.entry import Entry
from TR4DMRILib.io.result.reader import Result, is_result
from TR4DMRILib.methods.table import METHODS, TEACHING, Method
from TR4DMRILib.panel.carried_form import CarriedForm
from TR4DMRILib.panel.inputs_form import NEW_CASE, InputsForm
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.widgets import choice_of, fill_table, limit_to_folders, offer, path_in
from TR4DMRILib.scene import database
from TR4DMRILib.scene.case import case_of, case_of_inputs, choose_inputs
from TR4DMRILib.scene.inputs.loading import belongs_with, suggested_inputs
from TR4DMRILib.scene.parameters import CARRIED
from TR4DMRILib.scene.translation import _

_SERIES_SHOWN = 8


class InputsSection(Section):
    def set_up(self) -> None:
        ui = self.ui
        #: Passed to `TR4DMRILogic.load_sample`.
        self.sample_settings: dict[str, Any] = {}
        self._forms: dict[str, list[InputsForm]] = {}
        self._carried = CarriedForm(self, ui.carriedBox)
        self._uses: dict[Entry, qt.QComboBox] = {}
        self._listed_for = ""
        self._list([])
        limit_to_folders(ui.folderPath)
        self.on(ui.methodChoice.currentIndexChanged, lambda: self.parameters.set("method", choice_of(ui.methodChoice)))
        self.on(ui.loadFileButton.clicked, lambda: self._inspect(path_in(ui.filePath)))
        self.on(ui.loadFolderButton.clicked, lambda: self._inspect(path_in(ui.folderPath)))
        ui.studyFrame.setVisible(False)
        self.on(ui.databaseButton.clicked, self._list_studies)
        self.on(ui.loadStudyButton.clicked, self._inspect_study)
        self.on(ui.loadSeriesButton.clicked, self._load_listed)
        self.on(ui.dropListButton.clicked, lambda: self._list([]))
        self.add_sheet(ui.moreInputsButton, _("More images"), ui.moreInputsFrame)
        self.on(ui.sampleButton.clicked, self._load_sample)

    def refresh(self) -> None:
        ui, method = self.ui, self._method
        ui.loadFrame.setEnabled(not self.activity.is_busy)
        offer(ui.methodChoice, {name: _(each.label) for name, each in TEACHING.items()}, method.name)
        for part in (ui.filePathCaption, ui.filePath, ui.loadFileButton):
            part.setVisible(not method.is_raw)  # raw data is not loaded into the scene
        ui.databaseButton.setVisible(database.is_offered() and not method.is_raw)
        seldom = [each for each in method.inputs if not (each.least or each.role or each.kind == "file")]
        if method.name not in self._forms:
            self._forms[method.name] = [
                InputsForm(self, ui.inputsBox, method, [each for each in method.inputs if each not in seldom]),
                InputsForm(self, ui.moreInputsBox, method, seldom),
            ]
        for name, forms in self._forms.items():
            for form in forms:
                form.frame.setVisible(name == method.name)
        for form in self._forms[method.name]:
            form.refresh()
        self._carried.refresh()
        chosen = self.parameters.inputs(method.name)
        count = sum(chosen[each.name] is not None for each in seldom) + len(
            self.parameters.nodes(f"{method.name}.{CARRIED}")
        )
        ui.moreInputsButton.setText(_("More images") + f" ({count})" * bool(count))
        ui.moreInputsButton.setVisible(bool(seldom) or method.carries)
        ui.carriedBox.setVisible(method.carries)
        if self._listed_for != method.name:
            self._list(list(self._uses))

    @property
    def _method(self) -> Method:
        return METHODS[self.parameters.method]

    def _inspect(self, path: str) -> None:
        if not path:
            raise InputError("input", "no path is given", "Choose a file or a folder")
        self._list([])
        if is_result(path):
            self.start(self.logic.open_result.start(path, on_demand=Result(path).is_compact), self.begin_review)
        else:
            self.start(self.logic.inspect.start(path, progress=self.activity.keep_drawing), self._found)

    def _list_studies(self) -> None:
        offer(self.ui.studyChoice, self.logic.database_studies())
        self.ui.studyFrame.setVisible(True)

    def _inspect_study(self) -> None:
        self._list([])
        study = choice_of(self.ui.studyChoice)
        self.start(self.logic.inspect_database.start(study, progress=self.activity.keep_drawing), self._found)

    def _found(self, entries: list[Entry]) -> None:
        """A lone series fills the input that it fits, or begins a new case. Several are listed, to confirm."""
        if len(entries) > 1:
            self._list(entries)
            return
        method, (entry,) = self._method, entries
        use = suggested_inputs(method, entries).get(entry)
        wanted = next((each for each in method.inputs if each.name == use), None)

        def choose(node: Any) -> None:
            chosen, case, before = self.parameters.inputs(method.name), case_of(node), case_of_inputs(self.parameters)
            message = _("Loaded, but not used yet. Choose it as an input if it belongs to this case.")
            if wanted is not None:
                joins = belongs_with(node, wanted, chosen)
                is_other = before is not None and case.key != before.key
                begins = is_other and (wanted.least or (before and case.is_of_another_patient(before)))
                if joins or begins:
                    items = [*wanted.items(chosen[wanted.name]), node] if joins else [node]
                    is_new = choose_inputs(self.parameters, method.name, {wanted.name: items})
                    message = _("Loaded as: {input}.").format(input=_(wanted.label)) + f" {NEW_CASE}" * is_new
            self._loaded(message, node)

        self.start(self.logic.load.start(entry), choose)

    def _list(self, entries: list[Entry]) -> None:
        method, table = self._method, self.ui.seriesTable
        suggested = suggested_inputs(method, entries)
        uses = {"": _("Leave out")} | {each.name: _(each.label) for each in method.inputs if each.kind != "file"}
        table.setRowCount(0)
        fill_table(table, [("", entry.summary) for entry in entries], _SERIES_SHOWN)
        self._uses, self._listed_for = {entry: qt.QComboBox() for entry in entries}, method.name
        for row, (entry, combo) in enumerate(self._uses.items()):
            offer(combo, uses, suggested.get(entry, ""))
            combo.setEnabled(entry.problem is None)
            table.setCellWidget(row, 0, combo)
        table.resizeColumnToContents(0)
        self.ui.listFrame.setVisible(bool(entries))
        self.ui.runFrame.setVisible(not entries)

    def _load_listed(self) -> None:
        """Inputs that are left out are cleared, so that none of an earlier study stays chosen."""
        method, chosen = self._method, collections.defaultdict(list)
        for entry, combo in self._uses.items():
            if use := choice_of(combo):
                chosen[use].append(entry)
        if not chosen:
            raise InputError("series", "none has a use", "Choose one for each series to load")
        images: dict[str, Any] = {each.name: chosen[each.name] for each in method.inputs if each.kind != "file"}
        self.start(self.logic.load_inputs.start(method.name, **images), lambda nodes: self._loaded(""))

    def _load_sample(self) -> None:
        self.need_packages(self._method)
        self.start(
            self.logic.load_sample.start(self._method.name, **self.sample_settings), lambda nodes: self._loaded("")
        )

    def _loaded(self, message: str, image: Any = None) -> None:
        """Show the image that has come, or else the first input."""
        self._list([])
        self.ui.studyFrame.setVisible(False)
        self.logic.show_image(image, *self.parameters.inputs(self._method.name).values())
        self.activity.tell(message)
