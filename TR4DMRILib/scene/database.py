"""Slicer's DICOM database: its studies as inputs, and exports added to it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import slicer

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.translation import _

_IMPORT = "Import the study in Slicer's DICOM module"


def is_offered() -> bool:
    """Whether this is an application with a DICOM module."""
    return getattr(slicer, "dicomDatabase", None) is not None


def studies() -> dict[str, str]:
    """A line about each study that has MR images, by its UID. The newest comes first."""
    database, found = _opened(), []
    for patient in database.patients():
        name = database.nameForPatient(patient).replace("^", " ").strip()
        identity = database.fieldForPatient("PatientID", patient)
        for study in database.studiesForPatient(patient):
            if _mr_series(database, study):
                date = database.fieldForStudy("StudyDate", study)
                words = (name, identity, date, database.descriptionForStudy(study))
                found.append((date, study, ", ".join(filter(None, words))))
    if not found:
        raise InputError(_("DICOM database"), "it has no MR study", _IMPORT)
    return {study: line for _date, study, line in sorted(found, reverse=True)}


def files_of(study: str) -> list[str]:
    """The files of a study's MR series."""
    database = _opened()
    files = [file for series in _mr_series(database, study) for file in database.filesForSeries(series)]
    if not files:
        raise InputError(_("DICOM database"), "it has no MR images of that study", _IMPORT)
    if gone := sum(not Path(file).is_file() for file in files):
        raise InputError(_("DICOM database"), f"{gone} of the study's files were moved or deleted", _IMPORT)
    return files


def add_folder(folder: Path, progress: Progress) -> Steps[int]:
    """Index the DICOM files where they lie, one subfolder at a step. Returns their number."""
    if is_offered() and not slicer.dicomDatabase.isOpen:
        _create()
    database = _opened()
    from DICOMLib import DICOMUtils

    files = sorted(folder.rglob("*.dcm"))
    parts = sorted({folder / file.relative_to(folder).parts[0] for file in files} if files else ())
    if any(part.is_file() for part in parts):
        parts = [folder]
    for part in progress.over(parts, len(parts), _("Adding to the DICOM database")):
        DICOMUtils.importDicom(str(part), database)
        yield None
    if missing := sum(not database.instanceForFile(str(file)) for file in files):
        raise TR4DMRIError(folder, f"the DICOM database did not take {missing} of its {len(files)} files", _IMPORT)
    return len(files)


def _mr_series(database: Any, study: str) -> list[str]:
    return [series for series in database.seriesForStudy(study) if database.fieldForSeries("Modality", series) == "MR"]


def _opened() -> Any:
    if not (is_offered() and slicer.dicomDatabase.isOpen):
        raise InputError(_("DICOM database"), "none is open", "Create or choose one in Slicer's DICOM module")
    return slicer.dicomDatabase


def _create() -> None:
    """A new installation has no database until something is imported. Slicer's own way turns to its DICOM module."""
    from DICOM import DICOMFileDialog

    module = slicer.util.selectedModule()
    DICOMFileDialog.createDefaultDatabase()
    slicer.util.selectModule(module)
