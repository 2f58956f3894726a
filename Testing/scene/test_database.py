"""Against a stand-in for ctkDICOMDatabase, with those of its invokable methods that the module uses."""

import sys
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
import slicer

from Testing.scene.samples import BALL_LPS, TO_RAS, ras_centre
from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.export.result import export_result


class Database:
    isOpen = True

    def __init__(self):
        self.headers = {}

    def _values(self, wanted, **known):
        fitting = (h for h in self.headers.values() if all(h.get(key) == value for key, value in known.items()))
        return list(dict.fromkeys(str(header.get(wanted, "")) for header in fitting))

    def patients(self):
        return self._values("PatientID")

    def nameForPatient(self, patient):
        return self.fieldForPatient("PatientName", patient)

    def fieldForPatient(self, field, patient):
        return self._values(field, PatientID=patient)[0]

    def studiesForPatient(self, patient):
        return self._values("StudyInstanceUID", PatientID=patient)

    def descriptionForStudy(self, study):
        return self.fieldForStudy("StudyDescription", study)

    def fieldForStudy(self, field, study):
        return self._values(field, StudyInstanceUID=study)[0]

    def seriesForStudy(self, study):
        return self._values("SeriesInstanceUID", StudyInstanceUID=study)

    def fieldForSeries(self, field, series):
        return self._values(field, SeriesInstanceUID=series)[0]

    def filesForSeries(self, series):
        return [file for file, header in self.headers.items() if header.SeriesInstanceUID == series]

    def instanceForFile(self, file):
        return self.headers[file].SOPInstanceUID if file in self.headers else ""


def test_an_export_is_added_to_the_database_and_loads_from_there(logic, folder, tmp_path, monkeypatch):
    database, little = Database(), {"frames": "none", "mid_position": False}
    monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
    tools = SimpleNamespace(importDicom=lambda part, into: None)
    monkeypatch.setitem(sys.modules, "DICOMLib", SimpleNamespace(DICOMUtils=tools))
    out = export_result(folder, format="dicom", out=tmp_path / "dicom", patient_name="Doe^Jo", **little)
    with pytest.raises(TR4DMRIError, match="did not take"):
        logic.add_to_database(out)

    files = sorted(out.rglob("*.dcm"))
    tools.importDicom = lambda part, into: into.headers.update(
        {str(file): pydicom.dcmread(file) for file in files if file.is_relative_to(part)}
    )
    assert logic.add_to_database(out) == len(files)
    ((study, line),) = logic.database_studies().items()
    assert line.startswith("Doe Jo")
    (entry,) = logic.inspect_database(study)
    np.testing.assert_allclose(ras_centre(logic.load(entry)), BALL_LPS * TO_RAS, atol=0.6)

    files[0].unlink()
    with pytest.raises(InputError, match="moved or deleted"):
        logic.inspect_database(study)
