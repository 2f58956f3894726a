"""Step 5: export, the report, and earlier results."""

from __future__ import annotations

from pathlib import Path

import qt

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.export.result import read_export_record
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, limit_to_folders, offer, path_in, show_path
from TR4DMRILib.scene.results.folders import fresh_folder
from TR4DMRILib.scene.translation import _

_FORMATS = {"dicom": _("DICOM, for planning"), "nifti": _("NIfTI"), "result": _("Sequences, report and targets")}


class ExportSection(Section):
    name = "exportSection"

    def set_up(self) -> None:
        ui, parameters = self.ui, self.parameters
        self._form = SettingsForm(self, ui.exportSettingsBox, "export", ExportSettings)
        limit_to_folders(ui.exportPath)
        limit_to_folders(ui.openPath)
        self.on(ui.formatChoice.currentIndexChanged, lambda: parameters.set("format", choice_of(ui.formatChoice)))
        self.on(ui.exportPath.currentPathChanged, lambda: parameters.set("export_folder", path_in(ui.exportPath)))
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
        self._form.refresh()

    def _export(self) -> None:
        parent, kind = path_in(self.ui.exportPath), choice_of(self.ui.formatChoice)
        if not parent:
            raise InputError("export", "no folder is chosen", "Choose the folder to export to")
        settings = {} if kind == "result" else self._form.values()
        job = self.logic.export.start(self.nodes, format=kind, out=fresh_folder(Path(parent), kind), **settings)
        self.start(job, self._exported)

    def _exported(self, folder: Path) -> None:
        warnings = [_("Warning: {text}").format(text=text) for text in read_export_record(folder).get("warnings", ())]
        self.activity.tell(self.name, "\n".join([_("Exported to {folder}").format(folder=folder), *warnings]))

    def _open_report(self) -> None:
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(self.logic.report(self.nodes))))

    def _open_result(self) -> None:
        folder = path_in(self.ui.openPath)
        if not folder:
            raise InputError("result", "no folder is chosen", "Choose the folder of a result")
        self.start(self.logic.open_result.start(folder), self.begin_review)
