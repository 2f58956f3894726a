"""Export: for planning, or everything."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.export.result import read_export_record
from TR4DMRILib.export.settings import ExportSettings
from TR4DMRILib.panel.registration_form import RegistrationForm
from TR4DMRILib.panel.section import Section
from TR4DMRILib.panel.settings_form import SettingsForm
from TR4DMRILib.panel.widgets import choice_of, limit_to_folders, offer, path_in, say, show_path
from TR4DMRILib.scene import database
from TR4DMRILib.scene.results.folders import fresh_folder
from TR4DMRILib.scene.translation import _

_KINDS = {
    "planning": _("DICOM, for planning"),
    "dicom": _("DICOM, with every frame"),
    "nifti": _("NIfTI, with every frame"),
    "result": _("A copy of the result"),
}
_CONTENTS = {
    "planning": _("The contours, with the reference, mid-position, average and maximum-intensity images."),
    "dicom": _("Each frame with its motion and contours: thousands of files."),
    "nifti": _("Each series with its motion, and the contours as masks."),
    "result": _("Its sequences, targets and report, to open here again."),
}
_FORMATS = {"planning": "dicom"}
_SET_ELSEWHERE = (
    *("planning", "ct", "registration", "invert_registration"),
    *("ptv_mm", "ptv_head_foot_mm", "ptv_from", "itv_uncertainty"),
)


class ExportSection(Section):
    def set_up(self) -> None:
        ui, parameters = self.ui, self.parameters
        self._form = SettingsForm(self, ui.exportSettingsBox, "export", ExportSettings, leave_out=_SET_ELSEWHERE)
        self._registration = RegistrationForm(self, ui.exportRegistrationBox, "export")
        self.add_sheet(ui.exportAdvancedButton, _("Settings of the export"), ui.exportSettingsBox)
        limit_to_folders(ui.ctPath)
        limit_to_folders(ui.exportPath)
        self.on(ui.formatChoice.currentIndexChanged, lambda: parameters.set("format", choice_of(ui.formatChoice)))
        self.on_path(ui.exportPath, lambda: parameters.set("export_folder", path_in(ui.exportPath)))
        self.on_path(ui.ctPath, lambda: parameters.set("export.ct", path_in(ui.ctPath)))
        self.on(ui.ontoCtCheck.toggled, lambda: parameters.set("export.ct_too", ui.ontoCtCheck.isChecked()))
        self.on(ui.databaseCheck.toggled, lambda: parameters.set("to_database", ui.databaseCheck.isChecked()))
        self.on(ui.exportButton.clicked, self._export)

    def refresh(self) -> None:
        ui, parameters, is_dicom = self.ui, self.parameters, self._format == "dicom"
        ui.exportPage.setEnabled(not self.activity.is_busy)
        offer(ui.formatChoice, _KINDS, self._kind)
        say(ui.formatLabel, _CONTENTS[self._kind])
        ui.exportAdvancedButton.setVisible(self._kind != "result")
        show_path(ui.exportPath, parameters.get("export_folder", ""))
        ui.ontoCtCheck.setVisible(is_dicom)
        ui.ontoCtCheck.setChecked(self._is_onto_ct)
        ui.ontoCtFrame.setVisible(self._is_onto_ct)
        ui.databaseCheck.setVisible(is_dicom and database.is_offered())
        ui.databaseCheck.setChecked(parameters.get("to_database", True))
        show_path(ui.ctPath, parameters.get("export.ct", ""))
        self._form.refresh(self._given())
        self._registration.refresh()

    @property
    def _kind(self) -> str:
        return self.parameters.get("format", "planning")

    @property
    def _format(self) -> str:
        return _FORMATS.get(self._kind, self._kind)

    @property
    def _is_onto_ct(self) -> bool:
        return self._format == "dicom" and self.parameters.get("export.ct_too", bool(self.parameters.get("export.ct")))

    def _given(self) -> dict[str, Any]:
        return {"format": self._format, "planning": self._kind == "planning", "ct": self._is_onto_ct}

    def _export(self) -> None:
        nodes, parent, format = self.nodes, path_in(self.ui.exportPath), self._format
        if not parent:
            raise InputError("export", "no folder is chosen", "Choose the folder to export to")
        settings = {} if format == "result" else self._form.values(self._given())
        if self._kind == "planning":
            settings["planning"] = True
        if self._is_onto_ct:
            if not (ct := path_in(self.ui.ctPath)):
                raise InputError("planning CT", "no folder is chosen", "Choose the folder of its DICOM files")
            settings |= {"ct": ct, **self._registration.values()}
        out = fresh_folder(Path(parent), self._kind)
        self.once_stored(
            lambda: self.start(self.logic.export.start(nodes, format=format, out=out, **settings), self._exported)
        )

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
