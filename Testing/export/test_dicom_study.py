import pytest
from pydicom.dataelem import DataElement
from pydicom.uid import MRImageStorage

from TR4DMRILib.export.dicom_study import DicomStudy, save, save_each


@pytest.mark.parametrize("name", ["Müller^Jörg", "山田^太郎"])
def test_instances_that_share_a_header_are_the_files_that_pydicom_writes(tmp_path, name):
    source = {"PatientName": name, "PatientID": "7", "StudyInstanceUID": "2.25.1", "FrameOfReferenceUID": "2.25.2"}
    dataset = DicomStudy(source, []).new_series(MRImageStorage, "MR", name)
    files = [
        (tmp_path / uid, uid, [DataElement("InstanceNumber", "IS", number), DataElement("PixelData", "OW", pixels)])
        for uid, number, pixels in (("2.25.3", 9, b"ab"), ("2.25.45", 10, b"cd" * 40_000), ("2.25.678901", 100, b"ef"))
    ]
    save_each(dataset, files)
    for path, uid, own in files:
        dataset.SOPInstanceUID = uid
        dataset.update({element.tag: element for element in own})
        save(dataset, tmp_path / "expected")
        assert path.read_bytes() == (tmp_path / "expected").read_bytes()
