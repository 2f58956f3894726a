"""NIfTI files with the JSON files that dcm2niix writes."""

import json
import subprocess

import nibabel
import numpy as np
import pytest

from Testing.io.scanner_files import START_S, classic, clock, frames_of, oblique_grid, save
from TR4DMRILib.io.catalogue import list_series
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.study import choose_inputs

GRID = oblique_grid((4, 4, 4))


def nifti(path, level=0, frames=1, step_s=0.0, **sidecar):
    image = nibabel.Nifti1Image(np.full((4, 4, 4, frames), level, np.int16), np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = step_s
    image.to_filename(path)
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar), encoding="utf-8")
    return path


def levels(series):
    return frames_of(series)[:, 0, 0, 0].tolist()


def converted(program, folder):
    (out := folder / "nifti").mkdir()
    subprocess.run([program("dcm2niix"), "-f", "%d_%s", "-o", out, folder / "dicom"], check=True, capture_output=True)
    return out


def volume(level):
    return np.full((1, *GRID.shape), level, np.uint16)


@pytest.mark.parametrize("sidecars", [True, False])
def test_philips_phases_from_dcm2niix_keep_their_first_and_their_times(tmp_path, program, sidecars):
    for number in (501, 601):
        for phase in range(3):
            own = {
                "Manufacturer": "Philips",
                "SeriesDescription": "vane",
                "NominalCardiacTriggerDelayTime": 800 * phase,
            }
            save(
                tmp_path / "dicom",
                classic(volume(number + phase), GRID, number=number, first_serial=1 + 4 * phase, **own),
            )
    out = converted(program, tmp_path)
    assert (out / "vane_501_t800.nii").exists()
    for path in () if sidecars else out.glob("*.json"):
        path.unlink()
    found = [(levels(entry.series), entry.series.times_s) for entry in list_series(out)]
    assert found == [([number, number + 1, number + 2], (0, 0.8, 1.6)) for number in (501, 601)]


def test_a_siemens_dixon_study_from_dcm2niix_gets_its_roles_and_times(tmp_path, program):
    scans = [("bh", 0, 2), ("tse", 60, 90), *(("twist", 300 + frame / 2, 2) for frame in range(4))]
    for index, (name, start_s, echo_ms) in enumerate(scans):
        for offset, word in enumerate(("IN_PHASE", "FAT", "WATER")):
            own = {"AcquisitionTime": clock(START_S + start_s), "AcquisitionDate": "20260101", "EchoTime": echo_ms}
            own |= {"Manufacturer": "SIEMENS", "ImageType": ["ORIGINAL", "PRIMARY", "DIXON", word, "DIS2D"]}
            number = 3 * index + offset + 1
            images = classic(volume(number), GRID, number=number, timing=lambda f, k: {}, SeriesDescription=name, **own)
            save(tmp_path / "dicom", images)
    inputs = choose_inputs(converted(program, tmp_path))
    assert (inputs.bh.array.max(), [*map(levels, inputs.t2)], levels(inputs.fb)) == (3, [[6]], [9, 12, 15, 18])
    assert inputs.fb.times_s == (0, 0.5, 1, 1.5)
    assert "DIS2D" in inputs.fb.source.dicom["ImageType"]


@pytest.mark.parametrize(
    ("step_s", "sidecar", "times", "warning"),
    [
        (0.004, {"FrameTimesStart": [2, 2.4, 3.1]}, (0, 0.4, 1.1), ""),
        (1, {"RepetitionTime": 0.5}, (0, 0.5, 1), ""),
        (1, {"RepetitionTime": 1}, (0, 1, 2), ""),
        (0.25, {"RepetitionTime": 0.5}, (0, 0.25, 0.5), "JSON file has frames 0.5 s apart"),
        (0.03, {"RepetitionTime": 0.03, "MRAcquisitionType": "3D"}, None, "not this 3D scan's frame interval"),
        (0.5, {"RepetitionTime": 0.004, "MRAcquisitionType": "3D"}, (0, 0.5, 1), ""),
        (0, {"VolumeTiming": [0, 500, 1000]}, None, "cannot be a frame interval"),
        (0.5, {"VolumeTiming": [0, 1], "RepetitionTime": [None]}, (0, 0.5, 1), ""),
    ],
)
def test_a_4d_file_takes_its_times_from_the_better_of_header_and_sidecar(tmp_path, step_s, sidecar, times, warning):
    series = read_series(nifti(tmp_path / "fb.nii", frames=3, step_s=step_s, **sidecar))
    assert (series.times_s, [warning in note for note in series.source.notes]) == (times, [True] * bool(warning))


def test_a_damaged_sidecar_is_flagged_and_t1_and_t2_are_no_phases(tmp_path):
    for name in ("scan", "scan_t1", "scan_t2"):
        nifti(tmp_path / f"{name}.nii")
    (tmp_path / "scan.json").write_text('{"Repet', encoding="utf-8")
    assert [len(entry.series) for entry in list_series(tmp_path)] == [1, 1, 1]
    assert "damaged" in read_series(tmp_path / "scan.nii").source.notes[0]


def test_phases_that_each_have_a_series_number_keep_their_first_too(tmp_path):
    for level, name in enumerate(("twist_9", "twist_10_t500", "twist_11_t1000")):
        nifti(tmp_path / f"{name}.nii", level)
    assert (levels(read_series(tmp_path)), read_series(tmp_path).times_s) == ([0, 1, 2], (0, 0.5, 1))
