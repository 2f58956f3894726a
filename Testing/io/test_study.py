import numpy as np
import pytest

from Testing.io.results import write_result
from Testing.io.scanner_files import classic, frames_of, oblique_grid, save, voxels
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.io.dicom.identity import check_same_patient, identity_of_inputs
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.study import choose_inputs, frame_warnings
from TR4DMRILib.io.write import write_series, write_volume

GRID = oblique_grid()
BH, CINE, T2 = voxels(1, GRID, 1), voxels(5, GRID, 2), voxels(3, GRID, 3)


@pytest.fixture
def study(tmp_path):
    save(tmp_path / "survey", classic(BH, GRID, number=101, SeriesDescription="SURVEY"))
    save(tmp_path / "bh", classic(BH, GRID, number=201, SeriesDescription="THRIVE"))
    save(tmp_path / "cine", classic(CINE, GRID, number=301))
    for index in range(3):
        save(tmp_path / "t2", classic(T2[[index]], GRID, number=401 + index, EchoTime=90))
    return tmp_path


def test_roles_are_assigned_when_only_one_series_fits_each(study):
    inputs = choose_inputs(study)
    np.testing.assert_array_equal(inputs.bh.array, BH[0])
    np.testing.assert_array_equal(frames_of(inputs.fb), CINE)
    np.testing.assert_array_equal([series[0].array for series in inputs.t2], T2)
    assert [line.split(" (")[0] for line in inputs.chosen[:3]] == ["BH: 201 THRIVE", "cine: 301", "T2: 401"]
    assert choose_inputs(study, t2=["none"]).t2 == ()


def test_a_folder_of_t2_series_reads_as_their_bins(study):
    np.testing.assert_array_equal(frames_of(read_series(study / "t2")), T2)


def test_two_candidates_are_listed_until_one_is_named(study):
    save(study / "again", classic(BH + 1, GRID, number=202, SeriesDescription="THRIVE again"))
    with pytest.raises(InputError, match=r"(?s)2 series could be the BH.*--bh.*201 THRIVE.*202 THRIVE again"):
        choose_inputs(study)
    for given in (202, "202", study / "again", Volume(BH[0] + 1, GRID)):
        np.testing.assert_array_equal(choose_inputs(study, bh=given).bh.array, BH[0] + 1)
    inputs = choose_inputs(study, bh2="201")
    np.testing.assert_array_equal([inputs.bh.array, inputs.bh2.array], [BH[0] + 1, BH[0]])
    with pytest.raises(InputError, match="no series 999"):
        choose_inputs(study, bh="999")


def test_t2_series_that_are_not_bins_of_one_scan_are_listed(study):
    save(study / "other", classic(BH, oblique_grid(turn=(0, 0, 0)), number=501, EchoTime=90))
    with pytest.raises(InputError, match=r"(?s)not bins of one scan.*501"):
        choose_inputs(study)
    assert [len(series) for series in choose_inputs(study, t2=["401-403"]).t2] == [3]


def test_a_broken_series_is_not_silently_left_out(study):
    sorted((study / "t2").iterdir())[1].unlink()
    with pytest.raises(InputError, match=r"#401: slice 2 of 4 .* missing"):
        choose_inputs(study)
    assert len(choose_inputs(study, bh=201, fb=301, t2=[402, 403]).t2) == 2


def test_a_study_of_image_files_gets_its_roles_from_frames_and_names(tmp_path):
    write_volume(tmp_path / "bh.nii.gz", Volume(BH[0], GRID))
    write_volume(tmp_path / "tumour_mask.nii.gz", Volume(BH[0] > 9, GRID))
    write_series(tmp_path / "fb.nii.gz", Series.from_arrays(CINE, GRID))
    for index in range(3):
        write_volume(tmp_path / f"t2_{index + 1}.nii.gz", Volume(T2[index], GRID))
    inputs = choose_inputs(tmp_path)
    np.testing.assert_array_equal(inputs.bh.array, BH[0])
    np.testing.assert_array_equal(frames_of(inputs.fb), CINE)
    np.testing.assert_array_equal(frames_of(*inputs.t2), T2)


def test_a_pair_of_numbered_files_is_two_images_and_an_earlier_result_is_no_input(tmp_path):
    write_volume(tmp_path / "t1.nii", Volume(BH[0], GRID))
    write_volume(tmp_path / "t2.nii", Volume(T2[0], GRID))
    write_series(tmp_path / "cine.nii", Series.from_arrays(CINE, GRID))
    write_result(tmp_path / "out")
    assert [line.split(" (")[0] for line in choose_inputs(tmp_path).chosen] == [
        "BH: t1.nii",
        "cine: cine.nii",
        "T2: t2.nii",
    ]


def sources(**other):
    identity = {"PatientID": "4711", "PatientName": "Doe^Jane", "FrameOfReferenceUID": "1.2"}
    return {"bh": Source("a", dicom=identity), "t2": Source("b"), "fb": Source("c", dicom=identity | other)}


@pytest.mark.parametrize("other", [{"PatientID": "0815"}, {"PatientID": "", "PatientName": "Doe^John"}])
def test_different_patients_are_refused_unless_allowed_and_never_named(other):
    with pytest.raises(InputError, match="different patients") as refusal:
        check_same_patient(sources(**other))
    (warning,) = check_same_patient(sources(**other), allow=True)
    assert not any(word in f"{warning} {refusal.value}" for word in ("4711", "0815", "Doe"))


def test_spelling_of_a_name_passes_and_another_frame_of_reference_warns():
    assert check_same_patient(sources(PatientName="JANE DOE^^^")) == []
    (warning,) = frame_warnings(sources(FrameOfReferenceUID="1.3"))
    assert "frame of reference of fb differs from that of bh" in warning


def test_a_result_knows_the_patient_of_any_input_but_the_study_of_the_first_alone():
    cine = Source(dicom={"PatientID": "7", "StudyInstanceUID": "1.2"})
    assert identity_of_inputs([Source(), cine]) == {"PatientID": "7"}
    assert identity_of_inputs([cine, Source(dicom={"PatientID": "8"})]) == cine.dicom
