"""Step 5: export, the report, and earlier results."""

from __future__ import annotations

from pathlib import Path

import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.export.result import read_export_record
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.panel.registration_form import RegistrationForm
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, limit_to_folders, offer, path_in, show_path
from TR4DMRILib.scene import database
from TR4DMRILib.scene.results.folders import fresh_folder
from TR4DMRILib.scene.translation import _

_FORMATS = {"dicom": _("DICOM, for planning"), "nifti": _("NIfTI"), "result": _("Sequences, report and targets")}
_SET_ELSEWHERE = (
    "ct",
    "registration",
    "invert_registration",
    "ptv_mm",
    "ptv_head_foot_mm",
    "ptv_from",
    "organs",
    "strategy",
    "itv_uncertainty",
)


class ExportSection(Section):
    def set_up(self) -> None:
        ui, parameters = self.ui, self.parameters
        self._form = SettingsForm(self, ui.exportSettingsBox, "export", ExportSettings, leave_out=_SET_ELSEWHERE)
        self._registration = RegistrationForm(self, ui.exportRegistrationBox, "export")
        limit_to_folders(ui.ctPath)
        limit_to_folders(ui.exportPath)
        limit_to_folders(ui.openPath)
        self.on(ui.formatChoice.currentIndexChanged, lambda: parameters.set("format", choice_of(ui.formatChoice)))
        self.on_path(ui.exportPath, lambda: parameters.set("export_folder", path_in(ui.exportPath)))
        self.on_path(ui.ctPath, lambda: parameters.set("export.ct", path_in(ui.ctPath)))
        self.on(ui.databaseCheck.toggled, lambda: parameters.set("to_database", ui.databaseCheck.isChecked()))
        self.on(ui.exportButton.clicked, self._export)
        self.on(ui.reportButton.clicked, self._open_report)
        self.on(ui.openButton.clicked, self._open_result)

    def refresh(self) -> None:
        ui, idle = self.ui, not self.activity.is_busy
        ui.exportFrame.setEnabled(idle and self.logic.current is not None)
        ui.openFrame.setEnabled(idle)
        offer(ui.formatChoice, _FORMATS, self.parameters.get("format", "dicom"))
        ui.exportSettingsBox.setEnabled(choice_of(ui.formatChoice) != "result")
        show_path(ui.exportPath, self.parameters.get("export_folder", ""))
        is_dicom = choice_of(ui.formatChoice) == "dicom"
        ui.exportPlanningSection.setVisible(is_dicom)
        ui.databaseCheck.setVisible(is_dicom and database.is_offered())
        ui.databaseCheck.setChecked(self.parameters.get("to_database", True))
        show_path(ui.ctPath, self.parameters.get("export.ct", ""))
        self._form.refresh()
        self._registration.refresh()

    def _export(self) -> None:
        parent, kind = path_in(self.ui.exportPath), choice_of(self.ui.formatChoice)
        if not parent:
            raise InputError("export", "no folder is chosen", "Choose the folder to export to")
        settings = {} if kind == "result" else self._form.values()
        if kind == "dicom" and (ct := path_in(self.ui.ctPath)):
            settings |= {"ct": ct, **self._registration.values()}
        job = self.logic.export.start(self.nodes, format=kind, out=fresh_folder(Path(parent), kind), **settings)
        self.start(job, self._exported)

    def _exported(self, folder: Path) -> None:
        record = read_export_record(folder)
        warnings = [_("Warning: {text}").format(text=text) for text in record.get("warnings", ())]

        def tell(text: str) -> None:
            self.activity.tell("\n".join([text.format(folder=folder), *warnings]))

        if record.get("format") == "dicom" and self.ui.databaseCheck.isChecked() and database.is_offered():
            added = _("Exported to {folder}, and added to the DICOM database.")
            self.start(self.logic.add_to_database.start(folder), lambda count: tell(added))
        else:
            tell(_("Exported to {folder}"))

    def _open_report(self) -> None:
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(self.logic.report(self.nodes))))

    def _open_result(self) -> None:
        folder = path_in(self.ui.openPath)
        if not folder:
            raise InputError("result", "no folder is chosen", "Choose the folder of a result")
        self.start(self.logic.open_result.start(folder, on_demand=Result(folder).is_compact), self.begin_review)
